"""The radio fields as docs/api.md defines them, dense and sharing no code with the solver.

A problem is a dict of request fields, with `csi` as (batch, user, bs, rx, tx).
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

from tests.solver import reference
from tests.support import gaussian

FIELDS = ("subband", "csi_error", "antenna_power", "streams")
COMBINATIONS = [c for size in range(1, 5) for c in itertools.combinations(FIELDS, size)]
METHODS = {n: m for n, m in reference.METHODS.items() if n not in ("wmmse_evd", "wmmse_direct")}


def draw(fields, seed, zeros=False, tx=None):
    """A small network with unequal, unsorted and empty cells, and every axis of those fields."""
    rng = np.random.default_rng([seed, *(name in fields for name in FIELDS)])
    batch = rng.integers(3, 6) if "subband" in fields else rng.integers(1, 3)
    users, bs, rx = rng.integers(2, 6), rng.integers(1, 4), rng.integers(1, 4)
    tx, rx = tx or rng.choice([1, 2, 4, 6, 12, 24]), max(rx, 2 * ("streams" in fields))
    shape, most = (batch, users, bs, rx, tx), min(rx, tx)
    csi = gaussian(shape[1:], seed) + rng.choice([0.1, 1]) * gaussian(shape, seed + 1)
    problem = {
        "csi": csi * 10 ** rng.uniform(-1, 0.5, (users, bs, 1, 1)),
        "serving": rng.integers(0, bs, users),
        "power": 10 ** rng.uniform(-1, 2, bs),
        "noise": rng.uniform(0.5, 2, (batch, users)),
        "weights": rng.uniform(0.1, 3, (batch, users)),
        "streams": rng.integers(1, most + 1, users if "streams" in fields else None),
    }
    if "subband" in fields:
        problem["subband"] = int(rng.integers(2, 5))
    if "csi_error" in fields:
        problem["csi_error"] = 10 ** rng.uniform(-3, 0, (batch, users, bs))
    if "antenna_power" in fields:
        count = rng.choice([tx, *(n for n in range(1, tx + 1) if tx % n == 0)])
        shares = rng.uniform(0.3, rng.choice([1, 3]), (batch, bs, count))
        problem["antenna_power"] = shares * problem["power"][:, None] / count
    if zeros:
        for name in ("power", "weights", "csi_error", "antenna_power"):
            if name in problem:
                problem[name] *= rng.random(problem[name].shape) > 0.2
        problem["csi"] *= rng.random((batch, users, bs, 1, 1)) > 0.1
    return problem


def subbands(problem):
    batch, size = len(problem["csi"]), problem.get("subband", 1)
    return [slice(first, min(first + size, batch)) for first in range(0, batch, size)]


def part(problem, blocks):
    batched = {"csi", "noise", "weights", "csi_error", "antenna_power"}
    return {name: v[blocks] if name in batched else v for name, v in problem.items()}


def antenna_loads(problem, beamformers):
    """The power at each antenna; (batch, bs, tx)."""
    serves = np.arange(problem["csi"].shape[2])[:, None] == problem["serving"]
    return serves @ (abs(beamformers) ** 2).sum(axis=-1)


def error_variances(problem):
    shares = np.asarray(problem.get("csi_error", 0))
    shares = shares[:, None] if shares.ndim == 1 else shares
    return shares * (abs(problem["csi"]) ** 2).mean(axis=(-2, -1))


def receptions(problem, beamformers):
    """Per block and user: its place, its signal, and R with R R^H its interference and noise."""
    csi, serving = problem["csi"], problem["serving"]
    used = antenna_loads(problem, beamformers).sum(axis=-1)
    noise = problem.get("noise", 1) + (error_variances(problem) * used[:, None]).sum(axis=-1)
    for block, user in np.ndindex(csi.shape[:2]):
        heard = list(csi[block, user, serving] @ beamformers[block])
        signal = heard.pop(user)
        floor = np.sqrt(noise[block, user]) * np.eye(len(signal))
        yield (block, user), signal, np.hstack([*heard, floor])


def _whitened(signal, root):
    """By singular values, which keep their digits at any SNR."""
    left, values, _ = np.linalg.svd(root, full_matrices=False)
    return left.conj().T @ signal / values[:, None]


def rates(problem, beamformers):
    result = np.zeros(problem["csi"].shape[:2])
    for place, signal, root in receptions(problem, beamformers):
        values = np.linalg.svd(_whitened(signal, root), compute_uv=False)
        result[place] = np.log1p(values**2).sum() / np.log(2)
    return result


def wsr(problem, beamformers):
    return (problem.get("weights", 1) * rates(problem, beamformers)).sum(axis=-1)


def mmse_sinr(problem, beamformers):
    result = np.zeros((*beamformers.shape[:2], beamformers.shape[-1]))
    for place, signal, root in receptions(problem, beamformers):
        for stream in range(signal.shape[1]):
            rest = np.hstack([root, np.delete(signal, stream, axis=1)])
            result[place][stream] = np.linalg.norm(_whitened(signal[:, [stream]], rest)) ** 2
    return result


def assert_sendable(problem, beamformers):
    """Every limit holds, a subband shares its beamformers, and unused columns are zero."""
    batch, users, _, rx, tx = problem["csi"].shape
    counts = np.broadcast_to(problem.get("streams", min(rx, tx)), users)
    assert beamformers.shape == (batch, users, tx, counts.max())
    for user, count in enumerate(counts):
        assert not beamformers[:, user, :, count:].any()
    for blocks in subbands(problem):
        assert (beamformers[blocks] == beamformers[blocks.start]).all()
    loads = antenna_loads(problem, beamformers)
    assert (loads.sum(axis=-1) <= problem["power"] * (1 + 1e-9)).all()
    if "antenna_power" in problem:
        limits = problem["antenna_power"]
        count = np.shape(limits)[-1] if np.ndim(limits) else tx
        groups = loads.reshape(batch, -1, count, tx // count).sum(axis=-1)
        assert (groups <= limits * (1 + 1e-9)).all()


def assert_true_reply(problem, solution, rate_error=1e-9):
    """The beamformers can be sent, and every figure is theirs."""
    beamformers = solution.beamformers
    assert_sendable(problem, beamformers)
    used = antenna_loads(problem, beamformers).sum(axis=-1)
    assert_allclose(solution.power_used, used, rtol=1e-10, atol=1e-300, strict=True)
    assert_allclose(solution.rates, rates(problem, beamformers), 0, rate_error, strict=True)
    weighted = (problem.get("weights", 1) * solution.rates).sum(axis=-1)
    assert_allclose(solution.wsr, weighted, rtol=1e-12, strict=True)
    for blocks in subbands(problem):
        history = solution.wsr_history[blocks.start]
        assert_allclose(history[-1], solution.wsr[blocks].mean(), rtol=1e-12)
        for block in range(blocks.start, blocks.stop):
            assert_array_equal(solution.wsr_history[block], history)
            assert len(solution.time_history_ms[block]) == len(history)
            assert solution.iterations[block] == len(history) - 1
        for values in vars(solution.certificate).values():
            if values is not None:
                assert values.shape == used.shape
                assert np.isfinite(values).all()
                assert (values[blocks] == values[blocks.start]).all()


@dataclass
class Transmit:
    """One BS's concave problem at fixed receivers: maximise 2 Re<linear, V> - <V, curvature V>."""

    users: np.ndarray
    curvature: np.ndarray
    linear: np.ndarray
    old: np.ndarray
    power: float
    limits: np.ndarray | None

    def gain(self, new):
        return np.vdot(new - self.old, 2 * self.linear - self.curvature @ (new + self.old)).real

    def step(self, rank):
        """The majorised update under the budget alone."""
        values, vectors = np.linalg.eigh(self.curvature)
        values = np.maximum(values, values[max(len(values) - 1 - rank, 0)])
        linear = self.linear + (vectors * values @ vectors.conj().T - self.curvature) @ self.old
        kept = values > 1e-12 * values[-1]
        values, vectors = values[kept, None], vectors[:, kept]
        linear = vectors.conj().T @ linear

        def excess(price):
            return np.linalg.norm(linear / (values + price)) ** 2 - self.power

        highest = np.linalg.norm(linear) / np.sqrt(self.power)
        price = brentq(excess, 0, highest, xtol=1e-300) if excess(0) > 0 else 0
        return vectors @ (linear / (values + price))


