"""A solve in a session.

The WSR has many local optima, and a session that follows one can be left behind as the problem
moves. So it keeps an *anchor*, the problem that it last solved cold. Near the anchor it starts
warm, and carries the search on where there is one. Further away it solves cold again.

It also keeps the least *effort* of any solve since then. A request for more is checked against a
cold solve, for no warm start makes up for a search that was never made.
"""

from dataclasses import replace

import numpy as np

from snfp._climb.climbs import climb
from snfp._machine.linalg import choose, resized, take
from snfp._method.setup import budgets
from snfp._method.task import CONVERGED, TIME_LIMIT, Reached, Recalled, Start, Task, Watch
from snfp._search import driver as search
from snfp._search.leaders import Leaders
from snfp._sessions import anchor
from snfp._sessions.anchor import LINKS_HOLD, NONE_RETURNS, UNCHANGED
from snfp._sessions.entry import Anchor, Remembered

# Why a problem is solved cold: a user is back from no rate, it has moved far, or the options are
# new. Or how it is solved warm: from its receivers or as it stands, with a cold solve or without.
_RETURN, _FAR, _NEW_OPTIONS, _REFRESHED_AND_CHECKED, _RESUMED_AND_CHECKED, _REFRESHED, _RESUMED = (
    range(7)
)


def follow(task: Task, old: Remembered | None, watch: Watch) -> tuple[Reached, Remembered]:
    """`old` is for the whole batch, and what is returned for the task's part of it."""
    power, recipe = _by_entry(task, budgets(task)[0]), anchor.recipe_of(task)
    if old is not None and len(power) < len(task.request.csi):
        old = take(old, task.span).with_streams(task.request.streams)
    sketch, weights, verdicts = anchor.survey(task, power, old)
    # No cold solve stands behind a caller's own start, so its recipe matches none.
    kept = Anchor(sketch, weights, recipe if task.request.initial is None else 0 * recipe - 1)
    effort = np.array([search.effort(task)] * len(power), float)
    if old is None:
        reached = search.best_of(task, watch)
    elif len(set(ways := _ways(task, old, weights, verdicts, recipe, effort))) == 1:
        reached = _solve(ways[0], task, old, power, watch)
        kept = old.anchor if ways[0] >= _REFRESHED else kept
    else:
        reached, by_problem = Reached.empty(task), np.array(ways)
        for way in sorted(set(ways), reverse=True):  # the warm leave their spare time to the cold
            chosen = by_problem == way
            share = watch.share(chosen.sum() / (by_problem <= way).sum())
            entries = _by_entry(task, chosen)
            part = task.part(chosen), take(old, entries), power[entries]
            reached.put(chosen, _solve(way, *part, share))
        kept = choose(_by_entry(task, by_problem >= _REFRESHED), old.anchor, kept)
    if TIME_LIMIT in reached.stop:
        effort[_by_entry(task, reached.stop == TIME_LIMIT)] = 0
    return reached, _remember(task, reached, power, weights, effort, kept)


def _ways(
    task: Task,
    old: Remembered,
    weights: np.ndarray,
    verdicts: np.ndarray,
    recipe: np.ndarray,
    effort: np.ndarray,
) -> list[int]:
    # Without the whole search, nothing else would notice that new weights favour other users.
    if task.blocks > 1 or not search.covers(task):
        verdicts = np.where(
            _by_entry(task, anchor.weights_hold(weights, old, task.blocks)),
            verdicts,
            verdicts & NONE_RETURNS,
        )
    if task.blocks > 1:
        verdicts = np.bitwise_and.reduce(verdicts.reshape(-1, task.blocks), axis=1)

    def way(verdict: int, new_options: bool, wants_more: bool) -> int:
        if not verdict & (NONE_RETURNS | UNCHANGED):
            return _RETURN
        if not verdict & LINKS_HOLD:
            return _FAR
        if new_options:
            return _NEW_OPTIONS
        return (_REFRESHED_AND_CHECKED if wants_more else _REFRESHED) + bool(verdict & UNCHANGED)

    by_entry = old.anchor.recipe != recipe, np.any(effort > old.effort, axis=1)
    return list(map(way, verdicts.tolist(), *(of.tolist()[:: task.blocks] for of in by_entry)))


