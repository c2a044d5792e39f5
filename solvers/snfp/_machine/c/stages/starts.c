/* starts.py. Each fills `w->to`. The aims wait in the filters of `w->from`. */

/* The coordinates of (L + shift I)^-1 Lambda. */
static Complex *solved(Curvature *c, double shift, Arena *arena) {
    Complex *out = TAKE(arena, Complex, c->count);
    Arena rest = *arena;
    if (!is_thin(c)) {
        Complex *root = MATRIX(&rest, c->size, c->size);
        return shifted_solve(c, shift, root, out, rest), out;
    }
    Complex *columns = MATRIX(&rest, c->size, c->depth), *root = MATRIX(&rest, c->depth, c->depth);
    Complex *top = spread_targets(c, &rest);
    adjoint(c->depth, c->size, c->rows, c->size, columns);
    upper_gram(c->depth, c->size, columns, c->depth, root);
    factor(c->depth, root, safe_shift(c, shift), 1e-11, root, rest);
    solve(c->depth, c->columns, root, top, top);
    product(c->size, c->columns, c->depth, PLAIN(columns, c->depth), top, c->columns, SET, out,
            c->columns);
    return out;
}

/* The prices of `_null`, for the worths in place. */
static void price_aims(Work *w, Size width) {
    const Size size = w->rx * width;
    for (Size l = 0; l < w->listeners; l++) {
        const Complex *aims = w->from->filters + l * size;
        blend(size, sqrt(w->weights[l]), aims, 0, aims, w->factor + l * size);
        set_identity(width, w->target + l * width * width, width);
    }
    close_prices(w, width);
}

INLINE double softness(const Work *w, Size j) { return j < w->streams ? 1 : 0.1; }

/* The eigenvectors of `matrix`, strongest first, as the first `width` columns of `out`. */
static void strongest(Size rx, Complex *matrix, Size width, Complex *out, Arena arena) {
    Complex axes[SMALL];
    double values[MAX_RX];
    decompose(rx, matrix, values, axes, arena);
    adjoint(width, rx, axes, rx, out);
}

static void aim_by_strength(Work *w, Station *s, Arena arena) {
    const Size rx = w->rx;
    Complex products[SMALL];
    for (Size slot = 0; slot < s->users; slot++)
        EACH_BLOCK(l, w, s, slot) {
            own_products(w, s, l, products);
            Complex *aims = w->from->filters + l * rx * rx;
            strongest(rx, products, rx, aims, arena);
            for (Size i = 0; i < rx * rx; i++) aims[i] *= softness(w, i % rx);
        }
}

/* Leaves its aims in `w->to`, since other BSs may still be reading those of `w->from`. */
static void aim_after_nulling(Work *w, Station *s, Arena arena) {
    if (!s->columns) return;
    Curvature c = curvature_at(w, s, w->to, &arena);
    const Size rx = w->rx, n = c.columns;
    const Complex *coordinates = solved(&c, s->worth + s->ridge, &arena);
    Complex heard[SMALL], axes[SMALL], plain[SMALL], root[SMALL];
    double values[MAX_RX];
    for (Size slot = 0; slot < s->users; slot++)
        EACH_BLOCK(l, w, s, slot) {
            const Size first = s->place[l] * rx;
            const Complex *rows =
                c.gram ? matrix_of(&c, 1) + first * c.size : c.rows + first * c.size;
            by_tiles(rx, rx, c.size, PLAIN(rows, c.size), coordinates + slot * rx, n, SET, heard,
                     rx);
            mirror(rx, heard);
            decompose(rx, heard, values, axes, arena);
            for (Size i = 0; i < rx * rx; i++)
                plain[i] =
                    w->from->filters[l * rx * rx + i] / (softness(w, i % rx) * softness(w, i % rx));
            small_product(rx, rx, rx, PLAIN(axes, rx), ADJOINT(plain, rx), root);
            for (Size i = 0; i < rx; i++) {
                const double value = clip(values[i], 0, 1 - 1e-14);
                scale(rx, sqrt(value / (1 - value)), root + i * rx);
            }
            small_product(rx, rx, rx, ADJOINT(root, rx), PLAIN(root, rx), heard);
            strongest(rx, heard, w->streams, w->to->filters + l * rx * w->streams, arena);
        }
}

static void own_aims(Work *w) {
    each_bs(w, aim_by_strength);
    if (w->streams == w->rx) return;
    for (Size l = 0; l < w->listeners; l++)
        w->stations[w->serving[l]].worth += w->streams * w->weights[l];
    price_aims(w, w->rx);
    each_bs(w, aim_after_nulling);
    copy(w->listeners * w->rx * w->streams, w->to->filters, w->from->filters);
}

INLINE double emphasis(const Work *w, Size l, Size j) {
    double sum = 0;
    for (Size a = 0; a < w->rx; a++)
        sum += squared(w->from->filters[(l * w->rx + a) * w->streams + j]);
    return sum;
}

