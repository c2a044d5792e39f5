/* The twin of uplink.py: the virtual uplink of users who have one antenna, and its MMSE filters.
 * Users are counted among those of the uplink, and limits BS by BS, with each one's budget last.
 *
 * Offers: Uplink, Filters, uplink_of, take_filters, aim_filters, load_price, best_sinr,
 * turning. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "../algebra/cholesky.c"
#include "../algebra/elimination.c"
#include "../stages/workspace.c"

/* One BS of an uplink. */
typedef struct {
    const Station *station; /* for its limits */
    Size slots;             /* how many of the users it serves */
    Size *member;           /* [slots] those */
    Complex *channels;      /* [users, tx] H */
    Complex *adjoint;       /* [tx, users] H^H */
    double *scatter;        /* [users] */
} Cell;

/* Some users of one problem. */
typedef struct {
    Size users;  /* how many */
    Size *user;  /* [users] their numbers in the problem */
    Size *bs;    /* [users] the BS of each */
    Size tx;     /* antennas of a BS */
    Size groups; /* of antennas that share a price; 1 without limits */
    Size each;   /* limits of a BS */
    Size limits; /* of all BSs */
    Size size;   /* of the matrix that is factored: the lesser of `users` and `tx` */
    int thin;    /* whether that is in the space of the users */
    Size count;  /* BSs */
    Cell *cells; /* [count] */
} Uplink;

/* One BS's filters. */
typedef struct {
    double *noise;  /* [groups] */
    Complex *root;  /* [size, size] the factor of the covariance, or of its core */
    Complex *beams; /* [tx, slots] each with a gain of 1 to its own user */
    Complex *heard; /* [users, slots] with zeros for each beam's own user */
} Beams;

/* The filters for some powers and prices. */
typedef struct {
    const Uplink *uplink; /* whose they are */
    double *powers;       /* [users] */
    double *prices;       /* [limits] */
    Beams *cells;         /* [count] */
    double *gains;        /* [users] of each filter, before it was scaled */
    double *leaks;        /* [users, users] the power that a beam brings to every other user */
    double *loads;        /* [users, each] what it puts on the limits of its BS */
    double *sinr;         /* [users] */
} Filters;

/* Copies the BS's channels to the users. */
static Cell cell_of(const Uplink *uplink, const Station *station, Arena *arena) {
    const Size tx = uplink->tx;
    Cell cell = {.station = station};
    cell.member = TAKE(arena, Size, station->users);
    cell.channels = MATRIX(arena, uplink->users, tx);
    cell.adjoint = MATRIX(arena, tx, uplink->users);
    cell.scatter = TAKE(arena, double, uplink->users);
    for (Size k = 0; k < uplink->users; k++) {
        copy(tx, station->channels + station->place[uplink->user[k]] * tx, cell.channels + k * tx);
        cell.scatter[k] = station->errors[uplink->user[k]];
        if (uplink->bs[k] == station->index) {
            cell.member[cell.slots] = k;
            cell.slots++;
        }
    }
    adjoint(uplink->users, tx, cell.channels, tx, cell.adjoint);
    return cell;
}

/* The uplink of the users whose `wanted` [all users] is positive. */
static Uplink uplink_of(const Work *work, const double *wanted, Arena *arena) {
    Uplink uplink = {.tx = work->tx, .each = work->groups + 1, .count = work->bs};
    uplink.groups = work->groups ? work->groups : 1;
    uplink.limits = uplink.each * work->bs;
    uplink.user = TAKE(arena, Size, work->users);
    uplink.bs = TAKE(arena, Size, work->users);
    for (Size user = 0; user < work->users; user++) {
        uplink.user[uplink.users] = user;
        uplink.bs[uplink.users] = work->serving[user];
        uplink.users += wanted[user] > 0;
    }
    uplink.thin = uplink.users < uplink.tx;
    uplink.size = uplink.thin ? uplink.users : uplink.tx;
    uplink.cells = TAKE(arena, Cell, work->bs);
    for (Size bs = 0; bs < work->bs; bs++) {
        uplink.cells[bs] = cell_of(&uplink, work->stations + bs, arena);
    }
    return uplink;
}

