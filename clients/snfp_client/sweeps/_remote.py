"""The server as a sweep needs it: batches that fit, whole runs only, patience with restarts."""

import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, TypeVar

from snfp import Solution
from snfp._internal import Options
from snfp.theory import RankAdvice
from snfp_client import Client, ServiceError, TooLargeError, UnavailableError
from snfp_client.sweeps._problems import Problems

_Reply = TypeVar("_Reply")

_RETRY_SECONDS = 0.5
_BODY_OVERHEAD_BYTES = 4096


class Remote:
    """A client that threads share. After `stop`, it sends nothing more."""

    def __init__(self, client: Client, patience: float) -> None:
        self._client = client
        self._patience = patience
        self._stopped = threading.Event()
        self._warned = False
        # No patience here: a mistyped URL should fail at once.
        info = client.info()
        self.version: str = info["version"]
        self.workers: int = info["workers"]
        self._max_body_bytes = info["limits"]["max_body_bytes"]

    def stop(self) -> None:
        self._stopped.set()

    def ask_version(self) -> str:
        """The server may have been upgraded meanwhile. If it has just gone, the last one known."""
        with suppress(ServiceError):
            self.version = self._client.info()["version"]
        return self.version

    def advise_rank(self, *question: Any) -> RankAdvice:
        return self._patiently(lambda: self._client.advise_rank(*question))

    def solve(self, problems: Problems) -> list[Solution]:
        """Solve a batch, in as few parts as the server's size and time limits allow."""
        if len(problems) == 1:
            return [self._solve_one(problems)]
        size = sum(array.nbytes for array in problems.each.values()) + _BODY_OVERHEAD_BYTES
        if size <= self._max_body_bytes:
            try:
                if whole := self._attempt(problems):
                    return [whole]
            except TooLargeError:
                pass
        return [solution for half in problems.halves() for solution in self.solve(half)]

    def _solve_one(self, problems: Problems) -> Solution:
        # A server that is shutting down cuts solves short too, so one cut proves nothing.
        for _ in range(2):
            if whole := self._attempt(problems):
                return whole
        fields = {**vars(Options()), **problems.fields}
        raise ServiceError(
            f"the server's time limit cut short {fields['max_iterations']} iterations of"
            f" {fields['method']} at tx {fields['csi'].shape[-1]}, so that run is not"
            " recorded. Raise the server's --max-solve-ms and run the sweep again."
        )

    def _attempt(self, problems: Problems) -> Solution | None:
        """The reply, unless the time limit cut any of its problems short."""
        solution = self._patiently(lambda: self._client.solve(**problems.fields))
        if "time_limit" in solution.stop:
            return None
        # One reply's warnings are enough: wrong units would repeat theirs a thousand times.
        # Missed minima are a result, which the tables and figures show.
        doubts = [text for text in solution.warnings if not text.startswith("min_rates")]
        if doubts and not self._warned:
            self._warned = True
            warnings.warn(f"the server warns: {'; '.join(doubts)}", stacklevel=1)
        return solution

    def _patiently(self, call: Callable[[], _Reply]) -> _Reply:
        deadline = None
        while not self._stopped.is_set():
            try:
                return call()
            except UnavailableError as error:
                deadline = deadline or time.monotonic() + self._patience
                if time.monotonic() >= deadline:
                    raise UnavailableError(
                        f"{error}. Finished work is kept: run the sweep again to resume."
                    ) from error
            self._stopped.wait(_RETRY_SECONDS)
        raise CancelledError
