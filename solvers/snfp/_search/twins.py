"""Parting every set of users that share a channel, in one move: the others part one at a time."""

import numpy as np

from snfp._climb.sizes import plan_chunks
from snfp._machine.linalg import adjoint, diagonal, inverse_root, row_energy
from snfp._method.network import Cells
from snfp._method.task import TIME_LIMIT, Reached, Start, Task
from snfp._method.textbook import own_channels
from snfp._search.leaders import Leaders
from snfp._search.moves import Standing, aims_for
from snfp._search.sizes import searched_at_once

# A stream is a twin if nulling its cell's better streams leaves it under this share of its gain.
# One block speaks for a subband, so there the case must be clearer.
_LEFT_OVER, _LEFT_OVER_ON_A_BLOCK = 0.05, 0.01
# Up to this many streams, switching them one by one parts every pair.
_SWITCHED_STREAMS = 6


def part_twins(leaders: Leaders, problems: np.ndarray) -> None:
    task = leaders.task
    streams = task.request.csi.shape[1] * task.request.streams
    if streams <= _SWITCHED_STREAMS or not problems.size:
        return
    if leaders.watch.expired():
        leaders.best.stop[problems] = TIME_LIMIT
        return
    twins = np.zeros((len(task.firsts), 1, streams), bool)
    for some in np.array_split(problems, -(-len(problems) // searched_at_once(task))):
        for index in (some[chunk] for chunk in plan_chunks(task.part(some))[0]):
            twins[index] = _twins(Standing.of(task.part(index), leaders.best, index))

    def start(part: Task, best: Reached, index: np.ndarray) -> Start:
        at = Standing.of(part, best, index)
        lengths = np.where(twins[index], 0.01, np.where(at.served, 1, 0.1))
        return Start(aims=aims_for(at, at.directions, lengths)[:, 0])

    leaders.challenge(np.flatnonzero(twins.any(axis=(1, 2))), start)


def _twins(at: Standing) -> np.ndarray:
    """Of the served streams, for problems that share their cells."""
    request, (count, _, streams) = at.task.request, at.sinr.shape
    users = request.csi.shape[1]
    served = at.served.reshape(count, users, streams)
    rows = adjoint(at.directions[:, 0, :users]) @ own_channels(at.task)[:, 0]
    rows *= (served * inverse_root(row_energy(rows)))[..., None]
    worth = request.weights[at.task.firsts, :, None] * np.log1p(
        np.sort(at.sinr[:, :users])[..., ::-1]
    )

    cells = Cells(request.serving[at.task.firsts[0]], request.csi.shape[2])
    order = np.argsort(-cells.by_bs(worth).reshape(count, cells.count, -1), kind="stable")
    rows = np.take_along_axis(cells.by_bs(rows).reshape(*order.shape, -1), order[..., None], -2)
    root = np.linalg.cholesky(rows @ adjoint(rows) + 1e-6 * np.eye(order.shape[-1]))
    left = np.take_along_axis(abs(diagonal(root)) ** 2, order.argsort(), -1)
    left = left.reshape(count, cells.count, -1, streams)[:, cells.serving, cells.slot]
    least = _LEFT_OVER if at.task.blocks == 1 else _LEFT_OVER_ON_A_BLOCK
    return (served & (left < least)).reshape(count, 1, -1)
