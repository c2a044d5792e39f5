"""The pace of a climb: its momentum, when it falls back on a plain step, and when it is done."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from snfp._interface.fields import Options
from snfp._method.network import Network

# By the number of bold steps accepted in a row. The first moves power too far to be repeated;
# what remains after it is the slow turning of receivers and nulls, which rewards a value near 1.
_MOMENTUM = np.array([0, 0, 0.5, 0.98])
# On a subband or under antenna limits more is still moving, so it rises by degrees.
_GRADUAL_MOMENTUM = np.array([0, 0, 0.5, 0.75, 0.875, 0.9375, 0.96875, 0.98])
_CALM_ITERATIONS = 2
# A step confirms a top with at most this momentum, and a gain under this share of the tolerance.
_SLOW, _FLAT = 0.5, 0.1
# A gain below this share of the last shows that the momentum is running out.
_FADING = 0.9
# Among more streams, what one of them has left to gain is too little of the WSR to wait for.
_FEW_STREAMS = 32
# The most steps without a gain for which moving multipliers keep a climb going.
_PATIENCE = 16


@dataclass
class Pace:
    """Attributes, each per problem:
    streak: Steps accepted in a row; -1 when the next must be plain.
    calm: Steps in a row that changed the merit by less than the tolerance.
    rise: The last step's; at first infinite.
    waited: Steps since the last that gained more than the tolerance.
    settled: Whether any one calm step is enough, since the top was confirmed before.
    gradual: Whether the momentum rises by degrees.
    confirms: Whether calm steps must end in one that confirms the top.
    """

    streak: np.ndarray
    calm: np.ndarray
    rise: np.ndarray
    waited: np.ndarray
    settled: np.ndarray
    gradual: bool
    confirms: bool

    @classmethod
    def first(
        cls, network: Network, options: Options, settled: np.ndarray | bool, tunes: bool
    ) -> Self:
        """`settled` problems continue a run that had converged."""
        problems, listeners = network.weights.shape
        streak = np.zeros(problems, int)
        gradual = network.cells.blocks > 1 or network.limits is not None
        confirms = gradual or listeners * network.streams <= _FEW_STREAMS
        calm = np.where(settled, _CALM_ITERATIONS - 1, streak)
        adaptive = options.acceleration == "adaptive"
        # Priced steps catch up with a slot's change at once; others, and moving levels, creep.
        rise, lasting = np.full(problems, np.inf), (calm > 0) & (gradual and adaptive and not tunes)
        return cls(streak, calm, rise, streak, lasting, gradual, confirms and adaptive)

    @property
    def converged(self) -> np.ndarray:
        return self.calm >= _CALM_ITERATIONS

    def bold(self, options: Options) -> np.ndarray:
        return (self.streak >= 0) & (options.acceleration == "adaptive")

    def momentum(self, options: Options, iteration: int) -> np.ndarray:
        if options.acceleration == "adaptive":
            return self._adaptive_momentum
        nesterov = max((iteration - 2) / (iteration + 1), 0)  # section IV-D
        return np.full(self.streak.shape, nesterov if options.acceleration == "nesterov" else 0.0)

    def advance(
        self,
        options: Options,
        rise: np.ndarray,
        merit: np.ndarray,
        refused: np.ndarray,
        retreated: np.ndarray,
    ) -> None:
        """After a step that changed `merit` by `rise`, or would have where it was `refused`."""
        bold, momentum, limit = (
            self.bold(options),
            self._adaptive_momentum,
            options.tolerance * merit,
        )
        dropped = bold & ~(rise >= -1e-10 * merit)
        change = np.where(refused & ~bold, 0, abs(rise))
        small = change <= limit
        restart = dropped | retreated
        calm = np.where(small, self.calm + 1, np.where(dropped, self.calm, 0))
        if self.confirms:
            # Gains also vanish where momentum carries the climb over a crest, with the slope still
            # steep beside it. And on a long slope they are small only until momentum has built up.
            fast, flat = momentum > _SLOW, change <= _FLAT * limit
            restart |= small & fast & (flat | (rise < _FADING * self.rise))
            # A first step ends only a settled run, whose top was confirmed before.
            doubted = small & (fast | ~flat) & (self.rise < np.inf)
            calm = np.where(doubted, _CALM_ITERATIONS - 1, calm)
        calm = np.where(self.settled & small, _CALM_ITERATIONS, calm)
        self.streak = np.where(dropped & (momentum == 0), -1, np.where(restart, 0, self.streak + 1))
        self.calm, self.rise = calm * (options.tolerance > 0), rise
        self.waited = np.where(rise > limit, 0, self.waited + 1)

    def wait(self, moving: np.ndarray) -> None:
        """Held users' levels follow the multipliers, so steps may fail while those are `moving`."""
        self.calm = np.where(moving & (self.rise < 0) & (self.waited < _PATIENCE), 0, self.calm)

    @property
    def _adaptive_momentum(self) -> np.ndarray:
        return (_GRADUAL_MOMENTUM if self.gradual else _MOMENTUM).take(self.streak, mode="clip")
