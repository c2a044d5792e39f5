/* The twin of waterfill.py: mixes each user's streams, and shares a BS's power among them.
 *
 * Offers: per_user, Streams, fill, leaked_by, water_fill. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "../algebra/eigen.c"
#include "workspace.c"
#include "limits.c"
#include "spaces.c"
#include "curvature.c"
#include "multipliers.c"
#include "pool.c"

/* The diagonal blocks of left^H right, for matrices of [rows, users * streams]. */
INLINE void per_user(Size streams, Size users, Size rows, const Complex *left, const Complex *right,
                     Complex *out) {
    const Size columns = users * streams;
    for (Size slot = 0; slot < users; slot++) {
        if (__builtin_constant_p(streams) && streams <= 2) {
            tile(streams, streams, rows, ADJOINT(left, columns), right, columns, SET, out, streams);
        } else {
            by_tiles(streams, streams, rows, ADJOINT(left, columns), right, columns, SET, out,
                     streams);
        }
        left += streams;
        right += streams;
        out += streams * streams;
    }
}

/* row matrix row^H. */
INLINE double quadratic_form(Size streams, const Complex *row, const Complex *matrix) {
    Complex image[MAX_RX];
    small_product(1, streams, streams, PLAIN(row, streams), PLAIN(matrix, streams), image);
    return inner(streams, row, image);
}

/* Fills `signal` [streams, rx] with the adjoint of the slot's whitened signal; on a subband, of
 * the pooled one. Returns the slot's weight. */
INLINE double pooled_signal(Size rx, Size streams, const Work *work, const Station *station,
                            Size slot, const Complex *whitener, const Complex *received,
                            Complex *signal, Arena arena) {
    Complex *axes = MATRIX(&arena, work->blocks, streams * streams);
    double *sinr = TAKE(&arena, double, streams * work->blocks);
    Size block = 0;
    EACH_BLOCK(listener, work, station, slot) {
        const Complex *own =
            received + station->place[listener] * rx * station->columns + slot * streams;
        small_product(streams, rx, rx, ADJOINT(own, station->columns),
                      ADJOINT(whitener + listener * rx * rx, rx), signal);
        if (work->blocks == 1) {
            if (work->job->gap != 1) {
                scale(streams * rx, 1 / sqrt(work->job->gap), signal);
            }
            return work->weights[listener];
        }
        separate(streams, rx, signal, sinr + block * streams, axes + block * streams * streams);
        block++;
    }
    Pool pool;
    pool_blocks(streams, work, station->user[slot], axes, sinr, 1, &pool);
    clear(streams * rx, signal);
    for (Size k = 0; k < streams; k++) {
        const double by = sqrt(pool.rests[k] / (pool.errors[k] + TINY));
        for (Size i = 0; i < streams; i++) {
            signal[i * rx + k] = by * conj(pool.axes[k * streams + i]);
        }
    }
    return pool.weight;
}

/* The streams of one BS, once mixed. */
typedef struct {
    Complex *mix;   /* [columns, streams] each one's mix of its slot's columns, as an adjoint row */
    Complex *unmix; /* [columns, streams] likewise, the way back */
    double *weights; /* [columns] its user's, or 0 for a dead stream */
    double *leaks;   /* [columns] what a unit of its power costs the others */
    double *noises;  /* [columns] the power that gives it an SINR of its offset */
    double *norms;   /* [columns] its power as mixed */
    double *tops;    /* [columns] the power at which the cap stops it */
    int to_aims;     /* whether held users are filled to their aims */
} Streams;

/* Mixes one slot's streams so that signal and cost are both diagonal. Fills `mixed` from stream
 * `first` on. */
