"""Limits, overload and cancellation, on a server with one worker."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from snfp_client import Client, DeadlineError, RefusedError, TooLargeError, UnavailableError
from tests.servers import http, metric, wait_until, worker_pids
from tests.service.calls import ENDLESS, SMALL, begin_post, body, channel, load, occupied, post

# Well within the 60 s after which an endless solve would stop by itself.
SOON_S = 20


@pytest.mark.parametrize("mebibytes", [2, 24])
def test_a_body_over_the_limit_names_the_setting(connect, tight, mebibytes):
    large = SMALL | {"csi": np.ones((1, 1, 1, 1, mebibytes * 2**16), complex)}
    with connect(tight) as client:
        with pytest.raises(TooLargeError, match=r"1 MiB of max_body_bytes|far over max_body"):
            client.solve(**large)
        refused, solved = client.solve_stream([large, SMALL], return_refusals=True)
    assert isinstance(refused, TooLargeError)
    assert solved.wsr > 0


def test_the_limit_holds_for_chunks_and_before_the_body_comes(tight):
    response = post(tight, iter([bytes(2**18)] * 5))
    assert response.status_code == 413
    assert "max_body_bytes" in response.json()["detail"]
    assert post(tight, iter([body()[:100], body()[100:]])).status_code == 200
    with begin_post(tight, b"", length=10**12) as connection:
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_bad_and_vast_problems_are_refused_without_waiting_for_a_worker(connect, tight):
    crowd = np.ones((1, 20_000, 1, 1, 2), np.complex64)
    with connect(tight, timeout=SOON_S) as client, occupied(tight):
        with pytest.raises(
            TooLargeError, match=r"20000 users.* [MG]iB of .* 64 MiB of max_memory_bytes"
        ):
            client.solve(crowd, power=1)
        with pytest.raises(RefusedError, match="not dBm"):
            client.solve(**SMALL | {"power": -1})


def test_a_full_queue_refuses_and_health_still_answers(connect, tight):
    with connect(tight, retries=0) as client, occupied(tight, waiting=2), channel(tight) as rpc:
        with pytest.raises(UnavailableError, match="max_queue "):
            client.solve(**SMALL)
        response = post(tight, body())
        assert (response.status_code, response.headers["retry-after"]) == (503, "1")
        assert http("GET", f"{tight.http_url}/health/ready").status_code == 200
        reply = health_pb2_grpc.HealthStub(rpc).Check(health_pb2.HealthCheckRequest())
        assert reply.status == reply.SERVING
        assert client.info()["limits"]["max_queue"] == 2


@pytest.mark.parametrize("transport", ["http_url", "grpc_url"])
def test_a_refused_call_is_retried_until_there_is_room(tight, transport):
    before = metric(tight, "snfp_refusals_total", cause="unavailable")
    with Client(getattr(tight, transport), retries=9) as client, ThreadPoolExecutor() as threads:
        with occupied(tight, waiting=2):
            call = threads.submit(client.solve, **SMALL)
            wait_until(lambda: metric(tight, "snfp_refusals_total", cause="unavailable") > before)
        assert call.result().wsr > 0


def test_the_queue_is_bounded_in_bytes_and_a_stalled_upload_loses_its_share(tight):
    with begin_post(tight, bytes(10**6), length=10**6 + 1) as stalled:
        wait_until(lambda: metric(tight, "snfp_queue_bytes") == 10**6)
        assert "max_queue_bytes" in post(tight, bytes(10**6)).json()["detail"]
        assert stalled.recv(12) == b"HTTP/1.1 408"
    assert metric(tight, "snfp_queue_bytes") == 0


@pytest.mark.parametrize("streamed", [False, True])
def test_a_timeout_stops_the_solve_and_stores_no_session(connect, tight, streamed):
    workers, request = worker_pids(tight), ENDLESS | {"session": "timed out"}
    with connect(tight, timeout=0.3) as client, pytest.raises(DeadlineError):
        list(client.solve_stream([request])) if streamed else client.solve(**request)
    wait_until(lambda: load(tight) == 0, SOON_S)
    assert worker_pids(tight) == workers
    with connect(tight) as client:
        assert not client.solve(**SMALL, session="timed out").warm_start
        client.drop_session("timed out")


def test_a_closed_connection_or_cancelled_call_leaves_the_queue_and_the_worker(tight):
    with occupied(tight) as (running,):
        with begin_post(tight, body(ENDLESS)):
            wait_until(lambda: load(tight) == 2)
        wait_until(lambda: load(tight) == 1, SOON_S)
        running.cancel()
        wait_until(lambda: load(tight) == 0, SOON_S)
    assert metric(tight, "snfp_queue_bytes") == 0


def test_a_worker_that_dies_or_will_not_stop_is_replaced(tight):
    def wait_for_successor_of(pid):
        wait_until(lambda: pid not in worker_pids(tight) and metric(tight, "snfp_workers") == 1)
        assert post(tight, body()).status_code == 200

    before = metric(tight, "snfp_worker_restarts_total")
    with occupied(tight) as (running,):
        os.kill(busy := worker_pids(tight)[0], signal.SIGKILL)
        assert running.code() == grpc.StatusCode.UNAVAILABLE
    wait_for_successor_of(busy)
    os.kill(idle := worker_pids(tight)[0], signal.SIGKILL)
    wait_for_successor_of(idle)
    with occupied(tight):
        os.kill(stuck := worker_pids(tight)[0], signal.SIGSTOP)
    wait_for_successor_of(stuck)
    assert metric(tight, "snfp_worker_restarts_total") == before + 3


def test_sessions_in_memory_are_capped(tight):
    with Client(tight.http_url) as client:
        for index in range(50):
            client.solve(**SMALL, session=f"capped-{index}")
        assert client.solve(**SMALL, session="capped-49").warm_start
        assert not client.solve(**SMALL, session="capped-0").warm_start
        wide = client.solve(np.ones((1, 1, 1, 1, 8000)), power=1, session="wide")
    assert "max_session_bytes" in wide.warnings[0]
