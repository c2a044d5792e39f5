"""What sweeps measure: every number is checked against a solve in process."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import snfp
from snfp_client import sweeps
from snfp_client.sweeps._tables import _violations
from tests.support import gaussian
from tests.sweeps.small import PLAIN, SMALL, Watched, column, local, run, small


@pytest.mark.parametrize("transport", ["http_url", "grpc_url"])
def test_final_wsr_is_that_of_a_local_solve(server, tmp_path, transport):
    rows = run(SMALL, tmp_path, url=getattr(server, transport))
    assert len(rows) == 2 * 4 * 7
    for method, fields in [("rank2", {"rank": 2}), ("wmmse_evd", {"method": "wmmse_evd"})]:
        for tx in SMALL.values:
            expected = [local(index, tx, **fields).wsr for index in range(7)]
            np.testing.assert_allclose(column(rows, "wsr", method=method, tx=tx), expected, 1e-6)
    np.testing.assert_allclose(column(rows, "wsr_per_user"), column(rows, "wsr") / 7)
    with (tmp_path / "small.csv").open(newline="") as file:
        assert [float(row["wsr"]) for row in csv.DictReader(file)] == list(column(rows, "wsr"))


def test_snr_sets_the_power_and_the_seed_the_channels(server, tmp_path):
    sweep = small(axis="snr_db", values=[80], fields={**SMALL.fields, "tx": 4}, methods=["nfp"])
    rows = run(sweep, tmp_path, server, realizations=2, seed=3)
    expected = [local(3_000_000 + index, 4, method="nfp", power=1).wsr for index in range(2)]
    np.testing.assert_allclose(column(rows, "wsr"), expected, 1e-9)


def test_timing_runs_come_last_and_alone_and_only_they_use_a_slow_form(server, tmp_path):
    with Watched(server.grpc_url) as client:
        both = [small(timed=2), small(name="second", timed=1)]
        tables = sweeps.run(both, tmp_path, client=client, realizations=7, jobs=3, progress=False)
    solves, timings = client.log[:24], client.log[24:]
    assert {(size, method) for size, method, _ in solves} == {
        (size, method) for size in (5, 2) for method in ("nfp", "spectral_nfp", "wmmse")
    }
    assert max(others for *_, others in solves) > 0
    assert [(size, others) for size, _, others in timings] == [(1, 0)] * 24
    assert [method for _, method, _ in timings].count("wmmse_evd") == 6
    times = column(tables["small"], "solve_ms", method="wmmse_evd", tx=8)
    assert min(times[:2]) > 0
    assert list(times[2:]) == [None] * 5


def test_convergence_holds_the_last_value_of_a_run_that_stopped(server, tmp_path):
    early = {"method": "wmmse", "tolerance": 0.02, "max_iterations": 30}
    sweep = small(
        kind="convergence",
        axis=None,
        values=(),
        fields={"tx": 8, "users": 1},
        methods={"early": early},
        timed=1,
    )
    rows = run(sweep, tmp_path, server)
    histories = [local(index, 8, **early).wsr_history for index in range(7)]
    lengths = [len(history) for history in histories]
    assert min(lengths) < max(lengths)
    for index, history in enumerate(histories):
        expected = np.pad(history, (0, max(lengths) - len(history)), mode="edge")
        np.testing.assert_allclose(column(rows, "wsr", realization=index), expected, 1e-9)
    assert np.all(np.diff(column(rows, "time_ms", realization=0)[: lengths[0]]) > 0)


@pytest.mark.parametrize("path", [{}, {"method": "nfp"}])
def test_certificates_are_taken_at_common_iterates(server, tmp_path, path):
    sweep = replace(
        sweeps.paper("certificate"),
        values=(0, 3),
        methods={"two": {"rank": 2}, "five": {"rank": 5}},
        fields={"tx": 16, "users": 1, **path},
    )
    rows = run(sweep, tmp_path, server, realizations=2)
    common = local(1, 16, **(path or {"method": "wmmse"}), max_iterations=3).beamformers
    for label, fields in sweep.methods.items():
        expected = local(1, 16, initial=common, max_iterations=0, certificate="full", **fields)
        for name in ("ratio", "theorem_bound", "ratio_bound"):
            found = column(rows, name, method=label, iteration=3, realization=1)
            np.testing.assert_allclose(found, getattr(expected.certificate, name), 1e-6)
    assert not column(rows, "theorem_violated").any()
    assert not column(rows, "ratio_bound_violated").any()


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, (0, 0)),
        ({"theorem_bound": 0.51}, (1, 0)),
        ({"ratio_bound": 0.76}, (0, 1)),
        ({"ratio": float("nan")}, (1, 0)),
    ],
)
def test_a_false_bound_is_counted(change, expected):
    sound = {"actual_gain": 3, "wmmse_gain": 4, "ratio": 0.5}
    found = _violations({**sound, "theorem_bound": 0.5, "ratio_bound": 0.75, **change})
    assert (found["theorem_violated"], found["ratio_bound_violated"]) == expected


def test_sampled_wishart_bounds_near_the_asymptotic_one(server, tmp_path):
    rows = run(sweeps.paper("wishart"), tmp_path, server, realizations=20)
    where = {"method": "c = 0.001", "tx": 256}
    limit = column(rows, "asymptotic_bound", **where)
    np.testing.assert_allclose(column(rows, "mean_bound", **where), limit, atol=0.005)
    assert set(column(rows, "asymptotic_rank", **where)) == {51}
    assert (
        "| c = 0.001: 0.8 quantile | 1.031095 | 1.031095 |" in (tmp_path / "report.md").read_text()
    )


def test_own_channels_are_nested_whatever_the_source(server, tmp_path):
    def rayleigh(tx, users, seed):
        return 1e-5 * gaussian((2, users, 2, 2, tx), seed)

    sweep = small(
        axis="users", values=(1, 3), fields={"tx": 6, "max_iterations": 6}, methods=["nfp"]
    )
    stacked = np.stack([rayleigh(6, 3, seed) for seed in range(7)])
    expected = snfp.solve(stacked[:, :, :1], method="nfp", **PLAIN).wsr
    for name, source in [("function", rayleigh), ("array", stacked)]:
        rows = run(sweep, tmp_path / name, server, channels=source)
        np.testing.assert_allclose(column(rows, "wsr", users=1), expected, 1e-9)


def test_the_servers_warning_about_units_reaches_the_user_once(server, tmp_path):
    faint = 1e-12 * gaussian((7, 1, 1, 1, 2, 8))
    with pytest.warns(UserWarning, match="the server warns: .*SNR") as caught:
        run(SMALL, tmp_path, server, channels=faint, jobs=1)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("axis", "values"), [("csi_error", (0, 0.1)), ("antenna_power", (1, 100)), ("restarts", (0, 2))]
)
def test_a_radio_field_or_restarts_as_the_axis(server, tmp_path, axis, values):
    fields = {"tx": 4, "users": 1, "max_iterations": 6}
    sweep = small(axis=axis, values=values, fields=fields, methods=["wmmse"])
    rows = run(sweep, tmp_path, server, realizations=1)
    expected = [local(0, 4, method="wmmse", **{axis: value}).wsr for value in values]
    np.testing.assert_allclose(column(rows, "wsr"), expected, 1e-9)
