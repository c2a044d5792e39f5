/* updates/spectral.py. The curvature must have its gradient. */

typedef struct {
    Complex *gradient_top, *position_top, *tail;
    const Complex *tail_dual;
    double energy, overlap, power;
} Split;

static Split split_along(const Majorizer *k, Curvature *c, Arena *arena) {
    const Size n = c->columns, r = k->rank;
    Split p = {MATRIX(arena, r, n), MATRIX(arena, r, n), TAKE(arena, Complex, c->count)};
    product(r, n, c->size, ADJOINT(k->duals, k->pitch), c->gradient, n, SET, p.gradient_top, n);
    product(r, n, c->size, ADJOINT(k->coordinates, k->pitch), c->position, n, SET, p.position_top,
            n);
    copy(c->count, c->gradient, p.tail);
    product(c->size, n, r, PLAIN(k->coordinates, k->pitch), p.gradient_top, n, SUBTRACT, p.tail, n);
    Complex *spare = TAKE(arena, Complex, c->count);
    p.tail_dual = dual(c, p.tail, spare, *arena);
    p.energy = inner(c->count, p.tail, p.tail_dual),
    p.overlap = inner(c->count, p.tail, c->position);
    p.power = power_at(c) - inner(r * n, p.position_top, p.position_top);
    return p;
}

INLINE double tail_norm(const Split *p, double share) {
    return greater(p->energy + share * (2 * p->overlap + share * p->power), 0);
}

/* Equations 33 and 34. Returns <D, K D>, and leaves the dual of D in `change`. */
static double maximise(Curvature *c, int fixed, Majorizer *k, const Split *p, Step *step,
                       Complex *change, Arena arena) {
    const Size n = c->columns, r = k->rank;
    Complex *correction = MATRIX(&arena, r, n);
    double *energies = TAKE(&arena, double, r + 1), eta = c->s->multiplier;
    if (!fixed) {
        for (Size a = 0; a < r; a++) {
            Complex *row = correction + a * n;
            blend(n, 1, p->gradient_top + a * n, k->values[a], p->position_top + a * n, row);
            energies[a] = inner(n, row, row);
        }
        energies[r] = tail_norm(p, k->values[r] = k->residual);
        eta = secular_root(r + 1, k->values, energies, floor_of(c), eta);
    }
    require_resolved(c, k->largest, k->residual + eta, arena);

    const double reach = 1 / (k->residual + eta);
    double assumed = k->residual * reach * reach * tail_norm(p, -eta);
    for (Size a = 0; a < r; a++) {
        Complex *row = correction + a * n;
        const double by = 1 / (k->values[a] + eta);
        blend(n, by, p->gradient_top + a * n, -eta * by, p->position_top + a * n, row);
        assumed += k->values[a] * inner(n, row, row);
        blend(n, 1, row, eta * reach, p->position_top + a * n, row);
    }
    step->keep = r || k->largest > 0 ? k->residual * reach : 1, step->multiplier = eta;
    blend(c->count, reach, p->tail, 0, p->tail, step->coordinates);
    product(c->size, n, r, PLAIN(k->coordinates, k->pitch), correction, n, ADD, step->coordinates,
            n);
    if (c->gram) {
        blend(c->count, reach, p->tail_dual, step->keep - 1, c->position, change);
        product(c->size, n, r, PLAIN(k->duals, k->pitch), correction, n, ADD, change, n);
    } else {
        blend(c->count, 1, step->coordinates, step->keep - 1, c->position, change);
    }
    return assumed;
}

static Step spectral_step(Curvature *c, int fixed, Size rank, Complex *lasting, Complex *out,
                          Arena arena) {
    Majorizer k = majorizer(c, rank, lasting, &arena);
    const Split split = split_along(&k, c, &arena);
    Complex *change = TAKE(&arena, Complex, c->count);
    Step step = {.rank = rank, .coordinates = out};
    for (int raises = 0; raises < 30; raises++) {
        const double assumed = maximise(c, fixed, &k, &split, &step, change, arena);
        const double actual = along(c, change, arena);
        const double allowed = assumed * (1 + 1e-9) + 1e-13 * (c->s->worth + step.multiplier);
        if (!(c->w->job->tracked && actual > allowed))
            return step.slack = greater(assumed - actual, 0), step;
        const double by = lesser(1.05 * actual / (assumed + TINY), 10);
        for (Size a = 0; a < rank; a++) k.values[a] *= by;
        k.residual *= by;
    }
    lose(arena);
}
