"""A sweep as a list of tasks, each the unit that is stored once it has finished."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from snfp import theory
from snfp_client.sweeps._channels import Channels
from snfp_client.sweeps._remote import Remote
from snfp_client.sweeps._sweep import SLOW_FORMS, Sweep, canonical, points, scenario

BATCH = 5
CERTIFICATE_FIELDS = (
    *("gain", "actual_gain", "gap", "wmmse_gain"),
    *("ratio", "theorem_bound", "ratio_bound"),
)
_WISHART_RANKS = 33


@dataclass(frozen=True)
class Task:
    """Some realizations of one method (None for all of them) at one axis value."""

    phase: Literal["wsr", "timing", "certificate", "wishart"]
    value: Any
    label: str | None
    realizations: range

    @property
    def key(self) -> str:
        return canonical([self.phase, self.value, self.label, self.realizations.start])


def plan(sweep: Sweep, realizations: int) -> Iterator[Task]:
    """Every task of a sweep, with those that share channels next to each other."""
    everything = range(realizations)
    grid = [(value, label) for value in points(sweep) for label in sweep.methods]
    if sweep.kind == "wishart":
        yield from (Task("wishart", value, label, everything) for value, label in grid)
        return
    for first in everything[::BATCH]:
        batch = everything[first : first + BATCH]
        if sweep.kind == "certificate":
            yield from (Task("certificate", value, None, batch) for value in sweep.values)
        else:
            yield from (
                Task("wsr", value, label, batch)
                for value, label in grid
                if wsr_label(sweep, label) == label
            )
    for index in everything[: sweep.timed]:
        yield from (Task("timing", value, label, range(index, index + 1)) for value, label in grid)


def wsr_label(sweep: Sweep, label: str) -> str:
    """The method whose runs give this one's WSR: the WMMSE forms share their iterates."""
    fast = _fast_form(sweep.methods[label])
    if fast == sweep.methods[label]:
        return label
    return next((other for other, fields in sweep.methods.items() if fields == fast), label)


def perform(task: Task, sweep: Sweep, channels: Channels | None, remote: Remote, seed: int) -> Any:
    """Do a task. The result is plain data, for solves a list with an entry per realization."""
    fields = scenario(sweep, task.value, task.label)
    if channels is None:
        return _sample_wishart(fields, len(task.realizations), remote, seed)
    csi = channels.batch(task.realizations, fields.pop("tx"), fields.pop("users"))
    if task.phase == "certificate":
        return _certify(sweep, csi, fields, remote)
    if task.phase == "wsr":
        fields = _fast_form(fields)
    results = []
    for solution in remote.solve(csi, certificate="off", **fields):
        for wsr, times in zip(solution.wsr_history, solution.time_history_ms, strict=True):
            result = {"wsr": wsr.tolist(), "users": solution.rates[0].size}
            if task.phase == "timing":
                result.update(time_ms=times.tolist(), solve_ms=solution.timing.solve_ms)
            results.append(result)
    return results


def _fast_form(fields: dict[str, Any]) -> dict[str, Any]:
    return {**fields, "method": "wmmse"} if fields.get("method") in SLOW_FORMS else fields


def _certify(
    sweep: Sweep, csi: np.ndarray, fields: dict[str, Any], remote: Remote
) -> list[dict[str, Any]]:
    """Each method's certificate at the same beamformers: WMMSE's, or the sweep's own method's."""
    path = {name: fields.pop(name) for name in ("method", "rank") if name in fields}
    common = remote.solve(csi, certificate="off", **fields, **(path or {"method": "wmmse"}))
    initial = np.concatenate([solution.beamformers for solution in common])
    fields.pop("restarts", None)  # they would move away from the common beamformers
    results: list[dict[str, Any]] = [{} for _ in csi]
    for label, method in sweep.methods.items():
        own = {**fields, **method, "max_iterations": 0}
        replies = remote.solve(csi, initial, certificate="full", **own)
        for name in CERTIFICATE_FIELDS:
            rows = np.concatenate([getattr(reply.certificate, name) for reply in replies])
            for result, row in zip(results, rows, strict=True):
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
