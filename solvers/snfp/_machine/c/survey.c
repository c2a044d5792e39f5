/* The twin of `survey` in _sessions/anchor.py: what has changed since a session's last solve. It
 * offers snfp_survey. It is light work, so there is one build of it. */

#include "system.h"
#include "algebra/vectors.c"

/* The bits of a verdict. */
enum { LINKS_HOLD = 1, NONE_RETURNS = 2, UNCHANGED = 4 };

/* One entry of the CSI, which may lie at any address. */
static Complex csi_at(const Job *job, Size entry, Size user, Size bs, Size antenna, Size t) {
    const Size *step = job->csi.step;
    const char *from = job->csi.data + entry * step[0] + user * step[1] + bs * step[2] +
                       antenna * step[3] + t * step[4];
    float narrow[2];
    Complex wide;
    if (job->single_precision) {
        memcpy(narrow, from, 8);
        return complex_of(narrow[0], narrow[1]);
    }
    memcpy(&wide, from, 16);
    return wide;
}

/* What turns a link's CSI into that for a budget and a noise of 1. */
static double gain_of(const Job *job, Size problem, Size entry, Size user, Size bs) {
    return sqrt(AT(double, job->power, problem, bs, 0)) /
           sqrt(AT(double, job->noise, entry, user, 0));
}

/* Fills the problem's sketch: every link, at a few evenly spaced antennas. */
static void sketch(const Job *job, Size problem, Size entry) {
    const Size count = job->sketched / job->rx;
    Complex *to = job->sketch + problem * job->bs * job->users * job->sketched;
    Size antennas[SKETCH_ANTENNAS];
    for (Size j = 0; j < count; j++) {
        antennas[j] = j * job->tx / count;
    }
    for (Size bs = 0; bs < job->bs; bs++) {
        for (Size user = 0; user < job->users; user++) {
            const double gain = gain_of(job, problem, entry, user, bs);
            for (Size antenna = 0; antenna < job->rx; antenna++) {
                for (Size j = 0; j < count; j++) {
                    *to++ = gain * csi_at(job, entry, user, bs, antenna, antennas[j]);
                }
            }
        }
    }
}

/* Fills the problem's `shares`: its weights over the largest in its subband. */
static void share_weights(const Job *job, Size problem, Size entry) {
    double largest = 1e-300;
    double *weights = job->shares + problem * job->users;
    const Size first = entry - problem % job->blocks;
    for (Size i = first; i < first + job->blocks; i++) {
        for (Size user = 0; user < job->users; user++) {
            largest = greater(largest, AT(double, job->weights, i, user, 0));
        }
    }
    for (Size user = 0; user < job->users; user++) {
        weights[user] = AT(double, job->weights, entry, user, 0) / largest;
    }
}

/* Returns the two sketches' energy, and sets how far apart they are. */
static double link_moved(const Job *job, Size problem, Size bs, Size user, double *moved) {
    const Complex *now =
        job->sketch + ((problem * job->bs + bs) * job->users + user) * job->sketched;
    double energy = 0;
    Complex overlap = 0;
    for (Size j = 0; j < job->sketched; j++) {
        const Complex then = AT4(job->old_sketch, problem, bs, user, j);
        energy += squared(now[j]) + squared(then);
        overlap += mul(conj(now[j]), then);
    }
    *moved = energy - 2 * sqrt(squared(overlap));
    return energy;
}

/* Whether every link has moved little, for itself or beside its user's best. */
static int links_hold(const Job *job, Size problem) {
    for (Size user = 0; user < job->users; user++) {
        double best = 0;
        double worst = 0; /* of the links that count for less */
        for (Size bs = 0; bs < job->bs; bs++) {
            double moved;
            const double energy = link_moved(job, problem, bs, user, &moved);
            best = greater(best, energy);
            if (!(moved <= 0.02 * energy)) {
                worst = greater(moved, worst);
            }
        }
        if (!(worst <= 0.02 * lesser(best, 2))) {
            return 0;
        }
    }
    return 1;
}

/* Whether the old beamformer and whitener still give the user the summed SINR of `then`. */
static int signal_holds(const Job *job, Size problem, Size entry, Size user, double then) {
    const Size bs = AT(Size, job->serving, entry, user, 0);
    if (bs < 0 || bs >= job->bs) {
        return 0;
    }
    double energy = 0;
    for (Size j = 0; j < job->streams; j++) {
        Complex heard[MAX_RX] = {0};
        for (Size antenna = 0; antenna < job->rx; antenna++) {
            for (Size t = 0; t < job->tx; t++) {
                heard[antenna] += mul(csi_at(job, entry, user, bs, antenna, t),
                                      AT4(job->given, problem, user, t, j));
            }
        }
        for (Size i = 0; i < job->rx; i++) {
            Complex sum = 0;
            for (Size antenna = 0; antenna < job->rx; antenna++) {
                sum += mul(AT4(job->old_whitener, problem, user, i, antenna), heard[antenna]);
            }
            energy += squared(gain_of(job, problem, entry, user, bs) * sum);
        }
    }
    return fabs(energy - then) <= 1e-6 * then;
}

/* Whether the user's sketch shows any channel from its own BS. */
static int reachable(const Job *job, Size problem, Size entry, Size user) {
    const Size bs = AT(Size, job->serving, entry, user, 0);
    for (Size j = 0; bs >= 0 && bs < job->bs && j < job->sketched; j++) {
        if (job->sketch[((problem * job->bs + bs) * job->users + user) * job->sketched + j] != 0) {
            return 1;
        }
    }
    return 0;
}

/* Compares the problem with the session's entry. Needs its sketch and shares. */
static Size verdict(const Job *job, Size problem, Size entry) {
    Size flags = NONE_RETURNS | (links_hold(job, problem) ? LINKS_HOLD | UNCHANGED : 0);
    for (Size user = 0; user < job->users; user++) {
        const double now = job->shares[problem * job->users + user];
        const double then = AT(double, job->old_weights, problem, user, 0);
        double sinr = 0;
        for (Size j = 0; j < job->streams; j++) {
            sinr += AT(double, job->old_sinr, problem, user, j);
        }
        if (now > 0 && !(then * sinr > 0) && reachable(job, problem, entry, user)) {
            flags &= ~NONE_RETURNS;
        }
        if (flags & UNCHANGED &&
            !(fabs(now - then) <= 1e-12 && signal_holds(job, problem, entry, user, sinr))) {
            flags &= ~UNCHANGED;
        }
    }
    return flags;
}

/* Fills the sketch, shares and verdicts, for the batch's entries from `first` on. */
void snfp_survey(Job *job, Size first) {
    for (Size problem = 0; problem < job->problems; problem++) {
        sketch(job, problem, first + problem);
        share_weights(job, problem, first + problem);
        job->verdicts[problem] = job->old_sketch.data ? verdict(job, problem, first + problem) : 0;
    }
}
