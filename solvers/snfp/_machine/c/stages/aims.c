/* The twin of `own_aims` in starts.py: the receive filters that the `auto` start nulls for. They
 * wait in the filters of `work->from`.
 *
 * Offers: emphasis, solved, price_aims, own_aims. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "../algebra/cholesky.c"
#include "../algebra/eigen.c"
#include "workspace.c"
#include "spaces.c"
#include "receivers.c"
#include "curvature.c"
#include "exact.c"

/* The squared norm of a listener's j-th aim, which says how much that stream matters. */
INLINE double emphasis(const Work *work, Size listener, Size j) {
    double sum = 0;
    for (Size antenna = 0; antenna < work->rx; antenna++) {
        sum += squared(work->from->filters[(listener * work->rx + antenna) * work->streams + j]);
    }
    return sum;
}

/* The coordinates of (L + shift I)^-1 Lambda. */
static Complex *solved(Curvature *curvature, double shift, Arena *arena) {
    Complex *out = TAKE(arena, Complex, curvature->count);
    Arena rest = *arena;
    if (!is_thin(curvature)) {
        Complex *root = MATRIX(&rest, curvature->size, curvature->size);
        shifted_solve(curvature, shift, root, out, rest);
        return out;
    }
    Complex *columns = MATRIX(&rest, curvature->size, curvature->depth);
    Complex *root = MATRIX(&rest, curvature->depth, curvature->depth);
    Complex *top = spread_targets(curvature, &rest);
    adjoint(curvature->depth, curvature->size, curvature->rows, curvature->size, columns);
    upper_gram(curvature->depth, curvature->size, columns, curvature->depth, root);
    factor_shifted(curvature->depth, root, safe_shift(curvature, shift), 1e-11, root, rest);
    cholesky_solve(curvature->depth, curvature->columns, root, top, top);
    product(curvature->size, curvature->columns, curvature->depth, PLAIN(columns, curvature->depth),
            top, curvature->columns, SET, out, curvature->columns);
    return out;
}

/* Sets the prices of `_null` from aims of [rx, width]. Needs each BS's worth. */
static void price_aims(Work *work, Size width) {
    const Size size = work->rx * width;
    for (Size listener = 0; listener < work->listeners; listener++) {
        const Complex *aims = work->from->filters + listener * size;
        blend(size, sqrt(work->weights[listener]), aims, 0, aims, work->factor + listener * size);
        set_identity(width, work->target + listener * width * width, width);
    }
    close_prices(work, width);
}

/* How much a user's j-th strongest direction counts in the first nulling. */
INLINE double softness(const Work *work, Size j) {
    return j < work->streams ? 1 : 0.1;
}

/* The eigenvectors of `matrix`, strongest first, as the first `width` columns of `out`. */
static void strongest(Size rx, Complex *matrix, Size width, Complex *out, Arena arena) {
    Complex axes[SMALL];
    double values[MAX_RX];
    decompose(rx, matrix, values, axes, arena);
    adjoint(width, rx, axes, rx, out);
}

/* Aims each of the BS's listeners along all rx directions of its own channel, strongest first. */
static void aim_by_strength(Work *work, Station *station, Arena arena) {
    const Size rx = work->rx;
    Complex products[SMALL];
    for (Size slot = 0; slot < station->users; slot++) {
        EACH_BLOCK(listener, work, station, slot) {
            own_products(work, station, listener, products);
            Complex *aims = work->from->filters + listener * rx * rx;
            strongest(rx, products, rx, aims, arena);
            for (Size i = 0; i < rx * rx; i++) {
                aims[i] *= softness(work, i % rx);
            }
        }
    }
}

/* Picks a listener's `streams` best directions from `heard` [rx, rx], which is spent: what its
 * aims receive of its own beams once the BS has nulled. Leaves them in the filters of
 * `work->to`. */
static void aim_listener(const Work *work, Size listener, Complex *heard, Arena arena) {
    const Size rx = work->rx;
    Complex axes[SMALL];
    Complex plain[SMALL];
    Complex root[SMALL];
    double values[MAX_RX];
    mirror(rx, heard);
    decompose(rx, heard, values, axes, arena);
    for (Size i = 0; i < rx * rx; i++) {
        const double soft = softness(work, i % rx);
        plain[i] = work->from->filters[listener * rx * rx + i] / (soft * soft);
    }
    small_product(rx, rx, rx, PLAIN(axes, rx), ADJOINT(plain, rx), root);
    for (Size i = 0; i < rx; i++) {
        const double value = clip(values[i], 0, 1 - 1e-14);
        scale(rx, sqrt(value / (1 - value)), root + i * rx);
    }
    small_product(rx, rx, rx, ADJOINT(root, rx), PLAIN(root, rx), heard);
    strongest(rx, heard, work->streams, work->to->filters + listener * rx * work->streams, arena);
}

