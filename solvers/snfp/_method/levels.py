"""The users' water levels at a point, by the goal's `Rule`.

A stream that has a level l, and pays c for a unit of SINR, is filled to the rate log(l / c). The
rule then gives the level: the weight for the sum rate, weight / rate for proportional fairness,
and what reaches its rate for a user that is held. A level also sets what its user charges for
interference, and so the others' c. Between held users that loop is closed exactly.
"""

from dataclasses import replace

import numpy as np

from snfp._interface.goal import MAX_MIN, PROPORTIONAL_FAIR, SUM_RATE
from snfp._machine.factors import eigh
from snfp._machine.linalg import TINY, adjoint, diagonal, inner
from snfp._method.curvature import Prices
from snfp._method.limits import by_antenna
from snfp._method.pool import GIVE, Pool
from snfp._method.rule import Rule, level_for
from snfp._method.spaces import Point, Space
from snfp._method.waterfill import per_user

# Levels aim this far above a floor, so that the balance mostly has to lower a power.
_MARGIN = 2e-4
# They aim this far above the share of missed floors that is met, and max-min above its least rate.
_REACH = 1.02


def first_tuning(space: Space, point: Point, known: bool) -> Space:
    """Before any step has priced the power. Levels that are `known` stay as they are."""
    weights, rule = space.network.weights, space.network.rule
    assert rule is not None
    if rule.objective == MAX_MIN and not known:  # any scale will do, if it is alike for all BSs
        return retune(space, point, np.ones(rule.power_costs.shape), None)
    for _ in range(3):
        space = retune(space, point, None, None)
        if known:
            space = replace(space, network=replace(space.network, weights=weights))
    return space


def retune(
    space: Space, point: Point, price: np.ndarray | None, limit_prices: np.ndarray | None
) -> Space:
    """The same space with new levels, for each BS's `price` of power or those of its limits.

    With neither, the price is that at which the point would be stationary.
    """
    network, receivers = space.network, point.receivers
    cells, streams, rule = network.cells, network.streams, network.rule
    assert rule is not None
    users = rule.floors.shape[1]
    seats = slice(None), cells.serving[:users], cells.slot[:users]
    prices = Prices.of(network, receivers)
    leaked = prices.project(space.received(point.beams))
    cells.set_own_blocks(leaked, 0)
    left, right = space.halves(point.beams)
    power = per_user(left, right, streams)
    sent, listeners = diagonal(power).real.sum(axis=-1), len(cells.user)

    # What each user is charged by each other, and what its own signal is worth; per unit of scale.
    by_slot = (abs(leaked) ** 2).reshape(*sent.shape[:2], listeners, streams, -1, streams)
    charged, scattering = by_slot.sum(axis=(3, 5)), np.zeros((*sent.shape[:2], listeners))
    if network.scatter is not None:
        scattering = network.scatter * inner(prices.factor, prices.factor)[:, None]
    charged = (charged + scattering[..., None] * sent[:, :, None]).swapaxes(2, 3)[seats]
    charged = charged.reshape(len(charged), users, -1, users).sum(axis=2)
    own = rule.by_user(prices.own).sum(axis=1)

    costs = rule.care[:, None] * rule.power_costs
    if price is None:
        net = cells.by_bs(own - charged.sum(axis=-1)).sum(axis=-1) - costs * sent.sum(axis=-1)
        price = np.maximum(net, 0.01 * prices.worth)
    paid = (costs + price * (limit_prices is None))[..., None, None, None] * power
    if network.limits is not None and limit_prices is not None:
        weighting = by_antenna(network.limits, limit_prices, network.tx)[..., None]
        paid = paid + per_user(left, weighting * right, streams)

    factors = _closed_loop(
        rule.held & (own > TINY), own, charged, diagonal(paid).real.sum(-1)[seats]
    )
    factors = np.tile(factors, cells.blocks)
    weighted = leaked * factors.repeat(streams, axis=1)[:, None, :, None]
    ridge = np.vecdot(scattering, factors[:, None])[..., None, None, None]
    cost = (per_user(leaked, weighted, streams) + ridge * power + paid)[seats]

    pool = Pool.of(network, receivers.rotation, receivers.sinr / rule.gap)
    log_costs, axes = _stream_costs(cost, pool.sinr[seats], pool.axes[seats])
    rates = rule.by_user(rule.carried(receivers.sinr)).mean(axis=1)
    # What the pooled channel leaves out of a subband's rate.
    offset = (rates - rule.carried(rule.gap * pool.sinr[seats])) * (cells.blocks > 1)
    levels, held, aims, base = _by_rule(rule, rates, log_costs, offset)

    above = np.maximum(np.log(levels + TINY)[..., None] - log_costs - rule.cap, 0)
    ease = np.exp(-(1 - rule.softness) * np.minimum(above, 50))
    raised = np.maximum(levels - rule.by_user(base).sum(axis=1), 0) * (
        held | (rule.objective != SUM_RATE)
    )
    weights = base + np.tile(raised / cells.blocks, cells.blocks)
    lit = rule.by_user(network.weights).sum(axis=1) > 0
    # A user with no signal has no costs to go by, and keeps its level.
    weights = np.where(np.tile(lit & ~(own > TINY), cells.blocks), network.weights, weights)
    depth = np.clip(np.log(levels + TINY) - log_costs.min(axis=-1), 1e-12, 1)
    by_rate = (held | (rule.objective == PROPORTIONAL_FAIR)) & (own > TINY)
    give = np.where(by_rate, np.minimum(GIVE * np.expm1(depth), 1), 1)
    rule = replace(rule, held=held, aims=aims, axes=axes, ease=ease, give=give)
    return replace(space, network=replace(network, weights=weights, rule=rule))


