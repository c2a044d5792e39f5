"""Every objective in the one loop: true replies, stationary points, quality, and sessions."""

import uuid

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import snfp
from snfp._machine import engine
from tests.objectives import reference
from tests.objectives.reference import GOALS, assert_rated
from tests.solver.radio_reference import FIELDS, draw
from tests.support import DATA, gaussian, lacking

pytestmark = pytest.mark.filterwarnings("error")

every_goal = pytest.mark.parametrize("goal", GOALS)
CELLS = {"csi": gaussian((1, 4, 2, 2, 4), 3), "serving": np.array([0, 1, 1, 0]), "power": 10}
UNSEARCHED = {"start": "slnr"}


def score(solution, goal):
    sign = -1 if goal.get("objective") == "min_power" else 1
    return np.where(solution.feasible, sign * solution.objective_value, -np.inf)


@pytest.mark.usefixtures("stages")
@every_goal
def test_a_reply_is_true_with_any_radio_fields_and_no_worse_than_its_start(goal):
    for seed, fields in enumerate([(), FIELDS[:1], FIELDS[1:2], FIELDS[2:3], FIELDS[3:], FIELDS]):
        problem = draw(fields, seed) | GOALS[goal]
        start = snfp.solve(**problem, **UNSEARCHED, max_iterations=0)
        solution = snfp.solve(**problem, **UNSEARCHED, max_iterations=6)
        assert_rated(problem, solution)
        assert (score(solution, problem) >= score(start, problem) - 1e-9).all()


@every_goal
def test_the_twins_take_the_same_steps(goal, monkeypatch):
    if engine.compiled is None:
        lacking("the stages were not compiled: install gcc and Python's headers")
    networks = [
        draw(fields, 7, tx=tx) for fields, tx in [((), 24), (FIELDS[:2], 4), (FIELDS[2:], 6)]
    ]
    options = GOALS[goal] | UNSEARCHED | {"max_iterations": 3, "tolerance": 0}
    compiled = [snfp.solve(**network, **options) for network in (CELLS, *networks)]
    monkeypatch.setattr(engine, "compiled", None)
    for network, ours in zip((CELLS, *networks), compiled, strict=True):
        twin = snfp.solve(**network, **options)
        for name in ("rates", "power_used", "effective_weights", "wsr_history"):
            assert_allclose(getattr(ours, name), getattr(twin, name), 1e-4, 1e-6, err_msg=name)
        assert_allclose(ours.certificate.gain, twin.certificate.gain, 1e-2, 1e-5)


@pytest.mark.usefixtures("stages")
@every_goal
def test_zeros_and_extreme_scales_give_finite_replies(goal):
    problems = [draw(FIELDS[seed % 4 :], seed, zeros=True) for seed in range(4)]
    problems += [CELLS | {"noise": noise} for noise in (1e-14, 1e14)]
    problems += [CELLS | {"weights": weights} for weights in (0, [1e-40, 1, 1e40, 0])]
    problems += [CELLS | {"csi": np.ones((1, 4, 2, rx, 4))} for rx in (1, 2)]
    for problem in problems:
        solution = snfp.solve(**problem, **GOALS[goal], max_iterations=8)
        for name in ("beamformers", "rates", "objective_value", "effective_weights"):
            assert np.isfinite(getattr(solution, name)).all()
        assert np.isfinite(solution.certificate.gain).all()
        assert (solution.power_used <= np.multiply(problem["power"], 1 + 1e-9)).all()


@pytest.mark.parametrize(
    "goal",
    [
        {"objective": "proportional_fair", "weights": np.array([1, 2, 1, 3])},
        {"objective": "proportional_fair", "noise": 1e3},
        {"objective": "max_min", "weights": np.array([1, 2, 1, 1]), "snr_gap": 2},
        {"objective": "min_power", "min_rates": np.array([1, 3, 2, 0])},
        {"min_rates": np.array([3.5, 0, 0, 1]), "weights": np.array([0, 1, 2, 1])},
    ],
)
def test_slsqp_finds_nothing_better_nearby(goal):
    problem = CELLS | goal
    solution, name = snfp.solve(**problem), goal.get("objective", "sum_rate")
    weights, shape = goal.get("weights", np.ones(4)), solution.beamformers.shape

    def beams(x):
        return x[:-1].copy().view(complex).reshape(shape)

    def value(x):
        rates = reference.rates(problem, beams(x))[0]
        return {
            "sum_rate": weights @ rates,
            "proportional_fair": np.prod(rates ** (weights / weights.sum())),
            "max_min": x[-1],
            "min_power": -(abs(beams(x)) ** 2).sum(),
        }[name] / solution.objective_value[0]

    def slack(x):
        least = x[-1] * weights if name == "max_min" else goal.get("min_rates", 0)
        used = np.bincount(CELLS["serving"], (abs(beams(x)[0]) ** 2).sum(axis=(1, 2)))
        return np.append(reference.rates(problem, beams(x))[0] - least, 10 - used)

    start = np.append(solution.beamformers.ravel().view(float), solution.objective_value)
    held = {"type": "ineq", "fun": slack}
    found = minimize(lambda x: -value(x), start, constraints=held, options={"maxiter": 5})
    assert solution.feasible
    assert -found.fun < value(start) + 5e-3


