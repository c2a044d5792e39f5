/* From NumPy's arrays to a job's, with every type and shape checked. It offers take_climb,
 * take_walk and take_survey, which return 0 with an exception set if anything is amiss. */

#pragma once

#include "interpreter.h"

#include "job.h"

/* A shape has a letter an axis. These are in the order of the fields of `Lengths`. */
static const char AXES[] = "npulbrtdgmkfaz";

/* The length of each axis, or -1 until an array has it. */
typedef struct {
    Size batch;     /* n */
    Size problems;  /* p */
    Size users;     /* u */
    Size listeners; /* l */
    Size bs;        /* b */
    Size rx;        /* r */
    Size tx;        /* t */
    Size streams;   /* d */
    Size groups;    /* g: of antennas */
    Size limits;    /* m: the groups and the budget, or 0 */
    Size sketched;  /* k: entries of a link's sketch */
    Size fields;    /* f: of the certificate */
    Size alarms;    /* a */
    Size luck;      /* z */
} Lengths;
static const Lengths UNKNOWN = {-1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, 3, LUCK};

enum Role { NEEDED, OPTIONAL, RESULT };

/* An array that a job takes. */
typedef struct {
    const char *name;  /* in the caller's dictionary, and in `Job` */
    size_t offset;     /* of its field in `Job`: a View, or a pointer for a RESULT */
    enum Role role;    /* whether it is read, may be left out, or is written */
    int type;          /* NumPy's code */
    const char *shape; /* letters of AXES */
    PyObject *key;     /* the name, once it has been needed */
} Array;
#define ARRAY(name, role, type, shape) {#name, offsetof(Job, name), role, NPY_##type, shape, NULL}
#define REQUEST_ARRAYS                                                                             \
    ARRAY(csi, NEEDED, CDOUBLE, "nubrt"), ARRAY(noise, NEEDED, DOUBLE, "nu"),                      \
        ARRAY(weights, NEEDED, DOUBLE, "nu"), ARRAY(serving, NEEDED, INTP, "nu"),                  \
        ARRAY(power, NEEDED, DOUBLE, "pb")

#define TASK_ARRAYS                                                                                \
    REQUEST_ARRAYS, ARRAY(csi_error, OPTIONAL, DOUBLE, "nub"),                                     \
        ARRAY(user_streams, OPTIONAL, INTP, "nu"), ARRAY(firsts, NEEDED, INTP, "p"),               \
        ARRAY(limits, OPTIONAL, DOUBLE, "pbg")

static Array GOAL_ARRAYS[] = {
    ARRAY(first_levels, NEEDED, DOUBLE, "pl"), ARRAY(emphasis, NEEDED, DOUBLE, "pu"),
    ARRAY(floors, NEEDED, DOUBLE, "pu"),       ARRAY(held, NEEDED, BOOL, "pu"),
    ARRAY(power_costs, NEEDED, DOUBLE, "pb"),  {0},
};

static Array PROOF_ARRAYS[] = {
    TASK_ARRAYS,
    ARRAY(beamformers, RESULT, CDOUBLE, "putd"),
    ARRAY(levels, RESULT, DOUBLE, "pl"),
    ARRAY(share, RESULT, DOUBLE, "p"),
    ARRAY(share_bound, RESULT, DOUBLE, "p"),
    ARRAY(bound, RESULT, DOUBLE, "p"),
    {0},
};

static Array CLIMB_ARRAYS[] = {
    TASK_ARRAYS,
    ARRAY(settled, OPTIONAL, BOOL, "p"),
    ARRAY(given, OPTIONAL, CDOUBLE, "putd"),
    ARRAY(first_multipliers, OPTIONAL, DOUBLE, "pbm"),
    ARRAY(old_whitener, OPTIONAL, CDOUBLE, "plrr"),
    ARRAY(old_filters, OPTIONAL, CDOUBLE, "plrd"),
    ARRAY(old_sinr, OPTIONAL, DOUBLE, "pld"),
    ARRAY(old_price, OPTIONAL, DOUBLE, "pb"),
    ARRAY(beamformers, RESULT, CDOUBLE, "putd"),
    ARRAY(power_used, RESULT, DOUBLE, "pb"),
    ARRAY(wsr, RESULT, DOUBLE, "p"),
    ARRAY(merit, RESULT, DOUBLE, "p"),
    ARRAY(levels, RESULT, DOUBLE, "pl"),
    ARRAY(rates, RESULT, DOUBLE, "pl"),
    ARRAY(whitener, RESULT, CDOUBLE, "plrr"),
    ARRAY(rotation, RESULT, CDOUBLE, "pldd"),
    ARRAY(sinr, RESULT, DOUBLE, "pld"),
    ARRAY(filters, RESULT, CDOUBLE, "plrd"),
    ARRAY(iterations, RESULT, INTP, "p"),
    ARRAY(stop, RESULT, INTP, "p"),
    ARRAY(ranks, RESULT, INTP, "pb"),
    ARRAY(certificate, RESULT, DOUBLE, "pfb"),
    ARRAY(price, RESULT, DOUBLE, "pb"),
    ARRAY(multipliers, RESULT, DOUBLE, "pbm"),
    ARRAY(snr, RESULT, DOUBLE, "p"),
    ARRAY(free, RESULT, DOUBLE, "pu"),
    ARRAY(alone, RESULT, DOUBLE, "pu"),
    ARRAY(alarms, RESULT, DOUBLE, "pa"),
    {0},
};

