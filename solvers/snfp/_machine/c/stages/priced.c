/* The twin of updates/priced.py: each user maximises its own rate, and pays for interference and
 * for power. costs.c has its linear algebra.
 *
 * Offers: takes_priced_steps, priced_step. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "../algebra/eigen.c"
#include "../algebra/reals.c"
#include "workspace.c"
#include "curvature.c"
#include "exact.c"
#include "multipliers.c"
#include "shifted.c"
#include "pool.c"
#include "costs.c"

/* A BS's users, and their last answer. */
typedef struct {
    Costs costs;         /* their M and E */
    double *weights;     /* [users] summed over the blocks */
    Complex *directions; /* [size, columns] the coordinates of M^-1 E^H */
    Vessel *vessels;     /* [users, streams] whose gains are the eigenvalues of E M^-1 E^H */
    Complex *axes;       /* [users, streams, streams] its eigenvectors, as adjoint rows */
} Users;

/* Whether the bold step is the priced one, and not the method's own. */
static int takes_priced_steps(const Work *work) {
    const Job *job = work->job;
    const int exact = job->rank == EXACT && job->method != WMMSE_EVD && job->method != WMMSE_DIRECT;
    return exact && (work->blocks > 1 || work->groups);
}

/* Fills `pooled` [blocks * streams, streams] for a user. Returns its weight. */
INLINE double pool_user(Size streams, const Work *work, const Point *point, Size user,
                        Complex *pooled) {
    Pool pool;
    pool_blocks(streams, work, user, point->axes + user * streams * streams,
                point->sinr + user * streams, work->users, &pool);
    double strongest = 0;
    for (Size j = 0; j < streams; j++) {
        strongest = greater(strongest, pool.rests[j] / (pool.errors[j] + TINY));
    }
    Complex scaled[SMALL];
    Complex mix[SMALL];
    for (Size j = 0; j < streams; j++) {
        const int real = pool.rests[j] / (pool.errors[j] + TINY) > 1e-20 * strongest;
        const double by = real * inverse_root(pool.errors[j]) * inverse_root(pool.rests[j]);
        blend(streams, by, pool.axes + j * streams, 0, pool.axes + j * streams,
              scaled + j * streams);
    }
    small_product(streams, streams, streams, ADJOINT(pool.axes, streams), PLAIN(scaled, streams),
                  mix);
    for (Size listener = user; listener < work->listeners; listener += work->users) {
        small_product(streams, streams, streams,
                      PLAIN(work->pull + listener * streams * streams, streams),
                      PLAIN(mix, streams), pooled);
        for (Size j = 0; j < streams; j++) {
            if (work->job->cap < INFINITY) { /* the gradient without it */
                scale(streams, 1 / work->rule.ease[user * streams + j], pooled);
            }
            pooled += streams;
        }
    }
    return pool.weight;
}

/* Does all that does not depend on the multipliers. */
static Users users_of(Curvature *curvature, Arena *arena) {
    const Work *work = curvature->work;
    const Station *station = curvature->station;
    const Size each = work->blocks * work->streams * work->streams;
    Complex *pooled = MATRIX(arena, station->users, each);
    Users users;
    users.weights = TAKE(arena, double, station->users);
    users.vessels = TAKE(arena, Vessel, station->columns);
    users.axes = MATRIX(arena, station->columns, work->streams);
    users.directions = TAKE(arena, Complex, curvature->count);
    for (Size slot = 0; slot < station->users; slot++) {
        users.weights[slot] = BY_STREAMS(pool_user, work->streams, work, curvature->point,
                                         station->user[slot], pooled + slot * each);
    }
    users.costs = costs_for(curvature, pooled, arena);
    return users;
}

