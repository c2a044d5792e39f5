/* Seats the users, and lays one problem's workspace out in the job's memory. */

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
    w->weights = TAKE(&arena, double, n), w->weak = TAKE(&arena, double, n);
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
