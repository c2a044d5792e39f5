"""The search for a good optimum, where there are many."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import snfp
from snfp._interface.request import parse
from snfp._request.run import run
from snfp_cli.benchmarks import assorted, hard, networks
from tests.solver import reference
from tests.support import gaussian

pytestmark = pytest.mark.filterwarnings("error")


def family(name, count):
    return hard.FAMILIES[name](np.random.default_rng(5), count)


def capacity(channel, power, streams):
    """Of one user, by trying every number of streams."""
    gains = np.linalg.svd(channel, compute_uv=False)[:streams] ** 2
    rates = [0]
    for used in (gains[:n] for n in range(1, (gains > 1e-30).sum() + 1)):
        level = (power + (1 / used).sum()) / len(used)
        if level * used[-1] >= 1:
            rates.append(np.log2(level * used).sum())
    return max(rates)


@pytest.mark.usefixtures("stages")
@settings(max_examples=60)
@given(reference.problems(), st.integers(0, 80), st.sampled_from([0, 1e-9, 1e-4, 0.03]), st.data())
def test_no_result_is_below_the_best_user_alone(problem, snr_db, apart, data):
    csi, serving = problem["csi"], problem["serving"]
    for copy in range(1, data.draw(st.integers(1, len(csi)))):
        csi[copy], serving[copy] = csi[0] * (1 + apart * gaussian(csi[0].shape, copy)), serving[0]
    power = np.full(csi.shape[1], 10 ** (snr_db / 10))
    alone = [
        weight * capacity(links[bs], power[bs] / noise, problem["streams"])
        for links, bs, weight, noise in zip(
            csi, serving, problem["weights"], problem["noise"], strict=True
        )
    ]
    assert snfp.solve(**problem | {"power": power}).wsr >= max(alone) * (1 - 1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "nfp"},
        {"method": "wmmse_evd"},
        {"acceleration": "none"},
        {"max_iterations": 1},
        {"tolerance": 0},
        {"certificate": "full"},
    ],
)
def test_of_two_users_with_one_channel_one_is_served(options):
    channel = gaussian((1, 8))
    solution = snfp.solve([channel, channel], 1000, **options)
    assert solution.wsr == pytest.approx(capacity(channel, 1000, 1), rel=1e-6)
    assert solution.wsr_history[0] == pytest.approx(2, abs=0.01)
    assert solution.wsr_history[-1] == solution.wsr
    assert len(solution.time_history_ms) == solution.iterations + 1
    assert solution.iterations <= options.get("max_iterations", 100)


@pytest.mark.parametrize(
    "fields", [{"subband": 3}, {"csi_error": 1e-3}, {"antenna_power": 125}, {"streams": [1, 2]}]
)
def test_twins_are_parted_under_radio_limits_too(fields):
    csi = gaussian((3, 1, 1, 1, 2, 8)).repeat(2, axis=2)
    fields = fields | {"streams": np.reshape(fields.get("streams", [2, 2]), (1, 2))}
    alone = snfp.solve(csi, 1000, weights=[[0, 1]], **fields)
    assert snfp.solve(csi, 1000, **fields).wsr.sum() >= 0.995 * alone.wsr.sum()


@pytest.mark.parametrize("name", hard.FAMILIES)
def test_hard_families_come_close_to_their_best(name):
    csi = family(name, 30)
    best, found = hard.best_known(csi), snfp.solve(csi, 1)
    mean, fifth = (0.98, 0.93) if csi.shape[-2] > 1 else (0.99, 0.95)
    assert (found.wsr / best).mean() >= mean
    assert np.percentile(found.wsr / best, 5) >= fifth
    assert (snfp.solve(csi, 1, restarts=16).wsr / best).mean() >= 0.995
    for history, times in zip(found.wsr_history, found.time_history_ms, strict=True):
        assert np.diff(history).min() >= -1e-9 * history[-1]
        assert np.diff(times).min() >= 0


@pytest.mark.parametrize("kind", assorted.KINDS)
def test_problems_of_random_size_come_close_to_a_longer_search(kind):
    problems = [assorted.drawn(kind, seed) for seed in range(500, 512)]
    found, best = ([snfp.solve(**p, restarts=n).wsr.mean() for p in problems] for n in (0, 4))
    assert np.divide(found, best).mean() >= 0.995


def test_single_antenna_links_reach_the_best_of_every_set():
    csi = gaussian((30, 12, 12)) * np.geomspace(1, 100, 30)[:, None, None]
    sets = np.array(list(itertools.product((0, 1), repeat=12)))
    gains = abs(csi) ** 2
    signal = sets * gains.diagonal(0, 1, 2)[:, None]
    best = np.log2(1 + signal / (1 + sets @ gains.mT - signal)).sum(axis=-1).max(axis=-1)
    shares = snfp.solve(csi[:, :, None, :, None, None], 1).wsr / best
    assert shares.mean() >= 0.999
    assert shares.min() >= 0.98


def test_a_weak_user_of_high_weight_displaces_the_strong_ones_in_its_way():
    strong = 100 * gaussian((8, 4, 8))
    weak = strong[:, :2].sum(axis=1, keepdims=True) / 400 + 0.01 * gaussian((8, 1, 8), 1)
    problem = {"csi": np.hstack([strong, weak]), "power": 1, "axes": "batch,user,tx"}
    weights = np.array([1, 1, 1, 1, 15])
    best = [
        snfp.solve(**problem, weights=weights * np.append(on, 1), tolerance=0).wsr
        for on in itertools.product((0, 1), repeat=4)
    ]
    assert (snfp.solve(**problem, weights=weights).wsr >= 0.995 * np.max(best, axis=0)).all()


@pytest.mark.parametrize("apart", [0, 0.1])
def test_twins_are_found_in_a_network_that_is_otherwise_easy(apart):
    csi = 10 * gaussian((3, 4, 3, 2, 64))
    csi[0, 1] = csi[0, 0] + apart * csi[0, 1]
    weights = np.ones((3, 4))
    weights[0, 1] = 0
    assert snfp.solve(csi, 1).wsr >= 0.999 * snfp.solve(csi, 1, weights=weights).wsr


def test_a_crowded_network_matches_long_runs():
    problem = networks.sectors(1, 24, 2)
    problem["csi"] = problem["csi"][..., :32]
    long_run = {"max_iterations": 400, "tolerance": 0}
    best = max(snfp.solve(**problem, **long_run, start=s).wsr for s in ("auto", "rzf", "mrt"))
    assert snfp.solve(**problem).wsr >= 0.993 * best


@pytest.mark.parametrize("fields", [{}, {"start": "mrt"}, {"subband": 2}, {"antenna_power": 0.3}])
def test_more_restarts_never_give_less(fields):
    csi = family("cell_edge", 8)
    wsr = np.array([snfp.solve(csi, 1, restarts=n, **fields).wsr for n in (0, 1, 2, 5, 16)])
    totals = wsr.reshape(len(wsr), -1, fields.get("subband", 1)).sum(axis=-1)
    assert (np.diff(totals, axis=0) >= 0).all()
    assert (totals[-1] > totals[0]).any()


@pytest.mark.parametrize("name", ["street", "cell_edge", "many streams"])
def test_a_batch_is_searched_as_its_problems_are(name):
    csi = 10 * gaussian((5, 3, 4, 3, 2, 16)) if name == "many streams" else family(name, 5)
    batch = snfp.solve(csi, 1, restarts=2)
    for index, one in enumerate(csi):
        single = snfp.solve(one, 1, restarts=2)
        assert_allclose(batch.wsr_history[index], single.wsr_history, rtol=1e-9)
    assert_array_equal(snfp.solve(csi, 1, restarts=2).beamformers, batch.beamformers)


@pytest.mark.parametrize("start", [{"start": "rzf"}, {"initial": np.ones((1, 2, 4, 1))}])
def test_a_start_that_is_asked_for_is_followed_even_on_a_saddle(start):
    twins = np.ones((1, 2, 1, 1, 4))
    assert snfp.solve(twins, 1000, acceleration="none", max_iterations=9, **start).wsr < 2


def test_a_search_that_is_cut_short_says_so():
    csi, polls = family("cell_edge", 1)[0], itertools.count()
    solution, _ = run(parse({"csi": csi, "power": 1}), cancelled=lambda: next(polls) >= 0)
    assert solution.stop == "time_limit"
    hurried = snfp.solve(csi, 1, restarts=1000, time_limit_ms=1)
    assert hurried.stop == "time_limit"
    assert (hurried.power_used <= 1 + 1e-12).all()


def test_a_session_gets_the_quality_of_a_cold_solve(request):
    for csi in networks.fading(family("street", 1)[0], 0.9999, 20):
        warm = snfp.solve(csi, 1, session=request.node.nodeid)
        assert warm.wsr >= 0.999 * snfp.solve(csi, 1).wsr


@pytest.mark.usefixtures("stages")
@pytest.mark.parametrize("precision", [np.complex64, complex])
@pytest.mark.parametrize(("rx", "streams", "snr_db"), [(3, 2, 30), (4, 3, 25), (2, 2, 60)])
def test_line_of_sight_with_more_streams_than_paths_serves_every_cell(
    rx, streams, snr_db, precision
):
    csi = (gaussian((3, 4, 3, rx, 1)) * gaussian((3, 4, 3, 1, 64), 1)).astype(precision)
    problem = {"csi": csi, "power": 10 ** (snr_db / 10)}
    start = snfp.solve(**problem, streams=streams, max_iterations=0)
    assert_allclose(start.power_used, problem["power"])
    one_stream = snfp.solve(**problem, streams=1).wsr
    assert snfp.solve(**problem, streams=streams).wsr >= 0.99 * one_stream


@pytest.mark.parametrize(("rx", "tx", "power"), [(4, 16, 0.02), (2, 2, 0.1), (1, 8, 3)])
def test_leaving_weak_links_out_costs_next_to_nothing(rx, tx, power):
    gains = 10 ** np.random.default_rng(0).normal(-0.5, 0.5, (15, 2, 15, 1, 1))
    csi = gaussian((15, 2, 15, rx, tx)) * np.where(np.eye(15)[:, None, :, None, None], 1, gains)
    assert snfp.solve(csi, power).wsr >= 0.997 * snfp.solve(csi, power, method="wmmse").wsr


def test_a_search_that_is_cut_short_keeps_what_it_has_won():
    request = parse({"csi": 30 * gaussian((1, 24, 1, 1, 16)), "power": 1, "max_iterations": 500})
    whole, cut = run(request)[0], []
    for allowed in range(40):
        polls = itertools.count()
        cut.append(run(request, cancelled=lambda p=polls, n=allowed: next(p) >= n)[0])
    stopped = [solution.wsr for solution in cut if solution.stop == "time_limit"]
    assert stopped[0] < max(stopped) <= whole.wsr


@pytest.mark.parametrize("apart", [0, 0.05])
@pytest.mark.parametrize(
    ("shape", "fields"),
    [
        ((1, 16, 1, 1, 32), {}),
        ((3, 6, 3, 2, 64), {}),
        ((13, 4, 13, 1, 64), {}),
        ((2, 1, 20, 1, 1, 64), {"subband": 2}),
    ],
)
def test_many_pairs_of_twins_are_parted_at_once(shape, fields, apart):
    cells, users = shape[-5:-3]
    csi = gaussian(shape) * np.where(np.eye(cells)[:, None, :, None, None], 1, 0.2)
    csi[..., 1::2, :, :, :] = csi[..., ::2, :, :, :] + apart * csi[..., 1::2, :, :, :]
    halved = snfp.solve(csi, 1e4, weights=np.ones((cells, 1)) * np.arange(users) % 2, **fields)
    assert np.mean(snfp.solve(csi, 1e4, **fields).wsr) >= 0.99 * np.mean(halved.wsr)