static Array WALK_ARRAYS[] = {
    ARRAY(csi, NEEDED, CDOUBLE, "nubrt"),
    ARRAY(weights, NEEDED, DOUBLE, "nu"),
    ARRAY(serving, NEEDED, INTP, "pu"),
    ARRAY(user_streams, NEEDED, INTP, "pu"),
    ARRAY(given, NEEDED, CDOUBLE, "putd"),
    ARRAY(ceilings, NEEDED, DOUBLE, "u"),
    ARRAY(luck, NEEDED, DOUBLE, "z"),
    ARRAY(beamformers, RESULT, CDOUBLE, "putd"),
    {0},
};

static Array SURVEY_ARRAYS[] = {
    REQUEST_ARRAYS,
    ARRAY(given, OPTIONAL, CDOUBLE, "putd"),
    ARRAY(old_whitener, OPTIONAL, CDOUBLE, "purr"),
    ARRAY(old_sinr, OPTIONAL, DOUBLE, "pud"),
    ARRAY(old_weights, OPTIONAL, DOUBLE, "pu"),
    ARRAY(old_sketch, OPTIONAL, CDOUBLE, "pbuk"),
    ARRAY(sketch, RESULT, CDOUBLE, "pbuk"),
    ARRAY(shares, RESULT, DOUBLE, "pu"),
    ARRAY(verdicts, RESULT, INTP, "p"),
    {0},
};

/* Whether the entries can be read as they are. Only the CSI may be narrow, or at any address. */
static int take_type(const Array *wanted, PyArrayObject *array, Job *job) {
    const int type = PyArray_TYPE(array);
    if (!PyArray_ISNOTSWAPPED(array)) {
        return 0;
    }
    if (wanted->offset != offsetof(Job, csi)) {
        return PyArray_EquivTypenums(type, wanted->type) && PyArray_ISALIGNED(array);
    }
    job->single_precision = type == NPY_CFLOAT;
    return job->single_precision || PyArray_EquivTypenums(type, wanted->type);
}

/* Whether the shape fits. The first array with an axis sets its length, and the others must
 * agree. */
static int take_shape(const Array *wanted, PyArrayObject *array, Lengths *lengths) {
    if (PyArray_NDIM(array) != (int)strlen(wanted->shape)) {
        return 0;
    }
    for (int axis = 0; axis < PyArray_NDIM(array); axis++) {
        const Size place = strchr(AXES, wanted->shape[axis]) - AXES;
        Size *length = (Size *)((char *)lengths + place * sizeof(Size));
        if (*length < 0) {
            *length = PyArray_DIM(array, axis);
        }
        if (*length != PyArray_DIM(array, axis)) {
            return 0;
        }
    }
    return 1;
}

/* Points the job's field at `object`, which is NULL or None if left out. Returns whether it
 * fits. */
static int take_array(const Array *wanted, PyObject *object, Job *job, Lengths *lengths) {
    if (!object || object == Py_None) {
        return wanted->role == OPTIONAL;
    }
    PyArrayObject *array = (PyArrayObject *)object;
    if (!PyArray_Check(object) || !take_type(wanted, array, job) ||
        !take_shape(wanted, array, lengths)) {
        return 0;
    }
    char *field = (char *)job + wanted->offset;
    void *data = PyArray_DATA(array);
    if (wanted->role == RESULT) {
        memcpy(field, &data, sizeof data);
        return PyArray_ISCARRAY(array);
    }
    View *view = (View *)field;
    view->data = data;
    for (int axis = 0; axis < PyArray_NDIM(array); axis++) {
        view->step[axis] = PyArray_STRIDE(array, axis);
    }
    return 1;
}

/* Takes every array of a table from the dictionary `arrays`, and sets the job's sizes. */
static int take_arrays(Array *wanted, PyObject *arrays, Job *job, Lengths *lengths) {
    for (; wanted->name; wanted++) {
        if (!wanted->key) {
            wanted->key = PyUnicode_InternFromString(wanted->name);
        }
        if (!wanted->key) {
            return 0;
        }
        if (!take_array(wanted, PyDict_GetItem(arrays, wanted->key), job, lengths)) {
            PyErr_Format(PyExc_TypeError, "%s has the wrong type or shape", wanted->name);
            return 0;
        }
    }
    job->problems = lengths->problems;
    job->users = lengths->users;
    job->bs = lengths->bs;
    job->rx = lengths->rx;
    job->tx = lengths->tx;
    job->streams = lengths->streams;
    job->groups = job->limits.data ? lengths->groups : 0;
    job->sketched = lengths->sketched;
    return 1;
}

