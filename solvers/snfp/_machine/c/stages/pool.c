/* The twin of `Pool`, `spending` and `pilot_cost` in waterfill.py: what both the priced step and
 * water-filling know of a user's streams.
 *
 * Offers: Pool, pool_blocks, top_of_water, Spending, spending, pilot_cost. */

#pragma once

#include "../system.h"
#include "../algebra/vectors.c"
#include "../algebra/products.c"
#include "../algebra/eigen.c"
#include "workspace.c"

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

/* What a stream best spends. */
typedef struct {
    double cost;  /* in interference and power together */
    double slope; /* its derivative in the gain */
} Spending;

/* The 1 + SINR at which the cap stops a stream that would be filled to `water`. */
INLINE double top_of_water(const Job *job, double water) {
    if (job->cap > 200) {
        return INFINITY;
    }
    const double cap = exp(job->cap);
    return water > cap ? cap * pow(water / cap, job->softness) : cap;
}

/* For a stream to which a unit of cost buys `gain` of SINR. */
INLINE Spending spending(const Job *job, double weight, double gain) {
    const double top = top_of_water(job, weight * gain);
    if (weight * gain > top) {
        return (Spending){(top - 1) / gain, (1 - (1 - job->softness) * top) / (gain * gain)};
    }
    if (weight * gain > 1) {
        return (Spending){weight - 1 / gain, 1 / (gain * gain)};
    }
    return (Spending){0, 0};
}

/* The least that the BS spends on a stream of a user with this weight. */
INLINE double pilot_cost(const Job *job, const Station *station, double weight) {
    const double worth = station->worth / station->columns;
    return 1e-7 * (job->objective == PLAIN_SUM_RATE ? worth * (weight > 0) : lesser(worth, weight));
}
