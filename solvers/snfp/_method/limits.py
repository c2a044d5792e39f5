"""Antenna limits.

A BS has a limit for each group of antennas and, last, its budget of 1. Its *load* on a limit is the
share of it that it uses. Each limit has a multiplier, which is what the whole of it costs.
"""

import numpy as np

from snfp._machine.linalg import row_energy


def loads(limits: np.ndarray, beamformers: np.ndarray) -> np.ndarray:
    return by_limit(limits, row_energy(beamformers))


def by_limit(limits: np.ndarray, values: np.ndarray) -> np.ndarray:
    """From the last axis's antennas to the limits: each one's sum, as a share of it."""
    sums = values.reshape(*values.shape[:-1], limits.shape[-1], -1).sum(axis=-1)
    return np.concatenate([sums / limits, sums.sum(axis=-1, keepdims=True)], axis=-1)


def by_antenna(limits: np.ndarray, multipliers: np.ndarray, tx: int) -> np.ndarray:
    """What a unit of power costs at each antenna: the mu of diag(mu)."""
    by_group = multipliers[..., :-1] / limits + multipliers[..., -1:]
    return by_group.repeat(tx // limits.shape[-1], axis=-1)


def even_shares(limits: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Multipliers that sum to 1 and price every antenna alike.

    The budget gets next to none where the limits already imply it.
    """
    total = (limits * live[..., :: live.shape[-1] // limits.shape[-1]]).sum(-1, keepdims=True)
    binds = total > 1 + 1e-9
    groups = limits / np.where(total > 0, total, 1)
    return np.concatenate([groups, np.where(binds, 1, 1e-6)], axis=-1) / (1 + binds)
