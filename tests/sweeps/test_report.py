"""The comparison with the paper, its intervals, and the files that show them."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from snfp_client import sweeps
from snfp_client.sweeps import _figures, _statistics
from snfp_client.sweeps._claims import compare
from snfp_client.sweeps._summaries import summarize
from snfp_client.sweeps._tables import Table
from tests.sweeps.small import SMALL, column, run, small


def test_a_mean_has_students_interval():
    samples = np.array([3.0, 5.0, 4.5, 6.0])
    expected = stats.ttest_1samp(samples, 0).confidence_interval()
    assert _statistics.mean(samples)[1:3] == pytest.approx(tuple(expected))
    assert _statistics.mean(samples[:1]) == (3.0, None, None, 1)


def test_interval_of_a_paired_ratio_covers_the_truth_and_is_tight():
    rng = np.random.default_rng(0)
    covered, widths = 0, []
    for _ in range(100):
        base = rng.normal(100, 20, 8)
        own = 0.9 * base + rng.normal(0, 1, 8)
        _, low, high, _ = _statistics.bootstrap(lambda a, b: a.sum() / b.sum(), own, base)
        covered += low <= 0.9 <= high
        widths.append(high - low)
    assert 88 <= covered <= 99
    assert np.mean(widths) < 0.02


def snr_table(**changes):
    """WMMSE gets 100 and 300 in two realizations; every other method loses snr_db / 10 in each."""
    sweep = replace(sweeps.paper("snr"), **changes)
    rows = [
        {"snr_db": snr, "method": label, "wsr": wsr - (label != "wmmse") * snr / 10}
        for snr in sweep.values
        for label in sweep.methods
        for wsr in (100, 300)
    ]
    return Table(sweep, rows)


def test_percentages_are_ratios_of_means():
    ours = {row["result"]: row["ours"] for row in compare(snr_table(), True)}
    assert len(ours) == 10
    assert ours["WSR, % of WMMSE, 120 dB: rank8"] == pytest.approx(94)
    assert ours["WSR, % of WMMSE, least over 70 to 90 dB: nfp"] == pytest.approx(95.5)
    assert ours["WSR, % of WMMSE, most over 70 to 90 dB: nfp"] == pytest.approx(96.5)


def test_only_the_papers_own_conditions_are_compared_with_it():
    assert not list(compare(snr_table(), False))
    assert not list(compare(snr_table(fields={"tx": 64}), True))
    relabelled = {**sweeps.paper("snr").methods, "rank8": {"rank": 9}}
    rows = compare(snr_table(values=(80, 100), methods=relabelled), True)
    assert [row["result"] for row in rows] == ["WSR, % of WMMSE, 100 dB: nfp"]


def test_report_sets_the_papers_figure_beside_ours(server, tmp_path):
    sweep = replace(sweeps.paper("snr"), values=[100], methods=["nfp", "wmmse"])
    rows = run(sweep, tmp_path, server, realizations=3)
    ours = 100 * column(rows, "wsr", method="nfp").sum() / column(rows, "wsr", method="wmmse").sum()
    with (tmp_path / "comparison.csv").open(newline="") as file:
        (row,) = csv.DictReader(file)
    low, high = float(row["confidence_low"]), float(row["confidence_high"])
    assert low < float(row["ours"]) == pytest.approx(ours)
    cells = ["93.229", f"{ours:.3f}", f"{low:.3f} to {high:.3f}", "3"]
    assert " | ".join(cells) in (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "</td><td>".join(cells) in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "snr.png").read_bytes().startswith(b"\x89PNG")
    pdf = (tmp_path / "snr.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/Type3" not in pdf


def test_one_slow_timing_run_does_not_move_a_time_ratio():
    sweep = replace(sweeps.paper("users"), values=[24], methods=["rank16", "wmmse_evd"])
    rows = [
        {"users": 24, "method": label, "solve_ms": time}
        for label, times in {"rank16": (900, 50, 50, None), "wmmse_evd": (200,) * 3}.items()
        for time in times
    ]
    (row,) = compare(Table(sweep, rows), True)
    assert (row["paper"], row["ours"], row["realizations"]) == ("105", 25, 3)


def test_a_summary_heads_its_methods_and_keeps_to_one_precision():
    sweep = small(methods=["nfp"], values=[4, 8])
    rows = [
        {"tx": tx, "method": "nfp", "realization": index, "wsr": wsr, "solve_ms": None}
        for tx, pair in {4: (2.0, 2.0), 8: (110.0, 130.0)}.items()
        for index, wsr in enumerate(pair)
    ]
    _, grid = summarize(Table(sweep, rows))
    assert grid == [["method", "tx 4", "tx 8"], ["nfp", "2.0 ± 0.0", "120.0 ± 127.1"]]


def test_the_contents_lead_to_every_sweep(server, tmp_path):
    for sweep in (SMALL, small(name="second", methods=["nfp"])):
        run(sweep, tmp_path, server, realizations=1)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    text = (tmp_path / "report.md").read_text(encoding="utf-8")
    names = ["small", "second"]
    assert re.findall(r'href="#(\w+)"', page) == re.findall(r'<h2 id="(\w+)"', page) == names
    assert re.findall(r"\]\(#(\w+)\)", text) == re.findall(r"\n## (\w+)", text) == names


def test_only_a_crowded_convergence_figure_is_split():
    sweep = sweeps.paper("convergence")
    (_, plain), (_, momentum) = _figures._by_momentum(sweep)
    assert {*plain, *momentum} == set(sweep.methods)
    assert {*plain} & {*momentum} == {"wmmse"}
    few = replace(sweep, methods=["nfp", "nfp+nesterov"])
    assert _figures._by_momentum(few) == [("", ["nfp", "nfp+nesterov"])]
