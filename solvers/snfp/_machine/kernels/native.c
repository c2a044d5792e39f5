/* The kernels of portable.py for small matrices, where BLAS and LAPACK spend most of a call on
 * getting ready. Each is a generalized ufunc, so NumPy checks the shapes and types, broadcasts the
 * stacks and releases the GIL. The arithmetic is in small.h. */

#define Py_LIMITED_API 0x030B0000
#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#include <Python.h>
#include <numpy/ndarraytypes.h>
#include <numpy/ufuncobject.h>

#include <fenv.h>
#include <stdlib.h>

#include "small.h"

/* One operand: the strides, in bytes, between its matrices, rows and columns. */
typedef struct {
    char *data;
    npy_intp step, row_step, column_step, rows, columns;
} Stack;

#define LOOP(name) \
    static void name(char **args, const npy_intp *dims, const npy_intp *steps, void *unused)
/* Operand i, whose row and column strides are steps[at] and steps[at + 1]. */
#define STACK(i, at, rows, columns) {args[i], steps[i], steps[at], steps[at + 1], rows, columns}
#define REAL(i, index, offset) (*(double *)(args[i] + (index) * steps[i] + (offset)))

static Complex *entry(const Stack *s, npy_intp index, npy_intp row, npy_intp column) {
    return (Complex *)(s->data + index * s->step + row * s->row_step + column * s->column_step);
}

static int is_packed(const Stack *s) {
    const npy_intp size = sizeof(Complex);
    return s->column_step == size && s->row_step == size * s->columns;
}

static Complex *copy_in(const Stack *s, npy_intp index, Complex *to, npy_intp pitch) {
    const npy_intp rows = s->rows, columns = s->columns, step = s->column_step;
    for (npy_intp row = 0; row < rows; row++) {
        const char *from = (const char *)entry(s, index, row, 0);
        if (step == sizeof *to && columns > 8)
            memcpy(to + row * pitch, from, columns * sizeof *to);
        else
            for (npy_intp j = 0; j < columns; j++)
                memcpy(to + row * pitch + j, from + j * step, sizeof *to);
    }
    return to;
}

/* A matrix with its rows end to end: where it lies if it is so already, or else in `spare`. */
static const Complex *input(const Stack *s, npy_intp index, Complex *spare) {
    return is_packed(s) ? entry(s, index, 0, 0) : copy_in(s, index, spare, s->columns);
}

static Complex *output(const Stack *s, npy_intp index, Complex *spare) {
    return is_packed(s) ? entry(s, index, 0, 0) : spare;
}

static void copy_out(const Stack *s, npy_intp index, const Complex *from, npy_intp pitch) {
    if (from == entry(s, index, 0, 0)) return;
    for (npy_intp row = 0; row < s->rows; row++)
        for (npy_intp column = 0; column < s->columns; column++)
            *entry(s, index, row, column) = from[row * pitch + column];
}

static Complex *acquire(npy_intp count) {
    Complex *work = malloc((count + 1) * sizeof(Complex));
    if (!work) {
        PyGILState_STATE state = PyGILState_Ensure();
        PyErr_NoMemory();
        PyGILState_Release(state);
    }
    return work;
}

static void release(Complex *work) {
    free(work);
    feclearexcept(FE_ALL_EXCEPT); /* failures show in the results, not as NumPy's warnings */
}

LOOP(product) {
    const npy_intp m = dims[1], k = dims[2], n = dims[3];
    const Stack left = STACK(0, 3, m, k), right = STACK(1, 5, k, n), out = STACK(2, 7, m, n);
    Complex *work = acquire(m * k + k * n + m * n);
    for (npy_intp i = 0; work && i < dims[0]; i++) {
        Complex *result = output(&out, i, work + m * k + k * n);
        multiply(m, k, n, input(&left, i, work), input(&right, i, work + m * k), result);
        copy_out(&out, i, result, n);
    }
    release(work);
}

LOOP(eigh) {
    const npy_intp n = dims[1];
    const Stack matrix = STACK(0, 3, n, n), vectors = STACK(2, 6, n, n);
    Complex *work = acquire(3 * n * n);
    for (npy_intp i = 0; work && i < dims[0]; i++) {
        Complex *rows = work + n * n, *sorted = output(&vectors, i, rows + n * n);
        diagonalize(n, copy_in(&matrix, i, work, n), rows);
        for (npy_intp j = 0; j < n; j++) {
            const npy_intp place = place_in_order(n, work, j);
            REAL(1, i, place * steps[5]) = work[j * n + j].re;
            for (npy_intp row = 0; row < n; row++) sorted[row * n + place] = rows[j * n + row];
        }
        copy_out(&vectors, i, sorted, n);
    }
    release(work);
}

