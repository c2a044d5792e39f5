"""Iterates against exact answers from dense implementations of the paper."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import snfp
from tests.solver import reference
from tests.solver.reference import PLAIN, problems
from tests.support import DATA, gaussian

pytestmark = pytest.mark.usefixtures("stages")


@pytest.fixture(params=["steps_wide", "steps_crowded"])
def known(request):
    return dict(np.load(DATA / f"{request.param}.npz"))


def solve_known(known, **options):
    names = ("csi", "power", "weights", "noise", "streams", "initial")
    return snfp.solve(**{n: known[n] for n in names}, **PLAIN | {"eigensolver": "exact"} | options)


def distance(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("iterations", [1, 10])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("nfp", {"method": "nfp"}),
        ("rank3", {"rank": 3}),
        ("wmmse", {"method": "wmmse"}),
        ("wmmse", {"method": "wmmse_evd"}),
        ("wmmse", {"method": "wmmse_direct"}),
        ("wmmse", {"rank": 1000}),
    ],
)
def test_plain_iterations(known, name, options, iterations):
    solution = solve_known(known, max_iterations=iterations, **options)
    assert distance(solution.beamformers, known[f"{name}_{iterations}"]) < 1e-6
    assert solution.wsr_history[0] == pytest.approx(known["initial_wsr"], rel=1e-10)
    if iterations == 10:
        assert solution.wsr == pytest.approx(known[f"{name}_10_wsr"], rel=1e-8)


def test_nesterov_schedule(known):
    solution = solve_known(known, rank=3, max_iterations=10, acceleration="nesterov")
    assert distance(solution.beamformers, known["rank3_nesterov_10"]) < 1e-6


@pytest.mark.parametrize("eigensolver", ["exact", "subspace"])
def test_full_certificate(known, eigensolver):
    solution = solve_known(
        known, rank=3, max_iterations=0, certificate="full", eigensolver=eigensolver
    )
    for name in ("gain", "actual_gain", "wmmse_gain", "theorem_bound"):
        assert_allclose(getattr(solution.certificate, name), known[f"rank3_{name}"], rtol=1e-8)
    assert_allclose(solution.certificate.ratio, known["rank3_gain"] / known["rank3_wmmse_gain"])
    assert_allclose(solution.beamformers, known["initial"], rtol=1e-10)
    assert solution.ranks.tolist() == [3, 3, 3]


def test_tracked_eigenpairs_follow_the_exact_ones(known):
    solution = solve_known(known, rank=3, max_iterations=10, eigensolver="subspace")
    assert solution.wsr == pytest.approx(known["rank3_10_wsr"], rel=1e-3)


@settings(max_examples=150)
@given(problems(), st.integers(0, 12))
def test_a_step_at_any_rank_matches_the_dense_one(problem, rank):
    users, _, _, tx = problem["csi"].shape
    initial = gaussian((users, tx, problem["streams"]), 1)
    options = {"initial": initial, "rank": rank, "eigensolver": "exact", **PLAIN}
    before = snfp.solve(**problem, **options, max_iterations=0)
    after = snfp.solve(**problem, **options, max_iterations=1)
    expected = reference.step(problem, before.beamformers, rank)
    assert distance(after.beamformers, expected.beamformers) < 1e-6
    assert_allclose(before.certificate.gain, expected.gain, rtol=1e-6, atol=1e-9)
    assert_allclose(before.certificate.actual_gain, expected.actual_gain, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("method", ["wmmse", "wmmse_evd", "wmmse_direct"])
def test_a_slack_budget_takes_the_pseudo_inverse(method):
    # L has rank 1, and the start wastes power outside its range. The update drops that part.
    csi = np.array([1.0, 1, 0, 0]).reshape(1, 1, 1, 1, 4)
    initial = np.array([1.0, 1, 3, 0]).reshape(1, 1, 4, 1)
    solution = snfp.solve(csi, 100, initial=initial, method=method, max_iterations=1, **PLAIN)
    assert_allclose(solution.beamformers.ravel(), [1.25, 1.25, 0, 0], atol=1e-7)


def test_nfp_stays_put_without_curvature():
    initial = gaussian((1, 2, 8, 1)) / 10
    solution = snfp.solve(np.zeros((1, 2, 1, 1, 8)), 1, initial=initial, method="nfp", **PLAIN)
    assert_allclose(solution.beamformers, initial)


def test_rzf_start_follows_its_definition():
    csi = gaussian((2, 3, 2, 3, 8))
    solution = snfp.solve(csi, 5, noise=0.2, streams=2, start="rzf", max_iterations=0)
    for cell in range(2):
        own = csi[cell, :, cell]
        rows = np.vstack([np.linalg.svd(h)[0][:, :2].conj().T @ h for h in own])
        expected = rows.conj().T @ np.linalg.inv(rows @ rows.conj().T + 0.2 / 5 * np.eye(6))
        expected *= np.sqrt(5) / np.linalg.norm(expected)
        found = np.hstack(solution.beamformers[cell])
        assert_allclose(abs(found), abs(expected), rtol=1e-8)  # a singular vector's phase is free


def test_mrt_start_is_the_matched_filter():
    csi = gaussian((1, 3, 1, 1, 8))
    solution = snfp.solve(csi, 2, start="mrt", max_iterations=0)
    assert_allclose(solution.beamformers.ravel(), csi.conj().ravel() * 2**0.5 / np.linalg.norm(csi))
