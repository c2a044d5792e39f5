"""The starts that work cell by cell, and a subband's aims. All are cheap beside a climb."""

import numpy as np

from snfp._interface.errors import InvalidRequestError
from snfp._machine.factors import eigh
from snfp._machine.linalg import adjoint, diagonal, inner, inverse_root, per_matrix, row_energy
from snfp._method.bounds import filled_powers
from snfp._method.limits import loads
from snfp._method.network import Cells
from snfp._method.setup import budgets, live_antennas, refuse_excess, used_streams
from snfp._method.task import Task

# Singular values below this share of the largest are round-off.
_RANK_SHARE = 1e-13


def textbook(task: Task, chunks: list[np.ndarray]) -> np.ndarray:
    """The beamformers of `mrt`, `rzf`, `zf` or `bd`, scaled until a BS meets its tightest limit.

    The problems of a chunk must share `serving`.
    """
    _, users, _, _, tx = task.request.csi.shape
    beamformers = np.empty((len(task.firsts), users, tx, task.request.streams), complex)
    for problems in chunks:
        beamformers[problems] = _textbook(task.part(problems))
    return beamformers


def alone(task: Task, users: np.ndarray) -> np.ndarray:
    """Beamformers that serve one user of each problem at its capacity, and no other."""
    own, used = _on_the_whole(own_channels(task)), used_streams(task)
    chosen = np.arange(len(users)), users
    rows = _strongest_rows(own[chosen], task.request.streams)
    gains = row_energy(rows) * (1 if used is None else used[chosen])
    power = budgets(task)[0][chosen[0], task.request.serving[task.firsts, users], None]
    lengths = np.sqrt(power * filled_powers(np.ones_like(gains), gains))
    beamformers = np.zeros((*own.shape[:2], *rows.shape[:0:-1]), complex)
    beamformers[chosen] = unit_columns(adjoint(rows)) * lengths[:, None]
    return beamformers


def _textbook(task: Task) -> np.ndarray:
    request, name = task.request, task.options.start
    cells = Cells(request.serving[task.firsts[0]], request.csi.shape[2])
    own, used = _on_the_whole(own_channels(task)), used_streams(task)
    if name in ("zf", "bd"):
        _require_room(name, task, cells, used)
    if name == "bd":
        columns = _block_diagonal(cells, own, request.streams, used)
    else:
        rows = _strongest_rows(own, request.streams)
        rows = cells.by_bs(rows if used is None else rows * used[..., None])
        columns = _FROM_ROWS[name](rows.reshape(*rows.shape[:2], -1, rows.shape[-1]))
    power, limits = budgets(task)
    load = inner(columns, columns)
    if limits is not None:
        columns = columns * live_antennas(limits, columns.shape[-2])[..., None]
        load = loads(np.where(limits > 0, limits, 1), columns).max(axis=-1)
    return cells.from_columns(columns * per_matrix(inverse_root(load) * np.sqrt(power)))


def own_channels(task: Task) -> np.ndarray:
    """From each user's own BS, over budget and noise; (problem, block, user, rx, tx)."""
    request, (power, limits) = task.request, budgets(task)
    serving, entries = request.serving[task.firsts], task.entries
    own = request.csi[entries[..., None], np.arange(serving.shape[1]), serving[:, None]]
    home = np.arange(len(serving))[:, None], serving
    with np.errstate(over="ignore", invalid="ignore"):
        gain = np.sqrt(power[home][:, None]) / np.sqrt(request.noise[entries])
        own = np.multiply(own, per_matrix(gain), dtype=complex)
        refuse_excess(row_energy(own))
    if limits is not None:
        own *= live_antennas(limits, own.shape[-1])[home][:, None, :, None]
    return own


def subband_aims(task: Task) -> np.ndarray:
    """On every block, the receive directions for a user's strongest transmit directions of all.

    Filters chosen block by block would have unrelated phases, and one beam could not serve them.
    """
    own = own_channels(task)
    rows = _strongest_rows(_on_the_whole(own), task.request.streams)
    aims = unit_columns(own @ adjoint(rows)[:, None])
    return aims.reshape(len(aims), -1, *aims.shape[3:])


def unit_columns(matrices: np.ndarray) -> np.ndarray:
    return matrices * inverse_root(row_energy(matrices.swapaxes(-1, -2)))[..., None, :]


