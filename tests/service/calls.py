"""Requests that the service's tests share, and ways to send them without our client."""

import asyncio
import contextlib
import inspect
import socket

import grpc
import msgpack
import numpy as np

from snfp_client import AsyncClient, Client
from snfp_proto.v1 import beamforming_pb2 as pb
from snfp_proto.v1 import beamforming_pb2_grpc as stubs
from tests.servers import http, metric, port_of, wait_until
from tests.support import gaussian

CSI = gaussian((2, 3, 2, 2, 8))
SMALL = {"csi": CSI, "power": 10.0, "max_iterations": 5}
# Runs until something stops it.
ENDLESS = SMALL | {"max_iterations": 2**31 - 1, "tolerance": 0, "acceleration": "none"}
# With axes of length 1, on which NumPy's memory order is easily not C's.
THIN_SHAPES = [
    (4, 3, 1, 3, 2, 1),
    (4, 3, 2, 3, 1, 1),
    (3, 1, 2, 1, 1, 4),
    (1, 1, 1, 1, 2, 3),
    (3, 2, 3, 2, 1),
    (1, 1, 1, 1, 1),
]
TRANSPORTS = ("http_url", "grpc_url")


def array_object(array, **changes):
    wire = {"dtype": array.dtype.name, "shape": list(array.shape), "data": array.tobytes()}
    return wire | changes


def body(fields=SMALL, **changes):
    return msgpack.packb(
        {
            name: array_object(value) if isinstance(value, np.ndarray) else value
            for name, value in (fields | changes).items()
        }
    )


def post(server, content, media="application/msgpack", path="/v1/solve", **headers):
    headers = {"content-type": media, **headers}
    return http("POST", server.http_url + path, content=content, headers=headers)


def begin_post(server, content, length=None):
    connection = socket.create_connection(("127.0.0.1", port_of(server.http_url)))
    head = "POST /v1/solve HTTP/1.1\r\nHost: test\r\nContent-Type: application/msgpack\r\n"
    connection.sendall(f"{head}Content-Length: {length or len(content)}\r\n\r\n".encode() + content)
    return connection


def message(**changes):
    csi = pb.Array(**array_object(CSI))
    fields = {"csi": csi, "power": pb.Numbers(values=[10]), "max_iterations": 5}
    return pb.SolveRequest(**fields | changes)


def channel(server, *options):
    target = server.grpc_url.removeprefix("grpc://")
    return grpc.insecure_channel(target, [("grpc.enable_http_proxy", 0), *options])


def stub(open_channel):
    return stubs.BeamformingStub(open_channel)


@contextlib.contextmanager
def occupied(server, waiting=0):
    """Keep a one-worker server busy, with `waiting` more requests in its queue."""
    endless = message(max_iterations=2**31 - 1, tolerance=0)
    with channel(server) as open_channel:
        calls = []
        for count in range(waiting + 1):
            calls.append(stub(open_channel).Solve.future(endless))
            wait_until(lambda count=count: load(server) == count + 1)
        yield calls
    wait_until(lambda: load(server) == 0)


def load(server):
    return metric(server, "snfp_workers_busy") + metric(server, "snfp_queue_depth")


class Blocking:
    """An AsyncClient behind Client's interface, so that one suite tests both."""

    def __init__(self, url, **options):
        self._runner = asyncio.Runner()
        self._client = AsyncClient(url, **options)

    def __getattr__(self, name):
        def call(*arguments, **fields):
            result = getattr(self._client, name)(*arguments, **fields)
            return self._iterate(result) if inspect.isasyncgen(result) else self._runner.run(result)

        return call

    def _iterate(self, replies):
        async def take():
            return await anext(replies, None)

        while (reply := self._runner.run(take())) is not None:
            yield reply

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
        self._runner.close()


CLIENTS = (Client, Blocking)
