/* loop.py and trace.py */

typedef struct {
    double began, until, polled;
    int cancelled;
} Watch;

typedef struct {
    Point *point, *previous, *spare, *best; /* `best` is apart from `point` only under NESTEROV */
    Size streak, calm;
    int moved; /* whether `previous` holds the beams before the last step */
} Running;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* Asking the caller takes the interpreter's lock, so it is done only this often. */
static const double POLL_SECONDS = 0.01;

static int expired(Job *job, Watch *watch) {
    const double time = now();
    if (!watch->cancelled && time >= watch->polled + POLL_SECONDS)
        watch->cancelled = job->cancelled(job), watch->polled = now();
    return watch->cancelled || time >= watch->until;
}

/* False once the history is full. */
static int record(Job *job, const Watch *watch, double wsr) {
    if (job->entries == job->capacity && job->entries < job->room) {
        const Size capacity = 2 * job->capacity + 256;
        double *grown = realloc(job->history, 2 * capacity * sizeof *grown);
        if (grown) job->history = grown, job->capacity = capacity;
        else job->room = job->entries;
    }
    if (job->entries >= job->room) return job->entries = job->room + 1, 0;
    job->history[2 * job->entries] = wsr,
                     job->history[2 * job->entries++ + 1] = now() - watch->began;
    return 1;
}

static Point *extrapolate(Work *w, Running *run) {
    static const double adaptive[] = {0, 0, 0.5, 0.98};
    double momentum = 0;
    if (w->job->acceleration == NESTEROV)
        momentum = greater((w->iteration - 2.0) / (w->iteration + 1), 0);
    if (w->job->acceleration == ADAPTIVE && run->streak > 0)
        momentum = lesser(adaptive[run->streak < 3 ? run->streak : 3], w->groups ? 0.8 : 1);
    if (!momentum || !run->moved) return run->point;
    Point *origin = run->previous;
    for (Size b = 0; b < w->bs; b++) {
        const Station *s = w->stations + b;
        Complex *beams = beams_of(origin, s);
        blend(height_of(w, s, origin->gram) * s->columns, 1 + momentum, beams_of(run->point, s),
              -momentum, beams, beams);
        origin->power[b] = power_of(w, origin, s);
    }
    evaluate(w, origin);
    return origin;
}

/* One BS's part of an iteration, from `w->from` to `w->to`. */
static void transmit(Work *w, Station *s, Arena arena) {
    w->to->power[s - w->stations] = 0;
    if (!s->columns) return;
    Curvature c = curvature_at(w, s, w->from, &arena);
    if (w->iteration) s->multiplier += s->ridge;
    else first_state(&c, &arena);
    s->multiplier = greater(s->multiplier, s->ridge + w->bold * 1e-4 * s->worth);
    const int rounds = w->job->acceleration == ADAPTIVE && !w->stalled ? HASTY_ROUNDS : ROUNDS;
    Step step = update(&c, w->job->method, w->bold, rounds, &arena);
    move(&c, step, w->to);
    if (w->bold) step.multiplier = water_fill(w, s, w->from->whitener, step.multiplier, arena);
    if (w->bold && w->groups) rebalance(w, s, beams_of(w->to, s), arena);
    s->multiplier = step.multiplier - s->ridge, s->rank = step.rank;
    within_budget(w, w->to, s, arena);
}

static void keep_best(const Work *w, Running *run) {
    if (w->job->acceleration != NESTEROV) run->best = run->point;
    else if (!(run->point->wsr < run->best->wsr)) {
        copy(w->beam_count, run->point->beams, run->best->beams);
        memcpy(run->best->power, run->point->power, w->bs * sizeof(double));
        run->best->wsr = run->point->wsr;
    }
}

static double unspent(Work *w, const Point *p) {
    double total = 0;
    set_prices(w, p);
    for (Station *s = w->stations; s < w->stations + w->bs; s++) {
        if (!s->columns) continue;
        Arena arena = w->scratch[0];
        Curvature c = located(w, s, p, &arena);
        double *loaded = TAKE(&arena, double, w->groups + 1), left = 1;
        loads(w, s, beams_of(p, s), loaded);
        for (Size g = 0; g <= w->groups; g++) left -= s->shares[g] * loaded[g];
        total += greater(stationary_multiplier(&c) - s->ridge * power_at(&c), 0) * left;
    }
    return total;
}

static void judge(Work *w, Running *run) {
    const Job *job = w->job;
    Point *current = run->point, *reached = run->spare;
    const double rise = reached->wsr - current->wsr;
    const int fell = !(rise >= -1e-10 * current->wsr);
    if (fell && !w->bold && (job->acceleration != NESTEROV || isnan(rise))) lose(w->scratch[0]);
    const int refused = job->acceleration == ADAPTIVE && !(rise >= 0), dropped = w->bold && fell;
    if ((run->moved = !refused))
        run->spare = run->previous, run->previous = current, run->point = reached;
    keep_best(w, run);
    run->streak = dropped ? -1 : run->streak + 1;
    int small = fabs(rise) <= job->tolerance * current->wsr || (refused && !w->bold);
    w->stalled = small || (dropped && w->stalled);
    if (small && w->groups) small = unspent(w, run->point) <= 10 * job->tolerance * current->wsr;
    run->calm = job->tolerance <= 0 ? 0 : small ? run->calm + 1 : dropped ? run->calm : 0;
}

/* Algorithm 2, from the evaluated `points[0]`. It ends at `w->from`, with `w->to` free. */
static enum Stop iterate(Work *w, Watch *watch, int settled) {
    Job *job = w->job;
    Running run = {w->points, w->points + 1, w->points + 2, w->points + 3, .calm = settled};
    enum Stop stop = MAX_ITERATIONS;
    run.best->wsr = -1, keep_best(w, &run);
    for (w->iteration = 0; record(job, watch, run.point->wsr); w->iteration++) {
        if (run.calm >= 2) stop = CONVERGED;
        else if (w->iteration < job->max_iterations && expired(job, watch)) stop = TIME_LIMIT;
        if (stop != MAX_ITERATIONS || w->iteration >= job->max_iterations) break;
        w->bold = run.streak >= 0 && job->acceleration == ADAPTIVE;

        w->from = extrapolate(w, &run), w->to = run.spare; /* line 4: Z */
        set_prices(w, w->from);                            /* from Z's Y and Gamma */
        each_bs(w, transmit);                              /* lines 7 to 9: K, B and V */
        evaluate(w, w->to);                                /* lines 5 and 6, and so the WSR */
        judge(w, &run);                                    /* line 10 */
    }
    w->from = run.point, w->to = run.spare;
    if (stop == TIME_LIMIT && run.best != run.point) evaluate(w, w->from = run.best);
    return stop;
}
