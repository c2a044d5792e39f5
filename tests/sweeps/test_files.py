"""Sweeps over a file's channels, with the baselines, the capacity and the objectives."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

import snfp
from snfp import InvalidRequestError
from snfp_cli.main import main
from snfp_client import TooLargeError, sweeps
from snfp_client.sweeps import _figures, _report
from tests.support import gaussian
from tests.sweeps.small import Watched, column, run

PROTOCOL = {"start": "rzf", "acceleration": "none", "tolerance": 0, "max_iterations": 40}
SOLVES = {
    **{name: {"start": name, "max_iterations": 0} for name in ("mrt", "zf", "bd", "mmse", "slnr")},
    "wmmse": {"method": "wmmse", **PROTOCOL},
    "solve": {},
}
RNG = np.random.default_rng(0)
# Unequal cells, and every array different in each problem.
RADIO = {
    "csi": gaussian((7, 4, 2, 2, 8)),
    "serving": np.array([1, 0, 1, 1]),
    "power": np.array([3.0, 10]),
    "noise": RNG.uniform(0.5, 2, (7, 4)),
    "weights": RNG.uniform(0.5, 2, (7, 4)),
    "streams": np.array([1, 2, 2, 1]),
    "csi_error": RNG.uniform(0, 0.1, (7, 4, 2)),
    "antenna_power": RNG.uniform(1, 4, (7, 2, 4)),
}
CELL = {"csi": gaussian((4, 1, 3, 1, 1, 4)), "power": 30}


@pytest.fixture
def tables(monkeypatch):
    """What would have been drawn, which takes longer than these sweeps."""
    drawn = []
    monkeypatch.setattr(_report, "draw", lambda table, folder: drawn.append(table))
    return drawn


@pytest.fixture
def command(server, tmp_path):
    def call(name, file, *flags):
        words = ["sweep", name, "--channels", file, "--out", tmp_path / "out", *flags]
        if main([*map(str, words), "--url", server.grpc_url, "--no-timing"]):
            return None
        with (tmp_path / "out" / f"{name}.csv").open(newline="") as table:
            return list(csv.DictReader(table))

    return call


def numbers(rows, name, **where):
    return column(rows, name, **where).astype(float)


def own(methods, axis, values, **fields):
    return sweeps.Sweep("own", methods, axis=axis, values=values, fields=fields)


def test_one_command_draws_a_matlab_files_figure(command, tmp_path):
    channel = gaussian((4, 3, 6))
    savemat(tmp_path / "H.mat", {"H": channel})
    flags = "--axes", "tx,user,batch", "--values", "-10,0,30"
    rows = command("snr", tmp_path / "H.mat", *flags, "--methods", ",".join([*SOLVES, "capacity"]))
    assert len(rows) == 3 * 8 * 6
    for snr_db in (-10.0, 0.0, 30.0):
        problem = {"csi": channel, "axes": "tx,user,batch", "power": 10 ** (snr_db / 10)}
        expected = {name: snfp.solve(**problem, **options).wsr for name, options in SOLVES.items()}
        for name, wsr in (expected | {"capacity": snfp.theory.capacity_bound(**problem)}).items():
            assert_allclose(numbers(rows, "wsr", method=name, snr_db=str(snr_db)), wsr, 1e-9)
    assert b"/MediaBox [ 0 0 252 " in (tmp_path / "out" / "snr.pdf").read_bytes()  # one column
    assert "ignores interference" in (tmp_path / "out" / "report.md").read_text("utf-8")


def test_solve_keeps_its_defaults_whatever_is_set_for_the_papers_methods(server, tmp_path, tables):
    sweep = own(["nfp", "solve"], "power", [1000], max_iterations=1, start="mrt")
    rows = run(sweep, tmp_path, server, channels=CELL, realizations=None)
    assert_allclose(column(rows, "wsr", method="solve"), snfp.solve(CELL["csi"], 1000).wsr, 1e-9)
    assert set(column(rows, "iterations", method="nfp")) == {1}


@pytest.mark.parametrize("subband", [1, 3])
def test_every_array_stays_with_its_problem_when_batches_are_halved(
    server, tmp_path, tables, subband
):
    class Narrow(Watched):
        def solve(self, csi, **fields):
            if len(csi) > 3:
                raise TooLargeError("too large")
            return super().solve(csi, **fields)

    problem = RADIO | {"subband": subband}
    with Narrow(server.http_url) as client:
        sweep = own(["slnr", "capacity"], "snr_db", [10])
        rows = run(sweep, tmp_path, client=client, channels=problem, realizations=None)
    problem["power"] = 10 * RADIO["noise"].mean()
    expected = snfp.solve(**problem, **SOLVES["slnr"]).wsr, snfp.theory.capacity_bound(**problem)
    for label, wsr in zip(sweep.methods, expected, strict=True):
        means = [wsr[first : first + subband].mean() for first in range(0, 7, subband)]
        assert_allclose(column(rows, "wsr", method=label), means, 1e-6)


def test_fewer_users_and_antennas_are_the_leading_ones(server, tmp_path, tables):
    rows = run(own(["mmse"], "users", [1, 3], tx=4), tmp_path, server, channels=RADIO)
    cut = RADIO | {"csi": RADIO["csi"][..., :4], "antenna_power": RADIO["antenna_power"][..., :2]}
    assert_allclose(column(rows, "wsr", users=3), snfp.solve(**cut, **SOLVES["mmse"]).wsr, 1e-9)
    cut |= {name: cut[name][:, :2] for name in ("csi", "noise", "weights", "csi_error")}
    cut |= {name: cut[name][:2] for name in ("serving", "streams")}
    assert_allclose(column(rows, "wsr", users=1), snfp.solve(**cut, **SOLVES["mmse"]).wsr, 1e-9)


def test_antennas_grow_by_whole_groups_of_a_limit(server, tmp_path, tables):
    options = {"url": server.grpc_url, "timing": False, "progress": False}
    found = sweeps.run("antennas", tmp_path, channels=CELL | {"antenna_power": [5, 9]}, **options)
    assert set(column(found["antennas"], "tx")) == {2, 4}


def test_the_papers_sweeps_take_their_sizes_and_values_from_a_file(server, tmp_path, tables):
    np.savez(tmp_path / "a.npz", csi=1e-5 * CELL["csi"], power=30, noise=1e-10)
    options = {"url": server.grpc_url, "timing": False, "progress": False}
    names = ["snr", "antennas", "users", "convergence"]
    found = sweeps.run(names, tmp_path / "out", channels=tmp_path / "a.npz", **options)
    assert set(column(found["snr"], "snr_db")) == {90, 100, 110, 120, 130}
    assert set(column(found["antennas"], "tx")) == {1, 2, 3, 4}
    assert set(column(found["users"], "users")) == {1, 2, 3}
    last = column(found["convergence"], "wsr", method="wmmse", iteration=40)
    assert_allclose(last, snfp.solve(**CELL, **SOLVES["wmmse"]).wsr, 1e-6)


def test_a_six_axis_npy_that_fits_the_papers_protocol_runs_under_it(command, tmp_path, tables):
    csi = 1e-4 * gaussian((2, 1, 7, 1, 3, 130))
    np.save(tmp_path / "a.npy", csi)
    flags = "--values", "80", "--methods", "wmmse"
    rows = command("snr", tmp_path / "a.npy", *flags, "--realizations", 2)
    paper = snfp.solve(csi[:, :, :6, ..., :128], 1, noise=1e-8, streams=2, **SOLVES["wmmse"])
    assert_allclose(numbers(rows, "wsr"), paper.wsr, 1e-9)
    (tmp_path / "out" / "runs.sqlite").unlink()
    rows = command("snr", tmp_path / "a.npy", *flags)  # too short for the paper's 100
    assert_allclose(numbers(rows, "wsr"), snfp.solve(csi, 1e8, **SOLVES["wmmse"]).wsr, 1e-9)


def test_a_precoder_is_left_out_where_it_cannot_work(server, tmp_path):
    options = {"channels": CELL, "realizations": None}
    with pytest.raises(InvalidRequestError, match=r"none can work.*needs 3 antennas"):
        run(own(["zf"], "tx", [1, 2]), tmp_path, server, **options)
    with pytest.warns(UserWarning, match="zf is left out at tx 2: 'zf' needs 3 antennas"):
        rows = run(own(["zf", "mmse"], "tx", [2, 4]), tmp_path, server, **options)
    assert {(row["method"], row["tx"]) for row in rows} == {("zf", 4), ("mmse", 2), ("mmse", 4)}
    assert "zf is left out at tx 2" in (tmp_path / "report.md").read_text("utf-8")


def test_a_sweep_with_an_objective_plots_its_value(command, tmp_path, tables, capsys):
    np.savez(tmp_path / "a.npz", **CELL)
    flags = "--values", "10", "--methods", "zf,wmmse,solve,capacity", "--objective", "max_min"
    rows = command("snr", tmp_path / "a.npz", *flags, "--set", "snr_gap=3dB")
    assert "warning: capacity is left out: it bounds the WSR" in capsys.readouterr().err
    axes = _figures.Figure().subplots()
    next(_figures._final_panels(tables[0]))(axes)
    assert axes.get_ylabel().startswith("Least rate")
    for line, name in zip(axes.lines, ("zf", "wmmse", "solve"), strict=True):
        fields = SOLVES[name] or {"objective": "max_min"}
        least = snfp.solve(CELL["csi"], 10, snr_gap="3dB", **fields).rates.min(axis=(1, 2))
        assert_allclose(numbers(rows, "objective_value", method=name), least, 1e-9)
        assert line.get_ydata() == pytest.approx([least.mean()])


@pytest.mark.parametrize(
    ("axis", "values"), [("min_rates", (1, 9)), ("snr_gap", (1, 4)), ("max_stream_rate", (1, 3))]
)
def test_a_field_of_the_goal_as_the_axis(server, tmp_path, tables, axis, values):
    sweep = own(["mmse", "wmmse", "solve"], axis, values)
    rows = run(sweep, tmp_path, server, channels=CELL, realizations=None)
    for value in values:
        plain = {axis: value} if axis == "snr_gap" else {}
        climbed = snfp.solve(**CELL, **SOLVES["wmmse"], **plain).beamformers
        solves = SOLVES | {"wmmse": {"initial": climbed, "max_iterations": 0}}
        for label in sweep.methods:
            expected, where = snfp.solve(**CELL, **solves[label], **{axis: value}), {axis: value}
            assert_allclose(column(rows, "wsr", method=label, **where), expected.wsr, 1e-9)
            if axis == "min_rates":
                assert (column(rows, "feasible", method=label, **where) == expected.feasible).all()
    assert ("meet every minimum" in (tmp_path / "report.md").read_text()) == (axis == "min_rates")


def test_a_convergence_figure_marks_where_the_search_wins(server, tmp_path, tables):
    links = {"csi": gaussian((30, 6, 1, 6, 1, 1)), "power": 1000}
    sweep = sweeps.Sweep("own", ["mmse", "wmmse", "solve", "capacity"], kind="convergence")
    rows = run(sweep, tmp_path, server, channels=links, realizations=None)
    assert column(rows, "search_wins", method="solve").any()
    assert not column(rows, "search_wins", method="wmmse").any()
    axes = _figures.Figure().subplots()
    next(_figures._convergence_panels(tables[0], "", list(sweep.methods)))(axes)
    assert "The search finds a better optimum" in axes.get_legend_handles_labels()[1]


def test_a_folder_resumes_on_the_same_file_and_refuses_any_other(server, tmp_path, tables):
    sweep = own(["mmse"], "tx", [8])
    rows = run(sweep, tmp_path, server, channels=RADIO)
    with Watched(server.grpc_url) as client:
        assert run(sweep, tmp_path, client=client, channels=RADIO) == rows
    assert not client.log
    for name in ("csi", "weights"):
        other = RADIO[name].copy()
        other[-2:] = other[:-3:-1].copy()
        with pytest.raises(ValueError, match="channels was"):
            run(sweep, tmp_path, server, channels=RADIO | {name: other})


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["antennas"], "power: the channels come with none"),
        (["snr", "--power", "3"], "--power: --values or --set replaces it"),
        (["snr", "--realizations", "5"], "realizations: got 5, but the channels have 4"),
        (["snr", "--set", "tx=5"], "tx: got 5, but the channels have 4"),
        (["snr", "--weights", "1,2"], "weights: got shape (2,)"),
        (["snr", "--objective", "min_power"], "needs min_rates"),
        (["certificate", "--power", "1", "--methods", "zf"], "takes no plain step"),
    ],
)
def test_a_mistake_is_named_before_any_work(command, tmp_path, capsys, words, message):
    np.savez(tmp_path / "a.npz", csi=CELL["csi"])
    assert command(words[0], tmp_path / "a.npz", *words[1:]) is None
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "out").exists()
