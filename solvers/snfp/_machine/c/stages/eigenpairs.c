/* updates/eigenpairs.py */

typedef struct {
    Size rank, pitch;
    double *values, residual, largest;
    Complex *coordinates, *duals;
} Majorizer;

static void resolve(Size n, double *values) {
    const double least = 100 * DBL_EPSILON * fabs(values[0]);
    for (Size j = 0; j < n; j++) values[j] = values[j] > least ? values[j] : 0;
}

static void first_basis(Curvature *c, Size width, Complex *basis, Arena arena) {
    const Size size = c->size;
    double *diagonal = TAKE(&arena, double, size);
    Complex *images = MATRIX(&arena, size, width), *rows = MATRIX(&arena, width, size);
    for (Size i = 0; i < size; i++) diagonal[i] = diagonal_of(c, i);
    clear(size * width, basis);
    for (Size j = 0; j < width; j++) {
        Size heaviest = 0;
        for (Size i = 0; i < size; i++) heaviest = diagonal[i] > diagonal[heaviest] ? i : heaviest;
        basis[heaviest * width + j] = 1, diagonal[heaviest] = -INFINITY;
    }
    for (int pass = 0; pass < 3; pass++) {
        times(c, width, basis, images, arena);
        adjoint(size, width, images, width, rows);
        for (int twice = 0; twice < 2; twice++) orthonormalize(width, size, rows, size);
        adjoint(width, size, rows, size, basis);
    }
}

INLINE void turn_by(Size rx, Size d, const Curvature *c, int back, Size n, const Complex *x,
                    Complex *out) {
    (void)rx;
    for (Size l = 0; l < c->s->heard; l++) {
        const Complex *axes = c->point->axes + l * d * d;
        thin_product(d, n, d, back ? PLAIN(axes, d) : ADJOINT(axes, d), x + l * d * n, n,
                     out + l * d * n, n);
    }
}

/* to_lasting, or `back` from it. */
static void turn(const Curvature *c, int back, Size n, const Complex *x, Complex *out) {
    if (c->gram) BY_SHAPE(turn_by, c->w->rx, c->w->width, c, back, n, x, out);
    else copy(c->size * n, x, out);
}

/* `lasting` ends with a mark, which is set while all its vectors are in being. */
static void track(Curvature *c, Size width, Complex *lasting, double *values, Complex *images,
                  Complex *sources, Arena arena) {
    const Size size = c->size, wide = width + c->columns / 2;
    Complex *basis = MATRIX(&arena, size, width), *whitened = MATRIX(&arena, size, width);
    Complex *core = MATRIX(&arena, width, width), *whiten = MATRIX(&arena, width, width);
    Complex *axes = MATRIX(&arena, width, width), *mixing = MATRIX(&arena, width, width);
    c->by_factors = !c->gram && c->depth * 2 * wide < size * (0.55 * c->depth + wide);
    if (lasting[size * width] != 0) turn(c, 1, width, lasting, basis);
    else first_basis(c, width, basis, arena);

    times(c, width, basis, images, arena);
    product(width, width, size, ADJOINT(basis, width), images, width, SET, core, width);
    double trace = 0;
    for (Size j = 0; j < width; j++) trace += creal(core[j * width + j]);
    factor(width, core, 4 * DBL_EPSILON * trace + TINY, 0, core, arena);
    set_identity(width, whiten, width);
    substitute_back(width, width, core, whiten);
    product(size, width, width, PLAIN(images, width), whiten, width, SET, whitened, width);
    upper_gram(width, size, whitened, width, core);
    mirror(width, core);
    decompose(width, core, values, axes, arena);
    resolve(width, values);
    adjoint(width, width, axes, width, mixing);
    product(size, width, width, PLAIN(whitened, width), mixing, width, SET, images, width);
    if (c->gram) {
        product(width, width, width, PLAIN(whiten, width), mixing, width, SET, core, width);
        product(size, width, width, PLAIN(basis, width), core, width, SET, sources, width);
    }
    double *by = TAKE(&arena, double, width);
    for (Size j = 0; j < width; j++) by[j] = inverse_root(values[j]);
    for (Size i = 0; i < size; i++)
        for (Size j = 0; j < width; j++) whitened[i * width + j] = by[j] * images[i * width + j];
    turn(c, 0, width, whitened, lasting);
    lasting[size * width] = by[width - 1] > 0;
}

/* `lasting` is NULL for exact eigenpairs. */
static Majorizer majorizer(Curvature *c, Size rank, Complex *lasting, Arena *arena) {
    const Size size = c->size, width = lasting ? rank + EXTRA_VECTORS : rank;
    if (rank >= size) lose(*arena);
    double *values = TAKE(arena, double, size);
    Complex *images = MATRIX(arena, size, width), *sources = MATRIX(arena, size, width);
    if (lasting) {
        track(c, width, lasting, values, images, sources, *arena);
    } else {
        Arena rest = *arena;
        const Complex *axes = decomposed(c, values, &rest);
        resolve(size, values);
        for (Size j = 0; j < rank; j++)
            for (Size i = 0; i < size; i++) {
                images[i * width + j] = conj(axes[j * size + i]) * sqrt(values[j]);
                sources[i * width + j] = conj(axes[j * size + i]) * inverse_root(values[j]);
            }
    }
    for (Size j = 0; j < rank; j++) {
        const double by = c->gram ? values[j] > 0 : inverse_root(values[j]);
        for (Size i = 0; by != 1 && i < size; i++) {
            images[i * width + j] *= by;
            if (c->gram) sources[i * width + j] *= by;
        }
    }
    return (Majorizer){rank,  width, values, values[rank], values[0], c->gram ? sources : images,
                       images};
}
