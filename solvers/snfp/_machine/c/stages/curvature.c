/* curvature/: one BS's transmit problem, on the antennas or in the space of the streams. */

typedef struct {
    const Work *w;
    Station *s;
    const Point *point;
    int gram, by_factors;
    enum { ABSENT, UPPER, WHOLE } formed;
    Size size, depth, columns, count, top; /* coordinates are size x columns: `count` entries */
    Complex *rows;                         /* C^H, or C^H R^H in the Gram space: depth x top */
    Complex *matrix, *linear;
    /* Set by `locate`: */
    Complex *heard, *pull, *gradient;
    const Complex *position;
} Curvature;

typedef struct {
    double keep, multiplier, slack;
    Size rank;
    Complex *coordinates;
} Step;

INLINE void project_by(Size rx, Size d, const Work *w, const Station *s, Size n, const Complex *x,
                       Complex *out) {
    for (Size i = 0; i < s->heard; i++)
        thin_product(d, n, rx, ADJOINT(w->factor + s->listener[i] * rx * d, d), x + i * rx * n, n,
                     out + i * d * n, n);
}

/* blockdiag(factor)^H x, for x of n columns. */
static void project(const Work *w, const Station *s, Size n, const Complex *x, Complex *out) {
    BY_SHAPE(project_by, w->rx, w->width, w, s, n, x, out);
}

/* Sets each listener's rows of its own slot to its target: divided by 1 + sinr if that is given. */
static void set_own_blocks(const Work *w, const Station *s, const double *sinr, Complex *links) {
    const Size d = w->width, n = s->users * d;
    for (Size slot = 0; slot < s->users; slot++)
        EACH_BLOCK(l, w, s, slot)
            for (Size i = 0; i < d; i++) {
                const Complex *row = w->target + (l * d + i) * d;
                blend(d, sinr ? 1 / (1 + sinr[l * d + i]) : 1, row, 0, row,
                      links + (s->place[l] * d + i) * n + slot * d);
            }
}

static Complex *spread_targets(const Curvature *c, Arena *arena) {
    Complex *targets = MATRIX(arena, c->depth, c->columns);
    clear(c->depth * c->columns, targets);
    set_own_blocks(c->w, c->s, NULL, targets);
    return targets;
}

/* Under antenna limits, a curvature of few streams is only ever used through its rows. */
INLINE int is_thin(const Curvature *c) { return c->w->groups && c->depth < c->size; }

static Curvature curvature_at(const Work *w, Station *s, const Point *p, Arena *arena) {
    const Size d = w->width, depth = s->heard * d, size = p->gram ? depth : w->tx;
    Curvature c = {w,
                   s,
                   p,
                   p->gram,
                   .size = size,
                   .depth = depth,
                   .columns = s->users * d,
                   .count = size * s->users * d,
                   .top = top_of(w, s, p->gram)};
    c.rows = MATRIX(arena, depth, c.top);
    project(w, s, c.top, c.gram ? s->gram : s->channels, c.rows);
    if (!is_thin(&c) || w->job->rank != EXACT) c.matrix = MATRIX(arena, size, size);
    if (c.gram) return c.linear = spread_targets(&c, arena), c;
    c.linear = MATRIX(arena, size, c.columns);
    for (Size slot = 0; slot < s->users; slot++)
        EACH_BLOCK(l, w, s, slot)
            by_tiles(size, d, d, ADJOINT(c.rows + s->place[l] * d * size, size),
                     w->target + l * d * d, d, l < w->users ? SET : ADD, c.linear + slot * d,
                     c.columns);
    return c;
}

/* Adds the position and the gradient at the point. */
static void locate(Curvature *c, Arena *arena) {
    const Size n = c->columns;
    if (c->heard) return;
    c->heard = MATRIX(arena, c->depth, n), c->gradient = c->pull = MATRIX(arena, c->depth, n);
    project(c->w, c->s, n, received_of(c->w, c->point, c->s), c->heard);
    blend(c->depth * n, -1, c->heard, 0, c->heard, c->pull);
    set_own_blocks(c->w, c->s, c->point->sinr, c->pull);
    c->position = c->gram ? c->heard : beams_of(c->point, c->s);
    if (!c->gram) c->gradient = MATRIX(arena, c->size, n);
}

/* A curvature that serves only for its `stationary_multiplier`. */
static Curvature located(const Work *w, Station *s, const Point *p, Arena *arena) {
    Curvature c = {w, s, p, p->gram, .depth = s->heard * w->streams, .columns = s->columns};
    return locate(&c, arena), c;
}

