"""Where a solve's history passes from one climb to a better one that the search found."""

import numpy as np

# A jump adds more than this share of the WSR, the step before it less, and by this factor.
_VISIBLE, _SURGE = 1e-3, 3
# It hides whole climbs, so it also takes this many times as long as the steps before it.
_PAUSE = 3


def search_jumps(wsr_history: np.ndarray, time_history_ms: np.ndarray) -> list[int]:
    """The entries at which a later climb visibly takes over.

    A reply does not mark them. One is told by a sudden gain after a calm step and a long pause,
    which the steps of one climb hardly ever make together.
    """
    gains, pauses = np.diff(wsr_history), np.diff(time_history_ms)
    visible, before = _VISIBLE * wsr_history[-1], abs(gains[:-1])
    surges = (before < visible) & (gains[1:] > np.maximum(_SURGE * before, visible))
    steps = (np.flatnonzero(surges) + 1).tolist()
    return [step + 1 for step in steps if pauses[step] > _PAUSE * np.median(pauses[:step])]
