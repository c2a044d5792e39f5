"""The order in which the search makes its moves, and when it gives up."""

from functools import partial

import numpy as np

from snfp._climb.sizes import plan_chunks
from snfp._method.bounds import BLOCKED, CONTESTED
from snfp._method.task import Reached, Start, Task
from snfp._method.textbook import textbook
from snfp._search import moves
from snfp._search.leaders import Leaders

# The most times that a move is repeated because it gained.
_ROUNDS = 3
# From this multiple of its alarm on, a contested problem is worth fresh starts at any size.
_CROWDED = 5 / 3
# A climb of more iterations crept, so it may have stopped well short of its optimum.
_CREEPING = 20
# The most iterations at a finer tolerance.
_FINE = 100
# The most shakes, and how many in a row may gain nothing.
_SHAKES, _PATIENCE = 6, 3
# Places among the users that lose most, each with the aim at the others while it is favoured.
_FAVOURS = ((0, 0.1), (1, 0.03), (0, 0.03), (1, 0.1), (2, 0.05))
_WARM_FAVOURS = 2
# A user is favoured only if it loses this share of the WSR.
_FAVOURED_LOSS = 0.03


def among_few(leaders: Leaders, problems: np.ndarray) -> None:
    if leaders.task.request.csi.shape[3] > 1:  # the receivers have directions to choose, too
        for seed, mover in enumerate((moves.cool, moves.scatter, moves.shake, moves.scatter)):
            leaders.move(mover, problems, seed)
    for seed in range(_ROUNDS):
        problems = leaders.move(moves.switch, problems, seed)


def among_many(leaders: Leaders, wanted: np.ndarray) -> None:
    """Rough climbs find the best hill, and a fine one follows it to the top."""
    contest, rough = leaders.best.alarms[:, CONTESTED], leaders.roughly()
    # With shared beamformers or antenna limits, a fine climb costs several plain solves.
    plain = leaders.task.blocks == 1 and leaders.task.request.antenna_power is None
    creeping = wanted & (contest > 1) & (leaders.best.iterations > _CREEPING) & plain
    _mend(rough, np.flatnonzero(wanted), len(_FAVOURS))
    if leaders.task.is_large:
        rough.move(moves.revive, np.flatnonzero(creeping & (contest > _CROWDED)))
    shaken, misses = np.flatnonzero(wanted & needs_luck(leaders)), np.zeros(len(wanted), int)
    rough.challenge(shaken, _cell_by_cell)
    for seed in range(2):
        rough.move(moves.cool, shaken, seed)
    for seed in range(_SHAKES):
        misses[shaken] += 1
        misses[rough.move(moves.shake, shaken, seed)] = 0
        shaken = shaken[misses[shaken] < _PATIENCE]
    fine = np.full(len(wanted), _FINE * plain)
    if leaders.task.is_large:  # about as long again as the first climb
        fine = np.minimum(fine, leaders.best.iterations // _CREEPING * _CREEPING)
    ahead = creeping | (rough.best.wsr > leaders.best.wsr)
    for most in np.unique(fine[wanted]).tolist():
        leaders.finish(rough, np.flatnonzero(ahead & (fine == most)), most)


def among_many_again(leaders: Leaders, problems: np.ndarray) -> None:
    """A session keeps what it has won, so each slot makes fewer moves."""
    rough = leaders.roughly()
    _mend(rough, problems, _WARM_FAVOURS)
    leaders.finish(rough, np.flatnonzero(rough.best.wsr > leaders.best.wsr), fine=0)


def needs_luck(leaders: Leaders) -> np.ndarray:
    """Where the optima are so many that a cold search draws random starts."""
    task, crowded = leaders.task, leaders.best.alarms[:, CONTESTED] > _CROWDED
    # Overloaded, a BS has too few antennas to null every stream. In a large network, what a fresh
    # start wins in one cell it loses in another.
    overloaded = task.request.csi.shape[1] * task.request.streams > task.request.csi.shape[4]
    return (crowded & (overloaded and not task.is_large)) | moves.has_few_streams(task)


def _cell_by_cell(task: Task, best: Reached, problems: np.ndarray) -> Start:
    """A start that nulls no other cell, and so leaves the cells other shares of the streams."""
    task = task.with_options(start="rzf")
    return Start(given=textbook(task, plan_chunks(task)[0]))


def _mend(leaders: Leaders, problems: np.ndarray, favours: int) -> None:
    """The moves that help single users: those that are blocked, and those that lose most."""
    task, best, blocked = leaders.task, leaders.best, problems
    if task.blocks > 1:  # the bounds cannot tell who suffers from others, and who from sharing
        return
    blocked = blocked[best.alarms[blocked, CONTESTED] <= _CROWDED]  # in a crowd, everyone is
    for _ in range(_ROUNDS):
        blocked = leaders.move(moves.unblock, blocked[best.alarms[blocked, BLOCKED] > 1])
    problems = problems[best.alarms[problems, CONTESTED] > 1]
    for _ in range(_ROUNDS):
        before, weights = best.wsr[problems], task.request.weights[task.firsts[problems]]
        for place, others in _FAVOURS[:favours]:
            losses = best.free[problems] - weights * best.rates[problems]
            losers = (losses > _FAVOURED_LOSS * before[:, None]).sum(axis=-1)
            leaders.move(partial(moves.favour, place, others), problems[losers > place])
        if not (problems := problems[best.wsr[problems] > 1.01 * before]).size:
            break
