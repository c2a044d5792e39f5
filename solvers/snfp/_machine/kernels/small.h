/* Arithmetic on small complex matrices, stored row after row. Needs GCC or Clang. */

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

typedef ptrdiff_t Size;
typedef struct { double re, im; } Complex;
/* Two complex numbers, at any address. */
typedef double Pair __attribute__((vector_size(32), aligned(8), may_alias));

#define INLINE static inline __attribute__((always_inline))
/* The loader picks a version for the CPU, so that one build runs on every x86-64. */
#if defined(__x86_64__) && defined(__GLIBC__) && (!defined(__clang__) || __clang_major__ >= 15)
#define TUNED static __attribute__((target_clones("fma", "default")))
#else
#define TUNED static
#endif

#define SWAPPED(pair) ((Pair){pair[1], pair[0], pair[3], pair[2]})
#define TIMES_I(pair) (SWAPPED(pair) * (Pair){-1, 1, -1, 1})

/* out <- keep out + scale (sum over k of weights[k] rows[k]), with the weights conjugated if
 * `sign` is -1. Where `keep` is 0, out is not read. */
typedef struct {
    Size count;
    const Complex *weights;
    Size weight_step;
    double sign;
    const Complex *rows;
    Size pitch;
    double keep, scale;
} Mix;

/* `pairs` is a constant at every call, so the sums stay in registers. */
INLINE void mix_tile(const Mix *m, Size first, int pairs, Complex *out) {
    Pair by_real[6] = {{0}}, by_imaginary[6] = {{0}};
    for (Size k = 0; k < m->count; k++) {
        const Complex weight = m->weights[k * m->weight_step];
        const Pair *row = (const Pair *)(m->rows + k * m->pitch + first);
        for (int j = 0; j < pairs; j++) {
            by_real[j] += weight.re * row[j];
            by_imaginary[j] += weight.im * row[j];
        }
    }
    Pair *target = (Pair *)(out + first);
    for (int j = 0; j < pairs; j++) {
        Pair sum = m->scale * (by_real[j] + m->sign * TIMES_I(by_imaginary[j]));
        if (m->keep) sum += m->keep * target[j];
        target[j] = sum;
    }
}

INLINE void mix(const Mix m, Size width, Complex *out) {
    Size first = 0;
    for (; width - first >= 12; first += 12) mix_tile(&m, first, 6, out);
    if (width - first >= 8) mix_tile(&m, first, 4, out), first += 8;
    if (width - first >= 4) mix_tile(&m, first, 2, out), first += 4;
    if (width - first >= 2) mix_tile(&m, first, 1, out), first += 2;
    if (first == width) return;
    Complex sum = {0, 0};
    for (Size k = 0; k < m.count; k++) {
        const Complex weight = m.weights[k * m.weight_step], value = m.rows[k * m.pitch + first];
        sum.re += weight.re * value.re - m.sign * weight.im * value.im;
        sum.im += weight.re * value.im + m.sign * weight.im * value.re;
    }
    const Complex old = m.keep ? out[first] : (Complex){0, 0};
    out[first] = (Complex){m.keep * old.re + m.scale * sum.re, m.keep * old.im + m.scale * sum.im};
}

/* The sum of conj(left) right. */
INLINE Complex dot(Size width, const Complex *left, const Complex *right) {
    Pair straight = {0}, crossed = {0};
    Size j = 0;
    for (; j + 4 <= width; j += 4) {
        const Pair *a = (const Pair *)(left + j), *b = (const Pair *)(right + j);
        straight += a[0] * b[0] + a[1] * b[1];
        crossed += a[0] * SWAPPED(b[0]) + a[1] * SWAPPED(b[1]);
    }
    Complex sum = {straight[0] + straight[1] + straight[2] + straight[3],
                   crossed[0] - crossed[1] + crossed[2] - crossed[3]};
    for (; j < width; j++) {
        const Complex a = left[j], b = right[j];
        sum.re += a.re * b.re + a.im * b.im;
        sum.im += a.re * b.im - a.im * b.re;
    }
    return sum;
}

INLINE void rescale(Size width, double scale, Complex *row) {
    for (Size j = 0; j < width; j++) row[j] = (Complex){scale * row[j].re, scale * row[j].im};
}

static void set_identity(Size n, Complex *matrix, Size pitch) {
    for (Size i = 0; i < n; i++)
        for (Size j = 0; j < n; j++) matrix[i * pitch + j] = (Complex){i == j, 0};
}

TUNED void multiply(Size m, Size k, Size n, const Complex *a, const Complex *b, Complex *out) {
    for (Size i = 0; i < m; i++) mix((Mix){k, a + i * k, 1, 1, b, n, 0, 1}, n, out + i * n);
}

/* Modified Gram-Schmidt on the rows, which must be independent. */
TUNED void orthonormalize(Size n, Size width, Complex *rows) {
    for (Size i = 0; i < n; i++) {
        Complex *row = rows + i * width;
        for (const Complex *earlier = rows; earlier < row; earlier += width) {
            const Complex overlap = dot(width, earlier, row);
            mix((Mix){1, &overlap, 1, 1, earlier, width, 1, -1}, width, row);
        }
        rescale(width, 1 / sqrt(dot(width, row, row).re), row);
    }
}

/* Upper triangular `root` with root^H root = matrix + shift I. Returns the least share of a
 * diagonal entry that was left for its pivot, or 0 if the sum is not positive definite. */
