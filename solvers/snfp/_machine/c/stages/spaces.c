/* spaces.py: a BS's beams are [V; H V], or in the Gram space [A; R V]. */

INLINE Size antennas_of(const Work *w, const Station *s) { return s->heard * w->rx; }

/* The rows of the upper half. */
INLINE Size top_of(const Work *w, const Station *s, int gram) {
    return gram ? antennas_of(w, s) + s->given : w->tx;
}

INLINE Size height_of(const Work *w, const Station *s, int gram) {
    return top_of(w, s, gram) + antennas_of(w, s) + (gram ? s->given : 0);
}

INLINE Complex *beams_of(const Point *p, const Station *s) { return p->beams + s->offset; }

INLINE Complex *received_of(const Work *w, const Point *p, const Station *s) {
    return beams_of(p, s) + top_of(w, s, p->gram) * s->columns;
}

/* The right one of the two halves whose product is V^H V; the left one is the beams' top. */
INLINE Complex *right_half(const Work *w, const Point *p, const Station *s) {
    return p->gram ? received_of(w, p, s) : beams_of(p, s);
}

static double power_of(const Work *w, const Point *p, const Station *s) {
    return inner(top_of(w, s, p->gram) * s->columns, beams_of(p, s), right_half(w, p, s));
}

/* H H^H, for the channel of a listener that the BS works with. */
static void own_products(const Work *w, const Station *s, Size l, Complex *out) {
    const Size rx = w->rx, tx = w->tx, first = s->place[l] * rx, top = top_of(w, s, 1);
    const Complex *rows = s->channels + first * tx;
    for (Size i = 0; i < rx; i++)
        for (Size j = 0; j < rx; j++)
            out[i * rx + j] = w->job->gram ? s->gram[(first + i) * top + first + j]
                                           : dot(tx, rows + j * tx, rows + i * tx);
}

/* Completes beams on the antennas whose V is in place. */
static void embed(const Work *w, const Point *p, const Station *s) {
    product(antennas_of(w, s), s->columns, w->tx, PLAIN(s->channels, w->tx), beams_of(p, s),
            s->columns, SET, received_of(w, p, s), s->columns);
}

/* Notes the power, and returns the load. */
static double load_of(const Work *w, const Point *p, const Station *s, Arena arena) {
    const double power = p->power[s - w->stations] = power_of(w, p, s);
    return w->groups ? loads(w, s, beams_of(p, s), TAKE(&arena, double, w->groups + 1)) : power;
}

static void rescale(const Work *w, const Point *p, const Station *s, double by) {
    scale(height_of(w, s, p->gram) * s->columns, by, beams_of(p, s));
    p->power[s - w->stations] *= by * by;
}

/* Gives up if the coefficients cancel, for beams of about this power. */
static void require_apart(const Work *w, const Point *p, const Station *s, double power,
                          Arena arena) {
    if (!p->gram) return;
    const Size top = top_of(w, s, 1), n = s->columns;
    const Complex *row = beams_of(p, s);
    double gross = 0;
    for (Size i = 0; i < antennas_of(w, s); i++, row += n)
        gross += creal(s->gram[i * top + i]) * inner(n, row, row);
    if (!(gross <= 1e8 * power + TINY)) lose(arena);
}

static void within_budget(const Work *w, const Point *p, const Station *s, Arena arena) {
    require_apart(w, p, s, 1, arena);
    const double load = load_of(w, p, s, arena);
    if (!(load <= 1 + 1e-14)) rescale(w, p, s, 1 / sqrt(load));
}

/* Zeros in the columns that no stream has. */
static void in_use(const Work *w, const Station *s, Size rows, Complex *columns) {
    for (Size slot = 0; slot < s->users; slot++)
        for (Size j = w->used[s->user[slot]]; j < w->streams; j++)
            for (Size i = 0; i < rows; i++) columns[i * s->columns + slot * w->streams + j] = 0;
}

static void confine(const Work *w, const Station *s, Complex *beamformers) {
    in_use(w, s, w->tx, beamformers);
    for (Size i = 0; w->groups && i < w->tx; i++)
        if (!s->live[i]) clear(s->columns, beamformers + i * s->columns);
}
