"""Linear algebra on stacks of matrices: the last two axes are the matrix."""

import dataclasses
from typing import Any, TypeVar

import numpy as np

Record = TypeVar("Record")

EPSILON = float(np.finfo(float).eps)
# Added to divisors that are zero only when their dividend is. Quantities here are normalised by
# power and noise first, so this is no scale in disguise.
TINY = 1e-150


class LostPrecisionError(ArithmeticError):
    """A fast form ran out of digits; the problem must be solved again by singular values."""


def adjoint(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().swapaxes(-1, -2)


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Re tr(left^H right)."""
    shape = (*left.shape[:-2], -1)
    return np.vecdot(left.reshape(shape), right.reshape(shape)).real


def row_energy(matrix: np.ndarray) -> np.ndarray:
    """The squared norm of each row."""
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


def scaled(factors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Each complex matrix times its real factor, without NumPy's detour through complex ones."""
    return (per_matrix(factors) * np.ascontiguousarray(matrix).view(float)).view(complex)


def resized(array: np.ndarray, width: int) -> np.ndarray:
    """With its last axis cut, or padded with zeros."""
    result = np.zeros((*array.shape[:-1], width), array.dtype)
    result[..., : array.shape[-1]] = array[..., :width]
    return result


def newton_change(power: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The change in eta that brings the power to 1, given slope = -(d power / d eta) / 2.

    This is Newton's method on power^(-1/2), which is concave and nearly linear in eta: from below
    the root it climbs without overshooting.
    """
    return (np.sqrt(power) - 1) * (power + TINY) / (slope + TINY**1.5)


def secular_root(
    values: np.ndarray, energies: np.ndarray, floor: np.ndarray, guess: np.ndarray
) -> np.ndarray:
    """The least x >= floor with sum(energies / (values + x)^2) <= 1."""
    lowest = np.maximum((np.sqrt(energies) - values).max(axis=-1), floor)
    root = np.maximum(guess, lowest)
    for _ in range(100):
        inverse = 1 / (values + root[..., None])
        terms = energies * inverse * inverse
        total, previous = terms.sum(axis=-1), root
        root = np.maximum(previous + newton_change(total, np.vecdot(terms, inverse)), lowest)
        # Convergence is quadratic, so the error left is the square of this last change.
        if ((abs(root - previous) <= 1e-7 * root) | (abs(total - 1) < 1e-15)).all():
            break
    return root


def take(record: Record, index: np.ndarray | slice) -> Record:
    """Index the leading axis of every array in a dataclass, however deeply it is nested."""
    value: Any = record
    if isinstance(index, np.ndarray) and index.dtype == bool and index.all():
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
    """Along the leading axes, `chosen` where `mask` is true and `other` elsewhere."""
    if mask.all() or not mask.any():
        return chosen if mask.all() else other
    value: Any = chosen
    if value is None:
        return chosen
    if isinstance(value, np.ndarray):
        merged: Any = np.where(
            mask.reshape(mask.shape + (1,) * (value.ndim - mask.ndim)), value, other
        )  # type: ignore[call-overload]
        return merged
    names = [f.name for f in dataclasses.fields(value)]
    return type(value)(**{n: choose(mask, getattr(value, n), getattr(other, n)) for n in names})
