"""A sweep as a list of tasks, each the unit that is stored once it has finished."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from snfp import Solution, theory
from snfp._internal import Options
from snfp_client import RefusedError
from snfp_client._baselines import SLOW_FORMS, has_goal, rating_fields, without_goal
from snfp_client._jumps import search_jumps
from snfp_client.sweeps._channels import Channels
from snfp_client.sweeps._problems import Problems
from snfp_client.sweeps._recorded import Recorded
from snfp_client.sweeps._remote import Remote
from snfp_client.sweeps._sweep import Sweep, canonical, points, preset, scenario

BATCH = 5
CERTIFICATE_FIELDS = (
    *("gain", "actual_gain", "gap", "wmmse_gain"),
    *("ratio", "theorem_bound", "ratio_bound"),
)
_WISHART_RANKS = 33
_TOO_FEW_ANTENNAS = re.compile(r"start: ('\w+' needs \d+ antennas[^;]*)")


@dataclass(frozen=True)
class Task:
    """Some realizations of one method (None for all of them) at one axis value."""

    phase: Literal["wsr", "capacity", "timing", "certificate", "wishart"]
    value: Any
    label: str | None
    realizations: range

    @property
    def key(self) -> str:
        return canonical([self.phase, self.value, self.label, self.realizations.start])


def plan(sweep: Sweep, realizations: int, size: int = BATCH) -> Iterator[Task]:
    """Every task of a sweep, with those that share channels next to each other."""
    everything = range(realizations)
    grid = [(value, label) for value in points(sweep) for label in sweep.methods]
    if sweep.kind == "wishart":
        yield from (Task("wishart", value, label, everything) for value, label in grid)
        return
    for first in everything[::size]:
        batch = everything[first : first + size]
        if sweep.kind == "certificate":
            yield from (Task("certificate", value, None, batch) for value in sweep.values)
        else:
            yield from (
                Task(
                    "capacity" if preset(sweep, label) == "capacity" else "wsr", value, label, batch
                )
                for value, label in grid
                if wsr_label(sweep, label) == label
            )
    grid = [(value, label) for value, label in grid if preset(sweep, label) != "capacity"]
    for index in everything[: sweep.timed]:
        yield from (Task("timing", value, label, range(index, index + 1)) for value, label in grid)


def wsr_label(sweep: Sweep, label: str) -> str:
    """The method whose runs give this one's WSR: the WMMSE forms share their iterates."""
    fast = _fast_form(sweep.methods[label])
    if fast == sweep.methods[label]:
        return label
    return next((other for other, fields in sweep.methods.items() if fields == fast), label)


def perform(
    task: Task, sweep: Sweep, channels: Channels | Recorded | None, remote: Remote, seed: int
) -> Any:
    """Do a task. The result is plain data, for solves a list with an entry per realization.

    Where the method cannot work, the entries hold only the cause, as "left_out".
    """
    if channels is None:
        fields = scenario(sweep, task.value, task.label)
        return _sample_wishart(fields, len(task.realizations), remote, seed)
    fields = scenario(sweep, task.value, task.label, channels.network)
    if task.phase == "wsr":
        fields = _fast_form(fields)
    problems = channels.problems(task.realizations, fields)
    if task.phase == "certificate":
        return _certify(sweep, problems, remote)
    if task.phase == "capacity":
        return _bound(problems)
    try:
        return _solve(problems.changed(certificate="off"), remote, task.phase == "timing")
    except RefusedError as error:
        if not preset(sweep, task.label) or not (cause := _TOO_FEW_ANTENNAS.search(str(error))):
            raise
        return [{"left_out": cause[1]}] * len(problems)


def _fast_form(fields: dict[str, Any]) -> dict[str, Any]:
    return {**fields, "method": "wmmse"} if fields.get("method") in SLOW_FORMS else fields


