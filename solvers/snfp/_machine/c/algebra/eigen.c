/* Eigenvectors: by Jacobi's rotations for small matrices, and by LAPACK for the rest.
 *
 * Offers: SMALL, diagonalize, separate, decompose. */

#pragma once

#include "../system.h"
#include "arena.c"
#include "vectors.c"

/* The most entries that a user's own matrices have. */
enum { SMALL = MAX_RX * MAX_RX };

/* A rotation in the plane of two rows. */
typedef struct {
    double cosine; /* real, and positive */
    double shift;  /* what it moves from the first diagonal entry to the second */
    Complex sine;  /* with the phase of the coupling */
} Rotation;

/* The rotation that makes [[a, coupling], [conj(coupling), b]] diagonal. */
INLINE Rotation rotation_for(double a, double b, Complex coupling) {
    const double half = (b - a) / 2;
    const double energy = squared(coupling);
    const double slope = 1 / (half + copysign(sqrt(half * half + energy), half));
    const double cosine = 1 / sqrt(1 + slope * energy * slope);
    return (Rotation){cosine, slope * energy, cosine * slope * coupling};
}

/* Whether the coupling counts beside the diagonal entries a and b. */
INLINE int coupled(double a, double b, Complex coupling, double tolerance) {
    return squared(coupling) > tolerance * tolerance * fabs(a * b) + 1e-300;
}

/* (p, q) <- (cosine p - sine q, conj(sine) p + cosine q). */
INLINE void rotate(Size n, Rotation rotation, Complex *p, Complex *q) {
    const Pair turned = cimag(rotation.sine) * TURN;
    Size j = 0;
    for (; j + 2 <= n; j += 2) {
        const Pair a = PAIR(p + j);
        const Pair b = PAIR(q + j);
        PAIR(p + j) = rotation.cosine * a - creal(rotation.sine) * b - turned * SWAPPED(b);
        PAIR(q + j) = rotation.cosine * b + creal(rotation.sine) * a - turned * SWAPPED(a);
    }
    if (j == n) {
        return;
    }
    const Complex a = p[j];
    const Complex b = q[j];
    p[j] = rotation.cosine * a - mul(rotation.sine, b);
    q[j] = rotation.cosine * b + mul(conj(rotation.sine), a);
}

/* For a Hermitian matrix, which is spent: its eigenvalues in no order, and in the rows of `axes`
 * the adjoints of their eigenvectors. */
INLINE void diagonalize(Size n, Complex *matrix, double *values, Complex *axes) {
    set_identity(n, axes, n);
    for (Size p = 0; p < n; p++) {
        values[p] = creal(matrix[p * n + p]);
    }
    int moved = 1;
    for (int sweep = 0; moved && sweep < (n > 2 ? 40 : 1); sweep++) {
        moved = 0;
        for (Size p = 0; p < n; p++) {
            for (Size q = p + 1; q < n; q++) {
                Complex *upper = matrix + p * n;
                Complex *lower = matrix + q * n;
                if (!coupled(values[p], values[q], upper[q], DBL_EPSILON)) {
                    continue;
                }
                const Rotation rotation = rotation_for(values[p], values[q], upper[q]);
                values[p] -= rotation.shift;
                values[q] += rotation.shift;
                moved = 1;
                rotate(n, rotation, axes + p * n, axes + q * n);
                if (n == 2) {
                    break;
                }
                rotate(n, rotation, upper, lower);
                upper[q] = 0;
                lower[p] = 0;
                for (Size j = 0; j < n; j++) {
                    matrix[j * n + p] = conj(upper[j]);
                    matrix[j * n + q] = conj(lower[j]);
                }
            }
        }
    }
}

/* Rotates the n rows until they are orthogonal, and `axes` from the identity with them. Their
 * Gram matrix is never formed, so a weak row keeps its digits beside a strong one. */
INLINE void separate(Size n, Size width, Complex *rows, double *energies, Complex *axes) {
    set_identity(n, axes, n);
    int moved = 1;
    for (int sweep = 0; moved; sweep++) {
        moved = 0;
        for (Size p = 0; p < n; p++) {
            energies[p] = inner(width, rows + p * width, rows + p * width);
        }
        for (Size p = 0; p < n && sweep < 30; p++) {
            for (Size q = p + 1; q < n; q++) {
                const Complex coupling = dot(width, rows + q * width, rows + p * width);
                if (!coupled(energies[p], energies[q], coupling, 32 * DBL_EPSILON)) {
                    continue;
                }
                const Rotation rotation = rotation_for(energies[p], energies[q], coupling);
                energies[p] -= rotation.shift;
                energies[q] += rotation.shift;
                moved = 1;
                rotate(width, rotation, rows + p * width, rows + q * width);
                rotate(n, rotation, axes + p * n, axes + q * n);
            }
        }
    }
}

/* `diagonalize` for a matrix of any scale. */
static void decompose_by_jacobi(Size n, Complex *matrix, double *values, Complex *axes) {
    double largest = DBL_MIN; /* dividing by it keeps the squares within range */
    for (Size i = 0; i < n; i++) {
        largest = greater(largest, fabs(creal(matrix[i * n + i])));
    }
    scale(n * n, 1 / largest, matrix);
    diagonalize(n, matrix, values, axes);
    for (Size i = 0; i < n; i++) {
        values[i] *= largest;
    }
}

/* As `diagonalize`, with the axes left in place of the matrix. */
static void decompose_by_lapack(Size n, Complex *matrix, double *values, Arena arena) {
    Index complexes = n * (n + 66);
    Index reals = 2 * n * n + 5 * n + 1;
    Index indices = 5 * n + 3;
    Index failure = 0;
    if (reals > INT32_MAX || !isfinite(inner(n * n, matrix, matrix))) {
        lose(arena);
    }
    Complex *complex_room = TAKE(&arena, Complex, complexes);
    double *real_room = TAKE(&arena, double, reals);
    Index *index_room = TAKE(&arena, Index, indices);
    snfp_blas.zheevd("V", "L", &(Index){n}, matrix, &(Index){n}, values, complex_room, &complexes,
                     real_room, &reals, index_room, &indices, &failure);
    if (failure) {
        lose(arena);
    }
}

/* As `diagonalize`, for any size, with the eigenvalues falling. */
static void decompose(Size n, Complex *matrix, double *values, Complex *axes, Arena arena) {
    double *found = TAKE(&arena, double, n);
    Complex *rows = matrix;
    if (n <= MAX_RX) {
        rows = MATRIX(&arena, n, n);
        decompose_by_jacobi(n, matrix, found, rows);
    } else {
        decompose_by_lapack(n, matrix, found, arena);
    }
    for (Size j = 0; j < n; j++) {
        if (isnan(found[j])) {
            lose(arena);
        }
        Size place = 0;
        for (Size i = 0; i < n; i++) {
            place += found[i] > found[j] || (found[i] == found[j] && i < j);
        }
        values[place] = found[j];
        copy(n, rows + j * n, axes + place * n);
    }
}
