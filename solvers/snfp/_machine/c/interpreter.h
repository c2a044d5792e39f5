/* Python's and NumPy's headers, held to the stable ABI of the oldest Python that the wheel serves.
 * Include it before any other. */

#pragma once

#if !defined(Py_LIMITED_API)
#error "setup.py defines Py_LIMITED_API, to match the wheel's tag"
#endif

#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#include <Python.h>
#include <numpy/arrayobject.h>

#include <stdlib.h>
#include <string.h>

/* From 3.12 on these objects are immortal, and some headers return them uncounted whatever
 * Py_LIMITED_API says. On 3.11 they would then be freed. */
#undef Py_RETURN_NONE
#undef Py_RETURN_TRUE
#undef Py_RETURN_FALSE
#undef Py_RETURN_NOTIMPLEMENTED
#define Py_RETURN_NONE return Py_NewRef(Py_None)
#define Py_RETURN_TRUE return Py_NewRef(Py_True)
#define Py_RETURN_FALSE return Py_NewRef(Py_False)
#define Py_RETURN_NOTIMPLEMENTED return Py_NewRef(Py_NotImplemented)
