"""One climb, and a search for a better optimum where one is likely.

The search is one loop. A *leg* walks among the sets of streams near the best result, and climbs
from the best set that it met. The more interference costs, the longer the walk; and another leg
follows only one that gained. Every decision is taken problem by problem, from its own results.
"""

from functools import partial

import numpy as np

from snfp._climb.climbs import climb
from snfp._climb.sizes import plan_chunks
from snfp._interface.fields import Options
from snfp._interface.goal import SUM_RATE
from snfp._method.bounds import BELOW_ONE_USER, BLOCKED, CONTESTED
from snfp._method.task import CONVERGED, DENSE_METHODS, Reached, Start, Task, Watch
from snfp._method.textbook import alone, textbook
from snfp._search import detours
from snfp._search.leaders import Leaders

# Whoever allows fewer iterations, and runs out of them, wants an answer soon and gets no search.
UNHURRIED = Options.max_iterations
# For each unit of evidence, a walk gets about this many rounds for each stream that could be on,
# and several times as many where receivers can turn, but at most this many multiply-adds. One that
# would be under the shortest is not made.
_ROUNDS, _WORK, _SHORTEST = 10, 2.5e6, 30
# If a user is blocked, or the alarm is at this multiple, the walk is always made. It may then take
# twenty times the work, to come to this many rounds.
_LOUD, _LOUD_ROUNDS = 3, 200
# Interference must cost this multiple of the weakest stream's rate.
_WEAKEST = 1.2
# Under a goal, a walk is made only if that work buys this many rounds.
_CHEAP_ROUNDS = 60
# A climb of more iterations crept, so it may have stopped well short of its optimum.
_CREEPING = 20
# The most legs, and the share of the WSR that the first must gain for another to follow. Each
# later one must gain twice as much.
_LEGS, _GAIN = 6, 0.003


def best_of(task: Task, watch: Watch) -> Reached:
    """A cold solve."""
    best = climb(task, _first_start(task), watch)
    if has_room(task, best):
        leaders = Leaders(task, best, watch)
        alarmed = _alarmed(task, best) & covers(task)
        if task.tunes:
            _take_detours(leaders, np.flatnonzero(alarmed))
        _search(leaders, alarmed)
        _close(leaders)
    return best


def carry_on(leaders: Leaders, moved: np.ndarray) -> None:
    """After a warm climb, for the problems that have `moved` since they were last searched.

    Where a cold solve would walk, the result must match it: walks from the warm one fall behind.
    """
    task, best = leaders.task, leaders.best
    alarmed = moved & _alarmed(task, best)
    checked = alarmed & (_rounds(task, best) > 0) if covers(task) else alarmed
    _search(leaders, alarmed & ~checked)
    if checked.any():
        cold = task.part(checked).with_options(restarts=0)
        leaders.admit(np.flatnonzero(checked), best_of(cold, leaders.watch))
    _close(leaders)


def effort(task: Task) -> tuple[float, float, float]:
    """How thorough a search these options ask for, in three ways. More is more in each."""
    options = task.options
    if not covers(task):
        return 0, 0, options.restarts
    return options.max_iterations, 1 / options.tolerance, options.restarts


def has_room(task: Task, reached: Reached) -> bool:
    return task.options.restarts > 0 or reached.alarms.max() > 1


def covers(task: Task) -> bool:
    """Whether the search looks after contested problems, under these options."""
    options = task.options
    return _chooses_start(task) and options.tolerance > 0 and options.method not in DENSE_METHODS


def _search(leaders: Leaders, alarmed: np.ndarray) -> None:
    if not alarmed.any():
        return
    task, best = leaders.task, leaders.best
    rounds = _rounds(task, best)
    if task.tunes:  # it has had its detours, so only short rounds are worth their cost
        rounds *= _walks_cheaply(task, best)
        alarmed = alarmed & ((rounds > 0) | _receivers_turn(task))
    # With shared beamformers or antenna limits, a finer climb costs several plain solves.
    plain = task.blocks == 1 and task.request.antenna_power is None
    problems = np.flatnonzero(alarmed & ((rounds > 0) | (plain & (best.iterations > _CREEPING))))
    for seed in range(_LEGS):
        if not problems.size:
            break
        before = best.merit[problems]
        leaders.leg(problems, rounds, seed)
        gained = best.merit[problems] > before * (1 + _GAIN * 2**seed)
        problems = problems[gained & (rounds[problems] > 0)]


