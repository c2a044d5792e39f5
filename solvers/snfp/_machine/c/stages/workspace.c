/* What one problem's stages share. Unlike NumPy's arrays, a BS's matrices have columns for just
 * its own users, and rows for just the listeners that it works with. A listener is one user on
 * one block of a subband: listener = block * users + user. Budgets, noise and the largest weight
 * are 1, and rates are in nats. Shapes stand in brackets, last axis fastest.
 *
 * Offers: RUNGS, Multipliers, Station, Point, Rule, Work, BY_SHAPE, BY_STREAMS, EACH_BLOCK,
 * each_bs. */

#pragma once

#include "../system.h"
#include "../algebra/arena.c"

/* How many ranks `auto` may try. */
enum { RUNGS = 4 };

/* What a BS knows of its antenna limits, from one step to the next. */
typedef struct {
    double *values;   /* [groups + 1] the multiplier of each limit, and of the budget */
    double ridge;     /* the BS's, when they were found */
    double *response; /* [padded(groups + 1)] squared: the last Hessian's factor; or NULL */
    int known;        /* whether `response` holds one */
    int shown;        /* whether the first values were read off V, or recalled */
    Size waited;      /* rounds since it was formed */
} Multipliers;

/* One BS. */
typedef struct {
    Size index;     /* its place among the BSs */
    Size users;     /* how many it serves; each has a slot of `streams` columns */
    Size columns;   /* users * streams */
    Size *user;     /* [users] the user in each slot */
    Size heard;     /* how many listeners it works with; the others' links are weak */
    Size *listener; /* [listeners] all of them, with the `heard` first */
    Size *place;    /* [listeners] the inverse of `listener` */
    Size given;     /* rows of `channels` that hold the adjoint of a given start */
    Size offset;    /* of its beams, among a point's */

    Complex *channels; /* [listeners * rx + given, tx] R of GramSpace, by place */
    Complex *gram;     /* [top, top] R R^H; only in the Gram space */
    double snr;        /* the best that it can give any receive antenna */
    double *errors;    /* [listeners] noise from the CSI's errors, at full power */
    double *scatter;   /* [listeners] the same, with the weak links' power added */

    double *limits;          /* [groups] on each group of antennas; a limit of 0 is held as 1 */
    double *even_shares;     /* [groups + 1] multipliers that sum to 1, and price antennas alike */
    unsigned char *live;     /* [tx] whether an antenna may send; only under limits */
    Multipliers multipliers; /* of the limits */
    double enough;           /* what a step may lose by settling them inexactly */

    double worth;                 /* of its budget: the sum of weight * sinr / (1 + sinr) */
    double ridge;                 /* the price of the power that it scatters, or is charged for */
    double power_cost;            /* what the objective charges for its whole budget */
    double moved;                 /* how far its last step moved the multiplier */
    double multiplier;            /* eta; between iterations it leaves out the ridge */
    double rung;                  /* the first of AUTO_RANKS to try, once rounded up */
    Size rank;                    /* of its last step, or EXACT */
    Complex *eigenvectors[RUNGS]; /* [size, rank + EXTRA_VECTORS] and a mark; see `track` */
} Station;

/* Beams, and the receivers that answer them. */
typedef struct {
    int gram;          /* whether the beams are in the Gram space */
    Complex *beams;    /* [height, columns] for BS after BS; see spaces.c */
    double *power;     /* [bs] what each sends */
    Complex *whitener; /* [listeners, rx, rx] W, with W^H W = F^-1 */
    Complex *axes;     /* [listeners, streams, streams] Gamma's eigenvectors, as adjoint rows */
    double *sinr;      /* [listeners, streams] Gamma's eigenvalues, in no order */
    Complex *filters;  /* [listeners, rx, streams] Y (I + Gamma)^(1/2); has room for rx x rx */
    double *rates;     /* [listeners] log det(I + Gamma), or less by the gap and the cap */
    double wsr;        /* the weighted sum of the rates */
    double merit;      /* what is climbed */
} Point;

/* What a goal adds to a problem; see rule.py. Without one, only `asked` is laid out. */
typedef struct {
    double *asked;    /* [listeners] the WSR's own weights */
    double *emphasis; /* [users] the weights in a fair objective */
    double *floors;   /* [users] the minimum rates */
    int has_floors;   /* whether any is positive */
    int holds_rates;  /* whether any user can be held */
    double care;      /* the share of its levels that the objective gets */
    char *held;       /* [users] whether a rate to be met sets the level */
    double *aims;     /* [users] that rate, for the pooled channel */
    Complex *axes;    /* [users, streams, streams] each one's streams, as adjoint rows */
    double *ease;     /* [users, streams] the share of the user's level that each has */
    double *give;     /* [users] how much of a change in its water the strongest stream follows */
} Rule;

