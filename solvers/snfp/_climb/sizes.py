"""How many problems to work on at once, and how much memory that takes."""

import math

import numpy as np

from snfp._climb.footprints import COMPLEX_BYTES, problem_bytes, proof_bytes, workspace_bytes
from snfp._machine import engine
from snfp._machine.threads import granted
from snfp._method.task import Task

MAX_THREADS = 4
# Large enough to spread Python's overhead over many problems, small enough to hold one a thread.
CHUNK_BYTES = 96 * 2**20
# Threads pay for a batch of this many channel entries, and for a problem of this many.
_THREADED_BATCH, _THREADED_PROBLEM = 2**15, 2**17


def plan_chunks(task: Task) -> tuple[list[np.ndarray], bool]:
    """For NumPy: groups of problems that share their cells, and whether each thread may hold one.

    Chunks are within the bound, and as many for one thread as for another.
    """
    count, each, threads = len(task.firsts), problem_bytes(task), granted()
    most, size = _at_once(task, each, threads), count
    holders = threads if most >= threads else 1
    if count > most or count * each >= CHUNK_BYTES / 2:
        rounds = math.ceil(count / (most - most % holders))
        size = math.ceil(count / (holders * rounds))
    serving, groups = task.request.serving[task.firsts], [np.arange(count)]
    if (serving != serving[0]).any():
        labels = np.unique(serving, axis=0, return_inverse=True)[1].ravel()
        groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    chunks = [chunk for group in groups for chunk in np.array_split(group, -(-len(group) // size))]
    return chunks, holders == threads


def thread_plan(task: Task, threads: int) -> tuple[bool, int]:
    """For the compiled stages: whether threads take problems, and else how many share one."""
    count = len(task.firsts)
    if threads == 1 or count * task.blocks * task.request.csi[0].size < _THREADED_BATCH:
        return False, 1
    if count >= threads and _at_once(task, workspace_bytes(task, 1), threads) >= threads:
        return True, 1
    return False, threads_within(task, threads)


def _at_once(task: Task, each: int, threads: int) -> int:
    """How many problems of `each` bytes may be worked on at once."""
    return max(min(len(task.firsts), threads * (CHUNK_BYTES // each)), 1)


def compiled_bytes(task: Task, threads: int) -> int:
    """The most that the compiled stages hold at once, for these problems or any part of them."""
    one, within = workspace_bytes(task, 1), threads_within(task, threads)
    side_by_side = threads * one if _at_once(task, one, threads) >= threads else one
    return side_by_side if within == 1 else max(side_by_side, workspace_bytes(task, within))


def numpy_bytes(task: Task, threads: int) -> int:
    """The same for NumPy."""
    each = problem_bytes(task)
    return each * _at_once(task, each, threads)


def proofs_bytes(task: Task, threads: int) -> int:
    """The same for the proofs."""
    at_once = threads if thread_plan(task, threads)[0] else 1
    return at_once * proof_bytes(task, engine.takes(1))


def threads_within(task: Task, threads: int) -> int:
    csi = task.request.csi
    return min(threads, csi.shape[2]) if task.blocks * csi[0].size >= _THREADED_PROBLEM else 1


def reached_bytes(task: Task) -> int:
    """Of one problem at the end of a climb: its beamformers, and each block's receivers."""
    (_, users, _, rx, tx), streams = task.request.csi.shape, task.request.streams
    receivers = rx * rx + (rx + streams + 1) * streams + 2
    return COMPLEX_BYTES * users * (tx * streams + task.blocks * receivers)
