"""Where the search looks next: other starts for problems that have been climbed once.

A move is *aims* for `starts.nulling`, which say whom to serve. Its random numbers depend only on
the problem's shape and the move's seed, so a batch equals its problems solved singly.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from snfp._method.bounds import SERVED_RATE
from snfp._method.task import Reached, Task
from snfp._method.textbook import subband_aims, unit_columns

# Up to this many streams in the network, each can be tried by itself.
_FEW_STREAMS = 16
_SUBSETS, _RANDOM_SCOUTS = 6, 4
_SERVED_SINR = 0.05


@dataclass(frozen=True)
class Standing:
    """What the moves need of the best results so far; see `Reached`."""

    task: Task
    sinr: np.ndarray
    filters: np.ndarray
    free: np.ndarray

    @classmethod
    def of(cls, task: Task, reached: Reached, problems: np.ndarray | slice) -> "Standing":
        return cls(task, reached.sinr[problems], reached.filters[problems], reached.free[problems])

    @property
    def typical_rate(self) -> np.ndarray:
        """In bit/s/Hz, of the streams that carry the WSR."""
        rates = np.log2(1 + self.sinr).reshape(len(self.sinr), -1)
        return np.vecdot(rates, rates) / np.maximum(rates.sum(axis=-1), 1e-300)

    @property
    def served(self) -> np.ndarray:
        """(problem, 1, user x stream), with each user's strongest stream first."""
        by_block = np.sort(self.sinr)[..., ::-1].reshape(len(self.sinr), self.task.blocks, 1, -1)
        return by_block.sum(axis=1) > self.task.blocks * _SERVED_SINR

    @property
    def losses(self) -> np.ndarray:
        """What interference costs each user of its weighted rate, off a subband."""
        return self.free - self.task.request.weights[self.task.firsts] * self.rates

    @property
    def rates(self) -> np.ndarray:
        return np.log2(1 + self.sinr).sum(axis=-1)

    @property
    def directions(self) -> np.ndarray:
        """Unit receive filters in the same order; (problem, 1, listener, rx, streams)."""
        if self.task.blocks > 1:  # a beam can serve only filters that agree from block to block
            return subband_aims(self.task)[:, None]
        filters = self.filters
        if filters.shape[-1] > 1:
            filters = np.take_along_axis(filters, np.argsort(-self.sinr)[:, :, None], -1)
        return unit_columns(filters)[:, None]


@dataclass(frozen=True)
class Move:
    """Scouts, the best of which is then climbed to the end.

    At high SINR, nulls are so deep that a climb keeps whatever streams it began with. With the
    power turned down they compete again, and the better set wins within a few iterations.

    Attributes:
        aims: (problem, scout, listener, rx, streams), or None for one scout from the usual start.
        cooling: How far the power is turned down, as a share of the typical SINR in dB.
        cool, warm: A scout's iterations at that power, and then at full power.
    """

    aims: np.ndarray | None
    cooling: float = 0
    cool: int = 0
    warm: int = 0


Mover = Callable[[Standing, int], Move]


def has_few_streams(task: Task) -> bool:
    return task.request.csi.shape[1] * task.request.streams <= _FEW_STREAMS


def results_held(task: Task) -> int:
    """The most results that a move holds at once: a scout that is cooled has three."""
    if not has_few_streams(task):
        return 4
    return max(task.request.csi.shape[1] * task.request.streams + _SUBSETS, 3 * _RANDOM_SCOUTS)


def cool(at: Standing, seed: int) -> Move:
    """The usual start at low power; with an odd seed, less low."""
    aims = at.directions if at.task.blocks > 1 else None
    return Move(aims, cooling=0.3 if seed % 2 else 0.6, cool=8)


def revive(at: Standing, seed: int) -> Move:
    """Every stream again, in the direction that it has turned to."""
    return Move(at.directions)


def switch(at: Standing, seed: int) -> Move:
    """Each stream switched on or off, and a few random sets of as many as are served now."""
    served = at.served
    total = served.shape[-1]
    subsets = _orders(seed, total) < served.sum(axis=-1, keepdims=True)
    chosen = np.concatenate([served ^ np.eye(total, dtype=bool), subsets], axis=1)
    # A stream that is left out is weak enough to be ignored, and strong enough to come back.
    return Move(aims_for(at, at.directions, np.where(chosen, 1, 0.1)), warm=3)


def unblock(at: Standing, seed: int) -> Move:
    """Each of the two served users that lose most: left out, or left with its best stream."""
    count, users, streams = at.sinr.shape
    losers = np.argsort(-at.losses * (at.rates > SERVED_RATE))[:, :2, None, None]
    chosen = losers == np.arange(users)[:, None]
    if streams > 1:
        chosen = np.concatenate(
            [chosen & np.full(streams, True), chosen & (np.arange(streams) > 0)], 1
        )
    lengths = np.where(
        chosen.reshape(count, chosen.shape[1], -1), 0.01, np.where(at.served, 1, 0.1)
    )
    return Move(aims_for(at, at.directions, lengths), warm=3)


def favour(place: int, others: float, at: Standing, seed: int) -> Move:
    """The user at this place among those that lose most comes first, and the others null it."""
    _, users, streams = at.sinr.shape
    loser = np.argsort(-at.losses)[:, place, None, None]
    chosen = loser == np.arange(users).repeat(streams)
    return Move(
        aims_for(at, at.directions, np.where(chosen, 1, np.where(at.served, 1, 0.3) * others))
    )


def shake(at: Standing, seed: int) -> Move:
    """Every stream again with random emphasis, at low power. Among many, the served are ahead."""
    lengths = _lengths(at, np.random.default_rng(seed))
    if has_few_streams(at.task):
        return Move(aims_for(at, at.directions, lengths), cooling=0.45, cool=6, warm=3)
    lengths = np.sqrt(lengths) * np.where(at.served, 1, 0.5)
    return Move(aims_for(at, at.directions, lengths), cooling=0.3, cool=8)


def scatter(at: Standing, seed: int) -> Move:
    """Random directions with random emphasis, at low power."""
    rng = np.random.default_rng(seed)
    lengths = _lengths(at, rng)
    if at.task.blocks > 1:
        directions = at.directions
    else:
        parts = rng.standard_normal((len(lengths), *at.filters.shape[1:], 2))
        drawn = unit_columns(parts.view(complex)[..., 0])
        directions = np.broadcast_to(drawn, (len(at.sinr), *drawn.shape))
    aims = aims_for(at, directions, lengths)
    return Move(aims, cooling=0.5, cool=8, warm=3 if has_few_streams(at.task) else 0)


@functools.cache
def _orders(seed: int, streams: int) -> np.ndarray:
    return np.random.default_rng(seed).random((_SUBSETS, streams)).argsort()


def _lengths(at: Standing, rng: np.random.Generator) -> np.ndarray:
    scouts, request = _RANDOM_SCOUTS if has_few_streams(at.task) else 1, at.task.request
    return np.exp(-2 * rng.random((scouts, request.csi.shape[1] * request.streams)))


def aims_for(at: Standing, directions: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """`lengths` end with (scout, user x stream), and hold on every block."""
    lengths = np.concatenate([lengths] * at.task.blocks, axis=-1)
    return directions * lengths.reshape(*lengths.shape[:-1], -1, 1, directions.shape[-1])
