"""The strongest BS, the doubt about BSs by order, and idle users."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import snfp
from snfp._internal import parse
from tests.support import gaussian

GAINS = 10 ** np.random.default_rng(1).uniform(-1, 0, (5, 6, 3, 1, 1))
BATCH = GAINS * gaussian((5, 6, 3, 2, 4))
POWER = np.array([10.0, 40, 20])


def best(csi, power=POWER):
    return (power * (abs(csi) ** 2).mean(axis=(-2, -1))).argmax(axis=-1)


def chosen(csi, power=POWER, **fields):
    return parse({"csi": csi, "power": power, "serving": "strongest", **fields}).serving


@pytest.mark.parametrize("csi", [BATCH, BATCH[0], BATCH.real, BATCH.astype("F")])
def test_it_solves_as_with_those_bss_listed(csi):
    got, listed = (snfp.solve(csi, POWER, serving=s) for s in (" Strongest", best(csi)))
    assert_array_equal(got.serving, best(csi), strict=True)
    assert_array_equal(got.beamformers, listed.beamformers)
    assert (listed.serving, got.warnings) == (None, listed.warnings)


def test_power_counts_and_may_differ_by_problem():
    power = 10 ** np.random.default_rng(2).uniform(0, 2, (5, 3))
    assert_array_equal(chosen(BATCH, power), best(BATCH, power[:, None]))
    assert (chosen(BATCH, power) != best(BATCH, 1)).any()
    assert 1 not in chosen(BATCH, [1, 0, 1])


def test_a_subband_chooses_once_from_its_mean():
    got = snfp.solve(BATCH, POWER, serving="strongest", subband=3).serving
    groups = [np.concatenate(group, axis=-1) for group in (BATCH[:3], BATCH[3:])]
    assert_array_equal(got, np.repeat([best(group) for group in groups], [3, 2], axis=0))


def test_of_equals_the_first_serves():
    phases = np.exp(1j * gaussian((40, 3, 2, 7)).real)
    assert not chosen(phases, 1).any()
    assert (chosen(phases, [1, 2, 2]) == 1).all()
    assert not chosen(0 * phases).any()
    assert not chosen(phases, 0).any()


@pytest.mark.parametrize(
    "scaled",
    [BATCH * 1e-170, BATCH * 1e170, (BATCH * 1e-25).astype("F"), (BATCH * 1e25).astype("F")],
)
def test_the_unit_does_not_matter(scaled):
    assert_array_equal(chosen(scaled), best(BATCH))


def test_whole_numbers_do_not_overflow():
    csi = (BATCH.real * 5000).astype(np.int16)
    assert_array_equal(chosen(csi), best(csi.astype(float)))


def test_every_layout():
    one, expected = BATCH[0], best(BATCH[0])
    assert_array_equal(chosen(one.T, axes="tx,rx,bs,user")[0], expected)
    assert_array_equal(chosen([list(user) for user in one])[0], expected)
    assert_array_equal(chosen(one[:5])[0], expected[:5])
    by_cell = snfp.solve(BATCH.reshape(5, 3, 2, 3, 2, 4), POWER, serving="strongest")
    assert_array_equal(by_cell.serving, best(BATCH).reshape(5, 3, 2))
    cells = one.reshape(3, 2, 3, 2, 4)
    named = snfp.solve(cells, POWER, serving="strongest", axes="cell,user,bs,rx,tx")
    assert_array_equal(named.serving, expected.reshape(3, 2))
    assert named.warnings == []
    (warning,) = snfp.solve(cells, POWER, serving="strongest").warnings
    assert "is a batch of 3 problems" in warning


def test_a_session_is_warm_until_a_user_changes_bs():
    solves = [
        snfp.solve(csi, POWER, serving="strongest", session="strongest")
        for csi in (BATCH[0], 1.01 * BATCH[0], BATCH[1])
    ]
    assert [solution.warm_start for solution in solves] == [False, True, False]
    assert_allclose(solves[2].wsr, snfp.solve(BATCH[1], POWER, serving=best(BATCH[1])).wsr)


def test_another_word_is_refused_and_a_number_as_text_is_not():
    with pytest.raises(snfp.InvalidRequestError, match="'best', expected numbers or 'strongest'"):
        snfp.solve(BATCH, 1, serving="best")
    assert parse({"csi": BATCH[0, :1], "power": 1, "serving": "2"}).serving.item() == 2


def in_order(csi, power=1, **fields):
    axes = "batch," * (csi.ndim - 4) + "user,bs,rx,tx"
    return parse({"csi": csi, "power": power, "axes": axes, **fields}).notes


def test_a_far_weaker_bs_by_order_is_doubted():
    csi = gaussian((8, 2, 2, 16))
    assert in_order(csi) == ()
    csi[1, 0] *= 1e-3
    (note,) = in_order(csi)
    assert "gives 1 of 8 a BS that is far weaker" in note
    assert in_order(np.stack([csi] * 9)) == (note,)
    assert in_order(csi, weights=np.arange(8) != 1) == ()
    assert in_order(csi, power=[0, 1]) == ()
    assert in_order(csi, serving=[0] * 4 + [1] * 4) == ()


def test_shuffled_users_are_doubted_and_shadowed_ones_are_not():
    doubted = 0
    for seed in range(20):
        csi = snfp.hex_channels(tx=8, users=4, seed=seed).reshape(28, 7, -1, 8)
        assert in_order(csi) == ()
        doubted += len(in_order(np.random.default_rng(seed).permutation(csi)))
        assert in_order(gaussian((7, 7, 1, 1), seed)) == ()
    assert doubted > 10


@pytest.mark.parametrize("others", [1, 2])
def test_a_user_of_no_streams_is_one_of_weight_zero(others):
    busy = np.array([1, 0, 1, 1, 0, 1])
    fields = {"csi": BATCH, "power": POWER, "serving": np.arange(6) % 3, "decouple_streams": True}
    idle = snfp.solve(**fields, streams=busy * others, weights=2)
    assert_array_equal(
        idle.beamformers, snfp.solve(**fields, streams=others, weights=2 * busy).beamformers
    )
    assert not idle.beamformers[:, busy == 0].any()


def test_idle_users_beside_unequal_counts():
    counts = np.array([2, 0, 1, 2, 0, 1])
    got = snfp.solve(BATCH[0], POWER, serving=np.arange(6) % 3, streams=counts)
    assert not got.beamformers.any(axis=1)[np.arange(2) >= counts[:, None]].any()
    assert got.wsr > 0


@pytest.mark.parametrize("users", [1, 6])
def test_all_may_be_idle(users):
    got = snfp.solve(BATCH[0, :users], POWER, serving="strongest", streams=[0] * users)
    assert (got.wsr, got.beamformers.shape) == (0, (users, 4, 2))
    assert not got.beamformers.any()
