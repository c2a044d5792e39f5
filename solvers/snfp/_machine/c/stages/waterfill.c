/* waterfill.py */

/* The diagonal blocks of left^H right, for matrices of `rows` x (users x d). */
INLINE void per_user(Size d, Size users, Size rows, const Complex *left, const Complex *right,
                     Complex *out) {
    const Size n = users * d;
    for (Size slot = 0; slot < users; slot++, left += d, right += d, out += d * d)
        if (__builtin_constant_p(d) && d <= 2)
            tile(d, d, rows, ADJOINT(left, n), right, n, SET, out, d);
        else by_tiles(d, d, rows, ADJOINT(left, n), right, n, SET, out, d);
}

/* row matrix row^H. */
INLINE double form(Size d, const Complex *row, const Complex *matrix) {
    Complex image[MAX_RX];
    small_product(1, d, d, PLAIN(row, d), PLAIN(matrix, d), image);
    return inner(d, row, image);
}

/* The adjoint of the slot's whitened signal, d x rx; on a subband, of the pooled one. Returns the
 * slot's weight. */
INLINE double pool(Size rx, Size d, const Work *w, const Station *s, Size slot,
                   const Complex *whitener, const Complex *received, Complex *signal) {
    Complex errors[SMALL], rests[SMALL], axes[SMALL];
    double values[MAX_RX], weight = 0;
    clear(d * d, errors), clear(d * d, rests);
    EACH_BLOCK(l, w, s, slot) {
        const Complex *own = received + s->place[l] * rx * s->columns + slot * d;
        small_product(d, rx, rx, ADJOINT(own, s->columns), ADJOINT(whitener + l * rx * rx, rx),
                      signal);
        if (w->blocks == 1) return w->weights[l];
        weight += w->weights[l];
        separate(d, rx, signal, values, axes);
        for (Size k = 0; k < d; k++) {
            const double by = w->weights[l] / (1 + values[k]);
            for (Size i = 0; i < d * d; i++) {
                const Complex outer = by * mul(conj(axes[k * d + i / d]), axes[k * d + i % d]);
                errors[i] += outer, rests[i] += values[k] * outer;
            }
        }
    }
    diagonalize(d, errors, values, axes);
    clear(d * rx, signal);
    for (Size k = 0; k < d; k++) {
        const double rest = greater(form(d, axes + k * d, rests), 0);
        const double by = sqrt(rest / (greater(values[k], 1e-16 * rest) + TINY));
        for (Size i = 0; i < d; i++) signal[i * rx + k] = by * conj(axes[k * d + i]);
    }
    return weight;
}

/* The streams of one BS, once mixed. The rows of `mix` and `unmix` are adjoints of columns. */
typedef struct {
    Complex *mix, *unmix;
    double *weights, *leaks, *noises, *norms;
} Streams;

INLINE void diagonalize_slot(Size rx, Size d, const Complex *signal, const Complex *leakage,
                             const Complex *power, double weight, double price, Size at,
                             Streams *t) {
    Complex cost[SMALL], axes[SMALL], unit[SMALL], turn[SMALL], priced[SMALL];
    double costs[MAX_RX], gains[MAX_RX], dearest = 0;
    for (Size i = 0; i < d * d; i++) cost[i] = leakage[i] + price * power[i];
    diagonalize(d, cost, costs, axes);
    for (Size i = 0; i < d; i++) dearest = greater(dearest, costs[i]);
    for (Size i = 0; i < d; i++)
        blend(d, inverse_root(greater(costs[i], 1e-12 * dearest)), axes + i * d, 0, axes + i * d,
              unit + i * d);
    small_product(d, rx, d, PLAIN(unit, d), PLAIN(signal, rx), priced);
    small_product(d, d, rx, PLAIN(priced, rx), ADJOINT(priced, rx), cost);
    diagonalize(d, cost, gains, turn);
    small_product(d, d, d, PLAIN(turn, d), PLAIN(unit, d), t->mix + at * d);
    small_product(d, d, d, PLAIN(turn, d), PLAIN(axes, d), t->unmix + at * d);
    for (Size i = 0; i < d; i++, at++) {
        const double norm = t->norms[at] = greater(form(d, t->mix + at * d, power), TINY);
        const double leak = greater(form(d, t->mix + at * d, leakage), 0);
        t->weights[at] = leak + price * norm > 0.5 && gains[i] > 1e-100 ? weight : 0;
        t->leaks[at] = leak / norm, t->noises[at] = norm / greater(gains[i], TINY);
    }
}

