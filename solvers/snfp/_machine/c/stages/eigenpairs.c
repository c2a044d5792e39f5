/* The twin of updates/eigenpairs.py: L's largest eigenpairs, exact or tracked from step to step.
 *
 * Offers: Majorizer, majorizer_of. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "../algebra/cholesky.c"
#include "../algebra/eigen.c"
#include "workspace.c"
#include "layout.c"
#include "curvature.c"
#include "exact.c"

/* K: L along its first `rank` eigenvectors, and `residual` times the identity elsewhere. */
typedef struct {
    Size rank;            /* eigenpairs kept */
    Size pitch;           /* between the rows of `coordinates` and of `duals` */
    double *values;       /* [rank + 1] falling */
    double residual;      /* the first eigenvalue that is not kept */
    double largest;       /* the first of all */
    Complex *coordinates; /* [size, rank] of the unit eigenvectors; 0 where the value is 0 */
    Complex *duals;       /* [size, rank] of the same */
} Majorizer;

/* Sets to 0 the falling eigenvalues that are lost in the first one's round-off. */
static void resolve(Size count, double *values) {
    const double least = 100 * DBL_EPSILON * fabs(values[0]);
    for (Size j = 0; j < count; j++) {
        values[j] = values[j] > least ? values[j] : 0;
    }
}

/* Fills `basis` [size, width] by three power steps from the heaviest diagonal entries. */
static void first_basis(Curvature *curvature, Size width, Complex *basis, Arena arena) {
    const Size size = curvature->size;
    double *diagonal = TAKE(&arena, double, size);
    Complex *images = MATRIX(&arena, size, width);
    Complex *rows = MATRIX(&arena, width, size);
    for (Size i = 0; i < size; i++) {
        diagonal[i] = diagonal_of(curvature, i);
    }
    clear(size * width, basis);
    for (Size j = 0; j < width; j++) {
        Size heaviest = 0;
        for (Size i = 0; i < size; i++) {
            heaviest = diagonal[i] > diagonal[heaviest] ? i : heaviest;
        }
        basis[heaviest * width + j] = 1;
        diagonal[heaviest] = -INFINITY;
    }
    for (int pass = 0; pass < 3; pass++) {
        times(curvature, width, basis, images, arena);
        adjoint(size, width, images, width, rows);
        for (int twice = 0; twice < 2; twice++) {
            orthonormalize(width, size, rows, size);
        }
        adjoint(width, size, rows, size, basis);
    }
}

/* `turn` in the Gram space, for BY_SHAPE. */
INLINE void turn_by(Size rx, Size streams, const Curvature *curvature, int back, Size columns,
                    const Complex *x, Complex *out) {
    (void)rx;
    for (Size listener = 0; listener < curvature->station->heard; listener++) {
        const Complex *axes = curvature->point->axes + listener * streams * streams;
        thin_product(
            streams, columns, streams, back ? PLAIN(axes, streams) : ADJOINT(axes, streams),
            x + listener * streams * columns, columns, out + listener * streams * columns, columns);
    }
}

/* out <- Curvature.to_lasting(x), or `back` from it: the form that outlasts a change of the
 * receivers' axes. */
static void turn(const Curvature *curvature, int back, Size columns, const Complex *x,
                 Complex *out) {
    if (curvature->gram) {
        BY_SHAPE(turn_by, curvature->work->rx, curvature->work->width, curvature, back, columns, x,
                 out);
    } else {
        copy(curvature->size * columns, x, out);
    }
}

/* From a `basis` and its `images` under the matrix, both [size, width]: fills `whiten` [width,
 * width] with the T that makes T^H basis^H images T the identity, and `whitened` with images T. */
static void whiten_images(Size size, Size width, const Complex *basis, const Complex *images,
                          Complex *whiten, Complex *whitened, Arena arena) {
    Complex *core = MATRIX(&arena, width, width);
    product(width, width, size, ADJOINT(basis, width), images, width, SET, core, width);
    double trace = 0;
    for (Size j = 0; j < width; j++) {
        trace += creal(core[j * width + j]);
    }
    factor_shifted(width, core, 4 * DBL_EPSILON * trace + TINY, 0, core, arena);
    set_identity(width, whiten, width);
    substitute_back(width, width, core, whiten);
    product(size, width, width, PLAIN(images, width), whiten, width, SET, whitened, width);
}

/* Fills `mixing` [width, width] with the rotation that makes the columns of `whitened` orthogonal,
 * and `values` with their squared norms after it, falling. */
