"""The server as a sweep needs it: batches that fit, whole runs only, patience with restarts."""

import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, TypeVar

import numpy as np

from snfp import Solution
from snfp.theory import RankAdvice
from snfp_client import Client, ServiceError, TooLargeError, UnavailableError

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

    def advise_rank(self, *question: Any) -> RankAdvice:
        return self._patiently(lambda: self._client.advise_rank(*question))

    def solve(
        self, csi: np.ndarray, initial: np.ndarray | None = None, **fields: Any
    ) -> list[Solution]:
        """Solve a batch, in as few parts as the server's size and time limits allow."""
        if len(csi) == 1:
            return [self._solve_one(csi, initial, fields)]
        size = csi.nbytes + (0 if initial is None else initial.nbytes) + _BODY_OVERHEAD_BYTES
        if size <= self._max_body_bytes:
            try:
                if whole := self._attempt(csi, initial, fields):
                    return [whole]
            except TooLargeError:
                pass
        half = len(csi) // 2
        return [
            solution
            for part in (slice(half), slice(half, None))
            for solution in self.solve(
                csi[part], None if initial is None else initial[part], **fields
            )
        ]

    def _solve_one(
        self, csi: np.ndarray, initial: np.ndarray | None, fields: dict[str, Any]
    ) -> Solution:
        # A server that is shutting down cuts solves short too, so one cut proves nothing.
        for _ in range(2):
            if whole := self._attempt(csi, initial, fields):
                return whole
        raise ServiceError(
            f"the server's time limit cut short {fields['max_iterations']} iterations of"
            f" {fields.get('method', 'spectral_nfp')} at tx {csi.shape[-1]}, so that run is not"
            " recorded. Raise the server's --max-solve-ms and run the sweep again."
        )

    def _attempt(
        self, csi: np.ndarray, initial: np.ndarray | None, fields: dict[str, Any]
    ) -> Solution | None:
        """The reply, unless the time limit cut any of its problems short."""
        solution = self._patiently(lambda: self._client.solve(csi, initial=initial, **fields))
        if "time_limit" in solution.stop:
            return None
        # One reply's warnings are enough: wrong units would repeat theirs a thousand times.
        if solution.warnings and not self._warned:
            self._warned = True
            warnings.warn(f"the server warns: {'; '.join(solution.warnings)}", stacklevel=1)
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
