/* The twin of curvature/: one BS's transmit problem, to maximise 2 Re<Lambda, V> - <V, L V>
 * within its budget, where L = C C^H. A step is held as coordinates: on the antennas, or in the
 * Gram space as weights of C's columns. The dual of a vector is its inner products with that
 * basis, so <X, Z> is inner(coordinates of X, dual of Z). On the antennas the two are the same.
 *
 * Offers: Curvature, Step, project, spread_targets, is_thin, curvature_at, linear_of, locate,
 * located, find_gradient, power_at, floor_of, is_idle, stationary_multiplier, matrix_of,
 * diagonal_of, times, dual, bend, along, move. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "workspace.c"
#include "spaces.c"

/* How much of a curvature's matrix has been computed. */
enum Formed { ABSENT, UPPER, WHOLE };

/* One BS's transmit problem, under the prices in `work`. */
typedef struct {
    const Work *work;   /* the problem */
    Station *station;   /* the BS */
    const Point *point; /* where the step begins */
    int gram;           /* whether the basis is C's columns, and not the antennas */
    int by_factors;     /* whether `times` goes through `rows`, and spares `matrix` */
    enum Formed formed; /* of `matrix` */
    Size depth;         /* C's columns: heard * width */
    Size size;          /* vectors in the basis: depth, or tx */
    Size columns;       /* the BS's users * width */
    Size count;         /* entries in coordinates: size * columns */
    Size top;           /* rows in the upper half of the beams */
    Complex *rows;      /* [depth, top] C^H, or in the Gram space C^H R^H */
    Complex *matrix;    /* [size, size] L on coordinates; read it through `matrix_of` */
    Complex *linear;    /* [size, columns] the coordinates of Lambda; see `linear_of` */
    int has_linear;     /* whether they have been computed */

    /* Set by `locate`: */
    Complex *heard;          /* [depth, columns] C^H V */
    Complex *pull;           /* [depth, columns] the P of Lambda - L V = C P */
    const Complex *position; /* [size, columns] the dual of V */

    /* Set by `find_gradient`: */
    Complex *gradient; /* [size, columns] the coordinates of Lambda - L V */
    int has_gradient;  /* whether they have been computed */
} Curvature;

/* An update V <- keep V + X. */
typedef struct {
    double keep;          /* the share of the old V */
    Complex *coordinates; /* [size, columns] of X */
    double multiplier;    /* eta, with the ridge in it */
    double slack;         /* how much more it gains than its majorizer promised */
    Size rank;            /* of the majorizer, or EXACT */
    double gain;          /* in the transmit objective; only of a plain step under antenna limits */
    double bound;         /* on any step's gain there, by the dual function; only of an exact one */
} Step;

/* `project`, for BY_SHAPE. */
INLINE void project_by(Size rx, Size width, const Work *work, const Station *station, Size columns,
                       const Complex *x, Complex *out) {
    for (Size i = 0; i < station->heard; i++) {
        thin_product(width, columns, rx,
                     ADJOINT(work->factor + station->listener[i] * rx * width, width),
                     x + i * rx * columns, columns, out + i * width * columns, columns);
    }
}

/* out [heard * width, columns] <- blockdiag(factor)^H x, for x of [heard * rx, columns]. */
static void project(const Work *work, const Station *station, Size columns, const Complex *x,
                    Complex *out) {
    BY_SHAPE(project_by, work->rx, work->width, work, station, columns, x, out);
}

/* In `links` [depth, columns], sets each listener's rows of its own slot to its matrix in
 * `blocks` [listeners, width, width]. */
static void set_own_blocks(const Work *work, const Station *station, const Complex *blocks,
                           Complex *links) {
    const Size width = work->width;
    const Size columns = station->users * width;
    for (Size slot = 0; slot < station->users; slot++) {
        EACH_BLOCK(listener, work, station, slot) {
            for (Size i = 0; i < width; i++) {
                const Complex *row = blocks + (listener * width + i) * width;
                blend(width, 1, row, 0, row,
                      links + (station->place[listener] * width + i) * columns + slot * width);
            }
        }
    }
}

/* The T of Lambda = C T: the targets in their own blocks, and 0 elsewhere; [depth, columns]. */
static Complex *spread_targets(const Curvature *curvature, Arena *arena) {
    Complex *targets = MATRIX(arena, curvature->depth, curvature->columns);
    clear(curvature->depth * curvature->columns, targets);
    set_own_blocks(curvature->work, curvature->station, curvature->work->target, targets);
    return targets;
}

/* Under antenna limits, a curvature of few streams is only ever used through its rows. */
INLINE int is_thin(const Curvature *curvature) {
    return curvature->work->groups && curvature->depth < curvature->size;
}

