/* The twin of levels.py: the users' water levels at a point, by the goal's rule.
 *
 * Offers: BY_STEP, retune, first_tuning. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "../algebra/eigen.c"
#include "../algebra/elimination.c"
#include "workspace.c"
#include "limits.c"
#include "spaces.c"
#include "rule.c"
#include "receivers.c"
#include "multipliers.c"
#include "pool.c"
#include "waterfill.c"

/* Where the price of power comes from. */
enum Pricing {
    BY_STEP,    /* the multipliers of the last step */
    STATIONARY, /* that at which the point would be stationary */
    ALIKE,      /* 1 for every BS */
};

/* What the users' beams cost at the present levels. */
typedef struct {
    const Point *point; /* the beams */
    Complex **leaked;   /* [bs][heard * streams, columns] see `leaked_by` */
    Complex *power;     /* [users, streams, streams] V^H V */
    Complex *paid;      /* [users, streams, streams] the same, at the price of power */
    double *energy;     /* [listeners] of each one's factor */
    double *own;        /* [users] what its own signal is worth */
    double *charged;    /* [users, users] what each is charged by each other */
} Bills;

/* The real part of a user's matrix's trace. */
INLINE double trace_of(Size streams, const Complex *matrix) {
    double sum = 0;
    for (Size j = 0; j < streams; j++) {
        sum += creal(matrix[j * streams + j]);
    }
    return sum;
}

/* Needs `leaked` and `power`. Fills the rows of `charged` for the BS's users. */
static void charge_users(const Work *work, const Station *station, const Bills *bills) {
    const Size streams = work->streams;
    for (Size slot = 0; slot < station->users; slot++) {
        const Size user = station->user[slot];
        const double sent = trace_of(streams, bills->power + user * streams * streams);
        double *charged = bills->charged + user * work->users;
        memset(charged, 0, work->users * sizeof *charged);
        for (Size listener = 0; listener < work->listeners; listener++) {
            const Size place = station->place[listener];
            double sum = station->scatter[listener] * bills->energy[listener] * sent;
            for (Size j = 0; place < station->heard && j < streams; j++) {
                const Complex *row = bills->leaked[station->index] +
                                     (place * streams + j) * station->columns + slot * streams;
                sum += inner(streams, row, row);
            }
            charged[listener % work->users] += sum;
        }
    }
}

/* The price of power at which the BS's beams would be stationary. Needs its users charged. */
static double stationary_price(const Work *work, const Station *station, const Bills *bills) {
    double net = -work->rule.care * station->power_cost * bills->point->power[station->index];
    for (Size slot = 0; slot < station->users; slot++) {
        const Size user = station->user[slot];
        net += bills->own[user];
        for (Size other = 0; other < work->users; other++) {
            net -= bills->charged[user * work->users + other];
        }
    }
    return greater(net, 0.01 * station->worth);
}

/* Fills the BS's part of the bills. */
static void bill_station(const Work *work, const Station *station, enum Pricing pricing,
                         const Bills *bills, Arena *kept) {
    const Point *point = bills->point;
    const Size streams = work->streams;
    const Size size = streams * streams;
    const Size top = top_of(work, station, point->gram);
    const Complex *beams = beams_of(point, station);
    bills->leaked[station->index] = leaked_by(work, station, point, kept);
    Arena arena = *kept;
    Complex *blocks = MATRIX(&arena, station->users, size);
    BY_STREAMS(per_user, streams, station->users, top, beams, right_half(work, point, station),
               blocks);
    for (Size slot = 0; slot < station->users; slot++) {
        copy(size, blocks + slot * size, bills->power + station->user[slot] * size);
    }
    if (bills->charged) {
        charge_users(work, station, bills);
    }
    double price = pricing == BY_STEP ? station->multiplier : 1;
    if (pricing == STATIONARY) {
        price = stationary_price(work, station, bills);
    }
    if (pricing == BY_STEP && work->groups) {
        Complex *weighted = MATRIX(&arena, top, station->columns);
        double *costs = TAKE(&arena, double, top);
        by_antenna(work, station, station->multipliers.values, 0, costs);
        weigh(top, station->columns, costs, beams, weighted);
        BY_STREAMS(per_user, streams, station->users, top, beams, weighted, blocks);
        price = 1;
    }
    for (Size slot = 0; slot < station->users; slot++) {
        const Size at = station->user[slot] * size;
        blend(size, price, blocks + slot * size, work->rule.care * station->power_cost,
              bills->power + at, bills->paid + at);
    }
}

