/* Real matrices that need no pivoting: those of power control, and positive definite ones.
 *
 * Offers: real_dot, add_scaled, eliminate_rows. */

#pragma once

#include "../system.h"

/* The sum of x y. */
INLINE double real_dot(Size n, const double *x, const double *y) {
    double sums[4] = {0};
    Size j = 0;
    for (; j + 4 <= n; j += 4) {
        for (int i = 0; i < 4; i++) {
            sums[i] += x[j + i] * y[j + i];
        }
    }
    for (; j < n; j++) {
        sums[0] += x[j] * y[j];
    }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* y <- y + a x. */
INLINE void add_scaled(Size n, double a, const double *restrict x, double *restrict y) {
    for (Size j = 0; j < n; j++) {
        y[j] += a * x[j];
    }
}

/* Solves A X = B by Gauss's method. `rows` [n, n + width] holds A beside B, and is left with X in
 * B's place. Returns how many pivots were positive. */
static Size eliminate_rows(Size n, Size width, double *rows) {
    const Size pitch = n + width;
    Size positive = 0;
    for (Size i = 0; i < n; i++) {
        double *row = rows + i * pitch;
        const double by = 1 / row[i];
        positive += row[i] > 0;
        for (Size j = i + 1; j < pitch; j++) {
            row[j] *= by;
        }
        for (double *below = row + pitch; below < rows + n * pitch; below += pitch) {
            add_scaled(pitch - i - 1, -below[i], row + i + 1, below + i + 1);
        }
    }
    for (Size i = n - 1; i > 0; i--) {
        for (Size above = 0; above < i; above++) {
            add_scaled(width, -rows[above * pitch + i], rows + i * pitch + n,
                       rows + above * pitch + n);
        }
    }
    return positive;
}
