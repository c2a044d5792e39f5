/* _sessions/anchor.py: `survey`. It is light work, so there is one build of it. */

#include "system.h"

#include "algebra/vectors.c"

enum { LINKS_HOLD = 1, NONE_RETURNS = 2, UNCHANGED = 4 };

static Complex csi_at(const Job *job, Size entry, Size u, Size b, Size a, Size t) {
    const Size *step = job->csi.step;
    const char *from =
        job->csi.data + entry * step[0] + u * step[1] + b * step[2] + a * step[3] + t * step[4];
    float narrow[2];
    Complex wide;
    if (job->single_precision) return memcpy(narrow, from, 8), complex_of(narrow[0], narrow[1]);
    return memcpy(&wide, from, 16), wide;
}

static double gain_of(const Job *job, Size p, Size entry, Size u, Size b) {
    return sqrt(AT(double, job->power, p, b, 0)) / sqrt(AT(double, job->noise, entry, u, 0));
}

static void sketch(const Job *job, Size p, Size entry) {
    const Size count = job->sketched / job->rx;
    Complex *to = job->sketch + p * job->bs * job->users * job->sketched;
    Size antennas[SKETCH_ANTENNAS];
    for (Size j = 0; j < count; j++) antennas[j] = j * job->tx / count;
    for (Size b = 0; b < job->bs; b++)
        for (Size u = 0; u < job->users; u++) {
            const double gain = gain_of(job, p, entry, u, b);
            for (Size a = 0; a < job->rx; a++)
                for (Size j = 0; j < count; j++)
                    *to++ = gain * csi_at(job, entry, u, b, a, antennas[j]);
        }
    double largest = 1e-300, *weights = job->shares + p * job->users;
    for (Size first = entry - p % job->blocks, i = first; i < first + job->blocks; i++)
        for (Size u = 0; u < job->users; u++)
            largest = greater(largest, AT(double, job->weights, i, u, 0));
    for (Size u = 0; u < job->users; u++)
        weights[u] = AT(double, job->weights, entry, u, 0) / largest;
}

/* Returns the two sketches' energy, and sets how far apart they are. */
static double link_moved(const Job *job, Size p, Size b, Size u, double *moved) {
    const Complex *now = job->sketch + ((p * job->bs + b) * job->users + u) * job->sketched;
    double energy = 0;
    Complex overlap = 0;
    for (Size j = 0; j < job->sketched; j++) {
        const Complex then = AT4(job->old_sketch, p, b, u, j);
        energy += squared(now[j]) + squared(then), overlap += mul(conj(now[j]), then);
    }
    return *moved = energy - 2 * sqrt(squared(overlap)), energy;
}

static int links_hold(const Job *job, Size p) {
    for (Size u = 0; u < job->users; u++) {
        double best = 0, worst = 0, moved; /* `worst` is of the links that count for less */
        for (Size b = 0; b < job->bs; b++) {
            const double energy = link_moved(job, p, b, u, &moved);
            best = greater(best, energy);
            if (!(moved <= 0.02 * energy)) worst = greater(moved, worst);
        }
        if (!(worst <= 0.02 * lesser(best, 2))) return 0;
    }
    return 1;
}

static int signal_holds(const Job *job, Size p, Size entry, Size u, double then) {
    const Size b = AT(Size, job->serving, entry, u, 0);
    if (b < 0 || b >= job->bs) return 0;
    double energy = 0;
    for (Size j = 0; j < job->streams; j++) {
        Complex heard[MAX_RX] = {0};
        for (Size a = 0; a < job->rx; a++)
            for (Size t = 0; t < job->tx; t++)
                heard[a] += mul(csi_at(job, entry, u, b, a, t), AT4(job->given, p, u, t, j));
        for (Size i = 0; i < job->rx; i++) {
            Complex sum = 0;
            for (Size a = 0; a < job->rx; a++)
                sum += mul(AT4(job->old_whitener, p, u, i, a), heard[a]);
            energy += squared(gain_of(job, p, entry, u, b) * sum);
        }
    }
    return fabs(energy - then) <= 1e-6 * then;
}

static int reachable(const Job *job, Size p, Size entry, Size u) {
    const Size b = AT(Size, job->serving, entry, u, 0);
    for (Size j = 0; b >= 0 && b < job->bs && j < job->sketched; j++)
        if (job->sketch[((p * job->bs + b) * job->users + u) * job->sketched + j] != 0) return 1;
    return 0;
}

static Size verdict(const Job *job, Size p, Size entry) {
    Size flags = NONE_RETURNS | (links_hold(job, p) ? LINKS_HOLD | UNCHANGED : 0);
    for (Size u = 0; u < job->users; u++) {
        const double now = job->shares[p * job->users + u],
                     then = AT(double, job->old_weights, p, u, 0);
        double sinr = 0;
        for (Size j = 0; j < job->streams; j++) sinr += AT(double, job->old_sinr, p, u, j);
        if (now > 0 && !(then * sinr > 0) && reachable(job, p, entry, u)) flags &= ~NONE_RETURNS;
        if (flags & UNCHANGED &&
            !(fabs(now - then) <= 1e-12 && signal_holds(job, p, entry, u, sinr)))
            flags &= ~UNCHANGED;
    }
    return flags;
}

void snfp_survey(Job *job, Size first) {
    for (Size p = 0; p < job->problems; p++) {
        sketch(job, p, first + p);
        job->verdicts[p] = job->old_sketch.data ? verdict(job, p, first + p) : 0;
    }
}
