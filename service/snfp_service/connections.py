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
    for descriptor in map(int, os.listdir("/dev/fd")):
        # It may have been closed since, or be a socket that is not connected.
        with contextlib.suppress(OSError):
            if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                with socket.fromfd(descriptor, socket.AF_INET6, socket.SOCK_STREAM) as copy:
                    local, peer = copy.getsockname(), copy.getpeername()
                    if isinstance(peer, tuple) and isinstance(peer[0], str):
                        yield ends(local[1], *peer[:2]), copy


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
