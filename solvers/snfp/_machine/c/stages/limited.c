/* The twin of updates/limited.py: the step under antenna limits, always on the antennas. All but
 * a fixed exact step need the curvature's gradient.
 *
 * Offers: ROUNDS, HASTY_ROUNDS, limited_step, rise_to, most_gain. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "../algebra/cholesky.c"
#include "workspace.c"
#include "limits.c"
#include "curvature.c"
#include "exact.c"
#include "eigenpairs.c"

/* The most rounds that a step spends on the limits' prices. */
enum { ROUNDS = 40, HASTY_ROUNDS = 4 };

/* The quadratic that a step maximises: K = rows^H rows + base I, with the linear term
 * rows^H target + rest. */
typedef struct {
    Size rank;             /* the majorizer's, or the curvature's depth for the exact step */
    const Complex *rows;   /* [rank, tx] */
    const Complex *target; /* [rank, columns] */
    const Complex *rest;   /* [tx, columns], or NULL for none */
    double base;           /* the majorizer's residual, or 0 */
} Model;

/* K + diag(mu), where mu is the price of power at each antenna. */
typedef struct {
    const Curvature *curvature; /* the transmit problem */
    const Model *model;         /* K */
    int dense;                  /* whether it is factored whole, and not by Woodbury's identity */
    double *weighting;          /* [tx] the metric */
    double *root;               /* [tx] (base + mu)^(-1/2), unless dense */
    Complex *thin;              /* [tx, rank] diag(root) rows^H, unless dense */
    Complex *factor; /* Cholesky's: [tx, tx] of the whole, or [rank, rank] of I + thin^H thin */
} System;

/* The model of this rank, which may be EXACT. */
static Model model_of(Curvature *curvature, Size rank, Arena *arena) {
    if (rank == EXACT) {
        return (Model){.rank = curvature->depth,
                       .rows = curvature->rows,
                       .target = spread_targets(curvature, arena)};
    }
    Complex *lasting = curvature->work->job->tracked ? curvature->station->eigenvectors[0] : NULL;
    const Majorizer majorizer = majorizer_of(curvature, rank, lasting, arena);
    const Size tx = curvature->size;
    const Size columns = curvature->columns;
    Complex *rows = MATRIX(arena, rank, tx);
    Complex *target = MATRIX(arena, rank, columns);
    Complex *rest = MATRIX(arena, tx, columns);
    adjoint(tx, rank, majorizer.coordinates, majorizer.pitch, rows);
    for (Size i = 0; i < rank; i++) {
        scale(tx, sqrt(greater(majorizer.values[i] - majorizer.residual, 0)), rows + i * tx);
    }
    product(rank, columns, tx, PLAIN(rows, tx), curvature->position, columns, SET, target, columns);
    blend(curvature->count, 1, curvature->gradient, majorizer.residual, curvature->position, rest);
    return (Model){
        .rank = rank,
        .rows = rows,
        .target = target,
        .rest = rest,
        .base = majorizer.residual,
    };
}

/* Factors the model's system at this price, under the BS's shares. */
static System system_of(Curvature *curvature, const Model *model, double price, Arena *arena) {
    const Size tx = curvature->size;
    const Size size = model->rank < tx ? model->rank : tx;
    System system = {.curvature = curvature, .model = model, .dense = model->rank >= tx};
    system.weighting = metric(curvature->work, curvature->station, arena);
    system.root = TAKE(arena, double, tx);
    system.factor = MATRIX(arena, size, size);
    const double base = model->base + curvature->station->ridge;
    const double by = safe_shift(curvature, price);
    if (system.dense) {
        copy(tx * tx, matrix_of(curvature, 0), system.factor);
        for (Size i = 0; i < tx; i++) {
            system.factor[i * tx + i] += base + by * system.weighting[i];
        }
        cholesky(tx, system.factor, 1e-11, *arena);
        return system;
    }
    system.thin = MATRIX(arena, tx, size);
    adjoint(size, tx, model->rows, tx, system.thin);
    for (Size i = 0; i < tx; i++) {
        system.root[i] = 1 / sqrt(base + by * system.weighting[i]);
        scale(size, system.root[i], system.thin + i * size);
    }
    upper_gram(size, tx, system.thin, size, system.factor);
    factor_shifted(size, system.factor, 1, 1e-11, system.factor, *arena);
    return system;
}

/* out <- the system's inverse times (rows^H target + rest); one of the two may be NULL. */
static void solve_system(const System *system, const Complex *target, const Complex *rest,
                         Complex *out, Arena arena) {
    const Curvature *curvature = system->curvature;
    const Size tx = curvature->size;
    const Size columns = curvature->columns;
    const Size rank = system->model->rank;
    if (system->dense) {
        cholesky_solve(tx, columns, system->factor, target ? curvature->linear : rest, out);
        return;
    }
    Complex *top = MATRIX(&arena, rank, columns);
    if (target) {
        copy(rank * columns, target, top);
    } else {
        clear(rank * columns, top);
    }
    if (rest) {
        weigh(curvature->work, curvature->station, system->root, rest, out);
        product(rank, columns, tx, ADJOINT(system->thin, rank), out, columns, SUBTRACT, top,
                columns);
    }
    cholesky_solve(rank, columns, system->factor, top, top);
    product(tx, columns, rank, PLAIN(system->thin, rank), top, columns, rest ? ADD : SET, out,
            columns);
    weigh(curvature->work, curvature->station, system->root, out, out);
}

