"""The blocking client."""

import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, Self, overload

from numpy.typing import ArrayLike

from snfp import Solution
from snfp.theory import RankAdvice
from snfp_client import _calls
from snfp_client._base import BaseClient
from snfp_client._calls import Call, Result
from snfp_client._endpoint import Endpoint
from snfp_client._errors import RefusedError, ServiceError, UnavailableError
from snfp_client._retry import Attempts
from snfp_client._transport import Sender, Transport, open_transport, reading_reply


class Client(BaseClient[Transport]):
    """A connection to a server. Threads may share one.

    Args:
        url: `http://` or `https://` for REST, `grpc://` or `grpcs://` for gRPC.
        api_key: Sent as a bearer token.
        timeout: Seconds for a whole call, with its retries. None waits as long as it takes.
        retries: How often a call is tried again, with growing pauses, when the server is
            unreachable or overloaded. No other failure is retried.
        ca_file: PEM certificates to trust in place of the system's.
    """

    def solve(self, csi: ArrayLike, power: ArrayLike | None = None, **fields: Any) -> Solution:
        """Compute beamformers on the server. The fields are those of `snfp.solve`."""
        return self._send(self._transport, _calls.solve({"csi": csi, "power": power, **fields}))

    @overload
    def solve_stream(
        self, requests: Iterable[Mapping[str, Any]], *, return_refusals: Literal[False] = False
    ) -> Iterator[Solution]: ...
    @overload
    def solve_stream(
        self, requests: Iterable[Mapping[str, Any]], *, return_refusals: bool
    ) -> Iterator[Solution | RefusedError]: ...
    def solve_stream(
        self, requests: Iterable[Mapping[str, Any]], *, return_refusals: bool = False
    ) -> Iterator[Solution | RefusedError]:
        """Solve each dict of fields in turn, on one gRPC stream or one HTTP connection.

        A request is taken only after the previous reply has been yielded, so it may depend on it.
        With `return_refusals`, a refused request yields its error and the stream goes on.
        """
        stream = self._transport.open_stream()
        try:
            for fields in requests:
                try:
                    solution = self._send(stream, _calls.solve(fields))
                except RefusedError as refusal:
                    if not return_refusals:
                        raise
                    yield refusal
                else:
                    yield solution
        finally:
            stream.close()

    def advise_rank(
        self, tx: int, total_streams: int, loss: float, failure_probability: float | None = None
    ) -> RankAdvice:
        """The paper's rank rules, as in `snfp.theory.advise_rank`."""
        call = _calls.advise_rank(tx, total_streams, loss, failure_probability)
        return self._send(self._transport, call)

    def drop_session(self, session: str) -> None:
        """Forget a warm start. An unknown session is no error."""
        self._send(self._transport, _calls.drop_session(session))

    def info(self) -> dict[str, Any]:
        """The server's `version`, `fields`, `methods`, `workers`, `limits` and `sessions`."""
        return self._send(self._transport, _calls.info())

    def close(self) -> None:
        self._closed = True
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, endpoint: Endpoint) -> Transport:
        return open_transport(endpoint)

    def _send(self, sender: Sender, call: Call[Result]) -> Result:
        attempts = Attempts(*self._policy)
        while not self._closed:
            try:
                with reading_reply(self._endpoint):
                    return call.read(sender.send(call, attempts.time_left()))
            except UnavailableError as error:
                time.sleep(attempts.pause_after(error))
        raise ServiceError("the client is closed")