def _solve(problems: Problems, remote: Remote, timed: bool) -> list[dict[str, Any]]:
    fields, results = problems.fields, []
    plain = without_goal(fields)
    rated = solutions = remote.solve(problems if plain is None else problems.only(plain))
    searches = fields.get("start", Options.start) == "auto" or fields.get("restarts")
    for solution in solutions:
        for first in problems.firsts(solution):
            wsr, times = solution.wsr_history[first], solution.time_history_ms[first]
            result = {"wsr": wsr.tolist(), "users": solution.rates[0].size}
            if searches and (jumps := search_jumps(wsr, times)):
                result["jumps"] = jumps
            if timed:
                result.update(time_ms=times.tolist(), solve_ms=solution.timing.solve_ms)
            results.append(result)
    if has_goal(fields) and not timed:
        if plain is not None:
            rating = problems.changed(**rating_fields(problems.shared))
            rated = remote.solve(rating.starting_from(solutions))
        ratings = (
            _rating(reply, first, problems.blocks)
            for reply in rated
            for first in problems.firsts(reply)
        )
        for result, own in zip(results, ratings, strict=True):
            result.update(own)
    return results


def _rating(solution: Solution, first: int, blocks: int) -> Mapping[str, Any]:
    return {
        # With the cap, of which a plain climb's history knows nothing.
        "final_wsr": float(solution.wsr[first : first + blocks].mean()),
        "objective_value": float(solution.objective_value[first]),
        "feasible": bool(solution.feasible[first]),
    }


def _bound(problems: Problems) -> list[dict[str, Any]]:
    """In this process: the server has no such call."""
    fields = problems.fields
    if (objective := fields.get("objective", Options.objective)) != Options.objective:
        return [{"left_out": f"it bounds the WSR, and not {objective}"}] * len(problems)
    bounds, users = theory.capacity_bound(**fields), fields["csi"][0, ..., 0, 0, 0].size
    groups = np.split(bounds, range(problems.blocks, len(bounds), problems.blocks))
    return [{"wsr": [float(group.mean())], "users": users} for group in groups]


def _certify(sweep: Sweep, problems: Problems, remote: Remote) -> list[dict[str, Any]]:
    """Each method's certificate at the same beamformers: WMMSE's, or the sweep's own method's."""
    path = {name: problems.shared[name] for name in ("method", "rank") if name in problems.shared}
    common = remote.solve(problems.changed(certificate="off", **path or {"method": "wmmse"}))
    # Restarts would move away from the common beamformers.
    at_rest = problems.only(problems.fields.keys() - {*path, "restarts"}).starting_from(common)
    results: list[dict[str, Any]] = [{} for _ in range(len(problems))]
    for label, method in sweep.methods.items():
        replies = remote.solve(at_rest.changed(**method, max_iterations=0, certificate="full"))
        for name in CERTIFICATE_FIELDS:
            rows = np.concatenate([getattr(reply.certificate, name) for reply in replies])
            for result, row in zip(results, rows[:: problems.blocks], strict=True):
                result.setdefault(label, {})[name] = row.tolist()
    return results


def _sample_wishart(
    fields: dict[str, Any], samples: int, remote: Remote, seed: int
) -> dict[str, Any]:
    tx = fields["tx"]
    total_streams = max(round(tx / fields["ratio"]), tx + 1)
    advice = remote.advise_rank(tx, total_streams, fields["loss"], fields["failure_probability"])
    spectra = theory.wishart_spectra(tx, total_streams, samples, seed)
    ranks = np.unique(np.linspace(0, tx - 1, _WISHART_RANKS).round().astype(int))
    # Theorem 1 without the multiplier, the finite form of the asymptotic bound.
    bounds = np.maximum(2 - spectra[:, ranks] / spectra[:, -1:], 0)
    return {
        "total_streams": total_streams,
        "ranks": ranks.tolist(),
        "bounds": bounds.tolist(),
        "advice": advice.to_dict(),
    }