/* Room for filters. */
static Filters take_filters(const Uplink *uplink, Arena *arena) {
    const Size users = uplink->users;
    Filters filters = {.uplink = uplink};
    filters.powers = TAKE(arena, double, users);
    filters.prices = TAKE(arena, double, uplink->limits);
    filters.gains = TAKE(arena, double, users);
    filters.sinr = TAKE(arena, double, users);
    filters.leaks = TAKE(arena, double, (users * users));
    filters.loads = TAKE(arena, double, (users * uplink->each));
    filters.cells = TAKE(arena, Beams, uplink->count);
    for (Size bs = 0; bs < uplink->count; bs++) {
        Beams *beams = filters.cells + bs;
        beams->noise = TAKE(arena, double, uplink->groups);
        beams->root = MATRIX(arena, uplink->size, uplink->size);
        beams->beams = MATRIX(arena, uplink->tx, uplink->cells[bs].slots);
        beams->heard = MATRIX(arena, users, uplink->cells[bs].slots);
    }
    return filters;
}

/* The noise [groups] at a BS, from `powers` [users] and its own `prices` [each]. */
static void noise_at(const Uplink *uplink, const Cell *cell, const double *powers,
                     const double *prices, double *noise) {
    const double common = prices[uplink->each - 1] + real_dot(uplink->users, cell->scatter, powers);
    for (Size group = 0; group < uplink->groups; group++) {
        noise[group] = common;
        if (uplink->each > 1) {
            noise[group] += prices[group] / cell->station->limits[group];
        }
    }
}

/* D^-1 H^H Q^(1/2); [tx, users]. */
static Complex *spread_of(const Filters *filters, Size bs, Arena *arena) {
    const Uplink *uplink = filters->uplink;
    const Size users = uplink->users;
    Complex *spread = MATRIX(arena, uplink->tx, users);
    double *roots = TAKE(arena, double, users);
    for (Size k = 0; k < users; k++) {
        roots[k] = sqrt(filters->powers[k]);
    }
    for (Size i = 0; i < uplink->tx; i++) {
        const double by = 1 / filters->cells[bs].noise[i / (uplink->tx / uplink->groups)];
        for (Size k = 0; k < users; k++) {
            spread[i * users + k] = by * roots[k] * uplink->cells[bs].adjoint[i * users + k];
        }
    }
    return spread;
}

/* Sets the BS's `root` and unscaled `beams`, by Woodbury's identity. */
static void solve_thin(const Filters *filters, Size bs, Arena arena) {
    const Cell *cell = filters->uplink->cells + bs;
    const Beams *beams = filters->cells + bs;
    const Size users = filters->uplink->users;
    const Size tx = filters->uplink->tx;
    const Complex *spread = spread_of(filters, bs, &arena);
    product(users, users, tx, PLAIN(cell->channels, tx), spread, users, SET, beams->root, users);
    for (Size k = 0; k < users; k++) {
        scale(users, sqrt(filters->powers[k]), beams->root + k * users);
    }
    factor_shifted(users, beams->root, 1, 0, beams->root, arena);
    Complex *mixes = MATRIX(&arena, users, cell->slots);
    clear(users * cell->slots, mixes);
    for (Size slot = 0; slot < cell->slots; slot++) {
        const Size k = cell->member[slot];
        mixes[k * cell->slots + slot] = 1 / sqrt(filters->powers[k]);
    }
    cholesky_solve(users, cell->slots, beams->root, mixes, mixes);
    product(tx, cell->slots, users, PLAIN(spread, users), mixes, cell->slots, SET, beams->beams,
            cell->slots);
}

/* The same on the antennas. */
static void solve_dense(const Filters *filters, Size bs, Arena arena) {
    const Uplink *uplink = filters->uplink;
    const Cell *cell = uplink->cells + bs;
    const Beams *beams = filters->cells + bs;
    const Size tx = uplink->tx;
    Complex *rows = MATRIX(&arena, uplink->users, tx);
    copy(uplink->users * tx, cell->channels, rows);
    for (Size k = 0; k < uplink->users; k++) {
        scale(tx, sqrt(filters->powers[k]), rows + k * tx);
    }
    upper_gram(tx, uplink->users, rows, tx, beams->root);
    for (Size i = 0; i < tx; i++) {
        beams->root[i * tx + i] += beams->noise[i / (tx / uplink->groups)];
        for (Size slot = 0; slot < cell->slots; slot++) {
            beams->beams[i * cell->slots + slot] =
                conj(cell->channels[cell->member[slot] * tx + i]);
        }
    }
    cholesky(tx, beams->root, 0, arena);
    cholesky_solve(tx, cell->slots, beams->root, beams->beams, beams->beams);
}