/* Needs the directions. Sets a slot's gains and axes, and fills its columns of `found`. */
INLINE void fill_slot(Size streams, Users *users, Size slot, Complex *found) {
    const Curvature *curvature = users->costs.curvature;
    const Size columns = curvature->columns;
    const Size first = slot * streams;
    const double weight = users->weights[slot];
    double gains[MAX_RX];
    Vessel *vessels = users->vessels + first;
    Complex *axes = users->axes + first * streams;
    Complex block[SMALL];
    Complex scaled[SMALL];
    by_tiles(streams, streams, curvature->size, ADJOINT(users->costs.channels + first, columns),
             users->directions + first, columns, SET, block, streams);
    for (Size i = 0; i < streams; i++) {
        for (Size j = 0; j < i; j++) {
            block[i * streams + j] = conj(block[j * streams + i]);
        }
    }
    diagonalize(streams, block, gains, axes);
    double strongest = 0;
    for (Size j = 0; j < streams; j++) {
        strongest = greater(strongest, gains[j]);
    }
    const Job *job = curvature->work->job;
    const double pilot = pilot_cost(job, curvature->station, weight);
    for (Size j = 0; j < streams; j++) {
        gains[j] = greater(gains[j], 1e-14 * strongest);
    }
    set_vessels(streams, curvature->work, curvature->station->user[slot], weight, gains, vessels);
    for (Size j = 0; j < streams; j++) {
        const double spent = greater(spending(job, vessels[j]).cost, pilot);
        blend(streams, sqrt(spent) * inverse_root(gains[j]), axes + j * streams, 0,
              axes + j * streams, scaled + j * streams);
    }
    small_product(streams, streams, streams, ADJOINT(axes, streams), PLAIN(scaled, streams), block);
    thin_product(curvature->size, streams, streams, PLAIN(users->directions + first, columns),
                 block, streams, found + first, columns);
}

/* The `answer` of a Dual. */
static void answer_prices(void *step, const double *shift, Complex *found, Arena arena) {
    Users *users = step;
    const Curvature *curvature = users->costs.curvature;
    solve_costs(&users->costs, shift, users->directions, arena);
    for (Size slot = 0; slot < curvature->station->users; slot++) {
        BY_STREAMS(fill_slot, curvature->work->streams, users, slot, found);
    }
}

/* Terms of a Hessian that wait to be added: it is the sum of weighted[p]^T plain[p]. */
typedef struct {
    const Work *work; /* for the groups */
    Size pitch;       /* of the Hessian, and of the terms */
    Size count;       /* rows that are filled */
    double *plain;    /* [TERMS, pitch] */
    double *weighted; /* [TERMS, pitch] */
    double *hessian;  /* [pitch, pitch] */
} Terms;
enum { TERMS = 32 };

/* Adds the waiting terms. */
static void flush_terms(Terms *terms) {
    add_outer_products(terms->work->groups, terms->count, terms->pitch, terms->weighted,
                       terms->plain, terms->hessian);
    terms->count = 0;
}

/* Adds `weight` Re(z z^H), where z sums conj(left) right [tx] over each group. */
static void add_term(Terms *terms, double weight, const Complex *left, const Complex *right) {
    const Size groups = terms->work->groups;
    const Size each = terms->work->tx / groups;
    if (weight == 0) {
        return;
    }
    double *restrict real = terms->plain + terms->count * terms->pitch;
    double *restrict imaginary = real + terms->pitch;
    for (Size group = 0; each == 1 && group < groups; group++) {
        const Complex z = mul(conj(left[group]), right[group]);
        real[group] = creal(z);
        imaginary[group] = cimag(z);
    }
    for (Size group = 0; each > 1 && group < groups; group++) {
        const Complex z = dot(each, left + group * each, right + group * each);
        real[group] = creal(z);
        imaginary[group] = cimag(z);
    }
    for (Size j = terms->count * terms->pitch; j < (terms->count + 2) * terms->pitch; j++) {
        terms->weighted[j] = weight * terms->plain[j];
    }
    terms->count += 2;
    if (terms->count == TERMS) {
        flush_terms(terms);
    }
}

