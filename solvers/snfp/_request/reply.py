"""From where the climbs ended to the fields of a `Solution`, for each entry of the batch."""

from typing import Any

import numpy as np

from snfp._interface.request import Request
from snfp._interface.solution import PER_PROBLEM, Certificate
from snfp._machine.factors import eigh
from snfp._machine.linalg import adjoint
from snfp._method.setup import used_streams
from snfp._method.task import CERTIFICATE_FIELDS, EXACT, STOPS, Proof, Reached, Task
from snfp._request.rating import rated


def by_entry(task: Task, reached: Reached, proof: Proof | None) -> dict[str, np.ndarray]:
    """What a subband shares is repeated for each of its blocks."""
    request = task.request
    _, users, _, _, tx = request.csi.shape
    fields = {
        "beamformers": reached.beamformers,
        "wsr": reached.wsr,
        "power_used": reached.power_used,
        "wsr_history": reached.wsr_history,
        "time_history_ms": reached.time_history_ms,
        "iterations": reached.iterations,
        "stop": reached.stop,
        "ranks": np.minimum(_ranks(task, reached), tx - 1),
        "certificate": reached.certificate,
    }
    if request.goal is not None:
        fields |= rated(task, reached, request.goal, proof)
    elif request.batched:
        fields["objective_value"] = reached.wsr.copy()
        fields["feasible"] = np.ones(len(reached.wsr), bool)
    if task.options.decouple_streams:
        rotation, sinr = _decoupled(task, reached)
        fields["beamformers"] = reached.beamformers @ rotation
    if task.blocks > 1:
        for name in fields.keys() - {"effective_weights"}:
            fields[name] = fields[name].repeat(task.blocks, axis=0)
        for name in ("wsr_history", "time_history_ms"):
            fields[name] = np.fromiter(map(np.copy, fields[name]), object)
        fields["wsr"] = np.vecdot(
            reached.rates.reshape(-1, users), request.weights[task.entries.ravel()]
        )
    fields["rates"] = reached.rates.reshape(-1, users)
    if task.options.decouple_streams:
        fields["sinr"] = sinr.reshape(-1, users, request.streams)
    return fields


def as_requested(fields: dict[str, Any], request: Request) -> dict[str, Any]:
    """With the user's own user axes, and no batch axis if the request had none."""
    if "effective_weights" not in fields:
        fields["effective_weights"] = request.weights.copy()
    if request.chose_serving:
        fields["serving"] = request.serving.copy()
    for name in ("beamformers", "rates", "sinr", "serving", "effective_weights"):
        if name in fields:
            fields[name] = fields[name].reshape(-1, *request.user_shape, *fields[name].shape[2:])
    if request.batched:
        fields["stop"] = [STOPS[code] for code in fields["stop"].tolist()]
        fields["certificate"] = fields["certificate"].swapaxes(0, 1)
        for name in ("wsr_history", "time_history_ms"):
            fields[name] = fields[name].tolist()
    else:
        fields = {name: values[0] for name, values in fields.items()}
        fields["stop"] = STOPS[fields["stop"]]
        for name, kind in PER_PROBLEM.items():
            if name in fields:
                fields[name] = kind(fields[name])
        if request.goal is None:
            fields["objective_value"], fields["feasible"] = fields["wsr"], True
    names = CERTIFICATE_FIELDS[request.options.certificate]
    values = dict(zip(names, fields["certificate"].copy(), strict=True))
    return fields | {"certificate": Certificate(**values) if values else None}


def _ranks(task: Task, reached: Reached) -> np.ndarray:
    """Where no step was taken at all, the rank that was asked for."""
    options = task.options
    if options.certificate != "off":
        return reached.ranks
    asked = options.rank if options.method == "spectral_nfp" and options.rank != "auto" else EXACT
    return np.where(
        reached.iterations[:, None], reached.ranks, 0 if options.method == "nfp" else asked
    )


def _decoupled(task: Task, reached: Reached) -> tuple[np.ndarray, np.ndarray]:
    """A rotation of each user's streams, strongest first, and each block's linear MMSE SINRs."""
    count, users, _, streams = reached.beamformers.shape
    sinr = reached.sinr.reshape(count, -1, users, 1, streams)
    axes = reached.rotation.reshape(count, -1, users, streams, streams)
    used = used_streams(task)
    if task.blocks == 1 and used is None:
        order = np.argsort(-sinr, axis=-1)
        return np.take_along_axis(axes, order, -1)[:, 0], np.take_along_axis(sinr, order, -1)

    # No rotation suits every block. This one diagonalises the mean of log(I + Gamma).
    mean = (axes * np.log1p(sinr) @ adjoint(axes)).mean(axis=1)
    if used is not None:  # the unused columns come last, and stay apart from the others
        mean = mean - np.eye(streams) * ~used[:, :, None]
    rotation = eigh(mean)[1][..., ::-1]
    if used is not None:
        rotation = rotation * used[:, :, None]
    parts = abs(adjoint(rotation)[:, None] @ axes) ** 2 / (1 + sinr)
    errors = parts.sum(axis=-1)
    return rotation, (parts * sinr).sum(axis=-1) / np.where(errors > 0, errors, 1)
