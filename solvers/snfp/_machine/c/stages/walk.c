/* The twin of _search/anneal.py and _search/sketch.py, for one problem.
 *
 * Offers: walk. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "../algebra/cholesky.c"
#include "loop.c"

static const double FLOOR = 1e-10, DAMPING = 0.3;
static const double TEMPERATURE = 0.35, LEAST_HEAT = 0.3, MOST_HEAT = 0.95, COOLING = 0.5;
static const double FAINT = 0.3, WALK_MOMENTUM = 0.7, CALM = 1.5e-3, HOPE = 6, LEAVING = 0.3;
enum { MOST_ROUNDS = 40 };

/* A stream that is on, or a pilot. */
typedef struct {
    Size user;
    double power;   /* 0 for a pilot */
    double worth;   /* what its rate gains from more power, times that power */
    double cost;    /* of a unit of power, in interference; the BS's multiplier comes on top */
    double din;     /* the interference and noise that its receiver leaves */
    double quality; /* its SINR for a unit of power */
} Stream;

/* A set of streams. */
typedef struct {
    Size count;
    Stream *streams;     /* [count] */
    Complex *beams;      /* [count, tx] of unit length */
    double *multipliers; /* [bs] */
    double wsr;          /* in nats, at the last `hear` without heat */
} Sketch;

/* The problem, and what `hear` leaves for `send`. Pairs are (stream, block). */
typedef struct {
    const Job *job;
    Complex *down;    /* [bs * tx, listeners * rx] the channels, transposed */
    Complex *up;      /* [listeners * rx, bs * tx] the channels */
    Complex *filters; /* [pairs, rx] of unit length */
    double *prices;   /* [pairs] of interference */
    double *pulls;    /* [pairs] the weight of its channel in the next beam */
    Size drawn;       /* entries of `luck` used so far */
    Arena arena;      /* scratch */
} Walker;

#define WEIGHT(job, block, user) AT(double, (job)->weights, block, user, 0)
#define NOISE(job, user, heated) lesser(heated, AT(double, (job)->ceilings, user, 0, 0))
#define HOME(job, user) AT(Size, (job)->serving, 0, user, 0)

static double draw(Walker *walker) {
    return AT(double, walker->job->luck, walker->drawn++ % LUCK, 0, 0);
}

static double weight_of(const Job *job, Size user) {
    double weight = 0;
    for (Size block = 0; block < job->blocks; block++) {
        weight += WEIGHT(job, block, user);
    }
    return weight;
}

/* `noise` and the floor of a covariance. */
INLINE double floored(Size n, const Complex *matrix, double noise) {
    for (Size i = 0; i < n; i++) {
        noise += FLOOR * creal(matrix[i * n + i]);
    }
    return noise;
}

/* `Sketch.hear` for stream `s` on a block. `heard` is [count, pitch], from the listener on. With
 * a constant `rx` it unrolls. Returns the SINR. */
INLINE double hear_one(Walker *walker, Size rx, Sketch *set, Size s, Size block,
                       const Complex *heard, Size pitch, double noise) {
    Complex matrix[MAX_RX * MAX_RX], x[MAX_RX];
    double inverse[MAX_RX];
    clear(rx * rx, matrix);
    for (Size t = 0; t < set->count; t++) {
        const Complex *from = heard + t * pitch;
        for (Size i = 0; i < rx && set->streams[t].power > 0; i++) {
            const Size j = i / 2 * 2; /* of the upper triangle, in whole pairs */
            eliminate(rx - j, -set->streams[t].power * conj(from[i]), from + j, 1,
                      matrix + i * rx + j);
        }
    }
    noise = floored(rx, matrix, noise);
    /* Gaussian elimination, on conjugates: a filter is kept as a row. */
    double whole = 0, length = 0;
    for (Size i = 0; i < rx; i++) {
        x[i] = conj(heard[s * pitch + i]);
    }
    for (Size i = 0; i < rx; i++) {
        inverse[i] = 1 / (creal(matrix[i * rx + i]) + noise);
        whole += squared(x[i]) * inverse[i];
        for (Size j = i + 1; j < rx; j++) {
            const Complex share = inverse[i] * conj(matrix[i * rx + j]);
            x[j] -= mul(share, x[i]);
            for (Size k = j; k < rx; k++) {
                matrix[j * rx + k] -= mul(share, matrix[i * rx + k]);
            }
        }
    }
    for (Size i = rx - 1; i >= 0; i--) {
        for (Size j = i + 1; j < rx; j++) {
            x[i] -= mul(matrix[i * rx + j], x[j]);
        }
        x[i] *= inverse[i];
        length += squared(x[i]);
    }
    Stream *stream = set->streams + s;
    const Size pair = s * walker->job->blocks + block;
    const double weight = WEIGHT(walker->job, block, stream->user), unit = inverse_root(length);
    const double rise = 1 / (1 - stream->power * whole); /* 1 + SINR */
    for (Size i = 0; i < rx; i++) {
        walker->filters[pair * rx + i] = unit * x[i];
    }
    walker->prices[pair] = weight * stream->power * length * rise;
    walker->pulls[pair] = weight * length * unit * rise;
    stream->worth += weight * stream->power * whole;
    stream->din += whole * unit * unit / rise / walker->job->blocks;
    stream->quality += whole * rise / walker->job->blocks;
    return stream->power * whole * rise;
}

