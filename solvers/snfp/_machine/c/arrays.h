/* From NumPy's arrays to a job's, with every type and shape checked. */

/* A shape has a letter an axis: n entries of the batch, p problems, u users, l listeners, b BSs,
 * r rx, t tx, d streams, g groups of antennas, k entries of a link's sketch, f fields of the
 * certificate, a alarms. */
static const char AXES[] = "npulbrtdgkfa";
typedef struct {
    Size n, p, u, l, b, r, t, d, g, k, f, a;
} Lengths;
static const Lengths UNKNOWN = {-1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, 3};

enum Role { NEEDED, OPTIONAL, RESULT };
typedef struct {
    const char *name;
    size_t offset;
    enum Role role;
    int type;
    const char *shape;
    PyObject *key; /* the name, once it has been needed */
} Array;
#define ARRAY(name, role, type, shape) {#name, offsetof(Job, name), role, NPY_##type, shape, NULL}
#define REQUEST_ARRAYS                                                                             \
    ARRAY(csi, NEEDED, CDOUBLE, "nubrt"), ARRAY(noise, NEEDED, DOUBLE, "nu"),                      \
        ARRAY(weights, NEEDED, DOUBLE, "nu"), ARRAY(serving, NEEDED, INTP, "nu"),                  \
        ARRAY(power, NEEDED, DOUBLE, "pb")

static Array CLIMB_ARRAYS[] = {
    REQUEST_ARRAYS,
    ARRAY(csi_error, OPTIONAL, DOUBLE, "nub"),
    ARRAY(user_streams, OPTIONAL, INTP, "nu"),
    ARRAY(firsts, NEEDED, INTP, "p"),
    ARRAY(limits, OPTIONAL, DOUBLE, "pbg"),
    ARRAY(settled, OPTIONAL, BOOL, "p"),
    ARRAY(given, OPTIONAL, CDOUBLE, "putd"),
    ARRAY(aims, OPTIONAL, CDOUBLE, "plrd"),
    ARRAY(old_whitener, OPTIONAL, CDOUBLE, "plrr"),
    ARRAY(old_filters, OPTIONAL, CDOUBLE, "plrd"),
    ARRAY(old_sinr, OPTIONAL, DOUBLE, "pld"),
    ARRAY(old_price, OPTIONAL, DOUBLE, "pb"),
    ARRAY(beamformers, RESULT, CDOUBLE, "putd"),
    ARRAY(power_used, RESULT, DOUBLE, "pb"),
    ARRAY(wsr, RESULT, DOUBLE, "p"),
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
    ARRAY(snr, RESULT, DOUBLE, "p"),
    ARRAY(free, RESULT, DOUBLE, "pu"),
    ARRAY(alone, RESULT, DOUBLE, "pu"),
    ARRAY(alarms, RESULT, DOUBLE, "pa"),
    {NULL},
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
    {NULL},
};

/* The first array with an axis sets its length, and the others must agree. */
static int take_array(const Array *wanted, PyObject *object, Job *job, Lengths *lengths) {
    char *field = (char *)job + wanted->offset;
    if (!object || object == Py_None) return wanted->role == OPTIONAL;
    PyArrayObject *array = (PyArrayObject *)object;
    if (!PyArray_Check(object) || PyArray_NDIM(array) != (int)strlen(wanted->shape)) return 0;
    const int type = PyArray_TYPE(array);
    const int is_csi = field == (char *)&job->csi; /* it may be narrow, and at any address */
    if (is_csi) job->single_precision = type == NPY_CFLOAT;
    if (!(is_csi && job->single_precision) && !PyArray_EquivTypenums(type, wanted->type)) return 0;
    if (!PyArray_ISNOTSWAPPED(array) || !(is_csi || PyArray_ISALIGNED(array))) return 0;
    for (int axis = 0; axis < PyArray_NDIM(array); axis++) {
        Size *length =
            (Size *)((char *)lengths + sizeof(Size) * (strchr(AXES, wanted->shape[axis]) - AXES));
        if (*length < 0) *length = PyArray_DIM(array, axis);
        if (*length != PyArray_DIM(array, axis)) return 0;
        if (wanted->role != RESULT) ((View *)field)->step[axis] = PyArray_STRIDE(array, axis);
    }
    void *data = PyArray_DATA(array);
    memcpy(field, &data, sizeof data);
    return wanted->role != RESULT || PyArray_ISCARRAY(array);
}

static int take_arrays(Array *wanted, PyObject *arrays, Job *job, Lengths *n) {
    for (; wanted->name; wanted++) {
        if (!wanted->key && !(wanted->key = PyUnicode_InternFromString(wanted->name))) return 0;
        if (!take_array(wanted, PyDict_GetItem(arrays, wanted->key), job, n))
            return PyErr_Format(PyExc_TypeError, "%s has the wrong type or shape", wanted->name), 0;
    }
    job->problems = n->p, job->users = n->u, job->bs = n->b, job->rx = n->r, job->tx = n->t;
    job->streams = n->d, job->groups = job->limits.data ? n->g : 0, job->sketched = n->k;
    return 1;
}

static int require(int valid) {
    if (!valid) PyErr_SetString(PyExc_ValueError, "the sizes do not fit together");
    return valid;
}

static int take_climb(PyObject *arrays, Job *job) {
    Lengths n = UNKNOWN;
    n.f = 4 * job->certifies;
    if (!take_arrays(CLIMB_ARRAYS, arrays, job, &n)) return 0;
    const int recalled = !!job->old_whitener.data + !!job->old_filters.data + !!job->old_sinr.data +
                         !!job->old_price.data;
    int valid = n.u > 0 && n.b > 0 && n.t > 0 && n.d > 0 && n.d <= n.r && n.r <= MAX_RX &&
                job->blocks > 0 && job->blocks <= n.n && n.l == job->blocks * n.u &&
                (!job->limits.data || (n.g > 0 && n.t % n.g == 0 && !job->gram)) &&
                recalled % 4 == 0 && !(recalled && job->limits.data) && job->rank >= 0 &&
                job->threads >= 1 && job->threads <= MAX_THREADS && job->bytes >= 256 &&
                !(job->gram && job->prunes) && job->room >= 0;
    for (Size p = 0; valid && p < n.p; p++)
        valid = AT(Size, job->firsts, p, 0, 0) >= 0 &&
                AT(Size, job->firsts, p, 0, 0) <= n.n - job->blocks;
    return require(valid);
}

static int take_survey(PyObject *arrays, Size first, Job *job) {
    Lengths n = UNKNOWN;
    if (!take_arrays(SURVEY_ARRAYS, arrays, job, &n)) return 0;
    const int recalled = !!job->given.data + !!job->old_whitener.data + !!job->old_sinr.data +
                         !!job->old_weights.data + !!job->old_sketch.data;
    return require(job->blocks > 0 && n.p % job->blocks == 0 && first >= 0 && first <= n.n - n.p &&
                   n.r > 0 && n.r <= MAX_RX && recalled % 5 == 0 &&
                   n.k == n.r * (n.t < SKETCH_ANTENNAS ? n.t : SKETCH_ANTENNAS));
}
