/* The twin of setup.py: from the request's units to those of the workspace.
 *
 * Offers: read_given, set_up. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "workspace.c"
#include "limits.c"
#include "spaces.c"
#include "layout.c"

/* One row of the CSI, which may lie at any address, times `gain`. */
static void read_row(const Job *job, const char *from, double gain, Complex *to) {
    const Size step = job->csi.step[4];
    const Size tx = job->tx;
    Size j = 0;
    if (job->single_precision) {
        float parts[4];
        for (; step == 8 && j + 2 <= tx; j += 2) {
            memcpy(parts, from + 8 * j, 16);
            PAIR(to + j) = gain * (Pair){parts[0], parts[1], parts[2], parts[3]};
        }
        for (; j < tx; j++) {
            memcpy(parts, from + j * step, 8);
            to[j] = gain * complex_of(parts[0], parts[1]);
        }
        return;
    }
    if (step == 16) {
        memcpy(to, from, 16 * tx);
    } else {
        for (; j < tx; j++) {
            memcpy(to + j, from + j * step, 16);
        }
    }
    scale(tx, gain, to);
}

/* Reads a listener's channel from a BS into `rows`, and returns the energy of its best antenna. */
static double read_link(const Work *work, const Station *station, Size listener, Complex *rows) {
    const Job *job = work->job;
    const Size bs = station->index;
    const Size block = work->first + listener / work->users;
    const Size user = listener % work->users;
    const Size *step = job->csi.step;
    const char *link = job->csi.data + block * step[0] + user * step[1] + bs * step[2];
    const double gain = sqrt(AT(double, job->power, work->problem, bs, 0)) /
                        sqrt(AT(double, job->noise, block, user, 0));
    double best = 0;
    for (Size antenna = 0; antenna < work->rx; antenna++) {
        Complex *row = rows + antenna * work->tx;
        read_row(job, link + antenna * step[3], gain, row);
        const double energy = inner(work->tx, row, row);
        best = greater(best, isnan(energy) ? INFINITY : energy);
    }
    return best;
}

/* The energy of a link without its dead antennas, which are set to 0. */
static double live_energy(const Work *work, const Station *station, Complex *rows) {
    for (Size i = 0; work->groups && i < work->rx * work->tx; i++) {
        rows[i] *= station->live[i % work->tx];
    }
    return inner(work->rx * work->tx, rows, rows);
}

/* Sets the BS's `limits` and `even_shares`, and which antennas are `live`. */
static void set_limits(const Work *work, Station *station) {
    for (Size group = 0; group < work->groups; group++) {
        const double limit = AT(double, work->job->limits, work->problem, station->index, group);
        station->limits[group] = limit > 1e-100 ? limit : 1;
        memset(station->live + group * (work->tx / work->groups), limit > 1e-100,
               work->tx / work->groups);
    }
    if (work->groups) {
        set_even_shares(work, station);
    }
}

/* The energy below which a link to this listener is weak. Overwrites its BS's channels. */
static double weak_energy(const Work *work, Size listener) {
    const Station *station = work->stations + work->serving[listener];
    read_link(work, station, listener, station->channels);
    return lesser(0.7 * work->rx, 0.011 * lesser(live_energy(work, station, station->channels),
                                                 work->rx * work->tx));
}

/* Sets the BS's `channels`, with the weak links last, and with them `heard`, `place`,
 * `listener`, `errors`, `scatter` and `snr`. */
static void read_channels(Work *work, Station *station) {
    const Job *job = work->job;
    const Size bs = station->index;
    const Size size = work->rx * work->tx;
    Size near = 0; /* links so far that are not weak */
    for (Size listener = 0; listener < work->listeners; listener++) {
        Complex *rows = station->channels + near * size;
        station->snr = greater(station->snr, read_link(work, station, listener, rows));
        station->errors[listener] = 0;
        if (job->csi_error.data) {
            station->errors[listener] =
                AT(double, job->csi_error, work->first + listener / work->users,
                   listener % work->users, bs) *
                inner(size, rows, rows) / size;
        }
        const double total = work->groups || job->prunes ? live_energy(work, station, rows) : 0;
        const int weak =
            job->prunes && work->serving[listener] != bs && total < work->weak[listener];
        station->scatter[listener] = station->errors[listener] + weak * total / size;
        if (weak) {
            station->heard--;
            station->place[listener] = station->heard;
            memmove(station->channels + station->heard * size, rows, size * sizeof *rows);
        } else {
            station->place[listener] = near;
            near++;
        }
        station->listener[station->place[listener]] = listener;
    }
}

/* Divides by the largest real or imaginary part, which keeps squares within range, and returns
 * it. */
static double divide_by_peak(Size count, Complex *entries) {
    double peak = 0;
    for (Size i = 0; i < count; i++) {
        peak = greater(greater(peak, fabs(creal(entries[i]))), fabs(cimag(entries[i])));
    }
    if (!(peak > 1e-300)) {
        peak = 1;
    }
    for (Size i = 0; i < count; i++) {
        entries[i] /= peak;
    }
    return peak;
}

/* A caller's beamformers as V [tx, columns], for a budget of 1, scaled down where they are over. */
static void read_given(const Work *work, const Station *station, Complex *beamformers,
                       Arena arena) {
    const View given = work->job->given;
    const Size count = work->tx * station->columns;
    for (Size i = 0; i < work->tx; i++) {
        for (Size slot = 0; slot < station->users; slot++) {
            Complex *to = beamformers + i * station->columns + slot * work->streams;
            for (Size j = 0; j < work->streams; j++) {
                to[j] = AT4(given, work->problem, station->user[slot], i, j);
            }
        }
    }
    confine(work, station, beamformers);
    const double peak = divide_by_peak(count, beamformers);
    const double power = AT(double, work->job->power, work->problem, station->index, 0);
    const double load =
        work->groups ? loads(work, station, beamformers, TAKE(&arena, double, work->groups + 1))
                     : inner(count, beamformers, beamformers);
    scale(count, (power > 0) / greater(greater(sqrt(load), sqrt(power) / peak), TINY), beamformers);
}

/* Reads the BS's channels. In the Gram space, adds a given start to them and forms `gram`. */
static void set_up_station(Work *work, Station *station, Arena arena) {
    read_channels(work, station);
    if (!work->job->gram || !station->columns) {
        return;
    }
    const Size rows = top_of(work, station, 1);
    Complex *transposed = MATRIX(&arena, work->tx, rows);
    if (station->given) {
        read_given(work, station, transposed, arena);
        adjoint(work->tx, station->columns, transposed, station->columns,
                station->channels + antennas_of(work, station) * work->tx);
    }
    adjoint(rows, work->tx, station->channels, work->tx, transposed);
    upper_gram(rows, work->tx, transposed, rows, station->gram);
    mirror(rows, station->gram);
}

/* Needs the sizes in `work`. Leaves it laid out, with every BS's channels and limits read. */
static void set_up(Work *work, Arena arena) {
    lay_out(work, arena);
    for (Size bs = 0; bs < work->bs; bs++) {
        set_limits(work, work->stations + bs);
    }
    for (Size listener = 0; work->job->prunes && listener < work->listeners; listener++) {
        work->weak[listener] = weak_energy(work, listener);
    }
    each_bs(work, set_up_station);
    for (Size bs = 0; bs < work->bs; bs++) {
        work->snr = greater(work->snr, work->stations[bs].snr);
    }
    work->scatters = work->job->prunes || work->job->csi_error.data;
    if (!(work->snr <= 1e40)) {
        lose(arena); /* NumPy words the refusal */
    }
}