/* Sets every receiver, and without heat the WSR. */
static void hear(Walker *walker, Sketch *set, double noise) {
    const Job *job = walker->job;
    const Size rx = job->rx, tx = job->tx, pitch = job->blocks * job->users * rx;
    Arena arena = walker->arena;
    Complex *heard = MATRIX(&arena, set->count, pitch);
    for (Size s = 0; s < set->count; s++) {
        const Complex *channels = walker->down + HOME(job, set->streams[s].user) * tx * pitch;
        strip(1, pitch, tx, PLAIN(set->beams + s * tx, tx), channels, pitch, SET, heard + s * pitch,
              pitch);
    }
    set->wsr = 0;
    for (Size s = 0; s < set->count; s++) {
        const Size user = set->streams[s].user;
        set->streams[s].worth = set->streams[s].din = set->streams[s].quality = 0;
        for (Size block = 0; block < job->blocks; block++) {
            const Complex *at = heard + (block * job->users + user) * rx;
#define HEAR(size) hear_one(walker, size, set, s, block, at, pitch, NOISE(job, user, noise))
            const double sinr = rx == 1   ? HEAR(1)
                                : rx == 2 ? HEAR(2)
                                : rx == 3 ? HEAR(3)
                                : rx == 4 ? HEAR(4)
                                          : HEAR(rx);
            set->wsr += noise == 1 ? WEIGHT(job, block, user) * log1p(sinr) : 0;
        }
    }
}

/* The powers of a BS's `count` streams `own`, and its multiplier. */
static void share_power(Sketch *set, Size count, const Size *own, double *multiplier) {
    double level = 1e-9, total = 0;
    for (Size j = 0; j < count; j++) {
        const Stream *stream = set->streams + own[j];
        level = greater(level, greater(stream->worth - stream->cost, 1e-6 * stream->worth));
    }
    for (int step = 0;; step++) {
        double slope = 0;
        total = 0;
        for (Size j = 0; j < count; j++) {
            Stream *stream = set->streams + own[j];
            const double inverse = 1 / (level + stream->cost);
            stream->power = stream->worth * inverse;
            total += stream->power;
            slope += stream->power * inverse;
        }
        if (step == 2 || total <= 1) {
            break;
        }
        level += (total - 1) * total / slope;
    }
    for (Size j = 0; total > 1 && j < count; j++) {
        set->streams[own[j]].power /= total;
    }
    *multiplier += DAMPING * (level - *multiplier);
}

/* `columns` [tx, count] <- A^-1 columns, for the curvature A of the first `priced` of `rows` and
 * the multiplier. Fills `wholes` [count] with each column's product before and after. */
static void solve_beams(const Job *job, const Complex *rows, Size priced, double multiplier,
                        Size count, Complex *columns, double *wholes, Arena arena) {
    const Size tx = job->tx;
    const Size pitch = job->bs * tx;
    if (tx == 1) { /* the calls below would cost far more than the arithmetic */
        Complex curvature = 0;
        for (Size pair = 0; pair < priced; pair++) {
            curvature += squared(rows[pair * pitch]);
        }
        const double inverse = 1 / (creal(curvature) + floored(1, &curvature, multiplier));
        for (Size j = 0; j < count; j++) {
            wholes[j] = inverse * squared(columns[j]);
            columns[j] *= inverse;
        }
        return;
    }
    Complex *root = MATRIX(&arena, tx, tx);
    upper_gram(tx, priced, rows, pitch, root);
    factor_shifted(tx, root, floored(tx, root, multiplier), 0, root, arena);
    substitute_forward(tx, count, root, columns);
    for (Size j = 0; j < count; j++) {
        wholes[j] = 0;
        for (Size i = 0; i < tx; i++) {
            wholes[j] += squared(columns[i * count + j]);
        }
    }
    substitute_back(tx, count, root, columns);
}

