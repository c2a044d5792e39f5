"""How far a problem has moved since a session last solved it cold, for each entry of the batch."""

import zlib

import numpy as np

from snfp._machine import engine
from snfp._machine.linalg import TINY
from snfp._method.task import Task
from snfp._sessions.entry import Remembered, sketch_antennas

# The flags of a verdict.
LINKS_HOLD, NONE_RETURNS, UNCHANGED = 1, 2, 4
# One minus a link's correlation; 1.7 dB of gain is as much.
_LINK_DRIFT = 0.02
# What new weights may gain any other beamformers over the session's.
_WEIGHT_DRIFT = 1.008


def survey(
    task: Task, power: np.ndarray, old: Remembered | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sketch and the weights of an anchor here, and the verdicts. `power` is by entry."""
    request, span = task.request, task.span
    _, users, bs, rx, tx = request.csi.shape
    antennas = sketch_antennas(tx)
    if engine.takes(rx):
        sketch = np.empty((len(power), bs, users, rx * len(antennas)), complex)
        weights, verdicts = np.empty((len(power), users)), np.empty(len(power), np.intp)
        arrays = dict(vars(request), power=power, sketch=sketch, shares=weights, verdicts=verdicts)
        if old is not None:
            arrays.update(given=old.beamformers, old_whitener=old.whitener, old_sinr=old.sinr)
            arrays.update(old_weights=old.weights, old_sketch=old.anchor.sketch)
        engine.compiled.survey(arrays, span.start, task.blocks)
        return sketch, weights, verdicts

    gain = np.sqrt(power)[..., None] / np.sqrt(request.noise[span, None])
    sketch = request.csi[span].take(antennas, axis=-1).swapaxes(1, 2)
    sketch = sketch.reshape(*gain.shape, -1) * gain[..., None]
    weights = request.weights[span].reshape(-1, task.blocks * users)
    weights = (weights / np.maximum(weights.max(axis=1, keepdims=True), 1e-300)).reshape(-1, users)
    if old is None:
        return sketch, weights, np.zeros(len(power), np.intp)
    # What is 0 stays 0, so a user who had no weight or no signal needs a cold start.
    reachable = sketch[np.arange(len(power))[:, None], old.serving, np.arange(users)].any(axis=-1)
    lit = old.weights * old.sinr.sum(axis=-1) > 0
    none_returns = (lit | (weights == 0) | ~reachable).all(axis=-1)
    unchanged = (abs(weights - old.weights) <= 1e-12).all(axis=-1) & _signals_hold(task, gain, old)
    near = _links_hold(sketch, old.anchor.sketch) * (LINKS_HOLD + UNCHANGED * unchanged)
    return sketch, weights, near + NONE_RETURNS * none_returns


def weights_hold(weights: np.ndarray, old: Remembered, blocks: int) -> np.ndarray:
    """By problem."""
    by_entry = weights, old.anchor.weights, np.log1p(old.sinr).sum(axis=-1)
    weights, then, rates = (array.reshape(len(array) // blocks, -1) for array in by_entry)
    # No WSR grows by more than the weight that grew most.
    most = (weights / (then + TINY)).max(axis=-1)
    return most <= _WEIGHT_DRIFT * np.vecdot(weights, rates) / (np.vecdot(then, rates) + TINY)


def recipe_of(task: Task) -> np.ndarray:
    """By entry."""
    request, options = task.request, task.options
    words = f"{options.method} {options.rank} {options.acceleration} {options.start}"
    if task.blocks > 1:
        words += f" subband {task.blocks}"
    if options.streams not in (None, request.streams):  # fewer than others in the batch have
        words += f" streams {request.streams}"
    arrays = [a[task.span] for a in (request.user_streams, request.antenna_power) if a is not None]
    if (goal := request.goal) is not None:
        words += f" {goal.objective} {goal.gap} {goal.cap}"
        arrays.append(goal.floors[task.span])
    if request.csi_error is not None:  # to 3 dB, since its estimate may waver from slot to slot
        arrays.insert(0, np.frexp(request.csi_error[task.span] + 1e-30)[1])
    checksums = [zlib.crc32(words.encode())] * len(task.firsts)
    for array in arrays:
        problems = map(np.ndarray.tobytes, array.reshape(len(checksums), -1))
        checksums = list(map(zlib.crc32, problems, checksums))
    return np.array(checksums).repeat(task.blocks)


def _links_hold(now: np.ndarray, then: np.ndarray) -> np.ndarray:
    energy = (np.vecdot(now, now) + np.vecdot(then, then)).real
    moved = energy - 2 * abs(np.vecdot(now, then))
    # A link below the noise, and below its user's best, counts for less.
    scale = np.maximum(energy, np.minimum(energy.max(axis=1, keepdims=True), 2))
    return (moved <= _LINK_DRIFT * scale).all(axis=(1, 2))


def _signals_hold(task: Task, gain: np.ndarray, old: Remembered) -> np.ndarray:
    """Whether the stored beamformers give every user the signal that it had."""
    entries, users = np.arange(len(gain))[:, None], np.arange(old.serving.shape[1])
    own = task.request.csi[task.span][entries, users, old.serving]
    signal = (old.whitener @ (own @ old.beamformers)).reshape(*old.serving.shape, -1)
    signal *= gain[entries, old.serving, users, None]
    then = old.sinr.sum(axis=-1)
    return (abs(np.vecdot(signal, signal).real - then) <= 1e-6 * then).all(axis=-1)