/* What a beam's loads cost at the `prices` [limits]. */
INLINE double load_price(const Filters *filters, Size k, const double *prices) {
    const Size each = filters->uplink->each;
    return real_dot(each, filters->loads + k * each, prices + filters->uplink->bs[k] * each);
}

/* Scales one beam to a gain of 1, and sets its gain, loads, leaks and SINR. */
static void measure_beam(const Filters *filters, Size bs, Size slot) {
    const Uplink *uplink = filters->uplink;
    const Cell *cell = uplink->cells + bs;
    const Size k = cell->member[slot];
    Complex *entry = filters->cells[bs].beams + slot;
    Complex *heard = filters->cells[bs].heard + slot;
    double *loads = filters->loads + k * uplink->each;
    double *leaks = filters->leaks + k * uplink->users;
    filters->gains[k] = creal(heard[k * cell->slots]);
    heard[k * cell->slots] = 0;
    const double by = 1 / filters->gains[k];
    const Size antennas = uplink->tx / uplink->groups;
    double total = 0;
    for (Size group = 0; group < uplink->groups; group++) {
        double power = 0;
        for (Size i = 0; i < antennas; i++) {
            *entry *= by;
            power += squared(*entry);
            entry += cell->slots;
        }
        total += power;
        if (uplink->each > 1) {
            loads[group] = power / cell->station->limits[group];
        }
    }
    loads[uplink->each - 1] = total;
    for (Size other = 0; other < uplink->users; other++) {
        heard[other * cell->slots] *= by;
        leaks[other] = squared(heard[other * cell->slots]) + total * cell->scatter[other];
    }
    const double leaked = real_dot(uplink->users, leaks, filters->powers);
    filters->sinr[k] = filters->powers[k] / (leaked + load_price(filters, k, filters->prices));
}

/* Needs the powers and the prices, and sets all else. */
static void aim_filters(const Filters *filters, Arena arena) {
    const Uplink *uplink = filters->uplink;
    for (Size bs = 0; bs < uplink->count; bs++) {
        const Cell *cell = uplink->cells + bs;
        const Beams *beams = filters->cells + bs;
        if (!cell->slots) {
            continue;
        }
        noise_at(uplink, cell, filters->powers, filters->prices + bs * uplink->each, beams->noise);
        (uplink->thin ? solve_thin : solve_dense)(filters, bs, arena);
        product(uplink->users, cell->slots, uplink->tx, PLAIN(cell->channels, uplink->tx),
                beams->beams, cell->slots, SET, beams->heard, cell->slots);
        for (Size slot = 0; slot < cell->slots; slot++) {
            measure_beam(filters, bs, slot);
        }
    }
}

/* `best_sinr` for the users of one BS. */
static void best_of_cell(const Filters *filters, Size bs, double *best, Arena arena) {
    const Uplink *uplink = filters->uplink;
    const Cell *cell = uplink->cells + bs;
    const Beams *beams = filters->cells + bs;
    const Size slots = cell->slots;
    Complex *weighted = MATRIX(&arena, uplink->users, slots);
    Complex *pull = MATRIX(&arena, uplink->tx, slots);
    copy(uplink->users * slots, beams->heard, weighted);
    for (Size k = 0; k < uplink->users; k++) {
        scale(slots, filters->powers[k], weighted + k * slots);
    }
    for (Size slot = 0; slot < slots; slot++) {
        const Size k = cell->member[slot];
        weighted[k * slots + slot] = -filters->powers[k] / filters->sinr[k];
    }
    product(uplink->tx, slots, uplink->users, PLAIN(cell->adjoint, uplink->users), weighted, slots,
            SET, pull, slots);
    for (Size slot = 0; slot < slots; slot++) {
        const Size k = cell->member[slot];
        double missed = 0;
        for (Size i = 0; i < uplink->tx; i++) {
            const double noise = beams->noise[i / (uplink->tx / uplink->groups)];
            missed +=
                squared(pull[i * slots + slot] + noise * beams->beams[i * slots + slot]) / noise;
        }
        best[k] = filters->sinr[k] * (1 + 1e-10 + missed * filters->sinr[k] / filters->powers[k]);
    }
}

