/* The twin of Network.receivers and Prices.of: equations 8, 9, 11 and 12.
 *
 * Offers: rate_of, evaluate, close_prices, set_prices. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "../algebra/eigen.c"
#include "workspace.c"
#include "spaces.c"
#include "rule.c"

/* Puts what a listener hears of its own streams in `signal` [rx, streams]. */
INLINE void own_signal(Size rx, Size streams, const Work *work, const Point *point, Size listener,
                       Complex *signal) {
    const Station *station = work->stations + work->serving[listener];
    const Complex *heard = received_of(work, point, station) +
                           station->place[listener] * rx * station->columns +
                           work->slot[listener] * streams;
    for (Size antenna = 0; antenna < rx; antenna++) {
        for (Size j = 0; j < streams; j++) {
            signal[antenna * streams + j] = heard[antenna * station->columns + j];
        }
    }
}

/* Puts what a listener hears of the others' streams in `rows` [rx, pitch], with zeros for its own.
 * Returns how many columns that fills. */
INLINE Size gather(Size rx, Size streams, const Work *work, const Point *point, Size listener,
                   Complex *rows, Size pitch) {
    Size count = 0;
    for (Size bs = 0; bs < work->bs; bs++) {
        const Station *station = work->stations + bs;
        if (station->place[listener] >= station->heard) {
            continue;
        }
        const Complex *heard =
            received_of(work, point, station) + station->place[listener] * rx * station->columns;
        for (Size antenna = 0; antenna < rx; antenna++) {
            Complex *to = rows + antenna * pitch + count;
            blend(station->columns, 1, heard, 0, heard, to);
            if (bs == work->serving[listener]) {
                for (Size j = 0; j < streams; j++) {
                    to[work->slot[listener] * streams + j] = 0;
                }
            }
            heard += station->columns;
        }
        count += station->columns;
    }
    return count;
}

/* The whitener of the interference X in the first `count` columns of `rows`, which are spent.
 * W [X, sigma I] has orthonormal rows, so X X^H is never formed. `noise` is NULL for sigma = 1. */
INLINE void find_whitener(Size rx, Size count, Complex *rows, Size pitch, const double *noise,
                          Complex *whitener) {
    const double sigma = noise ? sqrt(*noise) : 1;
    const double hush = noise ? 1 / sigma : 1;
    for (Size antenna = 0; antenna < rx; antenna++) {
        for (Size j = 0; j < rx; j++) {
            rows[antenna * pitch + count + j] = antenna == j ? sigma : 0;
        }
    }
    orthonormalize(rx, count + rx, rows, pitch);
    for (Size antenna = 0; antenna < rx; antenna++) {
        for (Size j = 0; j < rx; j++) {
            whitener[antenna * rx + j] = hush * rows[antenna * pitch + count + j];
        }
    }
}

/* Needs the listener's whitener; sets its axes, SINRs and filters. A dead stream's filter is 0. */
INLINE void find_filters(Size rx, Size streams, Point *point, Size listener,
                         const Complex *signal) {
    const Complex *whitener = point->whitener + listener * rx * rx;
    Complex *filters = point->filters + listener * rx * streams;
    double *sinr = point->sinr + listener * streams;
    Complex apart[SMALL]; /* [streams, rx] the adjoint of the whitened signal */
    small_product(streams, rx, rx, ADJOINT(signal, streams), ADJOINT(whitener, rx), apart);
    separate(streams, rx, apart, sinr, point->axes + listener * streams * streams);
    small_product(rx, streams, rx, ADJOINT(whitener, rx), ADJOINT(apart, rx), filters);
    for (Size j = 0; j < streams; j++) {
        const double by = (sinr[j] > 1e-100) / sqrt(1 + sinr[j]);
        for (Size antenna = 0; antenna < rx; antenna++) {
            filters[antenna * streams + j] *= by;
        }
    }
}

/* The sum of log(1 + sinr), by one logarithm unless the product would overflow. */
INLINE double rate_of(Size streams, const double *sinr) {
    double rate = 0;
    double excess = 0; /* the product of 1 + sinr, less 1 */
    for (Size j = 0; j < streams; j++) {
        if (excess > 1e100) {
            rate += log1p(excess);
            excess = 0;
        }
        excess += sinr[j] + excess * sinr[j];
    }
    return rate + (excess > 1 ? log(1 + excess) : log1p(excess));
}

/* `evaluate`, for a `noise` [listeners] that is NULL where all are 1. */
INLINE void receive(Size rx, Size streams, const Work *work, Point *point, const double *noise,
                    Arena arena) {
    const Size pitch = work->users * streams + rx;
    Complex *rows = MATRIX(&arena, rx, pitch);
    Complex signal[SMALL];
    point->wsr = 0;
    for (Size listener = 0; listener < work->listeners; listener++) {
        const Size count = gather(rx, streams, work, point, listener, rows, pitch);
        find_whitener(rx, count, rows, pitch, noise ? noise + listener : NULL,
                      point->whitener + listener * rx * rx);
        own_signal(rx, streams, work, point, listener, signal);
        find_filters(rx, streams, point, listener, signal);
        const double *sinr = point->sinr + listener * streams;
        const int whole = work->job->gap == 1 && work->job->cap == INFINITY;
        point->rates[listener] = whole ? rate_of(streams, sinr) : carried(work, sinr);
        point->wsr += work->rule.asked[listener] * point->rates[listener];
    }
}

