"""A TCP balancer on loopback. Like a Kubernetes Service, it deals out whole connections."""

import contextlib
import itertools
import socket
import threading
import time
from types import SimpleNamespace

from tests.servers import port_of

_PIECE_BYTES = 2**16
_CONTROL_BYTES = 1024  # never held up, so that an upload gets its window updates


@contextlib.contextmanager
def balancer(replicas):
    """Yields its urls, and two things to change: `replicas`, and `pause_s` per 64 KiB of reply."""
    state = SimpleNamespace(replicas=list(replicas), pause_s=0)
    with contextlib.ExitStack() as stack:
        for url in ("http_url", "grpc_url"):
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            stack.callback(_hang_up, listener)
            setattr(state, url, f"{url[:4]}://127.0.0.1:{listener.getsockname()[1]}")
            threading.Thread(target=_accept, args=[listener, url, state], daemon=True).start()
        stack.callback(setattr, state, "pause_s", 0)
        yield state


def _accept(listener, url, state):
    with contextlib.suppress(OSError):
        for turn in itertools.count():
            client = listener.accept()[0]
            threading.Thread(target=_join, args=[client, url, turn, state], daemon=True).start()


def _join(client, url, turn, state):
    with client, socket.socket() as server, contextlib.suppress(OSError):
        if replicas := list(state.replicas):
            server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _PIECE_BYTES)
            server.connect(("127.0.0.1", port_of(getattr(replicas[turn % len(replicas)], url))))
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            upload = threading.Thread(target=_copy, args=[client, server, lambda: 0], daemon=True)
            upload.start()
            _copy(server, client, lambda: state.pause_s)
            upload.join()


def _copy(source, target, pause_s):
    with contextlib.suppress(OSError):
        while data := source.recv(_PIECE_BYTES):
            target.sendall(data)
            began, share = time.monotonic(), len(data) / _PIECE_BYTES
            while len(data) > _CONTROL_BYTES and time.monotonic() < began + pause_s() * share:
                time.sleep(0.005)
    _hang_up(target, socket.SHUT_WR)


def _hang_up(connection, how=socket.SHUT_RDWR):
    with contextlib.suppress(OSError):
        connection.shutdown(how)
