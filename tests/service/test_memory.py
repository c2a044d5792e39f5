"""A worker keeps to the memory limit: with long histories, a reply in JSON, or a careful solve."""

import re
from pathlib import Path

import pytest

import snfp
from snfp_client import Client, TooLargeError
from snfp_client._embedded import embedded_server
from tests.service.calls import body, http, post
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


def test_a_reply_in_json_is_counted():
    csi = gaussian((400, 1, 8, 1, 1, 128)).astype("F")
    with embedded_server("--workers", "1", "--max-memory-bytes", "32MiB") as server:
        assert post(server, body(), accept="application/json").status_code == 200
        idle = peak_of_workers(server)
        assert post(server, body(csi=csi[:200])).status_code == 200
        statuses = []
        for batch in range(100, 401, 50):
            reply = post(server, body(csi=csi[:batch]), accept="application/json")
            if reply.status_code == 200:
                assert len(reply.json()["beamformers"]["imag"]) == batch
            elif 413 not in statuses:
                assert "for a reply in JSON, which msgpack would spare" in reply.text
            statuses.append(reply.status_code)
        assert set(statuses) == {200, 413}
        assert peak_of_workers(server) - idle < LIMIT


def test_a_careful_solve_is_checked_when_it_is_needed():
    csi = gaussian((12, 8, 12, 1, 192))
    csi[:, 1] = csi[:, 0]  # at a huge SNR, no usual solve can tell such twins apart
    request = {"csi": csi, "max_iterations": 2, "tolerance": 0}
    with embedded_server("--workers", "1", "--max-memory-bytes", "24MiB") as server:
        for url in (server.http_url, server.grpc_url):
            with Client(url) as client:
                with pytest.raises(TooLargeError, match=r"careful .* about \d.* 24 MiB of max_mem"):
                    client.solve(**request, power=1e14)
                assert client.solve(**request, power=1).wsr > 0
    assert snfp.solve(**request, power=1e14).wsr > 0


def test_the_readmes_example_fits_in_256_mib():
    csi = snfp.hex_channels(tx=256, users=6, seed=0)
    flags = ("--workers", "2", "--max-memory-bytes", "256MiB")
    with embedded_server(*flags) as server, Client(server.http_url) as client:
        assert client.solve(csi, power=100, noise=1e-8, streams=2, session="site-3").wsr > 0


def _by_json(server, fields):
    csi = fields["csi"]
    body = fields | {"csi": {"real": csi.real.tolist(), "imag": csi.imag.tolist()}}
    response = http("POST", f"{server.http_url}/v1/solve", json=body)
    if response.status_code == 413:
        raise TooLargeError(response.json()["detail"])
    return max(response.json()["iterations"])
