"""Replies that are read slowly, or never."""

import contextlib
import os
import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from snfp_client import Client
from snfp_client._embedded import embedded_server
from snfp_proto.metadata import SMALL_CALL
from snfp_proto.v1 import beamforming_pb2 as pb
from tests.relay import balancer
from tests.servers import metric, wait_until, worker_pids
from tests.service.calls import SMALL, array_object, begin_post, body, channel, message, post, stub
from tests.support import gaussian

MIB = 2**20
# Bytes go in and complex128 comes out: 768 KiB of request makes 12 MiB of reply.
WIDE = np.ones((96, 1, 1, 1, 1, 8192), np.int8)
QUICK = {"max_iterations": 0, "certificate": "off", "start": "mrt"}
REPLY_BYTES = 16 * WIDE.size
KINDS = ("rest", "unary", "stream")


@pytest.fixture(scope="module")
def impatient():
    flags = "--workers 1 --max-queue-bytes 32MiB --upload-timeout-s 3"
    with embedded_server(*flags.split()) as running:
        yield running


@contextlib.contextmanager
def unread(server, kind, count):
    """Ask for `count` large replies, and read none."""
    request = message(csi=pb.Array(**array_object(WIDE)), **QUICK)
    with contextlib.ExitStack() as stack:
        route = stack.enter_context(balancer([server]))
        calls = []
        if kind == "rest":
            for _ in range(count):
                stack.enter_context(begin_post(server, body(csi=WIDE, **QUICK)))
        elif kind == "stream":  # a live client, whose program does not ask for the replies
            rpc = stub(stack.enter_context(channel(server, ("grpc.http2.bdp_probe", 0))))
            calls += [rpc.SolveStream(iter([request])) for _ in range(count)]
        else:  # a client that freezes
            rpc = stub(stack.enter_context(channel(route, ("grpc.max_receive_message_length", -1))))
            route.pause_s = 3600
            marks = [SMALL_CALL] * (kind == "small")
            calls += [rpc.Solve.future(request, metadata=marks) for _ in range(count)]
        yield


def memory(server, field):
    status = Path(f"/proc/{server.process.pid}/status")
    if not status.exists():
        pytest.skip("reading a process's memory needs /proc")
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", status.read_text())[1])


@pytest.mark.parametrize("kind", [*KINDS, "small"])
def test_an_unread_reply_is_counted_and_then_dropped(impatient, kind):
    before = metric(impatient, "snfp_stalled_readers_total")
    with unread(impatient, kind, 1):
        wait_until(lambda: metric(impatient, "snfp_queue_bytes") >= REPLY_BYTES)
        wait_until(lambda: metric(impatient, "snfp_queue_bytes") == 0)
        assert metric(impatient, "snfp_stalled_readers_total") == before + 1
    assert '"level": "error"' not in impatient.log.read_text()


@pytest.mark.parametrize("kind", ["rest", "stream"])
def test_many_unread_replies_keep_within_the_limit_and_others_are_served(kind):
    with embedded_server("--workers", "1", "--max-queue-bytes", "32MiB") as server:
        idle = memory(server, "VmRSS")
        with unread(server, kind, 30):
            wait_until(lambda: metric(server, "snfp_queue_bytes") > 32 * MIB)
            assert "unread replies fill the 32 MiB" in post(server, body()).text
            wait_until(lambda: metric(server, "snfp_stalled_readers_total"), 30)
            # The limit, a reply beyond it, and the copies made as requests and replies pass.
            assert memory(server, "VmHWM") - idle < 2 * 32 * MIB + 4 * REPLY_BYTES
        with Client(server.grpc_url, retries=9) as client:
            assert client.solve(**SMALL).wsr > 0
        wait_until(lambda: metric(server, "snfp_queue_bytes") == 0)


def download(route, kind, csi=WIDE):
    with Client(route.http_url if kind == "rest" else route.grpc_url, retries=0) as client:
        request = {"csi": csi.astype(float), "power": 1, **QUICK}
        if kind == "stream":
            return next(client.solve_stream([request]))
        return client.solve(**request)


def test_replies_beyond_the_limit_wait_for_readers_that_keep_up(impatient):
    with ThreadPoolExecutor(8) as threads:
        request = body(csi=WIDE, **QUICK)
        with contextlib.ExitStack() as stack:
            readers = [
                stack.enter_context(begin_post(impatient, request[:-1], len(request)))
                for _ in range(8)
            ]
            wait_until(lambda: metric(impatient, "snfp_queue_bytes") == 8 * (len(request) - 1))

            def finish(connection):
                connection.sendall(request[-1:])
                return connection.makefile("rb").read(REPLY_BYTES)

            replies = list(threads.map(finish, readers))
    assert {(reply[:12], len(reply)) for reply in replies} == {(b"HTTP/1.1 200", REPLY_BYTES)}


@pytest.mark.parametrize("kind", KINDS)
def test_a_slow_download_outlasts_the_timeout_and_sigterm(kind):
    with (
        embedded_server("--workers", "1", "--upload-timeout-s", "4") as server,
        balancer([server]) as route,
        ThreadPoolExecutor() as threads,
    ):
        route.pause_s = 8 * 2**16 / REPLY_BYTES  # 8 s in all
        call = threads.submit(download, route, kind)
        wait_until(lambda: metric(server, "snfp_queue_bytes") >= REPLY_BYTES)
        server.process.terminate()
        assert call.result().beamformers.size == WIDE.size
        assert server.process.wait(30) == 0


def test_sigterm_waits_for_replies_that_the_system_could_have_taken_whole():
    csi = WIDE[:20]
    with (
        embedded_server("--workers", "1") as server,
        balancer([server]) as route,
        ThreadPoolExecutor() as threads,
    ):
        route.pause_s = 9 * 2**16 / (16 * csi.size)  # 9 s for each
        calls = [threads.submit(download, route, kind, csi) for kind in KINDS]
        wait_until(lambda: metric(server, "snfp_requests_total", outcome="ok") == len(KINDS))
        time.sleep(0.5)  # for the replies to be written
        server.process.terminate()
        assert [call.result().beamformers.size for call in calls] == [csi.size] * len(KINDS)
        assert server.process.wait(30) == 0


def test_a_small_request_that_ends_after_sigterm_gets_all_of_a_larger_reply():
    csi = gaussian((1, 2, 1, 1, 8000)).astype("F")
    with (
        embedded_server("--workers", "1") as server,
        balancer([server]) as route,
        ThreadPoolExecutor() as threads,
        Client(route.grpc_url, retries=0) as client,
    ):
        route.pause_s = 0.3
        (worker,) = worker_pids(server)
        os.kill(worker, signal.SIGSTOP)
        try:
            call = threads.submit(client.solve, csi, 1)
            wait_until(lambda: metric(server, "snfp_workers_busy"))
            server.process.terminate()
            wait_until(lambda: "draining" in server.log.read_text())
        finally:
            os.kill(worker, signal.SIGCONT)
        assert call.result().beamformers.size == csi.size
