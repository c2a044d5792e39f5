"""Families of small problems with many local optima, and a slow way to their best."""

import itertools
from collections.abc import Callable

import numpy as np

import snfp
from snfp_cli.benchmarks.networks import gaussian

Rng = np.random.Generator
_RANDOM_STARTS = 12


def _gains(rng: Rng, *shape: int) -> np.ndarray:
    """Amplitudes of 10 to 30 dB, for a power and a noise of 1."""
    return 10 ** (rng.uniform(10, 30, (*shape, 1, 1)) / 20)


def _steering(bearings: np.ndarray, antennas: int) -> np.ndarray:
    return np.exp(1j * np.pi * np.sin(bearings)[..., None] * np.arange(antennas))


def _rayleigh(rng: Rng, count: int, users: int, tx: int) -> np.ndarray:
    return gaussian(rng, (count, 1, users, 1, 1, tx)) * _gains(rng, count, 1, users, 1)


def _twins(rng: Rng, count: int) -> np.ndarray:
    csi = _rayleigh(rng, count, 4, 8)
    apart = 10 ** rng.uniform(-3, -1, (count, 1, 1, 1, 1))
    csi[:, :, 1] = csi[:, :, 0] * (1 + apart * gaussian(rng, csi[:, :, 0].shape))
    return csi


def _street(rng: Rng, count: int, cells: int, users: int, rx: int) -> np.ndarray:
    """Line of sight, with all users within 12 degrees of each other."""
    links = (count, cells, users, cells)
    bearings = rng.uniform(-0.8, 0.8, (count, 1, 1, cells)) + np.radians(rng.uniform(-6, 6, links))
    arrival = _steering(rng.uniform(-1.5, 1.5, links), rx)[..., None]
    csi = arrival * _steering(bearings, 16)[..., None, :]
    if rx > 1:
        csi = csi + 0.03 * gaussian(rng, csi.shape)
    return csi * _gains(rng, *links) * np.where(np.eye(cells)[:, None, :, None, None], 1, 0.5)


def _cell_edge(rng: Rng, count: int) -> np.ndarray:
    return gaussian(rng, (count, 3, 2, 3, 2, 4)) * _gains(rng, count, 1, 1, 1)


def _power_control(rng: Rng, count: int) -> np.ndarray:
    own = np.where(np.eye(6)[:, None, :, None, None], 1, 0.5)
    return gaussian(rng, (count, 6, 1, 6, 1, 1)) * own * _gains(rng, count, 1, 1, 1)


FAMILIES: dict[str, Callable[[Rng, int], np.ndarray]] = {
    "twins": _twins,
    "street": lambda rng, count: _street(rng, count, 1, 4, 1),
    "street_mimo": lambda rng, count: _street(rng, count, 2, 3, 2),
    "square": lambda rng, count: _rayleigh(rng, count, 4, 4),
    "overloaded": lambda rng, count: _rayleigh(rng, count, 7, 4),
    "cell_edge": _cell_edge,
    "power_control": _power_control,
}


def best_known(csi: np.ndarray) -> np.ndarray:
    """From every subset of the users and from random beamformers. It owes nothing to the search."""
    count, cells, users, _, rx, tx = csi.shape
    rng, shape = np.random.default_rng(0), (count, cells, users, tx, min(rx, tx))
    starts = [gaussian(rng, shape) for _ in range(_RANDOM_STARTS)]
    for subset in itertools.product((0, 1), repeat=cells * users):
        weights = np.reshape(subset, (cells, users))
        served = csi * weights[:, :, None, None, None]
        starts.append(snfp.solve(served, 1, start="rzf", max_iterations=0).beamformers)
    long_run = {"max_iterations": 300, "tolerance": 1e-5, "certificate": "off"}
    return np.max([snfp.solve(csi, 1, initial=start, **long_run).wsr for start in starts], axis=0)