/* The coordinates of Lambda, formed when first asked for. On the antennas they are each slot's
 * sum over its blocks. */
static const Complex *linear_of(Curvature *curvature) {
    const Work *work = curvature->work;
    const Station *station = curvature->station;
    const Size width = work->width;
    const Size tx = curvature->size;
    Complex *linear = curvature->linear;
    if (curvature->has_linear) {
        return linear;
    }
    curvature->has_linear = 1;
    for (Size slot = 0; slot < station->users; slot++) {
        EACH_BLOCK(listener, work, station, slot) {
            const enum Mode mode = listener < work->users ? SET : ADD;
            by_tiles(tx, width, width,
                     ADJOINT(curvature->rows + station->place[listener] * width * tx, tx),
                     work->target + listener * width * width, width, mode, linear + slot * width,
                     curvature->columns);
        }
    }
    return linear;
}

/* Needs the prices, and of the point only its space. Leaves `rows`. */
static Curvature curvature_at(const Work *work, Station *station, const Point *point,
                              Arena *arena) {
    const Size depth = station->heard * work->width;
    const Size size = point->gram ? depth : work->tx;
    const Size columns = station->users * work->width;
    Curvature curvature = {
        .work = work,
        .station = station,
        .point = point,
        .gram = point->gram,
        .depth = depth,
        .size = size,
        .columns = columns,
        .count = size * columns,
        .top = top_of(work, station, point->gram),
    };
    curvature.rows = MATRIX(arena, depth, curvature.top);
    project(work, station, curvature.top, curvature.gram ? station->gram : station->channels,
            curvature.rows);
    if (!is_thin(&curvature) || work->job->rank != EXACT) {
        curvature.matrix = MATRIX(arena, size, size);
    }
    curvature.linear =
        curvature.gram ? spread_targets(&curvature, arena) : MATRIX(arena, size, columns);
    curvature.has_linear = curvature.gram;
    return curvature;
}

/* Needs an evaluated point; sets `heard`, `pull` and `position`. A second call does nothing. */
static void locate(Curvature *curvature, Arena *arena) {
    const Size columns = curvature->columns;
    if (curvature->heard) {
        return;
    }
    curvature->heard = MATRIX(arena, curvature->depth, columns);
    curvature->pull = MATRIX(arena, curvature->depth, columns);
    project(curvature->work, curvature->station, columns,
            received_of(curvature->work, curvature->point, curvature->station), curvature->heard);
    blend(curvature->depth * columns, -1, curvature->heard, 0, curvature->heard, curvature->pull);
    set_own_blocks(curvature->work, curvature->station, curvature->work->pull, curvature->pull);
    curvature->position =
        curvature->gram ? curvature->heard : beams_of(curvature->point, curvature->station);
    curvature->gradient =
        curvature->gram ? curvature->pull : MATRIX(arena, curvature->size, columns);
}

/* A curvature that serves only for its `stationary_multiplier`. */
static Curvature located(const Work *work, Station *station, const Point *point, Arena *arena) {
    Curvature curvature = {
        .work = work,
        .station = station,
        .point = point,
        .gram = point->gram,
        .depth = station->heard * work->streams,
        .columns = station->columns,
    };
    locate(&curvature, arena);
    return curvature;
}

/* `locate`, and the gradient. On the antennas that costs a product, which the exact update does
 * not need. */
static void find_gradient(Curvature *curvature, Arena *arena) {
    locate(curvature, arena);
    if (!curvature->gram && !curvature->has_gradient) {
        curvature->has_gradient = 1;
        product(curvature->size, curvature->columns, curvature->depth,
                ADJOINT(curvature->rows, curvature->size), curvature->pull, curvature->columns, SET,
                curvature->gradient, curvature->columns);
    }
}

/* The BS's power at the curvature's point. */
INLINE double power_at(const Curvature *curvature) {
    return curvature->point->power[curvature->station->index];
}

/* The least multiplier. It stands for 0, whose limit is the paper's pseudo-inverse. */
INLINE double floor_of(const Curvature *curvature) {
    return curvature->station->ridge + 1e-11 * curvature->station->worth;
}

/* Whether the BS has nobody to serve, so that Lambda is 0. */
INLINE int is_idle(const Curvature *curvature) {
    return curvature->station->worth <= 1e-50;
}

/* The multiplier, if V is a stationary point at full power. Needs `locate`. */
static double stationary_multiplier(const Curvature *curvature) {
    return inner(curvature->depth * curvature->columns, curvature->pull, curvature->heard);
}

