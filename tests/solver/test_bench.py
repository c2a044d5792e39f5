"""The in-process benchmarks run and add up. Their times are not judged here."""

import json
import runpy
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.image import imread

from snfp_cli.benchmarks.coordinated import coordinated_rzf
from snfp_cli.main import main
from tests.support import DATA, ROOT, gaussian


def test_a_quick_run_writes_every_table_and_the_plot(tmp_path, capsys):
    figures, plot = tmp_path / "bench.json", tmp_path / "race.png"
    flags = ["--quick", "--data", str(DATA), "--json", str(figures), "--plot", str(plot)]
    assert main(["bench", *flags]) == 0
    report = json.loads(figures.read_text(), parse_constant=pytest.fail)
    tables = {name: table["rows"] for name, table in report["tables"].items()}
    assert report["format_version"] == 1
    assert tables.keys() - {"compiled"} == {
        "slots",
        "hard",
        "search",
        "radio",
        "coordinated",
        "radio_session",
        "wide",
        "objectives",
        "convex",
        "cells",
        "solvers",
        "race",
        "kernels",
        "quality",
        "warm",
        "auto",
        "batch",
        "threads",
        "growth",
        "time_limit",
    }
    printed = capsys.readouterr().out
    assert all(table["title"] in printed for table in report["tables"].values())
    (row,) = tables["solvers"]
    assert row["low rank % time"] == pytest.approx(100 * row["low rank ms"] / row["wmmse_evd ms"])
    assert row["low rank % WSR"] > 99
    assert tables["quality"][0]["network"] == "umi_3cell"
    assert all(row["WSR"] > row["MMSE WSR"] > 0 for row in tables["slots"])
    assert all(row["WSR"] >= row["workaround"] > 0 for row in tables["radio"])
    assert all(row["16 restarts"] >= row["defaults"] > 90 for row in tables["hard"])
    assert all(row["value"] >= row["of the sum-rate solve"] for row in tables["objectives"])
    assert all(abs(row["% from CVXPY"]) < 0.1 for row in tables["convex"])
    assert all(100.001 > row["16 restarts"] >= row["defaults"] > 90 for row in tables["search"])
    assert imread(plot).std() > 0


def test_the_coordinated_baseline_is_the_examples(monkeypatch):
    blocks, bs, users, tx = 7, 2, 3, 16
    network = SimpleNamespace(
        BLOCKS=blocks,
        BS=bs,
        USERS=bs * users,
        TX=tx,
        SERVING=np.arange(bs * users) // users,
        POWER_W=8,
        ANTENNA_W=0.5,
        NOISE_W=0.1,
    )
    monkeypatch.setitem(sys.modules, "sionna_network", network)
    example = runpy.run_path(str(ROOT / "examples/sionna_rzf.py"))["rzf"]
    csi = gaussian((blocks, bs, users, bs, 2, tx))
    h = csi.reshape(blocks, -1, bs, 2, tx).transpose(1, 3, 2, 4, 0)[None, ..., None, :]
    theirs = example(h, np.full(bs * users, 2), 4, 0.01, coordinated=True)[0, :, 0]
    theirs = theirs.reshape(bs, blocks, tx, users, 2).transpose(1, 0, 3, 2, 4)
    fields = {"subband": 4, "csi_error": 0.01, "antenna_power": 0.5, "streams": 2}
    ours = coordinated_rzf({"csi": csi, "power": 8, "noise": 0.1, **fields})
    np.testing.assert_allclose(ours @ ours.conj().mT, theirs @ theirs.conj().mT, atol=1e-10)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--data missing", "missing is not a folder"),
        ("solvers --json missing/out.json", "missing is not a folder"),
        ("--plot race.png solvers", "--plot draws the race section"),
    ],
)
def test_bad_flags_are_refused_before_any_work(flags, cause, capsys):
    assert main(["bench", *flags.split()]) == 1
    printed = capsys.readouterr()
    assert cause in printed.err
    assert not printed.out
