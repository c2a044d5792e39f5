/* Numbers, and runs of `n` complex numbers.
 *
 * Offers: Pair, PAIR, SWAPPED, TURN, HALF, complex_of, mul, squared, greater, lesser, clip,
 * inverse_root, copy, clear, scale, blend, eliminate, inner, dot, set_identity, orthonormalize,
 * newton_change, secular_root. */

#pragma once

#include "../system.h"

/* Two complex numbers, at any address. */
typedef double Pair __attribute__((vector_size(32), aligned(8), may_alias));

#define PAIR(at) (*(Pair *)(at)) /* the two numbers there, to read or write */
#define SWAPPED(pair) ((Pair){(pair)[1], (pair)[0], (pair)[3], (pair)[2]})
#define TURN ((Pair){-1, 1, -1, 1})                         /* SWAPPED(x) * TURN is i x */
#define HALF(at) ((Pair){creal(*(at)), cimag(*(at)), 0, 0}) /* one number, and 0 */
#define SUM(pair) (((pair)[0] + (pair)[1]) + ((pair)[2] + (pair)[3]))

/* re + i im, with no arithmetic on either. */
INLINE Complex complex_of(double re, double im) {
    Complex value;
    __real__ value = re;
    __imag__ value = im;
    return value;
}

/* a b. The operator would call a library to sort out infinities. */
INLINE Complex mul(Complex a, Complex b) {
    return complex_of(creal(a) * creal(b) - cimag(a) * cimag(b),
                      creal(a) * cimag(b) + cimag(a) * creal(b));
}

/* The squared magnitude. */
INLINE double squared(Complex a) {
    return creal(a) * creal(a) + cimag(a) * cimag(a);
}

/* The larger of the two. This, `lesser` and `clip` keep a NaN in `a`, as NumPy's do. */
INLINE double greater(double a, double b) {
    return a < b ? b : a;
}

/* The smaller of the two. */
INLINE double lesser(double a, double b) {
    return a > b ? b : a;
}

/* `a`, kept between the two bounds. */
INLINE double clip(double a, double low, double high) {
    return lesser(greater(a, low), high);
}

/* 1 / sqrt(a), or 0 where `a` is as good as 0. */
INLINE double inverse_root(double a) {
    return a > TINY ? 1 / sqrt(a) : 0;
}

/* The two runs must not overlap. */
INLINE void copy(Size n, const Complex *from, Complex *to) {
    memcpy(to, from, n * sizeof *to);
}

/* to <- 0. */
INLINE void clear(Size n, Complex *to) {
    memset(to, 0, n * sizeof *to);
}

/* x <- by x. */
INLINE void scale(Size n, double by, Complex *x) {
    Size j = 0;
    for (; j + 2 <= n; j += 2) {
        PAIR(x + j) *= by;
    }
    if (j < n) {
        x[j] *= by;
    }
}

/* out <- a x + b y; `out` may be x or y. */
INLINE void blend(Size n, double a, const Complex *x, double b, const Complex *y, Complex *out) {
    Size j = 0;
    for (; j + 2 <= n; j += 2) {
        PAIR(out + j) = a * PAIR(x + j) + b * PAIR(y + j);
    }
    if (j < n) {
        out[j] = a * x[j] + b * y[j];
    }
}

/* y <- by (y - a x). */
INLINE void eliminate(Size n, Complex a, const Complex *x, double by, Complex *y) {
    const Pair turned = cimag(a) * TURN;
    Size j = 0;
    for (; j + 2 <= n; j += 2) {
        const Pair from = PAIR(x + j);
        PAIR(y + j) = by * (PAIR(y + j) - creal(a) * from - turned * SWAPPED(from));
    }
    if (j < n) {
        y[j] = by * (y[j] - mul(a, x[j]));
    }
}

/* Re <x, y>. */
INLINE double inner(Size n, const Complex *x, const Complex *y) {
    Pair even = {0};
    Pair odd = {0};
    Size j = 0;
    for (; j + 4 <= n; j += 4) {
        even += PAIR(x + j) * PAIR(y + j);
        odd += PAIR(x + j + 2) * PAIR(y + j + 2);
    }
    if (j + 2 <= n) {
        even += PAIR(x + j) * PAIR(y + j);
        j += 2;
    }
    if (j < n) {
        odd += HALF(x + j) * HALF(y + j);
    }
    even += odd;
    return SUM(even);
}

/* The sum of conj(x) y. */
INLINE Complex dot(Size n, const Complex *x, const Complex *y) {
    Pair straight = {0};
    Pair crossed = {0};
    for (Size j = 0; j < n; j += 2) {
        const Pair a = j + 1 < n ? PAIR(x + j) : HALF(x + j);
        const Pair b = j + 1 < n ? PAIR(y + j) : HALF(y + j);
        straight += a * b;
        crossed -= a * SWAPPED(b);
    }
    crossed *= TURN;
    return complex_of(SUM(straight), SUM(crossed));
}

/* The n x n identity, in rows `pitch` apart. */
INLINE void set_identity(Size n, Complex *matrix, Size pitch) {
    for (Size i = 0; i < n; i++) {
        for (Size j = 0; j < n; j++) {
            matrix[i * pitch + j] = i == j;
        }
    }
}

/* Modified Gram-Schmidt on n rows of `width` entries, `pitch` apart. A dependent row ends as 0. */
INLINE void orthonormalize(Size n, Size width, Complex *rows, Size pitch) {
    for (Size i = 0; i < n; i++) {
        Complex *row = rows + i * pitch;
        for (const Complex *earlier = rows; earlier < row; earlier += pitch) {
            eliminate(width, dot(width, earlier, row), earlier, 1, row);
        }
        scale(width, inverse_root(inner(width, row, row)), row);
    }
}

/* Newton's change of a multiplier towards a power of 1, where the power falls by 2 `slope` for
 * each unit of it. The twin is in _machine/linalg.py. */
INLINE double newton_change(double power, double slope) {
    return (sqrt(power) - 1) * (power + TINY) / (slope + 1e-225);
}

/* The multiplier, at least `lowest`, at which the sum of energies / (values + multiplier)^2 is
 * 1. The twin is in _machine/linalg.py. */
static inline double secular_root(Size n, const double *values, const double *energies,
                                  double lowest, double guess) {
    for (Size j = 0; j < n; j++) {
        lowest = greater(lowest, sqrt(energies[j]) - values[j]);
    }
    double root = greater(guess, lowest);
    for (int round = 0; round < 100; round++) {
        double total = 0;
        double slope = 0;
        for (Size j = 0; j < n; j++) {
            const double inverse = 1 / (values[j] + root);
            const double term = energies[j] * inverse * inverse;
            total += term;
            slope += term * inverse;
        }
        const double previous = root;
        root = greater(root + newton_change(total, slope), lowest);
        if (fabs(root - previous) <= 1e-7 * root || fabs(total - 1) < 1e-15) {
            break;
        }
    }
    return root;
}
