"""What a climb takes and returns. The NumPy method and its compiled twin both keep to this.

A *problem* here is a subband: `blocks` consecutive entries of the request's batch, which share
their beamformers. A *listener* is one user on one block; listeners are ordered block by block.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from snfp._interface.fields import Options
from snfp._interface.goal import MAX_MIN
from snfp._interface.request import Request

EXACT = 2**31 - 1  # the rank of the exact update
STOPS = ("converged", "max_iterations", "time_limit")
CONVERGED, MAX_ITERATIONS, TIME_LIMIT = range(len(STOPS))
CERTIFICATE_FIELDS = {
    "off": (),
    "bound": ("gain", "actual_gain", "gap", "ratio_bound"),
    "full": ("gain", "actual_gain", "gap", "ratio_bound", "wmmse_gain", "ratio", "theorem_bound"),
}
GAINS = ("gain", "actual_gain", "gap", "wmmse_gain")  # those in the unit of the weights
GREATEST_RATE = 120.0  # nats: more than any SNR that is accepted gives a stream
# The paper's baselines are defined on the tx x tx curvature, so they never use the Gram space.
DENSE_METHODS = ("wmmse_evd", "wmmse_direct")
# With fewer BSs, too few links are weak for leaving them out to pay.
_LARGE_FROM = 12


class HistoryLimitError(MemoryError):
    """The histories of a solve have outgrown the memory that it may use."""


@dataclass(frozen=True)
class Task:
    """Problems of one request.

    Attributes:
        firsts: Each one's first entry in the batch.
        turned_down: The share of its power limits that each may use, if not all.
    """

    request: Request
    firsts: np.ndarray
    blocks: int
    options: Options
    turned_down: np.ndarray | None = None

    def part(self, index: np.ndarray | slice) -> "Task":
        shares = None if self.turned_down is None else self.turned_down[index]
        return Task(self.request, self.firsts[index], self.blocks, self.options, shares)

    def with_options(self, **changes: Any) -> "Task":
        options = Options(**vars(self.options) | changes)
        return Task(self.request, self.firsts, self.blocks, options, self.turned_down)

    @property
    def entries(self) -> np.ndarray:
        """Places in the batch; (problem, block)."""
        return self.firsts[:, None] + np.arange(self.blocks)

    @property
    def span(self) -> slice:
        """The same, for problems that follow each other."""
        return slice(self.firsts[0], self.firsts[-1] + self.blocks)

    def by_listener(self, values: np.ndarray) -> np.ndarray:
        """A request's (batch, user, ...) as (problem, listener, ...)."""
        return values[self.entries].reshape(len(self.firsts), -1, *values.shape[2:])

    @property
    def limits(self) -> int:
        """A BS's limits on groups of antennas, and its budget; 0 without the former."""
        groups = self.request.antenna_power
        return 0 if groups is None else groups.shape[-1] + 1

    @property
    def uses_gram(self) -> bool:
        """Whether the streams are fewer than the antennas, and H H^H not much larger than H."""
        _, users, _, rx, tx = self.request.csi.shape
        if self.options.method in DENSE_METHODS or self.request.antenna_power is not None:
            return False
        listeners = self.blocks * users
        return listeners * self.request.streams < tx and listeners * rx <= 4 * tx

    @property
    def tunes(self) -> bool:
        """Whether a rule moves the water levels."""
        return self.request.goal is not None and self.request.goal.moves_levels

    @property
    def is_large(self) -> bool:
        return self.request.csi.shape[2] >= _LARGE_FROM

    @property
    def prunes(self) -> bool:
        """Whether the iterations take weak links for noise. Only the defaults do."""
        options = self.options
        return (
            self.is_large
            and (options.method, options.rank) == ("spectral_nfp", "auto")
            and (options.acceleration, options.start) == ("adaptive", "auto")
            and self.request.initial is None
            and not self.uses_gram
            and (self.request.goal is None or not self.request.goal.holds_rates)
        )


def kept_rank(options: Options, tx: int, streams: int) -> int:
    """The rank that the options fix, for a network of that many streams, or else EXACT."""
    if options.method == "nfp":
        return 0
    if options.method != "spectral_nfp" or isinstance(options.rank, str):
        return EXACT
    # L has at most one nonzero eigenvalue per stream; keeping them all is the exact update.
    return options.rank if options.rank < min(tx - 1, streams) else EXACT


@dataclass(frozen=True)
class Recalled:
    """The receivers at the end of an earlier solve, and its prices; see `Reached`."""

    whitener: np.ndarray
    filters: np.ndarray
    sinr: np.ndarray
    price: np.ndarray


