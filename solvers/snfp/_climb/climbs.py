"""Climb for many problems: compiled where possible, in NumPy elsewhere, and carefully at need."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from snfp._climb import allowance, compiled
from snfp._climb.footprints import careful_bytes
from snfp._climb.sizes import plan_chunks, proofs_bytes, thread_plan
from snfp._machine import engine
from snfp._machine.linalg import LostPrecisionError, take
from snfp._machine.threads import granted, share_out
from snfp._method import climb as reference
from snfp._method import duality
from snfp._method.certificate import full_under_limits
from snfp._method.task import TIME_LIMIT, Proof, Reached, Start, Task, Watch

_Stages = Callable[[Task, Start, Watch, Reached], None]
_ILL_CONDITIONED = (
    "csi: a problem is too ill-conditioned for the usual solve (check the units of `power` and"
    " `noise`), and the careful one"
)
_UNMET = "min_rates: a climb did not meet them, and the proof of whether they can be met"


def climb(task: Task, start: Start, watch: Watch) -> Reached:
    began = time.perf_counter()
    reached = _climb_once(task, start, watch)
    # Every problem had an equal share of the time. If most needed far less, the rest can have it.
    share = (watch.deadline - began) / len(task.firsts)
    while len(task.firsts) > 1 and reached.stop.max() == TIME_LIMIT and not watch.expired():
        cut = np.flatnonzero(reached.stop == TIME_LIMIT)
        earlier, share = share, (watch.deadline - time.perf_counter()) / len(cut)
        if not share > 2 * earlier:
            break
        again = _climb_once(task.part(cut), take(start, cut), watch)
        further = again.iterations >= reached.iterations[cut]
        reached.put(cut[further], take(again, further))
    return reached


def certify_fully(task: Task, reached: Reached, watch: Watch) -> Reached:
    """The level `full` is dear, so it is given only to the winners. It has no compiled twin."""
    at_rest = task.with_options(max_iterations=0)
    start = Start(given=reached.beamformers, levels=reached.levels)
    if task.limits:  # where it follows from the level `bound`
        found = _climb_once(
            at_rest.with_options(certificate="bound", eigensolver="exact"), start, watch
        )
        return replace(reached, certificate=full_under_limits(found.certificate), ranks=found.ranks)
    found = Reached.empty(at_rest)
    _climb_by(_in_numpy, at_rest, start, watch, found)
    return replace(reached, certificate=found.certificate, ranks=found.ranks)


def prove(task: Task, watch: Watch) -> Proof:
    """For problems whose users have one antenna, and that are no subband."""
    allowance.require(proofs_bytes(task, granted()), _UNMET)
    proof = Proof.empty(task)

    def work(problems: Sequence[int]) -> None:
        part = slice(problems[0], problems[-1] + 1)
        stages = compiled.prove if engine.takes(1) else duality.prove
        stages(task.part(part), watch, take(proof, part))

    if thread_plan(task, granted())[0]:
        share_out(work, range(len(task.firsts)))
    else:
        work(range(len(task.firsts)))
    return proof


def _climb_once(task: Task, start: Start, watch: Watch) -> Reached:
    reached = Reached.empty(task)
    _climb_by(_compiled if compiled.can_climb(task) else _in_numpy, task, start, watch, reached)
    return reached


def _climb_by(stages: _Stages, task: Task, start: Start, watch: Watch, into: Reached) -> None:
    """The problems that the stages lose are solved with care, one at a time."""
    stages(task, start, watch, into)
    if compiled.LOST not in into.stop:
        return
    allowance.require(careful_bytes(task), _ILL_CONDITIONED)
    for problem in np.flatnonzero(into.stop == compiled.LOST)[:, None]:
        found = reference.climb(task.part(problem), take(start, problem), watch, careful=True)
        into.put(problem, found)


def _compiled(task: Task, start: Start, watch: Watch, into: Reached) -> None:
    side_by_side, within = thread_plan(task, granted())

    def work(problems: Sequence[int]) -> None:
        part = slice(problems[0], problems[-1] + 1)
        compiled.climb(task.part(part), take(start, part), watch, take(into, part), 1)

    if side_by_side:
        share_out(work, range(len(task.firsts)))
    else:
        compiled.climb(task, start, watch, into, within)


def _in_numpy(task: Task, start: Start, watch: Watch, into: Reached) -> None:
    def attempt(problems: np.ndarray, watch: Watch) -> None:
        part = task.part(problems), take(start, problems), watch
        try:
            return into.put(problems, reference.climb(*part))
        except (LostPrecisionError, np.linalg.LinAlgError):
            pass  # leaving the handler frees the failed attempt's arrays
        if len(problems) == 1:
            into.stop[problems] = compiled.LOST
        else:
            for one in problems[:, None]:
                attempt(one, watch)

    def work(chunks: Sequence[np.ndarray]) -> None:
        for done, problems in enumerate(chunks):
            # Each chunk gets an equal share of the time left, so that the last is not starved.
            attempt(problems, watch.share(1 / (len(chunks) - done)))

    chunks, side_by_side = plan_chunks(task)
    if side_by_side:
        share_out(work, chunks)
    else:  # a chunk that has the threads to itself shares out its BSs instead
        work(chunks)
