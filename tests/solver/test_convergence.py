"""Where a solve says `converged`, another method finds next to nothing more."""

import cvxpy as cp
import numpy as np
import pytest

import snfp
from snfp._interface.request import parse
from snfp._request.tasks import tasks_of
from tests.solver import climber
from tests.solver import radio_reference as dense
from tests.support import DATA, gaussian


def network(seed):
    """One subband of a few cells, from -10 to 35 dB, with each radio field now and then."""
    rng = np.random.default_rng(seed)
    blocks, bs, each, rx = rng.choice([1, 1, 2, 4]), *rng.integers(1, [4, 5, 4])
    tx, users, serving = rng.choice([2, 4, 6, 8, 16]), bs * each, np.arange(bs * each) // each
    steady = rng.uniform(0.25, 1)
    csi = np.sqrt(steady) * gaussian((users, bs, rx, tx), seed)
    csi = csi + np.sqrt(1 - steady) * gaussian((blocks, users, bs, rx, tx), seed + 1000)
    db = rng.uniform(-10, 35) - rng.uniform(0, 20) * (serving[:, None] != np.arange(bs))
    db = db[..., None, None] + rng.normal(0, rng.choice([0, 8]), (users, bs, 1, tx))
    problem = {"csi": csi * 10 ** (db / 20), "serving": serving, "power": 1, "subband": blocks}
    groups = rng.choice([2, tx // 2, tx])
    optional = {
        "antenna_power": rng.uniform(0.3, 2, groups) / groups,
        "csi_error": 10 ** rng.uniform(-3, -1),
        "weights": rng.uniform(0.2, 2, users),
        "streams": rng.integers(1, min(rx, tx) + 1, users),
    }
    return problem | {name: value for name, value in optional.items() if rng.random() < 0.5}


def cell_free(seed, points, antennas, users):
    """Access points and users on a square of 1 km, with path loss and shadowing."""
    rng = np.random.default_rng(seed)
    apart = np.linalg.norm(
        rng.uniform(0, 1000, (users, 1, 2)) - rng.uniform(0, 1000, (points, 2)), axis=-1
    )
    db = 86 - 37 * np.log10(np.hypot(apart, 10)) + rng.normal(0, 4, apart.shape)
    csi = 10 ** (db / 20).repeat(antennas, axis=1) * gaussian((users, points * antennas), seed)
    fields = {"serving": np.zeros(users, int), "power": points, "antenna_power": np.ones(points)}
    return {"csi": csi[None, :, None, None], **fields}


def left_to_gain(problem, solution):
    return climber.climb(problem, solution.beamformers[0]) / solution.wsr.mean() - 1


def test_the_independent_climb_rates_alike_and_finds_what_a_start_leaves():
    problem = cell_free(0, 8, 2, 5)
    start = snfp.solve(**problem, start="mrt", max_iterations=0)
    assert climber.wsr_and_gradient(problem, start.beamformers[0])[0] == pytest.approx(start.wsr[0])
    assert left_to_gain(problem, start) > 0.3


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_generated_networks_converge_to_a_top(first):
    problems = [network(seed) for seed in range(first, first + 20)]
    solutions = [snfp.solve(**problem) for problem in problems]
    converged = [
        pair for pair in zip(problems, solutions, strict=True) if pair[1].stop[0] == "converged"
    ]
    assert len(converged) >= 18
    assert max(left_to_gain(*pair) for pair in converged) < 0.005


@pytest.mark.parametrize(
    ("points", "antennas", "users"), [(4, 1, 3), (16, 2, 10), (30, 1, 24), (100, 4, 40)]
)
def test_a_cell_free_network_converges_to_a_top(points, antennas, users):
    problem = cell_free(points, points, antennas, users)
    solution = snfp.solve(**problem)
    dense.assert_sendable(problem, solution.beamformers)
    assert solution.stop == ["converged"]
    reached = climber.climb(problem, solution.beamformers[0], iterations=60)
    assert reached < 1.001 * solution.wsr[0]


@pytest.mark.usefixtures("stages")
@pytest.mark.parametrize(
    ("name", "best"), [("4ap_2users", 20.442), ("8ap_4users", 29.406), ("100ap_20users", 230.1)]
)
def test_multipliers_that_span_decades_do_not_stall_a_climb(name, best):
    with np.load(DATA / f"cellfree_{name}.npz") as file:
        assert snfp.solve(**file).wsr > best * (1 - 1e-4)


@pytest.mark.parametrize("seed", range(16))
def test_one_user_reaches_its_capacity_under_antenna_limits(seed):
    rng = np.random.default_rng(seed)
    rx, tx = rng.integers(1, 4), rng.choice([2, 4, 6])
    channel = gaussian((rx, tx), seed) * 10 ** (rng.normal(rng.uniform(-25, 25), 8, tx) / 20)
    limits = rng.uniform(0.2, 2, tx) / tx if seed % 2 else np.full(tx, 1.01 / tx)
    sent, gain = cp.Variable((tx, tx), hermitian=True), np.linalg.norm(channel) ** 2
    loads, heard = cp.real(cp.diag(sent)), np.eye(rx) + channel @ sent @ channel.conj().T
    scaled = cp.log_det(heard / max(gain, 1)) / min(gain, 1)
    program = cp.Problem(cp.Maximize(scaled), [sent >> 0, loads <= limits, cp.sum(loads) <= 1])
    program.solve(solver=cp.CLARABEL)
    capacity = np.linalg.slogdet(heard.value)[1] / np.log(2)
    found = snfp.solve(channel, 1, axes="rx,tx", antenna_power=limits)
    assert found.wsr == pytest.approx(capacity, rel=1e-3)


@pytest.mark.usefixtures("stages")
def test_the_plain_step_is_exact_even_where_every_multiplier_tends_to_zero():
    """At high SINR, stale receivers ask for less than the limits allow."""
    for seed in range(12):
        problem = network(seed) | {"antenna_power": [0.45, 0.6], "csi_error": 0}
        for iterations in (0, 2):
            options = {"start": "rzf", "acceleration": "none", "max_iterations": iterations}
            solution = snfp.solve(**problem | {"power": 1, "noise": 0.01}, **options)
            assert solution.certificate.gap[0].sum() < 1e-5 * solution.wsr.mean()


def test_a_subband_gets_nearly_all_in_its_first_step():
    csi = 30 * (gaussian((1, 4, 1, 2, 32)) + 0.1 * gaussian((4, 1, 4, 1, 2, 32), 1))
    for limits in ({}, {"antenna_power": 1 / 32}):
        history = snfp.solve(csi, 1, subband=4, **limits).wsr_history[0]
        assert history[0] < 0.99 * history[-1] < history[1]


@pytest.mark.parametrize(
    ("users", "tx", "fields", "tolerance"),
    [
        (8, 64, {"subband": 4}, 5e-3),
        (16, 32, {"subband": 4}, 1e-3),
        (4, 64, {"antenna_power": 1 / 64}, 1e-3),
        (4, 32, {"subband": 4, "antenna_power": 1 / 32}, 1e-4),
        (8, 64, {"subband": 4, "tolerance": 1e-4}, 1e-4),
        (8, 64, {"subband": 4, "acceleration": "nesterov"}, 1e-4),
        (8, 64, {"subband": 4, "rank": 8}, 1e-4),
        (4, 64, {"antenna_power": 1}, 1e-4),
    ],
)
def test_only_a_large_radio_with_default_options_gets_a_looser_tolerance(
    users, tx, fields, tolerance
):
    request = parse({"csi": gaussian((4, 1, users, 1, 2, tx)), "power": 1, **fields})
    assert [task.options.tolerance for task in tasks_of(request)] == [tolerance]
