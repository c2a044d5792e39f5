"""The certificate under the radio fields, against a convex solver."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import snfp
from tests.solver import radio_reference as dense
from tests.solver.radio_reference import COMBINATIONS, METHODS, draw
from tests.solver.reference import PLAIN

combinations = pytest.mark.parametrize("fields", COMBINATIONS, ids="+".join)
LIMITED = [fields for fields in COMBINATIONS if "antenna_power" in fields]
ROUND_OFF = 1e-8
CONVEX_SOLVER_ERROR = 1e-5


def best_gain(cell):
    """The gain of CVXPY's optimum, made strictly feasible: never above the true optimum's."""
    tx = len(cell.old)
    limits = np.array([cell.power]) if cell.limits is None else cell.limits
    live = np.repeat(limits > 0, tx // len(limits)) & (cell.power > 0)
    if not live.any():
        return 0
    groups = np.kron(np.eye(len(limits)), np.ones(tx // len(limits)))[limits > 0][:, live]
    loads = np.vstack([groups * cell.power / limits[limits > 0, None], np.ones(live.sum())])
    values, vectors = np.linalg.eigh(cell.power * cell.curvature[np.ix_(live, live)])
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.conj().T
    root = np.block([[root.real, -root.imag], [root.imag, root.real]])
    old = cell.old[live] / np.sqrt(cell.power)
    slope = np.sqrt(cell.power) * (cell.linear - cell.curvature @ cell.old)[live]
    old, slope = (np.vstack([part.real, part.imag]) for part in (old, slope))

    change = cp.Variable(old.shape)
    gain = 2 * cp.sum(cp.multiply(slope, change)) - cp.sum_squares(root @ change)
    held = np.hstack([loads, loads]) @ cp.sum(cp.square(old + change), axis=1) <= 1
    cp.Problem(cp.Maximize(gain), [held]).solve(solver=cp.CLARABEL)

    real, imaginary = np.split(old + change.value, 2)
    worst = max((loads @ (real**2 + imaginary**2).sum(axis=1)).max(), 1)
    new = np.zeros_like(cell.old)
    new[live] = (real + 1j * imaginary) * np.sqrt(cell.power / worst)
    return cell.gain(new)


def best_gains(subband, beamformers):
    gains = np.zeros(len(subband["power"]))
    for bs, cell in dense.transmit_problems(subband, beamformers).items():
        gains[bs] = best_gain(cell)
    return gains


def one_subband(fields, seed, **traits):
    problem = draw(fields, seed, **traits)
    return dense.part(problem, dense.subbands(problem)[0])


def assert_brackets(certificate, best):
    gain, actual, gap = certificate.gain[0], certificate.actual_gain[0], certificate.gap[0]
    assert (gain >= 0).all()
    assert (gain <= actual).all()
    assert (actual <= best + CONVEX_SOLVER_ERROR).all()
    assert (best <= actual + gap + ROUND_OFF).all()
    assert (certificate.ratio_bound[0] * best <= actual + ROUND_OFF).all()


def assert_a_plain_step_gains(problem, old, certificate, method):
    new = snfp.solve(**problem, **method, **PLAIN, initial=old, max_iterations=1).beamformers
    rise = dense.wsr(problem, new) - dense.wsr(problem, old)
    for blocks in dense.subbands(problem):
        assert rise[blocks].mean() >= certificate.gain[blocks.start].sum() - ROUND_OFF
        for bs, cell in dense.transmit_problems(dense.part(problem, blocks), old[blocks]).items():
            gained = cell.gain(np.hstack(new[blocks.start, cell.users]))
            claimed = certificate.actual_gain[blocks.start, bs]
            assert claimed == pytest.approx(gained, rel=1e-6, abs=ROUND_OFF)


def certify(problem, point, **options):
    return snfp.solve(**problem, **options, initial=point, max_iterations=0).certificate


@combinations
@pytest.mark.parametrize(("iterations", "zeros"), [(0, False), (2, True), (30, False)])
def test_every_method_brackets_the_optimum(fields, iterations, zeros):
    problem = one_subband(fields, iterations, zeros=zeros, tx=6)
    point = snfp.solve(**problem, start="mrt", max_iterations=iterations).beamformers
    best = best_gains(problem, point)
    for method in METHODS.values():
        assert_brackets(certify(problem, point, **method), best)


@combinations
def test_the_full_certificate_finds_the_optimum(fields):
    problem = one_subband(fields, 2, tx=6)
    point = snfp.solve(**problem, start="mrt", max_iterations=2).beamformers
    best, methods = best_gains(problem, point), list(METHODS.values())
    if "antenna_power" in fields:  # where it is slow, the combinations share out the methods
        methods = [methods[LIMITED.index(fields) % len(methods)]]
    for method in methods:
        full = certify(problem, point, **method, certificate="full")
        assert_brackets(full, best)
        assert (full.wmmse_gain[0] >= best - ROUND_OFF).all()
        assert (full.gain >= full.theorem_bound * full.wmmse_gain - ROUND_OFF).all()
        assert_allclose(full.ratio * full.wmmse_gain, full.gain, atol=ROUND_OFF)
        if "antenna_power" in fields:
            assert not full.theorem_bound.any()
            assert_allclose(full.wmmse_gain[0], best, rtol=0.01, atol=1e-4)
        else:
            assert_allclose(full.wmmse_gain[0], best, rtol=0, atol=CONVEX_SOLVER_ERROR)
        assert_a_plain_step_gains(problem, point, full, method | {"eigensolver": "exact"})


@pytest.mark.usefixtures("stages")
@combinations
def test_the_certificate_of_a_default_solve_is_for_the_beamformers_returned(fields):
    problem = one_subband(fields, 7)
    solution = snfp.solve(**problem, max_iterations=4, decouple_streams=True)
    assert_brackets(solution.certificate, best_gains(problem, solution.beamformers))


@combinations
def test_a_plain_step_gains_what_was_certified(fields):
    for seed, method in enumerate(METHODS.values()):
        problem = draw(fields, seed, zeros=seed % 2)
        solution = snfp.solve(**problem, **method, max_iterations=seed)
        assert_a_plain_step_gains(problem, solution.beamformers, solution.certificate, method)
