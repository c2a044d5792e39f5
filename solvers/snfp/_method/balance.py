"""Power control after a step: beams are scaled until the users that are held have their rates.

The receivers stay as they are, so a stream's SINR is a ratio of sums in the users' scales, and
Newton's method on their logarithms finds them. Where the limits do not allow the rates, first the
users that are not held give way, and then all that are held get a common share.
"""

from dataclasses import dataclass

import numpy as np

from snfp._interface.goal import MAX_MIN, MIN_POWER
from snfp._machine.factors import block_product
from snfp._machine.linalg import TINY, adjoint, choose, row_energy
from snfp._method.limits import by_limit
from snfp._method.spaces import Point, Space

_ROUNDS, _ACCURACY = 30, 1e-9
_LONGEST = 5  # of a round's change in a log power
_FULL = 1 - 1e-9  # the load to aim for
_TRACE = 1e-9  # the least scale: at 0 no step could bring a user back
_ATTEMPTS = 3


def balanced(space: Space, point: Point) -> Point:
    """It repeats if the new receivers miss a floor, as under a gap or a cap they can."""
    rule = space.network.rule
    if rule is None or not rule.holds_rates:
        return point
    pending = np.ones(len(point.wsr), bool)
    for _ in range(_ATTEMPTS):
        scales, met = np.ones(rule.floors.shape), ~pending
        for problem, coupling in enumerate(_couplings(space, point)):
            if pending[problem]:
                scales[problem], met[problem] = _scales(space, problem, coupling)
        amplitudes = np.sqrt(scales)[..., None, None].repeat(space.network.streams, axis=-1)
        beams = space.within_budget(point.beams * space.network.cells.to_columns(amplitudes))
        point = choose(pending, space.evaluate(beams), point)
        pending = pending & met & (rule.share(rule.carried(point.receivers.sinr)) < 1)
        if not pending.any():
            break
    return point


@dataclass(frozen=True)
class _Coupling:
    """One problem's streams, at scales of 1.

    Attributes:
        sinr: Over the gap; (block, user, stream).
        others, noise: The shares of its disturbance that come from each user, and from none.
        loads: What each user puts on every limit; (bs, limit, user).
    """

    sinr: np.ndarray
    others: np.ndarray
    noise: np.ndarray
    loads: np.ndarray

    def at(self, scales: np.ndarray, cap: float) -> tuple[np.ndarray, np.ndarray]:
        """The users' rates, and their derivatives in the log scales."""
        disturbance = self.noise + self.others @ scales + TINY
        sinr = self.sinr * scales[:, None] / disturbance
        rates = np.log1p(sinr)
        # At the cap the slope is not quite 0, so that a user who is all there can come down.
        slopes = sinr / (1 + sinr) * np.where(rates < cap, 1, 0.02) / len(sinr)
        cross = np.einsum("bus,busv->uv", slopes / disturbance, self.others) * scales
        rates = np.minimum(rates, cap).sum(axis=-1).mean(axis=0)
        return rates, np.diag(slopes.sum(axis=(0, 2))) - cross


def _couplings(space: Space, point: Point) -> list[_Coupling]:
    network, filters = space.network, point.receivers.filters
    cells, streams, rule = network.cells, network.streams, network.rule
    assert rule is not None
    problems, users = rule.floors.shape
    serving, seats = cells.serving[:users], (slice(None), cells.serving[:users], cells.slot[:users])
    heard = block_product(adjoint(filters)[:, None], space.received(point.beams))
    cells.set_own_blocks(heard, 0)
    others = row_energy(heard.reshape(*heard.shape[:3], -1, streams)).swapaxes(2, 3)[seats]
    left, right = space.halves(point.beams)
    by_row = (left.conj() * right).real.reshape(*left.shape[:3], -1, streams).sum(axis=-1)
    own_loads = by_row.sum(axis=2)[..., None]
    if network.limits is not None:
        own_loads = by_limit(network.limits[:, :, None], by_row.swapaxes(2, 3))
    own_loads = np.maximum(own_loads[seats], 0)
    noise = row_energy(filters.swapaxes(-1, -2)).reshape(problems, 1, -1)
    if network.scatter is not None:
        scatter = network.scatter[:, serving].repeat(streams, axis=-1)
        others = others + noise * scatter * own_loads[..., -1:]
    total = others.sum(axis=1, keepdims=True) + noise + TINY
    shape = (problems, cells.blocks, users, streams)
    serves = np.arange(cells.count)[:, None, None] == serving
    parts = (
        point.receivers.sinr.reshape(shape) / rule.gap,
        (others / total).swapaxes(1, 2).reshape(*shape, users),
        (noise / total).reshape(shape),
        own_loads.swapaxes(1, 2)[:, None] * serves,
    )
    return list(map(_Coupling, *parts))


