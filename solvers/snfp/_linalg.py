"""Linear algebra on stacks of matrices: the last two axes are the matrix."""

import dataclasses
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import blas, lapack

from snfp._threads import each, product

Record = TypeVar("Record")

EPSILON = float(np.finfo(float).eps)
# Added to divisors that are zero only when their dividend is. Quantities here are normalised by
# power and noise first, so this is no scale in disguise.
TINY = 1e-150
# Below this size a product of a matrix with its adjoint costs less than a Python call does.
_HERK_FLOPS = 2e6

# glibc returns a freed megabyte to the system at once, and every iteration would fault its arrays
# in again. It stops doing so for sizes up to the largest block it has seen freed, so show it one.
np.empty(30 * 2**20, np.uint8)


class LostPrecisionError(ArithmeticError):
    """A fast form ran out of digits; the problem must be solved again by singular values."""


def adjoint(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().swapaxes(-1, -2)


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Re tr(left^H right)."""
    shape = (*left.shape[:-2], -1)
    return np.vecdot(left.reshape(shape), right.reshape(shape)).real


def row_energy(matrix: np.ndarray) -> np.ndarray:
    return np.vecdot(matrix, matrix).real


def diagonal(matrix: np.ndarray) -> np.ndarray:
    """A writable view of the diagonals."""
    return np.einsum("...ii->...i", matrix)


def inverse_root(values: np.ndarray) -> np.ndarray:
    """values^(-1/2), and 0 where they are 0."""
    return 1 / np.sqrt(np.where(values > TINY, values, np.inf))


def per_matrix(values: np.ndarray) -> np.ndarray:
    """One number per matrix, shaped to scale it."""
    return values[..., None, None]


def gram(matrix: np.ndarray) -> np.ndarray:
    """matrix^H matrix, at half the cost of a general product when that matters."""
    depth, size = matrix.shape[-2:]
    if 8 * size * size * depth < _HERK_FLOPS:
        return adjoint(matrix) @ matrix
    stack = matrix.reshape(-1, depth, size)
    result = np.empty((len(stack), size, size), complex)

    def fill(index: int) -> None:
        # BLAS reads by columns; either way it returns one triangle, and zeros in the other.
        source = stack[index]
        if source.flags.c_contiguous:
            half = blas.zherk(1.0, source.T).T
        else:
            half = blas.zherk(1.0, source, trans=2)
        np.add(half, adjoint(half), out=result[index])

    each(fill, len(stack), 4 * size * size * depth)
    diagonal(result)[...] /= 2
    return result.reshape(*matrix.shape[:-2], size, size)


def block_product(blocks: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """blockdiag(blocks) @ matrix, for blocks of shape (..., count, rows, columns)."""
    *stack, _, width = matrix.shape
    parts = matrix.reshape(*stack, blocks.shape[-3], blocks.shape[-1], width)
    return product(blocks, parts).reshape(*stack, -1, width)


def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As NumPy's, with two streams or two antennas in closed form: a third of LAPACK's time."""
    if matrix.shape[-1] != 2:
        return np.linalg.eigh(matrix)
    first, second, coupling = matrix[..., 0, 0].real, matrix[..., 1, 1].real, matrix[..., 1, 0]
    middle, half, size = (first + second) / 2, (first - second) / 2, abs(coupling)
    radius, angle = np.hypot(half, size), np.arctan2(size, half) / 2
    cosine = np.cos(angle)
    sine = np.sin(angle) * np.divide(
        coupling, size, out=np.ones_like(coupling), where=size > 1e-300
    )
    values, vectors = np.empty(matrix.shape[:-1]), np.empty_like(matrix, order="C")
    values[..., 0], values[..., 1] = middle - radius, middle + radius
    vectors[..., 0, 0], vectors[..., 0, 1] = -sine.conj(), cosine
    vectors[..., 1, 0], vectors[..., 1, 1] = cosine, sine
    return values, vectors


def whitener(interferers: np.ndarray) -> np.ndarray:
    """W with W^H W = (I + X X^H)^-1, for X = `interferers`."""
    size = interferers.shape[-2]
    covariance = np.vecdot(interferers[..., None, :, :], interferers[..., None, :])
    # Beside interference this strong, the unit noise would drown in the covariance's round-off.
    strong = diagonal(covariance).real.max(axis=-1) > 1e5
    any_strong = strong.any()
    if any_strong:
        covariance[strong] = 0
    diagonal(covariance)[...] += 1
    root = np.linalg.cholesky(covariance)
    if any_strong:
        noise = np.broadcast_to(np.eye(size), (strong.sum(), size, size))
        stacked = np.concatenate([adjoint(interferers[strong]), noise], axis=-2)
        root[strong] = adjoint(np.asarray(np.linalg.qr(stacked, mode="r")))
    return np.linalg.inv(root)


class ShiftedCholesky:
    """Solves (matrix + shift I) x = b, for a stack of positive semidefinite matrices."""

    def __init__(self, matrix: np.ndarray, shift: np.ndarray) -> None:
        size = matrix.shape[-1]
        # The conjugate of a Hermitian matrix is its transpose, which is how LAPACK reads it.
        self._roots = np.conjugate(matrix, order="C").reshape(-1, size, size).swapaxes(-1, -2)
        pivots = diagonal(self._roots)
        pivots += shift.reshape(-1, 1)
        before = pivots.real.copy()

        def factor(index: int) -> None:
            if lapack.zpotrf(self._roots[index], lower=True, clean=False, overwrite_a=True)[1]:
                raise LostPrecisionError("the shifted curvature is not positive definite")

        each(factor, len(self._roots), size**3)
        if not (pivots.real**2 > 1e-11 * before).all():
            raise LostPrecisionError("the shifted curvature is nearly singular")

    def solve(self, right: np.ndarray) -> np.ndarray:
        size, width = right.shape[-2:]
        columns = right.reshape(-1, size, width).swapaxes(-1, -2).copy().swapaxes(-1, -2)

        def substitute(index: int) -> None:
            lapack.zpotrs(self._roots[index], columns[index], lower=True, overwrite_b=True)

        each(substitute, len(columns), 8 * size * size * width)
        return np.ascontiguousarray(columns).reshape(right.shape)


def take(record: Record, index: np.ndarray) -> Record:
    """Index the leading axis of every array in a dataclass, however deeply it is nested."""
    value: Any = record
    if index.dtype == bool and index.all():
        return record
    if isinstance(value, np.ndarray):
        value = value[index]
    elif isinstance(value, dict):
        value = {key: take(item, index) for key, item in value.items()}
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        parts = {f.name: take(getattr(value, f.name), index) for f in dataclasses.fields(value)}
        value = type(value)(**parts)
    return value


def choose(mask: np.ndarray, chosen: Record, other: Record) -> Record:
    """Per problem, the arrays of `chosen` where `mask` is true and those of `other` elsewhere."""
    if mask.all() or not mask.any():
        return chosen if mask.all() else other
    value: Any = chosen
    if isinstance(value, np.ndarray):
        merged: Any = np.where(mask.reshape(-1, *[1] * (value.ndim - 1)), value, other)  # type: ignore[call-overload]
        return merged
    names = [f.name for f in dataclasses.fields(value)]
    return type(value)(**{n: choose(mask, getattr(value, n), getattr(other, n)) for n in names})
