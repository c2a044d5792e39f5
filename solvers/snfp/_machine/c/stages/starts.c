/* The twin of starts.py. Each start fills the beams and power of `work->to`. The aims, which are
 * the receive filters to null for, wait in the filters of `work->from`.
 *
 * Offers: start. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "workspace.c"
#include "spaces.c"
#include "setup.c"
#include "receivers.c"
#include "curvature.c"
#include "aims.c"
#include "waterfill.c"

/* The squared norm of each column of the BS's V in `work->to`; [columns]. */
static double *column_powers(const Work *work, const Station *station, Arena *arena) {
    const Size columns = station->columns;
    const Size top = top_of(work, station, work->to->gram);
    const Complex *left = beams_of(work->to, station);
    const Complex *right = right_half(work, work->to, station);
    double *powers = TAKE(arena, double, columns);
    memset(powers, 0, columns * sizeof *powers);
    for (Size i = 0; i < top * columns; i += columns) {
        for (Size j = 0; j < columns; j++) {
            powers[j] += creal(mul(conj(left[i + j]), right[i + j]));
        }
    }
    return powers;
}

/* Turns the powers of a slot's columns, in `scales` [streams], into the factors that give each
 * its weighted emphasis as power. Returns the largest mean emphasis among them. */
static double scale_slot(const Work *work, const Station *station, Size slot, double *scales) {
    double largest = 0;
    double level = 0;
    for (Size j = 0; j < work->streams; j++) {
        largest = greater(largest, scales[j]);
    }
    for (Size j = 0; j < work->streams; j++) {
        double portion = 0;
        double weight = 0;
        EACH_BLOCK(listener, work, station, slot) {
            portion += work->weights[listener] * emphasis(work, listener, j);
            weight += work->weights[listener];
        }
        scales[j] = sqrt(portion) * inverse_root(greater(scales[j], 1e-12 * largest));
        if (weight > TINY) {
            level = greater(level, portion / weight);
        }
    }
    return level;
}

/* One BS's regularised zero-forcing, with its power shared by weight and emphasis. */
static void null_station(Work *work, Station *station, Arena arena) {
    const Point *point = work->to;
    point->power[station->index] = 0;
    if (!station->columns) {
        return;
    }
    Curvature curvature = curvature_at(work, station, point, &arena);
    const Step step = {.coordinates = solved(&curvature, station->worth + station->ridge, &arena)};
    move(&curvature, step, point);

    double *scales = column_powers(work, station, &arena);
    double level = 0;
    for (Size slot = 0; slot < station->users; slot++) {
        level = greater(level, scale_slot(work, station, slot, scales + slot * work->streams));
    }
    const Size columns = station->columns;
    Complex *beams = beams_of(point, station);
    for (Size i = 0; i < height_of(work, station, point->gram) * columns; i += columns) {
        for (Size j = 0; j < columns; j++) {
            beams[i + j] *= scales[j];
        }
    }

    const double load = load_of(work, point, station, arena);
    require_apart(work, point, station, load, arena);
    rescale(work, point, station, sqrt(lesser(level, 1)) * inverse_root(load));
}

/* Sets to 0 the listener's aims that have no stream, or that its own channel hardly reaches. */
static void drop_empty_aims(const Work *work, Size listener) {
    const Size rx = work->rx;
    const Size streams = work->streams;
    Complex products[SMALL];
    Complex images[SMALL];
    Complex *aims = work->from->filters + listener * rx * streams;
    own_products(work, work->stations + work->serving[listener], listener, products);
    small_product(rx, streams, rx, PLAIN(products, rx), PLAIN(aims, streams), images);
    double total = 0;
    for (Size antenna = 0; antenna < rx; antenna++) {
        total += creal(products[antenna * rx + antenna]);
    }
    for (Size j = 0; j < streams; j++) {
        double gain = 0;
        for (Size antenna = 0; antenna < rx; antenna++) {
            gain += creal(mul(conj(aims[antenna * streams + j]), images[antenna * streams + j]));
        }
        if (j >= work->used[listener] ||
            gain < lesser(1e-8 * total, 0.01) * emphasis(work, listener, j)) {
            for (Size antenna = 0; antenna < rx; antenna++) {
                aims[antenna * streams + j] = 0;
            }
        }
    }
}

