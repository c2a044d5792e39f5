/* What tiles.c offers, with AVX-512: four complex numbers to a register, and 32 registers.
 *
 * Offers: TILE_ROWS, strip, by_tiles. */

#pragma once

#include "../system.h"
#include "vectors.c"
#include "operands.c"

#if defined(WIDE_VECTORS)

/* The rows that `by_tiles` takes at once. */
enum { TILE_ROWS = 4 };

/* `m` rows of a product, over `runs` runs of four columns; the last has only the parts in `last`.
 * The sizes are constants, so the sums stay in registers. */
INLINE void wide_tile(int m, int runs, __mmask8 last, Size k, Operand a, const Complex *b,
                      Size b_pitch, enum Mode mode, Complex *c, Size c_pitch) {
    __m512d by_real[4][4] = {{{0}}};
    __m512d by_imaginary[4][4] = {{{0}}};
    for (Size p = 0; p < k; p++) {
        __m512d row[4];
        for (int j = 0; j < runs; j++) {
            const Complex *from = b + p * b_pitch + 4 * j;
            row[j] = j + 1 < runs ? _mm512_loadu_pd(from) : _mm512_maskz_loadu_pd(last, from);
        }
        for (int i = 0; i < m; i++) {
            const double *weight = (const double *)(a.at + i * a.row + p * a.column);
            for (int j = 0; j < runs; j++) {
                by_real[i][j] += weight[0] * row[j];
                by_imaginary[i][j] += weight[1] * row[j];
            }
        }
    }
    const __m512d turn = a.sign * (__m512d){-1, 1, -1, 1, -1, 1, -1, 1};
    for (int i = 0; i < m; i++) {
        for (int j = 0; j < runs; j++) {
            Complex *to = c + i * c_pitch + 4 * j;
            const __mmask8 parts = j + 1 < runs ? 0xff : last;
            __m512d sum = by_real[i][j] + turn * _mm512_permute_pd(by_imaginary[i][j], 0x55);
            if (mode != SET) {
                sum = _mm512_maskz_loadu_pd(parts, to) + (double)mode * sum;
            }
            _mm512_mask_storeu_pd(to, parts, sum);
        }
    }
}

/* Up to four rows of a product, tile by tile. `m` must be a constant. */
INLINE void strip(int m, Size n, Size k, Operand a, const Complex *b, Size b_pitch, enum Mode mode,
                  Complex *c, Size c_pitch) {
    const int most = m > 2 ? 2 : 4;
    for (; n > 4 * most; n -= 4 * most) {
        wide_tile(m, most, 0xff, k, a, b, b_pitch, mode, c, c_pitch);
        b += 4 * most;
        c += 4 * most;
    }
    const __mmask8 last = 0xff >> (-n & 3) * 2;
    if (most == 4 && n > 12) {
        wide_tile(m, 4, last, k, a, b, b_pitch, mode, c, c_pitch);
    } else if (most == 4 && n > 8) {
        wide_tile(m, 3, last, k, a, b, b_pitch, mode, c, c_pitch);
    } else if (n > 4) {
        wide_tile(m, 2, last, k, a, b, b_pitch, mode, c, c_pitch);
    } else if (n > 0) {
        wide_tile(m, 1, last, k, a, b, b_pitch, mode, c, c_pitch);
    }
}

/* As `product`, but never by BLAS. */
static void by_tiles(Size m, Size n, Size k, Operand a, const Complex *b, Size b_pitch,
                     enum Mode mode, Complex *c, Size c_pitch) {
    for (; m >= 4; m -= 4) {
        strip(4, n, k, a, b, b_pitch, mode, c, c_pitch);
        a.at += 4 * a.row;
        c += 4 * c_pitch;
    }
    if (m >= 2) {
        strip(2, n, k, a, b, b_pitch, mode, c, c_pitch);
        a.at += 2 * a.row;
        c += 2 * c_pitch;
    }
    if (m % 2) {
        strip(1, n, k, a, b, b_pitch, mode, c, c_pitch);
    }
}

#endif