/* On the antennas the gradient costs a product, which the exact update does not need. */
static void find_gradient(Curvature *c, Arena *arena) {
    locate(c, arena);
    if (!c->gram)
        product(c->size, c->columns, c->depth, ADJOINT(c->rows, c->size), c->pull, c->columns, SET,
                c->gradient, c->columns);
}

INLINE double power_at(const Curvature *c) { return c->point->power[c->s - c->w->stations]; }
INLINE double floor_of(const Curvature *c) { return c->s->ridge + 1e-11 * c->s->worth; }
INLINE int is_idle(const Curvature *c) { return c->s->worth <= 1e-50; }

static double stationary_multiplier(const Curvature *c) {
    return inner(c->depth * c->columns, c->pull, c->heard);
}

INLINE void fold(Size rx, Size d, const Curvature *c) {
    for (Size i = 0; i < c->s->heard; i++)
        thin_product((i + 1) * d, d, rx, PLAIN(c->rows + i * rx, c->top),
                     c->w->factor + c->s->listener[i] * rx * d, d, c->matrix + i * d, c->size);
}

static const Complex *matrix_of(Curvature *c, int whole) {
    if (c->formed == ABSENT) {
        if (c->gram) BY_SHAPE(fold, c->w->rx, c->w->width, c);
        else upper_gram(c->size, c->depth, c->rows, c->size, c->matrix);
        c->formed = UPPER;
    }
    if (whole && c->formed == UPPER) mirror(c->size, c->matrix), c->formed = WHOLE;
    return c->matrix;
}

static double diagonal_of(Curvature *c, Size i) {
    if (c->gram || c->formed) return creal(matrix_of(c, 0)[i * c->size + i]);
    double sum = 0;
    for (Size k = 0; k < c->depth; k++) sum += squared(c->rows[k * c->size + i]);
    return sum;
}

/* out <- matrix x, for x of n columns. */
static void times(Curvature *c, Size n, const Complex *x, Complex *out, Arena arena) {
    const Size size = c->size;
    if (!c->by_factors)
        return product(size, n, size, PLAIN(matrix_of(c, 1), size), x, n, SET, out, n);
    Complex *heard = MATRIX(&arena, c->depth, n);
    product(c->depth, n, size, PLAIN(c->rows, size), x, n, SET, heard, n);
    product(size, n, c->depth, ADJOINT(c->rows, size), heard, n, SET, out, n);
}

/* These two return `x` itself where nothing is to be done, and else fill `spare`. */
static const Complex *dual(Curvature *c, const Complex *x, Complex *spare, Arena arena) {
    return c->gram ? times(c, c->columns, x, spare, arena), spare : x;
}

static const Complex *bend(Curvature *c, const Complex *x, Complex *spare, Arena arena) {
    return c->gram ? x : (times(c, c->columns, x, spare, arena), spare);
}

static double along(const Curvature *c, const Complex *x, Arena arena) {
    if (c->gram) return inner(c->count, x, x);
    const Size n = c->columns;
    Complex *heard = MATRIX(&arena, c->depth, n);
    product(c->depth, n, c->size, PLAIN(c->rows, c->size), x, n, SET, heard, n);
    return inner(c->depth * n, heard, heard);
}

INLINE void expand(Size rx, Size d, const Curvature *c, const Complex *x, Complex *out) {
    const Size n = c->columns;
    for (Size i = 0; i < c->s->heard; i++)
        thin_product(rx, n, d, PLAIN(c->w->factor + c->s->listener[i] * rx * d, d), x + i * d * n,
                     n, out + i * rx * n, n);
}

/* Step.beams: keep V + X, into the point `to`. */
static void move(const Curvature *c, Step step, const Point *to) {
    const Work *w = c->w;
    const Station *s = c->s;
    const Size n = c->columns;
    Complex *beams = beams_of(to, s);
    if (c->gram) {
        BY_SHAPE(expand, w->rx, w->width, c, step.coordinates, beams);
        clear(s->given * n, beams + antennas_of(w, s) * n);
        product(c->top, n, c->depth, ADJOINT(c->rows, c->top), step.coordinates, n, SET,
                received_of(w, to, s), n);
    } else {
        copy(c->count, step.coordinates, beams);
        embed(w, to, s);
    }
    if (step.keep)
        blend(height_of(w, s, c->gram) * n, 1, beams, step.keep, beams_of(c->point, s), beams);
}
