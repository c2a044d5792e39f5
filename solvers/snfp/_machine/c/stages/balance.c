/* The twin of balance.py: power control, until the users that are held have their rates.
 *
 * Offers: balance. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "../algebra/elimination.c"
#include "workspace.c"
#include "spaces.c"
#include "rule.c"
#include "receivers.c"

enum { BALANCE_ROUNDS = 30, LONGEST_CHANGE = 5 };
static const double BALANCE_ACCURACY = 1e-9;

/* The problem's streams, at scales of 1. A stream is counted by listener, then column. */
typedef struct {
    const Work *work;   /* the problem */
    const double *sinr; /* [streams] */
    double *others;     /* [streams, users] the share of its disturbance that comes from each */
    double *noise;      /* [streams] and that comes from none */
    Size each;          /* limits of a BS */
    double *loads;      /* [users, each] what each puts on the limits of its BS */
} Coupling;

/* Power control for the rates max(floors, t slopes); all arrays are [users] unless said. */
typedef struct {
    const double *floors; /* of the rates */
    const double *slopes; /* of the rates in t */
    double top;           /* of t */
    double t;             /* where it stands */
    char *held;           /* whether a user is brought to its rate */
    double *scales;       /* of their powers */
    double *rates;        /* at those */
    double *jacobian;     /* [users, users] of the rates in the log scales */
} Control;

/* Sets the loads of the BS's users. */
static void load_users(const Coupling *coupling, const Station *station, const Point *point) {
    const Work *work = coupling->work;
    const Size top = top_of(work, station, point->gram);
    const Size rows = work->groups ? top / work->groups : top;
    for (Size slot = 0; slot < station->users; slot++) {
        const Complex *left = beams_of(point, station) + slot * work->streams;
        const Complex *right = right_half(work, point, station) + slot * work->streams;
        double *loads = coupling->loads + station->user[slot] * coupling->each;
        double total = 0;
        for (Size first = 0; first < top; first += rows) {
            double power = 0;
            for (Size i = first; i < first + rows; i++) {
                power +=
                    inner(work->streams, left + i * station->columns, right + i * station->columns);
            }
            total += power;
            if (work->groups) {
                loads[first / rows] = power / station->limits[first / rows];
            }
        }
        loads[work->groups] = greater(total, 0);
    }
}

/* Needs the loads and the raw `noise`. Sets what every stream hears of the BS's users. */
INLINE void hear_users(Size rx, Size streams, const Coupling *coupling, const Station *station,
                       const Point *point, Arena arena) {
    const Work *work = coupling->work;
    const Size columns = station->columns;
    Complex *heard = MATRIX(&arena, streams, columns);
    for (Size listener = 0; listener < work->listeners; listener++) {
        if (station->place[listener] >= station->heard) {
            lose(arena);
        }
        thin_product(streams, columns, rx,
                     ADJOINT(point->filters + listener * rx * streams, streams),
                     received_of(work, point, station) + station->place[listener] * rx * columns,
                     columns, heard, columns);
        for (Size j = 0; j < streams; j++) {
            const Size stream = listener * streams + j;
            const double scattered = coupling->noise[stream] * station->scatter[listener];
            for (Size slot = 0; slot < station->users; slot++) {
                const Size user = station->user[slot];
                const Complex *part = heard + j * columns + slot * streams;
                const double leak = user == listener % work->users ? 0 : inner(streams, part, part);
                coupling->others[stream * work->users + user] =
                    leak + scattered * coupling->loads[user * coupling->each + work->groups];
            }
        }
    }
}

/* At an evaluated point, at which every BS hears all listeners. */
static Coupling coupling_at(const Work *work, const Point *point, Arena *arena) {
    const Size streams = work->listeners * work->streams;
    Coupling coupling = {.work = work, .sinr = point->sinr, .each = work->groups + 1};
    coupling.others = TAKE(arena, double, (streams * work->users));
    coupling.noise = TAKE(arena, double, streams);
    coupling.loads = TAKE(arena, double, (work->users * coupling.each));
    for (Size stream = 0; stream < streams; stream++) {
        const Size j = stream % work->streams;
        const Complex *filter = point->filters + (stream - j) * work->rx + j;
        coupling.noise[stream] = 0;
        for (Size antenna = 0; antenna < work->rx; antenna++) {
            coupling.noise[stream] += squared(filter[antenna * work->streams]);
        }
    }
    for (const Station *station = work->stations; station < work->stations + work->bs; station++) {
        if (station->columns) {
            load_users(&coupling, station, point);
            BY_SHAPE(hear_users, work->rx, work->streams, &coupling, station, point, *arena);
        }
    }
    for (Size stream = 0; stream < streams; stream++) {
        double *others = coupling.others + stream * work->users;
        double total = coupling.noise[stream] + TINY;
        for (Size user = 0; user < work->users; user++) {
            total += others[user];
        }
        const double by = 1 / total;
        for (Size user = 0; user < work->users; user++) {
            others[user] *= by;
        }
        coupling.noise[stream] *= by;
    }
    return coupling;
}

