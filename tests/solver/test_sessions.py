"""Warm starts, and the format of a session's entry."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

import snfp
from snfp._interface.request import parse
from snfp._request.run import run
from snfp._sessions.cache import Cache
from snfp._sessions.entry import decode
from tests.solver.reference import PLAIN
from tests.support import DATA, gaussian

SHAPE = (3, 3, 3, 2, 12)
GAINS = np.where(np.eye(3)[:, None, :, None, None], 10, 3)


@pytest.fixture
def session(request):
    return request.node.nodeid


def fading(correlation, slots, shape=SHAPE):
    csi = gaussian(shape)
    for slot in range(slots):
        yield csi * GAINS
        csi = correlation * csi + np.sqrt(1 - correlation**2) * gaussian(shape, slot + 1)


def test_a_session_resumes_an_unchanged_problem(session):
    problem = {"csi": gaussian(SHAPE), "power": 50, "start": "rzf", "method": "wmmse", **PLAIN}
    first = snfp.solve(**problem, session=session, max_iterations=3)
    second = snfp.solve(**problem, session=session, max_iterations=3)
    assert (first.warm_start, second.warm_start) == (False, True)
    assert_allclose(second.wsr_history, snfp.solve(**problem, max_iterations=6).wsr_history[3:])


def test_slow_fading_needs_a_third_of_the_iterations(session):
    slots = list(fading(0.99999, 15, (3, 3, 3, 2, 24)))
    warm = [snfp.solve(csi, 1, session=session) for csi in slots][1:]
    cold = [snfp.solve(csi, 1) for csi in slots[1:]]
    assert 3 * sum(s.iterations for s in warm) <= sum(s.iterations for s in cold)
    assert all(w.wsr >= 0.99 * c.wsr for w, c in zip(warm, cold, strict=True))


@pytest.mark.parametrize("correlation", [1, 0.999, 0.8, 0])
@pytest.mark.parametrize("change", ["nothing", "fair weights", "some weights 0", "budgets"])
def test_warm_ends_within_a_percent_of_cold(session, correlation, change):
    rng, average = np.random.default_rng(0), np.ones((3, 3))
    for csi in fading(correlation, 12):
        fields = {
            "nothing": {},
            "fair weights": {"weights": 1 / average},
            "some weights 0": {"weights": rng.random((3, 3)) > 0.3},
            "budgets": {"power": 10 ** rng.uniform(-1, 1, 3)},
        }[change]
        fields = {"power": 1} | fields
        warm = snfp.solve(csi, **fields, session=session)
        assert warm.wsr >= 0.99 * snfp.solve(csi, **fields).wsr
        average = 0.8 * average + 0.2 * warm.rates


@pytest.mark.parametrize(
    ("shape", "power"), [((2, 3, 2, 2, 4), 100), ((3, 4, 3, 2, 22), 100), ((1, 6, 1, 1, 2), 0.3)]
)
def test_a_crowded_network_ends_within_a_percent_of_cold(session, shape, power):
    csi = gaussian(shape)
    for slot in range(30):
        csi = 0.99 * csi + np.sqrt(1 - 0.99**2) * gaussian(shape, slot + 1)
        assert snfp.solve(csi, power, session=session).wsr >= 0.99 * snfp.solve(csi, power).wsr


def test_a_session_recovers_from_a_solve_that_had_no_time(session):
    problem = np.load(DATA / "umi_3cell.npz")
    snfp.solve(**problem, session=session, time_limit_ms=0)
    assert snfp.solve(**problem, session=session).wsr >= 0.99 * 466.2


@pytest.mark.parametrize("drift", [0, 0.01])
@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ([{"max_iterations": 3}], {}),
        ([{"tolerance": 0.3}], {}),
        ([{"tolerance": 0, "max_iterations": 3}], {}),
        ([{"time_limit_ms": 0}], {}),
        ([{"time_limit_ms": 0}, {"max_iterations": 3}, {"tolerance": 0.3}], {}),
        ([{}], {"restarts": 8}),
    ],
    ids=str,
)
def test_a_session_is_searched_only_as_thoroughly_as_it_was(session, earlier, later, drift):
    csi = gaussian((1, 24, 1, 2, 4))
    for options in earlier:
        snfp.solve(csi, 100, session=session, **options)
    csi = csi + drift * gaussian(csi.shape, 1)
    assert snfp.solve(csi, 100, session=session, **later).wsr >= snfp.solve(csi, 100, **later).wsr


def test_a_session_that_has_been_searched_is_not_searched_again():
    problem = {"csi": gaussian((1, 24, 1, 2, 4)), "power": 100, "session": "s"}
    polls, entry = [], None
    for options in ({"max_iterations": 3}, {}, {}, {"tolerance": 0.01}):
        polls.append([])
        _, entry = run(parse(problem | options), warm=entry, cancelled=lambda: polls[-1].append(1))
    assert max(map(len, polls[2:])) < len(polls[1]) / 2


def test_a_dark_user_in_initial_gets_a_warning():
    csi, weights = gaussian((2, 2, 2, 2, 4)), [[1, 0], [1, 1]]
    initial = snfp.solve(csi, 10, weights=weights).beamformers
    assert snfp.solve(csi, 10, weights=weights, initial=initial).warnings == []
    assert snfp.solve(csi, [0, 10], initial=initial).warnings == []
    (warning,) = snfp.solve(csi, 10, initial=initial).warnings
    assert warning.startswith("initial gives no power to 1 user(s)")


def test_a_session_follows_weights_that_creep_past_a_change_of_optimum(session):
    twins = np.repeat(gaussian((1, 1, 1, 1, 4)), 2, axis=1)  # only the heavier is worth serving
    for weight in np.arange(0.985, 1.1, 0.007):
        fields = {"csi": twins, "power": 100, "weights": [[1, weight]]}
        assert snfp.solve(**fields, session=session).wsr >= 0.99 * snfp.solve(**fields).wsr


@pytest.mark.parametrize("options", [{}, {"rank": 2, **PLAIN}])
def test_a_user_who_had_no_weight_is_served_at_once(session, options):
    csi, weights = gaussian((1, 3, 1, 2, 16)), np.array([[1, 1, 0.0]])
    assert snfp.solve(csi, 1e5, weights=weights, session=session, **options).rates[0, 2] == 0
    weights[0, 2] = 0.002
    solution = snfp.solve(csi, 1e5, weights=weights, session=session, max_iterations=1, **options)
    assert solution.rates[0, 2] > 1


def test_each_problem_of_a_batch_keeps_its_own_start(session):
    before = np.stack([next(fading(1, 1))] * 3)
    after = np.stack([before[0], list(fading(0.9999, 2))[1], list(fading(0, 2))[1]])
    snfp.solve(before, 1, session=session)
    batch = snfp.solve(after, 1, session=session)
    for index in range(3):
        snfp.solve(before[index], 1, session=f"{session}{index}")
        single = snfp.solve(after[index], 1, session=f"{session}{index}")
        assert_allclose(batch.wsr_history[index], single.wsr_history, rtol=1e-7)


def test_initial_wins_and_other_shapes_start_cold(session):
    csi = gaussian((4, 2, 2, 8))
    fields = {"csi": csi, "power": 1, "serving": [0, 0, 1, 1], "session": session}
    snfp.solve(**fields)
    initial = gaussian((4, 8, 2)) / 10
    given = snfp.solve(**fields, initial=initial, max_iterations=0)
    assert not given.warm_start
    assert_allclose(given.beamformers, initial)
    assert snfp.solve(**fields).warm_start
    assert not snfp.solve(**fields | {"serving": [0, 1, 0, 1]}).warm_start
    assert not snfp.solve(**fields | {"streams": 1}).warm_start


def stored_request():
    csi = np.load(DATA / "steps_wide.npz")["csi"]
    return parse({"csi": csi, "power": 100, "noise": 1e-9, "streams": 2, "session": "s"})


def test_a_stored_entry_of_format_1_resumes():
    solution, _ = run(stored_request(), warm=(DATA / "session_v1.bin").read_bytes())
    assert solution.warm_start
    assert solution.wsr_history[0] == pytest.approx(32.9929118057, rel=1e-9)


def test_a_stored_subband_of_format_1_resumes_and_is_stored_as_format_2():
    csi = np.load(DATA / "steps_wide.npz")["csi"]
    weights = 1 + np.arange(csi.shape[0] * csi.shape[1])
    fields = {"power": 100, "noise": 1e-9, "streams": 2, "subband": 2, "weights": weights}
    request = parse(fields | {"csi": np.stack([csi, csi.conj()]), "session": "s"})
    stored = (DATA / "session_v1_subband.bin").read_bytes()
    solution, renewed = run(request, warm=stored)
    assert solution.wsr_history[0][0] == pytest.approx(75.2838175835, rel=1e-9)
    assert (stored[4], renewed[4]) == (1, 2)
    for each in (stored, renewed):
        assert_allclose(decode(each, request).levels, [weights / weights.max()] * 2)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda entry: b"", "corrupt"),
        (lambda entry: entry[:-1], "corrupt"),
        (lambda entry: entry[:99] + bytes([entry[99] ^ 1]) + entry[100:], "corrupt"),
        (lambda entry: entry[:4] + struct.pack("<I", 3) + entry[8:], "format 3"),
    ],
)
def test_an_unreadable_entry_starts_cold_with_a_warning(damage, message):
    cold, entry = run(stored_request())
    solution, replacement = run(stored_request(), warm=damage(entry))
    assert not solution.warm_start
    assert message in solution.warnings[0]
    assert solution.wsr == pytest.approx(cold.wsr)
    assert run(stored_request(), warm=replacement)[0].warm_start


def test_the_cache_drops_the_idle_and_the_least_recently_used():
    now = [0]
    cache = Cache(max_bytes=25_000, idle_seconds=10, clock=lambda: now[0])
    cache.put("a", 1, 10_000)
    cache.put("b", 2, 10_000)
    cache.get("a")
    cache.put("c", 3, 10_000)
    assert not cache.put("d", 4, 25_000)
    assert [cache.get(key) for key in "abcd"] == [1, None, 3, None]
    now[0] = 9
    cache.get("a")
    now[0] = 11
    assert [cache.get(key) for key in "ac"] == [1, None]


@pytest.mark.usefixtures("stages")
def test_a_user_out_of_reach_does_not_keep_a_session_cold(session):
    slots = list(fading(0.999999, 3, (3, 3, 3, 2, 24)))
    warm = [snfp.solve(csi, [1, 1, 0], session=session) for csi in slots][-1]
    assert warm.iterations < snfp.solve(slots[-1], [1, 1, 0]).iterations


@pytest.mark.usefixtures("stages")
def test_a_subband_notices_weight_that_moves_between_its_blocks(session):
    problem = {"csi": 10 * gaussian((2, 1, 3, 1, 1, 8)), "power": 1, "subband": 2}
    snfp.solve(**problem, session=session)
    problem["weights"] = np.array([100, 1])[:, None, None] * np.ones((1, 3))
    warm, cold = snfp.solve(**problem, session=session), snfp.solve(**problem)
    assert_allclose(warm.wsr_history[0], cold.wsr_history[0])
