"""The certificate: one plain step from the returned beamformers (section V-A)."""

import dataclasses

import numpy as np

from snfp._interface.fields import Options
from snfp._method.curvature import Curvature
from snfp._method.updates import DENSE_METHODS, update_for
from snfp._method.updates.exact import exact_step
from snfp._method.updates.gains import Outcome, share
from snfp._method.updates.spectral import spectral_step
from snfp._method.updates.step import EXACT, State, Step

_REFINEMENTS = 6
_GAINS = ("gain", "actual_gain", "gap", "wmmse_gain")


def certify(
    curvature: Curvature, options: Options, bits: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The rank of each BS's step, and the certificate's fields, with gains times `bits`."""
    # The baselines take the exact step too, and only the iterations need them slow.
    method = "wmmse" if options.method in DENSE_METHODS else options.method
    options = dataclasses.replace(options, method=method)
    if options.certificate == "full" and options.rank != "auto":
        options = dataclasses.replace(options, eigensolver="exact")
    step = update_for(options, curvature.space.network)(curvature, State.first(curvature))
    if options.certificate == "full" and options.eigensolver != "exact":
        step = _with_exact_eigenpairs(curvature, step)

    outcome = Outcome(curvature, step)
    actual = np.maximum(outcome.gain, 0)
    exact = step.rank == EXACT
    gap = np.zeros_like(actual)
    if not exact.all():
        gap[~exact] = outcome.gap(step.multiplier, _REFINEMENTS)[~exact]
    fields = {
        "gain": np.maximum(actual - step.slack, 0),
        "actual_gain": actual,
        "gap": gap,
        "ratio_bound": share(actual, actual + gap),
    }
    if options.certificate == "full":
        fields |= _against_wmmse(curvature, step, fields)
    return step.rank, {n: v * bits if n in _GAINS else v for n, v in fields.items()}


def _with_exact_eigenpairs(curvature: Curvature, step: Step) -> Step:
    """The step at the same ranks, whichever way they were chosen."""
    for rank in np.unique(step.rank[step.rank != EXACT]).tolist():
        mask = step.rank == rank
        part = curvature.select(mask)
        step.replace(mask, spectral_step(part, State.first(part), rank, tracked=False))
    return step


def _against_wmmse(
    curvature: Curvature, step: Step, fields: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    exact = step.rank == EXACT
    best = step if exact.all() else exact_step(curvature, State.first(curvature))
    # No step beats the exact one, so the maximum removes only round-off.
    wmmse_gain = np.maximum(Outcome(curvature, best).gain, fields["actual_gain"])
    wmmse_gain[exact] = fields["actual_gain"][exact]
    values = np.maximum(np.linalg.eigvalsh(curvature.matrix)[..., ::-1], 0)
    smallest = values[..., -1] * (values.shape[-1] == curvature.space.network.tx)
    residual = np.take_along_axis(values, np.where(exact, 0, step.rank)[..., None], axis=-1)
    spread = np.where(exact, 0, residual[..., 0] - smallest)
    return {
        "wmmse_gain": wmmse_gain,
        "ratio": share(fields["gain"], wmmse_gain),
        "theorem_bound": np.maximum(1 - spread / (smallest + best.multiplier), 0),
    }
