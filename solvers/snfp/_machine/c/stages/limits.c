/* The twin of limits.py. A BS has a limit on each group of antennas and, last, its budget. All of
 * this needs `work->groups` > 0.
 *
 * Offers: loads, by_antenna, weigh, set_even_shares. */

#pragma once

#include "../system.h"
#include "../algebra/vectors.c"
#include "workspace.c"

/* Fills `loaded` [groups + 1] with the share that V uses of each limit. Returns the largest. */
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

/* Fills `costs` [tx] with `base` plus what a unit of power costs at each antenna, under these
 * multipliers [groups + 1]. */
static void by_antenna(const Work *work, const Station *station, const double *multipliers,
                       double base, double *costs) {
    const Size each = work->tx / work->groups;
    for (Size group = 0; group < work->groups; group++) {
        const double cost = multipliers[group] / station->limits[group] + multipliers[work->groups];
        for (Size i = 0; i < each; i++) {
            costs[group * each + i] = base + cost;
        }
    }
}

/* out <- diag(by) x, for x of [rows, columns]; `out` may be x. */
static void weigh(Size rows, Size columns, const double *by, const Complex *x, Complex *out) {
    for (Size i = 0; i < rows; i++) {
        blend(columns, by[i], x + i * columns, 0, x + i * columns, out + i * columns);
    }
}

/* Needs the BS's `limits` and `live`; sets its `even_shares`. */
static void set_even_shares(const Work *work, Station *station) {
    double total = 0;
    for (Size group = 0; group < work->groups; group++) {
        total += station->limits[group] * station->live[group * (work->tx / work->groups)];
    }
    const int binds = total > 1 + 1e-9;
    for (Size group = 0; group < work->groups; group++) {
        station->even_shares[group] =
            station->limits[group] / (total > 0 ? total : 1) / (1 + binds);
    }
    station->even_shares[work->groups] = binds ? 0.5 : 1e-6;
}
