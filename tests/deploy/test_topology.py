"""The Compose topology as processes on loopback: the shipped nginx.conf, two replicas and Redis."""

import contextlib
import os
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import snfp
from snfp_client import Client, TooLargeError, UnavailableError
from snfp_client._embedded import embedded_server
from tests.servers import daemon, free_port, http, metric, redis_server, wait_until
from tests.service.calls import ENDLESS, SMALL, TRANSPORTS, load
from tests.support import ROOT, need


def local_configuration(folder, replicas, ports):
    """Only addresses and the folder for temporary files differ from what ships."""
    text = (ROOT / "deploy" / "nginx.conf").read_text().replace("/tmp/", f"{folder}/")
    for shipped, url, port in zip((8000, 50051), TRANSPORTS, ports, strict=True):
        addresses = [getattr(replica, url).partition("//")[2] for replica in replicas]
        servers = " ".join(rf"server {address}\1" for address in addresses)
        text, count = re.subn(rf"server snfp:{shipped}(.*;)", servers, text)
        assert count == text.count(f"listen {shipped}") == 1
        text = text.replace(f"listen {shipped}", f"listen 127.0.0.1:{port}")
    return ("user root;\n" if os.geteuid() == 0 else "") + text


@contextlib.contextmanager
def topology(folder):
    nginx, redis_port = need("nginx"), free_port()
    flags = ["--workers", "1", "--redis-url", f"redis://127.0.0.1:{redis_port}"]
    flags += ["--redis-timeout-ms", "5000"]
    with (
        redis_server(redis_port),
        embedded_server(*flags) as first,
        embedded_server(*flags) as second,
    ):
        ports = free_port(), free_port()
        (folder / "nginx.conf").write_text(local_configuration(folder, (first, second), ports))
        with daemon([nginx, "-c", folder / "nginx.conf", "-g", "daemon off;"], ports[1]):
            yield SimpleNamespace(
                http_url=f"http://127.0.0.1:{ports[0]}",
                grpc_url=f"grpc://127.0.0.1:{ports[1]}",
                replicas=(first, second),
            )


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
    stop = threading.Event()

    def simulate(url, streamed, session):
        request = ENDLESS | {"time_limit_ms": 20, "session": session}
        requests = (request for _ in range(2000) if not stop.is_set())
        with Client(url) as client:
            if streamed:
                return [reply.warm_start for reply in client.solve_stream(requests)]
            return [client.solve(**fields).warm_start for fields in requests]

    def solved(replica):
        return metric(replica, "snfp_requests_total", call="solve", outcome="ok")

    with topology(tmp_path) as farm, ThreadPoolExecutor(6) as threads:
        victim, survivor = farm.replicas
        kinds = [(farm.http_url, False), (farm.grpc_url, False), (farm.grpc_url, True)] * 2
        runs = [threads.submit(simulate, *kind, f"run-{n}") for n, kind in enumerate(kinds)]
        try:
            wait_until(lambda: solved(victim) > 30 and load(victim) > 1)
            victim.process.kill()
            so_far = solved(survivor)
            wait_until(lambda: solved(survivor) > so_far + 60)
        finally:
            stop.set()
        for run in runs:
            first, *others = run.result()
            assert not first
            assert set(others) == {True}

        survivor.process.kill()
        assert http("GET", f"{farm.http_url}/v1/info").headers["retry-after"] == "1"
        with Client(farm.grpc_url, retries=0) as client, pytest.raises(UnavailableError):
            client.solve(**SMALL)
