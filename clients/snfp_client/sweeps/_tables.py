"""From stored runs to tidy rows, and from rows to arrays by realization."""

import csv
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from snfp import theory
from snfp_client.sweeps._sweep import Sweep, points
from snfp_client.sweeps._tasks import CERTIFICATE_FIELDS, plan, wsr_label

Row = dict[str, Any]

# A bound counts as violated beyond this share of the WMMSE gain, which round-off stays below.
VIOLATION_TOLERANCE = 1e-6


class Table:
    """A sweep's results, one row per observation."""

    def __init__(self, sweep: Sweep, rows: list[Row]) -> None:
        self.sweep = sweep
        self.rows = rows
        self._position = sweep.axis or "iteration"
        self._cells: dict[tuple[str, Any], list[Row]] = defaultdict(list)
        for row in rows:
            self._cells[row["method"], row[self._position]].append(row)

    def cell(self, label: str, at: Any) -> list[Row]:
        """The rows of one method at one axis value, or iteration."""
        return self._cells.get((label, at), [])

    def positions(self, label: str) -> list[Any]:
        return sorted(at for method, at in self._cells if method == label)

    def samples(self, column: str, label: str, at: Any) -> np.ndarray:
        """A column's known values in one cell, in order of realization."""
        return np.array([row[column] for row in self.cell(label, at) if row[column] is not None])

    def by_realization(self, column: str, label: str) -> np.ndarray:
        """A certificate column as (realization, iteration and BS)."""
        count = self.rows[-1]["realization"] + 1
        cells = [self.samples(column, label, at) for at in self.positions(label)]
        return np.hstack([cell.reshape(count, -1) for cell in cells])


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def tabulate(sweep: Sweep, realizations: int, results: Mapping[str, Any]) -> Table | None:
    """The sweep's table; None while any run but a timing run is missing."""
    runs: dict[tuple[Any, ...], Any] = {}
    for task in plan(sweep, realizations):
        if task.key not in results:
            if task.phase != "timing":
                return None
        elif task.phase == "wishart":
            runs[task.value, task.label] = results[task.key]
        else:
            for index, run in zip(task.realizations, results[task.key], strict=True):
                runs[task.phase, task.value, task.label, index] = run
    make = {"certificate": _certificate_rows, "wishart": _wishart_rows}.get(sweep.kind, _wsr_rows)
    return Table(sweep, list(make(sweep, realizations, runs)))


def _wsr_rows(sweep: Sweep, realizations: int, runs: Mapping[Any, Any]) -> Iterator[Row]:
    for value in points(sweep):
        for label in sweep.methods:
            source = wsr_label(sweep, label)
            solved = [runs["wsr", value, source, index] for index in range(realizations)]
            longest = max(len(run["wsr"]) for run in solved)
            for index, run in enumerate(solved):
                timed = runs.get(("timing", value, label, index), {})
                wsr, times = run["wsr"], timed.get("time_ms")
                if sweep.axis is not None:
                    yield {
                        sweep.axis: value,
                        "method": label,
                        "realization": index,
                        "wsr": wsr[-1],
                        "wsr_per_user": wsr[-1] / run["users"],
                        "iterations": len(wsr) - 1,
                        "solve_ms": timed.get("solve_ms"),
                    }
                    continue
                # A run that converged early keeps its last values, so every mean has all runs.
                for step in range(longest):
                    yield {
                        "method": label,
                        "realization": index,
                        "iteration": step,
                        "wsr": wsr[min(step, len(wsr) - 1)],
                        "time_ms": times[min(step, len(times) - 1)] if times else None,
                    }


def _certificate_rows(sweep: Sweep, realizations: int, runs: Mapping[Any, Any]) -> Iterator[Row]:
    for iteration in sweep.values:
        for label in sweep.methods:
            for index in range(realizations):
                certificate = runs["certificate", iteration, None, index][label]
                for bs in range(len(certificate["gain"])):
                    values = {name: certificate[name][bs] for name in CERTIFICATE_FIELDS}
                    yield {
                        "iteration": iteration,
                        "method": label,
                        "realization": index,
                        "bs": bs,
                        **values,
                        **_violations(values),
                    }


def _violations(values: Row) -> Row:
    """Whether each bound of a certificate fails. NaN counts as a failure."""
    best = values["wmmse_gain"]
    actual_ratio = values["actual_gain"] / best if best > 0 else 1.0
    theorem_holds = values["theorem_bound"] <= values["ratio"] + VIOLATION_TOLERANCE
    bound_holds = values["ratio_bound"] <= actual_ratio + VIOLATION_TOLERANCE
    return {
        "actual_ratio": actual_ratio,
        "theorem_violated": int(not theorem_holds),
        "ratio_bound_violated": int(not bound_holds),
    }


def _wishart_rows(sweep: Sweep, realizations: int, runs: Mapping[Any, Any]) -> Iterator[Row]:
    for (tx, label), run in runs.items():
        fractions = np.array(run["ranks"]) / tx
        limits = theory.gain_bound(fractions, tx / run["total_streams"])
        for column, rank in enumerate(run["ranks"]):
            bounds = [sample[column] for sample in run["bounds"]]
            yield {
                "tx": tx,
                "method": label,
                "total_streams": run["total_streams"],
                "rank": rank,
                "rank_fraction": rank / tx,
                "asymptotic_bound": float(limits[column]),
                "mean_bound": float(np.mean(bounds)),
                "p5_bound": float(np.percentile(bounds, 5)),
                "p95_bound": float(np.percentile(bounds, 95)),
                "asymptotic_rank": run["advice"]["rank"],
                "finite_rank": run["advice"]["finite"]["rank"],
            }
