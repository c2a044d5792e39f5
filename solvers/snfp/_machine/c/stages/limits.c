/* limits.py */

/* Fills `loaded`, and returns the largest. */
static double loads(const Work *w, const Station *s, const Complex *beamformers, double *loaded) {
    const Size each = w->tx / w->groups * s->columns;
    double total = 0, largest = 0;
    for (Size g = 0; g < w->groups; g++) {
        const double power = inner(each, beamformers + g * each, beamformers + g * each);
        total += power, largest = greater(largest, loaded[g] = power / s->limits[g]);
    }
    return greater(loaded[w->groups] = total, largest);
}

static double *metric(const Work *w, const Station *s, Arena *arena) {
    double *weighting = TAKE(arena, double, w->tx);
    for (Size g = 0, each = w->tx / w->groups; g < w->groups; g++)
        for (Size i = 0; i < each; i++)
            weighting[g * each + i] = s->shares[g] / s->limits[g] + s->shares[w->groups];
    return weighting;
}

static void weigh(const Work *w, const Station *s, const double *by, const Complex *x,
                  Complex *out) {
    for (Size i = 0; i < w->tx; i++)
        blend(s->columns, by[i], x + i * s->columns, 0, x + i * s->columns, out + i * s->columns);
}

static void normalise_shares(Size n, double *shares) {
    for (int pass = 0; pass < 2; pass++) {
        double total = 0;
        for (Size g = 0; g < n; g++) total += shares[g];
        for (Size g = 0; g < n; g++) shares[g] = greater(shares[g] / total, pass ? 0 : 1e-6 / n);
    }
}

static void first_shares(const Work *w, Station *s) {
    double total = 0;
    for (Size g = 0; g < w->groups; g++)
        total += s->shares[g] = s->limits[g] * s->live[g * (w->tx / w->groups)] + TINY;
    for (Size g = 0; g < w->groups; g++) s->shares[g] /= total;
    s->shares[w->groups] = total > 1 + 1e-9;
    normalise_shares(w->groups + 1, s->shares);
}

/* Returns the largest load. */
static double rebalance(const Work *w, Station *s, const Complex *beamformers, Arena arena) {
    double *loaded = TAKE(&arena, double, w->groups + 1), mean = TINY;
    const double largest = loads(w, s, beamformers, loaded);
    for (Size g = 0; g <= w->groups; g++) mean += s->shares[g] * loaded[g];
    for (Size g = 0; g <= w->groups; g++) {
        const double root = sqrt(clip((loaded[g] + TINY) / mean, 1e-2, 1e2));
        s->shares[g] *= root * sqrt(root);
    }
    normalise_shares(w->groups + 1, s->shares);
    return largest;
}
