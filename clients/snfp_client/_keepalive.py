"""TCP keepalive, so that a REST call to a machine that has vanished fails within 90 s.

It is set through the HTTP library's trace hook: its own option for sockets needs a transport of
ours, with which it would no longer use the environment's proxies.
"""

import contextlib
import socket
from typing import Any

_OPTIONS = {
    "TCP_KEEPIDLE": 60,
    "TCP_KEEPALIVE": 60,  # the same, on macOS
    "TCP_KEEPINTVL": 10,
    "TCP_KEEPCNT": 3,
    "TCP_USER_TIMEOUT": 90_000,  # in ms, for a request that is still being sent
}


def trace(event: str, details: dict[str, Any]) -> None:
    if event.endswith("connect_tcp.complete"):
        connection = details["return_value"].get_extra_info("socket")
        with contextlib.suppress(OSError):  # an old system keeps its own intervals
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for name, value in _OPTIONS.items():
                if hasattr(socket, name):
                    connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


async def trace_async(event: str, details: dict[str, Any]) -> None:
    trace(event, details)
