/* setup.py */

/* One row of the CSI, which may lie at any address, times `gain`. */
static void read_row(const Job *job, const char *from, double gain, Complex *to) {
    const Size step = job->csi.step[4], tx = job->tx;
    Size j = 0;
    if (job->single_precision) {
        float parts[4];
        for (; step == 8 && j + 2 <= tx; j += 2) {
            memcpy(parts, from + 8 * j, 16);
            PAIR(to + j) = gain * (Pair){parts[0], parts[1], parts[2], parts[3]};
        }
        for (; j < tx; j++)
            memcpy(parts, from + j * step, 8), to[j] = gain * complex_of(parts[0], parts[1]);
        return;
    }
    if (step == 16) memcpy(to, from, 16 * tx);
    else
        for (; j < tx; j++) memcpy(to + j, from + j * step, 16);
    scale(tx, gain, to);
}

/* Reads a listener's channel from a BS into `rows`, and returns the energy of its best antenna. */
static double read_link(const Work *w, const Station *s, Size l, Complex *rows) {
    const Job *job = w->job;
    const Size b = s - w->stations, block = w->first + l / w->users, u = l % w->users;
    const Size *step = job->csi.step;
    const char *link = job->csi.data + block * step[0] + u * step[1] + b * step[2];
    const double gain =
        sqrt(AT(double, job->power, w->problem, b, 0)) / sqrt(AT(double, job->noise, block, u, 0));
    double best = 0;
    for (Size a = 0; a < w->rx; a++, rows += w->tx) {
        read_row(job, link + a * step[3], gain, rows);
        const double energy = inner(w->tx, rows, rows);
        best = greater(best, isnan(energy) ? INFINITY : energy);
    }
    return best;
}

/* The energy of a link without its dead antennas, which are set to 0. */
static double live_energy(const Work *w, const Station *s, Complex *rows) {
    for (Size i = 0; w->groups && i < w->rx * w->tx; i++) rows[i] *= s->live[i % w->tx];
    return inner(w->rx * w->tx, rows, rows);
}

static void set_limits(const Work *w, Station *s) {
    for (Size g = 0; g < w->groups; g++) {
        const double limit = AT(double, w->job->limits, w->problem, s - w->stations, g);
        s->limits[g] = limit > 1e-100 ? limit : 1;
        memset(s->live + g * (w->tx / w->groups), limit > 1e-100, w->tx / w->groups);
    }
}

/* The energy below which a link to this listener is weak. */
static double weak_energy(const Work *w, Size l) {
    const Station *s = w->stations + w->serving[l];
    read_link(w, s, l, s->channels);
    return lesser(0.7 * w->rx, 0.011 * lesser(live_energy(w, s, s->channels), w->rx * w->tx));
}

/* The channels, with those of the weak links last. The best SNR waits in `multiplier`. */
static void read_channels(Work *w, Station *s) {
    const Job *job = w->job;
    const Size b = s - w->stations, size = w->rx * w->tx;
    for (Size l = 0, near = 0; l < w->listeners; l++) {
        Complex *rows = s->channels + near * size;
        s->multiplier = greater(s->multiplier, read_link(w, s, l, rows));
        s->errors[l] = 0;
        if (job->csi_error.data)
            s->errors[l] = AT(double, job->csi_error, w->first + l / w->users, l % w->users, b) *
                           inner(size, rows, rows) / size;
        const double total = w->groups || job->prunes ? live_energy(w, s, rows) : 0;
        const int weak = job->prunes && w->serving[l] != b && total < w->weak[l];
        s->scatter[l] = s->errors[l] + weak * total / size;
        s->place[l] = weak ? --s->heard : near++, s->listener[s->place[l]] = l;
        if (weak) memmove(s->channels + s->heard * size, rows, size * sizeof *rows);
    }
}

/* A caller's beamformers as V, for a budget of 1, scaled down where they are over. */
static void read_given(const Work *w, const Station *s, Complex *columns, Arena arena) {
    const View given = w->job->given;
    const Size count = w->tx * s->columns;
    for (Size i = 0; i < w->tx; i++)
        for (Size j = 0; j < s->columns; j += w->streams)
            for (Size k = 0, user = s->user[j / w->streams]; k < w->streams; k++)
                columns[i * s->columns + j + k] = AT4(given, w->problem, user, i, k);
    confine(w, s, columns);
    double peak = 0;
    for (Size i = 0; i < count; i++)
        peak = greater(greater(peak, fabs(creal(columns[i]))), fabs(cimag(columns[i])));
    if (!(peak > 1e-300)) peak = 1;
    for (Size i = 0; i < count; i++) columns[i] /= peak;
    const double power = AT(double, w->job->power, w->problem, s - w->stations, 0);
    const double load = w->groups ? loads(w, s, columns, TAKE(&arena, double, w->groups + 1))
                                  : inner(count, columns, columns);
    scale(count, (power > 0) / greater(greater(sqrt(load), sqrt(power) / peak), TINY), columns);
}

static void set_up_station(Work *w, Station *s, Arena arena) {
    read_channels(w, s);
    if (!w->job->gram || !s->columns) return;
    const Size rows = top_of(w, s, 1);
    Complex *transposed = MATRIX(&arena, w->tx, rows);
    if (s->given) {
        read_given(w, s, transposed, arena);
        adjoint(w->tx, s->columns, transposed, s->columns, s->channels + antennas_of(w, s) * w->tx);
    }
    adjoint(rows, w->tx, s->channels, w->tx, transposed);
    upper_gram(rows, w->tx, transposed, rows, s->gram);
    mirror(rows, s->gram);
}

static void set_up(Work *w, Arena arena) {
    lay_out(w, arena);
    for (Size b = 0; b < w->bs; b++) set_limits(w, w->stations + b);
    for (Size l = 0; w->job->prunes && l < w->listeners; l++) w->weak[l] = weak_energy(w, l);
    each_bs(w, set_up_station);
    for (Size b = 0; b < w->bs; b++) w->snr = greater(w->snr, w->stations[b].multiplier);
    w->scatters = w->job->prunes || w->job->csi_error.data;
    if (!(w->snr <= 1e40)) lose(arena); /* NumPy words the refusal */
}
