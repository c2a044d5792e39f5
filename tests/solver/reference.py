"""The paper's equations, dense and user by user, sharing no code with the solver."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import brentq

from tests.support import gaussian

PLAIN = {"acceleration": "none", "tolerance": 0}
METHODS = {
    "auto": {},
    "rank1": {"rank": 1},
    "rank2_exact": {"rank": 2, "eigensolver": "exact"},
    "nfp": {"method": "nfp"},
    "wmmse": {"method": "wmmse"},
    "wmmse_evd": {"method": "wmmse_evd"},
    "wmmse_direct": {"method": "wmmse_direct"},
}


@st.composite
def problems(draw):
    """Small networks with unequal, unsorted and empty cells, on both sides of tx = streams."""
    users, bs = draw(st.integers(1, 6)), draw(st.integers(1, 3))
    rx, tx = draw(st.integers(1, 3)), draw(st.sampled_from([1, 2, 3, 5, 8, 12, 24]))
    seed = draw(st.integers(0, 10_000))
    rng = np.random.default_rng(seed)
    gains = 10 ** rng.uniform(-1, 1, (users, bs, 1, 1))
    return {
        "csi": gaussian((users, bs, rx, tx), seed) * gains,
        "serving": rng.integers(0, bs, users),
        "power": 10 ** rng.uniform(-1, draw(st.sampled_from([0, 2])), bs),
        "noise": rng.uniform(0.5, 2, users),
        "weights": rng.uniform(0.1, 3, users),
        "streams": draw(st.integers(1, rx)),
    }


def covariances(problem, beamformers):
    """Per user, its signal and the covariance F of its interference and noise."""
    csi, serving = problem["csi"], problem["serving"]
    noise = np.broadcast_to(problem.get("noise", 1), len(csi))
    for user, links in enumerate(csi):
        heard = [links[bs] @ v for bs, v in zip(serving, beamformers, strict=True)]
        others = sum(x @ x.conj().T for other, x in enumerate(heard) if other != user)
        yield heard[user], others + noise[user] * np.eye(csi.shape[2])


def rates(problem, beamformers):
    gammas = [s.conj().T @ np.linalg.solve(f, s) for s, f in covariances(problem, beamformers)]
    return np.array([np.linalg.slogdet(np.eye(len(g)) + g)[1] for g in gammas]) / np.log(2)


def power_used(problem, beamformers):
    energy = (abs(beamformers) ** 2).sum(axis=(1, 2))
    return np.bincount(problem["serving"], energy, problem["csi"].shape[1])


@dataclass
class Step:
    beamformers: np.ndarray
    gain: np.ndarray
    actual_gain: np.ndarray


def step(problem, beamformers, rank):
    """Algorithm 2's update with a full eigendecomposition; gains in bit/s/Hz."""
    csi, serving, weights = problem["csi"], problem["serving"], problem["weights"]
    tx = csi.shape[-1]
    prices, pulls = [], []
    for weight, (signal, other) in zip(weights, covariances(problem, beamformers), strict=True):
        receiver = np.linalg.solve(other + signal @ signal.conj().T, signal)
        mse_weight = np.eye(signal.shape[1]) + signal.conj().T @ np.linalg.solve(other, signal)
        pulls.append(weight * receiver @ mse_weight)
        prices.append(pulls[-1] @ receiver.conj().T)
    result = Step(beamformers.copy(), np.zeros(csi.shape[1]), np.zeros(csi.shape[1]))
    for bs in np.unique(serving):
        own = np.flatnonzero(serving == bs)
        curvature = sum(h.conj().T @ p @ h for h, p in zip(csi[:, bs], prices, strict=True))
        linear = np.hstack([csi[user, bs].conj().T @ pulls[user] for user in own])
        old = np.hstack(beamformers[own])
        values, vectors = np.linalg.eigh(curvature)
        values = np.maximum(values, values[max(tx - 1 - rank, 0)])
        majorizer = vectors * values @ vectors.conj().T
        surrogate = linear + (majorizer - curvature) @ old
        new = _maximise(values, vectors, surrogate, problem["power"][bs])
        result.beamformers[own] = np.split(new, len(own), axis=1)
        result.gain[bs] = _rise(majorizer, surrogate, old, new)
        result.actual_gain[bs] = _rise(curvature, linear, old, new)
    return result


def _maximise(values, vectors, linear, power):
    kept = values > 1e-12 * values[-1]
    values, vectors = values[kept, None], vectors[:, kept]
    linear = vectors.conj().T @ linear

    def excess(multiplier):
        return (abs(linear / (values + multiplier)) ** 2).sum() - power

    multiplier = 0
    if excess(0) > 0:
        multiplier = brentq(excess, 0, np.linalg.norm(linear) / np.sqrt(power), xtol=1e-300)
    return vectors @ (linear / (values + multiplier))


def _rise(curvature, linear, old, new):
    return np.vdot(new - old, 2 * linear - curvature @ (new + old)).real / np.log(2)
