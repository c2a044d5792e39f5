/* The twin of certificate.py, at level `bound`, for the point `work->from`; and the price that a
 * session keeps.
 *
 * Offers: certify. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "workspace.c"
#include "curvature.c"
#include "gains.c"
#include "limited.c"
#include "update.c"

/* What one more plain step would do for a BS's transmit objective. */
typedef struct {
    double actual; /* what it gains */
    double slack;  /* how much of that its majorizer did not promise */
    double gap;    /* a bound on what the best step would gain beyond it */
} Gains;

/* The gains of a step under antenna limits. Overwrites its coordinates. */
static Gains limited_gains(Curvature *curvature, Step step, Arena arena) {
    Gains gains = {.actual = greater(step.gain, 0), .slack = step.slack};
    if (step.rank != EXACT) {
        step = limited_step(curvature, 0, EXACT, step.coordinates, arena);
    }
    gains.gap = greater(step.bound - gains.actual, 0);
    return gains;
}

/* The gains of a step under the budget alone. */
static Gains budget_gains(Curvature *curvature, Step step, Arena arena) {
    if (step.rank == EXACT) {
        find_gradient(curvature, &arena);
    }
    Outcome outcome = outcome_of(curvature, step, &arena);
    Gains gains = {.actual = greater(outcome.gain, 0), .slack = step.slack};
    if (step.rank != EXACT) {
        gains.gap = gap_of(&outcome, step.multiplier, 6, arena);
    }
    return gains;
}

/* Works out one more plain step, from a fresh state, and does not take it. Sets the BS's rank. */
static Gains try_step(Curvature *curvature, Arena arena) {
    const enum Method method = curvature->work->job->method == AUTO_RANK ? AUTO_RANK : FIXED_RANK;
    first_state(curvature, &arena);
    const Step step = update(curvature, method, 0, &arena);
    curvature->station->rank = step.rank;
    return curvature->work->groups ? limited_gains(curvature, step, arena)
                                   : budget_gains(curvature, step, arena);
}

/* Fills the BS's column of the job's certificate, in the order of CERTIFICATE_FIELDS. */
static void write_certificate(const Work *work, const Station *station, Gains gains, Arena arena) {
    if (!isfinite(gains.actual + gains.slack + gains.gap)) {
        lose(arena);
    }
    double *fields = work->job->certificate + 4 * work->problem * work->bs + station->index;
    fields[0] = work->bits * greater(gains.actual - gains.slack, 0);
    fields[work->bs] = work->bits * gains.actual;
    fields[2 * work->bs] = work->bits * gains.gap;
    fields[3 * work->bs] = share_of(gains.actual, gains.actual + gains.gap);
}

/* Needs the prices of `work->from`. Reports the BS's price, its rank and, if asked, its
 * certificate. */
static void certify(Work *work, Station *station, Arena arena) {
    const Job *job = work->job;
    const Size place = work->problem * work->bs + station->index;
    Gains gains = {0};
    job->price[place] = 0;
    if (station->columns) {
        Curvature curvature = job->certifies ? curvature_at(work, station, work->from, &arena)
                                             : located(work, station, work->from, &arena);
        locate(&curvature, &arena);
        job->price[place] = (stationary_multiplier(&curvature) - station->ridge) / station->worth;
        if (job->certifies) {
            gains = try_step(&curvature, arena);
        }
    }
    job->ranks[place] = station->rank;
    if (job->certifies) {
        write_certificate(work, station, gains, arena);
    }
}
