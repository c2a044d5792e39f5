"""Antenna limits, folded into one budget.

A BS has a limit for each group of antennas and, last, its budget of 1. Its *load* on a limit is the
share of it that it uses. Given `shares` that sum to 1, the weighted mean of the loads is
<V, diag(metric) V>, and holding that to 1 is an ordinary budget with an ordinary multiplier. The
shares then move towards the limits that are overloaded, until none is.
"""

import numpy as np

from snfp._machine.linalg import TINY, row_energy

# A load falls at most as its share's square rises, so any exponent below 1 settles.
_EXPONENT = 0.75
# An idle limit keeps this much, so that it can come back and no antenna is ever free.
_LEAST_SHARE = 1e-6


def loads(limits: np.ndarray, beamformers: np.ndarray) -> np.ndarray:
    powers = row_energy(beamformers).reshape(*limits.shape, -1).sum(axis=-1)
    return np.concatenate([powers / limits, powers.sum(axis=-1, keepdims=True)], axis=-1)


def metric(limits: np.ndarray, shares: np.ndarray, tx: int) -> np.ndarray:
    """What a unit of power weighs at each antenna."""
    by_group = shares[..., :-1] / limits + shares[..., -1:]
    return by_group.repeat(tx // limits.shape[-1], axis=-1)


def first_shares(limits: np.ndarray, live: np.ndarray | None) -> np.ndarray:
    """Alike for every live antenna. The budget gets none where the limits already imply it."""
    if live is not None:
        limits = limits * live[..., :: live.shape[-1] // limits.shape[-1]] + TINY
    total = limits.sum(axis=-1, keepdims=True)
    return _normalised(np.concatenate([limits / total, total > 1 + 1e-9], axis=-1))


def rebalance(shares: np.ndarray, loaded: np.ndarray) -> np.ndarray:
    relative = (loaded + TINY) / (np.vecdot(shares, loaded)[..., None] + TINY)
    return _normalised(shares * np.clip(relative, 1e-2, 1e2) ** _EXPONENT)


def _normalised(shares: np.ndarray) -> np.ndarray:
    least = _LEAST_SHARE / shares.shape[-1]
    shares = np.maximum(shares / shares.sum(axis=-1, keepdims=True), least)
    return shares / shares.sum(axis=-1, keepdims=True)
