"""One receive antenna: the optimum, its bound and the verdict on feasibility, against CVXPY."""

import functools

import numpy as np
import pytest

import snfp
from snfp._machine import engine
from snfp_cli.benchmarks import conic
from snfp_cli.benchmarks.objectives import convex_networks
from tests.objectives.reference import assert_rated
from tests.support import gaussian

pytestmark = [
    pytest.mark.usefixtures("stages"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

ONE, THREE, FREE = convex_networks(4, 8, seed=1).values()
CROWDED = convex_networks(6, 2, seed=2)["3 cells"]
NETWORKS = {
    "one cell": ONE,
    "cells": THREE | {"power": np.array([10, 2, 40]), "noise": np.array([1, 0.1, 2, 1])},
    "cell-free": FREE,
    "crowded": CROWDED,
    "all fields": THREE | {"antenna_power": np.ones(8) * 1.5, "csi_error": 0.05, "snr_gap": 2},
}
every_network = pytest.mark.parametrize("name", NETWORKS)


def weights_of(name):
    return np.linspace(1, 2, len(NETWORKS[name]["csi"]))


@functools.cache
def optima(name):
    """Rates near the edge, their least power, and the least factor on the limits."""
    network = NETWORKS[name]
    edge = snfp.solve(**network, objective="max_min", weights=weights_of(name)).objective_value
    rates = 0.98 * edge * weights_of(name)
    return rates, conic.least_power(network, rates), conic.least_budget(network, rates)


@functools.cache
def fairest(name):
    return conic.max_min(NETWORKS[name], weights_of(name))


def scaled(network, factor):
    return network | {n: network[n] * factor for n in {"power", "antenna_power"} & network.keys()}


def is_proven(solution):
    return any("proven infeasible" in warning for warning in solution.warnings)


@every_network
def test_max_min_is_the_optimum(name):
    problem = NETWORKS[name] | {"objective": "max_min", "weights": weights_of(name)}
    problem["csi"] = problem["csi"][None]
    solution, best = snfp.solve(**problem), fairest(name)
    assert_rated(problem, solution)
    assert solution.objective_value == pytest.approx(best, rel=1e-3)
    assert max(best, solution.objective_value) <= solution.objective_bound
    assert solution.objective_bound <= solution.objective_value * 1.001


@every_network
def test_min_power_is_the_optimum(name):
    rates, best, _ = optima(name)
    problem = NETWORKS[name] | {"objective": "min_power", "min_rates": rates}
    problem["csi"] = problem["csi"][None]
    solution = snfp.solve(**problem)
    assert_rated(problem, solution)
    assert solution.feasible
    assert solution.objective_value == pytest.approx(best, rel=1e-3)
    assert 0.999 * solution.objective_value <= solution.objective_bound <= best * (1 + 1e-6)


@every_network
@pytest.mark.parametrize("objective", ["sum_rate", "proportional_fair", "max_min", "min_power"])
def test_feasible_is_right_on_either_side_of_the_least_budget(name, objective):
    rates, _, least = optima(name)
    goal = {"objective": objective, "min_rates": rates}
    enough = snfp.solve(**scaled(NETWORKS[name], 1.02 * least), **goal)
    assert (enough.feasible, enough.warnings) == (True, [])
    assert (enough.rates >= rates - 1e-6).all()
    short = snfp.solve(**scaled(NETWORKS[name], 0.98 * least), **goal)
    assert not short.feasible
    assert is_proven(short)
    assert 0.98 <= (short.rates / rates).min() < 1  # a rate falls more slowly than the power
    assert np.ptp(short.rates / rates) < 1e-4


@every_network
def test_a_bound_is_true_however_early_the_solve_is_cut(name):
    (rates, least, _), network = optima(name), NETWORKS[name]
    for cut in ({"time_limit_ms": 0}, {"max_iterations": 0, "start": "mrt"}):
        fair = snfp.solve(**network, **cut, objective="max_min", weights=weights_of(name))
        assert fair.objective_bound >= fairest(name)
        frugal = snfp.solve(**network, **cut, objective="min_power", min_rates=rates)
        assert frugal.objective_bound <= least * (1 + 1e-6)
        assert not is_proven(frugal)


@pytest.mark.parametrize("begin", [{"start": "mrt"}, {"session": "convex"}, {"tolerance": 0}])
def test_any_start_ends_at_the_optimum(begin):
    solution = snfp.solve(**FREE, **begin, objective="max_min")
    assert solution.objective_value > 0.999 * solution.objective_bound


def test_max_min_keeps_to_floors_and_to_the_cap():
    free = snfp.solve(**THREE, objective="max_min").objective_value
    floors = np.array([1.3 * free, 0, 0, 0])
    held = snfp.solve(**THREE, objective="max_min", min_rates=floors)
    assert held.feasible
    assert held.objective_value <= held.objective_bound < 1.001 * held.objective_value
    rates = np.maximum(floors, held.objective_value)
    assert conic.least_budget(THREE, rates) == pytest.approx(1, rel=1e-3)
    capped = snfp.solve(**THREE, objective="max_min", max_stream_rate=free / 2)
    assert (capped.objective_value, capped.objective_bound) == pytest.approx((free / 2,) * 2)
    assert capped.objective_value <= capped.objective_bound
    assert is_proven(snfp.solve(**THREE, min_rates=floors, max_stream_rate=free))


def test_a_batch_is_its_problems_one_by_one():
    csi, goal = gaussian((3, 2, 2, 2, 1, 3)), {"power": 10, "objective": "min_power"}
    floors = np.array([0.5, 0, 9])[:, None, None]
    batch = snfp.solve(csi, **goal, min_rates=floors)
    assert batch.feasible.tolist() == [True, True, False]
    assert batch.objective_value[1] == batch.objective_bound[1] == 0
    assert "in 1 of 3 problems, and the request is proven infeasible" in batch.warnings[0]
    single = snfp.solve(csi[0], **goal, min_rates=0.5)
    assert batch.objective_value[0] == pytest.approx(single.objective_value, rel=1e-3)


def test_there_is_no_bound_where_there_is_no_proof():
    for shape, subband in (((2, 1, 2, 1, 2, 4), 1), ((3, 1, 2, 1, 1, 4), 2)):
        solution = snfp.solve(gaussian(shape), 10, objective="max_min", subband=subband)
        assert solution.objective_bound is None


@every_network
def test_the_twins_find_the_same_proof(name, monkeypatch):
    goal = {"objective": "max_min", "min_rates": optima(name)[0] * (weights_of(name) > 1.5)}
    solution = snfp.solve(**NETWORKS[name], **goal)
    monkeypatch.setattr(engine, "compiled", None)
    twin = snfp.solve(**NETWORKS[name], **goal)
    assert solution.objective_bound == pytest.approx(twin.objective_bound, rel=1e-7)
    assert solution.effective_weights == pytest.approx(twin.effective_weights, rel=1e-4)