static double fill(Size n, const Streams *t, double level) {
    for (Size j = 0; j < n; j++)
        level = greater(level, t->weights[j] / (1 + t->noises[j]) - t->leaks[j]);
    for (int round = 0; round < 50; round++) {
        double total = 0, wanted = 1, slope = TINY;
        for (Size j = 0; j < n; j++) {
            const double inverse = 1 / (t->leaks[j] + level), water = t->weights[j] * inverse;
            if (water > t->noises[j])
                total += water, wanted += t->noises[j], slope += water * inverse;
        }
        const double rise = greater((total / wanted - 1) * total / slope, 0);
        level += rise;
        if (rise * wanted <= 1e-6 * level) break;
    }
    return level;
}

INLINE double water_fill_by(Size rx, Size d, const Work *w, const Station *s,
                            const Complex *whitener, double multiplier, Arena arena) {
    const Point *p = w->to;
    const Size n = s->columns, top = top_of(w, s, p->gram), height = height_of(w, s, p->gram);
    Complex *beams = beams_of(p, s), *leaked = MATRIX(&arena, s->heard * d, n), block[SMALL],
            row[MAX_RX];
    Complex *leakage = MATRIX(&arena, n, d), *power = MATRIX(&arena, n, d);
    project(w, s, n, received_of(w, p, s), leaked);
    for (Size slot = 0; slot < s->users; slot++)
        EACH_BLOCK(l, w, s, slot)
            for (Size i = 0; i < d; i++) clear(d, leaked + (s->place[l] * d + i) * n + slot * d);
    per_user(d, s->users, s->heard * d, leaked, leaked, leakage);
    per_user(d, s->users, top, beams, right_half(w, p, s), power);
    blend(n * d, 1, leakage, s->ridge, power, leakage);
    if (w->groups) {
        Complex *weighted = MATRIX(&arena, top, n);
        weigh(w, s, metric(w, s, &arena), beams, weighted);
        per_user(d, s->users, top, beams, weighted, power);
    }

    const double price = greater(multiplier - s->ridge, 1e-6 * s->worth);
    double *reals = TAKE(&arena, double, 4 * n), *weights = TAKE(&arena, double, s->users);
    Streams t = {MATRIX(&arena, n, d), MATRIX(&arena, n, d), reals, reals + n,
                 reals + 2 * n,        reals + 3 * n};
    for (Size slot = 0; slot < s->users; slot++) {
        weights[slot] = pool(rx, d, w, s, slot, whitener, received_of(w, p, s), block);
        diagonalize_slot(rx, d, block, leakage + slot * d * d, power + slot * d * d, weights[slot],
                         price, slot * d, &t);
    }
    const double level = fill(n, &t, 1e-6 * s->worth), pilot = 1e-7 * s->worth / n;

    for (Size at = 0; at < n; at += d) {
        for (Size j = at; j < at + d; j++) {
            const double wanted = (t.weights[j] / (t.leaks[j] + level) - t.noises[j]) / t.norms[j];
            scale(d, sqrt(greater(wanted, weights[at / d] > 0 ? pilot : 0)), t.mix + j * d);
        }
        small_product(d, d, d, ADJOINT(t.mix + at * d, d), PLAIN(t.unmix + at * d, d), block);
        if (d == 2) mix_columns(height, 2, PLAIN(beams + at, n), block, 2, beams + at, n);
        for (Size i = 0; d != 2 && i < height; i++) {
            small_product(1, d, d, PLAIN(beams + i * n + at, n), PLAIN(block, d), row);
            for (Size j = 0; j < d; j++) beams[i * n + at + j] = row[j];
        }
    }
    in_use(w, s, height, beams);
    return s->ridge + greater(level, price / 10);
}

/* Works in place on the BS's beams in `w->to`, and returns its new multiplier. */
static double water_fill(const Work *w, const Station *s, const Complex *whitener,
                         double multiplier, Arena arena) {
    return BY_SHAPE(water_fill_by, w->rx, w->streams, w, s, whitener, multiplier, arena);
}
