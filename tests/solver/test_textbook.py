"""The starts `zf`, `bd`, `mmse` and `slnr`, held to their definitions."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh, null_space, orth

import snfp
from tests.solver import radio_reference as dense
from tests.solver.radio_reference import COMBINATIONS, METHODS, draw
from tests.support import gaussian

pytestmark = pytest.mark.filterwarnings("error")
starts = pytest.mark.parametrize("start", ["zf", "bd", "mmse", "slnr"])
nulling = pytest.mark.parametrize("start", ["zf", "bd"])
regularised = pytest.mark.parametrize("start", ["mmse", "slnr"])
ONE_BLOCK = [(), *(fields for fields in COMBINATIONS if "subband" not in fields)]


def begin(problem, start):
    return snfp.solve(**problem, start=start, max_iterations=0)


def cells(problem, beamformers):
    """Per problem and BS with users: their channels from it, and their used columns."""
    counts = np.broadcast_to(problem["streams"], len(problem["serving"]))
    for index, bs in itertools.product(range(len(beamformers)), np.unique(problem["serving"])):
        users = np.flatnonzero(problem["serving"] == bs)
        columns = [beamformers[index, user, :, : counts[user]] for user in users]
        yield list(problem["csi"][index, users, bs]), columns


def assert_same_beams(got, expected):
    """Up to each column's length and phase."""
    got, expected = (beams / np.linalg.norm(beams, axis=0) for beams in (got, expected))
    assert_allclose(abs((got.conj() * expected).sum(axis=0)), 1, atol=1e-9)


@pytest.mark.parametrize("fields", ONE_BLOCK, ids="+".join)
def test_zf_inverts_each_users_strongest_directions(fields):
    for seed in range(4):
        problem = draw(fields, seed, tx=16)
        for channels, columns in cells(problem, begin(problem, "zf").beamformers):
            rows = np.vstack(
                [np.linalg.svd(h)[2][: v.shape[1]] for h, v in zip(channels, columns, strict=True)]
            )
            heard = rows @ np.hstack(columns)
            assert_allclose(heard, np.diag(heard.diagonal()), atol=1e-11)
            assert_same_beams(np.hstack(columns), np.linalg.pinv(rows))


@pytest.mark.parametrize("fields", ONE_BLOCK, ids="+".join)
def test_bd_takes_the_strongest_directions_that_the_cells_other_users_do_not_hear(fields):
    for seed in range(4):
        problem = draw(fields, seed, tx=16)
        for channels, columns in cells(problem, begin(problem, "bd").beamformers):
            for user, beams in enumerate(columns):
                others = np.vstack([np.zeros(16), *channels[:user], *channels[user + 1 :]])
                assert_allclose(others @ beams, 0, atol=1e-11)
                free = null_space(others)
                strongest = np.linalg.svd(channels[user] @ free)[2][: beams.shape[1]]
                assert_same_beams(beams, free @ strongest.conj().T)


def leakage_beams(problem, blocks, bs, whole_network):
    """(sum of H^H H / noise + streams / P)^-1 H^H, with each H as its user listens."""
    csi, serving, power = problem["csi"][blocks], problem["serving"], problem["power"][bs]
    csi = csi / np.sqrt(problem["noise"][blocks, :, None, None, None])
    counts, tx = np.broadcast_to(problem["streams"], len(serving)), csi.shape[-1]
    if "antenna_power" in problem:
        power = min(power, problem["antenna_power"][blocks, bs].min(axis=0).sum())
    covariance, served = counts[serving == bs].sum() / power * np.eye(tx, dtype=complex), []
    for user, (home, count) in enumerate(zip(serving, counts, strict=True)):
        stacked = np.vstack(csi[:, user, home]) / np.sqrt(len(csi))
        _, sizes, right = np.linalg.svd(stacked)
        rows = sizes[:count, None] * right[:count]
        if home == bs:
            served.append(rows)
            covariance += rows.conj().T @ rows
        elif whole_network:
            for block in csi[:, user]:
                heard = orth(block[home] @ rows.conj().T).conj().T @ block[bs]
                covariance += heard.conj().T @ heard / len(csi)
    return np.linalg.inv(covariance) @ np.vstack(served).conj().T


