/* Eigenvectors: by Jacobi's rotations for small matrices, and by LAPACK for the rest. */

enum { SMALL = MAX_RX * MAX_RX };

/* The rotation that makes [[a, coupling], [conj(coupling), b]] diagonal; it moves `shift` to b. */
typedef struct {
    double cosine, shift;
    Complex sine;
} Rotation;

INLINE Rotation rotation_for(double a, double b, Complex coupling) {
    const double half = (b - a) / 2, energy = squared(coupling);
    const double slope = 1 / (half + copysign(sqrt(half * half + energy), half));
    const double cosine = 1 / sqrt(1 + slope * energy * slope);
    return (Rotation){cosine, slope * energy, cosine * slope * coupling};
}

INLINE int coupled(double a, double b, Complex coupling, double tolerance) {
    return squared(coupling) > tolerance * tolerance * fabs(a * b) + 1e-300;
}

/* (p, q) <- (cosine p - sine q, conj(sine) p + cosine q). */
INLINE void rotate(Size n, Rotation r, Complex *p, Complex *q) {
    const Pair turned = cimag(r.sine) * TURN;
    Size j = 0;
    for (; j + 2 <= n; j += 2) {
        const Pair a = PAIR(p + j), b = PAIR(q + j);
        PAIR(p + j) = r.cosine * a - creal(r.sine) * b - turned * SWAPPED(b);
        PAIR(q + j) = r.cosine * b + creal(r.sine) * a - turned * SWAPPED(a);
    }
    if (j == n) return;
    const Complex a = p[j], b = q[j];
    p[j] = r.cosine * a - mul(r.sine, b), q[j] = r.cosine * b + mul(conj(r.sine), a);
}

/* For a Hermitian matrix, which is spent: its eigenvalues in no order, and in the rows of `axes`
 * the adjoints of their eigenvectors. */
INLINE void diagonalize(Size n, Complex *matrix, double *values, Complex *axes) {
    set_identity(n, axes, n);
    for (Size p = 0; p < n; p++) values[p] = creal(matrix[p * n + p]);
    for (int sweep = 0, moved = 1; moved && sweep < (n > 2 ? 40 : 1); sweep++) {
        moved = 0;
        for (Size p = 0; p < n; p++)
            for (Size q = p + 1; q < n; q++) {
                Complex *upper = matrix + p * n, *lower = matrix + q * n;
                if (!coupled(values[p], values[q], upper[q], DBL_EPSILON)) continue;
                const Rotation r = rotation_for(values[p], values[q], upper[q]);
                values[p] -= r.shift, values[q] += r.shift, moved = 1;
                rotate(n, r, axes + p * n, axes + q * n);
                if (n == 2) break;
                rotate(n, r, upper, lower);
                upper[q] = lower[p] = 0;
                for (Size j = 0; j < n; j++)
                    matrix[j * n + p] = conj(upper[j]), matrix[j * n + q] = conj(lower[j]);
            }
    }
}

/* Rotates the n rows until they are orthogonal, and `axes` from the identity with them. Their
 * Gram matrix is never formed, so a weak row keeps its digits beside a strong one. */
INLINE void separate(Size n, Size width, Complex *rows, double *energies, Complex *axes) {
    set_identity(n, axes, n);
    for (int sweep = 0, moved = 1; moved; sweep++) {
        moved = 0;
        for (Size p = 0; p < n; p++) energies[p] = inner(width, rows + p * width, rows + p * width);
        for (Size p = 0; p < n && sweep < 30; p++)
            for (Size q = p + 1; q < n; q++) {
                const Complex coupling = dot(width, rows + q * width, rows + p * width);
                if (!coupled(energies[p], energies[q], coupling, 32 * DBL_EPSILON)) continue;
                const Rotation r = rotation_for(energies[p], energies[q], coupling);
                energies[p] -= r.shift, energies[q] += r.shift, moved = 1;
                rotate(width, r, rows + p * width, rows + q * width);
                rotate(n, r, axes + p * n, axes + q * n);
            }
    }
}

/* As `diagonalize`, for any size, with the eigenvalues falling. */
static void decompose(Size n, Complex *matrix, double *values, Complex *axes, Arena arena) {
    double *found = TAKE(&arena, double, n);
    Complex *rows = matrix;
    if (n <= MAX_RX) {
        double largest = DBL_MIN; /* dividing by it keeps the squares within range */
        for (Size i = 0; i < n; i++) largest = greater(largest, fabs(creal(matrix[i * n + i])));
        scale(n * n, 1 / largest, matrix);
        diagonalize(n, matrix, found, rows = MATRIX(&arena, n, n));
        for (Size i = 0; i < n; i++) found[i] *= largest;
    } else {
        Index work = n * (n + 66), reals = 2 * n * n + 5 * n + 1, indices = 5 * n + 3, failure = 0;
        if (reals > INT32_MAX || !isfinite(inner(n * n, matrix, matrix))) lose(arena);
        snfp_blas.zheevd("V", "L", &(Index){n}, matrix, &(Index){n}, found,
                         TAKE(&arena, Complex, work), &work, TAKE(&arena, double, reals), &reals,
                         TAKE(&arena, Index, indices), &indices, &failure);
        if (failure) lose(arena);
    }
    for (Size j = 0; j < n; j++) {
        if (isnan(found[j])) lose(arena);
        Size place = 0;
        for (Size i = 0; i < n; i++)
            place += found[i] > found[j] || (found[i] == found[j] && i < j);
        values[place] = found[j];
        copy(n, rows + j * n, axes + place * n);
    }
}
