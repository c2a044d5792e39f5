/* Systems with the matrix A = rows^H rows + diag(shift), on the antennas. With fewer rows than
 * antennas they go by Woodbury's identity. NumPy has this as `_solver` in updates/limited.py.
 *
 * Offers: Shifted, shifted_for, factor_at, expand_core, solve_at, add_turning. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "../algebra/cholesky.c"
#include "../algebra/reals.c"
#include "workspace.c"
#include "limits.c"
#include "curvature.c"

/* A, with room for its factor at one shift. */
typedef struct {
    Curvature *curvature; /* whose matrix is rows^H rows, if `dense` */
    Size rank;            /* how many rows */
    int dense;            /* whether A is factored whole */
    Size size;            /* of the factor: tx if dense, and else `rank` */
    const Complex *rows;  /* [rank, tx] */
    Complex *columns;     /* [tx, rank] rows^H, unless dense */
    double *scales;       /* [tx] shift^(-1/2), unless dense */
    Complex *thin;        /* [tx, rank] diag(scales) rows^H, unless dense */
    Complex *root;        /* [size, size] the U of A, or of the core I + thin^H thin */
} Shifted;

/* Takes the room. Only the curvature's own rows may be factored `dense`. */
static Shifted shifted_for(Curvature *curvature, Size rank, const Complex *rows, int dense,
                           Arena *arena) {
    const Size tx = curvature->size;
    Shifted system = {.curvature = curvature, .rank = rank, .dense = dense, .rows = rows};
    system.size = dense ? tx : rank;
    system.root = MATRIX(arena, system.size, system.size);
    if (!dense) {
        system.columns = MATRIX(arena, tx, rank);
        system.thin = MATRIX(arena, tx, rank);
        system.scales = TAKE(arena, double, tx);
        adjoint(rank, tx, rows, tx, system.columns);
    }
    return system;
}

/* Factors A for the shift `base` + `shift` [tx]. */
static void factor_at(Shifted *system, double base, const double *shift, Arena arena) {
    const Size tx = system->curvature->size;
    if (system->dense) {
        factor_with_diagonal(tx, matrix_of(system->curvature, 0), shift, system->root, arena);
        return;
    }
    for (Size i = 0; i < tx; i++) {
        system->scales[i] = 1 / sqrt(base + shift[i]);
    }
    weigh(tx, system->rank, system->scales, system->columns, system->thin);
    upper_gram(system->rank, tx, system->thin, system->rank, system->root);
    factor_shifted(system->rank, system->root, 1, 1e-11, system->root, arena);
}

/* out [tx, width] <- diag(shift)^-1 rows^H mixes, for a system that is not dense. */
static void expand_core(const Shifted *system, Size width, const Complex *mixes, Complex *out) {
    const Size tx = system->curvature->size;
    product(tx, width, system->rank, PLAIN(system->thin, system->rank), mixes, width, SET, out,
            width);
    weigh(tx, width, system->scales, out, out);
}

/* out <- A^-1 (rows^H target + rest), where `rest` may be NULL. If dense, the two are Lambda. */
static void solve_at(const Shifted *system, const Complex *target, const Complex *rest,
                     Complex *out, Arena arena) {
    const Size tx = system->curvature->size;
    const Size columns = system->curvature->columns;
    const Size rank = system->rank;
    if (system->dense) {
        cholesky_solve(tx, columns, system->root, linear_of(system->curvature), out);
        return;
    }
    Complex *top = MATRIX(&arena, rank, columns);
    copy(rank * columns, target, top);
    if (rest) {
        weigh(tx, columns, system->scales, rest, out);
        product(rank, columns, tx, ADJOINT(system->thin, rank), out, columns, SUBTRACT, top,
                columns);
    }
    cholesky_solve(rank, columns, system->root, top, top);
    product(tx, columns, rank, PLAIN(system->thin, rank), top, columns, rest ? ADD : SET, out,
            columns);
    weigh(tx, columns, system->scales, out, out);
}

/* The R [size, tx] of A^-1 = R^H R, which is triangular; or unless dense, of
 * A^-1 = diag(shift)^-1 - R^H R. */
static Complex *inverse_rows(const Shifted *system, Arena *arena) {
    const Size tx = system->curvature->size;
    Complex *rows = MATRIX(arena, system->size, tx);
    if (system->dense) {
        invert_root(tx, system->root, rows);
        return rows;
    }
    for (Size i = 0; i < system->rank; i++) {
        for (Size j = 0; j < tx; j++) {
            rows[i * tx + j] = system->scales[j] * system->scales[j] * system->rows[i * tx + j];
        }
    }
    substitute_forward(system->rank, tx, system->root, rows);
    return rows;
}

/* The columns of A^-1 and of V V^H that are held at once. */
enum { PANEL = 8 };

/* Adds `sign` times Re(left conj(right)) to a Hessian by groups, for the entries on and above the
 * diagonal of two panels [first + width, PANEL] that begin at column `first`. */
static void add_panel(const Work *work, Size first, Size width, double sign, const Complex *left,
                      const Complex *right, double *hessian) {
    const Size each = work->tx / work->groups;
    const Size pitch = padded(work->groups + 1);
    Size group_of[PANEL];
    for (Size j = 0; j < width; j++) {
        group_of[j] = (first + j) / each;
    }
    for (Size group = 0; group <= group_of[width - 1]; group++) {
        double *row = hessian + group * pitch;
        for (Size i = group * each; i < (group + 1) * each && i < first + width; i++) {
            for (Size j = i < first ? 0 : i - first; j < width; j++) {
                const Complex a = left[i * PANEL + j];
                const Complex b = right[i * PANEL + j];
                const int mirrored = group_of[j] == group && first + j != i;
                row[group_of[j]] +=
                    (1 + mirrored) * sign * (creal(a) * creal(b) + cimag(a) * cimag(b));
            }
        }
    }
}

/* Adds 2 Re(A^-1 conj(V V^H)), entry by entry, to a Hessian by groups: how the powers of
 * V = A^-1 B [tx, columns] fall as the shift rises. */
static void add_turning(const Shifted *system, const Complex *found, double *hessian, Arena arena) {
    const Size tx = system->curvature->size;
    const Size columns = system->curvature->columns;
    const Complex *rows = inverse_rows(system, &arena);
    Complex *beams = MATRIX(&arena, columns, tx);
    Complex *inverse = MATRIX(&arena, tx, PANEL);
    Complex *covariance = MATRIX(&arena, tx, PANEL);
    adjoint(tx, columns, found, columns, beams);
    for (Size first = 0; first < tx; first += PANEL) {
        const Size width = tx - first < PANEL ? tx - first : PANEL;
        const Size zeros = system->dense ? first : 0;
        const Complex *below = rows + zeros * tx;
        by_tiles(first + width, width, system->size - zeros, ADJOINT(below, tx), below + first, tx,
                 SET, inverse, PANEL);
        by_tiles(first + width, width, columns, PLAIN(found, columns), beams + first, tx, SET,
                 covariance, PANEL);
        for (Size j = 0; !system->dense && j < width; j++) {
            inverse[(first + j) * PANEL + j] -=
                system->scales[first + j] * system->scales[first + j];
        }
        add_panel(system->curvature->work, first, width, system->dense ? 2 : -2, inverse,
                  covariance, hessian);
    }
}
