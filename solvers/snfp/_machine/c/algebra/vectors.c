/* Numbers, and runs of complex numbers. */

/* Two complex numbers, at any address. */
typedef double Pair __attribute__((vector_size(32), aligned(8), may_alias));

#define PAIR(at) (*(Pair *)(at))
#define SWAPPED(pair) ((Pair){(pair)[1], (pair)[0], (pair)[3], (pair)[2]})
#define TURN ((Pair){-1, 1, -1, 1}) /* SWAPPED(x) * TURN is i x */
#define HALF(at) ((Pair){creal(*(at)), cimag(*(at)), 0, 0})
#define SUM(pair) (((pair)[0] + (pair)[1]) + ((pair)[2] + (pair)[3]))

INLINE Complex complex_of(double re, double im) {
    Complex value;
    __real__ value = re, __imag__ value = im;
    return value;
}

/* The operator would call a library to sort out infinities. */
INLINE Complex mul(Complex a, Complex b) {
    return complex_of(creal(a) * creal(b) - cimag(a) * cimag(b),
                      creal(a) * cimag(b) + cimag(a) * creal(b));
}

INLINE double squared(Complex a) { return creal(a) * creal(a) + cimag(a) * cimag(a); }
/* As NumPy's, these keep a NaN in `a`. */
INLINE double greater(double a, double b) { return a < b ? b : a; }
INLINE double lesser(double a, double b) { return a > b ? b : a; }
INLINE double clip(double a, double low, double high) { return lesser(greater(a, low), high); }
INLINE double inverse_root(double a) { return a > TINY ? 1 / sqrt(a) : 0; }

INLINE void copy(Size n, const Complex *from, Complex *to) { memcpy(to, from, n * sizeof *to); }
INLINE void clear(Size n, Complex *to) { memset(to, 0, n * sizeof *to); }

INLINE void scale(Size n, double by, Complex *x) {
    Size j = 0;
    for (; j + 2 <= n; j += 2) PAIR(x + j) *= by;
    if (j < n) x[j] *= by;
}

/* out <- a x + b y; `out` may be x or y. */
INLINE void blend(Size n, double a, const Complex *x, double b, const Complex *y, Complex *out) {
    Size j = 0;
    for (; j + 2 <= n; j += 2) PAIR(out + j) = a * PAIR(x + j) + b * PAIR(y + j);
    if (j < n) out[j] = a * x[j] + b * y[j];
}

/* y <- by (y - a x). */
INLINE void eliminate(Size n, Complex a, const Complex *x, double by, Complex *y) {
    const Pair turned = cimag(a) * TURN;
    Size j = 0;
    for (; j + 2 <= n; j += 2) {
        const Pair from = PAIR(x + j);
        PAIR(y + j) = by * (PAIR(y + j) - creal(a) * from - turned * SWAPPED(from));
    }
    if (j < n) y[j] = by * (y[j] - mul(a, x[j]));
}

/* Re <x, y>. */
INLINE double inner(Size n, const Complex *x, const Complex *y) {
    Pair even = {0}, odd = {0};
    Size j = 0;
    for (; j + 4 <= n; j += 4) {
        even += PAIR(x + j) * PAIR(y + j);
        odd += PAIR(x + j + 2) * PAIR(y + j + 2);
    }
    if (j + 2 <= n) even += PAIR(x + j) * PAIR(y + j), j += 2;
    if (j < n) odd += HALF(x + j) * HALF(y + j);
    even += odd;
    return SUM(even);
}

/* The sum of conj(x) y. */
INLINE Complex dot(Size n, const Complex *x, const Complex *y) {
    Pair straight = {0}, crossed = {0};
    for (Size j = 0; j < n; j += 2) {
        const Pair a = j + 1 < n ? PAIR(x + j) : HALF(x + j),
                   b = j + 1 < n ? PAIR(y + j) : HALF(y + j);
        straight += a * b;
        crossed -= a * SWAPPED(b);
    }
    crossed *= TURN;
    return complex_of(SUM(straight), SUM(crossed));
}

INLINE void set_identity(Size n, Complex *matrix, Size pitch) {
    for (Size i = 0; i < n; i++)
        for (Size j = 0; j < n; j++) matrix[i * pitch + j] = i == j;
}

/* Modified Gram-Schmidt on the rows. */
INLINE void orthonormalize(Size n, Size width, Complex *rows, Size pitch) {
    for (Size i = 0; i < n; i++) {
        Complex *row = rows + i * pitch;
        for (const Complex *earlier = rows; earlier < row; earlier += pitch)
            eliminate(width, dot(width, earlier, row), earlier, 1, row);
        scale(width, inverse_root(inner(width, row, row)), row);
    }
}

/* The twins of these two are in _machine/linalg.py. */
INLINE double newton_change(double power, double slope) {
    return (sqrt(power) - 1) * (power + TINY) / (slope + 1e-225);
}

static inline double secular_root(Size n, const double *values, const double *energies,
                                  double lowest, double guess) {
    for (Size j = 0; j < n; j++) lowest = greater(lowest, sqrt(energies[j]) - values[j]);
    double root = greater(guess, lowest);
    for (int round = 0; round < 100; round++) {
        double total = 0, slope = 0;
        for (Size j = 0; j < n; j++) {
            const double inverse = 1 / (values[j] + root), term = energies[j] * inverse * inverse;
            total += term, slope += term * inverse;
        }
        const double previous = root;
        root = greater(root + newton_change(total, slope), lowest);
        if (fabs(root - previous) <= 1e-7 * root || fabs(total - 1) < 1e-15) break;
    }
    return root;
}