@pytest.mark.parametrize(
    "goal",
    [{"objective": "proportional_fair"}, {"objective": "max_min"}, {"min_rates": [6, 0, 0, 0]}],
)
def test_the_answer_is_stationary_for_its_effective_weights(goal):
    solution = snfp.solve(**CELLS, **goal, tolerance=1e-7, max_iterations=500)
    given = {"weights": solution.effective_weights, "initial": solution.beamformers}
    rated = snfp.solve(**CELLS, **given, max_iterations=0)
    assert rated.certificate.gain.sum() < 1e-4 * rated.wsr
    equal = snfp.solve(**CELLS, initial=solution.beamformers, max_iterations=0)
    assert equal.certificate.gain.sum() / equal.wsr > 10 * rated.certificate.gain.sum() / rated.wsr
    assert_allclose(solution.certificate.gain, rated.certificate.gain, 1e-3, 1e-10)
    if "min_rates" in goal:
        assert solution.effective_weights[0, 0] > 1
        assert_allclose(solution.effective_weights[0, 1:], 1)


@pytest.mark.parametrize("compiled", [engine.compiled, None], ids=["as built", "numpy"])
@pytest.mark.parametrize("objective", ["min_power", "max_min"])
@pytest.mark.parametrize(("rx", "iterations"), [(1, 100), (2, 0), (2, 2)])
def test_the_certificate_keeps_its_promise_where_minima_are_missed(
    monkeypatch, compiled, objective, rx, iterations
):
    monkeypatch.setattr(engine, "compiled", compiled)
    network = {"csi": gaussian((2, 3, 2, rx, 2), 5), "power": [1, 30]}
    solution = snfp.solve(**network, objective=objective, min_rates=9, max_iterations=iterations)
    given = {"weights": solution.effective_weights, "initial": solution.beamformers}
    before, after = snfp.solve(
        **network, **given, acceleration="none", max_iterations=1
    ).wsr_history
    assert not solution.feasible
    assert solution.certificate.gain.sum() <= after - before + 1e-10


def test_minima_met_to_round_off_count_as_whole():
    for seed in range(8):
        csi = gaussian((1, 3, 1, 1, 4), seed)
        csi[0, 0] = 0
        solution = snfp.solve(csi, 100, objective="min_power", min_rates=1)
        assert "at least 100% of its minimum" in solution.warnings[-1]


@pytest.mark.parametrize(
    ("goal", "best_known"),
    [
        ({"objective": "proportional_fair"}, 16.33),
        ({"objective": "max_min"}, 8.788),
        ({"snr_gap": 2, "max_stream_rate": 7.4}, 315.4),
    ],
)
def test_a_3gpp_drop_nears_the_best_known(goal, best_known):
    drop = dict(np.load(DATA / "umi_3cell.npz"))
    assert snfp.solve(**drop, **goal).objective_value > 0.99 * best_known


def test_rates_beyond_one_capped_stream_open_a_second():
    network = {"csi": gaussian((1, 3, 1, 2, 8)) * [[1], [0.1]], "power": 1e3, "max_stream_rate": 3}
    assert snfp.solve(**network, objective="max_min").objective_value > 4
    frugal = snfp.solve(**network, objective="min_power", min_rates=4)
    assert frugal.feasible
    assert_allclose(frugal.rates, 4, atol=1e-3)


def test_floors_out_of_reach_get_a_common_share_and_no_false_proof():
    edge = snfp.solve(**CELLS, objective="max_min").objective_value[0]
    for factor, proven in ((1.1, False), (10, True)):
        solution = snfp.solve(**CELLS, min_rates=factor * edge)
        assert not solution.feasible
        assert_allclose(solution.rates, edge, 0.01)
        assert ("proven infeasible" in solution.warnings[0]) == proven


def test_a_gap_alone_suits_the_papers_baselines():
    options = {"snr_gap": 4, "start": "rzf", "acceleration": "none", "max_iterations": 20}
    ours, baseline = (snfp.solve(**CELLS, **options, method=m) for m in ("wmmse", "wmmse_evd"))
    assert_rated(CELLS | {"snr_gap": 4}, baseline)
    assert (np.diff(baseline.wsr_history[0]) > 0).all()
    assert_allclose(ours.wsr_history, baseline.wsr_history, 1e-7)


@pytest.mark.parametrize("method", [{"method": "nfp"}, {"rank": 1}, {"certificate": "full"}])
def test_other_updates_serve_an_objective_too(method):
    best = snfp.solve(**CELLS, **UNSEARCHED, objective="max_min").objective_value
    solution = snfp.solve(**CELLS, **UNSEARCHED, **method, objective="max_min")
    assert solution.objective_value > 0.95 * best


@every_goal
def test_a_session_keeps_up_with_cold_solves(goal):
    session, problem = uuid.uuid4().hex, CELLS | GOALS[goal]
    snfp.solve(**CELLS, session=session)  # another objective's state must do no harm
    for slot in range(4):
        problem["csi"] = problem["csi"] + 0.02 * gaussian(CELLS["csi"].shape, 10 + slot)
        warm, cold = snfp.solve(**problem, session=session), snfp.solve(**problem)
        assert_rated(problem, warm)
        assert warm.warm_start
        assert score(warm, problem) > score(cold, problem) - 0.02 * cold.objective_value
