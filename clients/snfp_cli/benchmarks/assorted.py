"""Problems whose sizes, SNRs and weights are drawn at random, and a slow way to their best."""

from collections.abc import Callable

import numpy as np

import snfp
from snfp_cli.benchmarks.common import Problem
from snfp_cli.benchmarks.networks import fading, gaussian

Rng = np.random.Generator
_RANDOM_STARTS, _RESTARTS = 16, 32


def _network(rng: Rng, cells: int, users: int, rx: int, tx: int, spread_db: float = 4) -> Problem:
    """Rayleigh fading at 5 to 35 dB, with other cells' links up to 15 dB weaker than the own."""
    serving = np.arange(cells).repeat(users)
    other = serving[:, None] != np.arange(cells)
    db = rng.uniform(5, 35) - rng.uniform(0, 15) * other + rng.normal(0, spread_db, other.shape)
    csi = gaussian(rng, (*other.shape, rx, tx)) * 10 ** (db[..., None, None] / 20)
    return {"csi": csi[None], "serving": serving, "power": 1}


def _cells(rng: Rng) -> Problem:
    return _network(rng, *rng.integers([2, 1, 1, 2], [6, 5, 4, 9]))


def _links(rng: Rng) -> Problem:
    return _network(rng, int(rng.integers(5, 33)), 1, 1, 1)


def _crowd(rng: Rng) -> Problem:
    rx, tx = rng.integers([1, 2], [3, 17])
    return _network(rng, 1, round(tx * rng.uniform(1, 3)), rx, tx)


def _fair(rng: Rng) -> Problem:
    """Users near and far, with the weights that a fair scheduler might give them."""
    cells, users, rx, tx = rng.integers([1, 2, 1, 4], [5, 6, 3, 25])
    problem = _network(rng, cells, users, rx, tx, spread_db=12)
    own = problem["csi"][0, np.arange(len(problem["serving"])), problem["serving"]]
    return problem | {"weights": 1 / np.log2(2 + (abs(own) ** 2).mean(axis=(1, 2))) ** 2}


def _cell_free(rng: Rng) -> Problem:
    """Access points with a limit each, and users, scattered over a disc."""
    points, each = rng.integers([4, 1], [49, 4])
    users = int(rng.integers(2, min(points * each, 24) + 1))
    places = np.sqrt(rng.random(points + users)) * np.exp(2j * np.pi * rng.random(points + users))
    db = rng.uniform(-10, 15) - 35 * np.log10(0.03 + abs(places[points:, None] - places[:points]))
    gains = 10 ** (db / 20).repeat(each, axis=1)
    csi = (gaussian(rng, gains.shape) * gains)[None, :, None, None]
    return {
        "csi": csi,
        "serving": np.zeros(users, int),
        "power": points,
        "antenna_power": np.ones(points),
    }


def _subband(rng: Rng) -> Problem:
    """Blocks that share their beamformers, half of the time with a limit on every antenna."""
    blocks, cells, users, rx, tx = rng.integers([2, 1, 2, 1, 4], [9, 4, 6, 3, 17])
    problem = _network(rng, cells, users, rx, tx)
    problem |= {
        "csi": fading(problem["csi"][0], rng.uniform(0.9, 0.999), blocks),
        "subband": blocks,
    }
    return problem | ({"antenna_power": 1 / tx} if rng.random() < 0.5 else {})


KINDS: dict[str, Callable[[Rng], Problem]] = {
    "cells": _cells,
    "links": _links,
    "crowd": _crowd,
    "fair": _fair,
    "cell_free": _cell_free,
    "subband": _subband,
}


def drawn(kind: str, seed: int) -> Problem:
    return KINDS[kind](np.random.default_rng([seed, *kind.encode()]))


def best_found(problem: Problem) -> float:
    """By long climbs from random beamformers, and a long search with the users in another order."""
    _, users, _, rx, tx = problem["csi"].shape
    rng, long_run = np.random.default_rng(0), {"max_iterations": 300, "tolerance": 1e-5}
    starts = (gaussian(rng, (users, tx, min(rx, tx))) for _ in range(_RANDOM_STARTS))
    solutions = [snfp.solve(**problem, **long_run, initial=start) for start in starts]
    order = rng.permutation(users)
    mixed = {name: problem[name][order] for name in problem.keys() & {"serving", "weights"}}
    mixed |= {"csi": problem["csi"][:, order], "restarts": _RESTARTS}
    solutions.append(snfp.solve(**problem | mixed, **long_run))
    return max(float(np.mean(solution.wsr)) for solution in solutions)
