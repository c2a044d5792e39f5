"""`snfp solve --compare`: the usual precoders on the same channel, under the same limits."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from snfp import InvalidRequestError, Solution
from snfp._internal import ARRAYS
from snfp_cli._solve_summary import span

# What states the problem and bounds the effort. The rest chooses the method, which each row does.
_SHARED = {*ARRAYS, "conjugate", "subband", "max_iterations", "tolerance", "time_limit_ms"}
_AS_PUBLISHED = {"start": "rzf", "acceleration": "none"}
_ROWS: dict[str, dict[str, Any]] = {
    **{name.upper(): {"start": name, "max_iterations": 0} for name in ("mrt", "zf", "bd", "rzf")},
    "NFP": {"method": "nfp", **_AS_PUBLISHED},
    "WMMSE": {"method": "wmmse", **_AS_PUBLISHED},
    # So that what the start, the momentum and the search gain is not put down to the method.
    "NFP+": {"method": "nfp"},
    "WMMSE+": {"method": "wmmse"},
    "defaults": {},
}
_LEGEND = (
    "NFP and WMMSE climb once from RZF, without momentum.\n"
    "With + they have the defaults' start, momentum and search for a better optimum."
)
_CUT_SHORT = {"max_iterations": "--max-iterations", "time_limit": "the time limit"}


def compare(solve: Callable[..., Solution], fields: Mapping[str, Any]) -> str:
    shared = {name: value for name, value in fields.items() if name in _SHARED - {"initial"}}
    results: dict[str, Solution | str] = {}
    for label, options in _ROWS.items():
        try:
            results[label] = solve(**shared | options, certificate="off")
        except InvalidRequestError as error:
            results[label] = str(error)
    rates = [np.mean(result.wsr) for result in results.values() if isinstance(result, Solution)]
    best = max(rates, default=0)
    lines = [f"{'':<9}{'WSR':>10}{'of best':>10}{'ms':>10}{'iterations':>12}"]
    for label, result in results.items():
        if isinstance(result, str):
            lines.append(f"{label:<12} refused: {result}")
            continue
        wsr = np.mean(result.wsr)
        lines.append(
            f"{label:<9}{wsr:>10.3f}{wsr / best if best else 1:>10.1%}"
            f"{result.timing.solve_ms:>10.1f}{span(result.iterations, 'd'):>12}"
            + ("" if "max_iterations" in _ROWS[label] else _unfinished(result))
        )
    return "\n".join([*lines, "", _LEGEND])


def _unfinished(solution: Solution) -> str:
    """A row that was stopped may only be slower, and not worse."""
    stops = np.atleast_1d(solution.stop).tolist()
    causes = [cause for stop, cause in _CUT_SHORT.items() if stop in stops]
    some = "some " if "converged" in stops else ""
    return f"  {some}stopped at {' or '.join(causes)}" if causes else ""
