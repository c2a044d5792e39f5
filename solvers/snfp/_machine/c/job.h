/* What module.c hands to a climb: the arrays of _method/task.py, and how to watch the clock. */

#pragma once

#include <complex.h>
#include <stddef.h>
#include <stdint.h>

typedef ptrdiff_t Size;
typedef double complex Complex;

enum { MAX_RX = 16, MAX_THREADS = 4, SKETCH_ANTENNAS = 8, LUCK = 4096, EXACT = INT32_MAX };

/* The codes of _climb/compiled.py. */
enum Method { FIXED_RANK, AUTO_RANK, WMMSE_EVD, WMMSE_DIRECT };
enum Acceleration { ADAPTIVE, NESTEROV, NONE };
enum Objective { PLAIN_SUM_RATE, SUM_RATE, PROPORTIONAL_FAIR, MAX_MIN, MIN_POWER };
enum Stop { CONVERGED, MAX_ITERATIONS, TIME_LIMIT, LOST };

/* An input array, with its strides in bytes. `data` is NULL for one left out. */
typedef struct {
    const char *data; /* the first entry */
    Size step[5];     /* along each axis */
} View;

/* An entry of a view of up to three axes; give 0 for those that it lacks. */
#define AT(type, view, i, j, k)                                                                    \
    (*(const type *)((view).data + (i) * (view).step[0] + (j) * (view).step[1] +                   \
                     (k) * (view).step[2]))

/* An entry of a complex view of four axes. */
#define AT4(view, i, j, k, l)                                                                      \
    (*(const Complex *)((const char *)&AT(Complex, view, i, j, k) + (l) * (view).step[3]))

/* Fortran's routines, from SciPy. A small little-endian index reads alike in 32 and 64 bits. */
typedef int64_t Index;
typedef struct {
    void (*zgemm)(char *, char *, Index *, Index *, Index *, Complex *, const Complex *, Index *,
                  const Complex *, Index *, Complex *, Complex *, Index *);
    void (*zherk)(char *, char *, Index *, Index *, double *, const Complex *, Index *, double *,
                  Complex *, Index *);
    void (*zpotrf)(char *, Index *, Complex *, Index *, Index *);
    void (*zheevd)(char *, char *, Index *, Complex *, Index *, double *, Complex *, Index *,
                   double *, Index *, Index *, Index *, Index *);
} Blas;
extern Blas snfp_blas;

