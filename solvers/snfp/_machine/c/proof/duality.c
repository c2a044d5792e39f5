/* The twin of duality.py: the optimum for users of one antenna, and a bound that proves it.
 *
 * Offers: prove. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/elimination.c"
#include "../stages/workspace.c"
#include "../stages/loop.c"
#include "uplink.c"
#include "targets.c"

enum { DUAL_ROUNDS = 100, PROOF_ROUNDS = 6, MOST_LIMITS = 600 };
static const double DUAL_ACCURACY = 5e-5;
static const double GAP_LEFT = 1e-5;

/* One search for targets. */
typedef struct {
    const Work *work; /* the problem */
    Watch *watch;     /* what may cut it short */
    Uplink uplink;    /* the users who have a target */
    Targets targets;  /* theirs */
    Met met;          /* where the search stands */
    Met spare;        /* where its next round lands */
} Prover;

/* Takes room for the users whose `wanted` [all users] is positive. Their targets are left unset. */
static void seat_prover(Prover *prover, const double *wanted, Arena *arena) {
    prover->uplink = uplink_of(prover->work, wanted, arena);
    prover->targets.floors = TAKE(arena, double, prover->uplink.users);
    prover->targets.slopes = TAKE(arena, double, prover->uplink.users);
    prover->targets.gap = prover->work->job->gap;
    prover->met = take_met(&prover->uplink, arena);
    prover->spare = take_met(&prover->uplink, arena);
}

/* Moves to the spare. */
static void advance(Prover *prover) {
    const Met left = prover->met;
    prover->met = prover->spare;
    prover->spare = left;
}

/* Powers by each user's own gain. Those of `earlier`, unless it is NULL, are left undisturbed. */
static void first_filters(const Prover *prover, const Filters *earlier, Arena arena) {
    const Uplink *uplink = &prover->uplink;
    const Filters *filters = &prover->met.filters;
    for (Size limit = 0; limit < uplink->limits; limit++) {
        filters->prices[limit] = earlier ? earlier->prices[limit] : 1.0 / uplink->limits;
    }
    for (Size k = 0; k < uplink->users; k++) {
        const Complex *own = uplink->cells[uplink->bs[k]].channels + k * uplink->tx;
        const double target = prover->targets.floors[k] + prover->targets.slopes[k];
        filters->powers[k] = target / inner(uplink->tx, own, own);
    }
    normalise(uplink->users, filters->powers);
    if (earlier) {
        Size old = 0;
        for (Size k = 0; k < uplink->users; k++) {
            const int kept =
                old < earlier->uplink->users && earlier->uplink->user[old] == uplink->user[k];
            filters->powers[k] = kept ? earlier->powers[old] : 1e-9 * filters->powers[k];
            old += kept;
        }
        normalise(uplink->users, filters->powers);
    }
    aim_filters(filters, arena);
}

/* Writes the beamformers and the levels to the job's results. */
static void keep_met(const Work *work, const Met *met) {
    const Job *job = work->job;
    const Uplink *uplink = met->filters.uplink;
    for (Size bs = 0; bs < work->bs; bs++) {
        const Cell *cell = uplink->cells + bs;
        const double amplitude = sqrt(AT(double, job->power, work->problem, bs, 0));
        for (Size slot = 0; slot < cell->slots; slot++) {
            const Size k = cell->member[slot];
            const Size place = work->problem * work->users + uplink->user[k];
            const Complex *beam = met->filters.cells[bs].beams + slot;
            const double by = amplitude * sqrt(met->sent[k]);
            for (Size i = 0; i < work->tx; i++) {
                job->beamformers[place * work->tx + i] = by * beam[i * cell->slots];
            }
            job->levels[place] = level_of(met, job->gap, k);
        }
    }
}

/* Whether the uplink's powers have stopped moving. */
static int is_settled(const Met *met) {
    int settled = 1;
    for (Size k = 0; k < met->filters.uplink->users; k++) {
        settled &= fabs(met->filters.sinr[k] / met->sinr[k] - 1) < 100 * DUAL_ACCURACY;
    }
    return settled;
}

/* Whether lowering t a little brings every load down to 1. */
static int is_near(const Met *met) {
    int near = 1;
    for (Size i = 0; i < met->filters.uplink->limits; i++) {
        near &= met->loads[i] <= 1 + DUAL_ACCURACY * met->t * met->slopes[i];
    }
    return near;
}

