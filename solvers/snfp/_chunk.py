"""Solve a few problems of one request together: start, iterate, evaluate, certify."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from snfp._certificate import GAINS, certify
from snfp._curvature import Curvature, curvature_at
from snfp._linalg import TINY, LostPrecisionError, choose, inner, per_matrix, take
from snfp._loop import iterate
from snfp._network import Network, normalise
from snfp._request import Request
from snfp._session import Remembered
from snfp._spaces import AntennaSpace, Point, Space, gram_space, prefers_gram
from snfp._starts import STARTS
from snfp._updates import DENSE_METHODS, update_for
from snfp._warm import unchanged, warm_start


@dataclass(frozen=True)
class Solved:
    """Some problems' results: reply fields, certificate fields and session state, by problem."""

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
        if len(problems) == 1:
            return [_solve(request, problems, remembered, expired, careful=True)]
    halves = np.array_split(problems, 2)
    return [solved for half in halves for solved in solve_chunk(request, half, remembered, expired)]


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
    remembered = take(remembered, problems)
    space, start = _start(request, problems, network, remembered, careful, expired())
    update = update_for(options, network.tx, network.weights.shape[-1] * network.streams)
    settled = np.zeros(len(problems), bool) if remembered is None else remembered.converged
    trace = iterate(space, start, update, options, expired, settled)

    # Everything reported is worked out again from the antennas, whatever space the loop used.
    antennas = AntennaSpace(network)
    carried = space.evaluate(trace.beams)
    final = carried
    if not isinstance(space, AntennaSpace):
        final = antennas.evaluate(
            antennas.within_budget(antennas.embed(space.beamformers(trace.beams)))
        )
        if not (abs(final.wsr - carried.wsr) <= 1e-9 * final.wsr).all():
            raise LostPrecisionError("the Gram form has drifted from the beamformers")
    curvature = curvature_at(space, carried)
    if options.certificate == "off":
        ranks, certificate = trace.ranks, {}
    else:
        ranks, certificate = certify(curvature, options)

    weight_bits = request.weights[problems].max(axis=1) / np.log(2)
    certificate |= {n: certificate[n] * weight_bits[:, None] for n in GAINS if n in certificate}
    histories = [np.array(history) for history in trace.wsr]
    for history, before, after, scale in zip(
        histories, carried.wsr, final.wsr, weight_bits, strict=True
    ):
        history[history == before] = after
        history *= scale
    unit = network.cells.from_columns(antennas.beamformers(final.beams))
    power = request.power[problems]
    beamformers = unit * per_matrix(np.sqrt(power[:, network.cells.serving]))
    fields = {
        "beamformers": beamformers,
        "wsr": final.wsr * weight_bits,
        "rates": final.receivers.rates / np.log(2),
        "power_used": np.minimum(antennas.power(final.beams), 1) * power,
        "wsr_history": histories,
        "time_history_ms": trace.times,
        "iterations": np.array([len(history) - 1 for history in histories]),
        "stop": trace.stop,
        "ranks": np.minimum(ranks, network.tx - 1),
    }
    if options.decouple_streams:
        fields["beamformers"] = beamformers @ final.receivers.rotation[..., ::-1]
        fields["sinr"] = final.receivers.sinr[..., ::-1]
    state = None
    if options.session is not None:
        state = _remember(unit, final, curvature, request.serving[problems], trace.stop)
    return Solved(problems, fields, certificate, state, snr)


def _start(
    request: Request,
    problems: np.ndarray,
    network: Network,
    remembered: Remembered | None,
    careful: bool,
    late: bool,
) -> tuple[Space, Point]:
    given, is_given = None, np.zeros(len(problems), bool)
    if request.initial is not None:
        given, is_given = (
            _within_budget(network, request.initial[problems], request.power[problems]),
            ~is_given,
        )
    elif remembered is not None and (is_given := unchanged(network, remembered)).any():
        given = network.cells.to_columns(remembered.beamformers)
    space: Space
    if uses_gram(request) and not careful:
        space = gram_space(network, given)
        resumed = None if given is None else space.evaluate(space.given_beams())
    else:
        space = AntennaSpace(network, careful)
        resumed = None if given is None else space.evaluate(space.embed(given))
    if resumed is not None and is_given.all():
        return space, resumed

    def cold() -> Point:
        name = request.options.start
        return space.evaluate(STARTS["rzf" if late and name == "auto" else name](space))

    start = cold() if remembered is None else warm_start(space, remembered, cold)
    return space, start if resumed is None else choose(is_given, resumed, start)


def _within_budget(network: Network, initial: np.ndarray, power: np.ndarray) -> np.ndarray:
    """A caller's beamformers for budgets of 1, scaled down where they are over."""
    columns = network.cells.to_columns(initial.astype(complex))
    peak = abs(columns.view(float) if columns.flags.c_contiguous else columns).max(axis=(2, 3))
    peak = np.where(peak > 1e-300, peak, 1)
    columns = columns / per_matrix(peak)
    with np.errstate(over="ignore"):
        divisor = np.maximum(np.sqrt(inner(columns, columns)), np.sqrt(power) / peak)
    return columns * per_matrix((power > 0) / np.maximum(divisor, TINY))


def _remember(
    unit: np.ndarray, final: Point, curvature: Curvature, serving: np.ndarray, stop: list[str]
) -> Remembered:
    receivers = final.receivers
    # At a stationary point the gradient is eta V.
    price = inner(curvature.gradient, curvature.position) / curvature.worth
    return Remembered(
        unit,
        receivers.whitener,
        receivers.filters,
        receivers.sinr,
        curvature.space.network.weights,
        price,
        serving,
        np.array(stop) == "converged",
    )
