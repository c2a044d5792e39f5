/* updates/exact.py and updates/baselines.py. A step's `coordinates` are filled in place. */

/* An idle BS's answer is 0 at any shift, so it takes one that surely factors. */
static double safe_shift(Curvature *c, double shift) {
    if (!is_idle(c)) return shift;
    double largest = 0;
    for (Size i = 0; i < c->size; i++) largest = greater(largest, diagonal_of(c, i));
    return 1 + largest;
}

static void shifted_solve(Curvature *c, double shift, Complex *root, Complex *out, Arena arena) {
    factor(c->size, matrix_of(c, 0), safe_shift(c, shift), 1e-11, root, arena);
    solve(c->size, c->columns, root, c->linear, out);
}

static double halley(double change, double guess, double power, double slope, double bend) {
    const double first = lesser(slope, power / guess) / (power + TINY);
    const double second = clip(bend, 0, slope / guess) / (slope + TINY);
    return clip(1 - 1.5 * clip(change, -guess, 100 * guess) * (second - first), 0.5, 2);
}

static Step exact_step(Curvature *c, int fixed, Complex *out, Arena arena) {
    Complex *root = MATRIX(&arena, c->size, c->size);
    double guess = greater(c->s->multiplier, floor_of(c));
    if (fixed || is_idle(c))
        return shifted_solve(c, guess, root, out, arena), (Step){0, guess, 0, EXACT, out};

    Complex *decline = TAKE(&arena, Complex, c->count), *spare = TAKE(&arena, Complex, c->count);
    for (int round = 0; round < 40; round++) {
        shifted_solve(c, guess, root, out, arena);
        solve(c->size, c->columns, root, out, decline);
        const Complex *image = dual(c, out, spare, arena);
        const double power = greater(inner(c->count, out, image), 0);
        const double slope = greater(inner(c->count, decline, image), 0);
        double change = newton_change(power, slope);
        if (fabs(change) > sqrt(3e-6) * guess)
            change /= halley(change, guess, power, slope,
                             inner(c->count, decline, dual(c, decline, spare, arena)));
        change = greater(change, greater(floor_of(c), guess / 100) - guess);
        if (fabs(power - 1) < 1e-14) change = 0;
        if (fabs(change) <= 3e-6 * guess) {
            blend(c->count, 1, out, -change, decline, out);
            return (Step){0, guess + change, 0, EXACT, out};
        }
        guess += change;
    }
    lose(arena);
}

static void require_resolved(const Curvature *c, double largest, double smallest, Arena arena) {
    if (DBL_EPSILON * largest > 1e-5 * smallest && power_at(c) > 0) lose(arena);
}

/* All of L's eigenvalues, falling, and the adjoints of their eigenvectors. */
static Complex *decomposed(Curvature *c, double *values, Arena *arena) {
    Complex *axes = MATRIX(arena, c->size, c->size);
    Arena rest = *arena;
    Complex *spent = MATRIX(&rest, c->size, c->size);
    copy(c->size * c->size, matrix_of(c, 1), spent);
    decompose(c->size, spent, values, axes, rest);
    return axes;
}

static Step evd_step(Curvature *c, int fixed, Complex *out, Arena arena) {
    const Size size = c->size, n = c->columns;
    double *values = TAKE(&arena, double, size), *energies = TAKE(&arena, double, size);
    Complex *axes = decomposed(c, values, &arena), *linear = MATRIX(&arena, size, n);
    product(size, n, size, PLAIN(axes, size), c->linear, n, SET, linear, n);
    for (Size i = 0; i < size; i++)
        values[i] = greater(values[i], 0), energies[i] = inner(n, linear + i * n, linear + i * n);
    const double eta = fixed ? c->s->multiplier
                             : secular_root(size, values, energies, floor_of(c), c->s->multiplier);
    require_resolved(c, values[0], values[size - 1] + eta, arena);
    for (Size i = 0; i < size; i++) scale(n, 1 / (values[i] + eta), linear + i * n);
    product(size, n, size, ADJOINT(axes, size), linear, n, SET, out, n);
    return (Step){0, eta, 0, EXACT, out};
}

static Step direct_step(Curvature *c, int fixed, Complex *out, Arena arena) {
    Complex *root = MATRIX(&arena, c->size, c->size);
    double low = floor_of(c), high = low + sqrt(inner(c->count, c->linear, c->linear));
    if (fixed) low = high = c->s->multiplier;
    for (int round = 0; round < 100 && high > low * (1 + 1e-10); round++) {
        const double middle = sqrt(low * high);
        shifted_solve(c, middle, root, out, arena);
        *(inner(c->count, out, out) > 1 ? &low : &high) = middle;
    }
    shifted_solve(c, high, root, out, arena);
    return (Step){0, high, 0, EXACT, out};
}