static void find_mixing(Size size, Size width, const Complex *whitened, double *values,
                        Complex *mixing, Arena arena) {
    Complex *core = MATRIX(&arena, width, width);
    Complex *axes = MATRIX(&arena, width, width);
    upper_gram(width, size, whitened, width, core);
    mirror(width, core);
    decompose(width, core, values, axes, arena);
    resolve(width, values);
    adjoint(width, width, axes, width, mixing);
}

/* Stores the `images`, at unit length, as the next step's basis. Overwrites `spare` [size,
 * width]. */
static void keep_basis(const Curvature *curvature, Size width, const double *values,
                       const Complex *images, Complex *spare, Complex *lasting, Arena arena) {
    double *by = TAKE(&arena, double, width);
    for (Size j = 0; j < width; j++) {
        by[j] = inverse_root(values[j]);
    }
    for (Size i = 0; i < curvature->size; i++) {
        for (Size j = 0; j < width; j++) {
            spare[i * width + j] = by[j] * images[i * width + j];
        }
    }
    turn(curvature, 0, width, spare, lasting);
    lasting[curvature->size * width] = by[width - 1] > 0;
}

/* One step of subspace iteration from the basis in `lasting`, which it renews. Fills `values`,
 * `images` and, in the Gram space, `sources`, as Curvature.unit_vectors takes them.
 * `lasting` ends with a mark, which is set while all its vectors are in being. */
static void track(Curvature *curvature, Size width, Complex *lasting, double *values,
                  Complex *images, Complex *sources, Arena arena) {
    const Size size = curvature->size;
    const Size wide = width + curvature->columns / 2;
    Complex *basis = MATRIX(&arena, size, width);
    Complex *whitened = MATRIX(&arena, size, width);
    Complex *whiten = MATRIX(&arena, width, width);
    Complex *mixing = MATRIX(&arena, width, width);
    curvature->by_factors =
        !curvature->gram && curvature->depth * 2 * wide < size * (0.55 * curvature->depth + wide);
    if (lasting[size * width] != 0) {
        turn(curvature, 1, width, lasting, basis);
    } else {
        first_basis(curvature, width, basis, arena);
    }

    times(curvature, width, basis, images, arena);
    whiten_images(size, width, basis, images, whiten, whitened, arena);
    find_mixing(size, width, whitened, values, mixing, arena);
    product(size, width, width, PLAIN(whitened, width), mixing, width, SET, images, width);
    if (curvature->gram) {
        Complex *both = MATRIX(&arena, width, width);
        product(width, width, width, PLAIN(whiten, width), mixing, width, SET, both, width);
        product(size, width, width, PLAIN(basis, width), both, width, SET, sources, width);
    }
    keep_basis(curvature, width, values, images, whitened, lasting, arena);
}

/* Fills what `track` does, from a full decomposition: `values` [size], and the others [size,
 * rank]. */
static void exact_eigenpairs(Curvature *curvature, Size rank, double *values, Complex *images,
                             Complex *sources, Arena arena) {
    const Size size = curvature->size;
    const Complex *axes = decomposed(curvature, values, &arena);
    resolve(size, values);
    for (Size j = 0; j < rank; j++) {
        for (Size i = 0; i < size; i++) {
            images[i * rank + j] = conj(axes[j * size + i]) * sqrt(values[j]);
            sources[i * rank + j] = conj(axes[j * size + i]) * inverse_root(values[j]);
        }
    }
}

/* The majorizer of this rank, tracked from `lasting`, or exact if that is NULL. */
static Majorizer majorizer_of(Curvature *curvature, Size rank, Complex *lasting, Arena *arena) {
    const Size size = curvature->size;
    const Size width = lasting ? rank + EXTRA_VECTORS : rank;
    if (rank >= size) {
        lose(*arena);
    }
    double *values = TAKE(arena, double, size);
    Complex *images = MATRIX(arena, size, width);
    Complex *sources = MATRIX(arena, size, width);
    if (lasting) {
        track(curvature, width, lasting, values, images, sources, *arena);
    } else {
        exact_eigenpairs(curvature, rank, values, images, sources, *arena);
    }

    for (Size j = 0; j < rank; j++) {
        const double by = curvature->gram ? values[j] > 0 : inverse_root(values[j]);
        if (by == 1) {
            continue;
        }
        for (Size i = 0; i < size; i++) {
            images[i * width + j] *= by;
            if (curvature->gram) {
                sources[i * width + j] *= by;
            }
        }
    }
    return (Majorizer){
        .rank = rank,
        .pitch = width,
        .values = values,
        .residual = values[rank],
        .largest = values[0],
        .coordinates = curvature->gram ? sources : images,
        .duals = images,
    };
}