/* Sets the control's `rates` and `jacobian`, at its scales. */
static void linearise(const Coupling *coupling, const Control *control) {
    const Work *work = coupling->work;
    const Size users = work->users;
    const double cap = work->job->cap;
    for (Size user = 0; user < users; user++) {
        double *row = control->jacobian + user * users;
        double rate = 0;
        double own = 0;
        memset(row, 0, users * sizeof *row);
        for (Size listener = user; listener < work->listeners; listener += users) {
            for (Size at = listener * work->streams; at < (listener + 1) * work->streams; at++) {
                const double *others = coupling->others + at * users;
                const double disturbance =
                    coupling->noise[at] + real_dot(users, others, control->scales) + TINY;
                const double sinr =
                    coupling->sinr[at] / work->job->gap * control->scales[user] / disturbance;
                const double stream = log1p(sinr);
                const double slope = sinr / (1 + sinr) * (stream < cap ? 1 : 0.02) / work->blocks;
                rate += lesser(stream, cap);
                own += slope;
                add_scaled(users, -slope / disturbance, others, row);
            }
        }
        for (Size other = 0; other < users; other++) {
            row[other] *= control->scales[other];
        }
        row[user] += own;
        control->rates[user] = rate / work->blocks;
    }
}

/* Fills `loads` [bs, each] with those of the users that are `held`, or of the others. Returns the
 * greatest. */
static double loads_of(const Coupling *coupling, const Control *control, int held, double *loads) {
    const Work *work = coupling->work;
    const Size each = coupling->each;
    memset(loads, 0, work->bs * each * sizeof *loads);
    for (Size user = 0; user < work->users; user++) {
        if (control->held[user] == held) {
            add_scaled(each, control->scales[user], coupling->loads + user * each,
                       loads + work->serving[user] * each);
        }
    }
    double greatest = 0;
    for (Size limit = 0; limit < work->bs * each; limit++) {
        greatest = greater(greatest, loads[limit]);
    }
    return greatest;
}

/* The held users have the first claim, and each BS's others share what is left. */
static void within_limits(const Coupling *coupling, const Control *control, Arena arena) {
    const Work *work = coupling->work;
    const Size each = coupling->each;
    double *taken = TAKE(&arena, double, (work->bs * each));
    double *asked = TAKE(&arena, double, (work->bs * each));
    const double by = 1 / greater(loads_of(coupling, control, 1, taken), 1);
    loads_of(coupling, control, 0, asked);
    for (Size bs = 0; bs < work->bs; bs++) {
        const Station *station = work->stations + bs;
        double share = 1;
        for (Size limit = bs * each; limit < (bs + 1) * each; limit++) {
            share = lesser(share, (1 - by * taken[limit] + 1e-14) / (asked[limit] + TINY));
        }
        for (Size slot = 0; slot < station->users; slot++) {
            double *scale = control->scales + station->user[slot];
            *scale =
                control->held[station->user[slot]] ? *scale * by : greater(*scale * share, 1e-9);
        }
    }
}

/* A user's rate at the control's t. */
INLINE double target_of(const Control *control, Size user) {
    return greater(control->floors[user], control->t * control->slopes[user]);
}

/* How the log scales of the `count` held users answer the residual, log t, and the others' log
 * scale: the last three of each row of [count, count + 3]. */
