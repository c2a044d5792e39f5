"""The paper's two WMMSE baselines, on the full tx x tx curvature (section IV-E)."""

import numpy as np

from snfp._machine.linalg import inner
from snfp._method.curvature import Curvature, require_resolved
from snfp._method.spaces import combine
from snfp._method.updates.exact import diagonal_solve, shifted_solve
from snfp._method.updates.step import State, Step

_BISECTION_WIDTH = 1e-10


def evd_step(curvature: Curvature, state: State) -> Step:
    """One full eigendecomposition, then a scalar search for the multiplier."""
    values, vectors = np.linalg.eigh(curvature.matrix)
    values = np.maximum(values, 0)
    linear = combine(vectors, curvature.linear)
    solution, multiplier = diagonal_solve(values, linear, curvature.floor, state)
    require_resolved(curvature, values[..., -1], values[..., 0] + multiplier)
    return Step.exact(vectors @ solution, multiplier)


def direct_step(curvature: Curvature, state: State) -> Step:
    """Bisection on the multiplier, factoring the shifted curvature at every trial."""
    enough = np.sqrt(inner(curvature.linear, curvature.linear)) + curvature.floor
    low = np.where(state.fixed, state.multiplier, curvature.floor)
    high = np.where(state.fixed, state.multiplier, enough)
    while (high > low * (1 + _BISECTION_WIDTH)).any():
        middle = np.sqrt(low * high)
        solution = shifted_solve(curvature, middle)
        over = inner(solution, solution) > 1
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    return Step.exact(shifted_solve(curvature, high), high)
