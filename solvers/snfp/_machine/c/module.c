/* The Python module: it lets go of the interpreter's lock, and calls the climb that suits the
 * processor. */

#include "interpreter.h"

#include "arrays.h"
#include "job.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__ || __SIZEOF_POINTER__ != 8
#error "the compiled stages need a 64-bit little-endian machine"
#endif

Blas snfp_blas;

/* The Python side of a climb. */
typedef struct {
    PyThreadState *state; /* saved while the lock is let go */
    PyObject *cancelled;  /* a function that says whether to stop, or None */
} Caller;

/* Takes the lock to ask whether to stop. An exception, such as a KeyboardInterrupt, says so too. */
static int ask_caller(Job *job) {
    Caller *caller = job->caller;
    PyEval_RestoreThread(caller->state);
    int stop = PyErr_CheckSignals() < 0;
    if (!stop && caller->cancelled != Py_None) {
        PyObject *answer = PyObject_CallNoArgs(caller->cancelled);
        stop = !answer || PyObject_IsTrue(answer);
        Py_XDECREF(answer);
    }
    caller->state = PyEval_SaveThread();
    return stop;
}

typedef void Climb(Job *);

/* The fastest build of the stages that this processor can run, with vectors of at most `bits`. */
static Climb *fastest_climb(int bits) {
#if defined(__x86_64__)
    if (bits >= 512 && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq")) {
        return snfp_climb_avx512;
    }
    if (bits >= 256 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        return snfp_climb_avx2;
    }
#else
    (void)bits;
#endif
    return snfp_climb_portable;
}

/* The job's history as a new array [2, entries] of WSRs and seconds, or None if it overflowed. */
static PyObject *history_of(const Job *job) {
    if (job->entries > job->room) {
        Py_RETURN_NONE;
    }
    const npy_intp shape[] = {2, job->entries};
    PyObject *history = PyArray_SimpleNew(2, shape, NPY_DOUBLE);
    if (!history) {
        return NULL;
    }
    double *rows = PyArray_DATA((PyArrayObject *)history);
    for (Size i = 0; i < job->entries; i++) {
        rows[i] = job->history[2 * i];
        rows[job->entries + i] = job->history[2 * i + 1];
    }
    return history;
}

/* climb(arrays, memory, method, goal, stopping, clock, threads, vector_bits) */
static PyObject *climb(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Job job = {.cancelled = ask_caller};
    Caller caller;
    PyObject *arrays;
    PyArrayObject *memory;
    int proves;
    int vector_bits;
    if (!PyArg_ParseTuple(arguments, "O!O!(ninipppp)(idddppp)(ndd)(dOn)ni", &PyDict_Type, &arrays,
                          &PyArray_Type, &memory, &job.blocks, &job.method, &job.rank,
                          &job.acceleration, &job.tracked, &job.gram, &job.prunes, &job.certifies,
                          &job.objective, &job.gap, &job.cap, &job.softness, &job.tunes,
                          &job.knows_levels, &proves, &job.max_iterations, &job.tolerance,
                          &job.target_ratio, &job.seconds, &caller.cancelled, &job.room,
                          &job.threads, &vector_bits)) {
        return NULL;
    }
    job.memory = PyArray_DATA(memory);
    job.bytes = PyArray_ISCARRAY(memory) ? PyArray_NBYTES(memory) : 0;
    if (!snfp_blas.zgemm) {
        return PyErr_Format(PyExc_RuntimeError, "use_blas must be called first");
    }
    if (!take_climb(arrays, proves, &job)) {
        return NULL;
    }

    Climb *run = fastest_climb(vector_bits);
    job.caller = &caller;
    caller.state = PyEval_SaveThread();
    run(&job);
    PyEval_RestoreThread(caller.state);

    PyObject *history = PyErr_Occurred() ? NULL : history_of(&job);
    free(job.history);
    return history;
}

/* walk(arrays, memory, rounds, seconds, cancelled, vector_bits) */
static PyObject *walk(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Caller caller;
    Job job = {.cancelled = ask_caller, .caller = &caller};
    PyObject *arrays;
    PyArrayObject *memory;
    int vector_bits;
    if (!PyArg_ParseTuple(arguments, "O!O!ndOi", &PyDict_Type, &arrays, &PyArray_Type, &memory,
                          &job.max_iterations, &job.seconds, &caller.cancelled, &vector_bits)) {
        return NULL;
    }
    job.memory = PyArray_DATA(memory);
    job.bytes = PyArray_ISCARRAY(memory) ? PyArray_NBYTES(memory) : 0;
    if (!take_walk(arrays, &job)) {
        return NULL;
    }
    caller.state = PyEval_SaveThread();
    fastest_climb(vector_bits)(&job);
    PyEval_RestoreThread(caller.state);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

/* survey(arrays, first, blocks) */
static PyObject *survey(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Job job = {0};
    PyObject *arrays;
    Size first;
    if (!PyArg_ParseTuple(arguments, "O!nn", &PyDict_Type, &arrays, &first, &job.blocks)) {
        return NULL;
    }
    if (!take_survey(arrays, first, &job)) {
        return NULL;
    }
    snfp_survey(&job, first);
    Py_RETURN_NONE;
}

/* use_blas(zgemm, zherk, zpotrf, zheevd) */
static PyObject *use_blas(PyObject *Py_UNUSED(module), PyObject *arguments) {
    unsigned long long at[4];
    if (!PyArg_ParseTuple(arguments, "KKKK", at, at + 1, at + 2, at + 3)) {
        return NULL;
    }
    snfp_blas = (Blas){(void *)at[0], (void *)at[1], (void *)at[2], (void *)at[3]};
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"climb", climb, METH_VARARGS, "Fill the results, and return the histories; see compiled.py."},
    {"walk", walk, METH_VARARGS, "Fill the beamformers with the best found; see walk.py."},
    {"survey", survey, METH_VARARGS, "Fill the sketch, shares and verdicts; see anchor.py."},
    {"use_blas", use_blas, METH_VARARGS, "Take the addresses of zgemm, zherk, zpotrf and zheevd."},
    {0},
};
static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "native",
    .m_size = -1,
    .m_methods = methods,
};

/* What `import` calls. */
PyMODINIT_FUNC PyInit_native(void) {
    import_array();
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddIntConstant(module, "MAX_RX", MAX_RX) < 0) {
        Py_CLEAR(module);
    }
    return module;
}
