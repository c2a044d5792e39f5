"""95% confidence intervals over channel realizations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

_RESAMPLES = 1000


class Estimate(NamedTuple):
    """A value and its interval, which a single realization does not give."""

    value: float
    low: float | None = None
    high: float | None = None
    realizations: int | None = None


def mean(samples: np.ndarray) -> Estimate:
    """Student's interval for a mean."""
    count = len(samples)
    return _around(float(samples.mean()), samples.std() / np.sqrt(count), count)


def bootstrap(statistic: Callable[..., float], *arrays: np.ndarray) -> Estimate:
    """Student's interval with a bootstrap standard error, for any statistic.

    Each array has a realization per row. Rows are resampled together, so methods stay paired and
    the points of one realization, which depend on each other, count once.
    """
    count = len(arrays[0])
    rng = np.random.default_rng(0)
    draws = (rng.integers(count, size=count) for _ in range(_RESAMPLES))
    with np.errstate(divide="ignore", invalid="ignore"):
        resampled = [statistic(*(array[rows] for array in arrays)) for rows in draws]
        return _around(float(statistic(*arrays)), float(np.std(resampled)), count)


def _around(value: float, plug_in_error: float, count: int) -> Estimate:
    if count < 2:
        return Estimate(value, realizations=count)
    half = float(stdtrit(count - 1, 0.975) * plug_in_error * np.sqrt(count / (count - 1)))
    # Every quantity that a sweep reports is a rate, a time or a ratio of them.
    return Estimate(value, max(value - half, 0.0), value + half, count)
