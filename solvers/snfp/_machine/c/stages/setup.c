/* setup.py */

static const Size AUTO_RANKS[RUNGS] = {8, 32, 64, 128};
enum { EXTRA_VECTORS = 3 };

static void seat_users(Work *w, Arena *arena) {
    const Job *job = w->job;
    for (Size u = 0; u < w->users; u++) {
        const Size b = AT(Size, job->serving, w->first, u, 0);
        const Size used =
            job->user_streams.data ? AT(Size, job->user_streams, w->first, u, 0) : w->streams;
        if (b < 0 || b >= w->bs || used < 0) lose(*arena);
        for (Size l = u; l < w->listeners; l += w->users)
            w->serving[l] = b, w->slot[l] = w->stations[b].users, w->used[l] = used;
        w->stations[b].users++;
    }
    for (Size b = 0; b < w->bs; b++) w->stations[b].user = TAKE(arena, Size, w->stations[b].users);
    for (Size u = 0; u < w->users; u++) w->stations[w->serving[u]].user[w->slot[u]] = u;

    double largest = 0;
    for (Size l = 0; l < w->listeners; l++) {
        w->weights[l] = AT(double, job->weights, w->first + l / w->users, l % w->users, 0);
        largest = greater(largest, w->weights[l]);
    }
    for (Size l = 0; largest > 0 && l < w->listeners; l++)
        w->weights[l] = w->weights[l] / largest / w->blocks;
    w->bits = largest / M_LN2;
}

static void lay_out_station(Work *w, Station *s, Arena *arena) {
    const Job *job = w->job;
    s->columns = s->users * w->streams, s->heard = w->listeners, s->offset = w->beam_count;
    s->given = job->gram && job->given.data ? s->columns : 0, s->rank = job->rank;
    s->listener = TAKE(arena, Size, w->listeners), s->place = TAKE(arena, Size, w->listeners);
    s->errors = TAKE(arena, double, w->listeners), s->scatter = TAKE(arena, double, w->listeners);
    s->limits = TAKE(arena, double, w->groups), s->shares = TAKE(arena, double, w->groups + 1);
    s->live = TAKE(arena, unsigned char, w->groups ? w->tx : 0);
    const Size rows = top_of(w, s, 1), size = job->gram ? w->listeners * w->streams : w->tx;
    s->channels = MATRIX(arena, rows, w->tx);
    if (job->gram) s->gram = MATRIX(arena, rows, rows);
    const Size height = job->gram && rows > w->tx ? 2 * rows : rows + w->tx + s->given;
    w->beam_count += (height * s->columns + 3) / 4 * 4;
    for (int rung = 0; rung < (job->method == AUTO_RANK ? RUNGS : job->rank != EXACT); rung++) {
        const Size width =
            (job->method == AUTO_RANK ? AUTO_RANKS[rung] : job->rank) + EXTRA_VECTORS;
        if (2 * width > size) break;
        s->eigenvectors[rung] = TAKE(arena, Complex, size * width + 1);
        s->eigenvectors[rung][size * width] = 0; /* says that there are none yet */
    }
}

static void lay_out(Work *w, Arena arena) {
    const Size n = w->listeners, rx = w->rx, d = w->streams;
    w->serving = TAKE(&arena, Size, n), w->slot = TAKE(&arena, Size, n),
    w->used = TAKE(&arena, Size, n);
    w->weights = TAKE(&arena, double, n);
    w->factor = MATRIX(&arena, n, rx * rx), w->target = MATRIX(&arena, n, rx * rx);
    w->stations = memset(TAKE(&arena, Station, w->bs), 0, w->bs * sizeof(Station));
    seat_users(w, &arena);
    for (Size b = 0; b < w->bs; b++) lay_out_station(w, w->stations + b, &arena);
    for (Point *p = w->points; p < w->points + 3 + (w->job->acceleration == NESTEROV); p++) {
        p->gram = w->job->gram, p->beams = TAKE(&arena, Complex, w->beam_count);
        p->whitener = MATRIX(&arena, n, rx * rx), p->filters = MATRIX(&arena, n, rx * rx);
        p->axes = MATRIX(&arena, n, d * d), p->sinr = TAKE(&arena, double, n *d);
        p->rates = TAKE(&arena, double, n), p->power = TAKE(&arena, double, w->bs);
    }
    const Size each = (arena.end - arena.next) / w->threads / 64 * 64;
    for (Size t = 0; t < w->threads; t++)
        w->scratch[t] = (Arena){arena.next + t * each, arena.next + (t + 1) * each, arena.escape};
}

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

/* The channels, with those of the weak links last. The best SNR waits in `multiplier`. */
static void read_channels(Work *w, Station *s) {
    const Job *job = w->job;
    const Size b = s - w->stations, size = w->rx * w->tx, *step = job->csi.step;
    const double amplitude = sqrt(AT(double, job->power, w->problem, b, 0));
    for (Size l = 0, near = 0; l < w->listeners; l++) {
        const Size block = w->first + l / w->users, u = l % w->users;
        const char *link = job->csi.data + block * step[0] + u * step[1] + b * step[2];
        const double gain = amplitude / sqrt(AT(double, job->noise, block, u, 0));
        Complex *rows = s->channels + near * size;
        double total = 0;
        for (Size a = 0; a < w->rx; a++) {
            read_row(job, link + a * step[3], gain, rows + a * w->tx);
            const double energy = inner(w->tx, rows + a * w->tx, rows + a * w->tx);
            total += energy,
                s->multiplier = greater(s->multiplier, isnan(energy) ? INFINITY : energy);
        }
        s->errors[l] =
            job->csi_error.data ? AT(double, job->csi_error, block, u, b) * total / size : 0;
        if (w->groups) {
            for (Size i = 0; i < size; i++) rows[i] *= s->live[i % w->tx];
            total = inner(size, rows, rows);
        }
        const int own = w->serving[l] == b, weak = job->prunes && !own && total < 0.7 * w->rx;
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
    for (Size g = 0; g < w->groups; g++) {
        const double limit = AT(double, w->job->limits, w->problem, s - w->stations, g);
        s->limits[g] = limit > 1e-100 ? limit : 1;
        memset(s->live + g * (w->tx / w->groups), limit > 1e-100, w->tx / w->groups);
    }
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
    each_bs(w, set_up_station);
    for (Size b = 0; b < w->bs; b++) w->snr = greater(w->snr, w->stations[b].multiplier);
    w->scatters = w->job->prunes || w->job->csi_error.data;
    if (!(w->snr <= 1e40)) lose(arena); /* NumPy words the refusal */
}
