/* What one problem's stages share. Unlike NumPy's arrays, a BS's matrices have columns for just
 * its own users, and rows for just the listeners that it works with. */

enum { RUNGS = 4 };

typedef struct {
    Size users, columns, *user; /* its users, by slot */
    Size heard, *listener;      /* every listener, with first the `heard` that it works with */
    Size *place;                /* the inverse of `listener` */
    Size given;                 /* rows of `channels` that hold the adjoint of a given start */
    Size offset;                /* of its beams, among a point's */
    Complex *channels, *gram;   /* R and R R^H, as in GramSpace */
    double *errors, *scatter;   /* per listener: from the CSI's errors, and with weak links too */
    double *limits, *shares;
    unsigned char *live;
    double worth, ridge, multiplier, rung;
    Size rank;
    Complex *eigenvectors[RUNGS];
} Station;

/* Beams, and the receivers that answer them. `axes` is the adjoint of `rotation`. */
typedef struct {
    int gram;
    Complex *beams, *whitener, *axes, *filters;
    double *power, *sinr, *rates, wsr;
} Point;

typedef struct {
    Job *job;
    Size problem, first, blocks, users, listeners, bs, rx, tx, streams, groups;
    Size *serving, *slot, *used; /* per listener */
    double *weights, *weak, bits, snr;
    int scatters;
    Station *stations;
    Size beam_count;
    Point points[4];

    /* The prices. `width` is rx for the first half of the start, and `streams` ever after. */
    Size width;
    Complex *factor, *target;

    /* What the stage at hand works on. */
    Point *from, *to;
    Size iteration;
    int bold, stalled;

    Size threads;
    Arena scratch[MAX_THREADS];
} Work;

/* Runs `body(rx, d, ...)` with constants for the usual antennas and streams, so that it unrolls. */
#define BY_SHAPE(body, rx, d, ...)                                                                 \
    ((rx) == 2 && (d) == 2   ? body(2, 2, __VA_ARGS__)                                             \
     : (rx) == 1 && (d) == 1 ? body(1, 1, __VA_ARGS__)                                             \
     : (rx) == 4 && (d) == 2 ? body(4, 2, __VA_ARGS__)                                             \
                             : body(rx, d, __VA_ARGS__))

/* The listeners of the user in a slot. */
#define EACH_BLOCK(l, w, s, slot)                                                                  \
    for (Size l = (s)->user[slot]; l < (w)->listeners; l += (w)->users)

typedef void Stage(Work *, Station *, Arena);

typedef struct {
    Work *work;
    Stage *stage;
    Size thread;
    int lost;
} Share;

static void *run_share(void *argument) {
    Share *share = argument;
    Work *w = share->work;
    jmp_buf escape;
    Arena arena = w->scratch[share->thread];
    arena.escape = &escape;
    if (setjmp(escape)) share->lost = 1;
    else
        for (Size b = share->thread; b < w->bs; b += w->threads)
            share->stage(w, w->stations + b, arena);
    return NULL;
}

/* A stage writes only to its own BS and that BS's users, so threads change no result. */
static void each_bs(Work *w, Stage *stage) {
    if (w->threads == 1) {
        for (Size b = 0; b < w->bs; b++) stage(w, w->stations + b, w->scratch[0]);
        return;
    }
    Share shares[MAX_THREADS];
    pthread_t threads[MAX_THREADS];
    int started[MAX_THREADS] = {0}, lost = 0;
    for (Size t = 0; t < w->threads; t++) {
        shares[t] = (Share){w, stage, t, 0};
        started[t] = t && !pthread_create(threads + t, NULL, run_share, shares + t);
    }
    for (Size t = 0; t < w->threads; t++) {
        if (started[t]) pthread_join(threads[t], NULL);
        else run_share(shares + t);
        lost |= shares[t].lost;
    }
    if (lost) lose(w->scratch[0]);
}
