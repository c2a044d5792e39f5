"""Products and factorizations of stacks of complex matrices, each by the fastest means at hand.

`native` and `portable` offer the same functions and agree to round-off. The first is compiled at
installation if a C compiler is found, and wins on small matrices.
"""

import importlib
from types import ModuleType

import numpy as np

from snfp._machine.kernels import blas, portable
from snfp._machine.linalg import LostPrecisionError, adjoint, diagonal
from snfp._machine.threads import each, product

compiled: ModuleType | None
try:
    compiled = importlib.import_module("snfp._machine.kernels.native")
except ImportError:
    compiled = None

# The sizes up to which the compiled kernels measure faster than OpenBLAS and LAPACK.
_PRODUCT_SIZE, _EIGH_SIZE, _CHOLESKY_SIZE = 12, 12, 112
# Below this size a general product is faster than a half one and its mirror image.
_HERK_FLOPS = 4e6


def describe() -> str:
    return "compiled kernels" if compiled else "NumPy kernels"


def _kernels(size: int, limit: int) -> ModuleType:
    return compiled if compiled and size <= limit else portable


def small_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right, where `left` has few columns."""
    return product(left, right, by=_kernels(left.shape[-1], _PRODUCT_SIZE).product)


def block_product(blocks: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """blockdiag(blocks) @ matrix, for blocks of shape (..., count, rows, columns)."""
    *stack, _, width = matrix.shape
    parts = matrix.reshape(*stack, blocks.shape[-3], blocks.shape[-1], width)
    return small_product(blocks, parts).reshape(*stack, -1, width)


def gram(matrix: np.ndarray) -> np.ndarray:
    """matrix^H matrix, at half the cost of a general product when that matters."""
    depth, size = matrix.shape[-2:]
    if 8 * size * size * depth < _HERK_FLOPS:
        return adjoint(matrix) @ matrix
    stack = matrix.reshape(-1, depth, size)
    result = np.empty((len(stack), size, size), complex)

    def fill(index: int) -> None:
        half = blas.half_gram(stack[index])
        np.add(half, adjoint(half), out=result[index])

    each(fill, len(stack), 4 * size * size * depth)
    diagonal(result)[...] /= 2
    return result.reshape(*matrix.shape[:-2], size, size)


def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising eigenvalues and their eigenvectors, from the lower triangle."""
    return _kernels(matrix.shape[-1], _EIGH_SIZE).eigh(matrix)


def whitener(interferers: np.ndarray) -> np.ndarray:
    """W with W^H W = (I + X X^H)^-1, for X = `interferers`."""
    return _kernels(interferers.shape[-2], _PRODUCT_SIZE).whitener(interferers)


def row_energy(matrix: np.ndarray) -> np.ndarray:
    """The squared norm of each row."""
    return (compiled or portable).row_energy(matrix)


def secular_root(
    values: np.ndarray, energies: np.ndarray, floor: np.ndarray, guess: np.ndarray
) -> np.ndarray:
    """The least x >= floor with sum(energies / (values + x)^2) <= 1."""
    return (compiled or portable).secular_root(values, energies, floor, guess)


class ShiftedCholesky:
    """U^H U = matrix + shift I, for a stack of positive semidefinite matrices.

    Raises `LostPrecisionError` unless every pivot keeps the share `least` of its diagonal entry.
    """

    def __init__(self, matrix: np.ndarray, shift: np.ndarray, least: float = 1e-11) -> None:
        self._kernels = _kernels(matrix.shape[-1], _CHOLESKY_SIZE)
        self._roots, shares = self._kernels.cholesky(matrix, shift)
        if not shares.min() > least:
            raise LostPrecisionError("the shifted matrix is nearly singular")

    def solve(self, right: np.ndarray) -> np.ndarray:
        """(matrix + shift I)^-1 right."""
        return self._kernels.cholesky_solve(self._roots, right)

    def inverse_root(self) -> np.ndarray:
        """U^-1."""
        return self._kernels.triangular_inverse(self._roots)