/* Needs the point's prices. `charged` is left NULL where nothing needs it. */
static Bills bills_at(const Work *work, const Point *point, enum Pricing pricing, Arena *arena) {
    const Size users = work->users;
    const Size size = work->rx * work->streams;
    Bills bills = {.point = point};
    bills.leaked = TAKE(arena, Complex *, work->bs);
    bills.power = MATRIX(arena, users, work->streams * work->streams);
    bills.paid = MATRIX(arena, users, work->streams * work->streams);
    bills.energy = TAKE(arena, double, work->listeners);
    bills.own = TAKE(arena, double, users);
    if (pricing == STATIONARY || memchr(work->rule.held, 1, users)) {
        bills.charged = TAKE(arena, double, (users * users));
    }
    memset(bills.own, 0, users * sizeof(double));
    for (Size listener = 0; listener < work->listeners; listener++) {
        const Complex *factor = work->factor + listener * size;
        bills.energy[listener] = inner(size, factor, factor);
        bills.own[listener % users] += work->own[listener];
    }
    for (Size bs = 0; bs < work->bs; bs++) {
        if (work->stations[bs].columns) {
            bill_station(work, work->stations + bs, pricing, &bills, arena);
        }
    }
    return bills;
}

/* Factors [users] on the held users' levels, with which each one's signal is worth its cost. */
static double *closed_loop(const Work *work, const Bills *bills, Arena *kept) {
    const Size users = work->users;
    const Size size = work->streams * work->streams;
    double *factors = TAKE(kept, double, users);
    Arena arena = *kept;
    Size *held = TAKE(&arena, Size, users);
    Size count = 0;
    for (Size user = 0; user < users; user++) {
        factors[user] = 1;
        held[count] = user;
        count += work->rule.held[user] && bills->own[user] > TINY;
    }
    double *rows = TAKE(&arena, double, (count * (count + 1)));
    for (Size i = 0; i < count; i++) {
        const double *charged = bills->charged + held[i] * users;
        const double by = 1 / bills->own[held[i]];
        double *row = rows + i * (count + 1);
        row[count] = by * trace_of(work->streams, bills->paid + held[i] * size);
        for (Size other = 0, j = 0; other < users; other++) {
            if (j < count && held[j] == other) {
                row[j] = (i == j) - by * charged[other];
                j++;
            } else {
                row[count] += by * charged[other];
            }
        }
    }
    eliminate_rows(count, 1, rows);
    for (Size i = 0; i < count; i++) {
        const double factor = rows[i * (count + 1) + count];
        factors[held[i]] = factor > 0 ? factor : 1;
    }
    return factors;
}

/* Adds what the BS's users cost the others, at levels times `factors`, to `bills->paid`. Spends
 * their `leaked`. */
static void add_leakage(const Work *work, const Station *station, const Bills *bills,
                        const double *factors, Arena arena) {
    const Size streams = work->streams;
    const Size size = streams * streams;
    const Size run = streams * station->columns;
    Complex *leaked = bills->leaked[station->index];
    double ridge = 0;
    for (Size listener = 0; listener < work->listeners; listener++) {
        const double factor = factors[listener % work->users];
        ridge += station->scatter[listener] * bills->energy[listener] * factor;
        if (factor != 1 && station->place[listener] < station->heard) {
            scale(run, sqrt(factor), leaked + station->place[listener] * run);
        }
    }
    Complex *blocks = MATRIX(&arena, station->users, size);
    BY_STREAMS(per_user, streams, station->users, station->heard * streams, leaked, leaked, blocks);
    for (Size slot = 0; slot < station->users; slot++) {
        Complex *cost = bills->paid + station->user[slot] * size;
        blend(size, 1, cost, 1, blocks + slot * size, cost);
        blend(size, 1, cost, ridge, bills->power + station->user[slot] * size, cost);
    }
}

/* From the user's `cost` [streams, streams] in its pool's axes, sets the log costs. Fills `turn`
 * with the streams, as adjoint rows in those axes. */
INLINE void stream_costs(Size streams, Complex *cost, const double *sinr, Basin *basin,
                         Complex *turn) {
    double strongest = 0;
    for (Size j = 0; j < streams; j++) {
        strongest = greater(strongest, sinr[j]);
    }
    double each[MAX_RX];
    double cheapest = 1e100;
    for (Size j = 0; j < streams; j++) {
        const int alive = sinr[j] > 1e-20 * strongest && sinr[j] > 1e-100;
        each[j] = alive ? greater(creal(cost[j * streams + j]), TINY) / sinr[j] : INFINITY;
        cheapest = lesser(cheapest, each[j]);
    }
    for (Size j = 0; j < streams; j++) {
        each[j] = each[j] < 1e10 * cheapest ? 1 / sqrt(sinr[j] * cheapest) : 0;
    }
    for (Size i = 0; i < streams; i++) {
        for (Size j = 0; j < streams; j++) {
            cost[i * streams + j] *= each[i] * each[j];
        }
        cost[i * streams + i] += each[i] > 0 ? 0 : 1e10;
    }
    diagonalize(streams, cost, each, turn);
    basin->lowest = 300;
    for (Size j = 0; j < streams; j++) {
        basin->log_costs[j] = each[j] < 0.99e10 ? log(greater(each[j], 1e-6) * cheapest) : 300;
        basin->lowest = lesser(basin->lowest, basin->log_costs[j]);
    }
}