def _scales(space: Space, problem: int, coupling: _Coupling) -> tuple[np.ndarray, bool]:
    """And whether they meet the floors."""
    rule = space.network.rule
    assert rule is not None
    alive = coupling.sinr.max(axis=(0, 2)) > 1e-100
    floors, emphasis = rule.floors[problem] * alive, rule.emphasis[problem] * alive
    most = rule.cap * np.maximum((coupling.sinr > 1e-100).sum(axis=-1).mean(axis=0), 1)
    if rule.objective == MAX_MIN and emphasis.any() and (floors <= most).all():
        top = (most[emphasis > 0] / emphasis[emphasis > 0]).min()
        held = floors + emphasis > 0
        scales, _, rates = _control(coupling, rule.cap, held, floors, emphasis, min(top, 1e100))
        if (rates >= floors * (1 - 100 * _ACCURACY)).all():
            return scales, True
    if not floors.any():
        return np.ones(len(floors)), False
    top = min((most[floors > 0] / floors[floors > 0]).min(), 1)
    held = (floors > 0) & (rule.held[problem] | (rule.objective == MIN_POWER))
    scales, t, _ = _control(coupling, rule.cap, held, 0 * floors, floors, top)
    return scales, t == 1


def _control(
    coupling: _Coupling,
    cap: float,
    held: np.ndarray,
    floors: np.ndarray,
    slopes: np.ndarray,
    top: float,
) -> tuple[np.ndarray, float, np.ndarray]:
    """Scales for the rates max(floors, t slopes) with t as near `top` as can be; t; and the rates.

    A user that is not held becomes so when it falls below its rate.
    """
    scales, moving = np.ones(len(held)), slopes > 0
    least = min((floors[moving] / slopes[moving]).min(), top)
    t = top
    for turn in range(_ROUNDS + 1):
        rates, jacobian = coupling.at(scales, cap)
        if turn == 0 and top > 1:
            t = min(max((rates[moving] / slopes[moving]).min(), least), top)
        targets = np.maximum(floors, t * slopes)
        held = held | (rates < targets)
        if not held.any():
            break
        loads = coupling.loads @ (scales * held)
        missed = np.log(targets[held] / rates[held])
        tight = t == top or loads.max() > 1 - 1e-7
        if (abs(missed).max() < _ACCURACY and tight) or turn == _ROUNDS:
            break

        # How the held users' log scales answer the residual, log t, and the others' log scale.
        rows, active = jacobian[held] / rates[held, None], t * slopes >= floors * (1 - 1e-12)
        sides = np.stack([missed, active[held], -rows[:, ~held].sum(axis=1)], axis=1)
        answers = np.linalg.solve(rows[:, held], sides)
        used = loads > TINY
        effects = (coupling.loads[..., held] * scales[held])[used] @ answers / loads[used, None]
        room = np.log(_FULL / loads[used]) - effects[:, 0]
        by_t, by_others = np.maximum(effects[:, 1:], 1e-30).T
        retreat = 0.0
        if not held.all():
            retreat = float(
                np.clip(((room - by_t * np.log(top / t)) / by_others).min(), -_LONGEST, 0)
            )
        rise = float(np.clip(((room - retreat * by_others) / by_t).min(), -_LONGEST, 1))
        before, t = t, min(max(t * np.exp(rise), least), top)
        change = answers @ [1, np.log(t / before), retreat]
        scales[held] *= np.exp(np.clip(change, -_LONGEST, _LONGEST))
        scales[~held] *= np.exp(retreat)
        scales = _within_limits(coupling, scales, held)
    return scales, t, rates


def _within_limits(coupling: _Coupling, scales: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The held users have the first claim, and each BS's others share what is left."""
    scales = np.where(held, scales / max((coupling.loads @ (scales * held)).max(), 1), scales)
    left, asked = 1 - coupling.loads @ (scales * held), coupling.loads @ (scales * ~held)
    by_bs = np.minimum((left + 1e-14) / (asked + TINY), 1).min(axis=1)
    shares = by_bs[coupling.loads[:, -1].argmax(axis=0)]
    return np.where(held, scales, np.maximum(scales * shares, _TRACE))
