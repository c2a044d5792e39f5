/* The twin of updates/exact.py and updates/baselines.py. Each step fills `out` [size, columns]
 * with its coordinates. It begins at the BS's multiplier, and keeps it if that is `fixed`.
 *
 * Offers: safe_shift, shifted_solve, exact_step, require_resolved, decomposed, evd_step,
 * direct_step. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "../algebra/cholesky.c"
#include "../algebra/eigen.c"
#include "curvature.c"

/* An idle BS's answer is 0 at any shift, so it takes one that surely factors. */
static double safe_shift(Curvature *curvature, double shift) {
    if (!is_idle(curvature)) {
        return shift;
    }
    double largest = 0;
    for (Size i = 0; i < curvature->size; i++) {
        largest = greater(largest, diagonal_of(curvature, i));
    }
    return 1 + largest;
}

/* out <- (L + shift I)^-1 Lambda. Leaves the factor in `root` [size, size]. */
static void shifted_solve(Curvature *curvature, double shift, Complex *root, Complex *out,
                          Arena arena) {
    factor_shifted(curvature->size, matrix_of(curvature, 0), safe_shift(curvature, shift), 1e-11,
                   root, arena);
    cholesky_solve(curvature->size, curvature->columns, root, linear_of(curvature), out);
}

/* What Halley's method divides Newton's `change` of the multiplier by, kept within 0.5 and 2. */
static double halley(double change, double guess, double power, double slope, double bend) {
    const double first = lesser(slope, power / guess) / (power + TINY);
    const double second = clip(bend, 0, slope / guess) / (slope + TINY);
    return clip(1 - 1.5 * clip(change, -guess, 100 * guess) * (second - first), 0.5, 2);
}

/* A step that keeps nothing of the old V. */
INLINE Step exact_at(double multiplier, Complex *coordinates) {
    return (Step){.coordinates = coordinates, .multiplier = multiplier, .rank = EXACT};
}

/* The exact update, by Cholesky factors and Halley's method on the multiplier. */
static Step exact_step(Curvature *curvature, int fixed, Complex *out, Arena arena) {
    Complex *root = MATRIX(&arena, curvature->size, curvature->size);
    double guess = greater(curvature->station->multiplier, floor_of(curvature));
    if (fixed || is_idle(curvature)) {
        shifted_solve(curvature, guess, root, out, arena);
        return exact_at(guess, out);
    }

    Complex *decline = TAKE(&arena, Complex, curvature->count);
    Complex *spare = TAKE(&arena, Complex, curvature->count);
    for (int round = 0; round < 40; round++) {
        shifted_solve(curvature, guess, root, out, arena);
        cholesky_solve(curvature->size, curvature->columns, root, out,
                       decline); /* how `out` falls with the multiplier */
        const Complex *image = dual(curvature, out, spare, arena);
        const double power = greater(inner(curvature->count, out, image), 0);
        const double slope = greater(inner(curvature->count, decline, image), 0);
        double change = newton_change(power, slope);
        if (fabs(change) > sqrt(3e-6) * guess) {
            change /=
                halley(change, guess, power, slope,
                       inner(curvature->count, decline, dual(curvature, decline, spare, arena)));
        }
        change = greater(change, greater(floor_of(curvature), guess / 100) - guess);
        if (fabs(power - 1) < 1e-14) {
            change = 0;
        }
        if (fabs(change) <= 3e-6 * guess) {
            blend(curvature->count, 1, out, -change, decline, out);
            return exact_at(guess + change, out);
        }
        guess += change;
    }
    lose(arena);
}

/* Loses the problem if a shifted eigenvalue is lost in the largest one's round-off. */
static void require_resolved(const Curvature *curvature, double largest, double smallest,
                             Arena arena) {
    if (DBL_EPSILON * largest > 1e-5 * smallest && power_at(curvature) > 0) {
        lose(arena);
    }
}

/* Fills `values` [size] with L's eigenvalues, falling. Returns the adjoints of their
 * eigenvectors, as rows. */
static Complex *decomposed(Curvature *curvature, double *values, Arena *arena) {
    Complex *axes = MATRIX(arena, curvature->size, curvature->size);
    Arena rest = *arena;
    Complex *spent = MATRIX(&rest, curvature->size, curvature->size);
    copy(curvature->size * curvature->size, matrix_of(curvature, 1), spent);
    decompose(curvature->size, spent, values, axes, rest);
    return axes;
}

/* The baseline `wmmse_evd`: the exact update by a full eigendecomposition. On the antennas only. */
static Step evd_step(Curvature *curvature, int fixed, Complex *out, Arena arena) {
    const Size size = curvature->size;
    const Size columns = curvature->columns;
    double *values = TAKE(&arena, double, size);
    double *energies = TAKE(&arena, double, size);
    Complex *axes = decomposed(curvature, values, &arena);
    Complex *linear = MATRIX(&arena, size, columns);
    product(size, columns, size, PLAIN(axes, size), linear_of(curvature), columns, SET, linear,
            columns);
    for (Size i = 0; i < size; i++) {
        values[i] = greater(values[i], 0);
        energies[i] = inner(columns, linear + i * columns, linear + i * columns);
    }
    const double multiplier = fixed ? curvature->station->multiplier
                                    : secular_root(size, values, energies, floor_of(curvature),
                                                   curvature->station->multiplier);
    require_resolved(curvature, values[0], values[size - 1] + multiplier, arena);
    for (Size i = 0; i < size; i++) {
        scale(columns, 1 / (values[i] + multiplier), linear + i * columns);
    }
    product(size, columns, size, ADJOINT(axes, size), linear, columns, SET, out, columns);
    return exact_at(multiplier, out);
}

/* The baseline `wmmse_direct`: bisection, with a factor for each trial. On the antennas only. */
static Step direct_step(Curvature *curvature, int fixed, Complex *out, Arena arena) {
    Complex *root = MATRIX(&arena, curvature->size, curvature->size);
    double low = floor_of(curvature);
    double high = low + sqrt(inner(curvature->count, linear_of(curvature), linear_of(curvature)));
    if (fixed) {
        low = curvature->station->multiplier;
        high = low;
    }
    for (int round = 0; round < 100 && high > low * (1 + 1e-10); round++) {
        const double middle = sqrt(low * high);
        shifted_solve(curvature, middle, root, out, arena);
        if (inner(curvature->count, out, out) > 1) {
            low = middle;
        } else {
            high = middle;
        }
    }
    shifted_solve(curvature, high, root, out, arena);
    return exact_at(high, out);
}
