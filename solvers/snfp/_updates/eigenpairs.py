"""The leading eigenpairs of the curvature, exact or tracked from one iteration to the next."""

from dataclasses import dataclass

import numpy as np

from snfp._curvature import Curvature
from snfp._linalg import adjoint, diagonal
from snfp._threads import product
from snfp._updates.step import State

# Vectors tracked beyond the rank: one for the residual bound, and two that speed its convergence.
EXTRA_VECTORS = 3
_FIRST_PASSES = 3


@dataclass(frozen=True)
class Majorizer:
    """K = U diag(values) U^H + residual (I - U U^H), equation 26, with U in the curvature's basis."""

    values: np.ndarray
    residual: np.ndarray
    largest: np.ndarray
    coordinates: np.ndarray
    duals: np.ndarray


def majorizer(curvature: Curvature, state: State, rank: int, tracked: bool) -> Majorizer:
    # A careful curvature is diagonal already, and a small one costs no more to take apart whole.
    if (
        tracked
        and curvature.resolution
        and 2 * (rank + EXTRA_VECTORS) <= curvature.matrix.shape[-1]
    ):
        values, vectors, images = _track(curvature, state, rank)
    else:
        values, vectors = np.linalg.eigh(curvature.matrix)
        values, vectors = values[..., ::-1], vectors[..., ::-1][..., : rank + 1]
        images = vectors * values[..., None, : rank + 1]
    largest = values[..., 0]
    values = np.where(values > 30 * curvature.resolution * largest[..., None], values, 0)
    kept = values[..., :rank]
    coordinates, duals = curvature.unit_vectors(kept, vectors[..., :rank], images[..., :rank])
    return Majorizer(
        kept,
        values[..., rank],
        largest,
        np.ascontiguousarray(coordinates),
        np.ascontiguousarray(duals),
    )


def _track(
    curvature: Curvature, state: State, rank: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One pass of subspace iteration: Ritz values in falling order, vectors, matrix @ vectors."""
    matrix = curvature.matrix
    lasting = state.eigenvectors.get(rank)
    if lasting is None:
        basis = _first_basis(matrix, rank + EXTRA_VECTORS)
    else:
        basis = curvature.from_lasting(lasting)
        new = ~lasting[..., 0].any(axis=-1)
        if new.any():
            basis[new] = _first_basis(matrix[new], rank + EXTRA_VECTORS)
    basis = np.linalg.qr(product(matrix, basis))[0]
    images = product(matrix, basis)
    values, mixing = np.linalg.eigh(adjoint(basis) @ images)
    mixing = np.ascontiguousarray(mixing[..., ::-1])
    vectors = basis @ mixing
    state.eigenvectors[rank] = curvature.to_lasting(vectors)
    return values[..., ::-1], vectors, images @ mixing


def _first_basis(matrix: np.ndarray, width: int) -> np.ndarray:
    heaviest = np.argsort(-diagonal(matrix).real, axis=-1)[..., None, :width]
    basis = np.linalg.qr(np.take_along_axis(matrix, heaviest, axis=-1))[0]
    for _ in range(_FIRST_PASSES - 1):
        basis = np.linalg.qr(product(matrix, basis))[0]
    return basis
