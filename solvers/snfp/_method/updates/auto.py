"""Rank `auto`: per BS, the cheapest update whose certificate reaches the target ratio."""

import numpy as np

from snfp._machine.linalg import choose
from snfp._method.curvature import AntennaCurvature, Curvature
from snfp._method.updates.eigenpairs import EXTRA_VECTORS
from snfp._method.updates.exact import exact_step
from snfp._method.updates.gains import Outcome, share
from snfp._method.updates.spectral import spectral_step
from snfp._method.updates.step import EXACT, State, Step

# Rank 0 is left out: proving its ratio costs nearly as much as proving that of rank 8.
_RANKS = (8, 32, 64, 128)
# A BS that had to climb tries the next rank down once in this many iterations.
_PATIENCE = 16
_REFINEMENTS = 1


def auto_step(curvature: Curvature, state: State, target_ratio: float, tracked: bool) -> Step:
    size, columns = curvature.linear.shape[-2:]
    depth = curvature.rows.shape[-2] if isinstance(curvature, AntennaCurvature) else 0
    # Exact eigenpairs, and a careful curvature, cost more than the exact update by themselves.
    ranks = _RANKS if tracked and curvature.resolution and target_ratio < 1 else ()
    exact_cost = _exact_cost(size, depth, columns, state.fixed)
    worthwhile = {rank: _low_rank_cost(size, depth, columns, rank) < exact_cost for rank in ranks}
    if not any(mask.any() for mask in worthwhile.values()):
        return exact_step(curvature, state)

    step = Step.exact(np.zeros_like(curvature.linear), state.multiplier)
    first = np.ceil(state.rung)
    state.rung -= 1 / _PATIENCE
    for rung, (rank, cheaper) in enumerate(worthwhile.items()):
        trying = cheaper & (first <= rung) & (step.rank == EXACT)
        if trying.any():
            found, reached = _attempt(curvature, state, trying, rank)
            step = choose(trying & (reached >= target_ratio), found, step)
            state.rung[trying & (reached < target_ratio)] = rung + 1
    rest = step.rank == EXACT
    return choose(rest, exact_step(curvature, state), step) if rest.any() else step


def _attempt(
    curvature: Curvature, state: State, trying: np.ndarray, rank: int
) -> tuple[Step, np.ndarray]:
    """A low-rank step, and the share of the exact step's gain that it proves."""
    shape = (*curvature.linear.shape[:-1], rank + EXTRA_VECTORS)
    before = state.eigenvectors.setdefault(rank, np.zeros(shape, complex))
    step = spectral_step(curvature, state, rank, tracked=True)
    state.eigenvectors[rank] = choose(trying, state.eigenvectors[rank], before)
    outcome, price = Outcome(curvature, step), step.multiplier - curvature.ridge
    # With a fixed multiplier both steps pay for their power; otherwise both keep to the budget.
    paid = price * np.where(state.fixed, outcome.power - curvature.power, 0)
    unspent = price * np.where(state.fixed, 0, 1 - outcome.power)
    gain = np.maximum(outcome.gain - paid, 0)
    return step, share(gain, gain + outcome.priced_gap(step.multiplier, _REFINEMENTS) + unspent)


def _exact_cost(size: int, depth: int, columns: int, fixed: np.ndarray) -> np.ndarray:
    """Costs are per BS, in the time of one multiply-add of a large product, fitted to timings.

    `depth` counts the rows from which L must first be formed: many, on a wide subband.
    """
    factor, solve = size**3 / 4, 1.5 * size**2 * columns
    return 0.55 * depth * size**2 + np.where(fixed, factor + solve, 2.5 * (factor + 3 * solve))


def _low_rank_cost(size: int, depth: int, columns: int, rank: int) -> float:
    width = rank + EXTRA_VECTORS
    vectors = 2 * width + 4 * columns + 20
    products = size**2 * (0.55 * depth + vectors)
    if depth:
        products = min(products, 2 * depth * size * vectors)
    cost = products + size * (10 * width**2 + 300 * columns) + 7e5
    # With more streams than antennas the spectrum is flat, and about every other attempt fails.
    return cost * (2 if depth else 1)
