"""Which BS serves each user, where a request does not list them: the strongest, or by order."""

import functools

import numpy as np

from snfp._interface import shapes

STRONGEST = "strongest"
_TIE = 1e-12  # sums of the same squares differ by less, whatever their order
_SAFE_ENERGY = 1e-200, 1e200
# Shadowing makes another BS the stronger one for some users, but rarely by this much for a quarter
# of them, or by that much for any.
_WEAKER_DB, _WEAKER_SHARE, _FAR_WEAKER_DB = 20, 0.25, 50
_GLANCE_PROBLEMS, _GLANCE_ANTENNAS = 4, 8


@functools.lru_cache(maxsize=16)
def cell_order(batch: int, users: int, bs: int) -> np.ndarray:
    return shapes.shared(np.arange(users) // (users // bs), batch)


def strongest(csi: np.ndarray, power: np.ndarray, subband: int) -> np.ndarray:
    """The BS of the highest power x mean squared entry over each subband; of equals, the first.

    `csi` is (batch, user, bs, rx, tx), `power` is (batch, bs), and the result is (batch, user).
    """
    batch = len(csi)
    firsts = np.arange(0, batch, subband)
    energy = np.add.reduceat(_energy(csi), firsts)
    # One scale cannot suit all users of a channel whose squares leave the range of a float.
    best = energy.max(axis=-1)
    for group, user in np.argwhere((best < _SAFE_ENERGY[0]) | (best > _SAFE_ENERGY[1])):
        links = csi[firsts[group] : firsts[group] + subband, user]
        if links.any():
            energy[group, user] = _energy(links / max(abs(links).max(), 1e-300)).sum(axis=0)
    strength = energy * _shares(power[firsts])[:, None]
    chosen = (strength >= (1 - _TIE) * strength.max(axis=-1, keepdims=True)).argmax(axis=-1)
    return chosen[np.arange(batch) // subband]


def order_doubt(csi: np.ndarray, power: np.ndarray, weights: np.ndarray) -> str | None:
    """Why the BSs that users get by their order cannot be the ones meant, if so.

    It looks at a few problems, and at all their antennas only if a few of them raise a doubt.
    """
    batch, users, bs, rx, tx = csi.shape
    some = slice(None, None, -(-batch // _GLANCE_PROBLEMS))
    csi, power, weights = csi[some], power[some], weights[some]
    least = _WEAKER_DB + 10 / (rx * tx)  # few antennas do not average the fading out
    with np.errstate(over="ignore", invalid="ignore"):
        peaks = abs(csi[..., 0, :: -(-tx // _GLANCE_ANTENNAS)]).max(axis=-1)
        glance = peaks * power[:, None] ** 0.5
    by_cell = glance.reshape(len(csi), bs, -1, bs).swapaxes(1, 2)
    if (by_cell * 10 ** ((5 - least) / 20) <= by_cell.diagonal(0, 2, 3)[..., None]).all():
        return None
    deficits = _deficits_db(csi, power, weights)
    weaker = deficits >= least
    if weaker.sum() < _WEAKER_SHARE * np.count_nonzero(weights) and deficits.max() < _FAR_WEAKER_DB:
        return None
    count, worst = weaker.sum(axis=1).max(), deficits.max()
    if not count:
        return None
    return (
        f"users fill the cells in order, which gives {count} of {users} a BS that is far weaker"
        f" than another ({f'by up to {worst:.0f} dB' if worst < 300 else 'even silent'})"
    )


def _deficits_db(csi: np.ndarray, power: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """How far each user's BS by order is below its best; 0 if either is switched off."""
    _, users, bs = csi.shape[:3]
    own = cell_order(1, users, bs)[0]
    with np.errstate(all="ignore"):
        strength = _energy(csi) * _shares(power)[:, None]
        ratio = strength.max(axis=-1) / strength[:, np.arange(users), own]
        return 10 * np.log10(np.where((ratio > 1) & (weights > 0) & (power[:, own] > 0), ratio, 1))


def _energy(csi: np.ndarray) -> np.ndarray:
    """Of each matrix, in double precision and with no copy of the channel."""
    parts = (csi.real, csi.imag) if csi.dtype.kind == "c" else (csi,)
    with np.errstate(over="ignore"):
        each = [np.einsum("...ij,...ij->...", p, p, dtype=float, casting="unsafe") for p in parts]
        return np.asarray(sum(each))


def _shares(power: np.ndarray) -> np.ndarray:
    largest = power.max(axis=-1, keepdims=True)
    return np.asarray(power / np.where(largest > 0, largest, 1))
