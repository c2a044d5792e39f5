"""Routines of SciPy's BLAS and LAPACK, called so that other threads can run meanwhile.

SciPy's Python wrappers hold the GIL, so these go through the pointers that it exports for Cython.
Every matrix must be complex128 and C-contiguous; Fortran reads it as its transpose.
"""

import ctypes
import sys
from collections.abc import Callable

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

# A small little-endian number reads the same whether SciPy was built for 32 or 64-bit indices.
_Index = ctypes.c_int64 if sys.byteorder == "little" else ctypes.c_int
_ONE, _ZERO = (ctypes.c_double * 2)(1, 0), (ctypes.c_double * 2)(0, 0)


def address(name: str) -> int:
    """Where a routine of BLAS or LAPACK is in memory."""
    exported = cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__
    capsule, api = exported[name], ctypes.pythonapi
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    return address_of(capsule, name_of(capsule))


def _routine(name: str, arguments: int) -> Callable[..., None]:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address(name))


_zherk, _ztrsm, _zpotrf = _routine("zherk", 10), _routine("ztrsm", 11), _routine("zpotrf", 5)


def _data(matrix: np.ndarray) -> int:
    if matrix.dtype != complex or not matrix.flags.c_contiguous:
        raise TypeError("BLAS needs a C-contiguous complex128 matrix")
    return matrix.ctypes.data


def _indices(*values: int) -> list[object]:
    return [ctypes.byref(_Index(value)) for value in values]


def half_gram(matrix: np.ndarray) -> np.ndarray:
    """The upper triangle of matrix^H matrix, and zeros below it."""
    transposed = matrix.flags.f_contiguous
    source = matrix.T if transposed else np.ascontiguousarray(matrix)
    depth, size, pitch = _indices(*matrix.shape, source.shape[1])
    half = np.zeros((matrix.shape[1],) * 2, complex)
    triangle, form = (b"U", b"C") if transposed else (b"L", b"N")
    _zherk(triangle, form, size, depth, _ONE, _data(source), pitch, _ZERO, _data(half), size)
    return half.T if transposed else half


def factor(matrix: np.ndarray) -> bool:
    """Overwrite the upper triangle with U such that U^H U = matrix. False if there is none."""
    (size,), failure = _indices(len(matrix)), _Index(0)
    _zpotrf(b"L", size, _data(matrix), size, ctypes.byref(failure))
    return not failure.value


def substitute(root: np.ndarray, right: np.ndarray) -> None:
    """Overwrite `right` with (root^H root)^-1 right."""
    size, width = _indices(*right.shape)
    for form in (b"C", b"N"):
        _ztrsm(b"R", b"L", form, b"N", width, size, _ONE, _data(root), size, _data(right), width)
