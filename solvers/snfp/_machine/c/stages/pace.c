/* The twin of pace.py: a climb's momentum, when it falls back on a plain step, and when it is done.
 *
 * Offers: Pace, is_bold, has_converged, momentum_of, advance_pace, keep_waiting. */

#pragma once

#include "../system.h"
#include "../algebra/vectors.c"
#include "workspace.c"

typedef struct {
    Size streak; /* steps accepted in a row; -1 when the next must be plain */
    Size calm;   /* steps in a row that changed the merit by less than the tolerance */
    double rise; /* the last step's; at first INFINITY */
    Size waited; /* steps since the last that gained more than the tolerance */
    int settled; /* whether it goes on from a run that had converged */
} Pace;

/* Whether the next step answers prices, and is not the plain one. */
INLINE int is_bold(const Work *work, const Pace *pace) {
    return pace->streak >= 0 && work->job->acceleration == ADAPTIVE;
}

/* Whether the climb is done. */
INLINE int has_converged(const Pace *pace) {
    return pace->calm >= 2;
}

/* Whether the momentum rises by degrees. */
INLINE int is_gradual(const Work *work) {
    return work->blocks > 1 || work->groups;
}

/* How far beyond the point the next step begins, as a share of the last step. */
static double momentum_of(const Work *work, const Pace *pace) {
    static const double at_once[] = {0, 0, 0.5, 0.98};
    static const double by_degrees[] = {0, 0, 0.5, 0.75, 0.875, 0.9375, 0.96875, 0.98};
    if (work->job->acceleration == NESTEROV) {
        return greater((work->iteration - 2.0) / (work->iteration + 1), 0);
    }
    if (!is_bold(work, pace)) {
        return 0;
    }
    if (is_gradual(work)) {
        return by_degrees[pace->streak < 7 ? pace->streak : 7];
    }
    return at_once[pace->streak < 3 ? pace->streak : 3];
}

/* After a step that changed `merit` by `rise`, or would have if it was `refused`. */
static void advance_pace(const Work *work, Pace *pace, double rise, double merit, int refused,
                         int retreated) {
    const Job *job = work->job;
    const double momentum = momentum_of(work, pace);
    const double limit = job->tolerance * merit;
    const int bold = is_bold(work, pace);
    const int dropped = bold && !(rise >= -1e-10 * merit);
    const double change = refused && !bold ? 0 : fabs(rise);
    const int small = change <= limit;
    const int confirms = is_gradual(work) || work->listeners * work->streams <= 32;
    int restart = dropped || retreated;
    if (job->tolerance <= 0 || !(small || dropped)) {
        pace->calm = 0;
    } else if (small) {
        pace->calm++;
    }
    if (small && confirms && job->acceleration == ADAPTIVE) {
        const int fast = momentum > 0.5;
        const int flat = change <= 0.1 * limit;
        restart |= fast && (flat || rise < 0.9 * pace->rise);
        if (pace->calm && (fast || !flat) && pace->rise < INFINITY) {
            pace->calm = 1;
        }
    }
    const int lasting = pace->settled && is_gradual(work) && job->acceleration == ADAPTIVE;
    if (lasting && !job->tunes && small && job->tolerance > 0) {
        pace->calm = 2;
    }
    if (dropped && momentum == 0) {
        pace->streak = -1;
    } else {
        pace->streak = restart ? 0 : pace->streak + 1;
    }
    pace->rise = rise;
    pace->waited = rise > limit ? 0 : pace->waited + 1;
}

/* Pace.wait: a failed step does not end a climb whose multipliers are `moving`. */
static void keep_waiting(Pace *pace, int moving) {
    if (moving && pace->rise < 0 && pace->waited < 16) {
        pace->calm = 0;
    }
}
