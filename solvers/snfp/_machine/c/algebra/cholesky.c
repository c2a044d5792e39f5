/* Cholesky factors U^H U, two rows at a time. U, the `root`, is n x n, and its diagonal holds
 * the reciprocals of its entries. Right-hand sides are n x width.
 *
 * Offers: cholesky, factor_shifted, factor_with_diagonal, substitute_forward, substitute_back,
 * cholesky_solve, invert_root. */

#pragma once

#include "../system.h"
#include "arena.c"
#include "vectors.c"
#include "products.c"

/* Larger matrices go to LAPACK. */
enum { LAPACK_SIZE = 128 };

/* `cholesky` for a large matrix. */
static void cholesky_by_lapack(Size n, Complex *root, const double *least_pivots, Arena arena) {
    Index failure = 0;
    snfp_blas.zpotrf("L", &(Index){n}, root, &(Index){n}, &failure);
    for (Size i = 0; i < n; i++) {
        const double pivot = creal(root[i * n + i]);
        if (failure || !(pivot * pivot > least_pivots[i])) {
            lose(arena);
        }
        root[i * n + i] = 1 / pivot;
    }
}

/* Finishes row i and, if there is one, the next, once the rows above are subtracted from them. */
INLINE void pivot_rows(Size n, Size i, Complex *root, const double *least_pivots, Arena arena) {
    Complex *upper = root + i * n + i;
    const double first = creal(upper[0]);
    const double by_first = 1 / sqrt(first);
    if (!(first > least_pivots[i])) {
        lose(arena);
    }
    if (i + 1 < n) {
        Complex *lower = upper + n;
        const Complex coupling = by_first * upper[1];
        const double second = creal(lower[1]) - squared(upper[1]) / first;
        if (!(second > least_pivots[i + 1])) {
            lose(arena);
        }
        const double by_second = 1 / sqrt(second);
        scale(n - i - 2, by_first, upper + 2);
        eliminate(n - i - 2, conj(coupling), upper + 2, by_second, lower + 2);
        upper[1] = coupling;
        lower[1] = by_second;
    }
    upper[0] = by_first;
}

/* `root` comes with the upper triangle of the matrix, and is left with its factor. The problem is
 * lost unless every pivot keeps the share `least` of its diagonal entry. */
static void cholesky(Size n, Complex *root, double least, Arena arena) {
    double *least_pivots = TAKE(&arena, double, n);
    for (Size i = 0; i < n; i++) {
        least_pivots[i] = least * creal(root[i * n + i]);
    }
    if (n > LAPACK_SIZE) {
        cholesky_by_lapack(n, root, least_pivots, arena);
        return;
    }
    for (Size i = 0; i < n; i += 2) {
        Complex *upper = root + i * n + i;
        if (i + 1 == n) {
            by_tiles(1, 1, i, ADJOINT(root + i, n), root + i, n, SUBTRACT, upper, n);
        } else {
            strip(2, n - i, i, ADJOINT(root + i, n), root + i, n, SUBTRACT, upper, n);
        }
        pivot_rows(n, i, root, least_pivots, arena);
    }
}

/* root <- the factor of `matrix` + shift I, of which the upper triangle is read. `root` may be
 * `matrix`. */
static void factor_shifted(Size n, const Complex *matrix, double shift, double least, Complex *root,
                           Arena arena) {
    if (root != matrix) {
        copy(n * n, matrix, root);
    }
    for (Size i = 0; i < n; i++) {
        root[i * n + i] += shift;
    }
    cholesky(n, root, least, arena);
}

/* root <- the factor of `matrix` + diag(shift), of which the upper triangle is read. */
static void factor_with_diagonal(Size n, const Complex *matrix, const double *shift, Complex *root,
                                 Arena arena) {
    for (Size i = 0; i < n; i++) {
        copy(n - i, matrix + i * n + i, root + i * n + i);
        root[i * n + i] += shift[i];
        if (i % 2) {
            root[i * n + i - 1] = 0; /* `cholesky` takes two rows at a time */
        }
    }
    cholesky(n, root, 1e-11, arena);
}

/* x <- U^-H x, for x in rows `pitch` apart whose first `zeros` rows, an even count, are 0. */
static void substitute_below(Size n, Size zeros, Size width, const Complex *root, Complex *x,
                             Size pitch) {
    const Complex *solved = x + zeros * pitch;
    for (Size i = zeros; i < n; i += 2) {
        Complex *row = x + i * pitch;
        const Complex *pivot = root + i * n + i;
        const Operand above = ADJOINT(root + zeros * n + i, n);
        if (i + 1 == n) {
            by_tiles(1, width, i - zeros, above, solved, pitch, SUBTRACT, row, pitch);
        } else {
            strip(2, width, i - zeros, above, solved, pitch, SUBTRACT, row, pitch);
        }
        scale(width, creal(*pivot), row);
        if (i + 1 < n) {
            eliminate(width, conj(pivot[1]), row, creal(pivot[n + 1]), row + pitch);
        }
    }
}

/* x <- U^-H x. */
static void substitute_forward(Size n, Size width, const Complex *root, Complex *x) {
    substitute_below(n, 0, width, root, x, width);
}

/* out [n, n] <- U^-H. */
static void invert_root(Size n, const Complex *root, Complex *out) {
    set_identity(n, out, n);
    for (Size first = 0; first < n; first += 12) {
        substitute_below(n, first, n - first < 12 ? n - first : 12, root, out + first, n);
    }
}

/* x <- U^-1 x. */
static void substitute_back(Size n, Size width, const Complex *root, Complex *x) {
    if (n % 2) {
        scale(width, creal(root[n * n - 1]), x + (n - 1) * width);
    }
    for (Size i = n / 2 * 2 - 2; i >= 0; i -= 2) {
        Complex *row = x + i * width;
        const Complex *pivot = root + i * n + i;
        strip(2, width, n - i - 2, PLAIN(pivot + 2, n), row + 2 * width, width, SUBTRACT, row,
              width);
        scale(width, creal(pivot[n + 1]), row + width);
        eliminate(width, pivot[1], row + width, creal(*pivot), row);
    }
}

/* x <- (U^H U)^-1 right; `x` may be `right`. */
static void cholesky_solve(Size n, Size width, const Complex *root, const Complex *right,
                           Complex *x) {
    if (x != right) {
        copy(n * width, right, x);
    }
    substitute_forward(n, width, root, x);
    substitute_back(n, width, root, x);
}
