/* updates/gains.py. The curvature must have its gradient. */

typedef struct {
    Curvature *c;
    Complex *gradient, *position;
    const Complex *gradient_dual; /* set by `priced_gap` */
    double gain, power;
} Outcome;

static Outcome outcome_of(Curvature *c, Step step, Arena *arena) {
    const Size n = c->count;
    Outcome o = {c, TAKE(arena, Complex, n), TAKE(arena, Complex, n)};
    Complex *change = o.position;
    const Complex *added = dual(c, step.coordinates, change, *arena);
    o.power = step.keep * (step.keep * power_at(c) + 2 * inner(n, step.coordinates, c->position)) +
              inner(n, step.coordinates, added);
    blend(n, 1, added, step.keep - 1, c->position, change);
    blend(n, 1, c->gradient, -1, bend(c, change, o.gradient, *arena), o.gradient);
    o.gain = inner(n, c->gradient, change) + inner(n, o.gradient, change) -
             c->s->ridge * (o.power - power_at(c));
    blend(n, 1, c->position, 1, change, o.position);
    return o;
}

static double squared_norm(const Outcome *o, const Complex *left, const Complex *left_dual) {
    Curvature *c = o->c;
    double stretch = !c->gram;
    for (Size i = 0; c->gram && i < c->size; i++) stretch += diagonal_of(c, i);
    const double gross = inner(c->count, left, left) + inner(c->count, o->gradient, o->gradient);
    return greater(inner(c->count, left, left_dual), 0) + 2 * DBL_EPSILON * stretch * gross;
}

static double priced_gap(Outcome *o, double eta, int refinements, Arena *kept) {
    Curvature *c = o->c;
    const Size n = c->count;
    Complex *dual_spare = TAKE(kept, Complex, n);
    o->gradient_dual = dual(c, o->gradient, dual_spare, *kept);
    Arena arena = *kept;
    Complex *left = MATRIX(&arena, 8, n), *left_dual = left + n, *descent = left + 2 * n,
            *spare = left + 3 * n;
    Complex *total = left + 4 * n, *bent_total = left + 5 * n, *direction = left + 6 * n,
            *bent = left + 7 * n;
    copy(n, o->gradient, left), copy(n, o->gradient_dual, left_dual), clear(4 * n, total);
    double previous = 1;
    for (int round = 0; round < refinements; round++) {
        blend(n, 1, o->position, 1, total, descent);
        blend(n, 1, left_dual, -eta, descent, descent);
        const Complex *bent_descent = bend(c, descent, spare, arena);
        const double size = greater(inner(n, bent_descent, descent), 0), carry = size / previous;
        previous = size + TINY;
        blend(n, 1, descent, carry, direction, direction),
            blend(n, 1, bent_descent, carry, bent, bent);
        const Complex *bent_dual = dual(c, bent, spare, arena);
        const double stiffness = inner(n, bent, bent_dual) + eta * inner(n, bent, direction);
        const double length = size / greater(stiffness, eta * size + TINY);
        blend(n, 1, total, length, direction, total),
            blend(n, 1, bent_total, length, bent, bent_total);
        blend(n, 1, left, -length, bent, left),
            blend(n, 1, left_dual, -length, bent_dual, left_dual);
    }
    const double rest = squared_norm(o, left, left_dual) / eta - 2 * inner(n, left, o->position);
    const double limit = greater(inner(n, bent_total, total), 0) + rest + eta * o->power;
    return isfinite(limit) ? greater(limit, 0) : INFINITY;
}

static double gap_of(Outcome *o, double eta, int refinements, Arena arena) {
    const double ridge = o->c->s->ridge;
    const double priced = priced_gap(o, eta, refinements, &arena) + (eta - ridge) * (1 - o->power);
    const double outward = inner(o->c->count, o->gradient, o->position) - ridge * o->power;
    const double energy = squared_norm(o, o->gradient, o->gradient_dual) +
                          ridge * (ridge * o->power * (4 * DBL_EPSILON - 1) - 2 * outward);
    const double tangent = 2 * (sqrt(greater(energy, 0)) - outward);
    return greater(lesser(lesser(tangent, priced), is_idle(o->c) ? -outward : INFINITY), 0);
}

INLINE double share(double part, double whole) { return whole > 0 ? clip(part / whole, 0, 1) : 1; }
