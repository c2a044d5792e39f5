"""The plain update under antenna limits: V = (K + diag(mu))^-1 B, with a multiplier for each limit.

K is L, or a majorizer as in `spectral`. Either is rows^H rows + base I, so Woodbury's identity
solves with it in the smaller space.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from snfp._machine.factors import ShiftedCholesky, gram
from snfp._machine.linalg import TINY, adjoint, choose, inner, per_matrix, scaled
from snfp._method import limits as antennas
from snfp._method.curvature import AntennaCurvature, Curvature
from snfp._method.multipliers import following, settle, shift_of
from snfp._method.spaces import combine
from snfp._method.updates.eigenpairs import majorizer
from snfp._method.updates.step import EXACT, State, Step


@dataclass(frozen=True)
class _Model:
    """K = rows^H rows + base I, and B = rows^H target + rest."""

    rows: np.ndarray
    base: np.ndarray
    target: np.ndarray
    rest: np.ndarray


def limited_step(curvature: Curvature, state: State, rank: int, tracked: bool) -> Step:
    assert isinstance(curvature, AntennaCurvature)
    limits, model = curvature.space.network.limits, _model(curvature, state, rank, tracked)
    assert limits is not None
    assert state.limits is not None
    answer, hessian = partial(_answer, curvature, model), partial(_hessian, curvature, model)
    stiffness = inner(model.target, model.target) + model.base + curvature.ridge
    if state.fixed.any():  # water-filling will set the powers, so the multipliers cannot be settled
        moved = following(curvature, state.limits.values, state.multiplier - curvature.ridge)
        state.limits.values = choose(state.fixed, moved, state.limits.values)
        state.limits.ridge = np.where(state.fixed, curvature.ridge, state.limits.ridge)
    enough = np.where(state.fixed, np.inf, state.enough)
    found = settle(curvature, state.limits, answer, hessian, enough, stiffness)
    # A limit may be left overloaded. Scaling cures that, and the objective is concave, so the best
    # point on the way there is no worse than V.
    worst = np.maximum(antennas.loads(limits, found).max(axis=-1), 1)
    change = scaled(worst**-0.5, found) - curvature.position
    slope, true = _slope_and_bend(curvature, change)
    heard = model.rows @ change
    assumed = inner(heard, heard) + (model.base + curvature.ridge) * inner(change, change)
    length = np.clip(slope, 0, true) / (true + TINY)
    return Step(
        np.zeros_like(length),
        choose(state.fixed, found, curvature.position + scaled(length, change)),
        curvature.ridge + state.limits.values.sum(axis=-1),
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
    limits = curvature.space.network.limits
    assert limits is not None
    assert state.limits is not None
    values = state.limits.values
    best = _answer(curvature, _model(curvature, state, EXACT, False), shift_of(curvature, values))
    return rise(curvature, best) + np.vecdot(values, 1 - antennas.loads(limits, best))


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


def _answer(curvature: AntennaCurvature, model: _Model, shift: np.ndarray) -> np.ndarray:
    return _solver(curvature, model, shift)(model.target, model.rest)


def _hessian(curvature: AntennaCurvature, model: _Model, shift: np.ndarray) -> np.ndarray:
    solve, tx = _solver(curvature, model, shift), shift.shape[-1]
    found = solve(model.target, model.rest)
    identity = np.broadcast_to(np.eye(tx), (*shift.shape, tx))
    inverse = solve(np.zeros_like(model.rows), identity)
    return 2 * (inverse * (found @ adjoint(found)).conj()).real


def _solver(
    curvature: AntennaCurvature, model: _Model, shift: np.ndarray
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """From (target, rest) to (K + diag(shift))^-1 (rows^H target + rest)."""
    shift = per_matrix(model.base) + shift[..., None]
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
