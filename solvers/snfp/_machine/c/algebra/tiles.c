/* The kernels of products.c, with two complex numbers to a register. With AVX-512, `strip` and
 * `by_tiles` come from wide_tiles.c instead.
 *
 * Offers: tile, TILE_ROWS, strip, by_tiles. */

#pragma once

#include "../system.h"
#include "vectors.c"
#include "operands.c"
#include "wide_tiles.c"

/* Up to 2 x 6 entries of a product. The sizes are constants, so the sums stay in registers. */
INLINE void tile(int m, int n, Size k, Operand a, const Complex *b, Size b_pitch, enum Mode mode,
                 Complex *c, Size c_pitch) {
    Pair by_real[2][3] = {{{0}}};
    Pair by_imaginary[2][3] = {{{0}}};
    for (Size p = 0; p < k; p++) {
        Pair row[3];
        for (int j = 0; j < n; j += 2) {
            row[j / 2] = j + 1 < n ? PAIR(b + p * b_pitch + j) : HALF(b + p * b_pitch + j);
        }
        for (int i = 0; i < m; i++) {
            const double *weight = (const double *)(a.at + i * a.row + p * a.column);
            for (int j = 0; 2 * j < n; j++) {
                by_real[i][j] += weight[0] * row[j];
            }
            for (int j = 0; 2 * j < n; j++) {
                by_imaginary[i][j] += weight[1] * row[j];
            }
        }
    }
    for (int i = 0; i < m; i++) {
        for (int j = 0; j < n; j += 2) {
            Complex *to = c + i * c_pitch + j;
            Pair sum = by_real[i][j / 2] + a.sign * TURN * SWAPPED(by_imaginary[i][j / 2]);
            if (mode != SET) {
                sum = (j + 1 < n ? PAIR(to) : HALF(to)) + (double)mode * sum;
            }
            if (j + 1 < n) {
                PAIR(to) = sum;
            } else {
                *to = complex_of(sum[0], sum[1]);
            }
        }
    }
}

#if !defined(WIDE_VECTORS)

/* The rows that `by_tiles` takes at once. */
enum { TILE_ROWS = 2 };

/* One or two rows of a product, tile by tile. `m` must be a constant. */
INLINE void strip(int m, Size n, Size k, Operand a, const Complex *b, Size b_pitch, enum Mode mode,
                  Complex *c, Size c_pitch) {
    Size j = 0;
    for (; n - j >= 6 && n - j != 8; j += 6) {
        tile(m, 6, k, a, b + j, b_pitch, mode, c + j, c_pitch);
    }
    if (n - j == 5) {
        tile(m, 5, k, a, b + j, b_pitch, mode, c + j, c_pitch);
        j += 5;
    }
    for (; n - j >= 4; j += 4) {
        tile(m, 4, k, a, b + j, b_pitch, mode, c + j, c_pitch);
    }
    if (n - j == 3) {
        tile(m, 3, k, a, b + j, b_pitch, mode, c + j, c_pitch);
    } else if (n - j == 2) {
        tile(m, 2, k, a, b + j, b_pitch, mode, c + j, c_pitch);
    } else if (n - j == 1) {
        tile(m, 1, k, a, b + j, b_pitch, mode, c + j, c_pitch);
    }
}

/* As `product`, but never by BLAS. */
static void by_tiles(Size m, Size n, Size k, Operand a, const Complex *b, Size b_pitch,
                     enum Mode mode, Complex *c, Size c_pitch) {
    for (; m >= 2; m -= 2) {
        strip(2, n, k, a, b, b_pitch, mode, c, c_pitch);
        a.at += 2 * a.row;
        c += 2 * c_pitch;
    }
    if (m) {
        strip(1, n, k, a, b, b_pitch, mode, c, c_pitch);
    }
}

#endif