/* The divided difference, between two gains, of the power along a direction. */
static double power_slope(const Job *job, Vessel one, Vessel other) {
    const double first = greater(one.gain, 1e-100);
    const double second = greater(other.gain, 1e-100);
    const Spending at = spending(job, one);
    if (fabs(first - second) <= 1e-6 * first) {
        return (at.slope - at.cost / first) / first;
    }
    return (at.cost / first - spending(job, other).cost / second) / (first - second);
}

/* Adds one slot's terms. `inverse` [count, tx] is its Y, and `turned` [streams, tx] the adjoints
 * of its directions along the axes. */
static void add_slot_terms(Terms *terms, const Users *users, Size slot, Size count,
                           const Complex *inverse, const Complex *turned) {
    const Size streams = terms->work->streams;
    const Size tx = terms->work->tx;
    const Vessel *vessels = users->vessels + slot * streams;
    for (Size j = 0; j < streams; j++) {
        const double power =
            spending(terms->work->job, vessels[j]).cost / greater(vessels[j].gain, 1e-100);
        for (Size i = 0; i < count; i++) {
            add_term(terms, 2 * power, inverse + i * tx, turned + j * tx);
        }
        for (Size i = 0; i <= j; i++) {
            const double slope = power_slope(terms->work->job, vessels[i], vessels[j]);
            add_term(terms, i < j ? 2 * slope : slope, turned + i * tx, turned + j * tx);
        }
    }
}

/* The `add_hessian` of a Dual. */
static void add_priced_hessian(void *step, const Complex *found, double *hessian, Arena arena) {
    const Users *users = step;
    const Curvature *curvature = users->costs.curvature;
    const Size streams = curvature->work->streams;
    const Size tx = curvature->size;
    if (!users->costs.apart) {
        add_turning(&users->costs.shared, found, hessian, arena);
    }
    Terms terms = {.work = curvature->work, .hessian = hessian};
    terms.pitch = padded(curvature->work->groups + 1);
    terms.plain = TAKE(&arena, double, TERMS *terms.pitch);
    terms.weighted = TAKE(&arena, double, TERMS *terms.pitch);
    memset(terms.plain, 0, TERMS * terms.pitch * sizeof(double));

    Size count;
    const Complex *inverse = own_inverse_rows(&users->costs, &count, &arena);
    Complex *rows = MATRIX(&arena, curvature->columns, tx);
    Complex *turned = MATRIX(&arena, streams, tx);
    adjoint(tx, curvature->columns, users->directions, curvature->columns, rows);
    for (Size slot = 0; slot < curvature->station->users; slot++) {
        by_tiles(streams, tx, streams, PLAIN(users->axes + slot * streams * streams, streams),
                 rows + slot * streams * tx, tx, SET, turned, tx);
        add_slot_terms(&terms, users, slot, count, inverse + slot * count * tx, turned);
    }
    flush_terms(&terms);
}

/* The step, with its coordinates taken from the arena. Under antenna limits it settles their
 * multipliers; otherwise it pays the BS's. */
static Step priced_step(Curvature *curvature, Arena *kept) {
    Step step = {.multiplier = curvature->station->multiplier, .rank = EXACT};
    step.coordinates = TAKE(kept, Complex, curvature->count);
    Arena arena = *kept;
    Users users = users_of(curvature, &arena);
    if (curvature->work->groups) {
        const Dual dual_function = {&users, answer_prices, add_priced_hessian, 0};
        step.multiplier = settle(curvature, dual_function, step.coordinates, arena);
        return step;
    }
    double *shift = TAKE(&arena, double, curvature->size);
    shift[0] = safe_shift(curvature, step.multiplier);
    for (Size i = 1; i < curvature->size; i++) {
        shift[i] = shift[0];
    }
    answer_prices(&users, shift, step.coordinates, arena);
    return step;
}
