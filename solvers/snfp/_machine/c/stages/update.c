/* The twin of update_for, State.first and updates/auto.py: which step a BS takes.
 *
 * Offers: plain_accuracy, first_state, update. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "workspace.c"
#include "layout.c"
#include "curvature.c"
#include "exact.c"
#include "spectral.c"
#include "gains.c"
#include "multipliers.c"
#include "limited.c"

/* What a plain step may lose to inexact multipliers under antenna limits. */
INLINE double plain_accuracy(const Station *station) {
    return 3e-6 * station->worth;
}

/* Sets the BS's multipliers and rung as for a first step, and forgets its eigenvectors. */
static void first_state(Curvature *curvature, Arena *arena) {
    Station *station = curvature->station;
    locate(curvature, arena);
    station->multiplier =
        greater(stationary_multiplier(curvature), station->ridge + 0.1 * station->worth);
    station->rung = 0;
    station->enough = plain_accuracy(station);
    if (curvature->work->groups) {
        const double price = greater(station->multiplier - station->ridge, 0.1 * station->worth);
        find_gradient(curvature, arena);
        first_multipliers(curvature, price, *arena);
    }
    for (int rung = 0; rung < RUNGS && station->eigenvectors[rung]; rung++) {
        const Size rank = curvature->work->job->method == AUTO_RANK ? AUTO_RANKS[rung]
                                                                    : curvature->work->job->rank;
        station->eigenvectors[rung][curvature->size * (rank + EXTRA_VECTORS)] = 0;
    }
}

/* Whether a step of this rank is likely to cost less than the exact one, by a count of
 * operations. */
static int worthwhile(const Curvature *curvature, Size rank, int fixed) {
    const double size = curvature->size;
    const double depth = curvature->gram ? 0 : curvature->depth;
    const double columns = curvature->columns;
    const double factoring = size * size * size / 4;
    const double solving = 1.5 * size * size * columns;
    const double forming = 0.55 * depth * size * size;
    const double width = rank + EXTRA_VECTORS;
    const double vectors = 2 * width + 4 * columns + 20;
    const double products =
        lesser(forming + size * size * vectors, depth ? 2 * depth * size * vectors : INFINITY);
    return (depth ? 2 : 1) * (products + size * (10 * width * width + 300 * columns) + 7e5) <
           forming + (fixed ? factoring + solving : 2.5 * (factoring + 3 * solving));
}

/* The share of the exact step's gain that a low-rank step proves. */
static double proven(Curvature *curvature, Step step, int fixed, Arena arena) {
    Outcome outcome = outcome_of(curvature, step, &arena);
    const double price = step.multiplier - curvature->station->ridge;
    const double gain =
        greater(outcome.gain - (fixed ? price * (outcome.power - power_at(curvature)) : 0), 0);
    return share_of(gain, gain + priced_gap(&outcome, step.multiplier, 1, &arena) +
                              (fixed ? 0 : price * (1 - outcome.power)));
}

/* The step of the lowest worthwhile rank that proves `target_ratio`, or else the exact one. The
 * BS's rung rises past a rank that fails, and sinks slowly back. */
static Step auto_step(Curvature *curvature, int fixed, Complex *out, Arena *arena) {
    const Job *job = curvature->work->job;
    Station *station = curvature->station;
    const double first = ceil(station->rung);
    int possible = 0;
    int tried = 0;
    for (int rung = 0; rung < RUNGS && job->tracked && job->target_ratio < 1; rung++) {
        if (!worthwhile(curvature, AUTO_RANKS[rung], fixed)) {
            continue;
        }
        if (!possible) {
            station->rung -= 1.0 / 16;
        }
        possible = 1;
        if (first > rung) {
            continue;
        }
        if (!tried) {
            find_gradient(curvature, arena);
        }
        tried = 1;
        const Step step = spectral_step(curvature, fixed, AUTO_RANKS[rung],
                                        station->eigenvectors[rung], out, *arena);
        if (proven(curvature, step, fixed, *arena) >= job->target_ratio) {
            return step;
        }
        station->rung = rung + 1;
    }
    return exact_step(curvature, fixed, out, *arena);
}

/* The method's step, from the BS's multiplier: at that price if `fixed`, and else within the
 * budget. */
static Step update(Curvature *curvature, enum Method method, int fixed, Arena *arena) {
    const Job *job = curvature->work->job;
    Complex *out = TAKE(arena, Complex, curvature->count);
    if (job->rank != EXACT || curvature->work->groups) {
        find_gradient(curvature, arena);
    }
    if (curvature->work->groups) {
        return limited_step(curvature, fixed, job->rank, out, *arena);
    }
    if (job->rank != EXACT) {
        Complex *lasting = job->tracked ? curvature->station->eigenvectors[0] : NULL;
        return spectral_step(curvature, fixed, job->rank, lasting, out, *arena);
    }
    if (method == AUTO_RANK) {
        return auto_step(curvature, fixed, out, arena);
    }
    if (method == WMMSE_EVD) {
        return evd_step(curvature, fixed, out, *arena);
    }
    if (method == WMMSE_DIRECT) {
        return direct_step(curvature, fixed, out, *arena);
    }
    return exact_step(curvature, fixed, out, *arena);
}
