/* updates/limited.py. All but a fixed exact step need the curvature's gradient. */

enum { ROUNDS = 40, HASTY_ROUNDS = 4 };

typedef struct {
    Size rank;
    const Complex *rows, *target, *rest; /* `rest` is NULL for none */
    double base;
} Model;

/* K + diag(mu), factored whole or by Woodbury's identity. */
typedef struct {
    const Curvature *c;
    const Model *model;
    int dense;
    double *weighting, *root; /* the metric, and (base + mu)^(-1/2) */
    Complex *thin, *factor;
} System;

static Model model_of(Curvature *c, Size rank, Arena *arena) {
    if (rank == EXACT) return (Model){c->depth, c->rows, spread_targets(c, arena), NULL, 0};
    const Majorizer k =
        majorizer(c, rank, c->w->job->tracked ? c->s->eigenvectors[0] : NULL, arena);
    const Size tx = c->size, n = c->columns;
    Complex *rows = MATRIX(arena, rank, tx), *target = MATRIX(arena, rank, n),
            *rest = MATRIX(arena, tx, n);
    adjoint(tx, rank, k.coordinates, k.pitch, rows);
    for (Size a = 0; a < rank; a++)
        scale(tx, sqrt(greater(k.values[a] - k.residual, 0)), rows + a * tx);
    product(rank, n, tx, PLAIN(rows, tx), c->position, n, SET, target, n);
    blend(c->count, 1, c->gradient, k.residual, c->position, rest);
    return (Model){rank, rows, target, rest, k.residual};
}

static System system_of(Curvature *c, const Model *m, double price, Arena *arena) {
    const Size tx = c->size, size = m->rank < tx ? m->rank : tx;
    System y = {c, m, m->rank >= tx, metric(c->w, c->s, arena)};
    y.root = TAKE(arena, double, tx), y.factor = MATRIX(arena, size, size);
    const double base = m->base + c->s->ridge, by = safe_shift(c, price);
    if (y.dense) {
        copy(tx * tx, matrix_of(c, 0), y.factor);
        for (Size i = 0; i < tx; i++) y.factor[i * tx + i] += base + by * y.weighting[i];
        return cholesky(tx, y.factor, 1e-11, *arena), y;
    }
    y.thin = MATRIX(arena, tx, size);
    adjoint(size, tx, m->rows, tx, y.thin);
    for (Size i = 0; i < tx; i++)
        scale(size, y.root[i] = 1 / sqrt(base + by * y.weighting[i]), y.thin + i * size);
    upper_gram(size, tx, y.thin, size, y.factor);
    return factor(size, y.factor, 1, 1e-11, y.factor, *arena), y;
}

/* out <- the system's inverse times (rows^H target + rest); one of the two may be NULL. */
static void apply(const System *y, const Complex *target, const Complex *rest, Complex *out,
                  Arena arena) {
    const Curvature *c = y->c;
    const Size tx = c->size, n = c->columns, r = y->model->rank;
    if (y->dense) return solve(tx, n, y->factor, target ? c->linear : rest, out);
    Complex *top = MATRIX(&arena, r, n);
    if (target) copy(r * n, target, top);
    else clear(r * n, top);
    if (rest) {
        weigh(c->w, c->s, y->root, rest, out);
        product(r, n, tx, ADJOINT(y->thin, r), out, n, SUBTRACT, top, n);
    }
    solve(r, n, y->factor, top, top);
    product(tx, n, r, PLAIN(y->thin, r), top, n, rest ? ADD : SET, out, n);
    weigh(c->w, c->s, y->root, out, out);
}

INLINE double price_of(const Station *s) {
    return greater(s->multiplier - s->ridge, 1e-6 * s->worth);
}

/* Returns the multiplier. */
static double search(Curvature *c, const Model *m, int fixed, int rounds, Complex *found,
                     Arena kept) {
    Station *s = c->s;
    Complex *weighted = TAKE(&kept, Complex, c->count), *decline = TAKE(&kept, Complex, c->count);
    double price = price_of(s);
    for (int round = 0; round < rounds; round++) {
        Arena arena = kept;
        const System y = system_of(c, m, price, &arena);
        apply(&y, m->target, m->rest, found, arena);
        if (fixed || is_idle(c)) break;
        weigh(c->w, s, y.weighting, found, weighted);
        apply(&y, NULL, weighted, decline, arena);
        const double slope = greater(inner(c->count, decline, weighted), 0);
        const double change = clip(newton_change(inner(c->count, found, weighted), slope),
                                   greater(1e-6 * s->worth, price / 10) - price, 100 * price);
        blend(c->count, 1, found, -change, decline, found);
        const double worst = rebalance(c->w, s, found, arena);
        price += change;
        if (worst <= 1 + 3e-6 && fabs(change) <= 1e-4 * price) break;
    }
    return price + s->ridge;
}

/* The objective rises by 2 slope - bend over a change; returns the slope. */
static double slope_and_bend(const Curvature *c, const Complex *change, double *bend, Arena arena) {
    const double ridge = c->s->ridge;
    *bend = along(c, change, arena) + ridge * inner(c->count, change, change);
    return inner(c->count, c->gradient, change) - ridge * inner(c->count, c->position, change);
}

static Step limited_step(Curvature *c, int fixed, Size rank, int rounds, Complex *out,
                         Arena arena) {
    const Model m = model_of(c, rank, &arena);
    Step step = {0, search(c, &m, fixed, rounds, out, arena), 0, rank, out};
    if (fixed) return step;
    const Size n = c->columns;
    const double worst = greater(loads(c->w, c->s, out, TAKE(&arena, double, c->w->groups + 1)), 1);
    blend(c->count, 1 / sqrt(worst), out, -1, c->position, out);
    double actual;
    const double slope = slope_and_bend(c, out, &actual, arena),
                 length = clip(slope, 0, actual) / (actual + TINY);
    if (rank != EXACT) {
        Complex *heard = MATRIX(&arena, rank, n);
        product(rank, n, c->size, PLAIN(m.rows, c->size), out, n, SET, heard, n);
        const double assumed =
            inner(rank * n, heard, heard) + (m.base + c->s->ridge) * inner(c->count, out, out);
        step.slack = length * length * greater(assumed - actual, 0);
    }
    blend(c->count, 1, c->position, length, out, out);
    return step;
}

static double rise(const Curvature *c, const Complex *beamformers, Arena arena) {
    Complex *change = TAKE(&arena, Complex, c->count);
    blend(c->count, 1, beamformers, -1, c->position, change);
    double bend;
    const double slope = slope_and_bend(c, change, &bend, arena);
    return 2 * slope - bend;
}

static double most_gain(Curvature *c, Arena arena) {
    const Model m = model_of(c, EXACT, &arena);
    const double price = price_of(c->s);
    const System y = system_of(c, &m, price, &arena);
    Complex *best = TAKE(&arena, Complex, c->count), *weighted = TAKE(&arena, Complex, c->count);
    apply(&y, m.target, NULL, best, arena);
    weigh(c->w, c->s, y.weighting, best, weighted);
    return rise(c, best, arena) + price * (1 - inner(c->count, best, weighted));
}
