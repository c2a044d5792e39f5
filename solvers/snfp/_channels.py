"""The paper's network: seven wrapped-around hexagonal cells (section VI-A)."""

import numpy as np

from snfp._interface.errors import InvalidRequestError
from snfp._interface.fields import Rule

_SPACING_M = 800.0
_MIN_DISTANCE_M = 300.0
_SHADOWING_DB = 8.0
_SIXTHS = np.exp(1j * np.pi / 3 * np.arange(6))
# Per cluster size, the lattice steps (i, j) with i*i + i*j + j*j cells that lead to the next copy.
_CLUSTER_STEPS = {1: (1, 0), 7: (2, 1), 19: (3, 2)}


def hex_channels(
    tx: int = 256, users: int = 6, seed: int = 0, *, rx: int = 4, cells: int = 7
) -> np.ndarray:
    """Draw CSI of shape (cell, user, bs, rx, tx) for a wrapped-around hexagonal network.

    BSs are 800 m apart. User k is uniform in 120-degree sector k mod 3 of its cell, at least 300 m
    out. A link loses 15.3 + 37.6 log10(metres) dB with 8 dB shadowing; its entries share that
    modulus and have independent uniform phases. For one seed, fewer antennas or users give the
    leading slice of a larger draw. `cells` is 1, 7 (the paper's) or 19.
    """
    count = Rule("", int, minimum=1)
    tx, users, rx = count.check("tx", tx), count.check("users", users), count.check("rx", rx)
    seed, cells = Rule("", int).check("seed", seed), count.check("cells", cells)
    if cells not in _CLUSTER_STEPS:
        raise InvalidRequestError(f"cells: got {cells}, expected 1, 7 or 19")
    sites, copies = _layout(cells)
    csi = np.empty((cells, users, cells, rx, tx), complex)
    for cell, user in np.ndindex(cells, users):
        rng = np.random.default_rng([seed, cell, user, 0])
        position = sites[cell] + _place(rng, user % 3)
        distance = np.abs(position - sites[:, None] - copies).min(axis=1)
        loss_db = 15.3 + 37.6 * np.log10(distance) + _SHADOWING_DB * rng.standard_normal(cells)
        for antenna in range(rx):
            # A generator per receive antenna, drawn with tx outermost, keeps every subset nested.
            phase = np.random.default_rng([seed, cell, user, 1 + antenna]).random((tx, cells)).T
            csi[cell, user, :, antenna] = 10 ** (-loss_db[:, None] / 20) * np.exp(
                2j * np.pi * phase
            )
    return csi


def _layout(cells: int) -> tuple[np.ndarray, np.ndarray]:
    """BS positions in the complex plane, and the shifts to the cluster's wrapped copies."""
    rings = [[0], _SIXTHS, 2 * _SIXTHS, _SIXTHS * (1 + _SIXTHS[1])]
    i, j = _CLUSTER_STEPS[cells]
    copies = np.append(0, (i + j * _SIXTHS[1]) * _SIXTHS)
    return _SPACING_M * np.concatenate(rings)[:cells], _SPACING_M * copies


def _place(rng: np.random.Generator, sector: int) -> complex:
    """A uniform point of one sector of the hexagon, relative to its BS."""
    # A sector is the rhombus spanned by two corners of the hexagon, 120 degrees apart.
    corners = (
        _SPACING_M / np.sqrt(3) * np.exp(1j * np.pi * (1 / 6 + 2 / 3 * (sector + np.arange(2))))
    )
    while True:
        point = complex(rng.random(2) @ corners)
        if abs(point) >= _MIN_DISTANCE_M:
            return point
