"""Spectral-NFP's transmit update (Algorithm 2, lines 7 to 9). Rank 0 is NFP."""

import numpy as np

from snfp._machine.kernels import row_energy
from snfp._machine.linalg import TINY, LostPrecisionError, adjoint, inner, scaled
from snfp._method.curvature import Curvature, require_resolved
from snfp._method.updates.eigenpairs import majorizer
from snfp._method.updates.step import State, Step

_MAX_RAISES = 30


def spectral_step(curvature: Curvature, state: State, rank: int, tracked: bool) -> Step:
    """Maximise the surrogate whose curvature K keeps L's `rank` leading eigenpairs.

    The change is D = (K + eta I)^-1 (g - eta V) for the gradient g, which is equation 33. It is
    worked out along the kept eigenvectors ("top") and on the rest ("tail"), where K is a number.
    """
    bound = majorizer(curvature, state, rank, tracked)
    gradient, position = curvature.gradient, curvature.position
    gradient_top = adjoint(bound.duals) @ gradient
    position_top = adjoint(bound.coordinates) @ position
    tail = gradient - bound.coordinates @ gradient_top
    tail_dual = curvature.dual(tail)
    tail_energy = inner(tail, tail_dual)
    tail_overlap = inner(tail, position)
    tail_power = curvature.power - row_energy(position_top).sum(axis=-1)

    def tail_norm(share: np.ndarray) -> np.ndarray:
        """|g + share V|^2 on the tail."""
        return np.maximum(tail_energy + share * (2 * tail_overlap + share * tail_power), 0)

    values, residual = bound.values, bound.residual
    for _ in range(_MAX_RAISES):
        top_energies = row_energy(gradient_top + values[..., None] * position_top)
        multiplier = state.multiplier_for(
            np.concatenate([values, residual[..., None]], axis=-1),
            np.concatenate([top_energies, tail_norm(residual)[..., None]], axis=-1),
            curvature.floor,
        )
        require_resolved(curvature, bound.largest, residual + multiplier)
        reach = 1 / (residual + multiplier)
        change_top = gradient_top - scaled(multiplier, position_top)
        change_top /= (values + multiplier[..., None])[..., None]
        added_top = change_top + scaled(multiplier * reach, position_top)
        keep, coordinates = residual * reach, bound.coordinates @ added_top
        if rank == 0:
            keep = np.where(bound.largest > 0, keep, 1)  # NFP stays put where there is no curvature
        coordinates += scaled(reach, tail)
        added_dual = coordinates
        if tail_dual is not tail:
            added_dual = scaled(reach, tail_dual) + bound.duals @ added_top

        # Ritz values lie below the true ones, so K >= L may fail. Ascent and the certificate
        # need it only along D; where it fails there, raise K and take the step again.
        true = curvature.along(keep, coordinates, added_dual)
        assumed = np.vecdot(values, row_energy(change_top))
        assumed += residual * reach**2 * tail_norm(-multiplier)
        short = true > assumed * (1 + 1e-9) + 1e-13 * (curvature.worth + multiplier)
        if not (tracked and curvature.resolution and short.any()):
            break
        raised = np.where(short, np.minimum(1.05 * true / (assumed + TINY), 10), 1)
        values, residual = values * raised[..., None], residual * raised
    else:
        raise LostPrecisionError("no majorizer holds along the step")

    slack = np.maximum(assumed - true, 0)
    return Step(keep, coordinates, multiplier, np.full(keep.shape, rank), slack)
