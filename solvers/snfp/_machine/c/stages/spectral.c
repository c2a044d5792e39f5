/* The twin of updates/spectral.py: the low-rank step. The curvature must have its gradient.
 *
 * Offers: spectral_step. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "curvature.c"
#include "exact.c"
#include "eigenpairs.c"

/* The gradient and V, parted into their tops, along the majorizer's eigenvectors, and their
 * tails. */
typedef struct {
    Complex *gradient_top;    /* [rank, columns] */
    Complex *position_top;    /* [rank, columns] */
    Complex *tail;            /* [size, columns] the coordinates of the gradient's tail */
    const Complex *tail_dual; /* [size, columns] its dual */
    double energy;            /* its squared norm */
    double overlap;           /* its inner product with V */
    double power;             /* the squared norm of V's tail */
} Split;

/* Parts the gradient and V along the majorizer's eigenvectors. */
static Split split_along(const Majorizer *majorizer, Curvature *curvature, Arena *arena) {
    const Size columns = curvature->columns;
    const Size rank = majorizer->rank;
    Split split;
    split.gradient_top = MATRIX(arena, rank, columns);
    split.position_top = MATRIX(arena, rank, columns);
    split.tail = TAKE(arena, Complex, curvature->count);
    product(rank, columns, curvature->size, ADJOINT(majorizer->duals, majorizer->pitch),
            curvature->gradient, columns, SET, split.gradient_top, columns);
    product(rank, columns, curvature->size, ADJOINT(majorizer->coordinates, majorizer->pitch),
            curvature->position, columns, SET, split.position_top, columns);
    copy(curvature->count, curvature->gradient, split.tail);
    product(curvature->size, columns, rank, PLAIN(majorizer->coordinates, majorizer->pitch),
            split.gradient_top, columns, SUBTRACT, split.tail, columns);
    Complex *spare = TAKE(arena, Complex, curvature->count);
    split.tail_dual = dual(curvature, split.tail, spare, *arena);
    split.energy = inner(curvature->count, split.tail, split.tail_dual);
    split.overlap = inner(curvature->count, split.tail, curvature->position);
    split.power =
        power_at(curvature) - inner(rank * columns, split.position_top, split.position_top);
    return split;
}

/* The squared norm of the tail of gradient + share V. */
INLINE double tail_norm(const Split *split, double share) {
    return greater(split->energy + share * (2 * split->overlap + share * split->power), 0);
}

/* The multiplier at which the majorizer's maximum spends the budget. */
static double budget_multiplier(const Curvature *curvature, Majorizer *majorizer,
                                const Split *split, Arena arena) {
    const Size columns = curvature->columns;
    const Size rank = majorizer->rank;
    Complex *row = TAKE(&arena, Complex, columns);
    double *energies = TAKE(&arena, double, rank + 1);
    for (Size i = 0; i < rank; i++) {
        blend(columns, 1, split->gradient_top + i * columns, majorizer->values[i],
              split->position_top + i * columns, row);
        energies[i] = inner(columns, row, row);
    }
    majorizer->values[rank] = majorizer->residual;
    energies[rank] = tail_norm(split, majorizer->residual);
    return secular_root(rank + 1, majorizer->values, energies, floor_of(curvature),
                        curvature->station->multiplier);
}

/* Equations 33 and 34: fills the step, at its multiplier. For the change D that it makes in V,
 * returns <D, K D> and leaves the dual of D in `change`. */
static double maximise(Curvature *curvature, const Majorizer *majorizer, const Split *split,
                       Step *step, Complex *change, Arena arena) {
    const Size columns = curvature->columns;
    const Size rank = majorizer->rank;
    const double multiplier = step->multiplier;
    require_resolved(curvature, majorizer->largest, majorizer->residual + multiplier, arena);

    Complex *correction = MATRIX(&arena, rank, columns);
    const double reach = 1 / (majorizer->residual + multiplier);
    double assumed = majorizer->residual * reach * reach * tail_norm(split, -multiplier);
    for (Size i = 0; i < rank; i++) {
        Complex *row = correction + i * columns;
        const double by = 1 / (majorizer->values[i] + multiplier);
        blend(columns, by, split->gradient_top + i * columns, -multiplier * by,
              split->position_top + i * columns, row);
        assumed += majorizer->values[i] * inner(columns, row, row);
        blend(columns, 1, row, multiplier * reach, split->position_top + i * columns, row);
    }

    step->keep = rank || majorizer->largest > 0 ? majorizer->residual * reach : 1;
    blend(curvature->count, reach, split->tail, 0, split->tail, step->coordinates);
    product(curvature->size, columns, rank, PLAIN(majorizer->coordinates, majorizer->pitch),
            correction, columns, ADD, step->coordinates, columns);
    if (curvature->gram) {
        blend(curvature->count, reach, split->tail_dual, step->keep - 1, curvature->position,
              change);
        product(curvature->size, columns, rank, PLAIN(majorizer->duals, majorizer->pitch),
                correction, columns, ADD, change, columns);
    } else {
        blend(curvature->count, 1, step->coordinates, step->keep - 1, curvature->position, change);
    }
    return assumed;
}

/* The step of this rank, with its coordinates in `out`. Tracked eigenvalues may be too low, so
 * they are raised until K bounds L along the step. */
static Step spectral_step(Curvature *curvature, int fixed, Size rank, Complex *lasting,
                          Complex *out, Arena arena) {
    Majorizer majorizer = majorizer_of(curvature, rank, lasting, &arena);
    const Split split = split_along(&majorizer, curvature, &arena);
    Complex *change = TAKE(&arena, Complex, curvature->count);
    Step step = {.rank = rank, .coordinates = out};
    for (int raises = 0; raises < 30; raises++) {
        step.multiplier = fixed ? curvature->station->multiplier
                                : budget_multiplier(curvature, &majorizer, &split, arena);
        const double assumed = maximise(curvature, &majorizer, &split, &step, change, arena);
        const double actual = along(curvature, change, arena);
        const double allowed =
            assumed * (1 + 1e-9) + 1e-13 * (curvature->station->worth + step.multiplier);
        if (!(curvature->work->job->tracked && actual > allowed)) {
            step.slack = greater(assumed - actual, 0);
            return step;
        }
        const double by = lesser(1.05 * actual / (assumed + TINY), 10);
        for (Size i = 0; i < rank; i++) {
            majorizer.values[i] *= by;
        }
        majorizer.residual *= by;
    }
    lose(arena);
}
