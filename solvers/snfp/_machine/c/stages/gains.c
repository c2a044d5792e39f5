/* The twin of updates/gains.py: what a step gains, and a bound on what the exact one would add.
 * The curvature must have its gradient.
 *
 * Offers: Outcome, outcome_of, priced_gap, gap_of, share_of. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "curvature.c"

/* Where a step ends. */
typedef struct {
    Curvature *curvature;         /* where it began */
    Complex *gradient;            /* [size, columns] the coordinates of Lambda - L V there */
    const Complex *gradient_dual; /* [size, columns] their dual; set by `priced_gap` */
    Complex *position;            /* [size, columns] the dual of the new V */
    double gain;                  /* of the transmit objective */
    double power;                 /* the squared norm of the new V */
} Outcome;

/* Follows a step, and changes no beams. */
static Outcome outcome_of(Curvature *curvature, Step step, Arena *arena) {
    const Size count = curvature->count;
    Outcome outcome = {.curvature = curvature};
    outcome.gradient = TAKE(arena, Complex, count);
    outcome.position = TAKE(arena, Complex, count);
    Complex *change = outcome.position;
    const Complex *added = dual(curvature, step.coordinates, change, *arena);
    outcome.power = step.keep * (step.keep * power_at(curvature) +
                                 2 * inner(count, step.coordinates, curvature->position)) +
                    inner(count, step.coordinates, added);
    blend(count, 1, added, step.keep - 1, curvature->position, change);
    blend(count, 1, curvature->gradient, -1, bend(curvature, change, outcome.gradient, *arena),
          outcome.gradient);
    outcome.gain = inner(count, curvature->gradient, change) +
                   inner(count, outcome.gradient, change) -
                   curvature->station->ridge * (outcome.power - power_at(curvature));
    blend(count, 1, curvature->position, 1, change, outcome.position);
    return outcome;
}

/* The squared norm of what is `left` of the gradient, raised by as much as round-off may hide. */
static double squared_norm(const Outcome *outcome, const Complex *left, const Complex *left_dual) {
    Curvature *curvature = outcome->curvature;
    double stretch = !curvature->gram;
    for (Size i = 0; curvature->gram && i < curvature->size; i++) {
        stretch += diagonal_of(curvature, i);
    }
    const double gross = inner(curvature->count, left, left) +
                         inner(curvature->count, outcome->gradient, outcome->gradient);
    return greater(inner(curvature->count, left, left_dual), 0) + 2 * DBL_EPSILON * stretch * gross;
}

/* The gradient at an outcome, parted into L Z and what is left. Each array is [size, columns]. */
typedef struct {
    Complex *total;      /* the dual of Z */
    Complex *bent_total; /* the coordinates of L Z */
    Complex *left;       /* the coordinates of the rest */
    Complex *left_dual;  /* its dual */
} Parting;

/* Improves a parting by conjugate gradients. Any Z gives a true bound; a better one, a lower. */
static void refine(const Outcome *outcome, double multiplier, int rounds, Parting parts,
                   Arena arena) {
    Curvature *curvature = outcome->curvature;
    const Size count = curvature->count;
    Complex *descent = TAKE(&arena, Complex, count);
    Complex *direction = TAKE(&arena, Complex, count);
    Complex *bent = TAKE(&arena, Complex, count);
    Complex *spare = TAKE(&arena, Complex, count);
    clear(count, direction);
    clear(count, bent);
    double previous = 1;
    for (int round = 0; round < rounds; round++) {
        blend(count, 1, outcome->position, 1, parts.total, descent);
        blend(count, 1, parts.left_dual, -multiplier, descent, descent);
        const Complex *bent_descent = bend(curvature, descent, spare, arena);
        const double size = greater(inner(count, bent_descent, descent), 0);
        const double carry = size / previous;
        previous = size + TINY;
        blend(count, 1, descent, carry, direction, direction);
        blend(count, 1, bent_descent, carry, bent, bent);

        const Complex *bent_dual = dual(curvature, bent, spare, arena);
        const double stiffness =
            inner(count, bent, bent_dual) + multiplier * inner(count, bent, direction);
        const double length = size / greater(stiffness, multiplier * size + TINY);
        blend(count, 1, parts.total, length, direction, parts.total);
        blend(count, 1, parts.bent_total, length, bent, parts.bent_total);
        blend(count, 1, parts.left, -length, bent, parts.left);
        blend(count, 1, parts.left_dual, -length, bent_dual, parts.left_dual);
    }
}

/* A bound on what any V gains over the outcome, if power costs `multiplier`. Sets
 * `gradient_dual`. */
static double priced_gap(Outcome *outcome, double multiplier, int refinements, Arena *kept) {
    Curvature *curvature = outcome->curvature;
    const Size count = curvature->count;
    Complex *dual_spare = TAKE(kept, Complex, count);
    outcome->gradient_dual = dual(curvature, outcome->gradient, dual_spare, *kept);

    Arena arena = *kept;
    Parting parts;
    parts.total = TAKE(&arena, Complex, count);
    parts.bent_total = TAKE(&arena, Complex, count);
    parts.left = TAKE(&arena, Complex, count);
    parts.left_dual = TAKE(&arena, Complex, count);
    clear(count, parts.total);
    clear(count, parts.bent_total);
    copy(count, outcome->gradient, parts.left);
    copy(count, outcome->gradient_dual, parts.left_dual);
    refine(outcome, multiplier, refinements, parts, arena);

    const double rest = squared_norm(outcome, parts.left, parts.left_dual) / multiplier -
                        2 * inner(count, parts.left, outcome->position);
    const double limit = greater(inner(count, parts.bent_total, parts.total), 0) + rest +
                         multiplier * outcome->power;
    return isfinite(limit) ? greater(limit, 0) : INFINITY;
}

/* A bound on what any V within the budget gains over the outcome: the lesser of the priced one
 * and the tangent's. */
static double gap_of(Outcome *outcome, double multiplier, int refinements, Arena arena) {
    const double ridge = outcome->curvature->station->ridge;
    const double priced = priced_gap(outcome, multiplier, refinements, &arena) +
                          (multiplier - ridge) * (1 - outcome->power);
    const double outward = inner(outcome->curvature->count, outcome->gradient, outcome->position) -
                           ridge * outcome->power;
    const double energy = squared_norm(outcome, outcome->gradient, outcome->gradient_dual) +
                          ridge * (ridge * outcome->power * (4 * DBL_EPSILON - 1) - 2 * outward);
    const double tangent = 2 * (sqrt(greater(energy, 0)) - outward);
    return greater(
        lesser(lesser(tangent, priced), is_idle(outcome->curvature) ? -outward : INFINITY), 0);
}

/* part / whole, within 0 and 1; and 1 if the whole is nothing. */
INLINE double share_of(double part, double whole) {
    return whole > 0 ? clip(part / whole, 0, 1) : 1;
}
