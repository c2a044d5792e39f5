"""The quality of the defaults, rank `auto`, the stopping rules, and threads."""

import itertools

import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_allclose

import snfp
from snfp._interface.request import parse
from snfp._request.run import run
from tests.solver.reference import PLAIN
from tests.support import DATA, gaussian

PAPER = {"power": 100, "noise": 1e-8, "streams": 2}


def test_defaults_come_close_to_the_best_known_on_3gpp_channels():
    assert snfp.solve(**np.load(DATA / "umi_3cell.npz")).wsr >= 0.99 * 466.2


@pytest.mark.parametrize(("rank", "wsr"), [(0, 147.3), (8, 253.4), (16, 345.4), (127, 385.9)])
def test_the_papers_recipe_on_3gpp_channels(rank, wsr):
    problem = np.load(DATA / "umi_3cell.npz")
    solution = snfp.solve(**problem, rank=rank, start="rzf", max_iterations=40, **PLAIN)
    assert solution.wsr == pytest.approx(wsr, rel=2e-3)


@pytest.mark.parametrize("power", [0.1, 100, 1e4])
def test_defaults_match_the_papers_recipe_in_fewer_iterations(power):
    problem = PAPER | {"csi": snfp.hex_channels(32, 3), "power": power}
    recipe = snfp.solve(**problem, method="wmmse", start="rzf", max_iterations=40, **PLAIN)
    assert snfp.solve(**problem, max_iterations=5).wsr > recipe.wsr_history[5]
    assert snfp.solve(**problem, max_iterations=30, tolerance=0).wsr >= recipe.wsr * (1 - 1e-6)


@pytest.fixture(scope="module")
def large():
    return PAPER | {"csi": snfp.hex_channels(384, 24, rx=2)}


@pytest.mark.parametrize(("power", "low_rank"), [(0.1, True), (1e4, False)])
def test_auto_takes_low_rank_only_where_it_proves_the_target(large, power, low_rank):
    problem = large | {"power": power, "start": "rzf", "max_iterations": 3, **PLAIN}
    solution = snfp.solve(**problem)
    assert (solution.ranks < 383).any() == low_rank
    assert (solution.certificate.ratio_bound >= 0.9).all()
    assert np.diff(solution.wsr_history).min() > 0
    assert solution.wsr >= 0.98 * snfp.solve(**problem, method="wmmse").wsr


def test_auto_follows_the_target_ratio(large):
    problem = large | {"power": 10, "start": "rzf", "max_iterations": 0, "certificate": "full"}
    lax, strict = (snfp.solve(**problem, target_ratio=ratio) for ratio in (0.01, 0.999))
    assert lax.ranks.sum() < strict.ranks.sum()
    assert (strict.certificate.actual_gain >= 0.999 * strict.certificate.wmmse_gain).all()


def test_stopping_rules():
    csi = gaussian((2, 2, 2, 2, 8))
    converged = snfp.solve(csi, 10)
    assert converged.stop == "converged"
    assert (np.diff(converged.wsr_history)[-2:] <= 1e-4 * converged.wsr).all()
    every = snfp.solve(csi, 10, tolerance=0, max_iterations=200)
    assert (every.stop, every.iterations) == ("max_iterations", 200)
    assert snfp.solve(csi, 10, max_iterations=0).iterations == 0
    assert snfp.solve(csi, 10, certificate="off").certificate is None


def test_a_batch_out_of_time_has_feasible_beamformers_for_every_problem():
    solution = snfp.solve(gaussian((400, 3, 4, 3, 2, 32)), 2, time_limit_ms=0)
    assert set(solution.stop) == {"time_limit"}
    assert (solution.wsr > 0).all()
    assert_allclose((abs(solution.beamformers) ** 2).sum(axis=(2, 3, 4)), 2)


@pytest.mark.usefixtures("stages")
def test_cancelling_stops_a_climb_as_soon_as_it_asks():
    polls, endless = itertools.count(), {"tolerance": 0, "max_iterations": 10**9}
    request = parse({"csi": gaussian((2, 2, 2, 2, 8)), "power": 1, "start": "mrt"} | endless)
    solution, _ = run(request, cancelled=lambda: next(polls) >= 3)
    assert solution.stop == "time_limit"
    assert next(polls) == 4


@pytest.mark.parametrize("shape", [(3, 24, 3, 4, 256), (400, 3, 4, 3, 2, 32)])
def test_threads_change_no_result(shape):
    request = parse({"csi": gaussian(shape), "power": 1, "streams": 2, "max_iterations": 2})
    before = threadpoolctl.threadpool_info()
    one, three = (run(request, threads=threads)[0] for threads in (1, 3))
    assert_allclose(three.rates, one.rates, atol=1e-7)
    assert threadpoolctl.threadpool_info() == before
