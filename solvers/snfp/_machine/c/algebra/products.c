/* Products of complex matrices, stored row after row with a `pitch` between the rows.
 * Throughout, a is m x k, b is k x n, and the result c is m x n.
 *
 * Offers: small_product, mix_columns, product, thin_product, upper_gram, mirror, adjoint, and all
 * of operands.c and tiles.c. */

#pragma once

#include "../system.h"
#include "vectors.c"
#include "operands.c"
#include "tiles.c"

/* The multiply-adds from which BLAS is faster, for a wide product and for any. */
enum { WIDE_WORK = 1 << 20, LARGE_WORK = 1 << 22 };

/* out <- a b, for a user's own small matrices. With constant sizes it unrolls. */
INLINE void small_product(Size m, Size n, Size k, Operand a, Operand b, Complex *restrict out) {
    for (Size i = 0; i < m; i++) {
        for (Size j = 0; j < n; j++) {
            Complex sum = mul(entry_of(a, i, 0), entry_of(b, 0, j));
            for (Size p = 1; p < k; p++) {
                sum += mul(entry_of(a, i, p), entry_of(b, p, j));
            }
            out[i * n + j] = sum;
        }
    }
}

/* c <- a b, for m and k up to 4 and an even n, with the weights held in registers. */
INLINE void mix_rows(int m, Size n, int k, Operand a, const Complex *b, Size b_pitch, Complex *c,
                     Size c_pitch) {
    Complex weights[4][4];
    for (int i = 0; i < m; i++) {
        for (int p = 0; p < k; p++) {
            weights[i][p] = entry_of(a, i, p);
        }
    }
    for (Size j = 0; j < n; j += 2) {
        for (int i = 0; i < m; i++) {
            Pair straight = {0};
            Pair crossed = {0};
            for (int p = 0; p < k; p++) {
                straight += creal(weights[i][p]) * PAIR(b + p * b_pitch + j);
                crossed += cimag(weights[i][p]) * PAIR(b + p * b_pitch + j);
            }
            PAIR(c + i * c_pitch + j) = straight + TURN * SWAPPED(crossed);
        }
    }
}

/* c <- a b, for k up to 4 and n of 2. Each row is read whole before it is written, so c may be
 * a. */
INLINE void mix_columns(Size m, int k, Operand a, const Complex *b, Size b_pitch, Complex *c,
                        Size c_pitch) {
    Pair straight[4];
    Pair turned[4];
    for (int p = 0; p < k; p++) {
        straight[p] = PAIR(b + p * b_pitch);
        turned[p] = a.sign * TURN * SWAPPED(straight[p]);
    }
    for (Size i = 0; i < m; i++) {
        Pair sum = {0};
        for (int p = 0; p < k; p++) {
            const double *weight = (const double *)(a.at + i * a.row + p * a.column);
            sum += weight[0] * straight[p];
            sum += weight[1] * turned[p];
        }
        PAIR(c + i * c_pitch) = sum;
    }
}

/* c <- a b, c + a b or c - a b, for a of m x k and b of k x n. */
static void product(Size m, Size n, Size k, Operand a, const Complex *b, Size b_pitch,
                    enum Mode mode, Complex *c, Size c_pitch) {
    const double operations = (double)m * n * k;
    /* BLAS would copy all of a, which does not pay for a small b. */
    const int small_right = a.column == 1 && n <= 24 && n * k <= 2048;
    if (small_right || operations < (n > 24 && m > 4 ? WIDE_WORK : LARGE_WORK) ||
        a.row > INT32_MAX || a.column > INT32_MAX) {
        by_tiles(m, n, k, a, b, b_pitch, mode, c, c_pitch);
        return;
    }
    /* Fortran reads every matrix as its transpose. */
    Complex alpha = mode == SUBTRACT ? -1 : 1;
    Complex beta = mode != SET;
    snfp_blas.zgemm("N", a.sign > 0 ? "N" : "C", &(Index){n}, &(Index){m}, &(Index){k}, &alpha, b,
                    &(Index){b_pitch}, a.at, &(Index){a.sign > 0 ? a.row : a.column}, &beta, c,
                    &(Index){c_pitch});
}

/* c <- a b, where b has as few rows as a user has antennas or streams. */
INLINE void thin_product(Size m, Size n, Size k, Operand a, const Complex *b, Size b_pitch,
                         Complex *c, Size c_pitch) {
    const int fixed = __builtin_constant_p(k) && k <= 4;
    if (fixed && __builtin_constant_p(m) && m <= 4 && n % 2 == 0) {
        mix_rows(m, n, k, a, b, b_pitch, c, c_pitch);
    } else if (fixed && n == 2) {
        mix_columns(m, k, a, b, b_pitch, c, c_pitch);
    } else if (fixed && k == 1) {
        for (Size i = 0; i < m; i++) {
            for (Size j = 0; j < n; j++) {
                c[i * c_pitch + j] = mul(entry_of(a, i, 0), b[j]);
            }
        }
    } else {
        by_tiles(m, n, k, a, b, b_pitch, SET, c, c_pitch);
    }
}

/* The upper triangle of a^H a, for a of k x n. */
static void upper_gram(Size n, Size k, const Complex *a, Size pitch, Complex *out) {
    if ((double)n * n * k >= 2 * WIDE_WORK) {
        snfp_blas.zherk("L", "N", &(Index){n}, &(Index){k}, &(double){1}, a, &(Index){pitch},
                        &(double){0}, out, &(Index){n});
        return;
    }
    for (Size i = 0; i < n; i += TILE_ROWS) {
        by_tiles(n - i < TILE_ROWS ? n - i : TILE_ROWS, n - i, k, ADJOINT(a + i, pitch), a + i,
                 pitch, SET, out + i * n + i, n);
    }
}

/* Completes a Hermitian n x n matrix from its upper triangle. */
static void mirror(Size n, Complex *matrix) {
    for (Size i = 0; i < n; i++) {
        matrix[i * n + i] = creal(matrix[i * n + i]);
        for (Size j = 0; j < i; j++) {
            matrix[i * n + j] = conj(matrix[j * n + i]);
        }
    }
}

/* out <- a^H, for a of m x n. */
static void adjoint(Size m, Size n, const Complex *a, Size pitch, Complex *out) {
    for (Size first = 0; first < m; first += 4) {
        for (Size j = 0; j < n; j++) {
            for (Size i = first; i < m && i < first + 4; i++) {
                out[j * m + i] = conj(a[i * pitch + j]);
            }
        }
    }
}