/* Forms the upper triangle of C^H C from `rows`, in the Gram space. */
INLINE void fold(Size rx, Size width, const Curvature *curvature) {
    for (Size i = 0; i < curvature->station->heard; i++) {
        thin_product((i + 1) * width, width, rx, PLAIN(curvature->rows + i * rx, curvature->top),
                     curvature->work->factor + curvature->station->listener[i] * rx * width, width,
                     curvature->matrix + i * width, curvature->size);
    }
}

/* The matrix, formed when first asked for: its upper triangle, or the `whole`. */
static const Complex *matrix_of(Curvature *curvature, int whole) {
    if (curvature->formed == ABSENT) {
        if (curvature->gram) {
            BY_SHAPE(fold, curvature->work->rx, curvature->work->width, curvature);
        } else {
            upper_gram(curvature->size, curvature->depth, curvature->rows, curvature->size,
                       curvature->matrix);
        }
        curvature->formed = UPPER;
    }
    if (whole && curvature->formed == UPPER) {
        mirror(curvature->size, curvature->matrix);
        curvature->formed = WHOLE;
    }
    return curvature->matrix;
}

/* A diagonal entry of the matrix, which on the antennas need not be formed for it. */
static double diagonal_of(Curvature *curvature, Size i) {
    if (curvature->gram || curvature->formed) {
        return creal(matrix_of(curvature, 0)[i * curvature->size + i]);
    }
    double sum = 0;
    for (Size k = 0; k < curvature->depth; k++) {
        sum += squared(curvature->rows[k * curvature->size + i]);
    }
    return sum;
}

/* out <- matrix x, for x of [size, columns]. */
static void times(Curvature *curvature, Size columns, const Complex *x, Complex *out, Arena arena) {
    const Size size = curvature->size;
    if (curvature->by_factors) {
        Complex *heard = MATRIX(&arena, curvature->depth, columns);
        product(curvature->depth, columns, size, PLAIN(curvature->rows, size), x, columns, SET,
                heard, columns);
        product(size, columns, curvature->depth, ADJOINT(curvature->rows, size), heard, columns,
                SET, out, columns);
    } else {
        product(size, columns, size, PLAIN(matrix_of(curvature, 1), size), x, columns, SET, out,
                columns);
    }
}

/* The dual of the coordinates x: x itself on the antennas, and else `spare`, filled. */
static const Complex *dual(Curvature *curvature, const Complex *x, Complex *spare, Arena arena) {
    if (!curvature->gram) {
        return x;
    }
    times(curvature, curvature->columns, x, spare, arena);
    return spare;
}

/* The coordinates of L Z, from Z's dual x: x itself in the Gram space, and else `spare`, filled. */
static const Complex *bend(Curvature *curvature, const Complex *x, Complex *spare, Arena arena) {
    if (curvature->gram) {
        return x;
    }
    times(curvature, curvature->columns, x, spare, arena);
    return spare;
}

/* <Z, L Z>, from Z's dual x. */
static double along(const Curvature *curvature, const Complex *x, Arena arena) {
    if (curvature->gram) {
        return inner(curvature->count, x, x);
    }
    const Size columns = curvature->columns;
    Complex *heard = MATRIX(&arena, curvature->depth, columns);
    product(curvature->depth, columns, curvature->size, PLAIN(curvature->rows, curvature->size), x,
            columns, SET, heard, columns);
    return inner(curvature->depth * columns, heard, heard);
}

/* out [heard * rx, columns] <- blockdiag(factor) x: from coordinates to the Gram space's A. */
INLINE void expand(Size rx, Size width, const Curvature *curvature, const Complex *x,
                   Complex *out) {
    const Size columns = curvature->columns;
    for (Size i = 0; i < curvature->station->heard; i++) {
        thin_product(
            rx, columns, width,
            PLAIN(curvature->work->factor + curvature->station->listener[i] * rx * width, width),
            x + i * width * columns, columns, out + i * rx * columns, columns);
    }
}

/* Step.beams: puts keep V + X in the BS's beams at `to`. Its power there is not yet noted. */
static void move(const Curvature *curvature, Step step, const Point *to) {
    const Work *work = curvature->work;
    const Station *station = curvature->station;
    const Size columns = curvature->columns;
    Complex *beams = beams_of(to, station);
    if (curvature->gram) {
        BY_SHAPE(expand, work->rx, work->width, curvature, step.coordinates, beams);
        clear(station->given * columns, beams + antennas_of(work, station) * columns);
        product(curvature->top, columns, curvature->depth, ADJOINT(curvature->rows, curvature->top),
                step.coordinates, columns, SET, received_of(work, to, station), columns);
    } else {
        copy(curvature->count, step.coordinates, beams);
        embed(work, to, station);
    }
    if (step.keep) {
        blend(height_of(work, station, curvature->gram) * columns, 1, beams, step.keep,
              beams_of(curvature->point, station), beams);
    }
}