@regularised
@pytest.mark.parametrize("fields", [(), *COMBINATIONS], ids="+".join)
def test_mmse_and_slnr_follow_their_formula(start, fields):
    for seed, tx in enumerate((2, 4, 6, 16)):
        problem = draw(fields, seed, tx=tx)
        beamformers, serving = begin(problem, start).beamformers, problem["serving"]
        counts = np.broadcast_to(problem["streams"], len(serving))
        for blocks, bs in itertools.product(dense.subbands(problem), np.unique(serving)):
            users = np.flatnonzero(serving == bs)
            got = np.hstack([beamformers[blocks.start, user, :, : counts[user]] for user in users])
            assert_same_beams(got, leakage_beams(problem, blocks, bs, start == "slnr"))


@pytest.mark.parametrize("tx", [3, 8])
def test_mmse_is_the_regularised_inverse_of_the_textbooks(tx):
    channel, power, noise = gaussian((5, tx)), 20, 0.3
    problem = {"csi": channel, "axes": "user,tx", "power": power, "noise": noise}
    inverse = np.linalg.inv(channel @ channel.conj().T + 5 * noise / power * np.eye(5))
    assert_same_beams(begin(problem, "mmse").beamformers[..., 0].T, channel.conj().T @ inverse)


@pytest.mark.parametrize("tx", [3, 8])
def test_no_beam_has_a_better_ratio_of_signal_to_leakage_and_noise_than_slnr(tx):
    csi, power, noise = gaussian((3, 2, 3, 1, tx)), 20, 0.3
    beamformers = begin({"csi": csi, "power": power, "noise": noise}, "slnr").beamformers
    for cell, user in np.ndindex(3, 2):
        links, beam = csi[:, :, cell, 0].reshape(6, tx), beamformers[cell, user, :, 0]
        own, others = links[2 * cell + user], np.delete(links, 2 * cell + user, axis=0)
        leakage = others.conj().T @ others + noise / (power / 2) * np.eye(tx)
        ratio = abs(own @ beam) ** 2 / (np.linalg.norm(others @ beam) ** 2 + noise)
        assert ratio == pytest.approx(eigh(np.outer(own.conj(), own), leakage)[0][-1], rel=1e-9)


@regularised
def test_a_stream_without_a_channel_gets_no_power(start):
    csi = gaussian((2, 3, 2, 2, 16))
    csi[0, 0, 0, 1], csi[1, 2] = 0.7j * csi[0, 0, 0, 0], 0
    powers = (abs(begin({"csi": csi, "power": 20}, start).beamformers) ** 2).sum(axis=-2)
    assert_allclose(powers, [[[4, 0], [4, 4], [4, 4]], [[5, 5], [5, 5], [0, 0]]], atol=1e-12)


@regularised
@pytest.mark.parametrize("idle", [{"weights": [1, 0, 1, 1]}, {"streams": [2, 0, 2, 2]}])
def test_an_idle_user_is_neither_served_nor_spared(start, idle):
    csi, serving, rest = gaussian((4, 2, 2, 8)), np.array([0, 0, 1, 1]), [0, 2, 3]
    solution = begin({"csi": csi, "serving": serving, "power": 10} | idle, start)
    without = begin({"csi": csi[rest], "serving": serving[rest], "power": 10}, start)
    assert not solution.beamformers[1].any()
    assert_allclose(solution.rates[rest], without.rates, rtol=1e-9)


@regularised
def test_a_minimum_rate_keeps_a_user_of_no_weight_served(start):
    problem = {"csi": gaussian((1, 2, 1, 1, 4)), "power": 10}
    solution = begin(problem | {"weights": [1, 0], "min_rates": [0, 1]}, start)
    assert_allclose(solution.rates, begin(problem, start).rates, rtol=1e-9)


@regularised
@pytest.mark.parametrize("snr_db", [-200, 100, 300])
@pytest.mark.parametrize("tx", [2, 12])
def test_any_snr_uses_the_budget(start, snr_db, tx):
    csi, power = gaussian((2, 2, 2, 2, tx)), 10 ** (snr_db / 10)
    csi[0, 1] = csi[0, 0]
    assert_allclose(begin({"csi": csi, "power": power}, start).power_used, power, rtol=1e-9)


