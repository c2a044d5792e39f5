"""One climb from start to finish: set-up, start, loop, a fresh evaluation and the certificate."""

from dataclasses import replace

import numpy as np

from snfp._machine.linalg import LostPrecisionError, per_matrix
from snfp._method import starts
from snfp._method.balance import balanced
from snfp._method.bounds import alarms, bounds
from snfp._method.certificate import certify
from snfp._method.curvature import curvature_at
from snfp._method.levels import first_tuning
from snfp._method.loop import iterate
from snfp._method.network import Network
from snfp._method.setup import budgets, given_columns, pruned, set_up
from snfp._method.spaces import AntennaSpace, GramSpace, Point, Space, gram_space
from snfp._method.task import Reached, Start, Task, Watch
from snfp._method.trace import Trace


def climb(task: Task, start: Start, watch: Watch, careful: bool = False) -> Reached:
    """The problems must share `serving`. Unless careful, it may raise `LostPrecisionError`."""
    options, power = task.options, budgets(task)[0]
    network, snr = set_up(task, start.levels)
    given = None if start.given is None else given_columns(network, start.given, power)
    space: Space = (
        gram_space(network, given)
        if task.uses_gram and not careful
        else AntennaSpace(pruned(network) if task.prunes else network, given, careful=careful)
    )
    first = space.evaluate(_first_beams(space, start))
    if task.tunes:
        first = balanced(space, first) if options.max_iterations else first
        space = first_tuning(space, first, known=start.levels is not None)
    trace = iterate(space, first, task, watch, start)
    if task.tunes:
        assert trace.rule is not None
        rule = trace.rule.certifying(space.evaluate(trace.beams).merit)
        network = replace(network, weights=trace.weights, rule=rule)
        space = replace(space, network=replace(space.network, weights=trace.weights, rule=rule))

    carried = space.evaluate(trace.beams)
    antennas, final = _afresh(network, space, carried)
    if not (careful or task.prunes or (abs(final.wsr - carried.wsr) <= 1e-9 * final.wsr).all()):
        raise LostPrecisionError("the received signals have drifted from the beamformers")
    curvature = curvature_at(
        *(space, carried) if isinstance(space, GramSpace) else (antennas, final)
    )
    largest = task.by_listener(task.request.weights).max(axis=1)
    bits = np.where(largest > 0, largest, 1) / np.log(2)  # per normalised nat
    ranks, certificate = trace.ranks, dict[str, np.ndarray]()
    if options.certificate != "off":
        ranks, certificate = certify(curvature, options, bits[:, None])

    cells, receivers = network.cells, final.receivers
    beamformers = antennas.beamformers(final.beams) * per_matrix(np.sqrt(power))
    free, alone = (nats * bits[:, None] for nats in bounds(network, antennas.power(final.beams)))
    wsr, rates = final.wsr * bits, network.rates(receivers) / np.log(2)
    return Reached(
        beamformers=cells.from_columns(beamformers),
        power_used=np.minimum(antennas.power(final.beams), 1) * power,
        wsr=wsr,
        merit=wsr.copy() if network.rule is None else final.merit,
        levels=network.weights * task.blocks,
        rates=rates,
        **vars(receivers),
        iterations=np.array([len(history) - 1 for history in trace.wsr]),
        stop=trace.stop,
        ranks=ranks,
        certificate=np.reshape([*certificate.values()], (-1, *ranks.shape)).swapaxes(0, 1),
        price=(curvature.stationary_multiplier - curvature.ridge) / curvature.worth,
        multipliers=trace.multipliers,
        snr=snr,
        free=free,
        alone=alone,
        alarms=alarms(
            task, network.weights * np.log(2) * bits[:, None], receivers.sinr, free, alone
        ),
        wsr_history=_ragged(_history(trace, carried.wsr, final.wsr, bits, task.prunes)),
        time_history_ms=_ragged([np.array(times) for times in trace.times_ms]),
    )


def _first_beams(space: Space, start: Start) -> np.ndarray:
    if start.given is not None:
        return space.given_beams()
    if start.recalled is not None:
        return starts.refresh(space, start.recalled)
    return starts.nulling(space, starts.own_aims(space))


def _afresh(network: Network, space: Space, carried: Point) -> tuple[AntennaSpace, Point]:
    """The beamformers, evaluated against the whole channel whatever the loop carried."""
    beamformers = network.confine(space.beamformers(carried.beams))
    antennas = AntennaSpace(network, beamformers, careful=space.careful)
    return antennas, antennas.evaluate(antennas.within_budget(antennas.given_beams()))


def _history(
    trace: Trace, carried: np.ndarray, final: np.ndarray, bits: np.ndarray, estimated: bool
) -> list[np.ndarray]:
    """Entries for the returned beamformers take the fresh value, so that they equal `wsr`."""
    histories = []
    for entries, before, after, scale in zip(trace.wsr, carried, final, bits, strict=True):
        history = np.array(entries)
        earlier = history * (after / before if estimated and before else 1)
        histories.append(np.where(abs(history - before) <= 1e-13 * before, after, earlier) * scale)
    return histories


def _ragged(arrays: list[np.ndarray]) -> np.ndarray:
    return np.fromiter(arrays, object, len(arrays))
