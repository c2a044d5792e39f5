"""The kernels in NumPy and SciPy: for large matrices, and for all where no compiler was found."""

import numpy as np

from snfp._machine.kernels import blas
from snfp._machine.linalg import adjoint, diagonal, newton_change
from snfp._machine.threads import each

product = np.matmul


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


def cholesky(matrix: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """U with U^H U = matrix + shift I, in the upper triangle; the rest is undefined.

    Also the least share of a diagonal entry that was left for its pivot: 0 if there is no U.
    """
    size = matrix.shape[-1]
    roots = np.empty(matrix.shape, complex)
    pivots, before = diagonal(roots), diagonal(matrix).real + shift[..., None]
    places = list(np.ndindex(shift.shape))

    def factor(index: int) -> None:
        place = places[index]
        roots[place], pivots[place] = matrix[place], before[place]
        if not blas.factor(roots[place]):
            pivots[place] = 0

    each(factor, len(places), size**3)
    shares = np.divide(pivots.real**2, before, out=np.zeros_like(before), where=before > 0)
    return roots, shares.min(axis=-1)


def cholesky_solve(roots: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(U^H U)^-1 right, for stacks of one shape."""
    size, width = right.shape[-2:]
    solution = np.array(right, complex, order="C")
    factors, columns = roots.reshape(-1, size, size), solution.reshape(-1, size, width)
    each(lambda i: blas.substitute(factors[i], columns[i]), len(columns), 8 * size * size * width)
    return solution


def triangular_inverse(roots: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.triu(roots))


def row_energy(matrix: np.ndarray) -> np.ndarray:
    return np.vecdot(matrix, matrix).real


def secular_root(
    values: np.ndarray, energies: np.ndarray, floor: np.ndarray, guess: np.ndarray
) -> np.ndarray:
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
