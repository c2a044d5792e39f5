/* update_for, State.first and updates/auto.py. */

static void first_state(Curvature *c, Arena *arena) {
    Station *s = c->s;
    locate(c, arena);
    s->multiplier = greater(stationary_multiplier(c), s->ridge + 0.1 * s->worth), s->rung = 0;
    if (c->w->groups) first_shares(c->w, s);
    for (int rung = 0; rung < RUNGS && s->eigenvectors[rung]; rung++) {
        const Size rank = c->w->job->method == AUTO_RANK ? AUTO_RANKS[rung] : c->w->job->rank;
        s->eigenvectors[rung][c->size * (rank + EXTRA_VECTORS)] = 0;
    }
}

static int worthwhile(const Curvature *c, Size rank, int fixed) {
    const double size = c->size, depth = c->gram ? 0 : c->depth, columns = c->columns;
    const double factoring = size * size * size / 4, solving = 1.5 * size * size * columns;
    const double forming = 0.55 * depth * size * size;
    const double width = rank + EXTRA_VECTORS, vectors = 2 * width + 4 * columns + 20;
    const double products =
        lesser(forming + size * size * vectors, depth ? 2 * depth * size * vectors : INFINITY);
    return (depth ? 2 : 1) * (products + size * (10 * width * width + 300 * columns) + 7e5) <
           forming + (fixed ? factoring + solving : 2.5 * (factoring + 3 * solving));
}

/* The share of the exact step's gain that a low-rank step proves. */
static double proven(Curvature *c, Step step, int fixed, Arena arena) {
    Outcome o = outcome_of(c, step, &arena);
    const double price = step.multiplier - c->s->ridge;
    const double gain = greater(o.gain - (fixed ? price * (o.power - power_at(c)) : 0), 0);
    return share(gain, gain + priced_gap(&o, step.multiplier, 1, &arena) +
                           (fixed ? 0 : price * (1 - o.power)));
}

static Step auto_step(Curvature *c, int fixed, Complex *out, Arena *arena) {
    const Job *job = c->w->job;
    Station *s = c->s;
    const double first = ceil(s->rung);
    int possible = 0, tried = 0;
    for (int rung = 0; rung < RUNGS && job->tracked && job->target_ratio < 1; rung++) {
        if (!worthwhile(c, AUTO_RANKS[rung], fixed)) continue;
        if (!possible++) s->rung -= 1.0 / 16;
        if (first > rung) continue;
        if (!tried++) find_gradient(c, arena);
        const Step step =
            spectral_step(c, fixed, AUTO_RANKS[rung], s->eigenvectors[rung], out, *arena);
        if (proven(c, step, fixed, *arena) >= job->target_ratio) return step;
        s->rung = rung + 1;
    }
    return exact_step(c, fixed, out, *arena);
}

static Step update(Curvature *c, enum Method method, int fixed, int rounds, Arena *arena) {
    const Job *job = c->w->job;
    Complex *out = TAKE(arena, Complex, c->count);
    if (job->rank != EXACT || (c->w->groups && !fixed)) find_gradient(c, arena);
    if (c->w->groups) return limited_step(c, fixed, job->rank, rounds, out, *arena);
    if (job->rank != EXACT)
        return spectral_step(c, fixed, job->rank, job->tracked ? c->s->eigenvectors[0] : NULL, out,
                             *arena);
    if (method == AUTO_RANK) return auto_step(c, fixed, out, arena);
    return (method == WMMSE_EVD      ? evd_step
            : method == WMMSE_DIRECT ? direct_step
                                     : exact_step)(c, fixed, out, *arena);
}