def transmit_problems(subband, beamformers):
    """By BS with users, for a problem that is one subband. Gains are its mean, in bit/s/Hz."""
    csi, serving, variances = subband["csi"], subband["serving"], error_variances(subband)
    blocks, users, bs, _, tx = csi.shape
    curvature = np.zeros((bs, tx, tx), complex)
    linear = np.zeros((users, tx, beamformers.shape[-1]), complex)
    for (block, user), signal, root in receptions(subband, beamformers):
        other = root @ root.conj().T
        receiver = np.linalg.solve(other + signal @ signal.conj().T, signal)
        mse_weight = np.eye(signal.shape[1]) + signal.conj().T @ np.linalg.solve(other, signal)
        pull = subband["weights"][block, user] * receiver @ mse_weight / (blocks * np.log(2))
        price = pull @ receiver.conj().T
        linear[user] += csi[block, user, serving[user]].conj().T @ pull
        for station, link in enumerate(csi[block, user]):
            curvature[station] += link.conj().T @ price @ link
            curvature[station] += variances[block, user, station] * price.trace() * np.eye(tx)
    limits = subband["antenna_power"].min(axis=0) if "antenna_power" in subband else [None] * bs
    cells = {station: np.flatnonzero(serving == station) for station in np.unique(serving)}
    return {
        station: Transmit(
            own,
            curvature[station],
            np.hstack(linear[own]),
            np.hstack(beamformers[0, own]),
            subband["power"][station],
            limits[station],
        )
        for station, own in cells.items()
    }