/* One problem. */
typedef struct {
    Job *job;       /* the inputs, options and results of all problems */
    Size problem;   /* its place in the job */
    Size first;     /* its first entry in the request's batch */
    Size blocks;    /* entries that share the beamformers */
    Size users;     /* in the whole network */
    Size listeners; /* blocks * users */
    Size bs;        /* base stations */
    Size rx;        /* antennas of a user */
    Size tx;        /* antennas of a BS */
    Size streams;   /* columns of a user */
    Size groups;    /* of antennas with a limit; 0 without limits */
    Size slots;     /* users of the largest cell */

    Size *serving;     /* [listeners] its BS */
    Size *slot;        /* [listeners] its slot there */
    Size *used;        /* [listeners] how many of its columns carry a stream */
    double *weights;   /* [listeners] over the largest, and over `blocks`; or the levels */
    Rule rule;         /* what sets the levels */
    double *weak;      /* [listeners] the energy below which a link is weak, if the job prunes */
    double bits;       /* turns a weighted rate into the request's weights and bits */
    double snr;        /* the best of the stations' */
    int scatters;      /* whether any power counts as noise */
    Station *stations; /* [bs] */
    Size beam_count;   /* entries in a point's beams */
    Point points[4];   /* the last is laid out only under NESTEROV */

    /* The prices: C = H^H blockdiag(factor), L = C C^H and Lambda = C target. */
    Size width;      /* rx for the first half of the start, and `streams` ever after */
    Complex *factor; /* [listeners, rx, width] the filters, times sqrt(weight) */
    Complex *target; /* [listeners, width, width] the axes, times sqrt(weight (1 + sinr)) */
    Complex *pull;   /* [listeners, streams, streams] at a point, the target less what is heard */
    double *own;     /* [listeners] each one's part of the worth */

    /* What the stage at hand works on. */
    Point *from;    /* the point that it reads */
    Point *to;      /* the point that it fills */
    Size iteration; /* steps taken so far */
    int bold;       /* whether this step answers prices, and is not the plain one */

    Size threads;               /* that share the BSs */
    Arena scratch[MAX_THREADS]; /* each one's memory; [0] also serves between stages */
} Work;

/* Runs `body(rx, width, ...)` with constants for the usual shapes, so that it unrolls. */
#define BY_SHAPE(body, rx, width, ...)                                                             \
    ((rx) == 2 && (width) == 2   ? body(2, 2, __VA_ARGS__)                                         \
     : (rx) == 1 && (width) == 1 ? body(1, 1, __VA_ARGS__)                                         \
     : (rx) == 4 && (width) == 2 ? body(4, 2, __VA_ARGS__)                                         \
                                 : body(rx, width, __VA_ARGS__))

/* The same for `body(streams, ...)`. */
#define BY_STREAMS(body, streams, ...)                                                             \
    ((streams) == 2   ? body(2, __VA_ARGS__)                                                       \
     : (streams) == 1 ? body(1, __VA_ARGS__)                                                       \
                      : body(streams, __VA_ARGS__))

/* Loops over the listeners of the user in a slot. */
#define EACH_BLOCK(listener, work, station, slot)                                                  \
    for (Size listener = (station)->user[slot]; listener < (work)->listeners;                      \
         listener += (work)->users)

/* One BS's part of some work, for `each_bs`. */
typedef void Stage(Work *, Station *, Arena);

/* One thread's part of a stage. */
typedef struct {
    Work *work;   /* the problem */
    Stage *stage; /* what to run */
    Size thread;  /* it takes this BS, and every `threads`-th after it */
    int lost;     /* set if the stage gave the problem up */
} Share;

/* A thread's body. `lose` cannot jump between threads, so it lands here. */
static void *run_share(void *argument) {
    Share *share = argument;
    Work *work = share->work;
    jmp_buf escape;
    Arena arena = work->scratch[share->thread];
    arena.escape = &escape;
    if (setjmp(escape)) {
        share->lost = 1;
    } else {
        for (Size bs = share->thread; bs < work->bs; bs += work->threads) {
            share->stage(work, work->stations + bs, arena);
        }
    }
    return NULL;
}

/* Runs a stage for every BS. It may write only to its own BS and that BS's users, so that
 * threads change no result. */
static void each_bs(Work *work, Stage *stage) {
    if (work->threads == 1) {
        for (Size bs = 0; bs < work->bs; bs++) {
            stage(work, work->stations + bs, work->scratch[0]);
        }
        return;
    }
    Share shares[MAX_THREADS];
    pthread_t threads[MAX_THREADS];
    int started[MAX_THREADS] = {0};
    int lost = 0;
    for (Size thread = 0; thread < work->threads; thread++) {
        shares[thread] = (Share){work, stage, thread, 0};
        if (thread > 0) {
            started[thread] =
                pthread_create(threads + thread, NULL, run_share, shares + thread) == 0;
        }
    }
    for (Size thread = 0; thread < work->threads; thread++) {
        if (started[thread]) {
            pthread_join(threads[thread], NULL);
        } else {
            run_share(shares + thread);
        }
        lost |= shares[thread].lost;
    }
    if (lost) {
        lose(work->scratch[0]);
    }
}