/* `Sketch.send` for BS `b`. `rows` is [pairs, pitch], from its antennas on: each pair's filtered
 * channel times the root of its price. The first `priced` pairs have one. */
static void send_from(Walker *walker, Sketch *set, Size b, const Complex *rows, Size priced,
                      double momentum, Arena arena) {
    const Job *job = walker->job;
    const Size tx = job->tx, blocks = job->blocks, pitch = job->bs * tx;
    Size *own = TAKE(&arena, Size, set->count), count = 0;
    for (Size s = 0; s < set->count; s++) {
        if (HOME(job, set->streams[s].user) == b && walker->pulls[s * blocks] >= 0) {
            own[count++] = s;
        }
    }
    Complex *columns = MATRIX(&arena, tx, count);
    Complex *beam = MATRIX(&arena, 1, tx);
    double *wholes = TAKE(&arena, double, count);
    clear(tx * count, columns);
    for (Size j = 0; j < count; j++) {
        for (Size pair = own[j] * blocks; pair < (own[j] + 1) * blocks; pair++) {
            for (Size i = 0; i < tx; i++) {
                columns[i * count + j] += walker->pulls[pair] * conj(rows[pair * pitch + i]);
            }
        }
    }
    solve_beams(job, rows, priced, set->multipliers[b], count, columns, wholes, arena);
    for (Size j = 0; j < count; j++) {
        Complex *old = set->beams + own[j] * tx;
        double cost = wholes[j];
        for (Size i = 0; i < tx; i++) {
            beam[i] = columns[i * count + j];
        }
        for (Size pair = own[j] * blocks; pair < (own[j] + 1) * blocks; pair++) {
            Complex signal = 0;
            for (Size i = 0; i < tx; i++) {
                signal += mul(rows[pair * pitch + i], beam[i]);
            }
            cost -= squared(signal);
        }
        const double unit = inverse_root(inner(tx, beam, beam));
        set->streams[own[j]].cost = greater(cost * unit * unit - set->multipliers[b], 0);
        blend(tx, unit * (1 + momentum), beam, -momentum, old, old);
        scale(tx, inverse_root(inner(tx, old, old)), old);
    }
    share_power(set, count, own, set->multipliers + b);
}

/* New beams and powers. Unless `pilots` stay, the streams of no worth get neither. */
static void send(Walker *walker, Sketch *set, double momentum, int pilots) {
    const Job *job = walker->job;
    const Size rx = job->rx, blocks = job->blocks, pitch = job->bs * job->tx;
    Arena arena = walker->arena;
    Complex *rows = MATRIX(&arena, set->count * blocks, pitch);
    char *active = memset(TAKE(&arena, char, job->bs), 0, job->bs);
    Size priced = 0;
    for (Size s = 0, pair = 0; s < set->count; s++) {
        const int lit = set->streams[s].worth > 0;
        set->streams[s].power = 0;
        for (Size block = 0; block < blocks; block++, pair++) {
            const double root = sqrt(lit * walker->prices[pair] + 1e-60);
            const Complex *channels =
                walker->up + (block * job->users + set->streams[s].user) * rx * pitch;
            scale(rx, root, walker->filters + pair * rx);
            strip(1, pitch, rx, PLAIN(walker->filters + pair * rx, rx), channels, pitch, SET,
                  rows + pair * pitch, pitch);
            walker->pulls[pair] = lit || pilots ? walker->pulls[pair] / root : -1;
        }
        priced = lit ? pair : priced;
        active[HOME(job, set->streams[s].user)] |= lit || pilots;
    }
    for (Size b = 0; b < job->bs; b++) {
        if (active[b]) {
            send_from(walker, set, b, rows + b * job->tx, priced, momentum, arena);
        }
    }
}

/* Copies the streams that have power. `to` may be `from`. */
static void keep_lit(const Job *job, const Sketch *from, Sketch *to) {
    const Size count = from->count;
    to->count = 0;
    for (Size s = 0; s < count; s++) {
        if (from->streams[s].power > 0) {
            memmove(to->beams + to->count * job->tx, from->beams + s * job->tx,
                    job->tx * sizeof(Complex));
            to->streams[to->count++] = from->streams[s];
        }
    }
    memmove(to->multipliers, from->multipliers, job->bs * sizeof(double));
    to->wsr = from->wsr;
}