def _take_detours(leaders: Leaders, problems: np.ndarray) -> None:
    task, watch = leaders.task, leaders.watch
    turning = _receivers_turn(task)
    leaders.challenge(problems, lambda i: detours.cooled(task.part(i), watch), fine=turning)
    small = _walks_cheaply(task, leaders.best)[problems]
    if task.options.objective == SUM_RATE and task.options.max_stream_rate is not None:
        leaders.challenge(
            problems[small | turning], lambda i: detours.from_fairness(task.part(i), watch)
        )
    leaders.challenge(
        problems[small], lambda i: detours.from_sum_rate(task.part(i), watch, best_of)
    )


def _receivers_turn(task: Task) -> bool:
    """With more antennas than streams they have a choice, which a climb is slow to make."""
    return task.request.streams < task.request.csi.shape[3]


def _walks_cheaply(task: Task, reached: Reached) -> np.ndarray:
    return _round_work(task, reached) * _CHEAP_ROUNDS < _WORK


def _round_work(task: Task, reached: Reached) -> np.ndarray:
    """The multiply-adds of one round of a walk."""
    _, users, bs, rx, tx = task.request.csi.shape
    tx, pairs = min(tx, task.blocks * users * rx), (reached.sinr > 0.3).sum(axis=(1, 2)) + 1
    return tx * (bs * tx**2 / 6 + pairs * (bs * (tx / 2 + rx) + users * rx + tx / task.blocks))


def _rounds(task: Task, reached: Reached, least: float = 0) -> np.ndarray:
    """The length of each problem's walk, by the evidence that there is something to gain."""
    _, users, _, rx, _ = task.request.csi.shape
    contest, blocked = reached.alarms[:, CONTESTED], reached.alarms[:, BLOCKED] > 1
    sure = blocked | (contest > _LOUD) | (least > 0)
    afforded = _WORK / _round_work(task, reached)
    afforded = np.where(sure, np.clip(_LOUD_ROUNDS, afforded, 20 * afforded), afforded)
    evidence = np.maximum(contest - 0.7, np.maximum(blocked, least))
    wanted = _ROUNDS * (
        15 + evidence * (users * task.request.streams + 10) * (3.5 if rx > 1 else 1)
    )
    rounds = np.minimum(wanted, evidence * afforded)
    return np.where(sure | (rounds > _SHORTEST), np.maximum(rounds, _SHORTEST), 0).astype(int)


def _chooses_start(task: Task) -> bool:
    options = task.options
    return task.request.initial is None and options.start == "auto" and options.max_iterations > 0


def _first_start(task: Task) -> Start:
    if task.request.initial is not None:
        return Start(given=task.request.initial[task.firsts].astype(complex))
    if task.options.start != "auto":
        return Start(given=textbook(task, plan_chunks(task)[0]))
    return Start()


def _alarmed(task: Task, reached: Reached) -> np.ndarray:
    alarmed = (reached.alarms[:, CONTESTED] > 1) | (reached.alarms[:, BLOCKED] > 1)
    if not task.tunes:
        # With every stream on, any other set gives one up, which pays only if more is lost.
        rates = task.by_listener(task.request.weights) * np.log2(1 + reached.sinr.min(axis=-1))
        alarmed &= reached.free.sum(axis=-1) - reached.wsr > _WEAKEST * rates.min(axis=-1)
    if task.options.max_iterations < UNHURRIED:
        alarmed &= reached.stop == CONVERGED
    return alarmed


def _close(leaders: Leaders) -> None:
    """No result stays below that of one user served alone; and then the restarts."""
    task, best = leaders.task, leaders.best
    if _chooses_start(task) and not task.tunes and best.alarms[:, BELOW_ONE_USER].max() > 1:
        # A bound is exact but for shared beamformers and antenna limits, so one user mostly does.
        order = np.argsort(-best.alone)
        for users, bound in zip(order.T, np.take_along_axis(best.alone, order, 1).T, strict=True):
            below = np.flatnonzero(bound > best.wsr * (1 + 1e-12))
            leaders.challenge(below, partial(_alone, task, users))
    for restart in range(task.options.restarts):
        leaders.leg(np.arange(len(task.firsts)), _rounds(task, best, least=1), _LEGS + restart)


def _alone(task: Task, users: np.ndarray, problems: np.ndarray) -> Start:
    return Start(given=alone(task.part(problems), users[problems]))
