"""The certificate: one plain step from the returned beamformers (section V-A)."""

import dataclasses

import numpy as np

from snfp._interface.fields import Options
from snfp._machine.linalg import choose
from snfp._method.curvature import Curvature
from snfp._method.task import DENSE_METHODS, EXACT, GAINS
from snfp._method.updates import limited, update_for
from snfp._method.updates.exact import exact_step
from snfp._method.updates.gains import Outcome, share
from snfp._method.updates.spectral import spectral_step
from snfp._method.updates.step import State, Step

_REFINEMENTS = 6


def certify(
    curvature: Curvature, options: Options, bits: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The rank of each BS's step, and the certificate's fields, with gains times `bits`."""
    # The baselines take the exact step too, and only the iterations need them slow.
    method = "wmmse" if options.method in DENSE_METHODS else options.method
    options = dataclasses.replace(options, method=method, acceleration="none")
    full = options.certificate == "full"
    if full and options.rank != "auto":
        options = dataclasses.replace(options, eigensolver="exact")
    state = State.first(curvature)
    step = update_for(options, curvature.space.network)(curvature, state)

    if curvature.space.network.limits is None:
        if full and options.eigensolver != "exact":
            step = _with_exact_eigenpairs(curvature, step)
        actual, gap = _gain_and_gap(curvature, step)
    else:
        actual, gap = _limited_gain_and_gap(curvature, state, step)
    fields = {
        "gain": np.maximum(actual - step.slack, 0),
        "actual_gain": actual,
        "gap": gap,
        "ratio_bound": share(actual, actual + gap),
    }
    if full:
        wmmse_gain, theorem_bound = _against_wmmse(curvature, step, actual)
        ratio = share(fields["gain"], wmmse_gain)
        fields |= {"wmmse_gain": wmmse_gain, "ratio": ratio, "theorem_bound": theorem_bound}
    return step.rank, {n: v * bits if n in GAINS else v for n, v in fields.items()}


def full_under_limits(bound: np.ndarray) -> np.ndarray:
    """The level `full` from the level `bound`, both as in `Reached`.

    The dual function stands for G_W. Theorem 1 is for a single budget, so its bound is 0.
    """
    gain, actual, gap, _ = bound.swapaxes(0, 1)
    more = np.stack([actual + gap, share(gain, actual + gap), np.zeros_like(gap)], axis=1)
    return np.concatenate([bound, more], axis=1)


def _gain_and_gap(curvature: Curvature, step: Step) -> tuple[np.ndarray, np.ndarray]:
    outcome, exact = Outcome(curvature, step), step.rank == EXACT
    gap = 0 * step.slack if exact.all() else outcome.gap(step.multiplier, _REFINEMENTS)
    return np.maximum(outcome.gain, 0), np.where(exact, 0, gap)


def _limited_gain_and_gap(
    curvature: Curvature, state: State, step: Step
) -> tuple[np.ndarray, np.ndarray]:
    """No step is exact under antenna limits, so each is held against the dual function."""
    actual = np.maximum(limited.rise(curvature, step.coordinates), 0)
    if (step.rank != EXACT).any():
        limited.limited_step(curvature, state, EXACT, False)
    return actual, np.maximum(limited.most_gain(curvature, state) - actual, 0)


def _with_exact_eigenpairs(curvature: Curvature, step: Step) -> Step:
    """The step at the same ranks, whichever way they were chosen."""
    for rank in np.unique(step.rank[step.rank != EXACT]).tolist():
        redone = spectral_step(curvature, State.first(curvature), rank, tracked=False)
        step = choose(step.rank == rank, redone, step)
    return step


def _against_wmmse(
    curvature: Curvature, step: Step, actual: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """G_W, and Theorem 1's bound."""
    exact = step.rank == EXACT
    best = step if exact.all() else exact_step(curvature, State.first(curvature))
    # No step beats the exact one, so the maximum removes only round-off.
    wmmse_gain = np.where(exact, actual, np.maximum(Outcome(curvature, best).gain, actual))
    values = np.maximum(np.linalg.eigvalsh(curvature.matrix)[..., ::-1], 0)
    smallest = values[..., -1] * (values.shape[-1] == curvature.space.network.tx)
    residual = np.take_along_axis(values, np.where(exact, 0, step.rank)[..., None], axis=-1)
    spread = np.where(exact, 0, residual[..., 0] - smallest)
    return wmmse_gain, np.maximum(1 - spread / (smallest + best.multiplier), 0)
