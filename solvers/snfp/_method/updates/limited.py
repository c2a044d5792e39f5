"""The transmit update under antenna limits: V = (K + diag(mu))^-1 B, for K = L or its majorizer.

Either K is a multiple of the identity plus a thin product, so Woodbury's identity applies.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from snfp._machine.factors import ShiftedCholesky, gram
from snfp._machine.linalg import (
    TINY,
    adjoint,
    choose,
    inner,
    newton_change,
    per_matrix,
    scaled,
)
from snfp._method import limits as antennas
from snfp._method.curvature import AntennaCurvature, Curvature
from snfp._method.spaces import combine
from snfp._method.updates.eigenpairs import majorizer
from snfp._method.updates.step import EXACT, State, Step

# The search for the multipliers ends when no limit is overloaded by more than this. Idle limits
# keep a millionth of the shares, so a tight one stays about that far over until the step is scaled.
_OVERLOAD = 3e-6
ROUNDS = 40
_HASTY_ROUNDS = 4


@dataclass(frozen=True)
class _Model:
    """K = rows^H rows + base I, and B = rows^H target + rest."""

    rows: np.ndarray
    base: np.ndarray
    target: np.ndarray
    rest: np.ndarray


def limited_step(
    curvature: Curvature, state: State, rank: int, tracked: bool, rounds: int = ROUNDS
) -> Step:
    assert isinstance(curvature, AntennaCurvature)
    model = _model(curvature, state, rank, tracked)
    found, multiplier = _search(curvature, state, model, rounds)
    # The search may leave a limit overloaded. Scaling cures that, and the objective is concave,
    # so the best point on the way there is no worse than V.
    limits = curvature.space.network.limits
    assert limits is not None
    worst = np.maximum(antennas.loads(limits, found).max(axis=-1), 1)
    change = scaled(worst**-0.5, found) - curvature.position
    slope, true = _slope_and_bend(curvature, change)
    heard = model.rows @ change
    assumed = inner(heard, heard) + (model.base + curvature.ridge) * inner(change, change)
    length = np.clip(slope, 0, true) / (true + TINY)
    return Step(
        np.zeros_like(length),
        choose(state.fixed, found, curvature.position + scaled(length, change)),
        multiplier,
        np.full(length.shape, rank),
        length**2 * np.maximum(assumed - true, 0),
    )


def rise(curvature: Curvature, beamformers: np.ndarray) -> np.ndarray:
    """What moving to `beamformers` gains in the transmit objective."""
    slope, bend = _slope_and_bend(curvature, beamformers - curvature.position)
    return 2 * slope - bend


def most_gain(curvature: Curvature, state: State) -> np.ndarray:
    """A limit on any step's gain: the dual function at the state's multipliers."""
    assert isinstance(curvature, AntennaCurvature)
    model, weighting = _model(curvature, state, EXACT, False), _metric(curvature, state.shares)
    price = np.maximum(state.multiplier - curvature.ridge, _least_price(curvature))
    best = _solver(curvature, model, price, weighting)(model.target, model.rest)
    return rise(curvature, best) + price * (1 - inner(best, weighting * best))


def _slope_and_bend(curvature: Curvature, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    slope = inner(curvature.gradient, change) - curvature.ridge * inner(curvature.position, change)
    return slope, curvature.along(change) + curvature.ridge * inner(change, change)


def _model(curvature: AntennaCurvature, state: State, rank: int, tracked: bool) -> _Model:
    if rank == EXACT:
        target = curvature.space.network.cells.spread(curvature.prices.target)
        zero = np.zeros_like(curvature.position)
        return _Model(curvature.rows, np.zeros_like(curvature.worth), target, zero)
    bound = majorizer(curvature, state, rank, tracked and not curvature.space.careful)
    excess = np.maximum(bound.values - bound.residual[..., None], 0)
    rows = np.sqrt(excess)[..., None] * adjoint(bound.coordinates)
    rest = curvature.gradient + scaled(bound.residual, curvature.position)
    return _Model(rows, bound.residual, rows @ curvature.position, rest)


def _search(
    curvature: AntennaCurvature, state: State, model: _Model, rounds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method on the multiplier and a rebalancing of the shares, by turns."""
    limits, least = curvature.space.network.limits, _least_price(curvature)
    assert limits is not None
    assert state.shares is not None
    price = np.maximum(state.multiplier - curvature.ridge, least)
    pending, found = np.ones(price.shape, bool), curvature.position
    for done in range(rounds):
        weighting = _metric(curvature, state.shares)
        solve = _solver(curvature, model, price, weighting)
        solution = solve(model.target, model.rest)
        found = choose(pending, solution, found)
        pending &= ~state.fixed & ~curvature.idle
        if not pending.any():
            break
        weighted = weighting * solution
        decline = solve(np.zeros_like(model.target), weighted)  # minus the derivative in the price
        change = newton_change(inner(solution, weighted), np.maximum(inner(decline, weighted), 0))
        change = np.clip(change, np.maximum(least, price / 10) - price, 100 * price)
        found = choose(pending, solution - per_matrix(change) * decline, found)
        loaded = antennas.loads(limits, found)
        state.shares = choose(pending, antennas.rebalance(state.shares, loaded), state.shares)
        price = np.where(pending, price + change, price)
        pending &= (loaded.max(axis=-1) > 1 + _OVERLOAD) | (abs(change) > 1e-4 * price)
        pending &= ~state.hasty | (done + 1 < _HASTY_ROUNDS)
        if not pending.any():
            break
    return found, price + curvature.ridge


def _least_price(curvature: Curvature) -> np.ndarray:
    return 1e-6 * curvature.worth


def _metric(curvature: Curvature, shares: np.ndarray | None) -> np.ndarray:
    network = curvature.space.network
    assert network.limits is not None
    assert shares is not None
    return antennas.metric(network.limits, shares, network.tx)[..., None]


def _solver(
    curvature: AntennaCurvature, model: _Model, price: np.ndarray, weighting: np.ndarray
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """From (target, rest) to (K + diag(mu))^-1 (rows^H target + rest)."""
    # An idle BS's answer is 0 at any price, so take one that surely factors.
    price = np.where(curvature.idle, 1 + curvature.diagonal.max(axis=-1), price)
    shift = per_matrix(model.base + curvature.ridge) + per_matrix(price) * weighting
    rank, tx = model.rows.shape[-2:]
    if not rank:
        return lambda target, rest: rest / shift
    if rank >= tx and not curvature.space.careful:
        dense = ShiftedCholesky(curvature.matrix, shift[..., 0])
        return lambda target, rest: dense.solve(combine(model.rows, target) + rest)
    root = shift**-0.5
    thin = root * adjoint(model.rows)
    if curvature.space.careful:
        left, values, right = np.linalg.svd(thin, full_matrices=False)
        values = np.where(values < 1e-15 * values[..., :1], 0, values)[..., None]

        def by_singular_values(target: np.ndarray, rest: np.ndarray) -> np.ndarray:
            top = right @ target - values * (adjoint(left) @ (root * rest))
            return root * (root * rest + left @ (top / (values + 1 / (values + TINY))))

        return by_singular_values
    core = ShiftedCholesky(gram(thin), 1.0)
    return lambda target, rest: (
        root * (root * rest + thin @ core.solve(target - adjoint(thin) @ (root * rest)))
    )