INLINE void diagonalize_slot(Size rx, Size streams, const Work *work, Size user,
                             const Complex *signal, const Complex *leakage, const Complex *power,
                             double weight, double price, Size first, Streams *mixed) {
    Complex cost[SMALL];
    Complex axes[SMALL];
    Complex unit[SMALL];
    Complex turn[SMALL];
    Complex priced[SMALL];
    double costs[MAX_RX];
    double gains[MAX_RX];
    double dearest = 0;
    for (Size i = 0; i < streams * streams; i++) {
        cost[i] = leakage[i] + price * power[i];
    }
    diagonalize(streams, cost, costs, axes);
    for (Size i = 0; i < streams; i++) {
        dearest = greater(dearest, costs[i]);
    }
    for (Size i = 0; i < streams; i++) {
        blend(streams, inverse_root(greater(costs[i], 1e-12 * dearest)), axes + i * streams, 0,
              axes + i * streams, unit + i * streams);
    }
    small_product(streams, rx, streams, PLAIN(unit, streams), PLAIN(signal, rx), priced);
    small_product(streams, streams, rx, PLAIN(priced, rx), ADJOINT(priced, rx), cost);
    diagonalize(streams, cost, gains, turn);
    small_product(streams, streams, streams, PLAIN(turn, streams), PLAIN(unit, streams),
                  mixed->mix + first * streams);
    small_product(streams, streams, streams, PLAIN(turn, streams), PLAIN(axes, streams),
                  mixed->unmix + first * streams);
    Vessel vessels[MAX_RX];
    set_vessels(streams, work, user, weight, gains, vessels);
    if (mixed->to_aims && work->rule.held[user]) {
        fill_to_aim(work, user, vessels);
    }
    for (Size i = 0; i < streams; i++) {
        const Size at = first + i;
        const double norm =
            greater(quadratic_form(streams, mixed->mix + at * streams, power), TINY);
        mixed->norms[at] = norm;
        const double leak = greater(quadratic_form(streams, mixed->mix + at * streams, leakage), 0);
        mixed->weights[at] = leak + price * norm > 0.5 && gains[i] > 1e-100 ? vessels[i].weight : 0;
        mixed->leaks[at] = leak / norm;
        const double noise = norm / greater(gains[i], TINY);
        mixed->noises[at] = noise * vessels[i].offset;
        mixed->tops[at] = noise * vessels[i].top;
    }
}

/* The water level, at least `level`, at which the streams' powers sum to 1. */
static double fill(Size count, const Streams *mixed, double level) {
    for (Size j = 0; j < count; j++) {
        level = greater(level, mixed->weights[j] / (1 + mixed->noises[j]) - mixed->leaks[j]);
    }
    for (int round = 0; round < 50; round++) {
        double total = 0;
        double wanted = 1;
        double slope = TINY;
        for (Size j = 0; j < count; j++) {
            const double inverse = 1 / (mixed->leaks[j] + level);
            const double water = mixed->weights[j] * inverse;
            if (water > mixed->noises[j]) {
                total += water;
                wanted += mixed->noises[j];
                slope += water * inverse;
            }
        }
        const double rise = greater((total / wanted - 1) * total / slope, 0);
        level += rise;
        if (rise * wanted <= 1e-6 * level) {
            break;
        }
    }
    return level;
}

/* `fill`, with each power at most its top. Leaves the streams'
 * powers in `powers` [count], which may be negative. */
static double fill_to_cap(Size count, const Streams *mixed, double floor, double *powers,
                          Arena arena) {
    Streams rest = *mixed;
    char *capped = TAKE(&arena, char, count);
    const double *tops = mixed->tops;
    double *scaled = TAKE(&arena, double, 2 * count);
    memset(capped, 0, count);
    for (;;) {
        const double level = fill(count, &rest, floor);
        double left = 1;
        int more = 0;
        for (Size j = 0; j < count; j++) {
            powers[j] = mixed->weights[j] / (mixed->leaks[j] + level) - mixed->noises[j];
            if (capped[j] || powers[j] > tops[j]) {
                more |= !capped[j];
                capped[j] = 1;
                powers[j] = tops[j];
                left -= tops[j];
            }
        }
        if (!more) {
            return level;
        }
        rest.weights = scaled;
        rest.noises = scaled + count;
        for (Size j = 0; j < count; j++) {
            rest.weights[j] = capped[j] ? 0 : mixed->weights[j] / greater(left, 1e-12);
            rest.noises[j] = mixed->noises[j] / greater(left, 1e-12);
        }
    }
}

/* C^H V at a point, with zeros for what each user hears of itself; [heard * streams, columns]. */
static Complex *leaked_by(const Work *work, const Station *station, const Point *point,
                          Arena *arena) {
    const Size streams = work->streams;
    const Size columns = station->columns;
    Complex *leaked = MATRIX(arena, station->heard * streams, columns);
    project(work, station, columns, received_of(work, point, station), leaked);
    for (Size slot = 0; slot < station->users; slot++) {
        EACH_BLOCK(listener, work, station, slot) {
            for (Size i = 0; i < streams; i++) {
                clear(streams,
                      leaked + (station->place[listener] * streams + i) * columns + slot * streams);
            }
        }
    }
    return leaked;
}