def _closed_loop(
    held: np.ndarray, own: np.ndarray, charged: np.ndarray, paid: np.ndarray
) -> np.ndarray:
    """Factors on the held users' levels, with which each one's signal is worth what it costs."""
    if not held.any():
        return np.ones(held.shape)
    share = held / np.where(held, own, 1)
    system = np.eye(held.shape[1]) - share[..., None] * charged
    factors = np.linalg.solve(system, np.where(held, share * paid, 1)[..., None])[..., 0]
    return np.where(factors > 0, factors, 1)


def _stream_costs(
    cost: np.ndarray, sinr: np.ndarray, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The logarithm of what a unit of SINR costs on each of a user's streams, and those streams."""
    cost = adjoint(axes) @ cost @ axes
    alive = (sinr > 1e-20 * sinr.max(axis=-1, keepdims=True)) & (sinr > 1e-100)
    each = np.where(alive, np.maximum(diagonal(cost).real, TINY) / np.where(alive, sinr, 1), 1e100)
    cheapest = each.min(axis=-1, keepdims=True)
    alive &= each < 1e10 * cheapest  # a dearer one would take the others' digits
    scales = alive / np.sqrt(np.where(alive, sinr * cheapest, 1))
    cost = cost * scales[..., None] * scales[..., None, :]
    diagonal(cost)[...] += 1e10 * ~alive
    values, turn = eigh(cost)
    logs = np.log(np.maximum(values, 1e-6)) + np.log(cheapest)
    return np.where(values < 0.99e10, logs, 300), axes @ turn


def _by_rule(
    rule: Rule, rates: np.ndarray, log_costs: np.ndarray, offset: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each user's level, whether it is held, the rate it aims at, and the level's fixed part."""
    care, counted = rule.care[:, None], rule.emphasis > 0
    base = rule.asked * care * (rule.objective == SUM_RATE)
    levels, aims = rule.by_user(base).sum(axis=1), 0 * offset
    if rule.objective == PROPORTIONAL_FAIR:
        levels = counted * level_for(log_costs, rule.cap, -offset, care * rule.emphasis)
    elif rule.objective == MAX_MIN:
        aims = rule.least(rates)[:, None] * rule.emphasis
        levels = counted * care * level_for(log_costs, rule.cap, aims - offset)
    held = np.zeros_like(counted)
    floors = rule.floors * np.minimum(_REACH * rule.share(rates)[:, None], 1 + _MARGIN)
    if floors.any():
        needed = (floors > 0) * level_for(log_costs, rule.cap, floors - offset)
        levels, held = np.maximum(levels, needed), needed > levels
    held |= counted & (rule.objective == MAX_MIN)
    return levels, held, np.maximum(_REACH * aims, floors) - offset, base
