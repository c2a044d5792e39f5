"""Problems with radio fields whose optimum is known."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import snfp
from tests.solver import radio_reference as dense
from tests.support import gaussian

LONG = {"tolerance": 0, "max_iterations": 300}
methods = pytest.mark.parametrize("method", [{}, {"method": "wmmse"}], ids=["default", "wmmse"])
methods_and_the_end = pytest.mark.parametrize(
    "method", [{}, {"method": "wmmse"}, LONG], ids=["default", "wmmse", "long"]
)
snrs = pytest.mark.parametrize("snr", [0.01, 1, 1e4])
# The default tolerance is 1e-4 an iteration.
SHORTFALL = 1e-3


def one_user(channels, power, **fields):
    """`channels` is (batch, rx, tx)."""
    return {"csi": channels[:, None, None], "serving": np.zeros(1, int), "power": power, **fields}


def assert_reaches(problem, options, optimum):
    solution = snfp.solve(**problem, **options)
    dense.assert_true_reply(problem, solution)
    shortfall = 1e-6 if options.get("tolerance") == 0 else SHORTFALL
    assert optimum * (1 - shortfall) <= solution.wsr.mean() <= optimum * (1 + 1e-6)


@methods_and_the_end
@snrs
@pytest.mark.parametrize("limits", [0.125, np.arange(8) / 28], ids=["equal", "unequal"])
def test_one_antenna_under_per_antenna_limits_gets_equal_gain_transmission(method, snr, limits):
    channel = gaussian((1, 1, 8))
    problem = one_user(channel, 2 * snr, antenna_power=limits * snr)
    amplitude = (abs(channel) * np.sqrt(limits * snr)).sum()
    assert_reaches(problem, method, np.log2(1 + amplitude**2))


@methods_and_the_end
@snrs
def test_joint_transmission_is_a_matched_filter_at_each_access_points_budget(method, snr):
    points, budgets = gaussian((3, 4)) * [[1], [0.3], [0.03]], snr * np.array([1, 2, 4])
    problem = one_user(points.reshape(1, 1, 12), budgets.sum(), antenna_power=budgets)
    amplitude = np.linalg.norm(points, axis=1) @ np.sqrt(budgets)
    assert_reaches(problem, method, np.log2(1 + amplitude**2))


@methods
@snrs
def test_the_budget_and_one_limit_bind_together(method, snr):
    problem = one_user(np.array([[[3, 1j, -1]]]), snr, antenna_power=snr / 2)
    assert_reaches(problem, method, np.log2(1 + snr * (3 * np.sqrt(0.5) + 2 * 0.5) ** 2))


@methods_and_the_end
@pytest.mark.parametrize("power", [0.3, 30])
def test_a_mimo_link_reaches_its_capacity_under_antenna_limits(method, power):
    channel, limits = gaussian((3, 4), 2), power * np.array([0.1, 0.2, 0.4, 0.6])
    sent = cp.Variable((4, 4), hermitian=True)
    loads = cp.real(cp.diag(sent))
    nats = cp.log_det(np.eye(3) + channel @ sent @ channel.conj().T)
    program = cp.Problem(cp.Maximize(nats), [sent >> 0, loads <= limits, cp.sum(loads) <= power])
    capacity = program.solve(solver=cp.CLARABEL) / np.log(2)
    assert_reaches(one_user(channel[None], power, antenna_power=limits), method, capacity)


@methods
@snrs
def test_csi_error_leaves_one_antenna_the_matched_filter_at_full_power(method, snr):
    channel = gaussian((1, 1, 8))
    gain = snr * np.linalg.norm(channel) ** 2
    optimum = np.log2(1 + gain / (1 + 0.1 * gain / 8))
    assert_reaches(one_user(channel, snr, csi_error=0.1), method, optimum)


@methods
@snrs
def test_blocks_that_differ_by_a_factor_share_the_matched_filter(method, snr):
    channel, factors = gaussian((1, 8)), np.array([1, -1, 0.3j, -2j])
    problem = one_user(factors[:, None, None] * channel, snr, subband=4)
    gains = snr * abs(factors) ** 2 * np.linalg.norm(channel) ** 2
    assert_reaches(problem, method, np.log2(1 + gains).mean())


@methods_and_the_end
@pytest.mark.parametrize("power", [1, 100])
@pytest.mark.parametrize("gains", [(1, 1, 1), (4, 2, 1)], ids=str)
def test_one_beam_water_fills_over_orthogonal_blocks(method, power, gains):
    floors = 1 / np.array(gains)
    directions = np.linalg.qr(gaussian((6, 3)))[0].T
    problem = one_user((directions / np.sqrt(floors)[:, None])[:, None], power, subband=3)
    level = min((power + floors[:count].sum()) / count for count in (1, 2, 3))
    assert_reaches(problem, method, np.log2(np.maximum(level / floors, 1)).mean())


@methods
def test_users_on_their_own_antennas_water_fill_the_streams_that_they_may_use(method):
    csi = np.zeros((1, 2, 1, 3, 6))
    csi[0, 0, 0, :, :3], csi[0, 1, 0, :, 3:] = np.diag([3, 2, 1]), np.diag([1, 2, 4])
    problem = {"csi": csi, "serving": np.zeros(2, int), "power": 100, "streams": [1, 2]}
    floors = 1 / np.array([9, 16, 4])
    level = (100 + floors.sum()) / 3
    assert_reaches(problem, method, np.log2(level / floors).sum())


def test_antennas_that_are_switched_off_might_as_well_be_absent():
    csi = gaussian((1, 3, 1, 2, 16))
    limited = snfp.solve(csi, 10, antenna_power=[10, 0])
    assert_allclose(limited.wsr, snfp.solve(csi[..., :8], 10).wsr, rtol=SHORTFALL)
    assert not limited.beamformers[:, :, 8:].any()


def test_a_subband_of_equal_blocks_is_one_block():
    csi = gaussian((2, 2, 2, 2, 12))
    shared = snfp.solve(np.stack([csi] * 3), 10, subband=3)
    assert_allclose(shared.wsr, snfp.solve(csi, 10).wsr, rtol=SHORTFALL)


def test_an_antenna_limit_that_cannot_bind_changes_nothing():
    csi = gaussian((2, 3, 2, 2, 12), 5)
    limited = snfp.solve(csi, 1e4, antenna_power=1e4)
    assert_allclose(limited.beamformers, snfp.solve(csi, 1e4).beamformers, atol=1e-9)
