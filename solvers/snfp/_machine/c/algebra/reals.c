/* Real symmetric matrices. One of size n has `padded(n)` rows and as many columns, all finite.
 *
 * Offers: padded, add_outer_products, real_cholesky, real_solve. */

#pragma once

#include "../system.h"
#include "vectors.c"

/* The widest run of real numbers that the processor takes at once. */
#if defined(WIDE_VECTORS)
enum { REALS = 8 };
#else
enum { REALS = 4 };
#endif
typedef double Reals __attribute__((vector_size(8 * REALS), aligned(8), may_alias));

/* The rows in a strip, and the columns in each of its tiles. */
enum { STRIP = 4, TILE = 8 };

/* `n`, rounded up to whole tiles. */
INLINE Size padded(Size n) {
    return (n + TILE - 1) / TILE * TILE;
}

/* Adds `sign` a^T b to the strip of c that begins at row `first`, from its diagonal on. All three
 * have rows of `pitch` entries, and a and b have k of them. */
static void real_strip(Size first, Size k, Size pitch, double sign, const double *a,
                       const double *b, double *c) {
    for (Size column = first / TILE * TILE; column < pitch; column += TILE) {
        Reals sums[STRIP][TILE / REALS] = {{{0}}};
        for (Size p = 0; p < k; p++) {
            const Reals *row = (const Reals *)(b + p * pitch + column);
            for (int i = 0; i < STRIP; i++) {
                for (int j = 0; j < TILE / REALS; j++) {
                    sums[i][j] += a[p * pitch + first + i] * row[j];
                }
            }
        }
        for (int i = 0; i < STRIP; i++) {
            Reals *row = (Reals *)(c + (first + i) * pitch + column);
            for (int j = 0; j < TILE / REALS; j++) {
                row[j] += sign * sums[i][j];
            }
        }
    }
}

/* Adds a^T b to the upper triangle of c, which is n x n, for a and b of k rows. */
static void add_outer_products(Size n, Size k, Size pitch, const double *a, const double *b,
                               double *c) {
    for (Size first = 0; first < n; first += STRIP) {
        real_strip(first, k, pitch, 1, a, b, c);
    }
}

/* y <- y - a x. */
INLINE void real_eliminate(Size n, double a, const double *restrict x, double *restrict y) {
    for (Size j = 0; j < n; j++) {
        y[j] -= a * x[j];
    }
}

/* `root` comes with the upper triangle of U^T U. It is left with U above its diagonal, U^T below,
 * and the reciprocals on it. A pivot that round-off takes below `least` ends its row. */
static void real_cholesky(Size n, double least, double *root) {
    const Size pitch = padded(n);
    for (Size i = 0; i < n; i++) {
        double *row = root + i * pitch;
        if (i % STRIP == 0) {
            real_strip(i, i, pitch, -1, root, root, root);
        }
        for (const double *above = row - i % STRIP * pitch; above < row; above += pitch) {
            real_eliminate(n - i, above[i], above + i, row + i);
        }
        const int sound = row[i] > least;
        row[i] = 1 / sqrt(sound ? row[i] : least);
        const double by = sound ? row[i] : 0;
        for (Size j = i + 1; j < n; j++) {
            row[j] *= by;
        }
    }
    for (Size i = 0; i < n; i++) {
        for (Size j = 0; j < i; j++) {
            root[i * pitch + j] = root[j * pitch + i];
        }
    }
}

/* x <- (U^T U)^-1 x. */
static void real_solve(Size n, const double *root, double *x) {
    const Size pitch = padded(n);
    for (Size i = 0; i < n; i++) {
        x[i] *= root[i * pitch + i];
        real_eliminate(n - i - 1, x[i], root + i * pitch + i + 1, x + i + 1);
    }
    for (Size i = n - 1; i >= 0; i--) {
        x[i] *= root[i * pitch + i];
        real_eliminate(i, x[i], root + i * pitch, x);
    }
}
