"""A walk from one problem's best result: into a sketch's terms, through `anneal`, and back."""

import contextlib
import functools
import time

import numpy as np

from snfp._machine import engine
from snfp._machine.linalg import adjoint, row_energy
from snfp._method.setup import budgets, set_up
from snfp._method.task import Reached, Task, Watch
from snfp._search.anneal import anneal
from snfp._search.sizes import walk_bytes
from snfp._search.sketch import Sketch

_LUCK = 4096
# A column that is off gets this amplitude, for at 0 no climb could bring it back.
_TRACE = 1e-6
# Heat raises a user's noise to at most this share of its link's gain, or the weak would drown.
_CEILING = 0.15


def walk(
    task: Task, best: Reached, problem: int, rounds: int, seed: int, watch: Watch
) -> np.ndarray:
    """The best beamformers that a walk from one problem's leader meets, in the request's units."""
    if not rounds or watch.expired():
        return best.beamformers[problem]
    task = task.part(slice(problem, problem + 1))
    request, network = task.request, set_up(task, best.levels[problem, None])[0]
    _, users, bs, rx, tx = request.csi.shape
    serving, power = request.serving[task.firsts], np.maximum(budgets(task)[0][0], 1e-300)
    amplitude = np.sqrt(power)[serving[0], None, None]
    channels = network.channels[0]
    given = best.beamformers[problem] @ best.rotation[problem, :users] / amplitude
    # Each user's strongest stream first, whichever twin has climbed.
    given = np.take_along_axis(given, np.argsort(-best.sinr[problem, :users, None]), -1)
    if network.scatter is not None:  # errors in the CSI count as noise
        noise = 1 + (best.power_used[problem] / power) @ network.scatter[0]
        channels = channels / np.sqrt(noise).repeat(rx)[:, None]
    basis = None
    if channels.shape[1] < tx:  # only the directions that someone hears matter
        basis, root = np.linalg.qr(adjoint(channels))
        channels, basis = adjoint(root), basis[serving[0]]
        given = adjoint(basis) @ given
    csi = np.moveaxis(channels.reshape(bs, task.blocks, users, rx, -1), 0, 2)
    weights = network.weights.reshape(task.blocks, users)
    counts = np.full(users, request.streams) if network.used is None else network.used[0].sum(-1)
    gains = row_energy(csi[:, np.arange(users), serving[0]]).mean(axis=(0, 2)) / tx
    ceilings, found = np.maximum(_CEILING * gains, 1), given.copy()
    if engine.takes(rx):
        arrays = {"csi": csi, "weights": weights, "serving": serving, "user_streams": counts[None]}
        arrays.update(
            ceilings=ceilings, given=given[None], luck=_luck(seed), beamformers=found[None]
        )
        memory = np.empty(walk_bytes(task), np.uint8)
        seconds = watch.deadline - time.perf_counter()
        engine.compiled.walk(arrays, memory, rounds, seconds, watch.cancelled, engine.vector_bits)
    else:
        with contextlib.suppress(np.linalg.LinAlgError):  # the best so far stands
            anneal(
                Sketch(csi, weights, serving[0], ceilings, given),
                counts,
                _luck(seed),
                rounds,
                watch,
                found,
            )
    found = found + _TRACE * np.resize(_luck(seed) - 0.5, found.shape)
    return (found if basis is None else basis @ found) * amplitude


@functools.lru_cache(maxsize=32)
def _luck(seed: int) -> np.ndarray:
    return np.random.default_rng(seed).random(_LUCK)
