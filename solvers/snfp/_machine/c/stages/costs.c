/* The twin of `_Dense` and `_Thin` in updates/priced.py: solving with each user's
 * M = L - L_own + diag(shift).
 *
 * One factor U, of A = L + diag(shift) or of the core I + C^H diag(shift)^-1 C, serves all users.
 * With W = U^-H times a user's own columns (of C, or of I), M^-1 C_own is U^-1 W Z^-1, where the
 * corner Z is I - W^H W or W^H W. Only users of very many columns get a factor each.
 *
 * Offers: Costs, costs_for, solve_costs, own_inverse_rows. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "../algebra/cholesky.c"
#include "workspace.c"
#include "curvature.c"
#include "shifted.c"

/* The M of a BS's users, with room for their factors at one shift. */
typedef struct {
    Curvature *curvature;  /* L */
    Size each;             /* a user's columns of C: blocks * streams */
    Size owned;            /* those of all the BS's users */
    const Complex *pooled; /* [users, each, streams] E^H, as a mix of the user's columns */
    Complex *channels;     /* [size, columns] the dual of E^H */
    int apart;             /* whether each user has a factor of its own */
    Complex *others;       /* [users, tx, tx] L - L_own, if apart */
    Complex *roots;        /* [users, tx, tx] the factors of M, if apart */
    Shifted shared;        /* U, unless apart */
    double shift;          /* in the Gram space, where it is a number */
    Complex *own;          /* [size, owned] the users' own columns of the matrix or of C */
    Complex *whitened;     /* [shared.size, owned] W */
    Complex *corners;      /* [users, each, each] the factors of Z */
} Costs;

/* The place among C's columns of one of a slot's `each`. */
INLINE Size own_place(const Curvature *curvature, Size slot, Size i) {
    const Work *work = curvature->work;
    const Size listener = curvature->station->user[slot] + i / work->streams * work->users;
    return curvature->station->place[listener] * work->streams + i % work->streams;
}

/* Sets `own` and `channels`, and `others` if that is needed. */
static void gather_own(Costs *costs, Arena arena) {
    Curvature *curvature = costs->curvature;
    const Size size = curvature->size;
    const Size streams = curvature->work->streams;
    const Size each = costs->each;
    const Complex *source = curvature->gram ? matrix_of(curvature, 1) : curvature->rows;
    Complex *rows = MATRIX(&arena, costs->apart ? each : costs->owned, size);
    for (Size slot = 0; slot < curvature->station->users; slot++) {
        Complex *own = costs->apart ? rows : rows + slot * each * size;
        for (Size i = 0; i < each; i++) {
            copy(size, source + own_place(curvature, slot, i) * size, own + i * size);
        }
        by_tiles(size, streams, each, ADJOINT(own, size), costs->pooled + slot * each * streams,
                 streams, SET, costs->channels + slot * streams, curvature->columns);
        if (costs->apart) {
            Complex *others = costs->others + slot * size * size;
            const Complex *whole = matrix_of(curvature, 0);
            upper_gram(size, each, own, size, others);
            for (Size i = 0; i < size * size; i += size + 1) {
                blend(size - i % size, 1, whole + i, -1, others + i, others + i);
            }
        }
    }
    if (costs->own) {
        adjoint(costs->owned, size, rows, size, costs->own);
    }
}

/* Takes the room, and does all that does not depend on the shift. */
static Costs costs_for(Curvature *curvature, const Complex *pooled, Arena *arena) {
    const Size size = curvature->size;
    const Size users = curvature->station->users;
    const int dense = !curvature->gram && !is_thin(curvature);
    Costs costs = {.curvature = curvature, .pooled = pooled};
    costs.each = curvature->work->blocks * curvature->work->streams;
    costs.owned = users * costs.each;
    costs.apart = dense && 2 * costs.each > size;
    costs.channels = TAKE(arena, Complex, curvature->count);
    if (costs.apart) {
        costs.others = MATRIX(arena, users * size, size);
        costs.roots = MATRIX(arena, users * size, size);
    } else {
        if (curvature->gram) {
            costs.shared = (Shifted){.size = size, .root = MATRIX(arena, size, size)};
        } else {
            costs.shared = shifted_for(curvature, curvature->depth, curvature->rows, dense, arena);
        }
        costs.own = dense ? MATRIX(arena, size, costs.owned) : NULL;
        costs.whitened = MATRIX(arena, costs.shared.size, costs.owned);
        costs.corners = MATRIX(arena, costs.owned, costs.each);
    }
    gather_own(&costs, *arena);
    return costs;
}