TUNED double factor(Size n, const Complex *matrix, double shift, Complex *root) {
    double least = 1;
    for (Size i = 0; i < n; i++) {
        /* Starting a little left of the diagonal leaves whole tiles, which run fastest. */
        const Size padded = (n - i + 3) / 4 * 4, first = padded < n ? n - padded : 0;
        Complex *row = root + i * n;
        memcpy(row + first, matrix + i * n + first, (n - first) * sizeof *row);
        const double whole = row[i].re += shift;
        mix((Mix){i, root + i, n, -1, root + first, n, 1, -1}, n - first, row + first);
        const double pivot = row[i].re;
        least = pivot > 0 ? fmin(least, pivot / whole) : 0;
        memset(row, 0, i * sizeof *row);
        row[i].im = 0;
        rescale(n - i, 1 / sqrt(pivot), row + i);
    }
    return least;
}

/* right <- root^-H right. */
TUNED void substitute_forward(Size n, Size width, const Complex *root, Complex *right) {
    for (Size i = 0; i < n; i++) {
        const double scale = 1 / root[i * n + i].re;
        mix((Mix){i, root + i, n, -1, right, width, scale, -scale}, width, right + i * width);
    }
}

/* right <- root^-1 right. */
TUNED void substitute_back(Size n, Size width, const Complex *root, Complex *right) {
    for (Size i = n - 1; i >= 0; i--) {
        const Complex *pivot = root + i * n + i;
        const double scale = 1 / pivot->re;
        Complex *row = right + i * width;
        mix((Mix){n - 1 - i, pivot + 1, 1, 1, row + width, width, scale, -scale}, width, row);
    }
}

/* (p, q) <- (c p - s q, conj(s) p + c q). */
INLINE void rotate(Size width, double c, Complex s, Complex *restrict p, Complex *restrict q) {
    for (Size j = 0; j < width; j++) {
        const Complex a = p[j], b = q[j];
        p[j] = (Complex){c * a.re - s.re * b.re + s.im * b.im, c * a.im - s.re * b.im - s.im * b.re};
        q[j] = (Complex){c * b.re + s.re * a.re + s.im * a.im, c * b.im + s.re * a.im - s.im * a.re};
    }
}

/* Cyclic Jacobi on a Hermitian matrix, given by its lower triangle. The eigenvalues end on its
 * diagonal, and their eigenvectors in the rows of `vectors`. */
TUNED void diagonalize(Size n, Complex *matrix, Complex *vectors) {
    double largest = DBL_MIN; /* dividing by it keeps the squares below within range */
    for (Size p = 0; p < n; p++)
        for (Size q = 0; q <= p; q++) {
            const Complex value = matrix[p * n + q];
            const double size = fabs(value.re) + fabs(value.im);
            largest = size > largest ? size : largest;
            matrix[q * n + p] = (Complex){value.re, p == q ? 0 : -value.im};
        }
    rescale(n * n, 1 / largest, matrix);
    set_identity(n, vectors, n);
    for (int sweep = 0, moved = 1; moved && sweep < 40; sweep++) {
        moved = 0;
        for (Size p = 0; p < n; p++)
            for (Size q = p + 1; q < n; q++) {
                Complex *upper = matrix + p * n, *lower = matrix + q * n;
                const Complex coupling = upper[q];
                const double a = upper[p].re, b = lower[q].re, half = (b - a) / 2;
                const double energy = coupling.re * coupling.re + coupling.im * coupling.im;
                if (energy <= DBL_EPSILON * DBL_EPSILON * fabs(a * b) + 1e-300) continue;
                /* The tangent of the angle is slope |coupling|. */
                const double slope = 1 / (half + copysign(sqrt(half * half + energy), half));
                const double c = 1 / sqrt(1 + slope * energy * slope);
                const Complex s = {c * slope * coupling.re, c * slope * coupling.im};
                rotate(n, c, s, upper, lower);
                rotate(n, c, (Complex){s.re, -s.im}, vectors + p * n, vectors + q * n);
                for (Size j = 0; j < n; j++) {
                    matrix[j * n + p] = (Complex){upper[j].re, -upper[j].im};
                    matrix[j * n + q] = (Complex){lower[j].re, -lower[j].im};
                }
                upper[p] = (Complex){a - slope * energy, 0};
                lower[q] = (Complex){b + slope * energy, 0};
                upper[q] = lower[p] = (Complex){0, 0};
                moved = 1;
            }
    }
    for (Size p = 0; p < n; p++) matrix[p * n + p].re *= largest;
}

/* Where diagonal entry j stands among the others, in rising order with NaN last. */
static Size place_in_order(Size n, const Complex *matrix, Size j) {
    const double own = matrix[j * n + j].re;
    Size place = 0;
    for (Size i = 0; i < n; i++) {
        const double other = matrix[i * n + i].re;
        place += isnan(own) ? !isnan(other) || i < j : other < own || (other == own && i < j);
    }
    return place;
}

/* The least x >= lowest with sum(energies / (values + x)^2) <= 1; see newton_change in _linalg.py. */
static double find_root(Size n, const double *values, const double *energies, double lowest,
                        double guess) {
    for (Size j = 0; j < n; j++) lowest = fmax(lowest, sqrt(energies[j]) - values[j]);
    double root = fmax(guess, lowest);
    for (int round = 0; round < 100; round++) {
        double total = 0, slope = 0;
        for (Size j = 0; j < n; j++) {
            const double inverse = 1 / (values[j] + root), term = energies[j] * inverse * inverse;
            total += term;
            slope += term * inverse;
        }
        const double previous = root;
        root = fmax(root + (sqrt(total) - 1) * (total + 1e-150) / (slope + 1e-225), lowest);
        if (fabs(root - previous) <= 1e-7 * root || fabs(total - 1) < 1e-15) break;
    }
    return root;
}
