/* The twin of multipliers.py: Newton's method for the multipliers of the antenna limits. Arrays
 * by limit are [groups + 1].
 *
 * Offers: Dual, has_response, first_multipliers, recall_multipliers, report_multipliers,
 * total_price, shift_of, follow_loads, settle. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/reals.c"
#include "workspace.c"
#include "limits.c"
#include "curvature.c"
#include "exact.c"

enum { ROUNDS = 60 };

/* How a step answers multipliers. `step` is its own data. */
typedef struct {
    void *step;
    /* Fills `found` [tx, columns] with the best beamformers under `shift` [tx]. */
    void (*answer)(void *step, const double *shift, Complex *found, Arena);
    /* Adds minus the derivative of the groups' powers in their shifts, at the last answer, to the
     * upper triangle of `hessian`, which is as reals.c holds a matrix of groups + 1. */
    void (*add_hessian)(void *step, const Complex *found, double *hessian, Arena);
    double stiffness; /* the objective's curvature in the log of V's power; 0 for the worth */
} Dual;

/* Multipliers, and what came of them. */
typedef struct {
    double *values; /* by limit */
    double *loads;  /* by limit */
    Complex *found; /* [tx, columns] the answer */
    double gap;     /* about what scaling that to fit would lose */
} Trial;

/* The rounds to go without a new Hessian. Like NumPy, it counts for the largest cell. */
static Size patience_of(const Work *work) {
    const double tx = work->tx;
    const double groups = work->groups;
    const double columns = work->slots * work->streams;
    const double size = lesser(work->listeners * work->streams, tx);
    const double hessian = tx * tx * (size + 2 * columns) / 2 + groups * groups * groups / 24;
    return (Size)lesser(hessian / (4 * size * tx * (size / 2 + columns)), ROUNDS);
}

/* Whether a Hessian can ever pay, so that a BS needs room for one. */
INLINE int has_response(const Work *work) {
    return work->groups && patience_of(work) < ROUNDS;
}

/* The least that a limit's multiplier may be. */
INLINE double least_of(const Station *station, Size limit) {
    return 1e-6 * station->worth * station->even_shares[limit];
}

/* The sum of multipliers by limit. */
INLINE double total_price(const Work *work, const double *values) {
    double total = 0;
    for (Size limit = 0; limit <= work->groups; limit++) {
        total += values[limit];
    }
    return total;
}

/* Moves the BS's multipliers towards the limits that V loads most, and makes them add up to
 * `price`. */
static void follow_loads(const Curvature *curvature, double price, Arena arena) {
    const Work *work = curvature->work;
    Station *station = curvature->station;
    double *values = station->multipliers.values;
    double *loaded = TAKE(&arena, double, work->groups + 1);
    loads(work, station, curvature->position, loaded);
    double mean = 0;
    for (Size i = 0; i <= work->groups; i++) {
        mean += values[i] * loaded[i];
    }
    mean = mean / total_price(work, values) + TINY;
    for (Size i = 0; i <= work->groups; i++) {
        values[i] *= pow(clip(loaded[i] / mean, 1e-2, 1e2), 0.75);
    }
    const double by = price / total_price(work, values);
    for (Size i = 0; i <= work->groups; i++) {
        values[i] = greater(by * values[i], least_of(station, i));
    }
    station->multipliers.ridge = station->ridge;
}

/* Fills `values` with the multipliers under which V is nearest to stationary. Returns whether it is
 * near. Needs the gradient. */
static int read_multipliers(const Curvature *curvature, double *values) {
    const Station *station = curvature->station;
    const Size groups = curvature->work->groups;
    const Size each = curvature->count / groups;
    double explained = 0;
    double whole = 0;
    for (Size group = 0; group < groups; group++) {
        const Complex *beams = curvature->position + group * each;
        const Complex *gradient = curvature->gradient + group * each;
        const double outward = inner(each, beams, gradient);
        const double shift = greater(outward, 0) / (inner(each, beams, beams) + TINY);
        values[group] = (shift - station->ridge) * station->limits[group];
        values[group] = greater(values[group], 1e-3 * station->worth * station->even_shares[group]);
        explained += shift * outward;
        whole += inner(each, gradient, gradient);
    }
    values[groups] = least_of(station, groups);
    return explained > 0.9 * whole;
}

/* Sets the BS's multipliers for a first step, and forgets its Hessian. Unless V shows them, they
 * share `price` by its loads. Needs the gradient. */