static void null_station(Work *w, Station *s, Arena arena) {
    const Point *p = w->to;
    p->power[s - w->stations] = 0;
    if (!s->columns) return;
    const Size n = s->columns, d = w->streams;
    Curvature c = curvature_at(w, s, p, &arena);
    move(&c, (Step){.coordinates = solved(&c, s->worth + s->ridge, &arena)}, p);
    double *scales = memset(TAKE(&arena, double, n), 0, n * sizeof(double)), level = 0;
    Complex *beams = beams_of(p, s), *right = right_half(w, p, s);
    for (Size i = 0; i < c.top * n; i += n)
        for (Size j = 0; j < n; j++) scales[j] += creal(mul(conj(beams[i + j]), right[i + j]));
    for (Size slot = 0; slot < s->users; slot++) {
        double *own = scales + slot * d, largest = 0;
        for (Size j = 0; j < d; j++) largest = greater(largest, own[j]);
        for (Size j = 0; j < d; j++) {
            double portion = 0, weight = 0;
            EACH_BLOCK(l, w, s, slot)
                portion += w->weights[l] * emphasis(w, l, j), weight += w->weights[l];
            own[j] = sqrt(portion) * inverse_root(greater(own[j], 1e-12 * largest));
            if (weight > TINY) level = greater(level, portion / weight);
        }
    }
    for (Size i = 0; i < height_of(w, s, p->gram) * n; i += n)
        for (Size j = 0; j < n; j++) beams[i + j] *= scales[j];
    const double load = load_of(w, p, s, arena);
    require_apart(w, p, s, load, arena);
    rescale(w, p, s, sqrt(lesser(level, 1)) * inverse_root(load));
}

static void drop_empty_aims(const Work *w, Size l) {
    const Size rx = w->rx, d = w->streams;
    Complex products[SMALL], images[SMALL], *aims = w->from->filters + l * rx * d;
    own_products(w, w->stations + w->serving[l], l, products);
    small_product(rx, d, rx, PLAIN(products, rx), PLAIN(aims, d), images);
    double total = 0;
    for (Size a = 0; a < rx; a++) total += creal(products[a * rx + a]);
    for (Size j = 0; j < d; j++) {
        double gain = 0;
        for (Size a = 0; a < rx; a++) gain += creal(mul(conj(aims[a * d + j]), images[a * d + j]));
        if (j >= w->used[l] || gain < lesser(1e-8 * total, 0.01) * emphasis(w, l, j))
            for (Size a = 0; a < rx; a++) aims[a * d + j] = 0;
    }
}

static void nulling(Work *w) {
    for (Size b = 0; b < w->bs; b++) w->stations[b].worth = 0;
    for (Size l = 0; l < w->listeners; l++) {
        if (w->streams > 1) drop_empty_aims(w, l);
        for (Size j = 0; j < w->streams; j++)
            w->stations[w->serving[l]].worth += w->weights[l] * emphasis(w, l, j);
    }
    price_aims(w, w->streams);
    each_bs(w, null_station);
}

static void refresh_station(Work *w, Station *s, Arena arena) {
    if (s->columns) {
        const double price = AT(double, w->job->old_price, w->problem, s - w->stations, 0);
        const double multiplier = s->ridge + greater(price, 1e-4) * s->worth;
        Curvature c = curvature_at(w, s, w->to, &arena);
        move(&c, (Step){.coordinates = solved(&c, multiplier, &arena)}, w->to);
        const Size count = height_of(w, s, w->to->gram) * s->columns;
        const double power = lesser(power_of(w, w->to, s), 1);
        Complex *unfilled = TAKE(&arena, Complex, count);
        copy(count, beams_of(w->to, s), unfilled);
        water_fill(w, s, w->from->whitener, multiplier, arena);
        if (power_of(w, w->to, s) < 1e-3 * power) copy(count, unfilled, beams_of(w->to, s));
        within_budget(w, w->to, s, arena);
    } else {
        w->to->power[s - w->stations] = 0;
    }
}

static void given_station(Work *w, Station *s, Arena arena) {
    const Point *p = w->to;
    const Size n = s->columns, top = top_of(w, s, 1), antennas = antennas_of(w, s);
    if (n && p->gram) {
        clear(antennas * n, beams_of(p, s));
        set_identity(n, beams_of(p, s) + antennas * n, n);
        for (Size i = 0; i < top; i++)
            copy(n, s->gram + i * top + antennas, received_of(w, p, s) + i * n);
    } else if (n) {
        read_given(w, s, beams_of(p, s), arena);
        embed(w, p, s);
    }
    p->power[s - w->stations] = power_of(w, p, s);
}

/* One matrix per listener, from an input of (problem, listener, rows, columns). */
static void read_matrices(const Work *w, View view, Size rows, Size columns, Complex *to) {
    for (Size l = 0; l < w->listeners; l++)
        for (Size i = 0; i < rows; i++)
            for (Size j = 0; j < columns; j++) *to++ = AT4(view, w->problem, l, i, j);
}

static void refresh(Work *w) {
    const Size d = w->streams;
    read_matrices(w, w->job->old_whitener, w->rx, w->rx, w->from->whitener);
    read_matrices(w, w->job->old_filters, w->rx, d, w->from->filters);
    for (Size l = 0; l < w->listeners; l++) {
        set_identity(d, w->from->axes + l * d * d, d);
        for (Size j = 0; j < d; j++)
            w->from->sinr[l * d + j] = AT(double, w->job->old_sinr, w->problem, l, j);
    }
    set_prices(w, w->from);
    each_bs(w, refresh_station);
}

static void start(Work *w) {
    const Job *job = w->job;
    if (job->given.data) return each_bs(w, given_station);
    if (job->old_filters.data) return refresh(w);
    if (job->aims.data) read_matrices(w, job->aims, w->rx, w->streams, w->from->filters);
    else own_aims(w);
    nulling(w);
}