/* Returns `valid`, with an exception set if it is false. */
static int require(int valid) {
    if (!valid) {
        PyErr_SetString(PyExc_ValueError, "the sizes do not fit together");
    }
    return valid;
}

/* Whether a climb can work with these sizes. */
static int sizes_fit(const Job *job, const Lengths *lengths) {
    const int network = job->users > 0 && job->bs > 0 && job->tx > 0;
    const int streams = job->streams > 0 && job->streams <= job->rx && job->rx <= MAX_RX;
    const int blocks = job->blocks > 0 && job->blocks <= lengths->batch &&
                       lengths->listeners == job->blocks * job->users;
    const int groups = !job->limits.data || (job->groups > 0 && job->tx % job->groups == 0);
    return network && streams && blocks && groups;
}

/* Whether the options and the optional arrays go together. */
static int options_fit(const Job *job) {
    const int recalled = !!job->old_whitener.data + !!job->old_filters.data + !!job->old_sinr.data +
                         !!job->old_price.data;
    const int limits = !job->limits.data || (!job->gram && !recalled);
    const int method = job->rank >= 0 && !(job->gram && job->prunes);
    const int threads = job->threads >= 1 && job->threads <= MAX_THREADS;
    const int memory = job->bytes >= 256 && job->room >= 0;
    return recalled % 4 == 0 && limits && method && threads && memory;
}

/* Whether every problem's blocks lie within the batch. */
static int firsts_fit(const Job *job, Size batch) {
    for (Size problem = 0; problem < job->problems; problem++) {
        const Size first = AT(Size, job->firsts, problem, 0, 0);
        if (first < 0 || first > batch - job->blocks) {
            return 0;
        }
    }
    return 1;
}

/* Whether the goal goes with the rest. */
static int goal_fits(const Job *job) {
    const int plain = job->objective == PLAIN_SUM_RATE;
    const int convex = !plain && job->rx == 1 && job->blocks == 1 && !job->gram && !job->prunes;
    return !(plain && job->tunes) && (convex || !job->share);
}

/* Completes the job of a climb, or of one that `proves`. Its options and memory are set. */
static int take_climb(PyObject *arrays, int proves, Job *job) {
    Lengths lengths = UNKNOWN;
    lengths.fields = 4 * job->certifies;
    if (!take_arrays(proves ? PROOF_ARRAYS : CLIMB_ARRAYS, arrays, job, &lengths) ||
        (job->objective != PLAIN_SUM_RATE && !take_arrays(GOAL_ARRAYS, arrays, job, &lengths))) {
        return 0;
    }
    const int limits_fit = proves || lengths.limits == (job->limits.data ? lengths.groups + 1 : 0);
    return require(limits_fit && sizes_fit(job, &lengths) && options_fit(job) && goal_fits(job) &&
                   firsts_fit(job, lengths.batch));
}

/* Completes a walk's job, whose memory is set. The batch is one problem's blocks. */
static int take_walk(PyObject *arrays, Job *job) {
    Lengths lengths = UNKNOWN;
    lengths.problems = 1;
    if (!take_arrays(WALK_ARRAYS, arrays, job, &lengths)) {
        return 0;
    }
    job->blocks = lengths.batch;
    lengths.listeners = job->blocks * job->users;
    int valid = sizes_fit(job, &lengths) && !job->single_precision && job->bytes >= 256;
    for (Size u = 0; valid && u < job->users; u++) {
        const Size home = AT(Size, job->serving, 0, u, 0);
        valid = home >= 0 && home < job->bs && AT(Size, job->user_streams, 0, u, 0) <= job->streams;
    }
    return require(valid);
}

/* Completes a survey's job, whose `blocks` is set, for the batch's entries from `first` on. */
static int take_survey(PyObject *arrays, Size first, Job *job) {
    Lengths lengths = UNKNOWN;
    if (!take_arrays(SURVEY_ARRAYS, arrays, job, &lengths)) {
        return 0;
    }
    const int recalled = !!job->given.data + !!job->old_whitener.data + !!job->old_sinr.data +
                         !!job->old_weights.data + !!job->old_sketch.data;
    const Size antennas = job->tx < SKETCH_ANTENNAS ? job->tx : SKETCH_ANTENNAS;
    const int blocks = job->blocks > 0 && job->problems % job->blocks == 0;
    const int entries = first >= 0 && first <= lengths.batch - job->problems;
    const int sketch = job->rx > 0 && job->rx <= MAX_RX && job->sketched == job->rx * antennas;
    return require(blocks && entries && sketch && recalled % 5 == 0);
}