/* What a relative change of t costs in priced power. */
static double worth_of_t(const Met *met) {
    const Size count = met->filters.uplink->limits;
    return greater(met->t * real_dot(count, met->filters.prices, met->slopes), 1e-4);
}

/* The targets, with floors so much lower that a proof for them need not be exact to hold. */
static Targets with_margin(const Prover *prover, double worth, Arena *arena) {
    Targets lower = prover->targets;
    double at_stake = worth;
    for (Size k = 0; k < prover->uplink.users; k++) {
        at_stake += level_of(&prover->met, lower.gap, k) * lower.floors[k];
    }
    const double margin = greater(DUAL_ACCURACY * worth / at_stake / 2, 1e-9);
    lower.floors = TAKE(arena, double, prover->uplink.users);
    for (Size k = 0; k < prover->uplink.users; k++) {
        lower.floors[k] = prover->targets.floors[k] * (1 - margin);
    }
    return lower;
}

/* How the uplink's powers rise with each price, and lastly with t; [limits + 1, users]. */
static double *power_changes(const Prover *prover, Arena *arena) {
    const Uplink *uplink = &prover->uplink;
    const Met *met = &prover->met;
    const Size users = uplink->users;
    double *powers = TAKE(arena, double, ((uplink->limits + 1) * users));
    memset(powers, 0, (uplink->limits + 1) * users * sizeof *powers);
    for (Size k = 0; k < users; k++) {
        const double *response = met->response + k * users;
        for (Size limit = 0; limit < uplink->each; limit++) {
            add_scaled(users, met->filters.loads[k * uplink->each + limit], response,
                       powers + (uplink->bs[k] * uplink->each + limit) * users);
        }
        const double growth = growth_of(met, &prover->targets, k);
        add_scaled(users, met->filters.powers[k] * growth / met->sinr[k], response,
                   powers + uplink->limits * users);
    }
    return powers;
}

/* Newton's step in log price; see `move_prices`. */
static void newton_prices(const Prover *prover, double barrier, int balanced, double *prices,
                          Arena arena) {
    const Met *met = &prover->met;
    const Size count = prover->uplink.limits;
    const Size pitch = count + 2;
    const double *bend = turning(&met->filters, met->sent, power_changes(prover, &arena), &arena);
    double *system = TAKE(&arena, double, ((count + 1) * pitch));
    double *last = system + count * pitch;
    for (Size i = 0; i < count; i++) {
        double *row = system + i * pitch;
        const double wanted = barrier / prices[i];
        const double ratio = greater((1 - met->loads[i]) / wanted, 1 + 1e-6);
        for (Size j = 0; j < count; j++) {
            row[j] = bend[i * (count + 1) + j] * prices[j];
        }
        row[i] += wanted * (ratio - 1) / log(ratio);
        row[count] = bend[i * (count + 1) + count] - met->slopes[i];
        row[count + 1] = (met->loads[i] + wanted) * log(met->loads[i] + wanted);
        last[i] = balanced * prices[i];
    }
    last[count] = !balanced;
    last[count + 1] = 0;
    eliminate_rows(count + 1, 1, system);
    double longest = 3;
    for (Size i = 0; i < count; i++) {
        longest = greater(longest, fabs(system[i * pitch + count + 1]));
    }
    for (Size i = 0; i < count; i++) {
        prices[i] *= exp(system[i * pitch + count + 1] * 3 / longest);
    }
}

/* Moves the `prices` towards load + barrier / price = 1. With no `costs`, t moves too. */
static void move_prices(const Prover *prover, const double *costs, double worth, double *prices,
                        Arena arena) {
    const Size count = prover->uplink.limits;
    const double *loads = prover->met.loads;
    double gap = 0;
    for (Size i = 0; i < count; i++) {
        gap += prices[i] * fabs(1 - loads[i]);
    }
    const double barrier = greater(0.1 * gap, GAP_LEFT * worth) / count;
    if (count > MOST_LIMITS) {
        for (Size i = 0; i < count; i++) {
            prices[i] *= pow(clip(loads[i] + barrier / prices[i], 0.1, 10), 0.7);
        }
    } else if (count > 1 || costs) {
        newton_prices(prover, barrier, !costs, prices, arena);
    }
}

