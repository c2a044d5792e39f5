"""What `snfp solve` prints: how the file was read, and what came of it."""

from collections import Counter
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from snfp import Solution
from snfp._internal import Options, parse
from snfp_client.files._problem import Problem

_STOPS = {
    "converged": "converged",
    "max_iterations": "stopped at --max-iterations",
    "time_limit": "stopped at the time limit",
}
_OBJECTIVES = {
    "sum_rate": "WSR {:.3f} bit/s/Hz",
    "proportional_fair": "geometric mean {:.4g} bit/s/Hz",
    "max_min": "least rate / weight {:.4g} bit/s/Hz",
    "min_power": "total power {:.4g}",
}
_USERS_NAMED = 8


def summarize(problem: Problem, solution: Solution) -> str:
    batch = np.size(solution.wsr)
    mean = f" (mean of {batch} problems, {span(solution.wsr, '.2f')})" if batch > 1 else ""
    rates = solution.rates
    rows = {
        "channel": f"{problem.variable!r} as ({', '.join(problem.axes)})"
        + ", conjugated" * bool(problem.fields.get("conjugate")),
        "reading": "; ".join(problem.steps),
        "network": _network(problem, solution),
        "inputs": _inputs(problem),
        "serving": _loads(solution),
        "radio": _radio(problem),
        "solver": _solver(problem, solution),
        "WSR": f"{np.mean(solution.wsr):.3f} bit/s/Hz{mean}, from {_start(solution):.3f}",
        "objective": _objective(problem, solution),
        "min rates": _min_rates(problem, solution),
        "user rates": f"min {rates.min():.2f}, median {np.median(rates):.2f},"
        f" max {rates.max():.2f} bit/s/Hz",
        "power used": f"{span(solution.power_used)} per BS",
        "certificate": _certificate(solution),
        "hint": _hint(solution),
        "time": _time(solution),
    }
    return "\n".join(f"{label:<12} {text}" for label, text in rows.items() if text)


def span(values: Any, style: str = ".4g") -> str:
    low, high = (format(value, style) for value in (np.min(values), np.max(values)))
    return low if low == high else f"{low} to {high}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _start(solution: Solution) -> float:
    histories = solution.wsr_history if np.ndim(solution.wsr) else [solution.wsr_history]
    return float(np.mean([history[0] for history in histories]))


