"""This process's TCP connections, found among its descriptors.

Neither gRPC nor ASGI hands out a call's socket, tells how much of a reply has been read, or can
end a call whose reply is stuck.
"""

import contextlib
import ipaddress
import os
import socket
import stat
import struct
import sys
from collections.abc import Iterator
from typing import NamedTuple

# Of Linux's struct tcp_info: state, unacked, bytes_acked, notsent_bytes and snd_wnd.
_TCP_INFO = struct.Struct("=B23xI92xQ16xI80xI")
_ESTABLISHED = 1
UNSENT_BYTES = 2**17  # see `send_as_read`
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)  # struct linger


class Ends(NamedTuple):
    port: int
    peer_host: str
    peer_port: int


class Progress(NamedTuple):
    taken: int  # the bytes that the peer has acknowledged in all
    is_sending: bool  # some are not yet, or the peer has no room for more


def ends(port: int, peer_host: str, peer_port: int) -> Ends:
    address = ipaddress.ip_address(peer_host.partition("%")[0])
    return Ends(port, str(getattr(address, "ipv4_mapped", None) or address), peer_port)


def each() -> Iterator[tuple[Ends, socket.socket]]:
    """A copy of each connection's socket, which is closed when the next is asked for."""
    for copy in _sockets():
        with contextlib.suppress(OSError):  # it is not connected
            local, peer = copy.getsockname(), copy.getpeername()
            yield ends(local[1], *peer[:2]), copy


def send_as_read(port: int) -> None:
    """Have the system take only `UNSENT_BYTES` ahead of the reader, on a port's new connections.

    It would take megabytes. gRPC then counts a reply as sent long before it is, and the ping
    that it sends on stopping waits behind them for longer than the 20 s that it allows.
    """
    for copy in _sockets():
        with contextlib.suppress(OSError, AttributeError):  # not every system has the option
            if copy.getsockname()[1] == port:
                copy.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, UNSENT_BYTES)


def _sockets() -> Iterator[socket.socket]:
    """A copy of each IP socket."""
    for descriptor in map(int, os.listdir("/dev/fd")):
        with contextlib.suppress(OSError):  # it may have been closed since
            if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                with socket.fromfd(descriptor, socket.AF_INET6, socket.SOCK_STREAM) as copy:
                    local = copy.getsockname()
                    if isinstance(local, tuple) and isinstance(local[0], str):
                        yield copy


def progress(connection: socket.socket) -> Progress | None:
    """None on a system that does not tell."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError, struct.error):
            info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
            state, unacknowledged, taken, unsent, window = _TCP_INFO.unpack(info)
            is_behind = bool(unacknowledged or unsent or not window)
            return Progress(taken, state == _ESTABLISHED and is_behind)
    return None


def cut(connection: socket.socket) -> None:
    """Break a connection. The library that owns it then sees it fail, and drops what it holds."""
    with contextlib.suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        connection.shutdown(socket.SHUT_RDWR)
