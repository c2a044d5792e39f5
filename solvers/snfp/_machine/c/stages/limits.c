/* The twin of limits.py: antenna limits, folded into one budget. All of it needs `work->groups`
 * > 0.
 *
 * Offers: loads, metric, weigh, first_shares, rebalance. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "workspace.c"

/* Fills `loaded` [groups + 1] with the share that V uses of each limit and, last, of the budget.
 * Returns the largest. */
static double loads(const Work *work, const Station *station, const Complex *beamformers,
                    double *loaded) {
    const Size each = work->tx / work->groups * station->columns;
    double total = 0;
    double largest = 0;
    for (Size group = 0; group < work->groups; group++) {
        const double power = inner(each, beamformers + group * each, beamformers + group * each);
        total += power;
        loaded[group] = power / station->limits[group];
        largest = greater(largest, loaded[group]);
    }
    loaded[work->groups] = total;
    return greater(total, largest);
}

/* What a unit of power weighs at each antenna, under the BS's shares; [tx]. */
static double *metric(const Work *work, const Station *station, Arena *arena) {
    double *weighting = TAKE(arena, double, work->tx);
    const Size each = work->tx / work->groups;
    for (Size group = 0; group < work->groups; group++) {
        for (Size i = 0; i < each; i++) {
            weighting[group * each + i] =
                station->shares[group] / station->limits[group] + station->shares[work->groups];
        }
    }
    return weighting;
}

/* out <- diag(by) x, for x of [tx, columns]; `out` may be x. */
static void weigh(const Work *work, const Station *station, const double *by, const Complex *x,
                  Complex *out) {
    for (Size i = 0; i < work->tx; i++) {
        blend(station->columns, by[i], x + i * station->columns, 0, x + i * station->columns,
              out + i * station->columns);
    }
}

/* Makes the shares sum to 1. An idle limit keeps a little, so that it can come back. */
static void normalise_shares(Size count, double *shares) {
    for (int pass = 0; pass < 2; pass++) {
        double total = 0;
        for (Size group = 0; group < count; group++) {
            total += shares[group];
        }
        for (Size group = 0; group < count; group++) {
            shares[group] = greater(shares[group] / total, pass ? 0 : 1e-6 / count);
        }
    }
}

/* Sets shares alike for every live antenna. The budget gets none if the limits imply it. */
static void first_shares(const Work *work, Station *station) {
    double total = 0;
    for (Size group = 0; group < work->groups; group++) {
        station->shares[group] =
            station->limits[group] * station->live[group * (work->tx / work->groups)] + TINY;
        total += station->shares[group];
    }
    for (Size group = 0; group < work->groups; group++) {
        station->shares[group] /= total;
    }
    station->shares[work->groups] = total > 1 + 1e-9;
    normalise_shares(work->groups + 1, station->shares);
}

/* Moves the BS's shares towards the limits that V overloads. Returns the largest load. */
static double rebalance(const Work *work, Station *station, const Complex *beamformers,
                        Arena arena) {
    double *loaded = TAKE(&arena, double, work->groups + 1);
    double mean = TINY;
    const double largest = loads(work, station, beamformers, loaded);
    for (Size group = 0; group <= work->groups; group++) {
        mean += station->shares[group] * loaded[group];
    }
    for (Size group = 0; group <= work->groups; group++) {
        const double root = sqrt(clip((loaded[group] + TINY) / mean, 1e-2, 1e2));
        station->shares[group] *= root * sqrt(root);
    }
    normalise_shares(work->groups + 1, station->shares);
    return largest;
}