/* Nulls for all rx directions, and aims the BS's listeners where most is left. The new aims go to
 * `work->to`, since other BSs may still be reading those of `work->from`. */
static void aim_after_nulling(Work *work, Station *station, Arena arena) {
    if (!station->columns) {
        return;
    }
    Curvature curvature = curvature_at(work, station, work->to, &arena);
    const Size rx = work->rx;
    const Complex *coordinates = solved(&curvature, station->worth + station->ridge, &arena);
    const Complex *matrix = curvature.gram ? matrix_of(&curvature, 1) : curvature.rows;
    for (Size slot = 0; slot < station->users; slot++) {
        EACH_BLOCK(listener, work, station, slot) {
            const Complex *rows = matrix + station->place[listener] * rx * curvature.size;
            Complex heard[SMALL];
            by_tiles(rx, rx, curvature.size, PLAIN(rows, curvature.size), coordinates + slot * rx,
                     curvature.columns, SET, heard, rx);
            aim_listener(work, listener, heard, arena);
        }
    }
}

/* Fills `aims` [blocks * rx, streams] with what `stacked`, a user's channels on all its blocks,
 * receives from its strongest transmit directions. The smaller Gram matrix gives those. */
static void aim_stacked(const Work *work, const Complex *stacked, Complex *aims, Arena arena) {
    const Size tx = work->tx;
    const Size streams = work->streams;
    const Size height = work->blocks * work->rx;
    const Size size = height < tx ? height : tx;
    const Size count = streams < size ? streams : size;
    Complex *products = MATRIX(&arena, size, size);
    Complex *axes = MATRIX(&arena, size, size);
    Complex *directions = MATRIX(&arena, size, count);
    double *values = TAKE(&arena, double, size);
    if (height < tx) {
        Complex *columns = MATRIX(&arena, tx, height);
        adjoint(height, tx, stacked, tx, columns);
        upper_gram(height, tx, columns, height, products);
    } else {
        upper_gram(tx, height, stacked, tx, products);
    }
    mirror(size, products);
    decompose(size, products, values, axes, arena);
    adjoint(count, size, axes, size, directions);
    clear(height * streams, aims);
    if (height >= tx) {
        by_tiles(height, count, tx, PLAIN(stacked, tx), directions, count, SET, aims, streams);
        return;
    }
    for (Size i = 0; i < height; i++) {
        for (Size j = 0; j < count; j++) {
            aims[i * streams + j] = sqrt(greater(values[j], 0)) * directions[i * count + j];
        }
    }
}

/* Aims the BS's users on a subband, with phases that agree from block to block. */
static void aim_over_blocks(Work *work, Station *station, Arena arena) {
    const Size rx = work->rx;
    const Size streams = work->streams;
    const Size link = rx * work->tx;
    Complex *stacked = MATRIX(&arena, work->blocks, link);
    Complex *aims = MATRIX(&arena, work->blocks, rx * streams);
    for (Size slot = 0; slot < station->users; slot++) {
        EACH_BLOCK(listener, work, station, slot) {
            copy(link, station->channels + station->place[listener] * link,
                 stacked + listener / work->users * link);
        }
        aim_stacked(work, stacked, aims, arena);
        EACH_BLOCK(listener, work, station, slot) {
            Complex *filters = work->from->filters + listener * rx * streams;
            copy(rx * streams, aims + listener / work->users * rx * streams, filters);
            for (Size j = 0; j < streams; j++) {
                if (emphasis(work, listener, j) <= TINY) {
                    filters[j * streams + j] = 1;
                }
                const double by = inverse_root(emphasis(work, listener, j));
                for (Size antenna = 0; antenna < rx; antenna++) {
                    filters[antenna * streams + j] *= by;
                }
            }
        }
    }
}

/* Finds the aims [listeners, rx, streams] from the channels alone. */
static void own_aims(Work *work) {
    if (work->blocks > 1) {
        each_bs(work, aim_over_blocks);
        return;
    }
    each_bs(work, aim_by_strength);
    if (work->streams == work->rx) {
        return;
    }
    for (Size listener = 0; listener < work->listeners; listener++) {
        work->stations[work->serving[listener]].worth += work->streams * work->weights[listener];
    }
    price_aims(work, work->rx);
    each_bs(work, aim_after_nulling);
    copy(work->listeners * work->rx * work->streams, work->to->filters, work->from->filters);
}
