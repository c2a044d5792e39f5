"""The client for asyncio."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Mapping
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
from snfp_client._transport import AsyncSender, AsyncTransport, open_async_transport, reading_reply

_Requests = Iterable[Mapping[str, Any]] | AsyncIterable[Mapping[str, Any]]


class AsyncClient(BaseClient[AsyncTransport]):
    """`Client` with coroutines, for one event loop. Cancelling a call stops its solve."""

    _loop: asyncio.AbstractEventLoop | None = None

    async def solve(
        self, csi: ArrayLike, power: ArrayLike | None = None, **fields: Any
    ) -> Solution:
        """Compute beamformers on the server. The fields are those of `snfp.solve`."""
        call = _calls.solve({"csi": csi, "power": power, **fields})
        return await self._send(self._transport, call)

    @overload
    def solve_stream(
        self, requests: _Requests, *, return_refusals: Literal[False] = False
    ) -> AsyncIterator[Solution]: ...
    @overload
    def solve_stream(
        self, requests: _Requests, *, return_refusals: bool
    ) -> AsyncIterator[Solution | RefusedError]: ...
    async def solve_stream(
        self, requests: _Requests, *, return_refusals: bool = False
    ) -> AsyncIterator[Solution | RefusedError]:
        """As `Client.solve_stream`; `requests` may be an ordinary or an async iterable."""
        stream = self._transport.open_stream()
        try:
            async for fields in _each(requests):
                try:
                    solution = await self._send(stream, _calls.solve(fields))
                except RefusedError as refusal:
                    if not return_refusals:
                        raise
                    yield refusal
                else:
                    yield solution
        finally:
            await stream.close()

    async def advise_rank(
        self, tx: int, total_streams: int, loss: float, failure_probability: float | None = None
    ) -> RankAdvice:
        """The paper's rank rules, as in `snfp.theory.advise_rank`."""
        call = _calls.advise_rank(tx, total_streams, loss, failure_probability)
        return await self._send(self._transport, call)

    async def drop_session(self, session: str) -> None:
        """Forget a warm start. An unknown session is no error."""
        await self._send(self._transport, _calls.drop_session(session))

    async def info(self) -> dict[str, Any]:
        """The server's `version`, `fields`, `methods`, `workers`, `limits` and `sessions`."""
        return await self._send(self._transport, _calls.info())

    async def close(self) -> None:
        self._closed = True
        if not (self._loop and self._loop.is_closed()):  # a closed loop can close nothing more
            await self._transport.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def _open(self, endpoint: Endpoint) -> AsyncTransport:
        return open_async_transport(endpoint)

    async def _send(self, sender: AsyncSender, call: Call[Result]) -> Result:
        self._loop = self._loop or asyncio.get_running_loop()
        if self._loop is not asyncio.get_running_loop():
            raise ServiceError(
                "an AsyncClient belongs to one event loop: open a new one in this loop"
            )
        attempts = Attempts(*self._policy)
        while not self._closed:
            try:
                with reading_reply(self._endpoint):
                    return call.read(await sender.send(call, attempts.time_left()))
            except UnavailableError as error:
                await asyncio.sleep(attempts.pause_after(error))
        raise ServiceError("the client is closed")


async def _each(requests: _Requests) -> AsyncIterator[Mapping[str, Any]]:
    if isinstance(requests, AsyncIterable):
        async for fields in requests:
            yield fields
    else:
        for fields in requests:
            yield fields
