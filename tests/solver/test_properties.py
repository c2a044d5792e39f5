"""What must hold on any network."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import snfp
from tests.solver import reference
from tests.solver.reference import METHODS, PLAIN, problems
from tests.support import gaussian

methods = st.sampled_from(list(METHODS.values()))
starts = st.sampled_from(["auto", "rzf", "mrt"])
accelerations = st.sampled_from(["adaptive", "nesterov", "none"])


@settings(max_examples=150)
@given(problems(), methods, starts, accelerations)
def test_the_reply_describes_feasible_beamformers(problem, method, start, acceleration):
    solution = snfp.solve(
        **problem, **method, start=start, acceleration=acceleration, max_iterations=12
    )
    used = reference.power_used(problem, solution.beamformers)
    assert (used <= problem["power"] * (1 + 1e-12)).all()
    assert_allclose(solution.power_used, used, rtol=1e-10)
    assert_allclose(solution.rates, reference.rates(problem, solution.beamformers), atol=1e-9)
    assert solution.wsr == pytest.approx(solution.rates @ problem["weights"], rel=1e-12)
    assert solution.wsr_history[-1] == solution.wsr
    assert len(solution.wsr_history) == len(solution.time_history_ms) == solution.iterations + 1
    if acceleration != "nesterov":
        assert np.diff(solution.wsr_history).min() >= -1e-10 * solution.wsr


@given(problems(), accelerations)
def test_the_ends_of_the_rank_range_are_nfp_and_wmmse(problem, acceleration):
    options = {"max_iterations": 4, "tolerance": 0, "start": "mrt", "acceleration": acceleration}
    for rank, method in ((0, "nfp"), (problem["csi"].shape[-1] - 1, "wmmse_evd")):
        ranked = snfp.solve(**problem, **options, rank=rank)
        named = snfp.solve(**problem, **options, method=method)
        assert_allclose(ranked.wsr_history, named.wsr_history, rtol=1e-7)
        assert (ranked.ranks == named.ranks).all()


@settings(max_examples=50)
@given(problems(), st.integers(0, 5))
def test_gain_rises_with_rank_and_theorem_1_holds(problem, iterations):
    point = snfp.solve(**problem, start="mrt", max_iterations=iterations, **PLAIN).beamformers
    previous = 0
    for rank in range(problem["csi"].shape[-1]):
        full = snfp.solve(
            **problem, initial=point, rank=rank, max_iterations=0, certificate="full"
        ).certificate
        assert (full.gain >= previous - 1e-9).all()
        assert (full.gain >= full.theorem_bound * full.wmmse_gain - 1e-9).all()
        previous = full.gain
    assert_allclose(full.gain, full.wmmse_gain)


@settings(max_examples=200)
@given(problems(), methods, starts, st.integers(0, 8))
def test_the_bound_certificate_is_never_wrong(problem, method, start, iterations):
    options = method | PLAIN
    solution = snfp.solve(**problem, **options, start=start, max_iterations=iterations)
    bound = solution.certificate
    wmmse_gain = reference.step(problem, solution.beamformers, rank=1000).gain
    assert (bound.gain <= bound.actual_gain).all()
    assert (bound.actual_gain <= wmmse_gain + 1e-8).all()
    assert (wmmse_gain <= bound.actual_gain + bound.gap + 1e-8).all()
    stepped = snfp.solve(**problem, **options, initial=solution.beamformers, max_iterations=1)
    assert stepped.wsr - solution.wsr >= bound.actual_gain.sum() - 1e-8


@pytest.mark.parametrize("rank", [0, 4, 8])
def test_tracked_eigenpairs_keep_ascent_and_the_certificate_at_120_db(rank):
    problem = {"csi": snfp.hex_channels(64, 3), "power": 1e4, "noise": 1e-8, "streams": 2}
    solution = snfp.solve(**problem, rank=rank, start="rzf", max_iterations=40, **PLAIN)
    assert np.diff(solution.wsr_history).min() > 0
    full = snfp.solve(
        **problem, initial=solution.beamformers, max_iterations=0, certificate="full"
    ).certificate
    assert (solution.certificate.ratio_bound <= solution.certificate.actual_gain / full.gain).all()


@settings(max_examples=60)
@given(problems(), methods, accelerations, st.booleans())
def test_a_batch_equals_its_problems_solved_singly(problem, method, acceleration, own_cells):
    singles = [
        problem
        | {
            "csi": problem["csi"] * gaussian(problem["csi"].shape, seed),
            "power": problem["power"] * 3**seed,
            "serving": np.roll(problem["serving"], seed % 2 * own_cells),
        }
        for seed in range(4)
    ]
    stacked = {
        name: np.stack([one[name] for one in singles]) for name in ("csi", "power", "serving")
    }
    options = method | {"acceleration": acceleration, "max_iterations": 8, "tolerance": 1e-3}
    batch = snfp.solve(**problem | stacked, **options)
    for index, one in enumerate(singles):
        single = snfp.solve(**one, **options)
        assert_allclose(batch.wsr_history[index], single.wsr_history, rtol=1e-7)
        assert_allclose(batch.rates[index], single.rates, atol=1e-5)
        assert_allclose(batch.certificate.gain[index], single.certificate.gain, atol=1e-5)
        assert batch.stop[index] == single.stop


@given(problems(), methods, st.sampled_from([1e-20, 1e-7, 1e6]))
def test_units_change_nothing(problem, method, gain):
    scaled = problem | {
        "csi": problem["csi"] * np.sqrt(gain),
        "noise": problem["noise"] * gain,
        "weights": problem["weights"] * gain,
    }
    first, second = (snfp.solve(**p, **method, max_iterations=6) for p in (problem, scaled))
    assert_allclose(second.wsr_history / gain, first.wsr_history, rtol=1e-7)


@pytest.mark.parametrize("power", [0.01, 1, 100, 1e6])
@pytest.mark.parametrize(("rx", "tx"), [(4, 16), (4, 4), (3, 2), (1, 8)])
def test_one_user_reaches_water_filling_capacity(power, rx, tx):
    channel = gaussian((rx, tx), 3)
    floors = np.linalg.svd(channel, compute_uv=False) ** -2
    level = min((power + floors[:count].sum()) / count for count in range(1, len(floors) + 1))
    capacity = np.log2(np.maximum(level / floors, 1)).sum()
    assert snfp.solve(channel[None, None, None], power).wsr == pytest.approx(capacity, rel=1e-6)


def test_both_layouts_agree_whatever_the_order_of_users():
    csi, weights = gaussian((3, 2, 3, 2, 16)), np.arange(1.0, 7).reshape(3, 2)
    by_cell = snfp.solve(csi, 10, weights=weights)
    order = np.array([4, 0, 3, 5, 1, 2])
    listed = snfp.solve(
        csi.reshape(6, 3, 2, 16)[order], 10, weights=weights.ravel()[order], serving=order // 2
    )
    assert_allclose(listed.rates, by_cell.rates.ravel()[order], rtol=1e-7)


@given(problems())
def test_decoupled_streams_give_a_linear_receiver_the_whole_rate(problem):
    joint = snfp.solve(**problem, start="mrt", max_iterations=2)
    solution = snfp.solve(**problem, start="mrt", max_iterations=2, decouple_streams=True)
    for user, (signal, other) in enumerate(reference.covariances(problem, solution.beamformers)):
        for stream, column in enumerate(signal.T):
            rest = np.delete(signal, stream, axis=1)
            sinr = column.conj() @ np.linalg.solve(other + rest @ rest.conj().T, column)
            assert solution.sinr[user, stream] == pytest.approx(sinr.real, rel=1e-6, abs=1e-9)
    assert_allclose(np.log2(1 + solution.sinr).sum(axis=1), joint.rates, atol=1e-9)
    assert joint.sinr is None
