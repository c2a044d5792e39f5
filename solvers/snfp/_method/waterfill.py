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
from snfp._method.limits import metric
from snfp._method.network import Network, separate
from snfp._method.spaces import Space

# A stream that is not worth its power keeps this share of its BS's worth. At exactly zero it would
# be a fixed point; this way its direction keeps improving, and it returns when it pays.
_PILOT = 1e-7


def water_fill(
    space: Space,
    beams: np.ndarray,
    prices: Prices,
    whitener: np.ndarray,
    multiplier: np.ndarray,
    shares: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Beams with the same span per user and new powers, and each BS's new multiplier."""
    network = space.network
    cells, streams = network.cells, network.streams
    received = space.received(beams)
    signal = _pooled(network, whitener @ cells.own_blocks(received))
    leaked = prices.project(received)
    cells.set_own_blocks(leaked, 0)
    left, right = space.halves(beams)
    power = _per_user(left, right, streams)
    leakage = _per_user(leaked, leaked, streams) + prices.ridge[..., None, None, None] * power
    if network.limits is not None and shares is not None:
        weighting = metric(network.limits, shares, network.tx)[..., None]
        power = _per_user(left, weighting * right, streams)
    price = np.maximum(multiplier - prices.ridge, 1e-6 * prices.worth)

    # Mix each user's streams so that both their cost and their gain are diagonal.
    costs, axes = eigh(leakage + price[..., None, None, None] * power)
    unit_cost = axes * inverse_root(np.maximum(costs, 1e-12 * costs[..., -1:]))[..., None, :]
    signal = signal @ unit_cost
    gains, turn = eigh(adjoint(signal) @ signal)
    mix, unmix = unit_cost @ turn, adjoint(axes @ turn)

    norms = np.maximum(_along(mix, power), TINY)
    leaks = np.maximum(_along(mix, leakage), 0)
    weights = np.broadcast_to(cells.by_bs(network.weights)[..., None], norms.shape)
    # A mix that falls short of unit cost is round-off: the user's columns were dependent.
    real = (leaks + per_matrix(price) * norms > 0.5) & (gains > 1e-100)
    flat = (*multiplier.shape, -1)
    powers, level = fill(
        np.where(real, weights, 0).reshape(flat),
        (leaks / norms).reshape(flat),
        (norms / np.maximum(gains, TINY)).reshape(flat),
        1e-6 * prices.worth,
    )
    pilot = _PILOT * per_matrix(prices.worth / (np.maximum(cells.sizes, 1) * streams))
    scales = np.sqrt(np.maximum(powers.reshape(norms.shape) / norms, pilot * (weights > 0)))

    # The unitary `unmix` changes no rate. It keeps each column near its last value, for momentum.
    by_slot = beams.reshape(*beams.shape[:3], -1, streams).swapaxes(2, 3)
    filled = by_slot @ ((mix * scales[..., None, :]) @ unmix)
    level = prices.ridge + np.maximum(level, price / 10)
    return network.in_use(filled.swapaxes(2, 3).reshape(beams.shape)), level


def _pooled(network: Network, signals: np.ndarray) -> np.ndarray:
    """Per slot, one whitened signal that stands for those of all its blocks.

    It has their mean MSE matrix (I + Gamma)^-1, and so the slope of their mean rate: water-filling
    leaves a stationary point where it is.
    """
    cells = network.cells
    if cells.blocks == 1:
        return cells.by_bs(signals)
    rotation, separated = separate(signals)
    sinr = row_energy(separated.swapaxes(-1, -2))[..., None, :]
    weighted = per_matrix(network.weights) * rotation / (1 + sinr)
    errors, axes = eigh(cells.by_bs(weighted @ adjoint(rotation)))
    rest = np.maximum(_along(axes, cells.by_bs(weighted * sinr @ adjoint(rotation))), 0)
    return np.sqrt(rest / (np.maximum(errors, 1e-16 * rest) + TINY))[..., None] * adjoint(axes)


def _along(columns: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The diagonal of columns^H matrix columns."""
    return diagonal(adjoint(columns) @ (matrix @ columns)).real


def _per_user(left: np.ndarray, right: np.ndarray, streams: int) -> np.ndarray:
    """The diagonal blocks of left^H right; (problem, bs, slot, streams, streams)."""
    full = adjoint(left) @ right
    blocks = full.reshape(*full.shape[:2], -1, streams, full.shape[-1] // streams, streams)
    return np.einsum("...kikj->...kij", blocks)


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