/* `solve_costs` with a factor for each user. */
static void solve_apart(Costs *costs, const double *shift, Complex *out, Arena arena) {
    const Curvature *curvature = costs->curvature;
    const Size tx = curvature->size;
    const Size streams = curvature->work->streams;
    Complex *own = MATRIX(&arena, tx, streams);
    for (Size slot = 0; slot < curvature->station->users; slot++) {
        Complex *root = costs->roots + slot * tx * tx;
        factor_with_diagonal(tx, costs->others + slot * tx * tx, shift, root, arena);
        for (Size i = 0; i < tx; i++) {
            copy(streams, costs->channels + i * curvature->columns + slot * streams,
                 own + i * streams);
        }
        cholesky_solve(tx, streams, root, own, own);
        for (Size i = 0; i < tx; i++) {
            copy(streams, own + i * streams, out + i * curvature->columns + slot * streams);
        }
    }
}

/* Sets U and W. In the Gram space U is the factor of C^H C + shift I, the core times the shift. */
static void whiten_own(Costs *costs, const double *shift, Arena arena) {
    Curvature *curvature = costs->curvature;
    const Size size = costs->shared.size;
    if (curvature->gram) {
        factor_shifted(size, matrix_of(curvature, 0), *shift, 1e-11, costs->shared.root, arena);
        costs->shift = *shift;
    } else {
        factor_at(&costs->shared, 0, shift, arena);
    }
    if (costs->shared.dense) {
        copy(size * costs->owned, costs->own, costs->whitened);
    } else {
        clear(size * costs->owned, costs->whitened);
        for (Size i = 0; i < costs->owned; i++) {
            const Size place = own_place(curvature, i / costs->each, i % costs->each);
            costs->whitened[place * costs->owned + i] = 1;
        }
    }
    substitute_forward(size, costs->owned, costs->shared.root, costs->whitened);
}

/* Factors a slot's corner. Needs W. */
static const Complex *factor_corner(const Costs *costs, Size slot, Arena arena) {
    const Size each = costs->each;
    const Complex *own = costs->whitened + slot * each;
    Complex *corner = costs->corners + slot * each * each;
    upper_gram(each, costs->shared.size, own, costs->owned, corner);
    for (Size i = 0; costs->shared.dense && i < each; i++) {
        scale(each - i, -1, corner + i * each + i);
        corner[i * each + i] += 1;
    }
    cholesky(each, corner, 1e-11, arena);
    return corner;
}

/* out [size, width] <- the coordinates of U^-1 `mixes`, which is spent. */
static void unwhiten(const Costs *costs, Size width, Complex *mixes, Complex *out) {
    const Size count = costs->shared.size * width;
    substitute_back(costs->shared.size, width, costs->shared.root, mixes);
    if (costs->curvature->gram) {
        blend(count, 1 / costs->shift, mixes, 0, mixes, out);
    } else if (costs->shared.dense) {
        copy(count, mixes, out);
    } else {
        expand_core(&costs->shared, width, mixes, out);
    }
}

/* out [size, columns] <- the coordinates of each user's M^-1 E^H. `shift` is [tx], or one number
 * in the Gram space. */
static void solve_costs(Costs *costs, const double *shift, Complex *out, Arena arena) {
    if (costs->apart) {
        solve_apart(costs, shift, out, arena);
        return;
    }
    const Size streams = costs->curvature->work->streams;
    const Size columns = costs->curvature->columns;
    const Size each = costs->each;
    Complex *mixes = MATRIX(&arena, costs->shared.size, columns);
    Complex *target = MATRIX(&arena, each, streams);
    whiten_own(costs, shift, arena);
    for (Size slot = 0; slot < costs->curvature->station->users; slot++) {
        const Complex *corner = factor_corner(costs, slot, arena);
        cholesky_solve(each, streams, corner, costs->pooled + slot * each * streams, target);
        by_tiles(costs->shared.size, streams, each,
                 PLAIN(costs->whitened + slot * each, costs->owned), target, streams, SET,
                 mixes + slot * streams, columns);
    }
    unwhiten(costs, columns, mixes, out);
}

/* Needs `solve_costs`, on the antennas. Returns Y [users, *count, tx], where a user's M^-1 is
 * Y^H Y: by itself if apart, and else with A^-1 added. */
static Complex *own_inverse_rows(const Costs *costs, Size *count, Arena *arena) {
    const Size tx = costs->curvature->size;
    const Size users = costs->curvature->station->users;
    const Size each = costs->each;
    *count = costs->apart ? tx : each;
    Complex *rows = MATRIX(arena, users * *count, tx);
    if (costs->apart) {
        for (Size slot = 0; slot < users; slot++) {
            invert_root(tx, costs->roots + slot * tx * tx, rows + slot * tx * tx);
        }
        return rows;
    }
    Arena rest = *arena;
    Complex *mixes = MATRIX(&rest, costs->shared.size, costs->owned);
    Complex *columns = MATRIX(&rest, tx, costs->owned);
    copy(costs->shared.size * costs->owned, costs->whitened, mixes);
    unwhiten(costs, costs->owned, mixes, columns);
    adjoint(tx, costs->owned, columns, costs->owned, rows);
    for (Size slot = 0; slot < users; slot++) {
        substitute_forward(each, tx, costs->corners + slot * each * each, rows + slot * each * tx);
    }
    return rows;
}
