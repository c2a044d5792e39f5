"""Histories grow with the iterations, and must keep to the memory limit as they do."""

import re
from pathlib import Path

import pytest

from snfp_client import Client, TooLargeError
from snfp_client._embedded import embedded_server
from tests.service.calls import http
from tests.support import gaussian

LIMIT = 32 * 2**20
BATCH = {"csi": gaussian((2000, 1, 1, 1, 1, 2)), "power": 1, "session": "histories"}


def peak_of_workers(server):
    """The most that the server's child processes have held."""
    tasks = list(Path(f"/proc/{server.process.pid}/task").glob("*/children"))
    if not tasks:
        pytest.skip("reading a process's memory needs /proc")
    texts = [
        Path(f"/proc/{pid}/status").read_text() for t in tasks for pid in t.read_text().split()
    ]
    return 1024 * sum(int(re.search(r"VmHWM:\s*(\d+)", text)[1]) for text in texts)


@pytest.mark.parametrize("transport", ["http_url", "grpc_url", "json"])
def test_a_worker_stays_within_the_limit_however_many_iterations_are_asked(transport):
    with embedded_server("--workers", "1", "--max-memory-bytes", "32MiB") as server:
        with Client(getattr(server, transport, server.http_url)) as client:

            def solve(**fields):
                if transport != "json":
                    return client.solve(**BATCH, **fields).iterations.max()
                return _by_json(server, BATCH | fields)

            client.solve(BATCH["csi"][0], 1)
            idle = peak_of_workers(server)
            assert solve(max_iterations=10**6) < 10
            longest = 0
            for iterations in (15, 20, 25, 30, 40, 50, 60, 80, 10**6):
                try:
                    longest = solve(tolerance=0, max_iterations=iterations)
                except TooLargeError as error:
                    refusal = str(error)
            assert 20 <= longest < 80
            assert re.search("max_iterations: .*32 MiB of max_memory_bytes", refusal)
        assert 0 < peak_of_workers(server) - idle < LIMIT


def _by_json(server, fields):
    csi = fields["csi"]
    body = fields | {"csi": {"real": csi.real.tolist(), "imag": csi.imag.tolist()}}
    response = http("POST", f"{server.http_url}/v1/solve", json=body)
    if response.status_code == 413:
        raise TooLargeError(response.json()["detail"])
    return max(response.json()["iterations"])
