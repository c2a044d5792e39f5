"""The exact WMMSE update V = (L + eta I)^-1 Lambda, by Cholesky factors in the smaller space."""

import numpy as np

from snfp._machine.factors import ShiftedCholesky
from snfp._machine.linalg import (
    TINY,
    LostPrecisionError,
    choose,
    inner,
    newton_change,
    per_matrix,
    row_energy,
)
from snfp._method.curvature import Curvature, SingularCurvature
from snfp._method.updates.step import State, Step

# The last Newton change is applied to first order, which leaves an error of its square.
_LAST_CHANGE = 3e-6
_MAX_FACTORIZATIONS = 40


def exact_step(curvature: Curvature, state: State) -> Step:
    if isinstance(curvature, SingularCurvature):
        values = curvature.diagonal
        return Step.exact(*diagonal_solve(values, curvature.linear, curvature.floor, state))
    if state.fixed.all():
        return Step.exact(shifted_solve(curvature, state.multiplier), state.multiplier)

    result = curvature.linear
    guess = multiplier = np.maximum(state.multiplier, curvature.floor)
    pending = np.ones(multiplier.shape, bool)
    for _ in range(_MAX_FACTORIZATIONS):
        guess = np.where(pending, multiplier, guess)
        factors = _factor(curvature, guess)
        solution = factors.solve(curvature.linear)
        decline = factors.solve(solution)  # minus its derivative in eta
        dual = curvature.dual(solution)
        power = np.maximum(inner(solution, dual), 0)
        slope = np.maximum(inner(decline, dual), 0)
        change = newton_change(power, slope)
        if (far := abs(change) > _LAST_CHANGE**0.5 * guess).any():
            bend = inner(decline, curvature.dual(decline))
            change /= np.where(far, _halley(change, guess, power, slope, bend), 1)
        # From above, Newton can overshoot to where a singular L has no Cholesky factor.
        change = np.maximum(change, np.maximum(curvature.floor, guess / 100) - guess)
        change[state.fixed | curvature.idle | (abs(power - 1) < 1e-14)] = 0
        result = choose(pending, solution - per_matrix(change) * decline, result)
        multiplier = np.where(pending, guess + change, multiplier)
        pending &= abs(change) > _LAST_CHANGE * guess
        if not pending.any():
            return Step.exact(result, multiplier)
    raise LostPrecisionError("the multiplier did not settle")


def _halley(
    change: np.ndarray, guess: np.ndarray, power: np.ndarray, slope: np.ndarray, bend: np.ndarray
) -> np.ndarray:
    """The divisor that turns Newton's change into Halley's, which often saves a factorization."""
    # But for round-off, each of power, slope and bend is at most the one before over eta.
    first = np.minimum(slope, power / guess) / (power + TINY)
    second = np.clip(bend, 0, slope / guess) / (slope + TINY)
    return np.clip(1 - 1.5 * np.clip(change, -guess, 100 * guess) * (second - first), 0.5, 2)


def shifted_solve(curvature: Curvature, multiplier: np.ndarray) -> np.ndarray:
    """The coordinates of (L + multiplier I)^-1 Lambda."""
    return _factor(curvature, multiplier).solve(curvature.linear)


def _factor(curvature: Curvature, multiplier: np.ndarray) -> ShiftedCholesky:
    if curvature.idle.any():  # the answer is 0 at any shift, so take one that surely factors
        largest = curvature.diagonal.max(axis=-1)
        multiplier = np.where(curvature.idle, 1 + largest, multiplier)
    return ShiftedCholesky(curvature.matrix, multiplier[..., None])


def diagonal_solve(
    values: np.ndarray, linear: np.ndarray, floor: np.ndarray, state: State
) -> tuple[np.ndarray, np.ndarray]:
    """The update and its multiplier, in an orthonormal basis of L's eigenvectors."""
    multiplier = state.multiplier_for(values, row_energy(linear), floor)
    return linear / (values + multiplier[..., None])[..., None], multiplier
