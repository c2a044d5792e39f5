"""The search for the power multiplier eta."""

import numpy as np

from snfp._linalg import TINY
from snfp._updates.step import State


def newton_change(power: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The change in eta that brings the power to 1, given slope = -(d power / d eta) / 2.

    This is Newton's method on power^(-1/2), which is concave and nearly linear in eta: from below
    the root it climbs without overshooting.
    """
    return (np.sqrt(power) - 1) * (power + TINY) / (slope + TINY**1.5)


def spectral_multiplier(
    values: np.ndarray, energies: np.ndarray, floor: np.ndarray, state: State
) -> np.ndarray:
    """The least eta >= floor with sum(energies / (values + eta)^2) <= 1 (equation 34)."""
    if state.fixed.all():
        return state.multiplier
    lowest = np.maximum((np.sqrt(energies) - values).max(axis=-1), floor)
    multiplier = np.maximum(state.multiplier, lowest)
    for _ in range(100):
        inverse = 1 / (values + multiplier[..., None])
        terms = energies * inverse * inverse
        power = terms.sum(axis=-1)
        previous = multiplier
        multiplier = np.maximum(previous + newton_change(power, np.vecdot(terms, inverse)), lowest)
        # Convergence is quadratic, so the error left is the square of this last change.
        if ((abs(multiplier - previous) <= 1e-7 * multiplier) | (abs(power - 1) < 1e-15)).all():
            break
    return np.where(state.fixed, state.multiplier, multiplier)
