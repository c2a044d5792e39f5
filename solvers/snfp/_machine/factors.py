"""Products and factorizations of stacks of complex matrices, by NumPy, BLAS and LAPACK."""

import numpy as np

from snfp._machine import blas
from snfp._machine.linalg import LostPrecisionError, adjoint, diagonal
from snfp._machine.threads import each, product

# Below this size a general product is faster than a half one and its mirror image.
_HERK_FLOPS = 4e6
# Up to this size NumPy's stacked routines beat a call to LAPACK for each matrix.
_STACKED_SIZE = 16


def block_product(blocks: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """blockdiag(blocks) @ matrix, for blocks of shape (..., count, rows, columns)."""
    *stack, _, width = matrix.shape
    parts = matrix.reshape(*stack, blocks.shape[-3], blocks.shape[-1], width)
    return product(blocks, parts).reshape(*stack, -1, width)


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
    """U^H U = matrix + diag(shift), for a stack of positive semidefinite matrices.

    `shift` broadcasts against the diagonals. Raises `LostPrecisionError` unless every pivot keeps
    the share `least` of its diagonal entry.
    """

    def __init__(self, matrix: np.ndarray, shift: np.ndarray | float, least: float = 1e-11) -> None:
        size = matrix.shape[-1]
        self._roots = np.array(matrix, complex, order="C")  # undefined below the diagonal
        before = diagonal(matrix).real + shift
        diagonal(self._roots)[...] = before
        stack = self._roots.reshape(-1, size, size)

        def factor(index: int) -> None:
            if not blas.factor(stack[index]):
                stack[index] = 0

        if size <= _STACKED_SIZE:
            self._roots = np.linalg.cholesky(self._roots, upper=True)
        else:
            each(factor, len(stack), size**3)
        if not (diagonal(self._roots).real ** 2 > least * before).all():
            raise LostPrecisionError("the shifted matrix is nearly singular")

    def solve(self, right: np.ndarray) -> np.ndarray:
        """(matrix + diag(shift))^-1 right."""
        size, width = right.shape[-2:]
        if size <= _STACKED_SIZE:
            return np.linalg.solve(self._roots, np.linalg.solve(adjoint(self._roots), right))
        solution = np.array(right, complex, order="C")
        roots, columns = self._roots.reshape(-1, size, size), solution.reshape(-1, size, width)
        each(lambda i: blas.substitute(roots[i], columns[i]), len(roots), 8 * size * size * width)
        return solution

    def inverse_root(self) -> np.ndarray:
        """U^-1."""
        return np.linalg.inv(np.triu(self._roots))