/* The least t that the prices in `prover->met` prove cannot be beaten. Spends `prover->met`. */
static double highest_target(Prover *prover, const Targets *lower, double t, Arena arena) {
    double bound = prover->targets.top;
    for (int round = 0; round < PROOF_ROUNDS && fit(&prover->met, lower, t, 1, arena); round++) {
        Arena scratch = arena;
        const Filters *next = &prover->spare.filters;
        t = prover->met.t;
        memcpy(next->prices, prover->met.filters.prices, prover->uplink.limits * sizeof(double));
        next_filters(&prover->met, 1, next, arena);
        const double *best = best_sinr(next, &scratch);
        bound = lesser(bound, covering(&prover->targets, prover->uplink.users, best));
        advance(prover);
        if (bound <= t * (1 + DUAL_ACCURACY)) {
            break;
        }
    }
    return bound;
}

/* Moves the prices, and fits the spare to them. Returns whether it meets the floors. */
static int next_round(Prover *prover, Arena arena) {
    const Met *met = &prover->met;
    const Filters *next = &prover->spare.filters;
    const double worth = lesser(worth_of_t(met), 1);
    memcpy(next->prices, met->filters.prices, prover->uplink.limits * sizeof(double));
    move_prices(prover, NULL, worth, next->prices, arena);
    for (int halving = 0; halving < 12; halving++) {
        next_filters(met, 1, next, arena);
        if (fit(&prover->spare, &prover->targets, met->t, 1 - GAP_LEFT * worth, arena)) {
            return 1;
        }
        for (Size i = 0; i < prover->uplink.limits; i++) {
            next->prices[i] = sqrt(next->prices[i] * met->filters.prices[i]);
        }
    }
    return 0;
}

/* From first filters, finds the largest t within the limits, or 0, and `keeps` its beamformers if
 * asked. Sets one that cannot be beaten. At the top, `prover->met` is left as it was found. */
static double raise_targets(Prover *prover, int keeps, double *bound, Arena arena) {
    const Targets *targets = &prover->targets;
    Met *met = &prover->met;
    const double first = covering(targets, prover->uplink.users, met->filters.sinr);
    if (!fit(met, targets, lesser(first, targets->top), 1, arena)) {
        *bound = targets->top;
        return 0;
    }
    for (int round = 0; round < DUAL_ROUNDS; round++) {
        const double busiest = met->loads[busiest_of(met)];
        const int done = met->t == targets->top && busiest <= 1;
        if (done || (is_settled(met) && is_near(met)) ||
            expired(prover->work->job, prover->watch)) {
            break;
        }
        if (!next_round(prover, arena)) {
            break;
        }
        advance(prover);
    }
    const Targets lower = with_margin(prover, worth_of_t(met), &arena);
    const double priced = met->t;
    const double t = fit(met, targets, priced, 0, arena) ? met->t : 0;
    if (t > 0 && keeps) {
        keep_met(prover->work, met);
    }
    *bound = t == targets->top ? t : highest_target(prover, &lower, priced, arena);
    return t;
}

/* Aims the spare for the uplink in which the present beams meet their targets. */
static void next_at_cost(Prover *prover, const double *costs, const double *prices, Arena arena) {
    for (Size i = 0; i < prover->uplink.limits; i++) {
        prover->spare.filters.prices[i] = costs[i] + prices[i];
    }
    next_filters(&prover->met, 0, &prover->spare.filters, arena);
}

/* The cost that the `prices` prove cannot be beaten. Spends `prover->met`. */
static double lowest_cost(Prover *prover, const double *costs, const double *prices, Arena arena) {
    const Uplink *uplink = &prover->uplink;
    const double worth = real_dot(uplink->limits, costs, prover->met.loads);
    const Targets lower = with_margin(prover, worth, &arena);
    for (int round = 0; round < PROOF_ROUNDS && meet(&prover->met, &lower, 0, arena); round++) {
        Arena scratch = arena;
        next_at_cost(prover, costs, prices, arena);
        advance(prover);
        const Filters *filters = &prover->met.filters;
        if (covering(&prover->targets, uplink->users, best_sinr(filters, &scratch)) == 0) {
            double bound = 0;
            for (Size k = 0; k < uplink->users; k++) {
                bound += filters->powers[k];
            }
            for (Size i = 0; i < uplink->limits; i++) {
                bound -= prices[i];
            }
            return greater(bound, 0);
        }
    }
    return 0;
}

