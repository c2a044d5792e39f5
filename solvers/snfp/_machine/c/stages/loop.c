/* The twin of loop.py and trace.py: Algorithm 2, with momentum.
 *
 * Offers: Watch, seconds_now, expired, iterate. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "workspace.c"
#include "spaces.c"
#include "receivers.c"
#include "curvature.c"
#include "multipliers.c"
#include "priced.c"
#include "update.c"
#include "waterfill.c"
#include "rule.c"
#include "levels.c"
#include "balance.c"
#include "pace.c"

/* What may cut a climb short. Times are those of `seconds_now`. */
typedef struct {
    double began;  /* when the job did */
    double until;  /* when the problem at hand must stop */
    double polled; /* when the caller was last asked */
    int cancelled; /* whether it has said to stop */
} Watch;

/* The loop's state. The four points trade places among `work->points`. */
typedef struct {
    Point *point;    /* where the climb stands */
    Point *previous; /* where it stood; overwritten by the extrapolation */
    Point *spare;    /* where the next step lands */
    Point *best;     /* apart from `point` only under NESTEROV */
    Pace pace;       /* its momentum and calm */
    int moved;       /* whether `previous` holds the beams before the last step */
} Running;

/* Seconds on a clock that never goes back. */
static double seconds_now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* Asking the caller takes the interpreter's lock, so it is done only this often. */
static const double POLL_SECONDS = 0.01;

/* Whether the time is up, or the caller has cancelled. */
static int expired(Job *job, Watch *watch) {
    const double time = seconds_now();
    if (!watch->cancelled && time >= watch->polled + POLL_SECONDS) {
        watch->cancelled = job->cancelled(job);
        watch->polled = seconds_now();
    }
    return watch->cancelled || time >= watch->until;
}

/* Adds the WSR and the time to the job's history. False once that is full. */
static int record(Job *job, const Watch *watch, double wsr) {
    if (job->entries == job->capacity && job->entries < job->room) {
        const Size capacity = 2 * job->capacity + 256;
        double *grown = realloc(job->history, 2 * capacity * sizeof *grown);
        if (grown) {
            job->history = grown;
            job->capacity = capacity;
        } else {
            job->room = job->entries;
        }
    }
    if (job->entries >= job->room) {
        job->entries = job->room + 1;
        return 0;
    }
    job->history[2 * job->entries] = wsr;
    job->history[2 * job->entries + 1] = seconds_now() - watch->began;
    job->entries++;
    return 1;
}

/* Rewrites `point` as `toward` + `part` (`point` - `toward`), and evaluates it. */
static void move_along(const Work *work, Point *point, const Point *toward, double part) {
    for (Size bs = 0; bs < work->bs; bs++) {
        const Station *station = work->stations + bs;
        const Size count = height_of(work, station, point->gram) * station->columns;
        Complex *beams = beams_of(point, station);
        blend(count, 1 - part, beams_of(toward, station), part, beams, beams);
        point->power[bs] = power_of(work, point, station);
    }
    evaluate(work, point);
}

/* The evaluated point Z at which the next step begins: `run->point`, or `run->previous`
 * rewritten. */
static Point *extrapolate(Work *work, Running *run) {
    const double momentum = momentum_of(work, &run->pace);
    if (!momentum || !run->moved) {
        return run->point;
    }
    move_along(work, run->previous, run->point, -momentum);
    return run->previous;
}

/* Readies the BS's multipliers for a step, and says how well it must settle them. */
static void prepare(const Work *work, Curvature *curvature, Arena *arena) {
    Station *station = curvature->station;
    if (work->iteration) {
        station->multiplier += station->ridge;
    } else {
        first_state(curvature, arena);
        recall_multipliers(work, station);
    }
    station->multiplier =
        greater(station->multiplier, station->ridge + work->bold * 1e-4 * station->worth);
    station->enough = plain_accuracy(station);
    if (work->groups && work->job->acceleration == ADAPTIVE) {
        double rates = 0;
        for (Size slot = 0; slot < station->users; slot++) {
            EACH_BLOCK(listener, work, station, slot) {
                rates += work->weights[listener] * work->from->rates[listener];
            }
        }
        station->enough = greater(0.1 * work->job->tolerance, 1e-10) * rates;
    }
}

/* One BS's part of an iteration, from `work->from` to `work->to`. Needs the prices; leaves beams
 * within every limit, their power, and the BS's multiplier and rank. */
static void transmit(Work *work, Station *station, Arena arena) {
    work->to->power[station->index] = 0;
    if (!station->columns) {
        return;
    }
    Curvature curvature = curvature_at(work, station, work->from, &arena);
    prepare(work, &curvature, &arena);
    const double before = station->multiplier;
    const int priced = work->bold && takes_priced_steps(work);
    Step step = priced ? priced_step(&curvature, &arena)
                       : update(&curvature, work->job->method, work->bold, &arena);
    if (priced && work->groups) { /* settling the limits has set the powers */
        in_use(work, station, work->tx, step.coordinates);
    }
    move(&curvature, step, work->to);
    if (work->bold && !(priced && work->groups)) {
        step.multiplier =
            water_fill(work, station, work->from->whitener, step.multiplier, 0, arena);
    }
    station->multiplier = step.multiplier - station->ridge;
    station->moved = fabs(step.multiplier - before);
    station->rank = step.rank;
    within_budget(work, work->to, station, arena);
}

