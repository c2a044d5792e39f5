/* The twin of updates/limited.py: the plain step under antenna limits, always on the antennas. It
 * needs the curvature's gradient.
 *
 * Offers: limited_step, rise_to, most_gain. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "workspace.c"
#include "limits.c"
#include "curvature.c"
#include "eigenpairs.c"
#include "multipliers.c"
#include "shifted.c"

/* The quadratic that a step maximises: K = rows^H rows + base I, with the linear term
 * rows^H target + rest. */
typedef struct {
    Shifted system;        /* the rows [rank, tx], where the rank of the exact step is the depth */
    const Complex *target; /* [rank, columns] */
    const Complex *rest;   /* [tx, columns], or NULL for none */
    double base;           /* the majorizer's residual, or 0 */
} Model;

/* The model of this rank, which may be EXACT. */
static Model model_of(Curvature *curvature, Size rank, Arena *arena) {
    if (rank == EXACT) {
        Model model = {.target = spread_targets(curvature, arena)};
        model.system =
            shifted_for(curvature, curvature->depth, curvature->rows, !is_thin(curvature), arena);
        return model;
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
        .system = shifted_for(curvature, rank, rows, 0, arena),
        .target = target,
        .rest = rest,
        .base = majorizer.residual,
    };
}

/* The `answer` of a Dual: the model's maximum once the shift is paid. */
static void answer_model(void *step, const double *shift, Complex *found, Arena arena) {
    Model *model = step;
    factor_at(&model->system, model->base, shift, arena);
    solve_at(&model->system, model->target, model->rest, found, arena);
}

/* The `add_hessian` of a Dual. */
static void add_model_hessian(void *step, const Complex *found, double *hessian, Arena arena) {
    const Model *model = step;
    add_turning(&model->system, found, hessian, arena);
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
static Step limited_step(Curvature *curvature, int fixed, Size rank, Complex *out, Arena arena) {
    Model model = model_of(curvature, rank, &arena);
    const double stiffness =
        inner(model.system.rank * curvature->columns, model.target, model.target) + model.base +
        curvature->station->ridge;
    const Dual dual_function = {&model, answer_model, add_model_hessian, stiffness};
    Step step = {.coordinates = out, .rank = rank};
    if (fixed) {
        const double *values = curvature->station->multipliers.values;
        follow_loads(curvature, arena);
        const double *shift = shift_of(curvature, values, &arena);
        answer_model(&model, shift, out, arena);
        step.multiplier = curvature->station->ridge + total_price(curvature->work, values);
        return step;
    }
    step.multiplier = settle(curvature, dual_function, out, arena);
    const Size columns = curvature->columns;
    double *loaded = TAKE(&arena, double, curvature->work->groups + 1);
    const double worst = greater(loads(curvature->work, curvature->station, out, loaded), 1);
    blend(curvature->count, 1 / sqrt(worst), out, -1, curvature->position, out);
    double actual;
    const double slope = slope_and_bend(curvature, out, &actual, arena);
    const double length = clip(slope, 0, actual) / (actual + TINY);
    if (rank != EXACT) {
        Complex *heard = MATRIX(&arena, rank, columns);
        product(rank, columns, curvature->size, PLAIN(model.system.rows, curvature->size), out,
                columns, SET, heard, columns);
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

/* A bound on what any V within the limits gains: the dual function at the BS's multipliers. */
static double most_gain(Curvature *curvature, Arena arena) {
    const Size count = curvature->work->groups + 1;
    const double *values = curvature->station->multipliers.values;
    Model model = model_of(curvature, EXACT, &arena);
    Complex *best = TAKE(&arena, Complex, curvature->count);
    double *loaded = TAKE(&arena, double, count);
    const double *shift = shift_of(curvature, values, &arena);
    answer_model(&model, shift, best, arena);
    loads(curvature->work, curvature->station, best, loaded);
    double gain = rise_to(curvature, best, arena);
    for (Size limit = 0; limit < count; limit++) {
        gain += values[limit] * (1 - loaded[limit]);
    }
    return gain;
}