def _on_the_whole(own: np.ndarray) -> np.ndarray:
    """Per user, the channel of rx rows that is nearest to its blocks' in covariance."""
    problems, blocks, users, rx, tx = own.shape
    if blocks == 1:
        return own[:, 0]
    stacked = own.swapaxes(1, 2).reshape(problems, users, -1, tx) / np.sqrt(blocks)
    if blocks * rx > tx:  # a triangular factor has the same covariance, in fewer rows
        root = np.asarray(np.linalg.qr(stacked, mode="r"))
        stacked = np.pad(root, [(0, 0), (0, 0), (0, max(rx - tx, 0)), (0, 0)])
    return _strongest_rows(stacked, rx)


def _strongest_rows(channels: np.ndarray, count: int) -> np.ndarray:
    """The channels seen through their leading left singular vectors."""
    directions = eigh(channels @ adjoint(channels))[1][..., ::-1]
    return adjoint(directions[..., :count]) @ channels


def _regularised(rows: np.ndarray) -> np.ndarray:
    """A^H (A A^H + (noise / P) I)^-1."""
    products = rows @ adjoint(rows)
    # The relative term matters only where dependent rows would swamp the noise term in round-off.
    diagonal(products)[...] = diagonal(products) * (1 + 1e-14) + 1
    return adjoint(rows) @ np.linalg.inv(products)


def _zero_forcing(rows: np.ndarray) -> np.ndarray:
    """A's pseudo-inverse, with equal power per stream."""
    energies = row_energy(rows)
    # A row that is only round-off, such as a line-of-sight user's second, is no stream.
    real = energies > _RANK_SHARE**2 * energies.max(axis=-1, keepdims=True)
    unit = rows * (real * inverse_root(energies))[..., None]
    return unit_columns(np.linalg.pinv(unit, rtol=_RANK_SHARE) * real[..., None, :])


_FROM_ROWS = {"mrt": adjoint, "rzf": _regularised, "zf": _zero_forcing}


def _block_diagonal(
    cells: Cells, own: np.ndarray, streams: int, used: np.ndarray | None
) -> np.ndarray:
    """A user's strongest directions among those that no antenna of its cell's other users hears."""
    by_slot = cells.by_bs(own * per_matrix(inverse_root(inner(own, own))))
    *stack, slots, _, tx = by_slot.shape
    beams = np.zeros((*stack, slots, tx, streams), complex)
    for slot in range(slots):
        free = by_slot[:, :, slot]
        if slots > 1:
            others = np.delete(by_slot, slot, axis=2).reshape(*stack, -1, tx)
            _, sizes, heard = np.linalg.svd(others, full_matrices=False)
            heard *= (sizes > _RANK_SHARE)[..., None]
            for _ in range(2):  # the second pass removes the first one's round-off
                free = free - free @ adjoint(heard) @ heard
        _, sizes, right = np.linalg.svd(free, full_matrices=False)
        directions = adjoint(right * (sizes > 1e3 * _RANK_SHARE)[..., None])[..., :streams]
        beams[:, :, slot, :, : directions.shape[-1]] = directions
    if used is not None:
        beams *= cells.by_bs(used)[:, :, :, None]
    return beams.swapaxes(2, 3).reshape(*stack, tx, -1)


def _require_room(name: str, task: Task, cells: Cells, used: np.ndarray | None) -> None:
    _, users, _, rx, tx = task.request.csi.shape
    counts = np.full((1, users), task.request.streams) if used is None else used.sum(axis=-1)
    counts = cells.by_bs(counts)
    if name == "zf":
        needed, purpose = counts.sum(axis=-1), "one for each of its streams"
    else:
        needed = (cells.sizes - 1) * rx + counts.max(axis=-1)
        purpose = "a user's streams and all receive antennas of its other users"
    limits = budgets(task)[1]
    live = tx if limits is None else live_antennas(limits, tx).sum(axis=-1)
    needed, live = np.broadcast_arrays(needed, np.where(live, live, tx))
    for problem, bs in np.argwhere(needed > live)[:1]:
        raise InvalidRequestError(
            f"start: {name!r} needs {needed[problem, bs]} antennas at BS {bs} ({purpose}), which"
            f" has {live[problem, bs]}; use fewer streams or users, or 'rzf'"
        )
