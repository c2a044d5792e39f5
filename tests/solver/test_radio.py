"""What must hold under every combination of the radio fields."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import snfp
from tests.solver import radio_reference as dense
from tests.solver.radio_reference import COMBINATIONS, FIELDS, METHODS, draw
from tests.solver.reference import PLAIN
from tests.support import gaussian

pytestmark = pytest.mark.filterwarnings("error")
combinations = pytest.mark.parametrize("fields", COMBINATIONS, ids="+".join)
OPTIONS = [
    method | {"acceleration": acceleration}
    for method, acceleration in itertools.product(
        METHODS.values(), ("adaptive", "nesterov", "none")
    )
]
STARTS = ("auto", "rzf", "mrt", "auto")


def cases(fields, count, **traits):
    """Problems and options, which turn so that the combinations meet different ones."""
    turn = COMBINATIONS.index(fields)
    for seed in range(count):
        options = OPTIONS[(seed + turn * count) % len(OPTIONS)]
        yield draw(fields, seed, **traits), options | {"start": STARTS[(seed + turn) % 4]}


def assert_ascends(solution, options):
    if options["acceleration"] != "nesterov":
        for history in solution.wsr_history:
            assert (np.diff(history) >= -1e-10 * history[-1]).all()


@combinations
@pytest.mark.parametrize("zeros", [False, True], ids=["positive", "zeros"])
def test_the_reply_describes_beamformers_that_can_be_sent(fields, zeros):
    for problem, options in cases(fields, len(OPTIONS), zeros=zeros):
        solution = snfp.solve(**problem, **options, max_iterations=6)
        dense.assert_true_reply(problem, solution)
        assert_ascends(solution, options)


@pytest.mark.usefixtures("stages")
@combinations
def test_both_kinds_of_stages_give_true_replies(fields):
    for problem, options in cases(fields, 4, zeros=True):
        solution = snfp.solve(**problem, **options, max_iterations=3)
        dense.assert_true_reply(problem, solution)
        assert_ascends(solution, options)


@combinations
def test_a_default_solve_with_restarts_is_true(fields):
    problem = draw(fields, 100)
    solution = snfp.solve(**problem, restarts=2)
    dense.assert_true_reply(problem, solution)
    assert_ascends(solution, {"acceleration": "adaptive"})


@combinations
@pytest.mark.parametrize("snr_db", [-150, 100])
def test_the_reply_is_true_at_extreme_snr(fields, snr_db):
    for problem, options in cases(fields, 4):
        problem["noise"] *= 10 ** (-snr_db / 10)
        solution = snfp.solve(**problem, **options, max_iterations=6)
        assert (solution.wsr > 0).all()
        dense.assert_true_reply(problem, solution, rate_error=1e-6 * solution.rates.max())
        assert_ascends(solution, options)


@combinations
def test_sinr_is_that_of_a_linear_mmse_receiver_on_each_block(fields):
    for zeros in (False, True):
        for problem, options in cases(fields, 3, zeros=zeros):
            joint = snfp.solve(**problem, **options, max_iterations=3)
            solution = snfp.solve(**problem, **options, max_iterations=3, decouple_streams=True)
            dense.assert_true_reply(problem, solution)
            expected = dense.mmse_sinr(problem, solution.beamformers)
            assert_allclose(solution.sinr, expected, rtol=1e-6, atol=1e-9, strict=True)
            assert_allclose(solution.rates, joint.rates, atol=1e-9)
            if "subband" not in fields:
                assert_allclose(np.log2(1 + solution.sinr).sum(axis=-1), joint.rates, atol=1e-9)


@pytest.mark.usefixtures("stages")
@combinations
def test_any_initial_is_brought_within_the_limits(fields):
    for (problem, options), iterations in zip(cases(fields, 2, zeros=True), (0, 2), strict=True):
        batch, users, _, _, tx = problem["csi"].shape
        initial = 100 * gaussian((batch, users, tx, np.max(problem["streams"])))
        solution = snfp.solve(**problem, **options, initial=initial, max_iterations=iterations)
        dense.assert_true_reply(problem, solution)


@pytest.mark.usefixtures("stages")
@combinations
def test_a_solve_with_no_time_can_still_be_sent(fields):
    for problem, options in cases(fields, 3):
        solution = snfp.solve(**problem, **options, time_limit_ms=0)
        dense.assert_true_reply(problem, solution)
        assert set(solution.stop) == {"time_limit"}
        assert (solution.wsr > 0).all()


@combinations
def test_a_batch_equals_its_subbands_solved_singly(fields):
    for problem, options in cases(fields, 4):
        options |= {"max_iterations": 5, "tolerance": 1e-3}
        batch = snfp.solve(**problem, **options)
        for blocks in dense.subbands(problem):
            single = snfp.solve(**dense.part(problem, blocks), **options)
            assert_allclose(batch.wsr_history[blocks], single.wsr_history, rtol=1e-7)
            assert_allclose(batch.rates[blocks], single.rates, atol=1e-5)
            assert_allclose(batch.certificate.gain[blocks], single.certificate.gain, atol=1e-5)
            assert batch.stop[blocks] == single.stop


@combinations
def test_units_change_nothing(fields):
    for problem, options in cases(fields, 3):
        scaled = problem | {"csi": problem["csi"] * 1e-8, "noise": problem["noise"] * 1e-12}
        for name in {"power", "antenna_power"} & problem.keys():
            scaled[name] = problem[name] * 1e4
        first, second = (snfp.solve(**p, **options, max_iterations=4) for p in (problem, scaled))
        assert_allclose(second.wsr, first.wsr, rtol=1e-7)


@pytest.mark.parametrize("name", ["subband", "csi_error", "streams"])
def test_a_neutral_value_changes_nothing(name):
    others = tuple(field for field in FIELDS if field != name)
    for seed, options in enumerate(OPTIONS):
        problem = draw(others if seed % 2 else (), seed)
        neutral = {
            "subband": 1,
            "csi_error": 0,
            "streams": np.full(len(problem["serving"]), problem["streams"]),
        }[name]
        plain = snfp.solve(**problem, **options, max_iterations=4)
        given = snfp.solve(**problem | {name: neutral}, **options, max_iterations=4)
        assert_array_equal(given.beamformers, plain.beamformers)


def test_short_spellings_mean_their_full_arrays():
    problem = {"csi": gaussian((5, 4, 2, 2, 6)), "serving": [0, 1, 1, 0], "power": 10}
    by_user, by_link = np.arange(1, 5) / 20, np.arange(8).reshape(4, 2) / 20
    for name, short, full in [
        ("csi_error", 0.1, np.full((5, 4, 2), 0.1)),
        ("csi_error", by_user, np.tile(by_user[:, None], (5, 1, 2))),
        ("csi_error", by_link, np.tile(by_link, (5, 1, 1))),
        ("antenna_power", 1, np.ones((5, 2, 6))),
        ("antenna_power", [1, 5], np.tile([1, 5], (5, 2, 1))),
        ("antenna_power", [[1, 2, 3], [6, 5, 4]], np.tile([[1, 2, 3], [6, 5, 4]], (5, 1, 1))),
    ]:
        first, second = (
            snfp.solve(**problem, **{name: value}, subband=2, max_iterations=3)
            for value in (short, full)
        )
        assert_array_equal(first.beamformers, second.beamformers)


@pytest.mark.usefixtures("stages")
@pytest.mark.parametrize(
    "fields", [c for c in COMBINATIONS if "antenna_power" not in c], ids="+".join
)
@pytest.mark.parametrize(
    ("method", "rank"),
    [
        ({"method": "nfp"}, 0),
        ({"rank": 1, "eigensolver": "exact"}, 1),
        ({"rank": 3, "eigensolver": "exact"}, 3),
        ({"method": "wmmse"}, 1000),
        ({"method": "wmmse_evd"}, 1000),
    ],
    ids=str,
)
def test_a_plain_step_is_the_dense_one(fields, method, rank):
    for seed in range(3):
        problem = draw(fields, seed)
        old = snfp.solve(**problem, start="mrt", max_iterations=0).beamformers
        new = snfp.solve(**problem, **method, **PLAIN, initial=old, max_iterations=1).beamformers
        for blocks in dense.subbands(problem):
            for cell in dense.transmit_problems(dense.part(problem, blocks), old[blocks]).values():
                got = np.hstack(new[blocks.start, cell.users])
                assert_allclose(got, cell.step(rank), atol=1e-7 * np.sqrt(cell.power))