/* From beams that meet the floors, keeps those of the least `costs` @ loads. Returns its bound. */
static double lower_cost(Prover *prover, const double *costs, Arena arena) {
    const Size count = prover->uplink.limits;
    const Met *met = &prover->met;
    double least = real_dot(count, costs, met->loads);
    double *prices = TAKE(&arena, double, count);
    for (Size i = 0; i < count; i++) {
        prices[i] = 0.1 * least / count;
    }
    for (int round = 0; round < DUAL_ROUNDS; round++) {
        next_at_cost(prover, costs, prices, arena);
        if (!meet(&prover->spare, &prover->targets, 0, arena)) {
            break;
        }
        advance(prover);
        const double cost = real_dot(count, costs, met->loads);
        if (met->loads[busiest_of(met)] <= 1 && cost < least) {
            least = cost;
            keep_met(prover->work, met);
        }
        double gap = least - cost;
        for (Size i = 0; i < count; i++) {
            gap += prices[i] * (1 - met->loads[i]);
        }
        if ((is_settled(met) && gap < DUAL_ACCURACY * cost) ||
            expired(prover->work->job, prover->watch)) {
            break;
        }
        move_prices(prover, costs, cost, prices, arena);
    }
    return lowest_cost(prover, costs, prices, arena);
}

/* The most nats that a stream may be asked for. */
INLINE double top_rate(const Job *job) {
    return lesser(job->cap, 120);
}

/* Finds the largest common share of the `floors` [all users], and sets it and its bound. */
static void share_floors(Prover *prover, const double *floors, Arena *arena) {
    const Job *job = prover->work->job;
    const Size problem = prover->work->problem;
    seat_prover(prover, floors, arena);
    prover->targets.top = 1;
    for (Size k = 0; k < prover->uplink.users; k++) {
        prover->targets.floors[k] = 0;
        prover->targets.slopes[k] = floors[prover->uplink.user[k]];
        prover->targets.top =
            lesser(prover->targets.top, top_rate(job) / prover->targets.slopes[k]);
    }
    if (prover->uplink.users) {
        job->share[problem] = 0;
        first_filters(prover, NULL, *arena);
        job->share[problem] = raise_targets(prover, 1, job->share_bound + problem, *arena);
    }
}

/* Goes on from floors that are met to the least power, and sets its bound. */
static void least_power(Prover *prover, Arena arena) {
    const Work *work = prover->work;
    const Uplink *uplink = &prover->uplink;
    double *costs = TAKE(&arena, double, uplink->limits);
    for (Size i = 0; i < uplink->limits; i++) {
        costs[i] = (i + 1) % uplink->each ? 0 : work->stations[i / uplink->each].power_cost;
    }
    for (Size k = 0; k < uplink->users; k++) {
        prover->targets.floors[k] = prover->targets.slopes[k];
        prover->targets.slopes[k] = 0;
    }
    work->job->bound[work->problem] = lower_cost(prover, costs, arena);
}

/* Goes on to the max-min rate, and sets its bound: without the floors if they cannot be met. */
static void fairest(const Prover *earlier, const double *floors, int feasible, Arena arena) {
    const Work *work = earlier->work;
    const Job *job = work->job;
    double *wanted = TAKE(&arena, double, work->users);
    double largest = 0;
    for (Size user = 0; user < work->users; user++) {
        const double weight = work->rule.emphasis[user];
        wanted[user] = weight + feasible * floors[user];
        largest = greater(largest, weight);
    }
    if (largest == 0) {
        return;
    }
    Prover prover = {.work = work, .watch = earlier->watch, .targets.top = top_rate(job)};
    seat_prover(&prover, wanted, &arena);
    for (Size k = 0; k < prover.uplink.users; k++) {
        const Size user = prover.uplink.user[k];
        prover.targets.floors[k] = feasible * floors[user];
        prover.targets.slopes[k] = work->rule.emphasis[user];
    }
    first_filters(&prover, feasible && earlier->uplink.users ? &earlier->met.filters : NULL, arena);
    raise_targets(&prover, feasible, job->bound + work->problem, arena);
}

/* Needs the problem set up. Fills in what is found, of the job's proof. */
static void prove(const Work *work, Watch *watch) {
    const Job *job = work->job;
    Arena arena = work->scratch[0];
    const double *floors = work->rule.floors;
    Prover prover = {.work = work, .watch = watch};
    share_floors(&prover, floors, &arena);
    const int feasible = job->share[work->problem] == 1;
    if (job->objective == MIN_POWER && feasible && prover.uplink.users) {
        least_power(&prover, arena);
    } else if (job->objective == MAX_MIN) {
        fairest(&prover, floors, feasible, arena);
    }
}
