"""The yardstick for a request's overhead: the same libraries sending the same bytes there and back.

Run as a module, it is the echo server.
"""

import asyncio
import contextlib
import os
import socket
import sys
from collections.abc import Callable, Iterator
from typing import Any

import grpc
import httpx2

from snfp._internal import heap
from snfp_client._embedded import run_server

_UNLIMITED = [("grpc.max_receive_message_length", -1), ("grpc.enable_http_proxy", 0)]


@contextlib.contextmanager
def echoes() -> Iterator[dict[str, Callable[[bytes], bytes]]]:
    """By transport, a function that sends bytes to an echo server on loopback."""
    with (
        run_server([__name__]) as server,
        httpx2.Client(trust_env=False, timeout=60) as http,
        grpc.insecure_channel(server.grpc_url.removeprefix("grpc://"), _UNLIMITED) as channel,
    ):
        yield {
            "rest": lambda body: http.post(server.http_url, content=body).content,
            "grpc": channel.unary_unary("/Echo/Echo"),
        }


async def _echo_http(scope: Any, receive: Any, send: Any) -> None:
    messages = [await receive()]
    while messages[-1].get("more_body"):
        messages.append(await receive())
    body = b"".join(message.get("body", b"") for message in messages)
    headers = [(b"content-length", str(len(body)).encode())]
    await send({"type": "http.response.start", "status": 200, "headers": headers})
    await send({"type": "http.response.body", "body": body})


async def _echo_grpc(body: bytes, context: Any) -> bytes:
    return body


async def _serve() -> None:
    import uvicorn

    rpc = grpc.aio.server(options=_UNLIMITED)
    methods = {"Echo": grpc.unary_unary_rpc_method_handler(_echo_grpc)}
    rpc.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Echo", methods)])
    grpc_port = rpc.add_insecure_port("127.0.0.1:0")
    await rpc.start()
    listener = socket.create_server(("127.0.0.1", 0))
    config = uvicorn.Config(_echo_http, http="httptools", lifespan="off", log_level="error")
    asyncio.get_running_loop().add_reader(sys.stdin.fileno(), os._exit, 0)
    print(f"http://127.0.0.1:{listener.getsockname()[1]} grpc://127.0.0.1:{grpc_port}", flush=True)
    await uvicorn.Server(config).serve([listener])


if __name__ == "__main__":
    from snfp_service import event_loop

    heap.keep_heap()  # as the real server does
    event_loop.run(_serve())
