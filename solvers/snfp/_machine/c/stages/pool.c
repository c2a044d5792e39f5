/* The twin of pool.py: what both the priced step and water-filling know of a user's streams.
 *
 * Offers: Pool, pool_blocks, GIVE, Vessel, set_vessels, fill_to_aim, Spending, spending,
 * pilot_cost. */

#pragma once

#include "../system.h"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "../algebra/eigen.c"
#include "workspace.c"
#include "rule.c"

/* The sum of weight (I + Gamma)^-1 over a user's blocks. */
typedef struct {
    Complex axes[SMALL];   /* [streams, streams] its eigenvectors, as adjoint rows */
    double errors[MAX_RX]; /* [streams] its eigenvalues */
    double rests[MAX_RX];  /* [streams] the weight less each */
    double weight;         /* the sum of the blocks' */
} Pool;

/* The pool's axes: those of its rests less its errors, each over its trace. */
INLINE void find_pool_axes(Size streams, const Work *work, Size user, const Complex *axes,
                           const double *sinr, Size step, Pool *pool) {
    double errors = TINY;
    double rests = TINY;
    for (Size block = 0; block < work->blocks; block++) {
        for (Size k = block * step * streams; k < (block * step + 1) * streams; k++) {
            const double error =
                work->weights[user + block * work->users] / (1 + sinr[k] / work->job->gap);
            errors += error;
            rests += error * (sinr[k] / work->job->gap);
        }
    }
    Complex matrix[SMALL];
    clear(streams * streams, matrix);
    for (Size block = 0; block < work->blocks; block++) {
        for (Size k = block * step * streams; k < (block * step + 1) * streams; k++) {
            const double error =
                work->weights[user + block * work->users] / (1 + sinr[k] / work->job->gap);
            const double by = error * (sinr[k] / work->job->gap / rests - 1 / errors);
            const Complex *axis = axes + k * streams;
            for (Size i = 0; i < streams * streams; i++) {
                matrix[i] += by * mul(conj(axis[i / streams]), axis[i % streams]);
            }
        }
    }
    diagonalize(streams, matrix, pool->errors, pool->axes);
}

/* Pools a user's blocks. Their `axes` [streams, streams] and `sinr` [streams] are as in a Point,
 * and `step` listeners apart. */
INLINE void pool_blocks(Size streams, const Work *work, Size user, const Complex *axes,
                        const double *sinr, Size step, Pool *pool) {
    find_pool_axes(streams, work, user, axes, sinr, step, pool);
    pool->weight = 0;
    for (Size j = 0; j < streams; j++) {
        pool->errors[j] = 0;
        pool->rests[j] = 0;
    }
    for (Size block = 0; block < work->blocks; block++) {
        const double weight = work->weights[user + block * work->users];
        pool->weight += weight;
        for (Size k = block * step * streams; k < (block * step + 1) * streams; k++) {
            for (Size j = 0; j < streams; j++) {
                const Complex overlap = dot(streams, pool->axes + j * streams, axes + k * streams);
                const double error = weight / (1 + sinr[k] / work->job->gap) * squared(overlap);
                pool->errors[j] += error;
                pool->rests[j] += error * (sinr[k] / work->job->gap);
            }
        }
    }
}

/* A stream whose level follows its rate has a give of this times its SINR, up to 1. */
enum { GIVE = 2 };

/* One of pool.py's Vessels: a stream that is filled to the SINR weight * gain - offset. */
typedef struct {
    double gain;   /* the SINR that a unit of cost buys */
    double weight; /* its user's level, unless that has less give */
    double offset; /* 1, unless likewise */
    double top;    /* the SINR at which the cap stops it */
} Vessel;

/* Fills `vessels` [streams] for a user of this level, from its `gains` [streams] in any order. */
INLINE void set_vessels(Size streams, const Work *work, Size user, double level,
                        const double *gains, Vessel *vessels) {
    const Job *job = work->job;
    Size strongest = 0;
    for (Size j = 0; j < streams; j++) {
        vessels[j] = (Vessel){gains[j], level, 1, INFINITY};
        strongest = gains[j] > gains[strongest] ? j : strongest;
    }
    if (job->tunes && work->rule.give[user] < 1 && level > 0) {
        const double give = work->rule.give[user];
        const double offset = give - (1 - give) * give / GIVE;
        for (Size j = 0; j < streams; j++) {
            vessels[j].weight = give * level + (1 - offset) / (gains[strongest] + TINY);
        }
        vessels[strongest].weight = give * level;
        vessels[strongest].offset = offset;
    }
    for (Size j = 0; job->cap <= 200 && j < streams; j++) {
        const double cap = exp(job->cap);
        const double water = vessels[j].weight * gains[j] + (1 - vessels[j].offset);
        vessels[j].top = (water > cap ? cap * pow(water / cap, job->softness) : cap) - 1;
    }
}

/* Vessels.at_aims, for a user that is held. */
static void fill_to_aim(const Work *work, Size user, Vessel *vessels) {
    const Job *job = work->job;
    Basin basin = {.streams = work->streams, .cap = job->cap, .lowest = INFINITY};
    for (Size j = 0; j < work->streams; j++) {
        vessels[j].gain = greater(vessels[j].gain, 0);
        basin.log_costs[j] = -log(vessels[j].gain + TINY);
        basin.lowest = lesser(basin.lowest, basin.log_costs[j]);
    }
    const double level = level_for(&basin, work->rule.aims[user], 0);
    for (Size j = 0; j < work->streams; j++) {
        const double depth = log(level * vessels[j].gain + TINY);
        const double rate = lesser(depth, job->cap + job->softness * (depth - job->cap));
        vessels[j] = (Vessel){vessels[j].gain, 1e3 * level, 1, expm1(greater(rate, 0))};
    }
}

/* What a stream best spends. */
typedef struct {
    double cost;  /* in interference and power together */
    double slope; /* its derivative in the gain */
} Spending;

/* That of one vessel. */
INLINE Spending spending(const Job *job, Vessel vessel) {
    const double sinr = vessel.weight * vessel.gain - vessel.offset;
    if (!(sinr > 0)) {
        return (Spending){0, 0};
    }
    const double inverse = 1 / vessel.gain;
    if (sinr > vessel.top) {
        const double slope = job->softness * (1 + vessel.top) - vessel.top;
        return (Spending){vessel.top * inverse, slope * inverse * inverse};
    }
    return (Spending){sinr * inverse, vessel.offset * inverse * inverse};
}

/* The least that the BS spends on a stream of a user with this weight. */
INLINE double pilot_cost(const Job *job, const Station *station, double weight) {
    const double worth = station->worth / station->columns;
    return 1e-7 * (job->objective == PLAIN_SUM_RATE ? worth * (weight > 0) : lesser(worth, weight));
}
