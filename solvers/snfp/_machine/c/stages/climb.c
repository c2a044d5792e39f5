/* The twin of climb.py, for one problem after another in the same memory.
 *
 * Offers: climb_all. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "workspace.c"
#include "spaces.c"
#include "setup.c"
#include "rule.c"
#include "receivers.c"
#include "starts.c"
#include "loop.c"
#include "certificate.c"
#include "bounds.c"
#include "multipliers.c"
#include "levels.c"
#include "balance.c"
#include "../proof/duality.c"

/* Carries the BS's beams from `work->from` to the antennas in `work->to`, with every listener
 * heard. */
static void afresh(Work *work, Station *station, Arena arena) {
    const Size columns = station->columns;
    Complex *beamformers = beams_of(work->to, station);
    if (work->from->gram) {
        product(work->tx, columns, top_of(work, station, 1), ADJOINT(station->channels, work->tx),
                beams_of(work->from, station), columns, SET, beamformers, columns);
    } else {
        copy(work->tx * columns, beams_of(work->from, station), beamformers);
    }
    confine(work, station, beamformers);
    station->heard = work->listeners;
    station->scatter = station->errors;
    embed(work, work->to, station);
    within_budget(work, work->to, station, arena);
}

/* Writes the BS's beamformers and power to the job, in the request's units. */
static void report_station(const Work *work, const Point *point, const Station *station) {
    const Job *job = work->job;
    const Size streams = work->streams;
    const double power = AT(double, job->power, work->problem, station->index, 0);
    const double amplitude = sqrt(power);
    job->power_used[work->problem * work->bs + station->index] =
        lesser(point->power[station->index], 1) * power;
    for (Size slot = 0; slot < station->users; slot++) {
        Complex *to = job->beamformers +
                      (work->problem * work->users + station->user[slot]) * work->tx * streams;
        const Complex *from = beams_of(point, station) + slot * streams;
        for (Size i = 0; i < work->tx; i++) {
            if (streams == 2) {
                PAIR(to) = amplitude * PAIR(from);
            } else {
                blend(streams, amplitude, from, 0, from, to);
            }
            from += station->columns;
            to += streams;
        }
    }
}

/* Writes an evaluated point on the antennas to the job's results. */
static void report(const Work *work, const Point *point) {
    const Job *job = work->job;
    const Size listeners = work->listeners;
    const Size first = work->problem * listeners;
    const Size rx = work->rx;
    const Size streams = work->streams;
    for (Size bs = 0; bs < work->bs; bs++) {
        report_station(work, point, work->stations + bs);
    }
    for (Size listener = 0; listener < listeners; listener++) {
        job->rates[first + listener] = point->rates[listener] / M_LN2;
        job->levels[first + listener] = work->weights[listener] * work->blocks;
        adjoint(streams, streams, point->axes + listener * streams * streams, streams,
                job->rotation + (first + listener) * streams * streams);
    }
    copy(listeners * rx * rx, point->whitener, job->whitener + first * rx * rx);
    copy(listeners * rx * streams, point->filters, job->filters + first * rx * streams);
    memcpy(job->sinr + first * streams, point->sinr, listeners * streams * sizeof(double));
    job->wsr[work->problem] = point->wsr * work->bits;
    job->merit[work->problem] = point->merit * (job->objective == PLAIN_SUM_RATE ? work->bits : 1);
    job->snr[work->problem] = work->snr;
    job->iterations[work->problem] = work->iteration;
}

/* Puts the problem's history in the request's units, so that it ends at the WSR that is reported:
 * the loop carried `before`, and the fresh evaluation gave `after`. */
static void rescale_history(const Work *work, Size first_entry, double before, double after) {
    const Job *job = work->job;
    for (Size entry = first_entry; entry < job->entries; entry++) {
        double *wsr = job->history + 2 * entry;
        const double earlier = job->prunes && before ? *wsr * (after / before) : *wsr;
        *wsr = (fabs(*wsr - before) <= 1e-13 * before ? after : earlier) * work->bits;
    }
}

/* Evaluates the loop's last point afresh on the antennas, and fills all of the problem's results.
 * The problem is lost if that does not confirm the WSR that the loop carried. */
static void finish(Work *work, Size first_entry) {
    Job *job = work->job;
    Point *carried = work->from;
    Point *final = work->to;
    final->gram = 0;
    work->scatters = job->csi_error.data != NULL;
    each_bs(work, afresh);
    evaluate(work, final);
    const double before = carried->wsr;
    const double after = final->wsr;
    if (!(fabs(after - before) <= (job->prunes ? INFINITY : 1e-9 * after))) {
        lose(work->scratch[0]);
    }

    work->from = job->gram ? carried : final;
    work->rule.care = job->objective == MIN_POWER && carried->merit >= SHORT; /* Rule.certifying */
    set_prices(work, work->from);
    for (Size bs = 0; bs < work->bs; bs++) {
        report_multipliers(work, work->stations + bs); /* the certificate finds its own */
    }
    each_bs(work, certify);
    for (Size bs = 0; bs < work->bs; bs++) {
        bound(work, work->stations + bs, work->scratch[0]);
    }
    raise_alarms(work, final);
    report(work, final);
    rescale_history(work, first_entry, before, after);
}

/* One problem, from set-up to results. Returns the seconds that it took after the loop. */
static double climb(Job *job, Size problem, Watch *watch, jmp_buf *escape) {
    Work work = {
        .job = job,
        .problem = problem,
        .first = AT(Size, job->firsts, problem, 0, 0),
        .blocks = job->blocks,
        .users = job->users,
        .listeners = job->blocks * job->users,
        .bs = job->bs,
        .rx = job->rx,
        .tx = job->tx,
        .streams = job->streams,
        .groups = job->groups,
        .threads = job->threads,
    };
    char *aligned = job->memory + (64 - (uintptr_t)job->memory % 64);
    const Size first_entry = job->entries;
    set_up(&work, (Arena){aligned, job->memory + job->bytes, escape});
    if (job->share) {
        prove(&work, watch);
        return 0;
    }
    work.to = work.points;
    work.from = work.points + 1;
    start(&work);
    evaluate(&work, work.to);
    if (job->tunes) {
        if (job->max_iterations) {
            balance(&work, work.to);
        }
        first_tuning(&work, work.to);
    }
    const int settled = job->settled.data && AT(char, job->settled, problem, 0, 0);
    job->stop[problem] = iterate(&work, watch, settled);
    const double ended = seconds_now();
    if (job->entries <= job->room) {
        finish(&work, first_entry);
    }
    return seconds_now() - ended;
}

/* `climb`; a problem that is given up gets the stop LOST and no history. */
static double climb_or_lose(Job *job, Size problem, Watch *watch) {
    jmp_buf escape;
    const Size first_entry = job->entries;
    if (!setjmp(escape)) {
        return climb(job, problem, watch, &escape);
    }
    job->entries = first_entry;
    if (!job->share) { /* a proof keeps what it had found */
        job->stop[problem] = LOST;
        job->iterations[problem] = -1;
    }
    return 0;
}

/* Climbs every problem. Each gets an equal share of the time left, so that the last is not
 * starved. */
static void climb_all(Job *job) {
    Watch watch = {.began = seconds_now()};
    double closing = 0;
    watch.polled = watch.began;
    for (Size problem = 0; problem < job->problems && job->entries <= job->room; problem++) {
        const double time = seconds_now();
        watch.until =
            time + (watch.began + job->seconds - time) / (job->problems - problem) - closing;
        closing = climb_or_lose(job, problem, &watch);
    }
    ASAN_UNPOISON_MEMORY_REGION(job->memory, job->bytes);
}
