"""The connection beneath a REST call: sending a reply, and noticing that its caller has left."""

import asyncio
import contextlib

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from snfp_service import connections
from snfp_service.handler import SenderLeftError

_SLICE_BYTES = 2**18
_HANG_UP_DELAY_S = 0.02  # a request that is answered sooner is not worth watching
_LINGER_S = 5


def ends(scope: Scope) -> connections.Ends:
    return connections.ends(scope["server"][1], *scope["client"])


async def send_response(response: Response, send: Send) -> None:
    """In slices, since each `send` waits for the one before: so this lasts as long as the reply."""
    body, start = response.body, {"status": response.status_code, "headers": response.raw_headers}
    await send({"type": "http.response.start", **start})
    whole_slices = len(body) - len(body) % _SLICE_BYTES
    for at in range(0, whole_slices, _SLICE_BYTES):
        piece = body[at : at + _SLICE_BYTES]
        await send({"type": "http.response.body", "body": piece, "more_body": True})
    await send({"type": "http.response.body", "body": body[whole_slices:]})


async def discard_body(receive: Receive) -> None:
    """Closing a connection with its upload unread resets it, and the refusal may be lost."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_LINGER_S):
            while (await receive()).get("more_body"):
                pass


class UntilHangUp:
    """Breaks off its block with SenderLeftError if the connection closes. Enter after the body."""

    def __init__(self, receive: Receive) -> None:
        self._receive = receive
        self._has_left = False

    def __enter__(self) -> None:
        self._task = asyncio.current_task()
        self._watcher: asyncio.TimerHandle | asyncio.Task[None]
        self._watcher = asyncio.get_running_loop().call_later(_HANG_UP_DELAY_S, self._begin)

    def __exit__(self, *_: object) -> None:
        self._watcher.cancel()
        if self._has_left and self._task is not None:
            self._task.uncancel()
            raise SenderLeftError from None

    def _begin(self) -> None:
        self._watcher = asyncio.create_task(self._watch())

    async def _watch(self) -> None:
        await self._receive()  # a disconnection is all that can follow the body
        self._has_left = self._task is not None and self._task.cancel()