/* Switches `drops` streams off, and gives a pilot to every user that had a stream to spare. */
static void drop_and_probe(Walker *walker, Sketch *set, Size drops) {
    const Job *job = walker->job;
    Arena arena = walker->arena;
    Size *spare = TAKE(&arena, Size, job->users);
    for (Size u = 0; u < job->users; u++) {
        spare[u] = AT(Size, job->user_streams, 0, u, 0);
    }
    for (Size s = 0; s < set->count; s++) {
        spare[set->streams[s].user]--;
        set->streams[s].power *= 1 - 0.7 * draw(walker);
    }
    for (; drops > 0 && set->count > 0; drops--) {
        set->streams[(Size)(draw(walker) * set->count)].power = 0;
        keep_lit(job, set, set);
    }
    for (Size u = 0; u < job->users; u++) {
        if (spare[u] > 0) {
            double *parts = (double *)(set->beams + set->count * job->tx);
            for (Size i = 0; i < 2 * job->tx; i++) {
                parts[i] = draw(walker) - 0.5;
            }
            set->streams[set->count++] = (Stream){.user = u};
        }
    }
}

/* Gives a price and a worth to the `adds` most promising pilots, which begin at `first`. */
static void promote(Walker *walker, Sketch *set, Size first, Size adds, double noise) {
    const Job *job = walker->job;
    Arena arena = walker->arena;
    double *promise = TAKE(&arena, double, set->count);
    for (Size s = first; s < set->count; s++) {
        const Stream *pilot = set->streams + s;
        const double weight = weight_of(job, pilot->user);
        const double cost = pilot->cost + set->multipliers[HOME(job, pilot->user)];
        promise[s] = weight * log1p(weight / cost * pilot->quality) * (1 + 2 * draw(walker));
    }
    for (; adds > 0 && first < set->count; adds--) {
        Size best = first;
        for (Size s = first; s < set->count; s++) {
            best = promise[s] > promise[best] ? s : best;
        }
        promise[best] = -1;
        set->streams[best].worth = weight_of(job, set->streams[best].user);
        for (Size block = 0; block < job->blocks; block++) {
            walker->prices[best * job->blocks + block] =
                WEIGHT(job, block, set->streams[best].user) /
                NOISE(job, set->streams[best].user, noise);
        }
    }
}

/* Takes the worth of the streams that are faint, so that `send` switches them off. */
static void give_up_faint(Sketch *set) {
    double faint = 0;
    for (Size s = 0; s < set->count; s++) {
        faint = clip(0.1 * set->streams[s].power * set->streams[s].quality, faint, FAINT);
    }
    for (Size s = 0; s < set->count; s++) {
        set->streams[s].worth *= set->streams[s].power * set->streams[s].quality >= faint;
    }
}

/* One move of `set`, which is given up if it will not reach `bar`. Returns its rounds. */
static Size make_move(Walker *walker, Sketch *set, double bar) {
    double typical = 0;
    for (Size s = 0; s < set->count; s++) {
        const Stream *stream = set->streams + s;
        typical +=
            log(greater(stream->din, 1) * (1 + stream->power * stream->quality)) / set->count;
    }
    double heat = (LEAST_HEAT + (MOST_HEAT - LEAST_HEAT) * draw(walker)) * typical;
    const Size drops = 3 * draw(walker) + 0.5;
    const Size adds = drops + (2.5 + 0.15 * set->count) * draw(walker) - 0.3;
    const Size first = set->count > drops ? set->count - drops : 0;
    drop_and_probe(walker, set, drops);
    hear(walker, set, exp(heat));
    send(walker, set, 0, 1);
    hear(walker, set, exp(heat));
    promote(walker, set, first, adds > 0 ? adds : !drops, exp(heat));
    const double cooling = greater(COOLING, heat / 16);
    double last = 0;
    for (Size round = 0;; round++) {
        send(walker, set, round < 2 ? 0 : WALK_MOMENTUM, 0);
        keep_lit(walker->job, set, set);
        heat = greater(heat - cooling, 0);
        hear(walker, set, exp(heat));
        const double rise = set->wsr - last;
        if (round + 1 == MOST_ROUNDS ||
            (!heat && (set->wsr + HOPE * rise < bar || rise <= CALM * set->wsr))) {
            return round + 4;
        }
        last = set->wsr;
        if (round) {
            give_up_faint(set);
        }
    }
}