/* Water-fills the BS's beams in `work->to` again, for the interference there. */
static void refill(Work *work, Station *station, Arena arena) {
    if (station->columns) {
        water_fill(work, station, work->to->whitener, station->multiplier + station->ridge, 1,
                   arena);
        within_budget(work, work->to, station, arena);
    }
}

/* Sets the powers at the evaluated `work->to` right for its interference. Needs the step's prices.
 */
static void land(Work *work) {
    if (work->job->cap < INFINITY) {
        each_bs(work, refill);
        evaluate(work, work->to);
    }
    balance(work, work->to);
}

/* Keeps `run->best` up to date. Under NESTEROV it is a copy of the beams, power and merit alone. */
static void keep_best(const Work *work, Running *run) {
    if (work->job->acceleration != NESTEROV) {
        run->best = run->point;
    } else if (!(run->point->merit < run->best->merit)) {
        copy(work->beam_count, run->point->beams, run->best->beams);
        memcpy(run->best->power, run->point->power, work->bs * sizeof(double));
        run->best->merit = run->point->merit;
    }
}

/* If a bold step overshot, pulls `reached` back towards `current`. Returns whether that gained;
 * if not, `reached` is good only for its merit, which is as it came. */
static int retreat(Work *work, const Point *current, Point *reached) {
    const double overshot = reached->merit;
    if (!work->bold || !(overshot < (1 - greater(work->job->tolerance, 1e-10)) * current->merit)) {
        return 0;
    }
    for (int attempt = 0; attempt < 2; attempt++) {
        move_along(work, reached, current, 1.0 / 3);
        land(work);
        if (reached->merit > current->merit) {
            return 1;
        }
    }
    reached->merit = overshot;
    return 0;
}

/* Whether the last step moved the BSs' multipliers by much. */
static int multipliers_move(const Work *work) {
    double excess = 0;
    for (const Station *station = work->stations; station < work->stations + work->bs; station++) {
        if (station->columns) {
            excess += station->moved - 0.01 * (station->multiplier + station->ridge);
        }
    }
    return excess > 0;
}

/* Moves to the point that a step reached, in `run->spare`, or stays. Advances the pace. */
static void judge(Work *work, Running *run) {
    const Job *job = work->job;
    Point *current = run->point;
    Point *reached = run->spare;
    land(work);
    const int retreated = retreat(work, current, reached);
    const double rise = reached->merit - current->merit;
    const int fell = !(rise >= -1e-10 * current->merit);
    if (fell && !work->bold && !job->tunes && (job->acceleration != NESTEROV || isnan(rise))) {
        lose(work->scratch[0]);
    }
    const int refused = job->acceleration == ADAPTIVE && !(rise >= 0);
    run->moved = !refused;
    if (run->moved) {
        run->spare = run->previous;
        run->previous = current;
        run->point = reached;
    }
    keep_best(work, run);
    advance_pace(work, &run->pace, rise, current->merit, refused, retreated);
    if (work->rule.holds_rates) {
        keep_waiting(&run->pace, multipliers_move(work));
        take_care(work, run->point->merit);
    }
}

/* Algorithm 2, from the evaluated `points[0]`. It ends at `work->from`, with `work->to` free. */
static enum Stop iterate(Work *work, Watch *watch, int settled) {
    Job *job = work->job;
    Running run = {
        .point = work->points,
        .previous = work->points + 1,
        .spare = work->points + 2,
        .best = work->points + 3,
        .pace = {.calm = settled, .settled = settled, .rise = INFINITY},
    };
    enum Stop stop = MAX_ITERATIONS;
    run.best->merit = -1;
    keep_best(work, &run);
    for (work->iteration = 0; record(job, watch, run.point->wsr); work->iteration++) {
        if (has_converged(&run.pace)) {
            stop = CONVERGED;
        } else if (work->iteration < job->max_iterations && expired(job, watch)) {
            stop = TIME_LIMIT;
        }
        if (stop != MAX_ITERATIONS || work->iteration >= job->max_iterations) {
            break;
        }
        work->bold = is_bold(work, &run.pace);

        work->to = run.spare;
        work->from = extrapolate(work, &run); /* line 4: Z */
        if (job->tunes && work->iteration) {
            retune(work, work->from, BY_STEP);
        }
        set_prices(work, work->from); /* from Z's Y and Gamma */
        each_bs(work, transmit);      /* lines 7 to 9: K, B and V */
        evaluate(work, work->to);     /* lines 5 and 6, and so the WSR */
        judge(work, &run);            /* line 10 */
    }
    work->from = run.point;
    work->to = run.spare;
    if (stop == TIME_LIMIT && run.best != run.point) {
        work->from = run.best;
        evaluate(work, work->from);
    }
    if (job->tunes && work->iteration) {
        retune(work, work->from, BY_STEP);
    }
    return stop;
}
