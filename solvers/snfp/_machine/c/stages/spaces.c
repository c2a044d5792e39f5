/* The twin of spaces.py. A BS's beams are [V; H V] on the antennas, and [A; R V] in the Gram
 * space, where V = R^H A. They have `height` rows, of which the upper half has `top`.
 *
 * Offers: antennas_of, top_of, height_of, beams_of, received_of, right_half, power_of,
 * own_products, embed, load_of, rescale, require_apart, within_budget, in_use, confine. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "workspace.c"
#include "limits.c"

/* The receive antennas that the BS works with: the rows of H. */
INLINE Size antennas_of(const Work *work, const Station *station) {
    return station->heard * work->rx;
}

/* The rows of the upper half. */
INLINE Size top_of(const Work *work, const Station *station, int gram) {
    return gram ? antennas_of(work, station) + station->given : work->tx;
}

/* The rows of both halves. */
INLINE Size height_of(const Work *work, const Station *station, int gram) {
    return top_of(work, station, gram) + antennas_of(work, station) + (gram ? station->given : 0);
}

/* The BS's beams at a point; [height, columns]. */
INLINE Complex *beams_of(const Point *point, const Station *station) {
    return point->beams + station->offset;
}

/* Their lower half, which begins with H V; [heard * rx, columns]. */
INLINE Complex *received_of(const Work *work, const Point *point, const Station *station) {
    return beams_of(point, station) + top_of(work, station, point->gram) * station->columns;
}

/* The right one of the two halves whose product is V^H V; the left one is the beams' top. */
INLINE Complex *right_half(const Work *work, const Point *point, const Station *station) {
    return point->gram ? received_of(work, point, station) : beams_of(point, station);
}

/* The squared norm of V, from the beams. */
static double power_of(const Work *work, const Point *point, const Station *station) {
    return inner(top_of(work, station, point->gram) * station->columns, beams_of(point, station),
                 right_half(work, point, station));
}

/* out <- H H^H [rx, rx], for the channel of a listener that the BS works with. */
static void own_products(const Work *work, const Station *station, Size listener, Complex *out) {
    const Size rx = work->rx;
    const Size tx = work->tx;
    const Size first = station->place[listener] * rx;
    const Size top = top_of(work, station, 1);
    const Complex *rows = station->channels + first * tx;
    for (Size i = 0; i < rx; i++) {
        for (Size j = 0; j < rx; j++) {
            out[i * rx + j] = work->job->gram ? station->gram[(first + i) * top + first + j]
                                              : dot(tx, rows + j * tx, rows + i * tx);
        }
    }
}

/* Needs V in place, in beams on the antennas; adds H V. */
static void embed(const Work *work, const Point *point, const Station *station) {
    product(antennas_of(work, station), station->columns, work->tx,
            PLAIN(station->channels, work->tx), beams_of(point, station), station->columns, SET,
            received_of(work, point, station), station->columns);
}

/* Notes the BS's power in the point, and returns the largest share that it uses of any limit. */
static double load_of(const Work *work, const Point *point, const Station *station, Arena arena) {
    const double power = power_of(work, point, station);
    point->power[station->index] = power;
    return work->groups ? loads(work, station, beams_of(point, station),
                                TAKE(&arena, double, work->groups + 1))
                        : power;
}

/* Multiplies the BS's beams by `by`, and keeps its noted power in step. */
static void rescale(const Work *work, const Point *point, const Station *station, double by) {
    scale(height_of(work, station, point->gram) * station->columns, by, beams_of(point, station));
    point->power[station->index] *= by * by;
}

/* Loses the problem if the Gram space's coefficients cancel, for beams of about this power. */
static void require_apart(const Work *work, const Point *point, const Station *station,
                          double power, Arena arena) {
    if (!point->gram) {
        return;
    }
    const Size top = top_of(work, station, 1);
    const Size columns = station->columns;
    const Complex *beams = beams_of(point, station);
    double gross = 0;
    for (Size i = 0; i < antennas_of(work, station); i++) {
        gross += creal(station->gram[i * top + i]) *
                 inner(columns, beams + i * columns, beams + i * columns);
    }
    if (!(gross <= 1e8 * power + TINY)) {
        lose(arena);
    }
}

/* Scales the BS's beams down if they are over any limit, and notes their power. */
static void within_budget(const Work *work, const Point *point, const Station *station,
                          Arena arena) {
    require_apart(work, point, station, 1, arena);
    const double load = load_of(work, point, station, arena);
    if (!(load <= 1 + 1e-14)) {
        rescale(work, point, station, 1 / sqrt(load));
    }
}

/* Puts zeros in the columns that no stream has, in a matrix of [rows, columns]. */
static void in_use(const Work *work, const Station *station, Size rows, Complex *columns) {
    for (Size slot = 0; slot < station->users; slot++) {
        for (Size j = work->used[station->user[slot]]; j < work->streams; j++) {
            for (Size i = 0; i < rows; i++) {
                columns[i * station->columns + slot * work->streams + j] = 0;
            }
        }
    }
}

/* As `in_use` for V, and with zeros at the antennas that are switched off. */
static void confine(const Work *work, const Station *station, Complex *beamformers) {
    in_use(work, station, work->tx, beamformers);
    for (Size i = 0; work->groups && i < work->tx; i++) {
        if (!station->live[i]) {
            clear(station->columns, beamformers + i * station->columns);
        }
    }
}