/* Problems to climb or to survey. Shapes stand in brackets; arrays.h checks them. */
typedef struct Job {
    Size problems; /* in this job */
    Size blocks;   /* entries of the batch in each; listeners are blocks * users */
    Size users;    /* in the whole network */
    Size bs;       /* base stations */
    Size rx;       /* antennas of a user */
    Size tx;       /* antennas of a BS */
    Size streams;  /* columns of a user */
    Size groups;   /* of antennas with a limit; 0 without limits */

    int method;          /* an enum Method */
    Size rank;           /* that the options fix, or EXACT */
    int acceleration;    /* an enum Acceleration */
    int tracked;         /* whether eigenpairs are tracked, and not exact */
    int gram;            /* whether the loop works in the Gram space */
    int prunes;          /* whether it takes weak links for noise */
    int certifies;       /* whether to fill `certificate` */
    Size max_iterations; /* of each problem */
    double tolerance;    /* on the merit's relative change */
    double target_ratio; /* of the exact gain, which a step of rank `auto` must prove */
    double seconds;      /* for all problems together */
    Size threads;        /* that share one problem's BSs */

    /* The request, by entry of its batch. */
    View csi;             /* [batch, users, bs, rx, tx] at any address */
    int single_precision; /* whether `csi` is complex64 */
    View noise;           /* [batch, users] */
    View weights;         /* [batch, users] */
    View serving;         /* [batch, users] each one's BS */
    View csi_error;       /* [batch, users, bs] optional */
    View user_streams;    /* [batch, users] optional: the columns that each uses */

    /* The task and its start; all after `power` are optional. See Start and Recalled. */
    View firsts;            /* [problems] each one's first entry in the batch */
    View power;             /* [problems, bs] the budgets */
    View limits;            /* [problems, bs, groups] as shares of the budget */
    View settled;           /* [problems] whether one calm step is enough */
    View given;             /* [problems, users, tx, streams] beamformers to start from */
    View first_multipliers; /* [problems, bs, groups + 1] of an earlier solve */
    View old_whitener;      /* [problems, listeners, rx, rx] of an earlier solve */
    View old_filters;       /* [problems, listeners, rx, streams] of the same */
    View old_sinr;          /* [problems, listeners, streams] of the same */
    View old_price;         /* [problems, bs] of the same */

    /* The goal, normalised; the arrays only unless it is the plain sum rate. See Rule. */
    int objective;     /* an enum Objective */
    double gap;        /* on the SINR */
    double cap;        /* on a stream's rate, in nats */
    double softness;   /* of the cap */
    int tunes;         /* whether a rule moves the levels */
    int knows_levels;  /* whether the start brought them */
    View first_levels; /* [problems, listeners] */
    View emphasis;     /* [problems, users] */
    View floors;       /* [problems, users] */
    View held;         /* [problems, users] */
    View power_costs;  /* [problems, bs] */

    /* A job with these makes a proof, and no climb. Of the results below it has only `beamformers`
     * and `levels`. See Proof. */
    double *share;       /* [problems] */
    double *share_bound; /* [problems] */
    double *bound;       /* [problems] in the rule's units */

    /* The results, contiguous and in the request's units. See Reached. */
    Complex *beamformers; /* [problems, users, tx, streams] */
    double *power_used;   /* [problems, bs] */
    double *wsr;          /* [problems] the mean over the blocks */
    double *merit;        /* [problems] */
    double *levels;       /* [problems, listeners] */
    double *rates;        /* [problems, listeners] */
    Complex *whitener;    /* [problems, listeners, rx, rx] */
    Complex *rotation;    /* [problems, listeners, streams, streams] */
    double *sinr;         /* [problems, listeners, streams] */
    Complex *filters;     /* [problems, listeners, rx, streams] */
    Size *iterations;     /* [problems] -1 for one that was lost */
    Size *stop;           /* [problems] an enum Stop */
    Size *ranks;          /* [problems, bs] of the last step */
    double *certificate;  /* [problems, 4, bs] */
    double *price;        /* [problems, bs] the multiplier, as a share of the worth */
    double *multipliers;  /* [problems, bs, groups + 1] of the limits; empty without them */
    double *snr;          /* [problems] the best of any receive antenna */
    double *free;         /* [problems, users] weighted rates, if none heard another */
    double *alone;        /* [problems, users] weighted rates, each with its BS to itself */
    double *alarms;       /* [problems, 3] signs of a better optimum */

    /* A walk, which is for one problem and takes `max_iterations` rounds. */
    View ceilings; /* [users] on the noise that heat may give each */
    View luck;     /* [LUCK] random numbers; left out for a climb */

    /* A session's survey, whose problems are the entries of the batch. */
    Size sketched;    /* entries in a link's sketch */
    View old_sketch;  /* [problems, bs, users, sketched] optional: the last `sketch` */
    View old_weights; /* [problems, users] optional: the last `shares` */
    Complex *sketch;  /* [problems, bs, users, sketched] a sample of each link */
    double *shares;   /* [problems, users] the weights, over the largest */
    Size *verdicts;   /* [problems] the bits of survey.c */

    char *memory;    /* [bytes] the workspace */
    Size bytes;      /* from `workspace_bytes` */
    double *history; /* [capacity, 2] WSR and seconds, problem after problem; module.c frees it */
    Size entries;    /* in the history; it is full once they pass `room` */
    Size capacity;   /* entries allocated */
    Size room;       /* entries allowed */
    int (*cancelled)(struct Job *); /* asks the caller whether to stop */
    void *caller;                   /* what `cancelled` needs for that */
} Job;

/* The entry points. They touch no Python object, except through `cancelled`. */
void snfp_survey(Job *job, Size first);
void snfp_climb_portable(Job *job);
#if defined(__x86_64__)
void snfp_climb_avx2(Job *job);
void snfp_climb_avx512(Job *job);
#endif