def _solve(way: int, task: Task, old: Remembered, power: np.ndarray, watch: Watch) -> Reached:
    if way in (_REFRESHED_AND_CHECKED, _RESUMED_AND_CHECKED):
        # The warm climb goes first, so that a session short of time still gains from slot to slot.
        start = _warm_start(task, old, power, way == _RESUMED_AND_CHECKED)
        reached = climb(task, replace(start, settled=None), watch)
        Leaders(task, reached, watch).admit(
            np.arange(len(task.firsts)), search.best_of(task, watch)
        )
        return reached
    if way >= _REFRESHED:
        reached = climb(task, _warm_start(task, old, power, way == _RESUMED), watch)
        if search.has_room(task, reached):
            searched = (old.converged[:: task.blocks] | (not search.covers(task))) & (
                way == _RESUMED
            )
            search.carry_on(Leaders(task, reached, watch), ~searched)
        return reached
    reached = search.best_of(task, watch)
    # With few iterations a slot, a session may be well ahead of any cold solve.
    if way == _NEW_OPTIONS or (way == _FAR and task.options.max_iterations < search.UNHURRIED):
        problems = np.flatnonzero((reached.stop != CONVERGED) | (way == _NEW_OPTIONS))
        if problems.size:
            start = _warm_start(task, old, power, False)
            if way == _NEW_OPTIONS:  # the levels may be another objective's
                start = replace(start, levels=None)
            Leaders(task, reached, watch).challenge(problems, lambda i: take(start, i))
    return reached


def _warm_start(task: Task, old: Remembered, power: np.ndarray, resumed: bool) -> Start:
    """From the stored receivers, which age far more slowly than the beamformers' nulls.

    A shared beamformer cannot serve them in one step, and nor can one under antenna limits.
    """
    levels = old.levels.reshape(len(task.firsts), -1) if task.tunes else None
    if resumed or task.blocks > 1 or task.request.antenna_power is not None:
        firsts = slice(None, None, task.blocks)
        given = old.beamformers[firsts] * _per_user(np.sqrt(power), old.serving)[firsts]
        multipliers = resized(old.multipliers[firsts], task.limits) if task.limits else None
        return Start(
            given=given, settled=old.converged[firsts], levels=levels, first_multipliers=multipliers
        )
    recalled = Recalled(old.whitener, old.filters, old.sinr, old.price)
    return Start(recalled=recalled, settled=old.converged, levels=levels)


def _remember(
    task: Task,
    reached: Reached,
    power: np.ndarray,
    weights: np.ndarray,
    effort: np.ndarray,
    kept: Anchor,
) -> Remembered:
    serving = task.request.serving[task.span]
    whitener, filters, sinr = reached.whitener, reached.filters, reached.sinr
    if task.blocks > 1:
        whitener, filters, sinr = (
            array.reshape(*weights.shape, *array.shape[2:]) for array in (whitener, filters, sinr)
        )
    return Remembered(
        _by_entry(task, reached.beamformers)
        * _per_user(np.maximum(power, 1e-300) ** -0.5, serving),
        whitener,
        filters,
        sinr,
        weights,
        _by_entry(task, reached.price),
        serving,
        _by_entry(task, reached.stop == CONVERGED),
        reached.levels.reshape(weights.shape),
        effort,
        _by_entry(task, reached.multipliers),
        kept,
    )


def _per_user(by_bs: np.ndarray, serving: np.ndarray) -> np.ndarray:
    """A factor for each user's beamformers. One problem, the usual case, has a quicker way."""
    if len(serving) == 1:
        return by_bs.take(serving)[..., None, None]
    return np.take_along_axis(by_bs, serving, axis=1)[..., None, None]


def _by_entry(task: Task, values: np.ndarray) -> np.ndarray:
    return values if task.blocks == 1 else values.repeat(task.blocks, axis=0)
