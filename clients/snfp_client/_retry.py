"""When a failed call is tried again."""

import math
import random
import time

from snfp._internal import brief
from snfp_client._errors import DeadlineError, UnavailableError

_FIRST_PAUSE_S = 0.2
_LONGEST_PAUSE_S = 5.0
_jitter = random.Random()  # its own, so that a simulator's seeded sequence is left alone


def check_policy(timeout: float | None, retries: int) -> None:
    if timeout is not None and not (isinstance(timeout, int | float) and 0 < timeout < math.inf):
        raise ValueError(f"timeout: got {brief(timeout)}, expected seconds above 0, or None")
    if not isinstance(retries, int) or retries < 0:
        raise ValueError(f"retries: got {brief(retries)}, expected a whole number from 0 up")


class Attempts:
    """The time and the retries that one call has left."""

    def __init__(self, timeout: float | None, retries: int) -> None:
        self._timeout = timeout
        self._deadline = math.inf if timeout is None else time.monotonic() + timeout
        self._retries = retries
        self._pause = _FIRST_PAUSE_S

    def time_left(self) -> float | None:
        if self._timeout is None:
            return None
        left = self._deadline - time.monotonic()
        if left <= 0:
            raise DeadlineError(f"no reply within the timeout of {self._timeout} s")
        return left

    def pause_after(self, error: UnavailableError) -> float:
        """How long to wait before the next attempt. Raises `error` if there is to be none."""
        pause = max(self._pause, min(error._retry_after_s, _LONGEST_PAUSE_S))
        pause *= _jitter.uniform(1, 1.5)
        if self._retries == 0 or time.monotonic() + pause >= self._deadline:
            raise error
        self._retries -= 1
        self._pause = min(2 * self._pause, _LONGEST_PAUSE_S)
        return pause
