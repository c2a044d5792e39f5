"""Newton's method for the multipliers of the antenna limits.

A step's *answer* to given multipliers is the beamformers that are best once those are paid. Its
dual function is convex, with the gradient 1 - load, and at its least every limit is either full or
free. Both the plain and the priced step find that point here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from snfp._machine.linalg import TINY, adjoint, choose, diagonal, per_matrix, row_energy
from snfp._method import limits as antennas
from snfp._method.curvature import Curvature

_ROUNDS = 60
# The least price of power, as a share of what the budget is worth: no antenna is ever free.
_LEAST = 1e-6
# How far a multiplier may fall, and rise, in one round.
_FALL, _RISE = 10, 1000
# V shows its multipliers if they explain this share of its gradient. None is taken as nearly free.
_EXPLAINED, _LEAST_SHOWN = 0.9, 1e-3
# Until a Hessian is known, a load is taken to fall as this power of its own multiplier.
_ELASTICITY = 1.6
# A load falls at most as its multiplier's square rises, so any exponent below 1 settles.
_FOLLOWING = 0.75
# An old Hessian serves while the gap is below this share of the multipliers, and shrinks this fast.
_NEAR, _SHRINKING = 0.03, 0.1


@dataclass
class Multipliers:
    """What each BS knows of its limits, from one step to the next.

    Attributes:
        values: (problem, bs, limit).
        ridge: The curvature's, when they were found.
        response: The inverse of the last Hessian, in relative changes of loads and multipliers;
            None where there are too many limits for one ever to pay.
        known: Whether `response` holds one.
        shown: Whether the first were read off V or recalled, so that only a Hessian betters them.
        waited: Rounds since it was formed.
    """

    values: np.ndarray
    ridge: np.ndarray
    response: np.ndarray | None
    known: np.ndarray
    shown: np.ndarray
    waited: np.ndarray

    @classmethod
    def first(cls, curvature: Curvature, price: np.ndarray) -> Self:
        """Unless V shows them, they share `price` by its loads."""
        shown, near = _shown(curvature)
        values = choose(near, shown, following(curvature, _even_shares(curvature), price))
        response = None
        if has_response(*_sizes(curvature)):
            response = np.zeros((*values.shape, values.shape[-1]))
        return cls(values, curvature.ridge, response, price < 0, near, np.zeros(price.shape, int))

    def recall(self, values: np.ndarray) -> None:
        """Start from those of an earlier solve, for each BS that had any."""
        had = values.sum(axis=-1) > 0
        self.values, self.shown = choose(had, values, self.values), self.shown | had


def settle(
    curvature: Curvature,
    state: Multipliers,
    answer: Callable[[np.ndarray], np.ndarray],
    hessian: Callable[[np.ndarray], np.ndarray],
    enough: np.ndarray,
    stiffness: np.ndarray | None = None,
) -> np.ndarray:
    """The answer at multipliers so good that scaling it to fit loses less than `enough`.

    `answer` and `hessian` take the shift, which is ridge + mu for each antenna. `hessian` is minus
    the derivative of the antennas' powers in it. `stiffness` is the objective's curvature in the
    log of V's power; left out it is the rates' own, about the worth.
    """
    limits, patience = curvature.space.network.limits, _patience(*_sizes(curvature))
    assert limits is not None
    stiffness = curvature.worth if stiffness is None else stiffness
    least = _least(curvature)
    values = np.maximum(_carried(state, curvature), least)
    found = answer(shift_of(curvature, values))
    loads = antennas.loads(limits, found)
    gap = _gap(stiffness, values, least, loads)
    length, stale, fresh = np.ones_like(gap), state.shown & ~state.known, np.zeros(gap.shape, bool)
    for _ in range(_ROUNDS):
        pending = (gap > enough) & ~curvature.idle
        if not pending.any():
            break
        far = state.known & (gap > _NEAR * values.sum(axis=-1))
        renew = pending & (stale | far) & ~fresh & (state.waited >= patience)
        if renew.any() and state.response is not None:
            response = _response(limits, hessian(shift_of(curvature, values)), values, least, loads)
            state.response = choose(renew, response, state.response)
            state.known, state.waited = state.known | renew, state.waited * ~renew
            fresh, length = fresh | renew, np.where(renew, 1, length)

        change = length[..., None] * _newton_change(state, values, loads)
        trial = np.maximum(np.clip(values + change, values / _FALL, values * _RISE), least)
        answered = answer(shift_of(curvature, trial))
        new_loads = antennas.loads(limits, answered)
        new_gap = _gap(stiffness, trial, least, new_loads)
        # The dual function's slopes at both ends of the move. Its values would be short of digits.
        before, after = (np.vecdot(trial - values, 1 - at) for at in (loads, new_loads))
        better = pending & ((before + after < 0) | (new_gap < gap / 2))
        stale = ~better | ((new_gap > _SHRINKING * gap) & (new_gap * new_gap > enough * gap))
        shorter = np.clip(before / np.minimum(before - after, -1e-300), 0.1, 0.5)
        length, fresh = np.where(better, 1, length * shorter), fresh & ~better
        state.waited = state.waited + pending
        values, found = choose(better, trial, values), choose(better, answered, found)
        loads, gap = choose(better, new_loads, loads), np.where(better, new_gap, gap)
    state.values, state.ridge = values, curvature.ridge
    return found


def following(curvature: Curvature, values: np.ndarray, price: np.ndarray) -> np.ndarray:
    """Multipliers moved towards the limits that V loads most, and that add up to `price`."""
    limits = curvature.space.network.limits
    assert limits is not None
    loads = antennas.loads(limits, curvature.position)
    mean = np.vecdot(values, loads) / values.sum(axis=-1) + TINY
    values = values * np.clip(loads / mean[..., None], 1e-2, 1e2) ** _FOLLOWING
    return np.maximum(values * (price / values.sum(axis=-1))[..., None], _least(curvature))


def shift_of(curvature: Curvature, values: np.ndarray) -> np.ndarray:
    """What is added to L's diagonal; (problem, bs, tx)."""
    network = curvature.space.network
    assert network.limits is not None
    shift = curvature.ridge[..., None] + antennas.by_antenna(network.limits, values, network.tx)
    if curvature.idle.any():  # the answer is 0 at any shift, so take one that surely factors
        shift += (curvature.idle * (1 + curvature.diagonal.max(axis=-1)))[..., None]
    return shift


