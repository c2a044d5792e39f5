"""The best result of each problem so far, and how a challenger takes its place."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from snfp._climb import allowance
from snfp._climb.climbs import climb
from snfp._machine.linalg import take
from snfp._machine.threads import granted, share_out
from snfp._method.task import TIME_LIMIT, Reached, Start, Task, Watch
from snfp._search.sizes import searched_at_once, walks_bytes
from snfp._search.walk import walk

# Rivals differ by little, and a climb at high SINR ends on a long, shallow slope. So a walk's
# result is climbed to this share of the request's tolerance.
_FINE = 0.1
# The entries that show a climb to have converged.
_TAIL = 3
_CONTESTED = (
    "csi: users are in each other's way, and the search for a better optimum (which `start='rzf'`"
    " leaves out)"
)


@dataclass(frozen=True)
class Leaders:
    task: Task
    best: Reached
    watch: Watch

    def leg(self, problems: np.ndarray, rounds: np.ndarray, seed: int) -> None:
        """Walk from each leader for its `rounds`, and climb from the best set that was met."""

        def walks(some: Sequence[int]) -> list[np.ndarray]:
            return [walk(self.task, self.best, i, int(rounds[i]), seed, self.watch) for i in some]

        tolerance = _FINE * self.task.options.tolerance
        for index in self._chunks(problems):
            if rounds[index].any():
                allowance.require(walks_bytes(self.task, len(index), granted()), _CONTESTED)
            given = np.concatenate(share_out(walks, index.tolist()))
            fine = self.task.part(index).with_options(tolerance=tolerance, certificate="off")
            found = climb(fine, Start(given=given), self.watch)
            self.best.stop[index[found.stop == TIME_LIMIT]] = TIME_LIMIT
            if (won := found.merit > self.best.merit[index] * (1 + min(tolerance, 1e-4))).any():
                # Once more, to stop and to be certified as the request asks.
                start = Start(given=found.beamformers[won], levels=found.levels[won])
                self.admit(index[won], climb(self.task.part(index[won]), start, self.watch))

    def challenge(
        self, problems: np.ndarray, start: Callable[[np.ndarray], Start], fine: bool = False
    ) -> None:
        """Climb from `start(some of the problems)`; if `fine`, as far as from a walk."""
        task = self.task
        if fine:
            task = task.with_options(tolerance=_FINE * task.options.tolerance)
        for index in self._chunks(problems):
            self.admit(index, climb(task.part(index), start(index), self.watch))

    def admit(self, problems: np.ndarray, found: Reached) -> None:
        """The histories go on with the end of a winning climb, within `max_iterations`."""
        best, most = self.best, self.task.options.max_iterations
        cut = problems[(found.stop == TIME_LIMIT) | (best.stop[problems] == TIME_LIMIT)]
        better = found.merit > best.merit[problems]
        problems, found = problems[better], take(found, better)
        for place, problem in enumerate(problems.tolist()):
            ahead = int((found.wsr_history[place][-_TAIL:] > best.wsr[problem]).sum())
            tail = max(min(ahead, most), 1)
            for name in ("wsr_history", "time_history_ms"):
                old, new = getattr(best, name)[problem], getattr(found, name)
                new[place] = np.concatenate([old[: most + 1 - tail], new[place][-tail:]])
            found.iterations[place] = len(new[place]) - 1
        best.put(problems, found)
        best.stop[cut] = TIME_LIMIT

    def _chunks(self, problems: np.ndarray) -> Iterator[np.ndarray]:
        """As many as there is time for."""
        size = searched_at_once(self.task)
        for first in range(0, len(problems), size):
            if self.watch.expired():
                self.best.stop[problems[first:]] = TIME_LIMIT
                return
            yield problems[first : first + size]
