"""Rank `auto`: per BS, the cheapest update whose certificate reaches the target ratio."""

import numpy as np

from snfp._method.curvature import Curvature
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
    # Exact eigenpairs, and a careful curvature, cost more than the exact update by themselves.
    ranks = _RANKS if tracked and curvature.resolution and target_ratio < 1 else ()
    worthwhile = {
        rank: _low_rank_cost(size, columns, rank) < _exact_cost(size, columns, state.fixed)
        for rank in ranks
    }
    if not any(mask.any() for mask in worthwhile.values()):
        return exact_step(curvature, state)

    step = Step.exact(np.zeros_like(curvature.linear), state.multiplier.copy())
    first = np.ceil(state.rung)
    state.rung -= 1 / _PATIENCE
    for rung, (rank, cheaper) in enumerate(worthwhile.items()):
        trying = cheaper & (first <= rung) & (step.rank == EXACT)
        if trying.any():
            found, reached = _attempt(curvature, state, trying, rank)
            step.replace(trying, found)
            failed = trying.copy()
            failed[trying] = reached < target_ratio
            step.rank[failed] = EXACT
            state.rung[failed] = rung + 1
    rest = step.rank == EXACT
    if rest.all():
        return exact_step(curvature, state)
    if rest.any():
        step.replace(rest, exact_step(curvature.select(rest), state.select(rest)))
    return step


def _attempt(
    curvature: Curvature, state: State, mask: np.ndarray, rank: int
) -> tuple[Step, np.ndarray]:
    """A low-rank step for some BSs, and the share of the exact step's gain that it proves."""
    shape = (*curvature.linear.shape[:-1], rank + EXTRA_VECTORS)
    eigenvectors = state.eigenvectors.setdefault(rank, np.zeros(shape, complex))
    part, own = curvature.select(mask), state.select(mask)
    step = spectral_step(part, own, rank, tracked=True)
    eigenvectors[mask] = own.eigenvectors[rank]
    outcome = Outcome(part, step)
    # With a fixed multiplier both steps pay for their power; otherwise both keep to the budget.
    paid = step.multiplier * np.where(own.fixed, outcome.power - part.power, 0)
    unspent = step.multiplier * np.where(own.fixed, 0, 1 - outcome.power)
    gain = np.maximum(outcome.gain - paid, 0)
    return step, share(gain, gain + outcome.priced_gap(step.multiplier, _REFINEMENTS) + unspent)


def _exact_cost(size: int, columns: int, fixed: np.ndarray) -> np.ndarray:
    """Costs are per BS, in the time of one multiply-add of a large product, fitted to timings."""
    factor, solve = size**3 / 4, 1.5 * size**2 * columns
    return np.where(fixed, factor + solve, 2.5 * (factor + 3 * solve))


def _low_rank_cost(size: int, columns: int, rank: int) -> float:
    width = rank + EXTRA_VECTORS
    return size**2 * (2 * width + 4 * columns + 20) + size * (10 * width**2 + 300 * columns) + 7e5
