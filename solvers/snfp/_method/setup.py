"""Set-up: from a request's units to a `Network`'s."""

from dataclasses import replace

import numpy as np

from snfp._interface.errors import InvalidRequestError
from snfp._machine.linalg import TINY, inner, per_matrix, row_energy
from snfp._method.limits import loads
from snfp._method.network import Cells, Network
from snfp._method.rule import Rule
from snfp._method.task import Task

MAX_SNR = 1e40
# A link is weak if a receive antenna would get less than this, in units of its noise, from a BS
# that aimed all of its power there; and less than this share both of its noise from a beam in no
# particular direction, and of what its own BS can give it.
WEAK_SNR, _WEAK_SHARE = 0.7, 0.011
_LEAST_LIMIT = 1e-100


def budgets(task: Task) -> tuple[np.ndarray, np.ndarray | None]:
    """The power that each BS can really send, and its antenna limits as shares of that."""
    request = task.request
    power, limits = request.power.take(task.firsts, axis=0), None
    if request.antenna_power is not None:
        limits = np.minimum(request.antenna_power[task.entries].min(axis=1), power[..., None])
        with np.errstate(over="ignore"):
            power = np.minimum(power, limits.sum(axis=-1))
        limits = limits / np.where(power > 0, power, 1)[..., None]
    return power if task.turned_down is None else power * task.turned_down[:, None], limits


def live_antennas(limits: np.ndarray, tx: int) -> np.ndarray:
    return (limits > _LEAST_LIMIT).repeat(tx // limits.shape[-1], axis=-1)


def used_streams(task: Task) -> np.ndarray | None:
    """Which of its columns each user has; (problem, user, streams), or None for all."""
    counts = task.request.user_streams
    return (
        None if counts is None else np.arange(task.request.streams) < counts[task.firsts, :, None]
    )


def refuse_excess(snr: np.ndarray) -> None:
    if not snr.max() <= MAX_SNR:
        raise InvalidRequestError(
            "csi, power and noise: got a link SNR (power x |csi|^2 / noise) above"
            f" {10 * np.log10(MAX_SNR):.0f} dB, expected linear values in matching units"
        )


def weighing(
    task: Task, power: np.ndarray, levels: np.ndarray | None
) -> tuple[np.ndarray, Rule | None]:
    """A `Network`'s weights and rule. `levels` are a `Start`'s, and count only under a goal."""
    weights = task.by_listener(task.request.weights)
    largest = weights.max(axis=1, keepdims=True)
    weights = weights / np.where(largest > 0, largest, 1) / task.blocks
    if task.request.goal is None:
        return weights, None
    rule = Rule.of(task, weights, power)
    first = rule.first_levels()
    if levels is not None and task.tunes:
        first = np.where((first > 0) & (levels > 0), levels / task.blocks, first)
    return first, rule


def set_up(task: Task, levels: np.ndarray | None = None) -> tuple[Network, np.ndarray]:
    """The problems, which must share `serving`, and the best SNR of a receive antenna in each."""
    request, count = task.request, len(task.firsts)
    _, users, bs, rx, tx = request.csi.shape
    power, limits = budgets(task)
    channels: np.ndarray = np.empty((count, bs, task.blocks, users, rx, tx), complex)
    with np.errstate(over="ignore", invalid="ignore"):
        for problem, block in np.ndindex(count, task.blocks):
            entry = task.firsts[problem] + block
            gain = per_matrix(np.sqrt(power[problem, :, None]) / np.sqrt(request.noise[entry]))
            np.multiply(request.csi[entry].swapaxes(0, 1), gain, out=channels[problem, :, block])
        energies = row_energy(channels).reshape(count, bs, -1, rx)
    snr = energies.max(axis=(1, 2, 3))
    refuse_excess(snr)
    channels = channels.reshape(count, bs, -1, tx)

    scatter = live = None
    if request.csi_error is not None:
        scatter = task.by_listener(request.csi_error).swapaxes(1, 2) * energies.mean(axis=-1) / tx
    if limits is not None:
        live = live_antennas(limits, tx)
        channels *= live[:, :, None]
        limits = np.where(limits > _LEAST_LIMIT, limits, 1)
    weights, rule = weighing(task, power, levels)
    cells = Cells(request.serving[task.firsts[0]], bs, task.blocks)
    used = used_streams(task)
    return Network(
        channels, weights, cells, request.streams, used, scatter, limits, live, rule
    ), snr


def pruned(network: Network) -> Network:
    """The network with its weak links' power scattered: a BS need not work with those users."""
    cells, (problems, bs, rows, tx) = network.cells, network.channels.shape
    energies = row_energy(network.channels).reshape(problems, bs, -1, network.rx).mean(axis=-1)
    own = energies[:, cells.serving, cells.user]
    weak = energies < np.minimum(WEAK_SNR, _WEAK_SHARE * np.minimum(own, tx))[:, None]
    weak[:, cells.serving, cells.user] = False
    scatter = weak * energies / tx + (0 if network.scatter is None else network.scatter)
    channels = network.channels * ~weak.repeat(network.rx, axis=-1).reshape(problems, bs, rows, 1)
    return replace(network, channels=channels, scatter=scatter)


def given_columns(network: Network, given: np.ndarray, power: np.ndarray) -> np.ndarray:
    """A caller's beamformers as columns for budgets of 1, scaled down where they are over."""
    columns = network.confine(network.cells.to_columns(given.astype(complex)))
    # Dividing by the largest entry first keeps the squares within the range of a float.
    peak = np.maximum(abs(columns.real), abs(columns.imag)).max(axis=(2, 3))
    peak = np.where(peak > 1e-300, peak, 1)
    columns /= per_matrix(peak)
    load = inner(columns, columns)
    if network.limits is not None:
        load = loads(network.limits, columns).max(axis=-1)
    with np.errstate(over="ignore"):
        divisor = np.maximum(np.sqrt(load), np.sqrt(power) / peak)
    return columns * per_matrix((power > 0) / np.maximum(divisor, TINY))
