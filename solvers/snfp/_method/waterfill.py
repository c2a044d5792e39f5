"""Water-filling over the streams of a step, which makes `adaptive` move power in one iteration.

At high SINR a WMMSE step finds good directions but barely changes a stream's power. Given the
directions, the power has a closed form: each user maximises its own rate against the last
interference, less the price of the interference it causes (which is its share of <V, L V>) and of
the power it takes. This need not raise the WSR, so the loop checks the result.
"""

import numpy as np

from snfp._machine.kernels import eigh, small_product
from snfp._machine.linalg import TINY, adjoint, diagonal, inverse_root, per_matrix
from snfp._method.curvature import Prices
from snfp._method.spaces import Space

# A stream that is not worth its power keeps this share of its BS's worth. At exactly zero it would
# be a fixed point; this way its direction keeps improving, and it returns when it pays.
_PILOT = 1e-7


def water_fill(
    space: Space, beams: np.ndarray, prices: Prices, whitener: np.ndarray, multiplier: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Beams with the same span per user and new powers, and each BS's new price of power."""
    cells, streams = space.network.cells, space.network.streams
    received = space.received(beams)
    signal = cells.by_bs(small_product(whitener, cells.own_blocks(received)))
    leaked = prices.project(received)
    cells.set_own_blocks(leaked, 0)
    leakage = _per_user(leaked, leaked, streams)
    power = _per_user(*space.halves(beams), streams)

    # Mix each user's streams so that both their cost and their gain are diagonal.
    costs, axes = eigh(leakage + multiplier[..., None, None, None] * power)
    unit_cost = axes * inverse_root(np.maximum(costs, 1e-12 * costs[..., -1:]))[..., None, :]
    signal = small_product(signal, unit_cost)
    gains, turn = eigh(small_product(adjoint(signal), signal))
    mix, unmix = small_product(unit_cost, turn), adjoint(small_product(axes, turn))

    norms = np.maximum(_along(mix, power), TINY)
    leaks = np.maximum(_along(mix, leakage), 0)
    weights = np.broadcast_to(cells.by_bs(space.network.weights)[..., None], norms.shape)
    # A mix that falls short of unit cost is round-off: the user's columns were dependent.
    real = (leaks + per_matrix(multiplier) * norms > 0.5) & (gains > 1e-100)
    flat = (*multiplier.shape, -1)
    powers, level = _fill(
        np.where(real, weights, 0).reshape(flat),
        (leaks / norms).reshape(flat),
        (norms / np.maximum(gains, TINY)).reshape(flat),
        1e-6 * prices.worth,
    )
    pilot = _PILOT * prices.worth[..., None, None] * (weights > 0) / (cells.slots * streams)
    scales = np.sqrt(np.maximum(powers.reshape(norms.shape) / norms, pilot))

    # The unitary `unmix` changes no rate. It keeps each column near its last value, for momentum.
    blocks = np.zeros((*multiplier.shape, cells.slots, streams, cells.slots, streams), complex)
    np.einsum("...kikj->...kij", blocks)[...] = small_product(mix * scales[..., None, :], unmix)
    columns = beams.shape[-1]
    return small_product(beams, blocks.reshape(*multiplier.shape, columns, columns)), level


def _along(columns: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The diagonal of columns^H matrix columns."""
    return diagonal(small_product(adjoint(columns), small_product(matrix, columns))).real


def _per_user(left: np.ndarray, right: np.ndarray, streams: int) -> np.ndarray:
    """The diagonal blocks of left^H right; (problem, bs, slot, streams, streams)."""
    full = adjoint(left) @ right
    blocks = full.reshape(*full.shape[:2], -1, streams, full.shape[-1] // streams, streams)
    return np.einsum("...kikj->...kij", blocks)


def _fill(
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
