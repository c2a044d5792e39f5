"""`snfp solve --compare`: the usual precoders on the same channel, under the same limits."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import snfp
from snfp import InvalidRequestError, Solution
from snfp._internal import ARRAYS, Options
from snfp_cli._solve_summary import span
from snfp_client._baselines import PRECODERS, has_goal, rating_fields, without_goal

# What states the problem and bounds the effort. The rest chooses the method, which each row does.
_SHARED = {
    *(ARRAYS.keys() - {"initial"}),
    *("axes", "conjugate", "subband", "objective", "snr_gap", "max_stream_rate"),
    *("max_iterations", "tolerance", "time_limit_ms"),
}
_AS_PUBLISHED = {"start": "rzf", "acceleration": "none"}
_ROWS: dict[str, dict[str, Any]] = {
    **{name.upper(): {"start": name, "max_iterations": 0} for name in PRECODERS},
    "NFP": {"method": "nfp", **_AS_PUBLISHED},
    "WMMSE": {"method": "wmmse", **_AS_PUBLISHED},
    # So that what the start, the momentum and the search gain is not put down to the method.
    "NFP+": {"method": "nfp"},
    "WMMSE+": {"method": "wmmse"},
    "defaults": {},
}
_HEADINGS = {"proportional_fair": "geo. mean", "max_min": "least rate", "min_power": "power"}
_CUT_SHORT = {"max_iterations": "--max-iterations", "time_limit": "the time limit"}
_LEGEND = """\
MMSE is the textbook's RZF, with equal power per stream; SLNR also spares the other cells' users.
NFP and WMMSE climb once from the paper's start, without momentum.
With + they have the defaults' start, momentum and search for a better optimum."""
_CAPACITY_LEGEND = """\
capacity is the sum of the cells' dirty-paper capacities. It ignores interference between cells,
and every limit but a BS's total power, so it is loose where those matter."""
_GOAL_LEGEND = """\
The rows down to WMMSE spend the whole budget, and are only rated by the objective, the minimum
rates and the cap. The last three pursue them."""


@dataclass(frozen=True)
class _Row:
    value: float
    wsr: float
    ms: float
    iterations: str = ""
    notes: tuple[str, ...] = ()
    competes: bool = False  # for the place of the best


def compare(solve: Callable[..., Solution], fields: Mapping[str, Any]) -> str:
    shared = {name: value for name, value in fields.items() if name in _SHARED}
    objective = shared.get("objective", Options.objective)
    rows: dict[str, _Row | str] = {}
    for label, options in _ROWS.items():
        try:
            rows[label] = _solved(solve, label, shared | options | {"certificate": "off"})
        except InvalidRequestError as error:
            rows[label] = f"refused: {error}"
    legends = [_LEGEND]
    if objective == Options.objective:
        rows["capacity"] = _capacity(shared)
        legends.append(_CAPACITY_LEGEND)
    else:
        rows["capacity"] = f"left out: it bounds the WSR, and not {objective}"
    if has_goal(shared):
        legends.append(_GOAL_LEGEND)
    return "\n".join([*_table(rows, objective), "", *legends])


def _solved(solve: Callable[..., Solution], label: str, fields: dict[str, Any]) -> _Row:
    plain = without_goal(fields)
    rated = solution = solve(**plain or fields)
    if plain is not None:
        rated = solve(**rating_fields(fields), initial=solution.beamformers)
    notes = ["the paper's start, scaled as a whole"] * (label == "RZF")
    feasible = np.atleast_1d(rated.feasible is None or rated.feasible)  # None from an older server
    if not feasible.all():
        where = f" in {np.count_nonzero(~feasible)} of {feasible.size}" * (feasible.size > 1)
        notes.append(f"misses min_rates{where}")
    if "max_iterations" not in _ROWS[label]:
        notes += _unfinished(solution)
    value = rated.wsr if rated.objective_value is None else rated.objective_value
    return _Row(
        float(np.mean(value)),
        float(np.mean(rated.wsr)),
        solution.timing.solve_ms,
        span(solution.iterations, "d"),
        tuple(notes),
        bool(feasible.all()),
    )


def _capacity(fields: dict[str, Any]) -> _Row:
    bound, began = snfp.theory.capacity_bound, time.perf_counter()
    value = float(np.mean(bound(**fields | {"max_iterations": None, "tolerance": None})))
    return _Row(value, value, (time.perf_counter() - began) * 1000, notes=("an upper bound",))


def _table(rows: Mapping[str, _Row | str], objective: str) -> list[str]:
    values = [row.value for row in rows.values() if isinstance(row, _Row) and row.competes]
    best = (min if objective == "min_power" else max)(values, default=None)
    own = f"{_HEADINGS[objective]:>11}" if objective in _HEADINGS else ""
    lines = [f"{'':<9}{own}{'WSR':>10}{'of best':>10}{'ms':>10}{'iterations':>12}"]
    for label, row in rows.items():
        if isinstance(row, str):
            lines.append(f"{label:<12} {row}")
            continue
        share = "" if best is None else _percent(row.value / best if best else 1)
        value = f"{row.value:>11.5g}" if own else ""
        figures = f"{value}{row.wsr:>10.3f}{share:>10}{row.ms:>10.1f}{row.iterations:>12}"
        lines.append(f"{label:<9}{figures}  {'; '.join(row.notes)}".rstrip())
    return lines


def _percent(share: float) -> str:
    return f"{share:.1%}" if share < 10 else f"{share:.3g}x"


def _unfinished(solution: Solution) -> list[str]:
    """A row that was stopped may only be slower, and not worse."""
    stops = np.atleast_1d(solution.stop).tolist()
    causes = [cause for stop, cause in _CUT_SHORT.items() if stop in stops]
    some = "some " if "converged" in stops else ""
    return [f"{some}stopped at {' or '.join(causes)}"] if causes else []
