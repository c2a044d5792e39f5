/* The twin of updates/limited.py: the plain step under antenna limits, always on the antennas. It
 * needs the curvature's gradient.
 *
 * Offers: limited_step. */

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

/* What the transmit objective gains from V to these beamformers. */
static double rise_to(const Curvature *curvature, const Complex *beamformers, Arena arena) {
    Complex *change = TAKE(&arena, Complex, curvature->count);
    blend(curvature->count, 1, beamformers, -1, curvature->position, change);
    double bend;
    const double slope = slope_and_bend(curvature, change, &bend, arena);
    return 2 * slope - bend;
}

/* Needs the model's maximum as the step's coordinates. Scales it to within the limits, and goes
 * towards that as far as pays. Sets the step's gain and slack, and the exact one's bound. */
static void go_towards(const Curvature *curvature, const Model *model, Step *step, Arena arena) {
    const Work *work = curvature->work;
    const Station *station = curvature->station;
    const Size columns = curvature->columns;
    Complex *out = step->coordinates;
    double *loaded = TAKE(&arena, double, work->groups + 1);
    const double worst = greater(loads(work, station, out, loaded), 1);
    if (step->rank == EXACT) {
        step->bound = rise_to(curvature, out, arena);
        for (Size limit = 0; limit <= work->groups; limit++) {
            step->bound += station->multipliers.values[limit] * (1 - loaded[limit]);
        }
    }
    blend(curvature->count, 1 / sqrt(worst), out, -1, curvature->position, out);
    double bend;
    const double slope = slope_and_bend(curvature, out, &bend, arena);
    const double length = clip(slope, 0, bend) / (bend + TINY);
    step->gain = length * (2 * slope - length * bend);
    if (step->rank != EXACT) {
        Complex *heard = MATRIX(&arena, step->rank, columns);
        product(step->rank, columns, curvature->size, PLAIN(model->system.rows, curvature->size),
                out, columns, SET, heard, columns);
        const double assumed = inner(step->rank * columns, heard, heard) +
                               (model->base + station->ridge) * inner(curvature->count, out, out);
        step->slack = length * length * greater(assumed - bend, 0);
    }
    blend(curvature->count, 1, curvature->position, length, out, out);
}

/* The step, with its coordinates in `out`: within the limits, or if `fixed` the model's maximum
 * at the BS's price. */
static Step limited_step(Curvature *curvature, int fixed, Size rank, Complex *out, Arena arena) {
    const Station *station = curvature->station;
    Model model = model_of(curvature, rank, &arena);
    Step step = {.coordinates = out, .rank = rank};
    if (fixed) {
        follow_loads(curvature, station->multiplier - station->ridge, arena);
        const double *shift = shift_of(curvature, station->multipliers.values, &arena);
        answer_model(&model, shift, out, arena);
        step.multiplier =
            station->ridge + total_price(curvature->work, station->multipliers.values);
        return step;
    }
    const double signal = inner(model.system.rank * curvature->columns, model.target, model.target);
    const double stiffness = signal + model.base + station->ridge;
    const Dual dual_function = {&model, answer_model, add_model_hessian, stiffness};
    step.multiplier = settle(curvature, dual_function, out, arena);
    go_towards(curvature, &model, &step, arena);
    return step;
}
