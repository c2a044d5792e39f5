"""Solve a few problems of one request together: search, evaluate, certify."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from snfp._batch import search as _search
from snfp._interface.request import Request
from snfp._machine.linalg import LostPrecisionError, per_matrix, take
from snfp._method.certificate import certify
from snfp._method.curvature import curvature_at
from snfp._method.loop import Trace
from snfp._method.network import Network, normalise, normalise_initial
from snfp._method.spaces import AntennaSpace, Point, Space, gram_space, prefers_gram
from snfp._method.updates import DENSE_METHODS
from snfp._sessions.entry import Remembered
from snfp._sessions.warm import remember


@dataclass(frozen=True)
class Solved:
    """Results by problem: reply fields, certificate fields, session state, the best link's SNR."""

    problems: np.ndarray
    fields: dict[str, Any]
    certificate: dict[str, np.ndarray]
    remembered: Remembered | None
    snr: np.ndarray


def solve_chunk(
    request: Request,
    problems: np.ndarray,
    remembered: Remembered | None,
    expired: Callable[[], bool],
) -> list[Solved]:
    """Try the fast forms; a problem that is too ill-conditioned for them is redone carefully."""
    try:
        return [_solve(request, problems, remembered, expired, careful=False)]
    except (LostPrecisionError, np.linalg.LinAlgError):
        pass  # leaving the handler frees the failed attempt's arrays
    if len(problems) == 1:
        return [_solve(request, problems, remembered, expired, careful=True)]
    singles = problems[:, None]
    return [solved for one in singles for solved in solve_chunk(request, one, remembered, expired)]


def uses_gram(request: Request) -> bool:
    _, users, _, rx, tx = request.csi.shape
    dense = request.options.method in DENSE_METHODS
    return not dense and prefers_gram(users, rx, tx, request.streams)


def _solve(
    request: Request,
    problems: np.ndarray,
    remembered: Remembered | None,
    expired: Callable[[], bool],
    careful: bool,
) -> Solved:
    options = request.options
    network, snr = normalise(request, problems)
    make_space: _search.SpaceMaker = partial(AntennaSpace, network, careful=careful)
    if uses_gram(request) and not careful:
        make_space = partial(gram_space, network)
    if request.initial is not None:
        given = normalise_initial(network, request.initial[problems], request.power[problems])
        space, trace, anchor = _search.from_given(make_space, given, options, expired)
    elif remembered is not None:
        own = take(remembered, problems)
        space, trace, anchor = _search.from_session(make_space, network, own, options, expired)
    else:
        space, trace, anchor = _search.from_cold(make_space, options, expired)

    carried = space.evaluate(trace.beams)
    unit, final = _on_antennas(space, carried)
    bits = request.weights[problems].max(axis=1) / np.log(2)  # per normalised nat
    fields = _reply(network, unit, final, request.power[problems], options.decouple_streams)
    fields |= _history(trace, carried.wsr, final.wsr, bits)
    curvature = curvature_at(space, carried)
    ranks, certificate = trace.ranks, dict[str, np.ndarray]()
    if options.certificate != "off":
        ranks, certificate = certify(curvature, options, bits[:, None])
    fields["ranks"] = np.minimum(ranks, network.tx - 1)
    state = None
    if options.session is not None:
        converged = np.array(trace.stop) == "converged"
        state = remember(unit, final.receivers, curvature, converged, anchor)
    return Solved(problems, fields, certificate, state, snr)


def _on_antennas(space: Space, carried: Point) -> tuple[np.ndarray, Point]:
    """Each user's beamformers, evaluated afresh against the channels whatever the loop carried."""
    antennas = AntennaSpace(space.network, space.beamformers(carried.beams))
    final = antennas.evaluate(antennas.within_budget(antennas.given_beams()))
    drifted = ~(abs(final.wsr - carried.wsr) <= 1e-9 * final.wsr)
    if drifted.any() and not space.careful:
        raise LostPrecisionError("the received signals have drifted from the beamformers")
    return space.network.cells.from_columns(antennas.beamformers(final.beams)), final


def _reply(
    network: Network, unit: np.ndarray, final: Point, power: np.ndarray, decouple: bool
) -> dict[str, Any]:
    receivers = final.receivers
    beamformers = unit * per_matrix(np.sqrt(power[:, network.cells.serving]))
    fields = {
        "beamformers": beamformers,
        "rates": receivers.rates / np.log(2),
        "power_used": np.minimum(AntennaSpace(network, None).power(final.beams), 1) * power,
    }
    if decouple:
        fields["beamformers"] = beamformers @ receivers.rotation[..., ::-1]
        fields["sinr"] = receivers.sinr[..., ::-1]
    return fields


def _history(
    trace: Trace, carried: np.ndarray, final: np.ndarray, bits: np.ndarray
) -> dict[str, Any]:
    # Entries for the returned beamformers take the fresh value, so that they equal `wsr` exactly.
    histories = [
        np.where(abs(history - before) <= 1e-13 * before, after, history) * scale
        for history, before, after, scale in zip(trace.wsr, carried, final, bits, strict=True)
    ]
    return {
        "wsr": final * bits,
        "wsr_history": histories,
        "time_history_ms": trace.times,
        "iterations": np.array([len(history) - 1 for history in histories]),
        "stop": trace.stop,
    }
