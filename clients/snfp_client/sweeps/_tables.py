"""From stored runs to tidy rows, and from rows to arrays by realization."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from snfp import theory
from snfp._internal import Options
from snfp_client._baselines import without_goal
from snfp_client.sweeps._sweep import NETWORK, Sweep, points, preset, scenario
from snfp_client.sweeps._tasks import BATCH, CERTIFICATE_FIELDS, plan, wsr_label

Row = dict[str, Any]

# A bound counts as violated beyond this share of the WMMSE gain, which round-off stays below.
VIOLATION_TOLERANCE = 1e-6
_SUM_RATE = Options.objective


class Table:
    """A sweep's results, one row per observation.

    Attributes:
        network: What the paper or the file says of the problem.
        left_out: Why a method has no rows at a point, by its label and the point.
    """

    def __init__(
        self,
        sweep: Sweep,
        rows: list[Row],
        network: Mapping[str, Any] = NETWORK,
        left_out: Mapping[tuple[str, Any], str] | None = None,
    ) -> None:
        self.sweep = sweep
        self.rows = rows
        self.network = network
        self.left_out = left_out or {}
        self._position = sweep.axis or "iteration"
        self._cells: dict[tuple[str, Any], list[Row]] = defaultdict(list)
        for row in rows:
            self._cells[row["method"], row[self._position]].append(row)

    @property
    def labels(self) -> list[str]:
        """The methods that have any rows."""
        return [label for label in self.sweep.methods if self.positions(label)]

    @property
    def objective(self) -> str:
        """What the figure shows. Methods of different objectives have only the WSR in common."""
        shared = self.sweep.fields.get("objective", self.network.get("objective", _SUM_RATE))
        named = {own.get("objective", shared) for own in self.sweep.methods.values()}
        return named.pop() if len(named) == 1 and self.sweep.kind == "final" else _SUM_RATE

    @property
    def column(self) -> str:
        return "wsr" if self.objective == _SUM_RATE else "objective_value"

    def only_rated(self, label: str) -> bool:
        """Whether a method climbs the plain WSR, though the sweep has another goal."""
        each = (scenario(self.sweep, at, label, self.network) for at in points(self.sweep))
        return any(without_goal(fields) is not None for fields in each)

    def feasible_share(self, label: str, at: Any) -> float:
        """Of the realizations, those whose beamformers meet every minimum rate."""
        return float(np.mean([row.get("feasible") != 0 for row in self.cell(label, at)]))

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


def tabulate(
    sweep: Sweep,
    results: Mapping[str, Any],
    versions: Mapping[str, str],
    realizations: int,
    batch: int = BATCH,
    network: Mapping[str, Any] = NETWORK,
) -> Table | None:
    """The sweep's table; None while any run but a timing run is missing."""
    runs: dict[tuple[Any, ...], Any] = {}
    left_out = {}
    for task in plan(sweep, realizations, batch):
        if task.key not in results:
            if task.phase != "timing":
                return None
            continue
        version = plain_version(versions[task.key])
        if task.phase == "wishart":
            runs[task.value, task.label] = results[task.key], version
            continue
        phase = "wsr" if task.phase == "capacity" else task.phase
        for index, run in zip(task.realizations, results[task.key], strict=True):
            runs[phase, task.value, task.label, index] = run, version
            if preset(sweep, task.label) and "left_out" in run:
                left_out[str(task.label), task.value] = run["left_out"]
    make = {"certificate": _certificate_rows, "wishart": _wishart_rows}.get(sweep.kind, _wsr_rows)
    return Table(sweep, list(make(sweep, realizations, runs)), network, left_out)


def plain_version(version: str) -> str:
    """A server's text, as something that no spreadsheet or page takes for more than text."""
    return re.sub(r"^\W|[^\w.+-]", "_", version)


def _wsr_rows(sweep: Sweep, realizations: int, runs: Mapping[Any, Any]) -> Iterator[Row]:
    rated = any("objective_value" in run for run, _ in runs.values())
    for value in points(sweep):
        for label in sweep.methods:
            source = wsr_label(sweep, label)
            solved = [runs["wsr", value, source, index] for index in range(realizations)]
            if any("left_out" in run for run, _ in solved):  # a mean of the rest would flatter
                continue
            longest = max(len(run["wsr"]) for run, _ in solved)
            for index, (run, version) in enumerate(solved):
                timed = runs.get(("timing", value, label, index), ({},))[0]
                head = {"method": label, "realization": index}
                if sweep.axis is None:
                    rows = [head | step for step in _steps(run, timed.get("time_ms"), longest)]
                else:
                    rows = [{sweep.axis: value} | head | _final(run, timed.get("solve_ms"), rated)]
                yield from (row | {"version": version} for row in rows)


def _final(run: Row, solve_ms: float | None, rated: bool) -> Row:
    wsr = run.get("final_wsr", run["wsr"][-1])
    row = {
        "wsr": wsr,
        "wsr_per_user": wsr / run["users"],
        "iterations": len(run["wsr"]) - 1,
        "solve_ms": solve_ms,
    }
    if rated:
        row["objective_value"] = run.get("objective_value", wsr)
        row["feasible"] = int(run.get("feasible", True))
    return row


def _steps(run: Row, times: Sequence[float] | None, count: int) -> Iterator[Row]:
    """A run that converged early keeps its last values, so every mean has all runs."""
    wsr = run["wsr"]
    for step in range(count):
        yield {
            "iteration": step,
            "wsr": wsr[min(step, len(wsr) - 1)],
            "time_ms": times[min(step, len(times) - 1)] if times else None,
            "search_wins": int(step in run.get("jumps", ())),
        }


def _certificate_rows(sweep: Sweep, realizations: int, runs: Mapping[Any, Any]) -> Iterator[Row]:
    for iteration in sweep.values:
        for label in sweep.methods:
            for index in range(realizations):
                run, version = runs["certificate", iteration, None, index]
                certificate = run[label]
                for bs in range(len(certificate["gain"])):
                    values = {name: certificate[name][bs] for name in CERTIFICATE_FIELDS}
                    yield {
                        "iteration": iteration,
                        "method": label,
                        "realization": index,
                        "bs": bs,
                        **values,
                        **_violations(values),
                        "version": version,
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
    for (tx, label), (run, version) in runs.items():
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
                "version": version,
            }
