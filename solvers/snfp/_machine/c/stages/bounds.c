/* The twin of bounds.py, for the point `work->to`. A BS's streams are ordered by slot, then
 * block.
 *
 * Offers: bound, raise_alarms. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/eigen.c"
#include "workspace.c"
#include "spaces.c"
#include "receivers.c"
#include "waterfill.c"

/* Adds each user's weighted rate to `rates`, for `users` that share a budget of 1. */
static void filled_rates(const Work *work, Size users, const Size *user, double *weights,
                         const double *gains, double *rates, Arena arena) {
    const Size each = work->blocks * work->streams;
    const Size count = users * each;
    double *powers = TAKE(&arena, double, count);
    double total = 0;
    Streams independent = {
        .weights = weights, .leaks = powers, .noises = TAKE(&arena, double, count)};
    Size best = 0;
    for (Size j = 0; j < count; j++) {
        independent.leaks[j] = 0;
        independent.noises[j] = 1 / greater(gains[j], TINY);
        if (weights[j] * gains[j] > weights[best] * gains[best]) {
            best = j;
        }
    }
    const double level = fill(count, &independent, TINY);
    for (Size j = 0; j < count; j++) {
        powers[j] = greater(weights[j] / level - independent.noises[j], 0);
        total += powers[j];
    }
    for (Size j = 0; j < count; j++) {
        const double power = fabs(total - 1) < 0.01 ? powers[j] / total : j == best;
        if (power > 0) {
            rates[user[j / each]] += work->bits * weights[j] * log1p(power * gains[j]);
        }
    }
}

/* Fills the job's `free` and `alone` for the BS's users: their weighted rates if none heard
 * another, and if each had the BS to itself. */
static void bound(Work *work, Station *station, Arena arena) {
    const Size streams = work->streams;
    const Size each = work->blocks * streams;
    const Size count = station->users * each;
    double *weights = TAKE(&arena, double, count);
    double values[MAX_RX];
    double *together = TAKE(&arena, double, count);
    double *apart = TAKE(&arena, double, count);
    double *free = work->job->free + work->problem * work->users;
    double *alone = work->job->alone + work->problem * work->users;
    Complex products[SMALL];
    Complex axes[SMALL];
    Size at = 0; /* streams so far */
    for (Size slot = 0; slot < station->users; slot++) {
        EACH_BLOCK(listener, work, station, slot) {
            own_products(work, station, listener, products);
            decompose(work->rx, products, values, axes, arena);
            double noise = 1;
            for (Size bs = 0; work->scatters && bs < work->bs; bs++) {
                noise += greater(work->to->power[bs], 0) * work->stations[bs].errors[listener];
            }
            for (Size j = 0; j < streams; j++) {
                const double gain =
                    j < work->used[listener] ? work->blocks * greater(values[j], 0) : 0;
                weights[at] = work->weights[listener];
                together[at] = gain / noise;
                apart[at] = gain / (1 + station->errors[listener]);
                at++;
            }
        }
        free[station->user[slot]] = 0;
        alone[station->user[slot]] = 0;
        filled_rates(work, 1, station->user + slot, weights + at - each, apart + at - each, alone,
                     arena);
    }
    filled_rates(work, station->users, station->user, weights, together, free, arena);
}

/* A listener's rate, with no gap or cap. */
static double whole_rate(const Work *work, const Point *point, Size listener) {
    if (work->job->objective == PLAIN_SUM_RATE) {
        return point->rates[listener];
    }
    return rate_of(work->streams, point->sinr + listener * work->streams);
}

/* Needs `bound` for every BS. Fills the job's three signs that a better optimum is likely. */
static void raise_alarms(const Work *work, const Point *point) {
    const double *free = work->job->free + work->problem * work->users;
    const double *alone = work->job->alone + work->problem * work->users;
    double wsr = 1e-300;
    for (Size listener = 0; listener < work->listeners; listener++) {
        wsr += work->bits * work->weights[listener] * whole_rate(work, point, listener);
    }
    double *alarms = work->job->alarms + 3 * work->problem;
    double total = 1e-300;
    alarms[1] = 0;
    alarms[2] = 0;
    for (Size user = 0; user < work->users; user++) {
        const double weight = work->weights[user] * work->bits * M_LN2;
        const double rate = whole_rate(work, point, user) / M_LN2;
        const double least = greater(4 * work->streams * weight, 0.01 * wsr);
        total += free[user];
        alarms[2] = greater(alarms[2], alone[user] / wsr);
        if (work->blocks == 1 && rate > 0.1) {
            alarms[1] = greater(alarms[1], (free[user] - weight * rate) / least);
        }
    }
    alarms[0] = (1 - wsr / total) / 0.15;
}