def _least(curvature: Curvature) -> np.ndarray:
    return _LEAST * curvature.worth[..., None] * _even_shares(curvature)


def _even_shares(curvature: Curvature) -> np.ndarray:
    network = curvature.space.network
    assert network.limits is not None
    assert network.live is not None
    return antennas.even_shares(network.limits, network.live)


def _shown(curvature: Curvature) -> tuple[np.ndarray, np.ndarray]:
    """The multipliers under which V is nearest to stationary, and whether it is near.

    Where the budget may bind as well, its part cannot be told from the groups'.
    """
    limits, even = curvature.space.network.limits, _even_shares(curvature)
    assert limits is not None
    beams, gradient = (
        matrix.reshape(*limits.shape, -1) for matrix in (curvature.position, curvature.gradient)
    )
    outward = np.vecdot(beams, gradient).real
    shift = np.maximum(outward, 0) / (row_energy(beams) + TINY)
    values = curvature.worth[..., None] * even
    groups = (shift - curvature.ridge[..., None]) * limits
    values[..., :-1] = np.maximum(groups, _LEAST_SHOWN * values[..., :-1])
    values[..., -1] *= _LEAST
    near = np.vecdot(shift, outward) > _EXPLAINED * row_energy(gradient).sum(axis=-1)
    return values, near & (even[..., -1] < 0.1)


def has_response(tx: int, groups: int, depth: int, columns: int) -> bool:
    """Whether a Hessian can ever pay, for a C of `depth` columns and a V of `columns`."""
    return _patience(tx, groups, depth, columns) < _ROUNDS


def _patience(tx: int, groups: int, depth: int, columns: int) -> int:
    """The rounds to go without a new Hessian: a quarter of as many as it costs."""
    size = min(depth, tx)
    hessian = tx * tx * (size + 2 * columns) / 2 + groups**3 / 24
    return int(hessian / (4 * size * tx * (size / 2 + columns)))


def _sizes(curvature: Curvature) -> tuple[int, int, int, int]:
    network = curvature.space.network
    assert network.limits is not None
    depth, columns = (n * network.streams for n in (network.weights.shape[-1], network.cells.slots))
    return network.tx, network.limits.shape[-1], depth, columns


def _carried(state: Multipliers, curvature: Curvature) -> np.ndarray:
    """The loads follow ridge + mu, so the multipliers make up for the ridge's move."""
    price = state.values.sum(axis=-1)
    return state.values * np.clip(1 + (state.ridge - curvature.ridge) / price, 1 / 3, 3)[..., None]


def _gap(
    stiffness: np.ndarray, values: np.ndarray, least: np.ndarray, loads: np.ndarray
) -> np.ndarray:
    """About what is lost by leaving priced power unspent, and by scaling an overload away."""
    excess = np.log(np.maximum(loads.max(axis=-1), 1))
    scaling = excess * (np.vecdot(values, loads) + excess * stiffness / 2)
    return np.vecdot(values - least, 1 - loads) + scaling


def _response(
    limits: np.ndarray,
    hessian: np.ndarray,
    values: np.ndarray,
    least: np.ndarray,
    loads: np.ndarray,
) -> np.ndarray:
    limits, loads = limits[..., None, :], np.maximum(loads, 1e-12)
    hessian = antennas.by_limit(limits, antennas.by_limit(limits, hessian).swapaxes(-1, -2))
    scale, short = np.sqrt(values / loads), 1 - np.sqrt(loads)
    relative = scale[..., None] * hessian * scale[..., None, :]
    # A limit with room to spare is damped so that its multiplier heads for the least and not below.
    spare = np.maximum(short, 0) / (1 + 1e-6 - least / values)
    damping = 2 * spare * spare / (spare + abs(diagonal(relative)) + TINY)
    diagonal(relative)[...] += damping + 1e-3 * abs(short) + 1e-9
    sizes, axes = np.linalg.eigh(relative)
    return axes / np.maximum(sizes, 1e-9)[..., None, :] @ adjoint(axes)


def _newton_change(state: Multipliers, values: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """Newton's method on load^(-1/2), which is nearly linear, in a form that always descends."""
    scale = np.sqrt(2 * values / (np.sqrt(loads) + 1))
    excess = (scale * (loads - 1))[..., None]
    change = excess / _ELASTICITY
    if state.response is not None:
        change = np.where(per_matrix(state.known), state.response @ excess, change)
    return scale * change[..., 0]
