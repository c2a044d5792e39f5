/* The twin of targets.py: rate targets, and the powers with which given beams meet them.
 *
 * Offers: Targets, Met, take_met, growth_of, covering, meet, busiest_of, fit, normalise,
 * next_filters, level_of. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/elimination.c"
#include "uplink.c"

/* Each user is to get max(floor, t slope) nats, for as large a t as can be. */
typedef struct {
    double *floors; /* [users] */
    double *slopes; /* [users] */
    double top;     /* of t */
    double gap;     /* on the SINR */
} Targets;

/* Filters, and the powers with which they meet the targets at t. */
typedef struct {
    Filters filters;  /* the beams */
    double t;         /* of the targets */
    double *sinr;     /* [users] the targets */
    double *response; /* [users, users] the transpose of targets.py's */
    double *sent;     /* [users] the downlink's powers */
    double *loads;    /* [limits] */
    double *slopes;   /* [limits] of the loads in t */
} Met;

/* Room for one. */
static Met take_met(const Uplink *uplink, Arena *arena) {
    Met met = {.filters = take_filters(uplink, arena)};
    met.sinr = TAKE(arena, double, uplink->users);
    met.response = TAKE(arena, double, (uplink->users * uplink->users));
    met.sent = TAKE(arena, double, uplink->users);
    met.loads = TAKE(arena, double, uplink->limits);
    met.slopes = TAKE(arena, double, uplink->limits);
    return met;
}

/* The derivative in t of a user's log SINR. */
INLINE double growth_of(const Met *met, const Targets *targets, Size k) {
    const double slope = targets->slopes[k];
    return slope * (met->t * slope >= targets->floors[k]) * (1 + targets->gap / met->sinr[k]);
}

/* The least t whose targets are nowhere below `sinr` [users]; infinite if there is none. */
static double covering(const Targets *targets, Size users, const double *sinr) {
    double most = 0;
    for (Size k = 0; k < users; k++) {
        const double rate = log1p(sinr[k] / targets->gap);
        if (!(rate <= targets->floors[k])) {
            most = greater(most, isnan(rate) ? INFINITY : rate / targets->slopes[k]);
        }
    }
    return most;
}

/* Needs the targets' SINRs, and sets the `response`. Returns whether any power is enough. */
static int find_response(const Met *met, Arena arena) {
    const Size users = met->filters.uplink->users;
    const double *powers = met->filters.powers;
    double *rows = TAKE(&arena, double, (2 * users * users));
    for (Size k = 0; k < users; k++) {
        const double by = met->sinr[k] / powers[k];
        for (Size j = 0; j < users; j++) {
            rows[2 * j * users + k] = (j == k) - by * met->filters.leaks[k * users + j] * powers[j];
            rows[(2 * j + 1) * users + k] = j == k ? powers[k] : 0;
        }
    }
    const int enough = eliminate_rows(users, users, rows) == users;
    for (Size k = 0; k < users; k++) {
        const double by = met->sinr[k] / powers[k];
        for (Size j = 0; j < users; j++) {
            met->response[k * users + j] = by * rows[(2 * k + 1) * users + j];
        }
    }
    return enough;
}

/* Met.at, for the filters in `met`. Returns whether any power is enough. */
static int meet(Met *met, const Targets *targets, double t, Arena arena) {
    const Uplink *uplink = met->filters.uplink;
    const Size users = uplink->users;
    met->t = t;
    for (Size k = 0; k < users; k++) {
        const double rate = greater(targets->floors[k], t * targets->slopes[k]);
        met->sinr[k] = targets->gap * expm1(greater(rate, 1e-100));
    }
    if (!find_response(met, arena)) {
        return 0;
    }
    double *growing = TAKE(&arena, double, users);
    for (Size k = 0; k < users; k++) {
        met->sent[k] = 0;
        for (Size j = 0; j < users; j++) {
            met->sent[k] += met->response[k * users + j];
        }
        if (!(met->sent[k] > 0)) {
            return 0;
        }
        growing[k] = met->sent[k] * growth_of(met, targets, k) / met->sinr[k];
    }
    memset(met->loads, 0, uplink->limits * sizeof(double));
    memset(met->slopes, 0, uplink->limits * sizeof(double));
    for (Size k = 0; k < users; k++) {
        const double *loads = met->filters.loads + k * uplink->each;
        const double rising = real_dot(users, met->response + k * users, growing);
        add_scaled(uplink->each, met->sent[k], loads, met->loads + uplink->bs[k] * uplink->each);
        add_scaled(uplink->each, rising, loads, met->slopes + uplink->bs[k] * uplink->each);
    }
    return 1;
}

/* The place of the greatest load. */
static Size busiest_of(const Met *met) {
    Size busiest = 0;
    for (Size limit = 1; limit < met->filters.uplink->limits; limit++) {
        if (met->loads[limit] > met->loads[busiest]) {
            busiest = limit;
        }
    }
    return busiest;
}

/* Met.fitted, for the filters in `met`; a `mean` of 0 is none. Returns whether there is such a t.
 */
static int fit(Met *met, const Targets *targets, double t, double mean, Arena arena) {
    const double full = 1 - 5e-11;
    const Size limits = met->filters.uplink->limits;
    const double *prices = met->filters.prices;
    double low = 0;
    double high = INFINITY;
    int found = 0;
    for (int round = 0; round < 60 && !(high - low <= 1e-13 * high && high < INFINITY); round++) {
        double step = NAN;
        double load = INFINITY;
        if (meet(met, targets, t, arena)) {
            const Size busiest = busiest_of(met);
            const double slope =
                mean ? real_dot(limits, prices, met->slopes) / mean : met->slopes[busiest];
            load = mean ? real_dot(limits, prices, met->loads) / mean : met->loads[busiest];
            step = load / slope * (load < 0.1 ? log(full / load) : 1 - load / full);
        }
        if (!(load <= 1)) {
            high = t;
        } else if (load > 2 * full - 1 || t == targets->top) {
            return 1;
        } else {
            low = t;
            found = 1;
        }
        t = lesser(low < t + step && t + step < high ? t + step : (low + high) / 2, targets->top);
    }
    return found && meet(met, targets, low, arena);
}

/* Divides the numbers by their sum. */
static void normalise(Size n, double *values) {
    double sum = 0;
    for (Size i = 0; i < n; i++) {
        sum += values[i];
    }
    for (Size i = 0; i < n; i++) {
        values[i] /= sum;
    }
}

/* Met.next_filters, into `next`, which has its prices. */
static void next_filters(const Met *met, int balanced, const Filters *next, Arena arena) {
    const Size users = next->uplink->users;
    memset(next->powers, 0, users * sizeof(double));
    for (Size k = 0; k < users; k++) {
        add_scaled(users, load_price(&met->filters, k, next->prices), met->response + k * users,
                   next->powers);
    }
    for (Size k = 0; k < users; k++) {
        next->powers[k] = greater(next->powers[k], 1e-200);
    }
    if (balanced) {
        normalise(users, next->powers);
        normalise(next->uplink->limits, next->prices);
    }
    aim_filters(next, arena);
}

/* What a nat more for a user would cost in priced power. */
INLINE double level_of(const Met *met, double gap, Size k) {
    return met->filters.powers[k] * met->sent[k] / met->sinr[k] * (1 + gap / met->sinr[k]);
}
