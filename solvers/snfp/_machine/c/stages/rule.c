/* The twin of rule.py: what a point is worth under the request's goal.
 *
 * Offers: read_rule, carried, mean_rate, share_met, value_of, merit_of, take_care, Basin,
 * level_for. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "workspace.c"

/* A point that misses a floor has this times its share of the floors as its merit. */
static const double SHORT = 1e-150;

/* Needs the request's weights in `work->weights`. Under a goal they become the rule's `asked`, and
 * the first levels take their place. */
static void read_rule(Work *work, Arena *arena) {
    const Job *job = work->job;
    const Size streams = work->streams;
    Rule *rule = &work->rule;
    *rule = (Rule){.asked = work->weights, .care = 1};
    if (job->objective == PLAIN_SUM_RATE) {
        return;
    }
    work->weights = TAKE(arena, double, work->listeners);
    for (Size listener = 0; listener < work->listeners; listener++) {
        work->weights[listener] = AT(double, job->first_levels, work->problem, listener, 0);
    }
    rule->emphasis = TAKE(arena, double, work->users);
    rule->floors = TAKE(arena, double, work->users);
    rule->give = TAKE(arena, double, work->users);
    rule->aims = TAKE(arena, double, work->users);
    rule->held = TAKE(arena, char, work->users);
    rule->axes = MATRIX(arena, work->users, streams * streams);
    rule->ease = TAKE(arena, double, (work->users * streams));
    for (Size user = 0; user < work->users; user++) {
        rule->emphasis[user] = AT(double, job->emphasis, work->problem, user, 0);
        rule->floors[user] = AT(double, job->floors, work->problem, user, 0);
        rule->held[user] = AT(char, job->held, work->problem, user, 0);
        rule->aims[user] = 0;
        rule->give[user] = 1;
        rule->has_floors |= rule->floors[user] > 0;
        set_identity(streams, rule->axes + user * streams * streams, streams);
        for (Size j = 0; j < streams; j++) {
            rule->ease[user * streams + j] = 1;
        }
    }
    rule->holds_rates = rule->has_floors || job->objective == MAX_MIN;
    for (Size bs = 0; bs < work->bs; bs++) {
        work->stations[bs].power_cost = AT(double, job->power_costs, work->problem, bs, 0);
    }
}

/* What streams of these SINRs carry together. */
static double carried(const Work *work, const double *sinr) {
    double rate = 0;
    for (Size j = 0; j < work->streams; j++) {
        rate += lesser(log1p(sinr[j] / work->job->gap), work->job->cap);
    }
    return rate;
}

/* A user's rate over its blocks. */
static double mean_rate(const Work *work, const Point *point, Size user) {
    double rate = 0;
    for (Size listener = user; listener < work->listeners; listener += work->users) {
        rate += point->rates[listener];
    }
    return rate / work->blocks;
}

/* The part of its floor that every user gets; 1 if all is met. */
static double share_met(const Work *work, const Point *point) {
    double share = 1;
    for (Size user = 0; work->rule.has_floors && user < work->users; user++) {
        const double floor = work->rule.floors[user];
        const double rate = mean_rate(work, point, user);
        if (!(rate >= floor - lesser(2e-7, 1e-6 * floor))) {
            share = lesser(floor > 0 ? rate / floor : rate, share);
        }
    }
    return share;
}

/* The objective, if all floors are met. */
static double value_of(const Work *work, const Point *point) {
    const double *emphasis = work->rule.emphasis;
    double sum = 0;
    if (work->job->objective == MIN_POWER) {
        for (Size bs = 0; bs < work->bs; bs++) {
            sum += work->stations[bs].power_cost * point->power[bs];
        }
        return 1 / (sum + 1e-100);
    }
    double total = 0;
    double least = 1e100;
    for (Size user = 0; user < work->users; user++) {
        const double rate = mean_rate(work, point, user);
        if (emphasis[user] > 0 && work->job->objective == MAX_MIN) {
            least = lesser(rate / emphasis[user], least);
        } else if (emphasis[user] > 0) {
            sum += emphasis[user] * log(greater(rate, 1e-300));
            total += emphasis[user];
        }
    }
    return work->job->objective == MAX_MIN ? least : exp(sum / greater(total, 1));
}

/* Needs the point's rates and WSR. */
static double merit_of(const Work *work, const Point *point) {
    if (work->job->objective == PLAIN_SUM_RATE) {
        return point->wsr;
    }
    const double share = share_met(work, point);
    if (share != 1) {
        return SHORT * share;
    }
    return greater(work->job->objective == SUM_RATE ? point->wsr : value_of(work, point), SHORT);
}

/* Rule.caring: sets the care that follows a step to this merit. */
static void take_care(Work *work, double merit) {
    work->rule.care = merit >= SHORT ? 1 : greater(work->rule.care / 3, 1e-9);
}

/* One user's streams, as water fills them. */
typedef struct {
    Size streams;             /* how many */
    double cap;               /* on each one's rate */
    double log_costs[MAX_RX]; /* [streams] of a unit of SINR */
    double lowest;            /* of those */
    double offset;            /* what the pooled channel leaves out of a subband's rate */
} Basin;

/* The rate to which a log level fills the streams. Sets how many of them still `rise` there. */
INLINE double filled(const Basin *basin, double level, int *rise) {
    double rate = basin->offset;
    *rise = 0;
    for (Size j = 0; j < basin->streams; j++) {
        const double depth = level - basin->log_costs[j];
        rate += clip(depth, 0, basin->cap);
        *rise += depth >= 0 && depth < basin->cap;
    }
    return rate;
}

/* The least level at which rate = `target` + `wanted` / level. */
static double level_for(const Basin *basin, double target, double wanted) {
    int rise;
    double low = basin->lowest;
    double high = low + 60;
    if (wanted > 0) {
        low = greater(lesser(low, log(wanted) - 8), -300);
        high = greater(basin->lowest, log(wanted)) + 8;
    } else {
        target = lesser(target, filled(basin, high, &rise) * (1 - 1e-9));
    }
    double level = basin->lowest;
    for (int round = 0; round < 50; round++) {
        const double asked = wanted > 0 ? wanted * exp(-level) : 0;
        const double excess = filled(basin, level, &rise) - target - asked;
        if (excess >= 0) {
            high = level;
        } else {
            low = level;
        }
        const double next = level - excess / (rise + asked + TINY);
        if (fabs(next - level) < 1e-11 || high - low < 1e-11) {
            break;
        }
        level = low < next && next < high ? next : (low + high) / 2;
    }
    return exp(clip(level, -100, 200));
}
