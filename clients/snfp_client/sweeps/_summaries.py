"""Results as small tables of text, with the heading in the first row."""

import math

import numpy as np

from snfp_client.sweeps._claims import fifth_percentile
from snfp_client.sweeps._statistics import Estimate, bootstrap, mean
from snfp_client.sweeps._sweep import preset
from snfp_client.sweeps._tables import VIOLATION_TOLERANCE, Row, Table

Grid = list[list[str]]
Block = str | Grid

_SHOWN_ITERATIONS = (0, 1, 5, 10, 20)
_CAPTIONS = {
    "sum_rate": "Mean WSR in bit/s/Hz.",
    "proportional_fair": "Mean of the rates' weighted geometric mean, in bit/s/Hz.",
    "max_min": "Mean of the least rate / weight, in bit/s/Hz.",
    "min_power": "Mean total power, in the unit of the budgets.",
}
_ONLY_RATED = (
    "plain steps climb the WSR and spend the whole budget, whatever the objective, the minimum"
    " rates or the cap. With +adaptive a method pursues them."
)
_CAPACITY = (
    "is an upper bound: the sum of the cells' dirty-paper capacities. It ignores interference"
    " between cells, and every limit but a BS's total power, so it is loose where those matter."
)


def comparison(rows: list[Row]) -> list[Block]:
    """The paper's figures as printed, and ours to as many decimals. Times have their own table."""
    results = [["result", "paper", "ours", "95% interval", "realizations"]]
    times = [["result", "paper", "ours", "realizations"]]
    for row in rows:
        count = str(row["realizations"] or "")
        if row["result"].startswith("time"):  # a few timed realizations give no useful interval
            times.append([row["result"], row["paper"], f"{row['ours']:.2f}", count])
            continue
        digits = len(row["paper"].partition(".")[2])
        low, high = row["confidence_low"], row["confidence_high"]
        interval = "" if low is None else f"{low:.{digits}f} to {high:.{digits}f}"
        results.append([row["result"], row["paper"], f"{row['ours']:.{digits}f}", interval, count])
    if not any(row[-1] for row in results[1:]):  # formulas have no interval
        results = [row[:3] for row in results]
    blocks: list[Block] = ["The paper's figures beside ours.", results] if results[1:] else []
    if times[1:]:
        blocks += ["Times depend on the machine and the implementation; the paper's differ.", times]
    return blocks


def summarize(table: Table) -> list[Block]:
    """Captions and tables for one sweep."""
    summaries = {"certificate": _certificate, "wishart": _wishart}
    return summaries.get(table.sweep.kind, _wsr_and_time)(table)


def _wsr_and_time(table: Table) -> list[Block]:
    sweep = table.sweep
    shown = sorted({at for label in sweep.methods for at in table.positions(label)})
    if sweep.axis is None:
        shown = [at for at in shown if at in (*_SHOWN_ITERATIONS, shown[-1])]
    heading = ["method", *(f"{sweep.axis or 'iteration'} {at:g}" for at in shown)]
    wsr, times, counts = [heading], [heading], []
    digits = _decimals(max(row[table.column] for row in table.rows))
    for label in table.labels:
        cells = [table.samples(table.column, label, at) for at in shown]
        wsr.append([label, *(_text(mean(cell), digits) if cell.size else "" for cell in cells)])
        if preset(sweep, label) == "capacity":
            continue
        cells = [table.samples("solve_ms" if sweep.axis else "time_ms", label, at) for at in shown]
        times.append([label, *(f"{np.median(cell):.1f}" if cell.size else "" for cell in cells)])
        counts += [
            cell.size for at, cell in zip(shown, cells, strict=True) if table.cell(label, at)
        ]
    blocks: list[Block] = [_CAPTIONS[table.objective], wsr, *left_out(table)]
    blocks += [f"{each} {_CAPACITY}" for each in table.labels if preset(sweep, each) == "capacity"]
    if rated := [label for label in table.labels if table.only_rated(label)]:
        blocks.append(f"{', '.join(rated)}: {_ONLY_RATED}")
    if any(row.get("feasible") == 0 for row in table.rows):
        caption = "Realizations that meet every minimum rate. The means above include the others."
        met = [[label, *(_met(table, label, at) for at in shown)] for label in table.labels]
        blocks += [caption, [heading, *met]]
    if any(counts):
        blocks += [f"Median server time in ms; realizations timed: {max(counts)}.", times]
    if counts and min(counts) < min(sweep.timed, table.rows[-1]["realization"] + 1):
        blocks.append("Timing runs are outstanding: run the sweep again to add them.")
    return blocks


def left_out(table: Table) -> list[str]:
    """A sentence for each method that cannot work at some points."""
    sentences = []
    for label in table.sweep.methods:
        causes = {at: cause for (own, at), cause in table.left_out.items() if own == label}
        if causes:
            where = ""
            if table.positions(label):
                where = f" at {table.sweep.axis} {', '.join(f'{at:g}' for at in causes)}"
            sentences.append(f"{label} is left out{where}: {next(iter(causes.values()))}.")
    return sentences


def _met(table: Table, label: str, at: float) -> str:
    cell = table.samples("feasible", label, at)
    return f"{cell.sum()} of {cell.size}" if cell.size else ""


def _certificate(table: Table) -> list[Block]:
    grid = [
        [
            *("method", "mean ratio", "5th percentile", "Theorem 1 bound", "actual ratio"),
            *("ratio_bound", "Theorem 1 violations", "ratio_bound violations"),
        ]
    ]
    for label in table.sweep.methods:
        ratio, theorem, actual, bound, *violated = (
            table.by_realization(column, label)
            for column in (
                *("ratio", "theorem_bound", "actual_ratio", "ratio_bound"),
                *("theorem_violated", "ratio_bound_violated"),
            )
        )
        estimates = [mean(each.mean(axis=1)) for each in (ratio, theorem, actual, bound)]
        estimates.insert(1, bootstrap(fifth_percentile, ratio))
        counts = [f"{each.sum()} of {each.size}" for each in violated]
        grid.append([label, *(_text(each, 3) for each in estimates), *counts])
    caption = (
        "Shares of the WMMSE step's gain, pooled over realizations, iterations and BSs. Theorem 1"
        " bounds the surrogate's share (ratio); ratio_bound bounds the step's actual share."
        f" A violation is a bound more than {VIOLATION_TOLERANCE:g} above what it bounds."
    )
    return [caption, grid]


def _wishart(table: Table) -> list[Block]:
    columns = ("method", "tx", "total_streams", "asymptotic_rank", "finite_rank")
    rows = [[str(row[name]) for name in columns] for row in table.rows if row["rank"] == 0]
    heading = ["ratio", "tx", "total streams", "asymptotic rank", "finite rank"]
    return ["The server's rank advice.", [heading, *rows]]


def _decimals(largest: float) -> int:
    """As many decimals as give a table's largest number four digits, and one at least."""
    return max(1, 3 - math.floor(math.log10(largest))) if largest > 0 else 1


def _text(estimate: Estimate, digits: int) -> str:
    text = f"{estimate.value:.{digits}f}"
    if estimate.high is None:
        return text
    return f"{text} ± {estimate.high - estimate.value:.{digits}f}"