/* The BS's multiplier without the ridge, kept above 0. */
INLINE double price_of(const Station *station) {
    return greater(station->multiplier - station->ridge, 1e-6 * station->worth);
}

/* Moves the price and the BS's shares until the model's maximum, left in `found` [tx, columns],
 * keeps to the limits. A `fixed` price takes one solve. Returns the multiplier. */
static double search_price(Curvature *curvature, const Model *model, int fixed, int rounds,
                           Complex *found, Arena kept) {
    Station *station = curvature->station;
    Complex *weighted = TAKE(&kept, Complex, curvature->count);
    Complex *decline = TAKE(&kept, Complex, curvature->count);
    double price = price_of(station);
    for (int round = 0; round < rounds; round++) {
        Arena arena = kept;
        const System system = system_of(curvature, model, price, &arena);
        solve_system(&system, model->target, model->rest, found, arena);
        if (fixed || is_idle(curvature)) {
            break;
        }
        weigh(curvature->work, station, system.weighting, found, weighted);
        solve_system(&system, NULL, weighted, decline, arena);
        const double slope = greater(inner(curvature->count, decline, weighted), 0);
        const double change = clip(newton_change(inner(curvature->count, found, weighted), slope),
                                   greater(1e-6 * station->worth, price / 10) - price, 100 * price);
        blend(curvature->count, 1, found, -change, decline, found);
        const double worst = rebalance(curvature->work, station, found, arena);
        price += change;
        if (worst <= 1 + 3e-6 && fabs(change) <= 1e-4 * price) {
            break;
        }
    }
    return price + station->ridge;
}

/* The objective rises by 2 slope - bend over a change of V. Returns the slope, and sets the
 * bend. */
static double slope_and_bend(const Curvature *curvature, const Complex *change, double *bend,
                             Arena arena) {
    const double ridge = curvature->station->ridge;
    *bend = along(curvature, change, arena) + ridge * inner(curvature->count, change, change);
    return inner(curvature->count, curvature->gradient, change) -
           ridge * inner(curvature->count, curvature->position, change);
}

/* The step, with its coordinates in `out`. Unless `fixed`, the model's maximum is scaled to
 * within the limits, and the step goes towards it as far as pays. */
static Step limited_step(Curvature *curvature, int fixed, Size rank, int rounds, Complex *out,
                         Arena arena) {
    const Model model = model_of(curvature, rank, &arena);
    Step step = {.coordinates = out, .rank = rank};
    step.multiplier = search_price(curvature, &model, fixed, rounds, out, arena);
    if (fixed) {
        return step;
    }
    const Size columns = curvature->columns;
    double *loaded = TAKE(&arena, double, curvature->work->groups + 1);
    const double worst = greater(loads(curvature->work, curvature->station, out, loaded), 1);
    blend(curvature->count, 1 / sqrt(worst), out, -1, curvature->position, out);
    double actual;
    const double slope = slope_and_bend(curvature, out, &actual, arena);
    const double length = clip(slope, 0, actual) / (actual + TINY);
    if (rank != EXACT) {
        Complex *heard = MATRIX(&arena, rank, columns);
        product(rank, columns, curvature->size, PLAIN(model.rows, curvature->size), out, columns,
                SET, heard, columns);
        const double assumed =
            inner(rank * columns, heard, heard) +
            (model.base + curvature->station->ridge) * inner(curvature->count, out, out);
        step.slack = length * length * greater(assumed - actual, 0);
    }
    blend(curvature->count, 1, curvature->position, length, out, out);
    return step;
}

/* What the transmit objective gains from V to these beamformers. */
static double rise_to(const Curvature *curvature, const Complex *beamformers, Arena arena) {
    Complex *change = TAKE(&arena, Complex, curvature->count);
    blend(curvature->count, 1, beamformers, -1, curvature->position, change);
    double bend;
    const double slope = slope_and_bend(curvature, change, &bend, arena);
    return 2 * slope - bend;
}

/* A bound on what any V within the limits gains, by duality at the BS's price and shares. */
static double most_gain(Curvature *curvature, Arena arena) {
    const Model model = model_of(curvature, EXACT, &arena);
    const double price = price_of(curvature->station);
    const System system = system_of(curvature, &model, price, &arena);
    Complex *best = TAKE(&arena, Complex, curvature->count);
    Complex *weighted = TAKE(&arena, Complex, curvature->count);
    solve_system(&system, model.target, NULL, best, arena);
    weigh(curvature->work, curvature->station, system.weighting, best, weighted);
    return rise_to(curvature, best, arena) + price * (1 - inner(curvature->count, best, weighted));
}