def _network(problem: Problem, solution: Solution) -> str:
    bs, rx, tx = problem.fields["csi"].shape[-3:]
    users = _count(solution.rates.size // np.size(solution.wsr), "user")
    streams = _count(solution.beamformers.shape[-1], "stream")
    if np.ptp(problem.fields.get("streams", 0)):
        streams = f"{span(problem.fields['streams'])} streams"
    return f"{_count(bs, 'BS')} with {tx} tx, {users} with {rx} rx and {streams} each"


def _inputs(problem: Problem) -> str:
    parts = []
    for name in ("power", "noise", "weights", "serving", "initial"):
        origin = problem.origins.get(name)
        if name in ("serving", "initial"):
            parts += [f"{name} ({origin})"] if origin else []
        elif origin:
            parts.append(f"{name} {span(problem.fields[name])} ({origin})")
        else:
            parts.append(f"{name} 1 (default)")
    return ", ".join(parts)


def _loads(solution: Solution) -> str:
    """What the solver's own choice of BSs came to."""
    if solution.serving is None:
        return ""
    chosen = solution.serving.reshape(np.size(solution.wsr), -1)
    loads = (chosen[..., None] == np.arange(solution.power_used.shape[-1])).sum(axis=1)
    listed = chosen.shape[1] <= 24 and (chosen == chosen[0]).all()
    each = f": {','.join(map(str, chosen[0]))}" if listed else ""
    return f"{span(loads, 'd')} user(s) per BS{each}"


def _radio(problem: Problem) -> str:
    return ", ".join(
        f"{name} {span(problem.fields[name])} ({problem.origins[name]})"
        for name in ("subband", "csi_error", "antenna_power", "snr_gap", "max_stream_rate")
        if name in problem.fields
    )


def _objective(problem: Problem, solution: Solution) -> str:
    if solution.objective_value is None:  # from an older server
        return ""
    name = problem.fields.get("objective", Options.objective)
    line = f"{name}: {_OBJECTIVES[name].format(np.mean(solution.objective_value))}"
    if np.size(solution.wsr) > 1:
        line += f" (mean of {np.size(solution.wsr)} problems)"
    if solution.objective_bound is not None:
        side, outwards = ("below", ROUND_FLOOR) if name == "min_power" else ("above", ROUND_CEILING)
        bound = Context(prec=5, rounding=outwards).create_decimal(np.mean(solution.objective_bound))
        line += f"; proven: nothing is {side} {float(bound):g}"
    return line


def _min_rates(problem: Problem, solution: Solution) -> str:
    """The users that miss their minimum, each in the problem where it is furthest below."""
    if "min_rates" not in problem.fields:
        return ""
    if np.all(solution.feasible):
        return f"{span(problem.fields['min_rates'])} bit/s/Hz, all met"
    request = parse(problem.fields)
    goal, subband = request.goal, request.options.subband
    assert goal is not None
    rates, firsts = solution.rates.reshape(goal.min_rates.shape), slice(None, None, subband)
    groups = np.arange(len(rates)) // subband
    rates = np.add.reduceat(rates, np.arange(len(rates))[firsts]) / np.bincount(groups)[:, None]
    rates = rates[groups]
    users = np.flatnonzero(goal.missed(rates).any(axis=0))
    worst = (rates - goal.min_rates).argmin(axis=0)
    named = [
        f"{_user(user, request.user_shape)} has {_rounded_down(rates[worst[user], user])}"
        f" of {goal.min_rates[worst[user], user]:g}"
        for user in users[:_USERS_NAMED]
    ]
    more = f", and {len(users) - _USERS_NAMED} more" * (len(users) > _USERS_NAMED)
    return f"missed by {_count(len(users), 'user')} (counted from 0): {', '.join(named)}{more}"


def _user(index: int, shape: tuple[int, ...]) -> str:
    *cell, user = np.unravel_index(index, shape)
    return f"user {user}" + "".join(f" of cell {number}" for number in cell)


def _solver(problem: Problem, solution: Solution) -> str:
    stops = Counter(np.atleast_1d(solution.stop).tolist())
    outcome = ", ".join(
        f"{count if np.ndim(solution.wsr) else ''} {_STOPS.get(stop, stop)}".strip()
        for stop, count in stops.items()
    )
    exact = np.all(solution.ranks >= problem.fields["csi"].shape[-1] - 1)
    rank = "exact update" if exact else f"rank {span(solution.ranks, 'd')}"
    warm = ", warm start" if np.any(solution.warm_start) else ""
    iterations = span(solution.iterations, "d")
    return (
        f"{problem.fields.get('method', Options.method)}, {rank}{warm},"
        f" {iterations} iteration{'' if iterations == '1' else 's'}, {outcome}"
    )


def _certificate(solution: Solution) -> str:
    certificate = solution.certificate
    if certificate is None:
        return ""
    gain = _rounded_down(certificate.gain.sum(axis=-1).mean())
    most = (certificate.actual_gain + certificate.gap).sum(axis=-1).mean()
    if certificate.ratio_bound.min() < 0.5 and most < 1e-3 * np.mean(solution.wsr):
        # The share of next to nothing says nothing.
        return f"a next step adds at least {gain} bit/s/Hz, and WMMSE's at most {1.05 * most:.2g}"
    share = _rounded_down(100 * certificate.ratio_bound.min())
    return f"a next step adds at least {gain} bit/s/Hz, and {share}% of WMMSE's gain at every BS"


def _hint(solution: Solution) -> str:
    """A low rank can stop for want of progress where the exact update would climb on."""
    certificate = solution.certificate
    if certificate is None or "converged" not in np.atleast_1d(solution.stop):
        return ""
    unproven = certificate.gap.sum() > max(1e-3 * np.sum(solution.wsr), certificate.gain.sum())
    return "this rank may have stalled: --rank auto could climb further" if unproven else ""


def _rounded_down(bound: float) -> str:
    """Three digits of a lower bound that are still a lower bound."""
    return f"{float(Context(prec=3, rounding=ROUND_FLOOR).create_decimal(float(bound))):g}"


def _time(solution: Solution) -> str:
    timing = solution.timing
    served = "" if timing.total_ms is None else f", {timing.total_ms:.1f} ms in the server"
    return f"{timing.solve_ms:.1f} ms solving{served}"
