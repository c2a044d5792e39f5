"""Channels for the benchmarks, beside the paper's network."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from snfp_cli.benchmarks.common import Problem

_PATHS = 12


def gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def sectors(sites: int, users: int, rx: int, seed: int = 0) -> Problem:
    """Sites 500 m apart, each with three sectors of 8 x 8 antennas; clustered paths.

    A simple stand-in for an urban macro deployment, with correlated antennas and a wide range of
    link gains. It follows no standard.
    """
    rng = np.random.default_rng(seed)
    cells = 3 * sites
    stations = np.repeat(500 * _lattice(sites), 3)
    facing = np.exp(2j * np.pi / 3 * np.arange(cells))
    radius = 35 + 230 * np.sqrt(rng.random((cells, users)))
    offsets = radius * facing[:, None] * np.exp(1j * rng.uniform(-1, 1, (cells, users)))
    links = (stations[:, None] + offsets)[..., None] - stations
    bearing = np.angle(links / facing)
    shadowing = np.repeat(6 * rng.standard_normal((cells, users, sites)), 3, axis=-1)
    gain_db = shadowing - np.minimum(9.4 * bearing**2, 30) - 16.5 - 39 * np.log10(abs(links))

    shape = (*links.shape, _PATHS, 1)
    azimuth = bearing[..., None, None] + 0.25 * rng.standard_normal(shape)
    elevation = 0.15 * rng.standard_normal(shape)
    row, column = np.divmod(np.arange(64), 8)
    profile = np.exp(-0.3 * np.arange(_PATHS))
    arrival = gaussian(rng, (*links.shape, rx, _PATHS)) * profile / np.linalg.norm(profile)
    csi = np.empty((*links.shape, rx, 64), complex)
    for cell in range(cells):
        phases = np.sin(azimuth[cell]) * column + np.sin(elevation[cell]) * row
        csi[cell] = arrival[cell] @ np.exp(1j * np.pi * phases)
    csi *= 10 ** (gain_db[..., None, None] / 20)
    return {"csi": csi, "power": 0.15, "noise": 1e-14, "streams": 2}


def _lattice(count: int) -> np.ndarray:
    """The points of a hexagonal lattice nearest to 0, ring by ring and counterclockwise."""
    steps = np.arange(-count, count + 1)
    points = (steps[:, None] + steps * np.exp(1j * np.pi / 3)).ravel()
    angles = (np.angle(points) + 1e-9) % (2 * np.pi)
    return points[np.lexsort((angles, abs(points).round(9)))[:count]]


def band(blocks: int) -> Problem:
    """Neighbouring resource blocks of one drop: 3 cells, 4 users a cell, rx 2, tx 64."""
    drop = sectors(1, 4, 2)
    return drop | {"csi": fading(drop["csi"], 0.99, blocks)}


def subcarriers(count: int) -> Problem:
    """A batch of independent drops: 3 cells, 4 users a cell, rx 2, tx 64."""
    drops = [sectors(1, 4, 2, seed) for seed in range(count)]
    return drops[0] | {"csi": np.stack([drop["csi"] for drop in drops])}


def fading(csi: np.ndarray, correlation: float, slots: int) -> np.ndarray:
    """Slots in which every link keeps its gain and `correlation` with the slot before."""
    rng = np.random.default_rng(0)
    gains = np.sqrt((abs(csi) ** 2).mean(axis=(-2, -1), keepdims=True))
    series = [csi]
    for _ in range(slots - 1):
        fresh = np.sqrt(1 - correlation**2) * gains * gaussian(rng, csi.shape)
        series.append(correlation * series[-1] + fresh)
    return np.stack(series)


def from_folder(folder: Path | None, axes: int) -> Iterator[tuple[str, Problem]]:
    """The .npz files there that hold just a problem, and whose `csi` has that many axes."""
    for path in sorted(folder.glob("*.npz")) if folder else ():
        with np.load(path) as file:
            if set(file) == {"csi", "power", "noise", "streams"} and file["csi"].ndim == axes:
                yield path.stem, dict(file)
