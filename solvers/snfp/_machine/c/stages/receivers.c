/* Network.receivers and Prices.of: equations 8, 9, 11 and 12. */

/* Puts what a listener hears of the others' streams in `rows`, and returns how many there are. */
INLINE Size gather(Size rx, Size d, const Work *w, const Point *p, Size l, Complex *rows,
                   Size pitch, Complex *signal) {
    Size count = 0;
    for (const Station *s = w->stations; s < w->stations + w->bs; s++) {
        if (s->place[l] >= s->heard) continue;
        const Complex *heard = received_of(w, p, s) + s->place[l] * rx * s->columns;
        for (Size a = 0; a < rx; a++, heard += s->columns) {
            Complex *to = rows + a * pitch + count;
            blend(s->columns, 1, heard, 0, heard, to);
            for (Size j = 0; s - w->stations == w->serving[l] && j < d; j++)
                signal[a * d + j] = heard[w->slot[l] * d + j], to[w->slot[l] * d + j] = 0;
        }
        count += s->columns;
    }
    return count;
}

INLINE void receive(Size rx, Size d, const Work *w, Point *p, const double *noise, Arena arena) {
    const Size pitch = w->users * d + rx;
    Complex *rows = MATRIX(&arena, rx, pitch), signal[SMALL], apart[SMALL];
    p->wsr = 0;
    for (Size l = 0; l < w->listeners; l++) {
        Complex *whitener = p->whitener + l * rx * rx, *filters = p->filters + l * rx * d;
        double *sinr = p->sinr + l * d;
        /* W [X, sigma I] has orthonormal rows, and X X^H is never formed. */
        const Size count = gather(rx, d, w, p, l, rows, pitch, signal);
        const double sigma = noise ? sqrt(noise[l]) : 1, hush = noise ? 1 / sigma : 1;
        for (Size a = 0; a < rx; a++)
            for (Size j = 0; j < rx; j++) rows[a * pitch + count + j] = a == j ? sigma : 0;
        orthonormalize(rx, count + rx, rows, pitch);
        for (Size a = 0; a < rx; a++)
            for (Size j = 0; j < rx; j++) whitener[a * rx + j] = hush * rows[a * pitch + count + j];

        small_product(d, rx, rx, ADJOINT(signal, d), ADJOINT(whitener, rx), apart);
        separate(d, rx, apart, sinr, p->axes + l * d * d);
        small_product(rx, d, rx, ADJOINT(whitener, rx), ADJOINT(apart, rx), filters);
        double excess = 0, rate = 0; /* the product of 1 + sinr, less 1: one logarithm will do */
        for (Size j = 0; j < d; j++) {
            const double by = (sinr[j] > 1e-100) / sqrt(1 + sinr[j]);
            for (Size a = 0; a < rx; a++) filters[a * d + j] *= by;
            if (excess > 1e100) rate += log1p(excess), excess = 0;
            excess += sinr[j] + excess * sinr[j];
        }
        p->rates[l] = rate + (excess > 1 ? log(1 + excess) : log1p(excess));
        p->wsr += w->weights[l] * p->rates[l];
    }
}

/* Needs the point's beams and power. */
static void evaluate(const Work *w, Point *p) {
    Arena arena = w->scratch[0];
    double *noise = w->scatters ? TAKE(&arena, double, w->listeners) : NULL;
    for (Size l = 0; noise && l < w->listeners; l++) noise[l] = 1;
    for (Size b = 0; noise && b < w->bs; b++) {
        const double power = greater(p->power[b], 0), *scatter = w->stations[b].scatter;
        for (Size l = 0; l < w->listeners; l++) noise[l] += power * scatter[l];
    }
    BY_SHAPE(receive, w->rx, w->streams, w, p, noise, arena);
}

/* Completes prices whose factors and worths are in place. */
static void close_prices(Work *w, Size width) {
    Arena arena = w->scratch[0];
    const Size size = w->rx * width, scattered = w->scatters ? w->listeners : 0;
    double *energy = TAKE(&arena, double, scattered);
    for (Size l = 0; l < scattered; l++)
        energy[l] = inner(size, w->factor + l * size, w->factor + l * size);
    for (Station *s = w->stations; s < w->stations + w->bs; s++) {
        s->worth = greater(s->worth, 1e-50), s->ridge = 0;
        for (Size l = 0; l < scattered; l++) s->ridge += s->scatter[l] * energy[l];
    }
    w->width = width;
}

static void set_prices(Work *w, const Point *p) {
    const Size d = w->streams, size = w->rx * d;
    for (Size b = 0; b < w->bs; b++) w->stations[b].worth = 0;
    for (Size l = 0; l < w->listeners; l++) {
        const double weight = w->weights[l], *sinr = p->sinr + l * d;
        blend(size, sqrt(weight), p->filters + l * size, 0, p->filters + l * size,
              w->factor + l * size);
        for (Size j = 0; j < d; j++) {
            const Complex *axis = p->axes + (l * d + j) * d;
            blend(d, sqrt(weight * (1 + sinr[j])), axis, 0, axis, w->target + (l * d + j) * d);
            w->stations[w->serving[l]].worth += weight * sinr[j] / (1 + sinr[j]);
        }
    }
    close_prices(w, d);
}