/* What no filter can beat; [users]. */
static double *best_sinr(const Filters *filters, Arena *arena) {
    double *best = TAKE(arena, double, filters->uplink->users);
    for (Size bs = 0; bs < filters->uplink->count; bs++) {
        if (filters->uplink->cells[bs].slots) {
            best_of_cell(filters, bs, best, *arena);
        }
    }
    return best;
}

/* One BS's beams at their downlink powers, and what whitens a disturbance of them. */
typedef struct {
    Complex *beams;    /* [tx, slots] */
    Complex *heard;    /* [users, slots] */
    Complex *of_users; /* [size, users] */
    Complex *by_group; /* [groups, size, slots] each group's part of the beams, whitened */
} Disturbed;

/* Does what is common to all changes. */
static Disturbed disturbed_of(const Filters *filters, Size bs, const double *sent, Arena *arena) {
    const Uplink *uplink = filters->uplink;
    const Cell *cell = uplink->cells + bs;
    const Size users = uplink->users;
    const Size tx = uplink->tx;
    const Size size = uplink->size;
    const Size slots = cell->slots;
    Disturbed at = {MATRIX(arena, tx, slots), MATRIX(arena, users, slots), NULL, NULL};
    for (Size slot = 0; slot < slots; slot++) {
        const double by = sqrt(sent[cell->member[slot]]);
        for (Size i = slot; i < tx * slots; i += slots) {
            at.beams[i] = by * filters->cells[bs].beams[i];
        }
        for (Size i = slot; i < users * slots; i += slots) {
            at.heard[i] = by * filters->cells[bs].heard[i];
        }
    }
    Complex *of_antennas = MATRIX(arena, size, tx);
    at.of_users = MATRIX(arena, size, users);
    if (uplink->thin) {
        adjoint(tx, users, spread_of(filters, bs, arena), users, of_antennas);
        clear(users * users, at.of_users);
        for (Size k = 0; k < users; k++) {
            at.of_users[k * users + k] = -1 / sqrt(filters->powers[k]);
        }
    } else {
        set_identity(tx, of_antennas, tx);
        copy(tx * users, cell->adjoint, at.of_users);
    }
    substitute_forward(size, tx, filters->cells[bs].root, of_antennas);
    substitute_forward(size, users, filters->cells[bs].root, at.of_users);
    const Size antennas = tx / uplink->groups;
    at.by_group = MATRIX(arena, uplink->groups, size * slots);
    for (Size group = 0; group < uplink->groups; group++) {
        product(size, slots, antennas, PLAIN(of_antennas + group * antennas, tx),
                at.beams + group * antennas * slots, slots, SET, at.by_group + group * size * slots,
                slots);
    }
    return at;
}

/* Adds rows diag(weights) rows^T to the upper triangle of `total` [count, count], for `rows` of
 * [count, width]. */
static void add_weighted_gram(Size count, Size width, const double *rows, const double *weights,
                              double *total, Arena arena) {
    double *column = TAKE(&arena, double, count);
    for (Size k = 0; k < width; k++) {
        for (Size i = 0; i < count; i++) {
            column[i] = rows[i * width + k];
        }
        for (Size i = 0; i < count; i++) {
            if (column[i] != 0) { /* most changes leave a group's noise as it is */
                add_scaled(count - i, weights[k] * column[i], column + i, total + i * count + i);
            }
        }
    }
}

