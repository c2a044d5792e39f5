"""`capacity_bound`, against a convex solver, closed forms and the solver's own results."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import snfp
from snfp import _capacity
from snfp.theory import capacity_bound
from tests.solver.radio_reference import COMBINATIONS, draw
from tests.support import gaussian

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def dual_uplink(channels, weights):
    """One cell's weighted sum capacity by CVXPY, for a budget and noise of 1."""
    order = np.argsort(-weights)
    covariances = [cp.Variable((2 * channels.shape[1],) * 2, PSD=True) for _ in order]
    heard, value = np.eye(2 * channels.shape[2]), 0
    drops = -np.diff(weights[order], append=0)
    for h, covariance, drop in zip(channels[order], covariances, drops, strict=True):
        real = np.block([[h.real, -h.imag], [h.imag, h.real]])  # doubles traces and log dets
        heard = heard + real.T @ covariance @ real
        if drop:
            value += drop * cp.log_det(heard) / 2
    budget = sum(map(cp.trace, covariances)) <= 2
    return cp.Problem(cp.Maximize(value), [budget]).solve(cp.CLARABEL) / np.log(2)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("users", "rx", "tx", "power"), [(3, 1, 4, 10), (6, 1, 2, 100), (3, 2, 3, 30), (2, 3, 2, 0.2)]
)
def test_it_meets_the_capacity_from_above(users, rx, tx, power, weighted):
    rng = np.random.default_rng(users)
    csi, noise = gaussian((users, rx, tx), users), rng.uniform(0.3, 3, users)
    weights = rng.uniform(0.5, 3, users) if weighted else np.ones(users)
    capacity = dual_uplink(csi * np.sqrt(power / noise)[:, None, None], weights)
    problem = {"axes": "user,rx,tx", "noise": noise, "weights": weights}
    assert capacity_bound(csi, power, **problem) == pytest.approx(capacity, rel=1e-5)
    early = [capacity_bound(csi, power, **problem, max_iterations=n) for n in (0, 1, 2, 3, 5, 9)]
    assert early == sorted(early, reverse=True)
    assert early[0] > capacity * (1 + 1e-4)
    assert early[-1] >= capacity * (1 - 1e-6)
    loose = capacity_bound(csi, power, **problem, tolerance=0.05)
    assert capacity * (1 - 1e-6) <= loose <= capacity * 1.05


@pytest.mark.parametrize("snr_db", [-250, -100, -10, 20, 100, 250])
def test_one_user_gets_water_filling(snr_db):
    csi, power = gaussian((3, 5)), 10 ** (snr_db / 10)
    gains = power * np.linalg.svd(csi, compute_uv=False) ** 2
    floors = 1 / gains - 1 / gains[0]
    level = brentq(lambda x: np.maximum(x - floors, 0).sum() - 1, 0, 2, xtol=1e-15)
    capacity = np.log1p(gains * np.maximum(level - floors, 0)).sum() / np.log(2)
    assert capacity <= capacity_bound(csi, power, axes="rx,tx") <= capacity * (1 + 2e-6)


@pytest.mark.parametrize("fields", [(), *COMBINATIONS], ids="+".join)
def test_no_solve_beats_it(fields):
    for seed in range(3):
        problem = draw(fields, seed, zeros=seed == 2)
        wsr = snfp.solve(**problem, max_iterations=20).wsr
        assert (wsr <= capacity_bound(**problem)).all()
        assert (wsr <= capacity_bound(**problem, max_iterations=seed, tolerance=0)).all()


def test_a_network_is_the_sum_of_its_cells_and_a_batch_its_problems(monkeypatch):
    rng = np.random.default_rng(0)
    csi, power = gaussian((4, 5, 3, 2, 4)), np.array([3, 10, 0.5])
    serving, weights = rng.integers(0, 3, (4, 5)), rng.integers(0, 4, (4, 5))
    expected = np.zeros(4)
    for index, bs in np.ndindex(4, 3):
        if (own := serving[index] == bs).any():
            cell = {"axes": "user,rx,tx", "weights": weights[index, own]}
            expected[index] += capacity_bound(csi[index, own, bs], power[bs], **cell)
    assert_allclose(capacity_bound(csi, power, serving=serving, weights=weights), expected, 2e-6)
    monkeypatch.setattr(_capacity, "_CHUNK_ENTRIES", 3 * csi[0].size)
    assert_allclose(capacity_bound(csi, power, serving=serving, weights=weights), expected, 2e-6)


def test_it_takes_a_solves_units_and_layouts():
    csi = gaussian((2, 3, 2, 2, 4))
    plain = capacity_bound(csi, 10, noise=0.1)
    assert type(plain) is float
    turned = capacity_bound(csi.T, "40dBm", noise="20dBm", axes="tx,rx,bs,user,cell")
    assert turned == pytest.approx(plain, rel=2e-6)
    assert capacity_bound(csi, 99, noise=0.1, antenna_power=2.5) == pytest.approx(plain, rel=2e-6)
    assert capacity_bound(0 * csi, 10) == capacity_bound(csi, 0) == 0
    assert capacity_bound(csi, 10, weights=0) == 0


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"power": -1}, "power: got -1"),
        ({"power": 1e60}, "link SNR"),
        ({"power": 1, "wieghts": 1}, "did you mean 'weights'"),
        ({"power": 1, "max_iterations": -1}, "max_iterations: got -1"),
    ],
)
def test_a_bad_field_is_named(fields, message):
    with pytest.raises(snfp.InvalidRequestError, match=message):
        capacity_bound(gaussian((1, 2, 1, 1, 2)), **fields)
