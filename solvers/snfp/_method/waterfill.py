"""Water-filling over the streams of a step, which makes `adaptive` move power in one iteration.

At high SINR a WMMSE step finds good directions but barely changes a stream's power. Given the
directions, the power has a closed form: each user maximises its own rate against the last
interference, less the price of the interference it causes (which is its share of <V, L V>) and of
the power it takes. This need not raise the WSR, so the loop checks the result.
"""

import numpy as np

from snfp._machine.factors import eigh
from snfp._machine.linalg import TINY, adjoint, diagonal, inverse_root, per_matrix, row_energy
from snfp._method.curvature import Prices
from snfp._method.limits import by_antenna
from snfp._method.network import Network, separate
from snfp._method.pool import Pool, Vessels, pilot_cost
from snfp._method.spaces import Space


def water_fill(
    space: Space,
    beams: np.ndarray,
    prices: Prices,
    whitener: np.ndarray,
    multiplier: np.ndarray,
    limit_multipliers: np.ndarray | None = None,
    to_aims: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Beams with the same span per user and new powers, and each BS's new multiplier.

    With `to_aims`, the users that a rule holds are filled to their aims, whatever their levels.
    """
    network = space.network
    cells, streams = network.cells, network.streams
    received = space.received(beams)
    signal = _pooled(network, whitener @ cells.own_blocks(received) / np.sqrt(network.gap))
    leaked = prices.project(received)
    cells.set_own_blocks(leaked, 0)
    left, right = space.halves(beams)
    power = per_user(left, right, streams)
    leakage = per_user(leaked, leaked, streams) + prices.ridge[..., None, None, None] * power
    if network.limits is not None and limit_multipliers is not None:
        shares = limit_multipliers / limit_multipliers.sum(axis=-1, keepdims=True)
        weighting = by_antenna(network.limits, shares, network.tx)[..., None]
        power = per_user(left, weighting * right, streams)
    price = np.maximum(multiplier - prices.ridge, 1e-6 * prices.worth)

    # Mix each user's streams so that both their cost and their gain are diagonal.
    costs, axes = eigh(leakage + price[..., None, None, None] * power)
    unit_cost = axes * inverse_root(np.maximum(costs, 1e-12 * costs[..., -1:]))[..., None, :]
    signal = signal @ unit_cost
    gains, turn = eigh(adjoint(signal) @ signal)
    mix, unmix = unit_cost @ turn, adjoint(axes @ turn)

    norms = np.maximum(_along(mix, power), TINY)
    leaks = np.maximum(_along(mix, leakage), 0)
    vessels = Vessels.of(network, gains)
    if to_aims:
        vessels = vessels.at_aims(network)
    # A mix that falls short of unit cost is round-off: the user's columns were dependent.
    real = (leaks + per_matrix(price) * norms > 0.5) & (gains > 1e-100)
    flat = (*multiplier.shape, -1)
    noises = norms / np.maximum(gains, TINY)
    powers, level = _fill_to_cap(
        np.where(real, vessels.weights, 0).reshape(flat),
        (leaks / norms).reshape(flat),
        (noises * np.maximum(vessels.offsets, TINY)).reshape(flat),
        (noises * vessels.tops).reshape(flat),
        1e-6 * prices.worth,
    )
    scales = np.sqrt(np.maximum(powers.reshape(norms.shape) / norms, pilot_cost(network, prices)))

    # The unitary `unmix` changes no rate. It keeps each column near its last value, for momentum.
    by_slot = beams.reshape(*beams.shape[:3], -1, streams).swapaxes(2, 3)
    filled = by_slot @ ((mix * scales[..., None, :]) @ unmix)
    level = prices.ridge + np.maximum(level, price / 10)
    return network.in_use(filled.swapaxes(2, 3).reshape(beams.shape)), level


def _pooled(network: Network, signals: np.ndarray) -> np.ndarray:
    """Per slot, one whitened signal that stands for those of all its blocks."""
    if network.cells.blocks == 1:
        return network.cells.by_bs(signals)
    rotation, separated = separate(signals)
    pool = Pool.of(network, rotation, row_energy(separated.swapaxes(-1, -2)))
    return np.sqrt(pool.sinr)[..., None] * adjoint(pool.axes)


def _along(columns: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The diagonal of columns^H matrix columns."""
    return diagonal(adjoint(columns) @ (matrix @ columns)).real


def per_user(left: np.ndarray, right: np.ndarray, streams: int) -> np.ndarray:
    """The diagonal blocks of left^H right; (problem, bs, slot, streams, streams)."""
    full = adjoint(left) @ right
    blocks = full.reshape(*full.shape[:2], -1, streams, full.shape[-1] // streams, streams)
    return np.einsum("...kikj->...kij", blocks)


def _fill_to_cap(
    weights: np.ndarray, leaks: np.ndarray, noises: np.ndarray, tops: np.ndarray, floor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`fill`, with each power at most its top. Those that pass it leave more to the others."""
    powers, level = fill(weights, leaks, noises, floor)
    capped = np.zeros(powers.shape, bool)
    while (more := (powers > tops) & ~capped).any():
        capped |= more
        left = np.maximum(1 - tops.sum(axis=-1, where=capped, keepdims=True), 1e-12)
        powers, level = fill(weights * ~capped / left, leaks, noises / left, floor)
        powers = np.where(capped, tops, powers * left)
    return powers, level


def fill(
    weights: np.ndarray, leaks: np.ndarray, noises: np.ndarray, floor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Powers max(weights / (leaks + level) - noises, 0) that sum to 1, or less at the floor."""
    # From below the root, Newton's method on the reciprocal of the water climbs to it.
    level = np.maximum((weights / (1 + noises) - leaks).max(axis=-1), floor)
    for _ in range(50):
        inverse = 1 / (leaks + level[..., None])
        water = weights * inverse
        wet = water > noises
        water *= wet
        total, wanted = water.sum(axis=-1), 1 + np.vecdot(noises, wet)
        rise = np.maximum((total / wanted - 1) * total / (np.vecdot(water, inverse) + TINY), 0)
        level = level + rise
        if (rise * wanted <= 1e-6 * level).all():
            break
    return np.maximum(weights / (leaks + level[..., None]) - noises, 0), level