/* Each listener's noise, with the power that the BSs scatter at this point; [listeners]. */
static double *scattered_noise(const Work *work, const Point *point, Arena *arena) {
    double *noise = TAKE(arena, double, work->listeners);
    for (Size listener = 0; listener < work->listeners; listener++) {
        noise[listener] = 1;
    }
    for (Size bs = 0; bs < work->bs; bs++) {
        const double power = greater(point->power[bs], 0);
        const double *scatter = work->stations[bs].scatter;
        for (Size listener = 0; listener < work->listeners; listener++) {
            noise[listener] += power * scatter[listener];
        }
    }
    return noise;
}

/* Needs the point's beams and power; sets its receivers, rates, WSR and merit. */
static void evaluate(const Work *work, Point *point) {
    Arena arena = work->scratch[0];
    const double *noise = work->scatters ? scattered_noise(work, point, &arena) : NULL;
    BY_SHAPE(receive, work->rx, work->streams, work, point, noise, arena);
    point->merit = merit_of(work, point);
}

/* Needs the prices' factors and each BS's worth; sets the ridges and `work->width`. */
static void close_prices(Work *work, Size width) {
    Arena arena = work->scratch[0];
    const Size size = work->rx * width;
    const Size scattered = work->scatters ? work->listeners : 0;
    double *energy = TAKE(&arena, double, scattered);
    for (Size listener = 0; listener < scattered; listener++) {
        energy[listener] =
            inner(size, work->factor + listener * size, work->factor + listener * size);
    }
    for (Station *station = work->stations; station < work->stations + work->bs; station++) {
        station->worth = greater(station->worth, 1e-50);
        station->ridge = 0;
        for (Size listener = 0; listener < scattered; listener++) {
            station->ridge += station->scatter[listener] * energy[listener];
        }
    }
    work->width = width;
}

/* Under a cap, turns a listener's prices to its user's streams, each at its own level. `own`
 * [streams] is each SINR's part of the worth, and what is returned their new sum. */
static double ease_prices(const Work *work, const Point *point, Size listener, const double *own) {
    const Size streams = work->streams;
    const Size size = streams * streams;
    const Size user = listener % work->users;
    Complex *factor = work->factor + listener * work->rx * streams;
    Complex mix[SMALL]; /* the adjoint of NumPy's */
    Complex mixed[SMALL];
    small_product(streams, streams, streams, PLAIN(work->rule.axes + user * size, streams),
                  ADJOINT(point->axes + listener * size, streams), mix);
    double worth = 0;
    for (Size i = 0; i < streams; i++) {
        scale(streams, sqrt(work->rule.ease[user * streams + i]), mix + i * streams);
        for (Size j = 0; j < streams; j++) {
            worth += own[j] * squared(mix[i * streams + j]);
        }
    }
    small_product(work->rx, streams, streams, PLAIN(factor, streams), ADJOINT(mix, streams), mixed);
    copy(work->rx * streams, mixed, factor);
    Complex *matrices[] = {work->target + listener * size, work->pull + listener * size};
    for (int i = 0; i < 2; i++) {
        small_product(streams, streams, streams, PLAIN(mix, streams), PLAIN(matrices[i], streams),
                      mixed);
        copy(size, mixed, matrices[i]);
    }
    return worth;
}

/* Sets a listener's `factor`, `target`, `pull` and `own`. */
INLINE void price_listener(Size rx, Size streams, const Work *work, const Point *point,
                           Size listener) {
    const double gap = work->job->gap;
    double own[MAX_RX];
    work->own[listener] = 0;
    for (Size j = 0; j < streams; j++) {
        const Size stream = listener * streams + j;
        const double sinr = point->sinr[stream];
        const double weight = work->weights[listener] * (gap == 1 ? 1 : (1 + sinr) / (gap + sinr));
        const double root = sqrt(weight);
        for (Size at = listener * rx * streams + j; at < (listener + 1) * rx * streams;
             at += streams) {
            work->factor[at] = root * point->filters[at];
        }
        const Complex *axis = point->axes + stream * streams;
        Complex *target = work->target + stream * streams;
        const double error = 1 / (1 + sinr);
        blend(streams, sqrt(weight * (1 + sinr)), axis, 0, axis, target);
        blend(streams, error, target, 0, target, work->pull + stream * streams);
        own[j] = weight * sinr * error;
        work->own[listener] += own[j];
    }
    if (work->job->cap < INFINITY) {
        work->own[listener] = ease_prices(work, point, listener, own);
    }
}

/* From an evaluated point, sets the listeners' prices, and each BS's worth and ridge. */
static void set_prices(Work *work, const Point *point) {
    for (Size bs = 0; bs < work->bs; bs++) {
        work->stations[bs].worth = 0;
    }
    for (Size listener = 0; listener < work->listeners; listener++) {
        BY_SHAPE(price_listener, work->rx, work->streams, work, point, listener);
        work->stations[work->serving[listener]].worth += work->own[listener];
    }
    close_prices(work, work->streams);
    for (Size bs = 0; bs < work->bs; bs++) {
        work->stations[bs].ridge += work->rule.care * work->stations[bs].power_cost;
    }
}
