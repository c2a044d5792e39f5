"""The reply's fields that say how the beamformers serve the request's goal."""

from collections.abc import Iterator

import numpy as np

from snfp._interface.goal import FAIR, MAX_MIN, MIN_POWER, SUM_RATE, Goal
from snfp._interface.request import Request
from snfp._machine.linalg import TINY, take
from snfp._method.bounds import filled_powers
from snfp._method.setup import budgets, used_streams
from snfp._method.task import CERTIFICATE_FIELDS, GAINS, Proof, Reached, Task

# Fields for the warnings alone, which `shortfalls` takes out of the reply.
_SHARE, _SHARE_BOUND = "share", "share_bound"
_AT_ONCE = 2**15  # channel entries that are copied


def rated(task: Task, reached: Reached, goal: Goal, proof: Proof | None) -> dict[str, np.ndarray]:
    """By problem, but for `effective_weights`, which is by entry of the batch."""
    count, goal = len(task.firsts), take(goal, task.firsts)
    rates = reached.rates.reshape(count, task.blocks, -1).mean(axis=1)
    feasible = goal.missed(rates).sum(axis=-1) == 0
    fields = {
        "objective_value": goal.value(rates, reached.wsr, reached.power_used),
        "feasible": feasible,
        _SHARE: goal.share(rates),
        _SHARE_BOUND: np.ones(count),
        **_by_levels(task, reached, goal),
    }
    short, size = np.flatnonzero(~feasible), task.blocks * task.request.csi[0, :, 0].size
    for index in np.array_split(short, min(len(short), 1 + len(short) * size // _AT_ONCE) or 1):
        if index.size:
            fields[_SHARE_BOUND][index] = _share_alone(task.part(index), take(goal, index))
    if proof is not None:
        fields[_SHARE_BOUND] = np.minimum(fields[_SHARE_BOUND], proof.share_bound)
        if goal.objective == MIN_POWER:
            fields["objective_bound"] = proof.bound * budgets(task)[0].max(axis=1)
        elif goal.objective == MAX_MIN:
            largest = goal.weights.max(axis=1)
            bits = proof.bound / np.log(2) * (1 + 1e-12)  # round-off must not take it below a cap
            fields["objective_bound"] = bits * (largest > 0) / (largest + TINY)
    return fields


def _by_levels(task: Task, reached: Reached, goal: Goal) -> dict[str, np.ndarray]:
    """The effective weights, and the certificate in their unit."""
    weights = task.by_listener(task.request.weights)
    if not goal.moves_levels or (goal.objective == SUM_RATE and not goal.holds_rates):
        return {"effective_weights": weights.reshape(-1, goal.weights.shape[1])}
    largest = weights.max(axis=1)
    unit = 1 / (reached.levels.max(axis=1) + TINY)
    if goal.objective == SUM_RATE:  # a user that is not held has its own weight
        ratios = np.divide(weights, reached.levels, where=reached.levels > 0, out=0 * weights)
        unit = np.where(ratios.any(axis=1), ratios.max(axis=1), unit)
    certificate = reached.certificate.copy()
    gains = [name in GAINS for name in CERTIFICATE_FIELDS[task.options.certificate]]
    certificate[:, gains] *= (unit / np.where(largest > 0, largest, 1))[:, None, None]
    levels = (reached.levels * unit[:, None]).reshape(-1, goal.weights.shape[1])
    return {"effective_weights": levels, "certificate": certificate}


def _share_alone(task: Task, goal: Goal) -> np.ndarray:
    """The least part of its minimum that any user could get with the network to itself."""
    request, entries = task.request, task.entries[..., None]
    serving, users = request.serving[task.firsts], np.arange(goal.weights.shape[1])
    own = request.csi[entries, users, serving[:, None]].astype(complex)
    amplitudes = np.sqrt(np.take_along_axis(budgets(task)[0], serving, axis=1))[:, None]
    amplitudes = amplitudes / np.sqrt(request.noise[entries, users]) / np.sqrt(goal.gap)
    gains = np.linalg.svdvals(own * amplitudes[..., None, None])[..., : request.streams] ** 2
    if (used := used_streams(task)) is not None:
        gains = gains * used[:, None, :, : gains.shape[-1]]
    filled = np.log1p(filled_powers(np.ones(gains.shape), gains) * gains).sum(axis=-1) / np.log(2)
    capped = np.minimum(np.log1p(gains) / np.log(2), goal.cap).sum(axis=-1)
    most = np.minimum(filled * (1 + 1e-6), capped).mean(axis=1)
    short = most < goal.min_rates
    return (most / np.where(short, goal.min_rates, 1)).min(axis=-1, where=short, initial=1)


def shortfalls(request: Request, goal: Goal, fields: dict[str, np.ndarray]) -> Iterator[str]:
    """The warnings about users that are left out, or left short."""
    share, bound, short = fields.pop(_SHARE), fields.pop(_SHARE_BOUND), ~fields["feasible"]
    lost = ~goal.reachable & (request.weights > 0) & (goal.objective in FAIR)
    lost |= ~goal.reachable & (goal.min_rates > 0)
    if lost.any():
        yield (
            f"{lost.any(axis=0).sum()} user(s) are left out, since nothing can reach them: their"
            " channel from their BS is zero, or it has no power"
        )
    for proven in (True, False):
        if (which := short & ((bound < 1 - 1e-9) == proven)).any():
            where = f" in {which.sum()} of {len(which)} problems" if request.batched else ""
            verdict = "the request is proven infeasible"
            if not proven:
                verdict = "it is not proven that the request is infeasible, so try `restarts`"
            yield (
                f"min_rates are not met{where}, and {verdict}; every user within reach gets at"
                f" least {np.floor(1e4 * share[which].min() + 1e-2) / 100:g}% of its minimum"
            )