/* The start that nulls for the aims. */
static void nulling(Work *work) {
    for (Size bs = 0; bs < work->bs; bs++) {
        work->stations[bs].worth = 0;
    }
    for (Size listener = 0; listener < work->listeners; listener++) {
        if (work->streams > 1) {
            drop_empty_aims(work, listener);
        }
        for (Size j = 0; j < work->streams; j++) {
            work->stations[work->serving[listener]].worth +=
                work->weights[listener] * emphasis(work, listener, j);
        }
    }
    price_aims(work, work->streams);
    each_bs(work, null_station);
}

/* One BS's exact step at its recalled price, water-filled unless that would all but silence it. */
static void refresh_station(Work *work, Station *station, Arena arena) {
    if (!station->columns) {
        work->to->power[station->index] = 0;
        return;
    }
    const double price = AT(double, work->job->old_price, work->problem, station->index, 0);
    const double multiplier = station->ridge + greater(price, 1e-4) * station->worth;
    Curvature curvature = curvature_at(work, station, work->to, &arena);
    move(&curvature, (Step){.coordinates = solved(&curvature, multiplier, &arena)}, work->to);
    const Size count = height_of(work, station, work->to->gram) * station->columns;
    const double power = lesser(power_of(work, work->to, station), 1);
    Complex *unfilled = TAKE(&arena, Complex, count);
    copy(count, beams_of(work->to, station), unfilled);
    water_fill(work, station, work->from->whitener, multiplier, 0, arena);
    if (power_of(work, work->to, station) < 1e-3 * power) {
        copy(count, unfilled, beams_of(work->to, station));
    }
    within_budget(work, work->to, station, arena);
}

/* One BS's beams from the caller's beamformers. In the Gram space they are the last rows of R. */
static void given_station(Work *work, Station *station, Arena arena) {
    const Point *point = work->to;
    const Size columns = station->columns;
    const Size top = top_of(work, station, 1);
    const Size antennas = antennas_of(work, station);
    if (columns && point->gram) {
        clear(antennas * columns, beams_of(point, station));
        set_identity(columns, beams_of(point, station) + antennas * columns, columns);
        for (Size i = 0; i < top; i++) {
            copy(columns, station->gram + i * top + antennas,
                 received_of(work, point, station) + i * columns);
        }
    } else if (columns) {
        read_given(work, station, beams_of(point, station), arena);
        embed(work, point, station);
    }
    point->power[station->index] = power_of(work, point, station);
}

/* One matrix per listener, from an input of (problem, listener, rows, columns). */
static void read_matrices(const Work *work, View view, Size rows, Size columns, Complex *to) {
    for (Size listener = 0; listener < work->listeners; listener++) {
        for (Size i = 0; i < rows; i++) {
            for (Size j = 0; j < columns; j++) {
                *to++ = AT4(view, work->problem, listener, i, j);
            }
        }
    }
}

/* Fills `axes` with the permutation that gives the strongest filters the first columns. */
static void seat_by_strength(Size streams, const double *sinr, Complex *axes) {
    clear(streams * streams, axes);
    for (Size j = 0; j < streams; j++) {
        Size column = 0;
        for (Size i = 0; i < streams; i++) {
            column += sinr[i] > sinr[j] || (sinr[i] == sinr[j] && i < j);
        }
        axes[j * streams + column] = 1;
    }
}

/* The start that serves a session's recalled receivers on the new channels. */
static void refresh(Work *work) {
    const Size streams = work->streams;
    read_matrices(work, work->job->old_whitener, work->rx, work->rx, work->from->whitener);
    read_matrices(work, work->job->old_filters, work->rx, streams, work->from->filters);
    for (Size listener = 0; listener < work->listeners; listener++) {
        double *sinr = work->from->sinr + listener * streams;
        for (Size j = 0; j < streams; j++) {
            sinr[j] = AT(double, work->job->old_sinr, work->problem, listener, j);
        }
        seat_by_strength(streams, sinr, work->from->axes + listener * streams * streams);
    }
    set_prices(work, work->from);
    each_bs(work, refresh_station);
}

/* Needs `set_up`. Takes the start that the job's inputs ask for; `work->to` is then ready to
 * evaluate. */
static void start(Work *work) {
    const Job *job = work->job;
    if (job->given.data) {
        each_bs(work, given_station);
    } else if (job->old_filters.data) {
        refresh(work);
    } else {
        own_aims(work);
        nulling(work);
    }
}
