"""The Compose topology as processes on loopback: the shipped nginx.conf, two replicas and Redis."""

import contextlib
import socket
import time
from types import SimpleNamespace

import numpy as np
import pytest

import snfp
from snfp_client import Client, TooLargeError, UnavailableError
from tests.deploy.farm import nginx, replicas_on_redis, simulations, solved
from tests.relay import balancer
from tests.servers import http, wait_until
from tests.service.calls import ENDLESS, SMALL, TRANSPORTS, load


@contextlib.contextmanager
def topology(folder):
    with replicas_on_redis() as start:
        replicas = start(), start()
        with nginx(folder, replicas) as front:
            yield SimpleNamespace(**vars(front), replicas=replicas)


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    with topology(tmp_path_factory.mktemp("nginx")) as running:
        yield running


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_the_papers_request_and_an_odd_session_pass_through(farm, transport):
    csi = snfp.hex_channels(tx=256, users=6, seed=0)
    request = {"power": 100, "noise": 1e-8, "streams": 2, "max_iterations": 1}
    with Client(getattr(farm, transport), retries=0) as client:
        replies = [client.solve(csi, **request, session="../../../\0") for _ in range(2)]
        client.drop_session("../../../\0")
    assert [reply.warm_start for reply in replies] == [False, True]
    assert replies[0].wsr == pytest.approx(snfp.solve(csi, **request).wsr)


def test_nginxs_own_refusal_names_the_setting(farm):
    csi = np.zeros((1, 1, 1, 1, 2**24 + 1), complex)
    with Client(farm.http_url) as client, pytest.raises(TooLargeError, match="max_body_bytes"):
        client.solve(csi, power=1)


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_timeout_reaches_the_replica(farm, transport):
    with Client(getattr(farm, transport), timeout=0.5) as client, pytest.raises(TimeoutError):
        client.solve(**ENDLESS)
    wait_until(lambda: sum(map(load, farm.replicas)) == 0, 20)


def test_a_replica_is_killed_under_load_and_no_request_fails_or_starts_cold(tmp_path):
    with topology(tmp_path) as farm:
        victim, survivor = farm.replicas
        with simulations([farm, farm]):
            wait_until(lambda: solved(victim) > 30 and load(victim) > 1)
            victim.process.kill()
            so_far = solved(survivor)
            wait_until(lambda: solved(survivor) > so_far + 60)

        survivor.process.kill()
        assert http("GET", f"{farm.http_url}/v1/info").headers["retry-after"] == "1"
        with Client(farm.grpc_url, retries=0) as client, pytest.raises(UnavailableError):
            client.solve(**SMALL)


@pytest.fixture
def silent():
    """A replica to which connections time out, because its listen backlog is full."""
    with socket.create_server(("127.0.0.1", 0), backlog=0) as listener:
        address = listener.getsockname()
        with socket.create_connection(address):
            yield SimpleNamespace(**dict.fromkeys(TRANSPORTS, f"//127.0.0.1:{address[1]}"))


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_replica_that_times_out_is_left_alone(tmp_path, server, silent, transport):
    def timeouts():
        return front.log.read_text().count("upstream timed out")

    with nginx(tmp_path, [silent, server]) as front:
        with Client(getattr(front, transport), retries=0) as client:
            wait_until(lambda: client.info() and timeouts())
            began = time.monotonic()
            while time.monotonic() < began + 3:
                client.info()
                time.sleep(0.05)
        assert timeouts() <= 1 + (time.monotonic() - began) // 10


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_timeout_on_every_replica_is_worth_a_retry(tmp_path, silent, transport):
    with nginx(tmp_path, [silent]) as front, Client(getattr(front, transport), retries=0) as client:
        with pytest.raises(UnavailableError) as raised:
            client.info()
        assert transport == "grpc_url" or "no replica can take" in str(raised.value)


def test_replicas_that_have_all_failed_lately_are_still_tried(tmp_path, server):
    with balancer([]) as gate, nginx(tmp_path, [gate, gate]) as front:
        for transport in TRANSPORTS:
            with Client(getattr(front, transport), retries=0) as client:
                gate.replicas[:] = []
                for _ in range(2):
                    with pytest.raises(UnavailableError):
                        client.info()
                gate.replicas[:] = [server]
                assert client.info()["workers"] == 2
