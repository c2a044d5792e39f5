"""Degenerate but valid input gives finite, feasible answers, without a floating-point warning."""

import numpy as np
import pytest

import snfp
from tests.solver.reference import METHODS
from tests.support import gaussian

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("stages")]


def zeroed(csi, index):
    csi[index] = 0
    return {"csi": csi}


def twins(csi):
    csi[0, 1] = csi[0, 0]
    return {"csi": csi}


def line_of_sight(csi):
    return {"csi": csi[..., :1] * csi[..., :1, :]}


def read_only(csi):
    csi.flags.writeable = False
    return {"csi": csi}


CASES = {
    "zero user": lambda csi: zeroed(csi, (0, 1)),
    "zero cell": lambda csi: zeroed(csi, 1),
    "zero bs": lambda csi: zeroed(csi, np.s_[:, :, 1]),
    "zero network": lambda csi: zeroed(csi, ...),
    "twins": twins,
    "line of sight": line_of_sight,
    "all alike": lambda csi: {"csi": np.ones_like(csi)},
    "no weights": lambda csi: {"weights": 0},
    "weightless cell": lambda csi: {"weights": [[0, 0, 0], [1, 0, 1]]},
    "wide weights": lambda csi: {"weights": [[1e-12, 1e-9, 1e-30], [1, 1e9, 1]]},
    "unpowered bs": lambda csi: {"power": [0, 1]},
    "no power": lambda csi: {"power": 0},
    "zero start": lambda csi: {"initial": np.zeros((2, 3, csi.shape[-1], 2))},
    "huge start": lambda csi: {"initial": np.full((2, 3, csi.shape[-1], 2), 1e300)},
    "real": lambda csi: {"csi": csi.real},
    "integer": lambda csi: {"csi": (3 * csi.real).astype(np.int8)},
    "read-only": read_only,
    "fortran": lambda csi: {"csi": np.asfortranarray(csi.astype(np.complex64))},
}


@pytest.mark.parametrize("snr_db", [-200, 10, 160])
@pytest.mark.parametrize("tx", [1, 4, 16])
@pytest.mark.parametrize("case", CASES)
def test_every_method_copes(case, tx, snr_db):
    csi = gaussian((2, 3, 2, 2, tx))
    problem = {"csi": csi, "power": 1, "noise": 10 ** (-snr_db / 10), "streams": 2}
    problem |= CASES[case](csi)
    recipes = [{"acceleration": "adaptive"}, {"acceleration": "none", "start": "rzf"}]
    for index, method in enumerate(METHODS.values()):
        level = "full" if index % 2 else "bound"
        for recipe in recipes:
            solution = snfp.solve(
                **problem, **method, **recipe, max_iterations=4, certificate=level
            )
            used = (abs(solution.beamformers) ** 2).sum(axis=(1, 2, 3))
            assert (used <= np.multiply(problem["power"], 1 + 1e-12)).all()
            assert np.isfinite(solution.rates).all()
            assert np.diff(solution.wsr_history).min() >= -1e-9 * solution.wsr
            for values in vars(solution.certificate).values():
                assert values is None or ((values >= 0) & (values < np.inf)).all()


def harsh(seed):
    """Up to 160 dB, links 100 dB apart, and dependent, silent or weightless users."""
    rng = np.random.default_rng(seed)
    bs, users, rx = rng.integers(1, 4), rng.integers(1, 12), rng.integers(1, 6)
    tx = rng.choice([1, 2, 3, 5, 8, 17, 33, 64])
    shape = (users, bs, rx, tx)
    csi = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    csi *= 10 ** rng.uniform(-rng.choice([0, 2, 5]), 0, (users, bs, 1, 1))
    kind = rng.integers(6)
    if kind == 0:
        csi = line_of_sight(csi)["csi"]
    elif kind < 3:
        csi[0] = csi[-1] if kind == 1 else 0
    return {
        "csi": csi,
        "serving": rng.integers(bs, size=users),
        "power": 10 ** rng.uniform(-1, 1, bs),
        "noise": 10 ** rng.uniform(-16, 3),
        "weights": rng.random(users) * (rng.random(users) > 0.15),
        "streams": rng.integers(1, min(rx, tx) + 1),
    }


# The named seeds have a weak stream beside a far stronger one, or a BS with nobody to serve.
@pytest.mark.parametrize("seed", [*range(20), 105, 739, 1083, 1422, 100829, 400210])
def test_the_certified_gain_is_real_on_harsh_networks(seed):
    for method in ({"method": "wmmse"}, {"method": "nfp"}, {"rank": 7}):
        for start in ("rzf", "mrt"):
            problem = harsh(seed) | method | {"acceleration": "none"}
            first = snfp.solve(**problem, start=start, max_iterations=8)
            second = snfp.solve(**problem, initial=first.beamformers, max_iterations=1)
            assert second.wsr - first.wsr >= first.certificate.gain.sum() - 1e-7 * first.wsr


@pytest.mark.parametrize("seed", range(60))
def test_the_gap_holds_on_harsh_networks(seed):
    for rank in (0, 1, 3):
        options = {"rank": rank, "start": "mrt", "max_iterations": seed % 4, "certificate": "full"}
        solution = snfp.solve(**harsh(seed), **options)
        found = solution.certificate
        assert (found.actual_gain + found.gap >= found.wmmse_gain - 1e-7 * solution.wsr).all()


def test_a_bs_with_nobody_to_serve_has_the_gap_of_falling_silent():
    problem = {"csi": gaussian((2, 3, 2, 2, 16)), "power": 100, "weights": [[0] * 3, [1] * 3]}
    solution = snfp.solve(**problem, rank=1, start="mrt", max_iterations=0, certificate="full")
    found = solution.certificate
    assert found.gap[0] == pytest.approx(found.wmmse_gain[0] - found.actual_gain[0], rel=1e-9)


def test_interference_is_nulled_at_160_db():
    csi = gaussian((2, 2, 2, 2, 16))
    low, high = (snfp.solve(csi, 1, noise=noise) for noise in (1e-8, 1e-16))
    assert high.wsr - low.wsr == pytest.approx(8 * np.log2(1e8), rel=1e-4)


def test_twins_share_what_one_would_get():
    one = gaussian((1, 1, 1, 1, 8))
    solution = snfp.solve(np.repeat(one, 2, axis=1), 100, weights=[[1, 1.5]])
    assert solution.wsr == pytest.approx(1.5 * snfp.solve(one, 100).wsr, rel=1e-3)


def test_one_degenerate_problem_does_not_disturb_its_batch():
    csi = gaussian((3, 2, 3, 2, 2, 16))
    twins(csi[1])
    batch = snfp.solve(csi, 1, noise=1e-14, max_iterations=5)
    singles = [snfp.solve(one, 1, noise=1e-14, max_iterations=5).wsr for one in csi]
    np.testing.assert_allclose(batch.wsr, singles, rtol=1e-9)


def test_units_that_look_wrong_get_a_warning():
    csi = snfp.hex_channels(8, 1)
    assert "-30 dB" in snfp.solve(csi, 100).warnings[0]
    assert snfp.solve(csi, 100, noise=1e-8).warnings == []
