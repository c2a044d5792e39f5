/* Seats the users, and lays one problem's workspace out in the job's memory. `workspace_bytes`
 * in _climb/footprints.py must allow for all that is taken here.
 *
 * Offers: AUTO_RANKS, EXTRA_VECTORS, lay_out. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/reals.c"
#include "workspace.c"
#include "spaces.c"
#include "rule.c"
#include "multipliers.c"

/* The rank on each rung. */
static const Size AUTO_RANKS[RUNGS] = {8, 32, 64, 128};

/* How many more eigenvectors are tracked than a step keeps. */
enum { EXTRA_VECTORS = 3 };

/* Gives each user a slot at its BS. Needs cleared stations; sets `serving`, `slot`, `used` and
 * the stations' users. */
static void seat_users(Work *work, Arena *arena) {
    const Job *job = work->job;
    for (Size user = 0; user < work->users; user++) {
        const Size bs = AT(Size, job->serving, work->first, user, 0);
        const Size used = job->user_streams.data ? AT(Size, job->user_streams, work->first, user, 0)
                                                 : work->streams;
        if (bs < 0 || bs >= work->bs || used < 0) {
            lose(*arena);
        }
        for (Size listener = user; listener < work->listeners; listener += work->users) {
            work->serving[listener] = bs;
            work->slot[listener] = work->stations[bs].users;
            work->used[listener] = used;
        }
        work->stations[bs].users++;
    }
    for (Size bs = 0; bs < work->bs; bs++) {
        work->stations[bs].user = TAKE(arena, Size, work->stations[bs].users);
        work->slots = (Size)greater(work->slots, work->stations[bs].users);
    }
    for (Size user = 0; user < work->users; user++) {
        work->stations[work->serving[user]].user[work->slot[user]] = user;
    }
}

/* Sets `weights` and `bits`. */
static void read_weights(Work *work) {
    const Job *job = work->job;
    double largest = 0;
    for (Size listener = 0; listener < work->listeners; listener++) {
        work->weights[listener] = AT(double, job->weights, work->first + listener / work->users,
                                     listener % work->users, 0);
        largest = greater(largest, work->weights[listener]);
    }
    for (Size listener = 0; largest > 0 && listener < work->listeners; listener++) {
        work->weights[listener] = work->weights[listener] / largest / work->blocks;
    }
    work->bits = (largest > 0 ? largest : 1) / M_LN2;
}

/* Takes room for each rank that the BS may track, in a curvature of this size. */
static void lay_out_eigenvectors(const Job *job, Station *station, Size size, Arena *arena) {
    const int automatic = job->method == AUTO_RANK;
    const int rungs = automatic ? RUNGS : job->rank != EXACT;
    for (int rung = 0; rung < rungs; rung++) {
        const Size width = (automatic ? AUTO_RANKS[rung] : job->rank) + EXTRA_VECTORS;
        if (2 * width > size) {
            break;
        }
        station->eigenvectors[rung] = TAKE(arena, Complex, size * width + 1);
        station->eigenvectors[rung][size * width] = 0; /* says that there are none yet */
    }
}

/* Needs the users seated. Takes the BS's arrays, and adds its beams to `beam_count`. */
static void lay_out_station(Work *work, Station *station, Arena *arena) {
    const Job *job = work->job;
    station->columns = station->users * work->streams;
    station->heard = work->listeners;
    station->offset = work->beam_count;
    station->given = job->gram && job->given.data ? station->columns : 0;
    station->rank = job->rank;
    station->listener = TAKE(arena, Size, work->listeners);
    station->place = TAKE(arena, Size, work->listeners);
    station->errors = TAKE(arena, double, work->listeners);
    station->scatter = TAKE(arena, double, work->listeners);
    station->limits = TAKE(arena, double, work->groups);
    station->even_shares = TAKE(arena, double, work->groups + 1);
    station->multipliers.values = TAKE(arena, double, work->groups + 1);
    if (has_response(work)) {
        const Size side = padded(work->groups + 1);
        station->multipliers.response = TAKE(arena, double, side *side);
    }
    station->live = TAKE(arena, unsigned char, work->groups ? work->tx : 0);

    const Size rows = top_of(work, station, 1);
    station->channels = MATRIX(arena, rows, work->tx);
    if (job->gram) {
        station->gram = MATRIX(arena, rows, rows);
    }
    /* A climb ends on the antennas, so a point has room for the beams of either space. */
    const Size height = job->gram && rows > work->tx ? 2 * rows : rows + work->tx + station->given;
    work->beam_count += (height * station->columns + 3) / 4 * 4;
    lay_out_eigenvectors(job, station, job->gram ? work->listeners * work->streams : work->tx,
                         arena);
}

/* Takes a point's arrays. Needs `beam_count`. */
static void lay_out_point(const Work *work, Point *point, Arena *arena) {
    const Size listeners = work->listeners;
    const Size rx = work->rx;
    const Size streams = work->streams;
    point->gram = work->job->gram;
    point->beams = TAKE(arena, Complex, work->beam_count);
    point->whitener = MATRIX(arena, listeners, rx * rx);
    point->filters = MATRIX(arena, listeners, rx * rx);
    point->axes = MATRIX(arena, listeners, streams * streams);
    point->sinr = TAKE(arena, double, work->listeners *streams);
    point->rates = TAKE(arena, double, listeners);
    point->power = TAKE(arena, double, work->bs);
}

/* Needs the sizes in `work`. Takes every array, and parts the rest of the arena among the
 * threads. */
static void lay_out(Work *work, Arena arena) {
    const Size listeners = work->listeners;
    const Size rx = work->rx;
    work->serving = TAKE(&arena, Size, listeners);
    work->slot = TAKE(&arena, Size, listeners);
    work->used = TAKE(&arena, Size, listeners);
    work->weights = TAKE(&arena, double, listeners);
    work->weak = TAKE(&arena, double, listeners);
    work->factor = MATRIX(&arena, listeners, rx * rx);
    work->target = MATRIX(&arena, listeners, rx * rx);
    work->pull = MATRIX(&arena, listeners, work->streams * work->streams);
    work->own = TAKE(&arena, double, listeners);
    work->stations = TAKE(&arena, Station, work->bs);
    for (Size bs = 0; bs < work->bs; bs++) {
        work->stations[bs] = (Station){.index = bs};
    }

    seat_users(work, &arena);
    read_weights(work);
    read_rule(work, &arena);
    for (Size bs = 0; bs < work->bs; bs++) {
        lay_out_station(work, work->stations + bs, &arena);
    }
    const int points = work->job->acceleration == NESTEROV ? 4 : 3;
    for (int i = 0; i < points; i++) {
        lay_out_point(work, work->points + i, &arena);
    }

    const Size each = (arena.end - arena.next) / work->threads / 64 * 64;
    for (Size thread = 0; thread < work->threads; thread++) {
        work->scratch[thread] =
            (Arena){arena.next + thread * each, arena.next + (thread + 1) * each, arena.escape};
    }
}