static Sketch new_sketch(const Job *job, Arena *arena) {
    const Size most = job->users * job->streams;
    return (Sketch){.streams = TAKE(arena, Stream, most),
                    .beams = MATRIX(arena, most, job->tx),
                    .multipliers = TAKE(arena, double, job->bs)};
}

/* Reads the channels, and the `given` beamformers into `set`. */
static void begin_walk(Walker *walker, Sketch *set) {
    const Job *job = walker->job;
    const Size rx = job->rx, tx = job->tx, most = job->users * job->streams * job->blocks;
    const Size rows = job->blocks * job->users * rx, columns = job->bs * tx, *step = job->csi.step;
    walker->up = MATRIX(&walker->arena, rows, columns);
    walker->down = MATRIX(&walker->arena, columns, rows);
    walker->filters = MATRIX(&walker->arena, most, rx);
    walker->prices = TAKE(&walker->arena, double, most);
    walker->pulls = TAKE(&walker->arena, double, most);
    for (Size i = 0; i < rows; i++) {
        const char *row = job->csi.data + i / rx / job->users * step[0] +
                          i / rx % job->users * step[1] + i % rx * step[3];
        for (Size b = 0, j = 0; b < job->bs; b++) {
            for (Size t = 0; t < tx; t++, j++) {
                memcpy(walker->up + i * columns + j, row + b * step[2] + t * step[4],
                       sizeof(Complex));
                walker->down[j * rows + i] = walker->up[i * columns + j];
            }
        }
    }
    for (Size b = 0; b < job->bs; b++) {
        set->multipliers[b] = 0.1;
    }
    for (; set->count < job->users * job->streams; set->count++) {
        Complex *beam = set->beams + set->count * tx;
        const Size user = set->count / job->streams;
        for (Size i = 0; i < tx; i++) {
            beam[i] = AT4(job->given, 0, user, i, set->count % job->streams);
        }
        set->streams[set->count] = (Stream){.user = user, .power = inner(tx, beam, beam)};
        scale(tx, inverse_root(inner(tx, beam, beam)), beam);
    }
    keep_lit(job, set, set);
}

/* Writes a set as the job's `beamformers`, each user's streams in its first columns. */
static void write_sketch(const Job *job, const Sketch *set, Arena arena) {
    Size *filled = memset(TAKE(&arena, Size, job->users), 0, job->users * sizeof(Size));
    clear(job->users * job->tx * job->streams, job->beamformers);
    for (Size s = 0; s < set->count; s++) {
        const Size user = set->streams[s].user;
        Complex *column = job->beamformers + user * job->tx * job->streams + filled[user]++;
        for (Size i = 0; i < job->tx; i++) {
            column[i * job->streams] = sqrt(set->streams[s].power) * set->beams[s * job->tx + i];
        }
    }
}

static void walk_or_escape(Job *job, jmp_buf *escape) {
    Watch watch = {.polled = seconds_now()};
    watch.until = watch.polled + job->seconds;
    Walker walker = {job, .arena = {job->memory + (64 - (uintptr_t)job->memory % 64),
                                    job->memory + job->bytes, escape}};
    Sketch here = new_sketch(job, &walker.arena), trial = new_sketch(job, &walker.arena);
    begin_walk(&walker, &here);
    hear(&walker, &here, 1);
    double record = 0, start = here.wsr;
    for (Size rounds = 0; rounds < job->max_iterations && !expired(job, &watch);) {
        const double bar =
            here.wsr * (1 + TEMPERATURE * log(1 - draw(&walker)) / greater(here.count, 1));
        keep_lit(job, &here, &trial);
        rounds += make_move(&walker, &trial, bar);
        const int counts = rounds > LEAVING * job->max_iterations || trial.wsr > start * (1 + 1e-9);
        if (counts && trial.wsr > record * (1 + 1e-9)) {
            record = trial.wsr;
            write_sketch(job, &trial, walker.arena);
        }
        if (trial.wsr > bar) {
            keep_lit(job, &trial, &here);
        }
    }
}

/* Walks for `max_iterations` rounds. If digits run out, the best so far stands. */
static void walk(Job *job) {
    jmp_buf escape;
    if (!setjmp(escape)) {
        walk_or_escape(job, &escape);
    }
    ASAN_UNPOISON_MEMORY_REGION(job->memory, job->bytes);
}
