"""Spectral-NFP's transmit update (Algorithm 2, lines 7 to 9). Rank 0 is NFP."""

from dataclasses import dataclass, replace

import numpy as np

from snfp._machine.linalg import TINY, LostPrecisionError, adjoint, inner, row_energy, scaled
from snfp._method.curvature import Curvature, require_resolved
from snfp._method.updates.eigenpairs import Majorizer, majorizer
from snfp._method.updates.step import State, Step

_MAX_RAISES = 30


def spectral_step(curvature: Curvature, state: State, rank: int, tracked: bool) -> Step:
    """Maximise the surrogate whose curvature K keeps L's `rank` leading eigenpairs.

    The safeguard: tracked eigenvalues lie below the true ones, so K >= L may fail. Ascent and the
    certificate need it only along the change D. Where it fails there, raise K and step again.
    """
    bound = majorizer(curvature, state, rank, tracked)
    split = _Split.along(bound, curvature)
    for _ in range(_MAX_RAISES):
        step, change, assumed = _maximise(curvature, state, bound, split)
        true = curvature.along(change)
        short = true > assumed * (1 + 1e-9) + 1e-13 * (curvature.worth + step.multiplier)
        if not (tracked and curvature.resolution and short.any()):
            return replace(step, slack=np.maximum(assumed - true, 0))
        by = np.where(short, np.minimum(1.05 * true / (assumed + TINY), 10), 1)
        bound = replace(bound, values=bound.values * by[..., None], residual=bound.residual * by)
    raise LostPrecisionError("no majorizer holds along the step")


@dataclass(frozen=True)
class _Split:
    """The gradient g and the position V, along the kept eigenvectors (top) and on the rest (tail).

    Attributes:
        tail, tail_dual: The coordinates and the dual of g's tail.
        energy, overlap, power: <g, g>, <g, V> and <V, V> on the tail.
    """

    gradient_top: np.ndarray
    position_top: np.ndarray
    tail: np.ndarray
    tail_dual: np.ndarray
    energy: np.ndarray
    overlap: np.ndarray
    power: np.ndarray

    @classmethod
    def along(cls, bound: Majorizer, curvature: Curvature) -> "_Split":
        gradient_top = adjoint(bound.duals) @ curvature.gradient
        position_top = adjoint(bound.coordinates) @ curvature.position
        tail = curvature.gradient - bound.coordinates @ gradient_top
        dual = curvature.dual(tail)
        power = curvature.power - row_energy(position_top).sum(axis=-1)
        overlap = inner(tail, curvature.position)
        return cls(gradient_top, position_top, tail, dual, inner(tail, dual), overlap, power)

    def tail_norm(self, share: np.ndarray) -> np.ndarray:
        """|g + share V|^2 on the tail."""
        return np.maximum(self.energy + share * (2 * self.overlap + share * self.power), 0)


def _maximise(
    curvature: Curvature, state: State, bound: Majorizer, split: _Split
) -> tuple[Step, np.ndarray, np.ndarray]:
    """Equations 33 and 34, with B = g + K V. Also the dual of the change D, and <D, K D>."""
    values, residual = bound.values, bound.residual
    # Equation 34: eta, from the energy of B in each eigenspace of K.
    top_energies = row_energy(split.gradient_top + values[..., None] * split.position_top)
    eta = state.multiplier_for(
        np.concatenate([values, residual[..., None]], axis=-1),
        np.concatenate([top_energies, split.tail_norm(residual)[..., None]], axis=-1),
        curvature.floor,
    )
    require_resolved(curvature, bound.largest, residual + eta)

    # Equation 33: V <- B / (residual + eta), corrected along the kept eigenvectors. Going by
    # D = (K + eta I)^-1 (g - eta V) keeps its digits when the step is small.
    reach = 1 / (residual + eta)
    change_top = split.gradient_top - scaled(eta, split.position_top)
    change_top /= (values + eta[..., None])[..., None]
    correction = change_top + scaled(eta * reach, split.position_top)
    keep = residual * reach
    if not values.size:
        keep = np.where(bound.largest > 0, keep, 1)  # NFP stays put where there is no curvature
    coordinates = scaled(reach, split.tail) + bound.coordinates @ correction
    added = scaled(reach, split.tail_dual) + bound.duals @ correction

    step = Step(keep, coordinates, eta, np.full(eta.shape, values.shape[-1]), np.zeros_like(eta))
    assumed = np.vecdot(values, row_energy(change_top))
    assumed += residual * reach**2 * split.tail_norm(-eta)
    return step, step.change(curvature, added), assumed
