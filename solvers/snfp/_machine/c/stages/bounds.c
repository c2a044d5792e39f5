/* bounds.py, for the point `w->to`. A BS's streams are ordered by slot, then block. */

/* Adds each user's weighted rate to `rates`, for `users` that share a budget of 1. */
static void filled_rates(const Work *w, Size users, const Size *user, double *weights,
                         const double *gains, double *rates, Arena arena) {
    const Size each = w->blocks * w->streams, n = users * each;
    double *powers = TAKE(&arena, double, n), total = 0;
    Streams t = {.weights = weights, .leaks = powers, .noises = TAKE(&arena, double, n)};
    Size best = 0;
    for (Size j = 0; j < n; j++) {
        t.leaks[j] = 0, t.noises[j] = 1 / greater(gains[j], TINY);
        if (weights[j] * gains[j] > weights[best] * gains[best]) best = j;
    }
    const double level = fill(n, &t, TINY);
    for (Size j = 0; j < n; j++) total += powers[j] = greater(weights[j] / level - t.noises[j], 0);
    for (Size j = 0; j < n; j++) {
        const double power = fabs(total - 1) < 0.01 ? powers[j] / total : j == best;
        if (power > 0) rates[user[j / each]] += w->bits * weights[j] * log1p(power * gains[j]);
    }
}

static void bound(Work *w, Station *s, Arena arena) {
    const Size d = w->streams, each = w->blocks * d, n = s->users * each;
    double *weights = TAKE(&arena, double, n), values[MAX_RX];
    double *together = TAKE(&arena, double, n), *apart = TAKE(&arena, double, n);
    double *free = w->job->free + w->problem * w->users;
    double *alone = w->job->alone + w->problem * w->users;
    Complex products[SMALL], axes[SMALL];
    for (Size slot = 0, at = 0; slot < s->users; slot++) {
        EACH_BLOCK(l, w, s, slot) {
            own_products(w, s, l, products);
            decompose(w->rx, products, values, axes, arena);
            double noise = 1;
            for (Size b = 0; w->scatters && b < w->bs; b++)
                noise += greater(w->to->power[b], 0) * w->stations[b].errors[l];
            for (Size j = 0; j < d; j++, at++) {
                const double gain = j < w->used[l] ? w->blocks * greater(values[j], 0) : 0;
                weights[at] = w->weights[l];
                together[at] = gain / noise, apart[at] = gain / (1 + s->errors[l]);
            }
        }
        free[s->user[slot]] = alone[s->user[slot]] = 0;
        filled_rates(w, 1, s->user + slot, weights + at - each, apart + at - each, alone, arena);
    }
    filled_rates(w, s->users, s->user, weights, together, free, arena);
}

static void raise_alarms(const Work *w, const Point *p) {
    const double *free = w->job->free + w->problem * w->users;
    const double *alone = w->job->alone + w->problem * w->users, wsr = p->wsr * w->bits + 1e-300;
    double *alarms = w->job->alarms + 3 * w->problem, total = 1e-300;
    alarms[1] = alarms[2] = 0;
    for (Size u = 0; u < w->users; u++) {
        const double weight = w->weights[u] * w->bits * M_LN2, rate = p->rates[u] / M_LN2;
        const double least = greater(4 * w->streams * weight, 0.01 * wsr);
        total += free[u], alarms[2] = greater(alarms[2], alone[u] / wsr);
        if (w->blocks == 1 && rate > 0.1)
            alarms[1] = greater(alarms[1], (free[u] - weight * rate) / least);
    }
    alarms[0] = (1 - wsr / total) / 0.15;
}