/* Adds the terms that Woodbury's identity leaves outside the whitener. */
static void add_unwhitened(const Filters *filters, Size bs, const Disturbed *at,
                           const double *powers, const double *noises, double *total, Arena arena) {
    const Uplink *uplink = filters->uplink;
    const Size slots = uplink->cells[bs].slots;
    const Size run = uplink->tx / uplink->groups * slots;
    double *weights = TAKE(&arena, double, uplink->groups + uplink->users);
    for (Size group = 0; group < uplink->groups; group++) {
        const Complex *part = at->beams + group * run;
        weights[group] = inner(run, part, part) / filters->cells[bs].noise[group];
    }
    add_weighted_gram(uplink->limits + 1, uplink->groups, noises, weights, total, arena);
    for (Size k = 0; k < uplink->users; k++) {
        weights[k] =
            inner(slots, at->heard + k * slots, at->heard + k * slots) / filters->powers[k];
    }
    add_weighted_gram(uplink->limits + 1, uplink->users, powers, weights, total, arena);
}

/* Adds one BS's part of `turning` to the upper triangle of `total`. */
static void add_cell_turning(const Filters *filters, Size bs, const double *sent,
                             const double *powers, double *total, Arena arena) {
    const Uplink *uplink = filters->uplink;
    const Size changes = uplink->limits + 1;
    const Size users = uplink->users;
    const Size slots = uplink->cells[bs].slots;
    const Size run = uplink->size * slots;
    const Disturbed at = disturbed_of(filters, bs, sent, &arena);
    double *noises = TAKE(&arena, double, (changes * uplink->groups));
    double *prices = TAKE(&arena, double, uplink->each);
    Complex *whitened = MATRIX(&arena, changes, run);
    Complex *weighted = MATRIX(&arena, users, slots);
    for (Size change = 0; change < changes; change++) {
        double *noise = noises + change * uplink->groups;
        Complex *row = whitened + change * run;
        for (Size limit = 0; limit < uplink->each; limit++) {
            prices[limit] = change == bs * uplink->each + limit;
        }
        noise_at(uplink, uplink->cells + bs, powers + change * users, prices, noise);
        for (Size k = 0; k < users; k++) {
            const Complex *heard = at.heard + k * slots;
            blend(slots, powers[change * users + k], heard, 0, heard, weighted + k * slots);
        }
        product(uplink->size, slots, users, PLAIN(at.of_users, users), weighted, slots, SET, row,
                slots);
        for (Size group = 0; group < uplink->groups; group++) {
            if (noise[group] != 0) {
                blend(run, 1, row, noise[group], at.by_group + group * run, row);
            }
        }
        for (Size other = 0; other <= change; other++) {
            const double term = inner(run, whitened + other * run, row);
            total[other * changes + change] += uplink->thin ? -term : term;
        }
    }
    if (uplink->thin) {
        add_unwhitened(filters, bs, &at, powers, noises, total, arena);
    }
}

/* Minus the Hessian of what the beams cost, as they turn; [limits + 1, limits + 1]. Each change
 * but the last raises one price by 1, and each raises the powers by its row of `powers`. */
static double *turning(const Filters *filters, const double *sent, const double *powers,
                       Arena *kept) {
    const Uplink *uplink = filters->uplink;
    const Size changes = uplink->limits + 1;
    const Size users = uplink->users;
    double *total = TAKE(kept, double, (changes * changes));
    Arena arena = *kept;
    double *along = TAKE(&arena, double, (changes * users));
    double *weights = TAKE(&arena, double, users);
    memset(total, 0, changes * changes * sizeof *total);
    for (Size k = 0; k < users; k++) {
        weights[k] = -sent[k] * filters->gains[k];
        for (Size change = 0; change < changes; change++) {
            along[change * users + k] =
                real_dot(users, filters->leaks + k * users, powers + change * users);
        }
        for (Size limit = 0; limit < uplink->each; limit++) {
            along[(uplink->bs[k] * uplink->each + limit) * users + k] +=
                filters->loads[k * uplink->each + limit];
        }
    }
    add_weighted_gram(changes, users, along, weights, total, arena);
    for (Size bs = 0; bs < uplink->count; bs++) {
        if (uplink->cells[bs].slots) {
            add_cell_turning(filters, bs, sent, powers, total, arena);
        }
    }
    for (Size i = 0; i < changes; i++) {
        for (Size j = i; j < changes; j++) {
            total[i * changes + j] *= 2;
            total[j * changes + i] = total[i * changes + j];
        }
    }
    return total;
}
