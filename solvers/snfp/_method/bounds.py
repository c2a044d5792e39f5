"""What the users would get without interference: it tells the search where there is room."""

import numpy as np

from snfp._machine.factors import eigh
from snfp._machine.linalg import TINY, adjoint
from snfp._method.network import Network
from snfp._method.task import Task
from snfp._method.waterfill import fill

# The alarms, each of which is raised at more than 1.
CONTESTED, BLOCKED, BELOW_ONE_USER = range(3)
# A problem is contested if it loses this share of the WSR that it would have without interference.
_CONTESTED_SHARE = 0.15
# A user is blocked, as one with a twin is, if it is served but loses this many bit/s/Hz a stream.
SERVED_RATE, _BLOCKED_BITS = 0.1, 4


def alarms(
    task: Task, weights: np.ndarray, sinr: np.ndarray, free: np.ndarray, alone: np.ndarray
) -> np.ndarray:
    """Signs that a better optimum is likely, from bounds in bit/s/Hz; (problem, alarm).

    Under a goal the `weights` are its levels, and what a gap or a cap takes is no such sign.
    """
    rates = np.log1p(sinr).sum(axis=-1) / np.log(2)
    wsr = np.vecdot(weights, rates) + 1e-300
    contested = (1 - wsr / (free.sum(axis=-1) + 1e-300)) / _CONTESTED_SHARE
    blocked = np.zeros_like(wsr)
    if task.blocks == 1:  # sharing a beamformer costs as much as a twin
        least = np.maximum(_BLOCKED_BITS * task.request.streams * weights, 0.01 * wsr[:, None])
        blocked = ((free - weights * rates) / least).max(-1, initial=0, where=rates > SERVED_RATE)
    return np.stack([contested, blocked, alone.max(axis=-1) / wsr], axis=-1)


def bounds(network: Network, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weighted rates per (problem, user): all at once if none heard another, and each alone.

    Antenna limits and shared beamformers are left out, so with them both are too high. The errors
    in the CSI are those of each BS at `power`, and for a user alone those of its own at full power.
    """
    cells, own = network.cells, network.own_channels
    gains = np.maximum(eigh(own @ adjoint(own))[0][..., ::-1][..., : network.streams], 0)
    if network.used is not None:
        gains = gains * np.tile(network.used, (1, cells.blocks, 1))
    together = apart = gains
    if network.scatter is not None:
        together = gains / (1 + np.maximum(power, 0)[:, None] @ network.scatter).swapaxes(1, 2)
        apart = gains / (1 + network.scatter[:, cells.serving, cells.user, None])

    def by_user(values: np.ndarray) -> np.ndarray:
        by_block = values.reshape(len(values), cells.blocks, -1, network.streams)
        return by_block.swapaxes(1, 2).reshape(len(values), by_block.shape[2], -1)

    weights = by_user(np.broadcast_to(network.weights[..., None], gains.shape))
    seats, flat = cells.by_bs(weights), (len(weights), cells.count, -1)
    heard = cells.by_bs(by_user(together))
    shared = _filled_rates(seats.reshape(flat), heard.reshape(flat), cells.blocks)
    users = slice(weights.shape[1])
    free = shared.reshape(seats.shape)[:, cells.serving[users], cells.slot[users]]
    return free.sum(axis=-1), _filled_rates(weights, by_user(apart), cells.blocks).sum(axis=-1)


def filled_powers(weights: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The best split of a budget of 1 between the independent streams on the last axis."""
    lowest = np.full(gains.shape[:-1], TINY)
    powers = fill(weights, 0 * gains, 1 / np.maximum(gains, TINY), lowest)[0]
    # Where the noise dwarfs the budget, the water above it is lost in round-off.
    best = np.arange(gains.shape[-1]) == (weights * gains).argmax(axis=-1, keepdims=True)
    powers = np.where(abs(powers.sum(axis=-1, keepdims=True) - 1) < 0.01, powers, best)
    return powers / powers.sum(axis=-1, keepdims=True)


def _filled_rates(weights: np.ndarray, gains: np.ndarray, blocks: int) -> np.ndarray:
    return weights * np.log1p(filled_powers(weights, blocks * gains) * blocks * gains)