static void first_multipliers(const Curvature *curvature, double price, Arena arena) {
    Station *station = curvature->station;
    const Size groups = curvature->work->groups;
    Multipliers *state = &station->multipliers;
    const int budget_binds = station->even_shares[groups] > 0.1;
    state->shown = !budget_binds && read_multipliers(curvature, state->values);
    if (!state->shown) {
        for (Size limit = 0; limit <= groups; limit++) {
            state->values[limit] = station->even_shares[limit];
        }
        follow_loads(curvature, price, arena);
    }
    state->ridge = station->ridge;
    state->known = 0;
    state->waited = 0;
}

/* Replaces the BS's first multipliers by those of an earlier solve, if the job has any. */
static void recall_multipliers(const Work *work, Station *station) {
    const View recalled = work->job->first_multipliers;
    double total = 0;
    for (Size limit = 0; work->groups && recalled.data && limit <= work->groups; limit++) {
        total += AT(double, recalled, work->problem, station->index, limit);
    }
    for (Size limit = 0; total > 0 && limit <= work->groups; limit++) {
        station->multipliers.values[limit] =
            AT(double, recalled, work->problem, station->index, limit);
        station->multipliers.shown = 1;
    }
}

/* Writes the multipliers of the BS's last step to the job's results, or zeros if it took none. */
static void report_multipliers(const Work *work, const Station *station) {
    const Size count = work->groups ? work->groups + 1 : 0;
    double *to = work->job->multipliers + (work->problem * work->bs + station->index) * count;
    for (Size limit = 0; limit < count; limit++) {
        to[limit] = work->iteration && station->columns ? station->multipliers.values[limit] : 0;
    }
}

/* What is added to L's diagonal under these multipliers; [tx]. */
static double *shift_of(Curvature *curvature, const double *values, Arena *arena) {
    double *shift = TAKE(arena, double, curvature->size);
    const double base = curvature->station->ridge + safe_shift(curvature, 0);
    by_antenna(curvature->work, curvature->station, values, base, shift);
    return shift;
}

/* Needs the trial's values; fills the rest of it. */
static void try_out(Curvature *curvature, Dual dual_function, Trial *trial, Arena arena) {
    const Station *station = curvature->station;
    const double *shift = shift_of(curvature, trial->values, &arena);
    dual_function.answer(dual_function.step, shift, trial->found, arena);
    const double worst = loads(curvature->work, station, trial->found, trial->loads);
    const double excess = log(greater(worst, 1));
    const double stiffness = dual_function.stiffness ? dual_function.stiffness : station->worth;
    trial->gap = excess * excess * stiffness / 2;
    for (Size limit = 0; limit <= curvature->work->groups; limit++) {
        const double value = trial->values[limit];
        const double load = trial->loads[limit];
        trial->gap += (value - least_of(station, limit)) * (1 - load) + excess * value * load;
    }
}

/* Completes a Hessian by groups with the budget's column: each row's sum. */
static void add_budget_column(Size groups, double *hessian) {
    const Size pitch = padded(groups + 1);
    double *last = hessian + groups;
    for (Size i = 0; i <= groups; i++) {
        last[i * pitch] = 0;
    }
    for (Size i = 0; i < groups; i++) {
        double sum = hessian[i * pitch + i];
        for (Size j = i + 1; j < groups; j++) {
            sum += hessian[i * pitch + j];
            last[j * pitch] += hessian[i * pitch + j];
        }
        last[i * pitch] += sum;
        last[groups * pitch] += last[i * pitch];
    }
}

/* Sets the BS's response from the Hessian at `at`, which must be the last trial answered. */
static void renew_response(const Curvature *curvature, Dual dual_function, const Trial *at,
                           Arena arena) {
    Station *station = curvature->station;
    const Size groups = curvature->work->groups;
    const Size pitch = padded(groups + 1);
    double *hessian = station->multipliers.response;
    memset(hessian, 0, pitch * pitch * sizeof *hessian);
    dual_function.add_hessian(dual_function.step, at->found, hessian, arena);
    add_budget_column(groups, hessian);

    double *scales = TAKE(&arena, double, groups + 1);
    for (Size i = 0; i <= groups; i++) {
        const double limit = i < groups ? station->limits[i] : 1;
        scales[i] = sqrt(at->values[i] / greater(at->loads[i], 1e-12)) / limit;
    }
    for (Size i = 0; i <= groups; i++) {
        for (Size j = i; j <= groups; j++) {
            hessian[i * pitch + j] *= scales[i] * scales[j];
        }
        const double room = 1 - sqrt(greater(at->loads[i], 1e-12));
        const double spare = greater(room, 0) / (1 + 1e-6 - least_of(station, i) / at->values[i]);
        double *diagonal = hessian + i * pitch + i;
        *diagonal +=
            2 * spare * spare / (spare + fabs(*diagonal) + TINY) + 1e-3 * fabs(room) + 1e-9;
    }
    real_cholesky(groups + 1, 1e-9, hessian);
    station->multipliers.known = 1;
    station->multipliers.waited = 0;
}

