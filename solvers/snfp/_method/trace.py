"""The record of a loop."""

import copy
import time
from typing import Self

import numpy as np

from snfp._method.network import Network
from snfp._method.spaces import Point
from snfp._method.task import EXACT, STOPS, Watch


class Trace:
    """Per problem: its end and why, what it last chose, and each WSR with its time."""

    def __init__(self, start: Point, network: Network, watch: Watch) -> None:
        self._watch = watch
        self._entries = 0
        self.beams = start.beams.copy()
        self.weights, self.rule = network.weights.copy(), copy.deepcopy(network.rule)
        self.ranks = np.empty(start.beams.shape[:2], int)
        limits = 0 if network.limits is None else network.limits.shape[-1] + 1
        self.multipliers = np.zeros((*self.ranks.shape, limits))
        self.stop = np.empty(len(start.wsr), int)
        self.wsr: list[list[float]] = [[] for _ in start.wsr]
        self.times_ms: list[list[float]] = [[] for _ in start.wsr]
        self.record(np.arange(len(start.wsr)), start.wsr, EXACT)

    def record(self, index: np.ndarray, wsr: np.ndarray, ranks: np.ndarray | int) -> None:
        self._entries += len(index)
        self._watch.check_room(self._entries)
        now = (time.perf_counter() - self._watch.began) * 1000
        self.ranks[index] = ranks
        for place, value in zip(index.tolist(), wsr.tolist(), strict=True):
            self.wsr[place].append(value)
            self.times_ms[place].append(now)

    def keep_levels(self, index: np.ndarray, network: Network) -> None:
        self.weights[index] = network.weights
        for name in ("care", "held", "aims", "axes", "ease", "give"):
            getattr(self.rule, name)[index] = getattr(network.rule, name)

    def finish(self, index: np.ndarray, beams: np.ndarray, reason: str) -> Self:
        self.beams[index] = beams
        self.stop[index] = STOPS.index(reason)
        return self