@dataclass(frozen=True)
class Start:
    """Where each problem begins: at most one of the first two is set, and none is `auto`.

    Attributes:
        given: Beamformers, in the request's units; (problem, user, tx, streams).
        recalled: Receivers to serve.
        settled: Where a run that had converged goes on, so that one calm step confirms it.
        levels, first_multipliers: Those of a `Reached` that this goes on from.
    """

    given: np.ndarray | None = None
    recalled: Recalled | None = None
    settled: np.ndarray | None = None
    levels: np.ndarray | None = None
    first_multipliers: np.ndarray | None = None


@dataclass(frozen=True)
class Proof:
    """What duality finds where users have one antenna. Everything leads with the problem.

    Attributes:
        beamformers, levels: The optimum, as for a `Start`; zeros for users that it leaves out.
        share, share_bound: The part of the minimum rates that they meet, and that none can beat.
        bound: On the objective; in the units of a `Rule`.
    """

    beamformers: np.ndarray
    levels: np.ndarray
    share: np.ndarray
    share_bound: np.ndarray
    bound: np.ndarray

    @classmethod
    def empty(cls, task: Task) -> Self:
        """With the bounds that need no proof."""
        count, (_, users, _, _, tx) = len(task.firsts), task.request.csi.shape
        bound = np.full(count, GREATEST_RATE * (task.options.objective == MAX_MIN))
        found = np.zeros((count, users, tx, 1), complex), np.zeros((count, users))
        return cls(*found, np.ones(count), np.ones(count), bound)


@dataclass(frozen=True)
class Watch:
    """What may cut a climb short.

    Attributes:
        began, deadline: On the clock of `time.perf_counter`.
        room: How many entries the histories may hold in all.
    """

    began: float
    deadline: float = math.inf
    cancelled: Callable[[], bool] | None = None
    room: int = 2**62

    def expired(self) -> bool:
        late = time.perf_counter() >= self.deadline
        return late or (self.cancelled is not None and self.cancelled())

    def share(self, part: float) -> "Watch":
        """With this part of the time that is left."""
        now = time.perf_counter()
        return replace(self, deadline=now + (self.deadline - now) * part)

    def check_room(self, entries: int) -> None:
        if entries > self.room:
            raise HistoryLimitError(
                f"max_iterations: the histories grew past the {self.room} entries that fit in"
                " memory; lower it, raise `tolerance`, or split the batch"
            )


@dataclass(frozen=True)
class Reached:
    """The end of a climb, in the request's units and bit/s/Hz. Everything leads with the problem.

    Attributes:
        wsr: The mean over the blocks.
        merit: What results for one problem are compared by: positive, and higher is better. It is
            the WSR without a goal, and else the `Rule`'s.
        levels: Per listener, the weights for which the end is stationary, with the request's
            largest weight as their unit.
        rates, whitener, rotation, sinr, filters: Per listener; see `network.Receivers`.
        stop: Places in `STOPS`.
        certificate: (problem, field, bs), in the order of `CERTIFICATE_FIELDS`.
        price: Per BS, the power multiplier as a share of what its budget is worth.
        multipliers: Of the antenna limits, or 0 before any step; (problem, bs, limit).
        snr: The best of any receive antenna, from any BS.
        free, alone, alarms: See `bounds`.
    """

    beamformers: np.ndarray
    power_used: np.ndarray
    wsr: np.ndarray
    merit: np.ndarray
    levels: np.ndarray
    rates: np.ndarray
    whitener: np.ndarray
    rotation: np.ndarray
    sinr: np.ndarray
    filters: np.ndarray
    iterations: np.ndarray
    stop: np.ndarray
    ranks: np.ndarray
    certificate: np.ndarray
    price: np.ndarray
    multipliers: np.ndarray
    snr: np.ndarray
    free: np.ndarray
    alone: np.ndarray
    alarms: np.ndarray
    wsr_history: np.ndarray  # of arrays
    time_history_ms: np.ndarray  # of arrays

    @classmethod
    def empty(cls, task: Task) -> Self:
        _, users, bs, rx, tx = task.request.csi.shape
        count, listeners, streams = len(task.firsts), task.blocks * users, task.request.streams
        new: Any = np.empty
        return cls(
            new((count, users, tx, streams), complex),
            new((count, bs)),
            new(count),
            new(count),
            new((count, listeners)),
            new((count, listeners)),
            new((count, listeners, rx, rx), complex),
            new((count, listeners, streams, streams), complex),
            new((count, listeners, streams)),
            new((count, listeners, rx, streams), complex),
            new(count, np.intp),
            new(count, np.intp),
            new((count, bs), np.intp),
            new((count, len(CERTIFICATE_FIELDS[task.options.certificate]), bs)),
            new((count, bs)),
            new((count, bs, task.limits)),
            new(count),
            new((count, users)),
            new((count, users)),
            new((count, 3)),
            new(count, object),
            new(count, object),
        )

    def put(self, index: np.ndarray | slice, part: "Reached") -> None:
        for name, array in vars(self).items():
            array[index] = getattr(part, name)
