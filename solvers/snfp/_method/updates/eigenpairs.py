"""The leading eigenpairs of the curvature, exact or tracked from one iteration to the next."""

from dataclasses import dataclass

import numpy as np

from snfp._machine.factors import ShiftedCholesky, eigh
from snfp._machine.linalg import EPSILON, TINY, adjoint, choose, inverse_root
from snfp._method.curvature import Curvature
from snfp._method.updates.step import State

# Vectors tracked beyond the rank: one for the residual bound, and two that speed its convergence.
EXTRA_VECTORS = 3
_FIRST_PASSES = 3


@dataclass(frozen=True)
class Majorizer:
    """K = U diag(values) U^H + residual (I - U U^H), equation 26, with U in the BS's basis."""

    values: np.ndarray
    residual: np.ndarray
    largest: np.ndarray
    coordinates: np.ndarray
    duals: np.ndarray


def majorizer(curvature: Curvature, state: State, rank: int, tracked: bool) -> Majorizer:
    """Algorithm 2, line 7."""
    # A careful curvature is diagonal already, and a small one costs no more to take apart whole.
    size = curvature.position.shape[-2]
    if tracked and curvature.resolution and 2 * (rank + EXTRA_VECTORS) <= size:
        values, images, sources = _track(curvature, state, rank)
    else:
        values, vectors = np.linalg.eigh(curvature.matrix)
        values = _resolved(values[..., ::-1], curvature)[..., : rank + 1]
        vectors = vectors[..., ::-1][..., : rank + 1]
        images = vectors * np.sqrt(values)[..., None, :]
        sources = vectors * inverse_root(values)[..., None, :]
    kept = values[..., :rank]
    coordinates, duals = curvature.unit_vectors(images[..., :rank], sources[..., :rank], kept)
    return Majorizer(kept, values[..., rank], values[..., 0], coordinates, duals)


def _track(
    curvature: Curvature, state: State, rank: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One pass of subspace iteration from the last iteration's vectors Q, in Nystrom form.

    With Y = matrix Q, the pairs are those of Y (Q^H Y)^-1 Y^H. That takes one product with the
    matrix where Rayleigh-Ritz takes two and a QR, and its vectors come out orthonormal.
    """
    width = rank + EXTRA_VECTORS
    curvature.expect_products(width + curvature.heard.shape[-1] // 2)
    lasting = state.eigenvectors.get(rank)
    if lasting is None:
        basis = _first_basis(curvature, width)
    else:
        basis = curvature.from_lasting(lasting)
        if (incomplete := np.count_nonzero(lasting[..., -1], axis=-1) == 0).any():
            basis = choose(incomplete, _first_basis(curvature, width), basis)
    images = curvature.times(basis)
    core = adjoint(basis) @ images
    # The shift keeps the factor in being when L has fewer nonzero eigenvalues than Q has columns.
    shift = 4 * EPSILON * core.trace(axis1=-2, axis2=-1).real + TINY
    whiten = ShiftedCholesky(core, shift[..., None], least=0).inverse_root()
    images = images @ whiten
    values, mixing = eigh(adjoint(images) @ images)
    values, mixing = _resolved(values[..., ::-1], curvature), mixing[..., ::-1].copy()
    images = images @ mixing
    state.eigenvectors[rank] = curvature.to_lasting(images * inverse_root(values)[..., None, :])
    return values, images, basis @ (whiten @ mixing)


def _resolved(values: np.ndarray, curvature: Curvature) -> np.ndarray:
    """Falling eigenvalues, with those that are only round-off set to 0."""
    return np.where(values > 100 * curvature.resolution * abs(values[..., :1]), values, 0)


def _first_basis(curvature: Curvature, width: int) -> np.ndarray:
    heaviest = np.argsort(-curvature.diagonal, axis=-1, kind="stable")[..., None, :width]
    basis = (np.arange(curvature.diagonal.shape[-1])[:, None] == heaviest).astype(complex)
    for _ in range(_FIRST_PASSES):
        basis = np.linalg.qr(curvature.times(basis))[0]
    return basis
