/* What module.c hands to a climb: the arrays of _method/task.py, and how to watch the clock. */

#include <complex.h>
#include <stddef.h>
#include <stdint.h>

typedef ptrdiff_t Size;
typedef double complex Complex;

enum { MAX_RX = 16, MAX_THREADS = 4, SKETCH_ANTENNAS = 8, EXACT = INT32_MAX };
enum Method { FIXED_RANK, AUTO_RANK, WMMSE_EVD, WMMSE_DIRECT };
enum Acceleration { ADAPTIVE, NESTEROV, NONE };
enum Stop { CONVERGED, MAX_ITERATIONS, TIME_LIMIT, LOST };

/* An input array, with its strides in bytes. `data` is NULL for one left out. */
typedef struct {
    const char *data;
    Size step[5];
} View;

#define AT(type, view, i, j, k)                                                                    \
    (*(const type *)((view).data + (i) * (view).step[0] + (j) * (view).step[1] +                   \
                     (k) * (view).step[2]))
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

typedef struct Job {
    Size problems, blocks, users, bs, rx, tx, streams, groups;
    Size rank, max_iterations, threads, room;
    int method, acceleration, tracked, gram, prunes, certifies, single_precision;
    double tolerance, target_ratio, seconds;

    View csi, noise, weights, serving, csi_error, user_streams; /* by entry of the batch */
    View firsts, power, limits, settled, given, aims;           /* by problem, as is all below */
    View old_whitener, old_filters, old_sinr, old_price;

    Complex *beamformers, *whitener, *rotation, *filters;
    double *power_used, *wsr, *rates, *sinr, *certificate, *price, *snr, *free, *alone, *alarms;
    Size *iterations, *stop, *ranks;

    /* A session's survey, whose problems are the entries of the batch. */
    View old_sketch, old_weights;
    Size sketched, *verdicts;
    Complex *sketch;
    double *shares;

    char *memory;
    Size bytes;
    /* Pairs of WSR and seconds, problem after problem. It is full once `entries` passes `room`. */
    double *history;
    Size entries, capacity;
    int (*cancelled)(struct Job *);
    void *caller;
} Job;

void snfp_survey(Job *job, Size first);
void snfp_climb_portable(Job *job);
#if defined(__x86_64__)
void snfp_climb_avx2(Job *job);
#endif
