"""The textbook precoders, as starts, and a subband's aims. All are cheap beside a climb."""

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
    """The beamformers of any start but `auto`, scaled until a BS meets its tightest limit.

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
    by_block, used = own_channels(task), used_streams(task)
    own = _on_the_whole(by_block)
    if name in ("zf", "bd"):
        _require_room(name, task, cells)
    if name == "bd":
        columns = _block_diagonal(cells, own, request.streams, used)
    else:
        rows = _strongest_rows(own, request.streams)
        rows = rows if used is None else rows * used[..., None]
        if name in _FROM_ROWS:
            columns = _FROM_ROWS[name](_stacked(cells, rows))
        else:
            columns = _least_leakage(task, cells, by_block, rows)
    power, limits = budgets(task)
    load = inner(columns, columns)
    if limits is not None:
        columns = columns * live_antennas(limits, columns.shape[-2])[..., None]
        load = loads(np.where(limits > 0, limits, 1), columns).max(axis=-1)
    return cells.from_columns(columns * per_matrix(inverse_root(load) * np.sqrt(power)))


def own_channels(task: Task) -> np.ndarray:
    """From each user's own BS, over budget and noise; (problem, block, user, rx, tx)."""
    serving = task.request.serving[task.firsts]
    return _links(task, np.arange(serving.shape[1]), serving)


def _links(task: Task, users: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """To each of some users from one BS, over budget and noise; `sources` is (problem, user)."""
    request, (power, limits), entries = task.request, budgets(task), task.entries
    links = request.csi[entries[..., None], users, sources[:, None]]
    source = np.arange(len(entries))[:, None], sources
    with np.errstate(over="ignore", invalid="ignore"):
        gain = np.sqrt(power[source][:, None]) / np.sqrt(request.noise[entries][..., users])
        links = np.multiply(links, per_matrix(gain), dtype=complex)
        if links.size:
            refuse_excess(row_energy(links))
    if limits is not None:
        links *= live_antennas(limits, links.shape[-1])[source][:, None, :, None]
    return links


def aims_over_blocks(own: np.ndarray, streams: int) -> np.ndarray:
    """On every block, the receive directions for a user's strongest transmit directions of all.

    Filters chosen block by block would have unrelated phases, and one beam could not serve them.
    """
    rows = _strongest_rows(_on_the_whole(own), streams)
    aims = unit_columns(own @ adjoint(rows)[:, None])
    # A block that hears nothing of those must still be aimed at, for zero would stay zero.
    aims = np.where(aims.any(axis=-2, keepdims=True), aims, np.eye(*aims.shape[-2:]))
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


def _stacked(cells: Cells, rows: np.ndarray) -> np.ndarray:
    """A, the rows of each BS's users one below another; (problem, bs, slot x streams, tx)."""
    return cells.by_bs(rows).reshape(len(rows), cells.count, -1, rows.shape[-1])


def _is_stream(energies: np.ndarray) -> np.ndarray:
    """Not a row that is only round-off, such as a line-of-sight user's second."""
    return energies > _RANK_SHARE**2 * energies.max(axis=-1, keepdims=True)


def _shifted(products: np.ndarray, shift: np.ndarray | float) -> np.ndarray:
    # The relative term matters only where dependent rows would swamp the noise term in round-off.
    diagonal(products)[...] = diagonal(products) * (1 + 1e-14) + shift
    return products


def _regularised(rows: np.ndarray) -> np.ndarray:
    """A^H (A A^H + (noise / P) I)^-1."""
    return adjoint(rows) @ np.linalg.inv(_shifted(rows @ adjoint(rows), 1))


def _zero_forcing(rows: np.ndarray) -> np.ndarray:
    """A's pseudo-inverse, with equal power per stream."""
    energies = row_energy(rows)
    real = _is_stream(energies)
    unit = rows * (real * inverse_root(energies))[..., None]
    return unit_columns(np.linalg.pinv(unit, rtol=_RANK_SHARE) * real[..., None, :])


_FROM_ROWS = {"mrt": adjoint, "rzf": _regularised, "zf": _zero_forcing}


def _least_leakage(task: Task, cells: Cells, by_block: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`mmse` and `slnr`: (B^H B + streams (noise / P) I)^-1 A^H, with equal power per stream.

    Each column has the best ratio of its signal to the noise and what it leaks into the rows of B.
    For `mmse`, B is A. For `slnr` it also has the rows of the other cells' users.
    """
    active = _active_users(task)
    rows = rows * (_is_stream(row_energy(rows)) & active[..., None])[..., None]
    streams = np.maximum((_stream_counts(task, cells) * cells.by_bs(active)).sum(axis=-1), 1)
    served = _stacked(cells, rows)
    width = served.shape[-2]
    if task.options.start == "mmse" or cells.count == 1:
        return unit_columns(_ridge_inverse(served, width, streams))
    # A user listens in the directions in which its own streams arrive.
    arrivals = unit_columns(by_block @ adjoint(rows)[:, None])
    directions, sizes, _ = np.linalg.svd(arrivals, full_matrices=False)
    filters = adjoint(directions) * (sizes > np.sqrt(_RANK_SHARE))[..., None]
    columns = np.zeros_like(adjoint(served))
    for bs in np.flatnonzero(cells.sizes):
        others = np.flatnonzero(cells.serving != bs)
        leaks = filters[:, :, others] @ _links(task, others, np.full((1, len(others)), bs))
        leaks = leaks.reshape(len(rows), -1, rows.shape[-1]) / np.sqrt(task.blocks)
        heard = np.concatenate([served[:, bs], leaks], axis=1)
        columns[:, bs] = _ridge_inverse(heard, width, streams[:, bs])
    return unit_columns(columns)


def _active_users(task: Task) -> np.ndarray:
    """Those with a weight or a minimum rate on any block. The others are idle; (problem, user)."""
    active, goal = task.request.weights[task.entries].any(axis=1), task.request.goal
    return active if goal is None else active | (goal.min_rates[task.firsts] > 0)


def _ridge_inverse(rows: np.ndarray, width: int, shift: np.ndarray) -> np.ndarray:
    """The first columns of B^H (B B^H + shift I)^-1, through the smaller of its two forms."""
    count, tx = rows.shape[-2:]
    if count > tx:
        products = _shifted(adjoint(rows) @ rows, shift[..., None])
        return np.linalg.solve(products, adjoint(rows[..., :width, :]))
    products = _shifted(rows @ adjoint(rows), shift[..., None])
    return adjoint(rows) @ np.linalg.solve(products, np.eye(count, width))


def _stream_counts(task: Task, cells: Cells) -> np.ndarray:
    """(problem, bs, slot); the problem axis has length one if all are alike."""
    used, users = used_streams(task), task.request.csi.shape[1]
    return cells.by_bs(np.full((1, users), task.request.streams) if used is None else used.sum(-1))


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


def _require_room(name: str, task: Task, cells: Cells) -> None:
    (rx, tx), counts = task.request.csi.shape[-2:], _stream_counts(task, cells)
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
            f" has {live[problem, bs]}; use fewer streams or users, or 'mmse'"
        )