@starts
@pytest.mark.parametrize("fields", [(), *COMBINATIONS], ids="+".join)
def test_streams_have_equal_power_and_a_bs_meets_its_tightest_limit(start, fields):
    for seed in range(2):
        problem = draw(fields, seed, tx=16)
        solution = begin(problem, start)
        dense.assert_true_reply(problem, solution)
        for _, columns in cells(problem, solution.beamformers):
            lengths = np.linalg.norm(np.hstack(columns), axis=0)
            assert_allclose(lengths, lengths[0], rtol=1e-9)
        shares = solution.power_used / problem["power"]
        if "antenna_power" in fields:
            limits = problem["antenna_power"]
            loads = dense.antenna_loads(problem, solution.beamformers)
            groups = loads.reshape(*limits.shape, -1).sum(axis=-1)
            shares = np.maximum(shares, (groups / limits).max(axis=-1))
        for blocks in dense.subbands(problem):
            assert_allclose(shares[blocks, problem["serving"]].max(axis=0), 1, rtol=1e-9)


@starts
@pytest.mark.parametrize("fields", COMBINATIONS, ids="+".join)
def test_a_climb_begins_at_the_start_and_rises(start, fields):
    for seed, method in enumerate(METHODS.values()):
        problem = draw(fields, seed, zeros=seed % 2, tx=48)
        if "antenna_power" in fields:
            problem["antenna_power"][..., ::2] += 0.01  # leaves enough antennas on
        acceleration = ("adaptive", "none", "nesterov")[seed % 3]
        options = method | {"start": start, "acceleration": acceleration, "max_iterations": 2}
        solution, first = snfp.solve(**problem, **options), begin(problem, start)
        dense.assert_true_reply(problem, solution)
        for history, (initial,) in zip(solution.wsr_history, first.wsr_history, strict=True):
            assert history[0] == pytest.approx(initial, rel=1e-9)
            assert history[-1] >= initial * (1 - 1e-10)


@pytest.mark.usefixtures("stages")
@nulling
def test_nulls_hold_with_antennas_switched_off(start):
    csi = gaussian((3, 1, 2, 12))
    solution = begin(
        {"csi": csi, "serving": [0] * 3, "power": 9, "antenna_power": [1, 0, 2]}, start
    )
    heard = np.linalg.norm(csi[:, :1] @ solution.beamformers, axis=(-2, -1))
    assert_allclose(heard, np.diag(heard.diagonal()), atol=1e-11)
    assert heard.diagonal().min() > 0.1
    assert not solution.beamformers[:, 4:8].any()


@nulling
def test_a_subband_whose_blocks_differ_by_a_factor_is_nulled_on_each(start):
    csi = gaussian((3, 1, 2, 8)) * gaussian((4, 3, 1, 1, 1), 1)
    solution = begin({"csi": csi, "serving": [0] * 3, "power": 9, "subband": 4}, start)
    heard = np.linalg.norm(csi @ solution.beamformers[0], axis=(-2, -1))
    assert_allclose(heard * (1 - np.eye(3)), 0, atol=1e-11)
    assert (solution.rates > 0).all()


@pytest.mark.parametrize(
    ("start", "streams", "needed"),
    [("zf", 2, 6), ("zf", 1, 3), ("zf", [2, 1, 2, 1], 4), ("bd", 2, 6), ("bd", 1, 5)],
)
def test_a_cell_with_too_few_antennas_is_refused_with_the_cause(start, streams, needed):
    problem = {"serving": [0, 1, 1, 1], "power": 1, "streams": streams}
    csi = gaussian((4, 2, 2, needed))
    assert (begin(problem | {"csi": csi}, start).rates > 0).all()
    cause = f"start: '{start}' needs {needed} antennas at BS 1 .* has {needed - 1}"
    with pytest.raises(snfp.InvalidRequestError, match=cause):
        begin(problem | {"csi": csi[..., 1:]}, start)
    with pytest.raises(snfp.InvalidRequestError, match=cause):
        begin(problem | {"csi": csi, "antenna_power": np.arange(needed)}, start)


@starts
def test_identical_users_get_beamformers_within_the_budget(start):
    csi = gaussian((1, 3, 1, 2, 8))
    csi[:, 1] = csi[:, 0]
    problem = {"csi": csi, "serving": np.zeros(3, int), "power": 10}
    solution = begin(problem, start)
    dense.assert_true_reply(problem, solution)
    assert solution.rates[0, 2] > 1