static double *answers_of(const Control *control, Size users, Size count, Arena *arena) {
    double *rows = TAKE(arena, double, (count * (count + 3)));
    double *row = rows;
    for (Size user = 0; user < users; user++) {
        if (!control->held[user]) {
            continue;
        }
        const double by = 1 / control->rates[user];
        row[count] = log(target_of(control, user) * by);
        row[count + 1] = control->t * control->slopes[user] >= control->floors[user] * (1 - 1e-12);
        row[count + 2] = 0;
        for (Size other = 0, j = 0; other < users; other++) {
            const double entry = by * control->jacobian[user * users + other];
            if (control->held[other]) {
                row[j] = entry;
                j++;
            } else {
                row[count + 2] -= entry;
            }
        }
        row += count + 3;
    }
    eliminate_rows(count, 3, rows);
    return rows;
}

/* The same answers of the held users' log `loads`; [3, bs, each]. The first is turned into the
 * room that is left. Limits that they do not use get room without end. */
static double *effects_of(const Coupling *coupling, const Control *control, Size count,
                          const double *answers, const double *loads, Arena *arena) {
    const Work *work = coupling->work;
    const Size each = coupling->each;
    const Size limits = work->bs * each;
    double *effects = TAKE(arena, double, (3 * limits));
    memset(effects, 0, 3 * limits * sizeof *effects);
    for (Size user = 0; user < work->users; user++) {
        for (int side = 0; control->held[user] && side < 3; side++) {
            add_scaled(each, control->scales[user] * answers[count + side],
                       coupling->loads + user * each,
                       effects + side * limits + work->serving[user] * each);
        }
        answers += control->held[user] * (count + 3);
    }
    for (Size limit = 0; limit < limits; limit++) {
        const double load = greater(loads[limit], TINY);
        effects[limit] = load > TINY ? log((1 - 1e-9) / load) - effects[limit] / load : INFINITY;
        effects[limits + limit] = greater(effects[limits + limit] / load, 1e-30);
        effects[2 * limits + limit] = greater(effects[2 * limits + limit] / load, 1e-30);
    }
    return effects;
}

/* One round of Newton's method, for `count` held users with these `loads`. t stays at `least` or
 * more. */
static void control_step(const Coupling *coupling, Control *control, Size count, double least,
                         const double *loads, Arena arena) {
    const Size users = coupling->work->users;
    const Size limits = coupling->work->bs * coupling->each;
    const double *answers = answers_of(control, users, count, &arena);
    const double *room = effects_of(coupling, control, count, answers, loads, &arena);
    const double *by_t = room + limits;
    const double *by_others = by_t + limits;
    const double behind = log(control->top / control->t);
    double retreat = 0;
    for (Size limit = 0; count < users && limit < limits; limit++) {
        retreat = lesser(retreat, (room[limit] - by_t[limit] * behind) / by_others[limit]);
    }
    retreat = greater(retreat, -LONGEST_CHANGE);
    double rise = 1;
    for (Size limit = 0; limit < limits; limit++) {
        rise = lesser(rise, (room[limit] - retreat * by_others[limit]) / by_t[limit]);
    }
    const double before = control->t;
    control->t = clip(before * exp(greater(rise, -LONGEST_CHANGE)), least, control->top);
    rise = log(control->t / before);
    for (Size user = 0; user < users; user++) {
        double change = retreat;
        if (control->held[user]) {
            change = answers[count] + rise * answers[count + 1] + retreat * answers[count + 2];
            answers += count + 3;
        }
        control->scales[user] *= exp(clip(change, -LONGEST_CHANGE, LONGEST_CHANGE));
    }
    within_limits(coupling, control, arena);
}

/* Needs the control's targets, top and held users; sets all else. */
static void run_control(const Coupling *coupling, Control *control, Arena arena) {
    const Size users = coupling->work->users;
    double *loads = TAKE(&arena, double, (coupling->work->bs * coupling->each));
    for (Size user = 0; user < users; user++) {
        control->scales[user] = 1;
    }
    linearise(coupling, control);
    double least = control->top;
    control->t = control->top;
    for (Size user = 0; user < users; user++) {
        if (control->slopes[user] > 0) {
            least = lesser(least, control->floors[user] / control->slopes[user]);
            control->t = lesser(control->t, control->rates[user] / control->slopes[user]);
        }
    }
    control->t = control->top > 1 ? greater(control->t, least) : control->top;
    for (int round = 0; round < BALANCE_ROUNDS; round++) {
        Size count = 0;
        int met = 1;
        for (Size user = 0; user < users; user++) {
            const double target = target_of(control, user);
            control->held[user] |= control->rates[user] < target;
            count += control->held[user];
            met &=
                !control->held[user] || fabs(control->rates[user] / target - 1) < BALANCE_ACCURACY;
        }
        const double greatest = loads_of(coupling, control, 1, loads);
        if (!count || (met && (control->t == control->top || greatest > 1 - 1e-7))) {
            return;
        }
        control_step(coupling, control, count, least, loads, arena);
        linearise(coupling, control);
    }
}

