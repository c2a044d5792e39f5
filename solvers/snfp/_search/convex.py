"""With one receive antenna and no subband, rates to be met are a convex problem.

Duality then finds the optimum that a climb only nears, and proves it; see `_method/duality.py`.
"""

import numpy as np

from snfp._climb.climbs import climb, prove
from snfp._interface.goal import MAX_MIN, MIN_POWER
from snfp._machine.linalg import per_matrix, take
from snfp._method.rule import SHORT
from snfp._method.task import CONVERGED, TIME_LIMIT, Proof, Reached, Start, Task, Watch
from snfp._search.driver import UNHURRIED, covers
from snfp._search.leaders import Leaders

# A user that the proof leaves out gets this amplitude, for at 0 no climb could bring it back.
_TRACE = 1e-6
_NEAR = 0.999


def is_convex(task: Task) -> bool:
    """Whether the whole request is, so that every problem of it gets a bound."""
    request = task.request
    shared = min(request.options.subband, len(request.csi)) > 1
    return request.goal is not None and request.csi.shape[3] == 1 and not shared


def first_proof(task: Task, watch: Watch) -> Proof | None:
    """For the objectives that are themselves convex."""
    if is_convex(task) and task.options.objective in (MAX_MIN, MIN_POWER):
        return prove(task, watch)
    return None


def optimum(task: Task, proof: Proof, watch: Watch) -> Reached | None:
    """The proof's beamformers, rated and certified, if the start is free and all are optimal."""
    if not covers(task):
        return None
    late, start = watch.expired(), Start(given=proof.beamformers, levels=proof.levels)
    reached = climb(task.with_options(max_iterations=0), start, watch)
    reached.stop[:] = TIME_LIMIT if late else CONVERGED
    share = reached.merit * proof.bound
    if task.options.objective == MAX_MIN:
        share = reached.merit / proof.bound
    proven = np.where(reached.merit < SHORT, proof.share > _NEAR * proof.share_bound, share > _NEAR)
    # With nobody to serve, the merit is as high as it gets.
    return reached if late or (proven | (reached.merit > 1e99)).all() else None


def improve(task: Task, reached: Reached, proof: Proof | None, watch: Watch) -> Proof | None:
    """Let the proof's beamformers challenge a climb. Floors that it missed now get their proof."""
    problems = np.arange(len(task.firsts))
    if proof is None:
        problems = np.flatnonzero(reached.merit < SHORT)
        if not (problems.size and is_convex(task)):
            return None
        proof = prove(task, watch)

    if covers(task) or task.options.max_iterations >= UNHURRIED:
        given = proof.beamformers + _TRACE * reached.beamformers * per_matrix(proof.levels == 0)
        levels = proof.levels if task.options.objective in (MAX_MIN, MIN_POWER) else None
        found = climb(task.part(problems), take(Start(given, levels=levels), problems), watch)
        Leaders(task, reached, watch).admit(problems, found)
    return proof
