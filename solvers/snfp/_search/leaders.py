"""The best result of each problem so far, and how a challenger takes its place."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from snfp._climb.climbs import climb
from snfp._machine.linalg import take
from snfp._method.task import TIME_LIMIT, Reached, Start, Task, Watch
from snfp._search.moves import Move, Mover, Standing
from snfp._search.sizes import searched_at_once

# Multiples of the request's tolerance.
_ROUGH, _FINE = 20, 0.1
# The entries that show a climb to have converged.
_TAIL = 3


@dataclass(frozen=True)
class Leaders:
    task: Task
    best: Reached
    watch: Watch

    def move(self, mover: Mover, problems: np.ndarray, seed: int = 0) -> np.ndarray:
        """Returns the problems that gained more than the tolerance, as a new optimum does."""

        def start(part: Task, best: Reached, index: np.ndarray) -> Start:
            standing = Standing.of(part, best, index)
            return self._scout(standing, mover(standing, seed))

        return self.challenge(problems, start, min(self.task.options.tolerance, 1e-4))

    def roughly(self) -> "Leaders":
        """A copy whose climbs stop early, and are not certified."""
        best = take(self.best, np.arange(len(self.task.firsts)))
        task = _with(self.task, tolerance=_ROUGH * self.task.options.tolerance)
        return Leaders(task, replace(best, certificate=best.certificate[:, :0]), self.watch)

    def finish(self, rough: "Leaders", problems: np.ndarray, fine: int) -> None:
        """Climb on from the rough leaders, with up to `fine` iterations at a finer tolerance."""

        def start(part: Task, _: Reached, index: np.ndarray) -> Start:
            given = Start(given=rough.best.beamformers[index])
            if not fine or self.watch.expired():
                return given
            most = min(fine, part.options.max_iterations)
            finer = _with(part, tolerance=_FINE * part.options.tolerance, max_iterations=most)
            return Start(given=climb(finer, given, self.watch).beamformers)

        if self.watch.expired():  # what has been won is still evaluated and certified
            self.best.stop[problems] = TIME_LIMIT
            problems = problems[rough.best.wsr[problems] > self.best.wsr[problems]]
        self.challenge(problems, start, overtime=True)
        self.best.stop[rough.best.stop == TIME_LIMIT] = TIME_LIMIT

    def challenge(
        self,
        problems: np.ndarray,
        start: Callable[[Task, Reached, np.ndarray], Start],
        margin: float = 0,
        overtime: bool = False,
    ) -> np.ndarray:
        """Climb from `start(their task, best, their places)`. Returns the problems that gained."""
        if not problems.size:
            return problems
        best, size = self.best, searched_at_once(self.task)
        gained = np.zeros(len(problems), bool)
        for first in range(0, len(problems), size):
            if not overtime and self.watch.expired():
                best.stop[problems[first:]] = TIME_LIMIT
                break
            index = problems[first : first + size]
            part = self.task.part(index)
            found = climb(part, start(part, best, index), self.watch)
            gained[first : first + size] = self.admit(index, found, margin)
        return problems[gained]

    def admit(self, problems: np.ndarray, found: Reached, margin: float = 0) -> np.ndarray:
        """Returns where the new results have taken the lead."""
        better = found.wsr > self.best.wsr[problems] * (1 + margin)
        if better.any():
            self._replace(problems[better], take(found, better))
        self.best.stop[problems[found.stop == TIME_LIMIT]] = TIME_LIMIT
        return better

    def _replace(self, problems: np.ndarray, found: Reached) -> None:
        """The histories go on with the end of the winning climb, within `max_iterations`."""
        best, most = self.best, self.task.options.max_iterations
        for place, problem in enumerate(problems.tolist()):
            ahead = int((found.wsr_history[place][-_TAIL:] > best.wsr[problem]).sum())
            tail = max(min(ahead, most), 1)
            for name in ("wsr_history", "time_history_ms"):
                old, new = getattr(best, name)[problem], getattr(found, name)
                new[place] = np.concatenate([old[: most + 1 - tail], new[place][-tail:]])
            found.iterations[place] = len(new[place]) - 1
        self.best.put(problems, found)

    def _scout(self, standing: Standing, move: Move) -> Start:
        """The start that a move leads to: where its best scout ends."""
        part, aims = standing.task, move.aims
        count, scouts = len(part.firsts), 1 if aims is None else aims.shape[1]
        start = Start(aims=None if aims is None else aims.reshape(-1, *aims.shape[2:]))
        problems, most = np.arange(count).repeat(scouts), part.options.max_iterations
        watch = replace(self.watch, room=Watch.room)  # their histories are short, and not kept

        if move.cool:
            # In steps of 3 dB, so that the round-off of a batch cannot lead a scout elsewhere.
            share = np.ldexp(1.0, -np.rint(move.cooling * standing.typical_rate).astype(int))
            share = share[problems]
            task = _with(part.part(problems), max_iterations=min(move.cool, most))
            cooled = climb(replace(task, turned_down=share), start, watch)
            start = Start(given=cooled.beamformers / np.sqrt(share)[:, None, None, None])
        if not move.warm:
            return start
        ends = climb(_with(part.part(problems), max_iterations=min(move.warm, most)), start, watch)
        wsr = ends.wsr.reshape(count, scouts)
        # The first of those that differ only by round-off.
        winners = (wsr >= wsr.max(axis=1, keepdims=True) * (1 - 1e-9)).argmax(axis=1)
        return Start(given=ends.beamformers[winners + scouts * np.arange(count)])


def _with(task: Task, **options: Any) -> Task:
    """With other options, and no certificate."""
    return task.with_options(**options, certificate="off")