/* Sets the values of `next`: this part of Newton's change from those of `at`, within bounds. */
static void propose(const Curvature *curvature, const Trial *at, double length, Trial *next) {
    const Station *station = curvature->station;
    const Size count = curvature->work->groups + 1;
    double *scales = next->loads;
    double *change = next->values;
    for (Size i = 0; i < count; i++) {
        scales[i] = sqrt(2 * at->values[i] / (sqrt(at->loads[i]) + 1));
        change[i] = scales[i] * (at->loads[i] - 1);
    }
    if (station->multipliers.known) {
        real_solve(count, station->multipliers.response, change);
    } else {
        length /= 1.6;
    }
    for (Size i = 0; i < count; i++) {
        const double value = at->values[i];
        const double moved = clip(value + length * scales[i] * change[i], value / 10, value * 1000);
        next->values[i] = greater(moved, least_of(station, i));
    }
}

/* The dual function's slope at `loaded`, along the move between two trials. */
static double slope_along(Size count, const Trial *from, const Trial *to, const double *loaded) {
    double slope = 0;
    for (Size i = 0; i < count; i++) {
        slope += (to->values[i] - from->values[i]) * (1 - loaded[i]);
    }
    return slope;
}

/* Moves from `at`, which is answered, until its gap is `enough` or the rounds run out. */
static void descend(Curvature *curvature, Dual dual_function, double enough, Trial *at, Trial *next,
                    Arena arena) {
    const Work *work = curvature->work;
    Multipliers *state = &curvature->station->multipliers;
    const Size patience = patience_of(work);
    double length = 1;
    int stale =
        state->shown && !state->known; /* whether it would gain little without a new Hessian */
    int fresh = 0;                     /* whether the response is that at `at` */
    int better = 1;                    /* whether the last trial was taken */
    for (int round = 0; round < ROUNDS && at->gap > enough; round++) {
        const int far = state->known && at->gap > 0.03 * total_price(work, at->values);
        if ((stale || far) && !fresh && state->waited >= patience && state->response) {
            if (!better) {
                try_out(curvature, dual_function, at, arena);
            }
            renew_response(curvature, dual_function, at, arena);
            fresh = 1;
            length = 1;
        }
        propose(curvature, at, length, next);
        try_out(curvature, dual_function, next, arena);
        state->waited++;

        const double before = slope_along(work->groups + 1, at, next, at->loads);
        const double after = slope_along(work->groups + 1, at, next, next->loads);
        const double gap = next->gap;
        better = before + after < 0 || gap < at->gap / 2;
        stale = !better || (gap > 0.1 * at->gap && gap * gap > enough * at->gap);
        if (better) {
            const Trial left = *at;
            *at = *next;
            *next = left;
            fresh = 0;
            length = 1;
        } else {
            length *= clip(before / lesser(before - after, -1e-300), 0.1, 0.5);
        }
    }
}

/* Room for a trial. */
static Trial new_trial(const Curvature *curvature, Arena *arena) {
    Trial trial = {0};
    trial.values = TAKE(arena, double, curvature->work->groups + 1);
    trial.loads = TAKE(arena, double, curvature->work->groups + 1);
    trial.found = TAKE(arena, Complex, curvature->count);
    return trial;
}

/* Moves the BS's multipliers until scaling their answer to fit loses less than its `enough`.
 * Leaves that answer in `found` [tx, columns], and returns the ridge plus their sum. */
static double settle(Curvature *curvature, Dual dual_function, Complex *found, Arena arena) {
    const Work *work = curvature->work;
    Station *station = curvature->station;
    Multipliers *state = &station->multipliers;
    Trial at = new_trial(curvature, &arena);
    Trial next = new_trial(curvature, &arena);
    const double carried = 1 + (state->ridge - station->ridge) / total_price(work, state->values);
    for (Size i = 0; i <= work->groups; i++) {
        at.values[i] = greater(state->values[i] * clip(carried, 1.0 / 3, 3), least_of(station, i));
    }
    try_out(curvature, dual_function, &at, arena);
    if (!is_idle(curvature)) {
        descend(curvature, dual_function, station->enough, &at, &next, arena);
    }
    memcpy(state->values, at.values, (work->groups + 1) * sizeof(double));
    state->ridge = station->ridge;
    copy(curvature->count, at.found, found);
    return station->ridge + total_price(work, state->values);
}
