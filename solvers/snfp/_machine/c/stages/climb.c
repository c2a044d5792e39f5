/* climb.py, for one problem after another in the same memory. */

/* From `w->from` to the antennas in `w->to`, with every listener heard. */
static void afresh(Work *w, Station *s, Arena arena) {
    const Size n = s->columns;
    Complex *beamformers = beams_of(w->to, s);
    if (w->from->gram)
        product(w->tx, n, top_of(w, s, 1), ADJOINT(s->channels, w->tx), beams_of(w->from, s), n,
                SET, beamformers, n);
    else copy(w->tx * n, beams_of(w->from, s), beamformers);
    confine(w, s, beamformers);
    s->heard = w->listeners, s->scatter = s->errors;
    embed(w, w->to, s);
    within_budget(w, w->to, s, arena);
}

static void report(const Work *w, const Point *p) {
    const Job *job = w->job;
    const Size at = w->problem, n = w->listeners, rx = w->rx, d = w->streams;
    for (Size b = 0; b < w->bs; b++) {
        const Station *s = w->stations + b;
        const double power = AT(double, job->power, at, b, 0), amplitude = sqrt(power);
        job->power_used[at * w->bs + b] = lesser(p->power[b], 1) * power;
        for (Size slot = 0; slot < s->users; slot++) {
            Complex *to = job->beamformers + (at * w->users + s->user[slot]) * w->tx * d;
            const Complex *from = beams_of(p, s) + slot * d;
            for (Size i = 0; i < w->tx; i++, from += s->columns, to += d)
                if (d == 2) PAIR(to) = amplitude * PAIR(from);
                else blend(d, amplitude, from, 0, from, to);
        }
    }
    for (Size l = 0; l < n; l++) {
        job->rates[at * n + l] = p->rates[l] / M_LN2;
        adjoint(d, d, p->axes + l * d * d, d, job->rotation + (at * n + l) * d * d);
    }
    copy(n * rx * rx, p->whitener, job->whitener + at * n * rx * rx);
    copy(n * rx * d, p->filters, job->filters + at * n * rx * d);
    memcpy(job->sinr + at * n * d, p->sinr, n * d * sizeof(double));
    job->wsr[at] = p->wsr * w->bits, job->snr[at] = w->snr, job->iterations[at] = w->iteration;
}

static void finish(Work *w, Size first_entry) {
    Job *job = w->job;
    Point *carried = w->from, *final = w->to;
    final->gram = 0, w->scatters = job->csi_error.data != NULL;
    each_bs(w, afresh);
    evaluate(w, final);
    const double before = carried->wsr, after = final->wsr;
    if (!(fabs(after - before) <= (job->prunes ? INFINITY : 1e-9 * after))) lose(w->scratch[0]);
    set_prices(w, w->from = job->gram ? carried : final);
    each_bs(w, certify);
    for (Size b = 0; b < w->bs; b++) bound(w, w->stations + b, w->scratch[0]);
    raise_alarms(w, final);
    report(w, final);
    for (double *wsr = job->history + 2 * first_entry; wsr < job->history + 2 * job->entries;
         wsr += 2) {
        const double earlier = job->prunes && before ? *wsr * (after / before) : *wsr;
        *wsr = (fabs(*wsr - before) <= 1e-13 * before ? after : earlier) * w->bits;
    }
}

/* Returns the seconds that it took after the loop. */
static double climb(Job *job, Size problem, Watch *watch, jmp_buf *escape) {
    Work w = {job,          problem,     AT(Size, job->firsts, problem, 0, 0),
              job->blocks,  job->users,  job->blocks * job->users,
              job->bs,      job->rx,     job->tx,
              job->streams, job->groups, .threads = job->threads};
    char *aligned = job->memory + (64 - (uintptr_t)job->memory % 64);
    const Size first_entry = job->entries;
    set_up(&w, (Arena){aligned, job->memory + job->bytes, escape});
    w.to = w.points, w.from = w.points + 1;
    start(&w);
    evaluate(&w, w.to);
    job->stop[problem] =
        iterate(&w, watch, job->settled.data && AT(char, job->settled, problem, 0, 0));
    const double ended = now();
    if (job->entries <= job->room) finish(&w, first_entry);
    return now() - ended;
}

static double climb_or_lose(Job *job, Size problem, Watch *watch) {
    jmp_buf escape;
    const Size first_entry = job->entries;
    if (!setjmp(escape)) return climb(job, problem, watch, &escape);
    job->entries = first_entry, job->stop[problem] = LOST, job->iterations[problem] = -1;
    return 0;
}

/* Each problem gets an equal share of the time left, so that the last is not starved. */
static void climb_all(Job *job) {
    Watch watch = {.began = now()};
    double closing = 0;
    watch.polled = watch.began;
    for (Size problem = 0; problem < job->problems && job->entries <= job->room; problem++) {
        const double time = now();
        watch.until =
            time + (watch.began + job->seconds - time) / (job->problems - problem) - closing;
        closing = climb_or_lose(job, problem, &watch);
    }
    ASAN_UNPOISON_MEMORY_REGION(job->memory, job->bytes);
}