/* Fills, for each slot of the BS's beams in `work->to`, the quadratic forms of what it costs the
 * others and of its power in the limits' metric; both [users, streams, streams]. */
INLINE void find_costs(Size streams, const Work *work, const Station *station, Complex *leakage,
                       Complex *power, Arena arena) {
    const Point *point = work->to;
    const Size columns = station->columns;
    const Size top = top_of(work, station, point->gram);
    Complex *beams = beams_of(point, station);
    const Complex *leaked = leaked_by(work, station, point, &arena);
    per_user(streams, station->users, station->heard * streams, leaked, leaked, leakage);
    per_user(streams, station->users, top, beams, right_half(work, point, station), power);
    blend(columns * streams, 1, leakage, station->ridge, power, leakage);
    if (work->groups) {
        Complex *weighted = MATRIX(&arena, top, columns);
        double *costs = TAKE(&arena, double, top);
        by_antenna(work, station, station->multipliers.values, 0, costs);
        weigh(top, columns, costs, beams, weighted);
        per_user(streams, station->users, top, beams, weighted, power);
        scale(columns * streams, 1 / total_price(work, station->multipliers.values), power);
    }
}

/* Multiplies a slot's columns, in beams of [height, columns], by `block` [streams, streams]. */
INLINE void mix_slot(Size streams, Size height, Size columns, const Complex *block, Complex *own) {
    if (streams == 2) {
        mix_columns(height, 2, PLAIN(own, columns), block, 2, own, columns);
        return;
    }
    for (Size i = 0; i < height; i++) {
        Complex row[MAX_RX];
        small_product(1, streams, streams, PLAIN(own + i * columns, columns), PLAIN(block, streams),
                      row);
        for (Size j = 0; j < streams; j++) {
            own[i * columns + j] = row[j];
        }
    }
}

/* `water_fill`, for BY_SHAPE. */
INLINE double water_fill_by(Size rx, Size streams, const Work *work, const Station *station,
                            const Complex *whitener, double multiplier, int to_aims, Arena arena) {
    const Point *point = work->to;
    const Size columns = station->columns;
    const Size height = height_of(work, station, point->gram);
    Complex *beams = beams_of(point, station);
    Complex *leakage = MATRIX(&arena, columns, streams);
    Complex *power = MATRIX(&arena, columns, streams);
    find_costs(streams, work, station, leakage, power, arena);

    const double price = greater(multiplier - station->ridge, 1e-6 * station->worth);
    double *reals = TAKE(&arena, double, 5 * columns);
    double *weights = TAKE(&arena, double, station->users);
    Streams mixed = {
        .weights = reals,
        .leaks = reals + columns,
        .noises = reals + 2 * columns,
        .norms = reals + 3 * columns,
        .tops = reals + 4 * columns,
        .to_aims = to_aims,
    };
    mixed.mix = MATRIX(&arena, columns, streams);
    mixed.unmix = MATRIX(&arena, columns, streams);
    Complex block[SMALL];
    for (Size slot = 0; slot < station->users; slot++) {
        weights[slot] = pooled_signal(rx, streams, work, station, slot, whitener,
                                      received_of(work, point, station), block, arena);
        diagonalize_slot(rx, streams, work, station->user[slot], block,
                         leakage + slot * streams * streams, power + slot * streams * streams,
                         weights[slot], price, slot * streams, &mixed);
    }

    double *powers = TAKE(&arena, double, columns);
    const double level = fill_to_cap(columns, &mixed, 1e-6 * station->worth, powers, arena);
    for (Size at = 0; at < columns; at += streams) {
        const double pilot = pilot_cost(work->job, station, weights[at / streams]);
        for (Size j = at; j < at + streams; j++) {
            scale(streams, sqrt(greater(powers[j] / mixed.norms[j], pilot)),
                  mixed.mix + j * streams);
        }
        small_product(streams, streams, streams, ADJOINT(mixed.mix + at * streams, streams),
                      PLAIN(mixed.unmix + at * streams, streams), block);
        mix_slot(streams, height, columns, block, beams + at);
    }
    in_use(work, station, height, beams);
    return station->ridge + greater(level, price / 10);
}

/* Works in place on the BS's beams in `work->to`, and returns its new multiplier. */
static double water_fill(const Work *work, const Station *station, const Complex *whitener,
                         double multiplier, int to_aims, Arena arena) {
    return BY_SHAPE(water_fill_by, work->rx, work->streams, work, station, whitener, multiplier,
                    to_aims, arena);
}