/* Needs the user's whole cost in `bills->paid`. Sets its axes in the rule. */
INLINE Basin basin_of(Size streams, const Work *work, const Bills *bills, Size user) {
    const Point *point = bills->point;
    const Size size = streams * streams;
    Basin basin = {.streams = streams, .cap = work->job->cap};
    Pool pool;
    double sinr[MAX_RX];
    if (work->blocks == 1) {
        copy(size, point->axes + user * size, pool.axes);
        for (Size j = 0; j < streams; j++) {
            sinr[j] = (work->weights[user] > 0) * point->sinr[user * streams + j] / work->job->gap;
        }
    } else {
        pool_blocks(streams, work, user, point->axes + user * size, point->sinr + user * streams,
                    work->users, &pool);
        basin.offset = mean_rate(work, point, user);
        for (Size j = 0; j < streams; j++) {
            sinr[j] = pool.rests[j] / (pool.errors[j] + TINY);
            basin.offset -= lesser(log1p(sinr[j]), basin.cap);
        }
    }
    Complex half[SMALL];
    Complex cost[SMALL];
    small_product(streams, streams, streams, PLAIN(pool.axes, streams),
                  PLAIN(bills->paid + user * size, streams), half);
    small_product(streams, streams, streams, PLAIN(half, streams), ADJOINT(pool.axes, streams),
                  cost);
    stream_costs(streams, cost, sinr, &basin, half);
    small_product(streams, streams, streams, PLAIN(half, streams), PLAIN(pool.axes, streams),
                  work->rule.axes + user * size);
    return basin;
}

/* What is common to all users' rules. */
typedef struct {
    double least; /* rate over emphasis, for max-min */
    double aim;   /* the share of the floors to reach */
} Aims;

/* Sets the user's levels, whether it is held, and the ease of its streams. */
static void tune_user(const Work *work, const Bills *bills, Aims aims, Size user) {
    const Job *job = work->job;
    const Rule *rule = &work->rule;
    const Basin basin = BY_STREAMS(basin_of, work->streams, work, bills, user);
    const double emphasis = rule->emphasis[user];
    const double fixed = job->objective == SUM_RATE ? rule->care : 0; /* times `asked` */
    double base = 0;
    int lit = 0;
    for (Size listener = user; listener < work->listeners; listener += work->users) {
        base += fixed * rule->asked[listener];
        lit |= work->weights[listener] > 0;
    }
    double level = base;
    if (job->objective == PROPORTIONAL_FAIR && emphasis > 0) {
        level = level_for(&basin, 0, rule->care * emphasis);
    } else if (job->objective == MAX_MIN && emphasis > 0) {
        level = rule->care * level_for(&basin, aims.least * emphasis, 0);
    }
    const double floor = rule->floors[user];
    const double needed = floor > 0 ? level_for(&basin, floor * aims.aim, 0) : 0;
    rule->held[user] = needed > level || (job->objective == MAX_MIN && emphasis > 0);
    rule->aims[user] = greater(1.02 * aims.least * emphasis, floor * aims.aim) - basin.offset;
    level = greater(level, needed);

    for (Size j = 0; job->cap < INFINITY && j < work->streams; j++) {
        const double above = clip(log(level + TINY) - basin.log_costs[j] - job->cap, 0, 50);
        rule->ease[user * work->streams + j] = exp(-(1 - job->softness) * above);
    }
    const int by_rate = rule->held[user] || job->objective == PROPORTIONAL_FAIR;
    rule->give[user] = 1;
    if (by_rate && bills->own[user] > TINY) {
        const double depth = clip(log(level + TINY) - basin.lowest, 1e-12, 1);
        rule->give[user] = lesser(GIVE * expm1(depth), 1);
    }
    if (lit && !(bills->own[user] > TINY)) {
        return;
    }
    for (Size listener = user; listener < work->listeners; listener += work->users) {
        work->weights[listener] = fixed * rule->asked[listener] + (level - base) / work->blocks;
    }
}

/* Sets the levels for an evaluated point, and spends the prices. */
static void retune(Work *work, const Point *point, enum Pricing pricing) {
    Arena arena = work->scratch[0];
    set_prices(work, point);
    const Bills bills = bills_at(work, point, pricing, &arena);
    const double *factors = closed_loop(work, &bills, &arena);
    for (Size bs = 0; bs < work->bs; bs++) {
        if (work->stations[bs].columns) {
            add_leakage(work, work->stations + bs, &bills, factors, arena);
        }
    }
    const Aims aims = {
        .least = work->job->objective == MAX_MIN ? value_of(work, point) : 0,
        .aim = lesser(1.02 * share_met(work, point), 1 + 2e-4),
    };
    for (Size user = 0; user < work->users; user++) {
        tune_user(work, &bills, aims, user);
    }
}

/* Before any step has priced the power. Levels that the start brought stay. */
static void first_tuning(Work *work, const Point *point) {
    if (work->job->objective == MAX_MIN && !work->job->knows_levels) {
        retune(work, point, ALIKE);
        return;
    }
    for (int round = 0; round < 3; round++) {
        retune(work, point, STATIONARY);
        for (Size listener = 0; work->job->knows_levels && listener < work->listeners; listener++) {
            work->weights[listener] =
                AT(double, work->job->first_levels, work->problem, listener, 0);
        }
    }
}