/* The rule's floors and emphasis [users] for the users that have a signal, and the `most` that the
 * cap leaves each. */
static void live_targets(const Coupling *coupling, double *floors, double *emphasis, double *most) {
    const Work *work = coupling->work;
    for (Size user = 0; user < work->users; user++) {
        Size alive = 0;
        int lit = 0;
        for (Size listener = user; listener < work->listeners; listener += work->users) {
            for (Size j = 0; j < work->streams; j++) {
                alive += coupling->sinr[listener * work->streams + j] / work->job->gap > 1e-100;
            }
            lit |= alive > 0;
        }
        floors[user] = lit * work->rule.floors[user];
        emphasis[user] = lit * work->rule.emphasis[user];
        most[user] = work->job->cap * greater((double)alive / work->blocks, 1);
    }
}

/* Aims the control at these `slopes`. Returns whether any is positive. */
static int aim_control(Size users, const double *slopes, const double *most, double top,
                       Control *control) {
    int any = 0;
    control->slopes = slopes;
    control->top = top;
    for (Size user = 0; user < users; user++) {
        if (slopes[user] > 0) {
            control->top = lesser(control->top, most[user] / slopes[user]);
            any = 1;
        }
    }
    return any;
}

/* Fills `scales` [users]. Returns whether they meet the floors. */
static int find_scales(const Coupling *coupling, double *scales, Arena arena) {
    const Work *work = coupling->work;
    const Size users = work->users;
    double *floors = TAKE(&arena, double, users);
    double *emphasis = TAKE(&arena, double, users);
    double *most = TAKE(&arena, double, users);
    live_targets(coupling, floors, emphasis, most);
    Control control = {.floors = floors, .scales = scales};
    control.held = TAKE(&arena, char, users);
    control.rates = TAKE(&arena, double, users);
    control.jacobian = TAKE(&arena, double, (users * users));
    int met =
        work->job->objective == MAX_MIN && aim_control(users, emphasis, most, 1e100, &control);
    for (Size user = 0; user < users; user++) {
        met &= floors[user] <= most[user];
        control.held[user] = floors[user] + emphasis[user] > 0;
    }
    if (met) {
        run_control(coupling, &control, arena);
    }
    double *zeros = emphasis;
    for (Size user = 0; user < users; user++) {
        met = met && control.rates[user] >= floors[user] * (1 - 100 * BALANCE_ACCURACY);
        zeros[user] = 0;
        control.held[user] =
            floors[user] > 0 && (work->rule.held[user] || work->job->objective == MIN_POWER);
    }
    if (met) {
        return 1;
    }
    control.floors = zeros;
    const int any = aim_control(users, floors, most, 1, &control);
    run_control(coupling, &control, arena);
    return any && control.t == 1;
}

/* Multiplies each user's beams by the root of its scale, and keeps within the limits. */
static void scale_users(const Work *work, const Point *point, const double *scales, Arena arena) {
    for (const Station *station = work->stations; station < work->stations + work->bs; station++) {
        const Size height = height_of(work, station, point->gram);
        for (Size column = 0; column < station->columns; column++) {
            const double by = sqrt(scales[station->user[column / work->streams]]);
            Complex *entry = beams_of(point, station) + column;
            for (Size i = 0; i < height; i++) {
                entry[i * station->columns] *= by;
            }
        }
        within_budget(work, point, station, arena);
    }
}

/* Works in place on an evaluated point, and leaves it evaluated. */
static void balance(const Work *work, Point *point) {
    if (!work->rule.holds_rates) {
        return;
    }
    for (int attempt = 0; attempt < 3; attempt++) {
        Arena arena = work->scratch[0];
        double *scales = TAKE(&arena, double, work->users);
        const Coupling coupling = coupling_at(work, point, &arena);
        const int met = find_scales(&coupling, scales, arena);
        scale_users(work, point, scales, arena);
        evaluate(work, point);
        if (!met || share_met(work, point) == 1) {
            return;
        }
    }
}