LOOP(whitener) {
    const npy_intp n = dims[1], depth = dims[2], pitch = depth + n;
    const Stack interferers = STACK(0, 2, n, depth), out = STACK(1, 4, n, n);
    Complex *work = acquire(n * pitch);
    for (npy_intp i = 0; work && i < dims[0]; i++) {
        /* W [X, I] has orthonormal rows, and X X^H is never formed. */
        copy_in(&interferers, i, work, pitch);
        set_identity(n, work + depth, pitch);
        orthonormalize(n, pitch, work);
        copy_out(&out, i, work + depth, pitch);
    }
    release(work);
}

LOOP(cholesky) {
    const npy_intp n = dims[1];
    const Stack matrix = STACK(0, 4, n, n), out = STACK(2, 6, n, n);
    Complex *work = acquire(2 * n * n);
    for (npy_intp i = 0; work && i < dims[0]; i++) {
        Complex *root = output(&out, i, work + n * n);
        REAL(3, i, 0) = factor(n, input(&matrix, i, work), REAL(1, i, 0), root);
        copy_out(&out, i, root, n);
    }
    release(work);
}

LOOP(cholesky_solve) {
    const npy_intp n = dims[1], width = dims[2];
    const Stack roots = STACK(0, 3, n, n), right = STACK(1, 5, n, width);
    const Stack out = STACK(2, 7, n, width);
    Complex *work = acquire(n * n + n * width);
    for (npy_intp i = 0; work && i < dims[0]; i++) {
        const Complex *root = input(&roots, i, work);
        Complex *solution = copy_in(&right, i, output(&out, i, work + n * n), width);
        substitute_forward(n, width, root, solution);
        substitute_back(n, width, root, solution);
        copy_out(&out, i, solution, width);
    }
    release(work);
}

LOOP(triangular_inverse) {
    const npy_intp n = dims[1];
    const Stack roots = STACK(0, 2, n, n), out = STACK(1, 4, n, n);
    Complex *work = acquire(2 * n * n);
    for (npy_intp i = 0; work && i < dims[0]; i++) {
        Complex *inverse = output(&out, i, work + n * n);
        set_identity(n, inverse, n);
        substitute_back(n, n, input(&roots, i, work), inverse);
        copy_out(&out, i, inverse, n);
    }
    release(work);
}

LOOP(row_energy) {
    const Stack row = {args[0], steps[0], 0, steps[2], 1, dims[1]};
    for (npy_intp i = 0; i < dims[0]; i++) {
        double re = 0, im = 0;
        for (npy_intp j = 0; j < row.columns; j++) {
            const Complex value = *entry(&row, i, 0, j);
            re += value.re * value.re;
            im += value.im * value.im;
        }
        REAL(1, i, 0) = re + im;
    }
}

LOOP(secular_root) {
    const npy_intp n = dims[1];
    Complex *work = acquire(n);
    double *values = (double *)work;
    for (npy_intp i = 0; work && i < dims[0]; i++) {
        for (npy_intp j = 0; j < n; j++) {
            values[j] = REAL(0, i, j * steps[5]);
            values[n + j] = REAL(1, i, j * steps[6]);
        }
        REAL(4, i, 0) = find_root(n, values, values + n, REAL(2, i, 0), REAL(3, i, 0));
    }
    release(work);
}

#define C NPY_CDOUBLE
#define R NPY_DOUBLE

static struct {
    const char *name;
    PyUFuncGenericFunction loop;
    const char *signature;
    int inputs, outputs;
    char types[5];
} kernels[] = {
    {"product", product, "(m,k),(k,n)->(m,n)", 2, 1, {C, C, C}},
    {"eigh", eigh, "(n,n)->(n),(n,n)", 1, 2, {C, R, C}},
    {"whitener", whitener, "(n,k)->(n,n)", 1, 1, {C, C}},
    {"cholesky", cholesky, "(n,n),()->(n,n),()", 2, 2, {C, R, C, R}},
    {"cholesky_solve", cholesky_solve, "(n,n),(n,k)->(n,k)", 2, 1, {C, C, C}},
    {"triangular_inverse", triangular_inverse, "(n,n)->(n,n)", 1, 1, {C, C}},
    {"row_energy", row_energy, "(n)->()", 1, 1, {C, R}},
    {"secular_root", secular_root, "(n),(n),(),()->()", 4, 1, {R, R, R, R, R}},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "native", .m_size = -1};

PyMODINIT_FUNC PyInit_native(void) {
    static void *no_data[] = {NULL};
    import_umath();
    PyObject *module = PyModule_Create(&definition);
    for (size_t i = 0; module && i < sizeof kernels / sizeof *kernels; i++) {
        PyObject *ufunc = PyUFunc_FromFuncAndDataAndSignature(
            &kernels[i].loop, no_data, kernels[i].types, 1, kernels[i].inputs, kernels[i].outputs,
            PyUFunc_None, kernels[i].name, NULL, 0, kernels[i].signature);
        if (PyModule_AddObjectRef(module, kernels[i].name, ufunc) < 0) Py_CLEAR(module);
        Py_XDECREF(ufunc);
    }
    return module;
}
