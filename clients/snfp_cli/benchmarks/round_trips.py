"""The measurements behind `snfp bench service`. Each returns rows of named figures."""

import itertools
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import snfp
from snfp_cli.benchmarks.common import paper, timed
from snfp_cli.benchmarks.echo import echoes
from snfp_client import Client, ServiceError, UnavailableError, _calls
from snfp_client._embedded import embedded_server
from snfp_proto import msgpack_codec, protobuf_codec

Row = dict[str, Any]

_SCALING_ROUNDS = 3
_MEMORY_CACHE_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Bounds:
    """A run ends at whichever of these it reaches first."""

    requests: int
    seconds: float


def paper_request(tx: int, iterations: int) -> dict[str, Any]:
    """The paper's network, which at tx 256 is 4.8 MB, with a fixed amount of work."""
    return paper(tx) | {"rank": 8, "max_iterations": iterations, "tolerance": 0}


def transport_of(url: str) -> str:
    return "grpc" if url.lower().startswith("grpc") else "rest"


def load(client: Client, request: Mapping[str, Any], concurrency: int, bounds: Bounds) -> Row:
    """Closed loop: each of `concurrency` senders waits for its reply, then sends again."""
    tickets = itertools.count()
    samples: list[tuple[float, snfp.Timing]] = []
    failures: list[ServiceError] = []

    def send() -> None:
        while next(tickets) < bounds.requests:
            try:
                samples.append(_timed_solve(client, request))
            except UnavailableError as error:
                failures.append(error)
            if time.perf_counter() > deadline:
                return

    client.solve(**request)  # connects, and shows a wrong key or limit as one error
    with ThreadPoolExecutor(concurrency) as senders:
        started = time.perf_counter()
        deadline = started + bounds.seconds
        try:
            for sender in [senders.submit(send) for _ in range(concurrency)]:
                sender.result()
        finally:
            deadline = 0  # on Ctrl-C too, the senders stop
        elapsed = time.perf_counter() - started
    if not samples:
        raise failures[0]
    trips = np.array([trip for trip, _ in samples])
    stages = {
        stage: np.array([getattr(timing, f"{stage}_ms") for _, timing in samples])
        for stage in ("queue", "solve")
    }
    return {
        "concurrency": concurrency,
        "requests": len(samples),
        "failed": len(failures),
        "per_s": len(samples) / elapsed,
        **{f"p{rank}_ms": float(np.percentile(trips, rank)) for rank in (50, 95, 99)},
        "wire_ms": float(np.median(trips - stages["queue"] - stages["solve"])),
        **{f"{stage}_ms": float(np.median(times)) for stage, times in stages.items()},
    }


def overhead(
    clients: Mapping[str, Client], request: Mapping[str, Any], bounds: Bounds
) -> list[Row]:
    """Round trip minus `solve_ms`, against a bare echo. They alternate, so noise hits both."""
    fields = _calls.solve(request).fields
    bodies = {
        "rest": b"".join(msgpack_codec.encode(fields)),
        "grpc": protobuf_codec.encode_solve_request(fields),
    }
    rows = []
    with echoes() as by_transport:
        for url, client in clients.items():
            transport = transport_of(url)
            echo, body = by_transport[transport], bodies[transport]
            for _ in range(3):
                client.solve(**request)
                echo(body)
            pairs: list[tuple[float, float]] = []
            deadline = time.perf_counter() + bounds.seconds
            while not pairs or (len(pairs) < bounds.requests and time.perf_counter() < deadline):
                trip, timing = _timed_solve(client, request)
                pairs.append((trip - timing.solve_ms, timed(echo, body)[0]))
            ours, bare = np.median(pairs, axis=0).tolist()
            figures = {"overhead_ms": ours, "echo_ms": bare, "ratio": ours / bare}
            rows.append({"transport": transport, "bytes": len(body), "pairs": len(pairs)} | figures)
    return rows


def scaling(request: Mapping[str, Any], bounds: Bounds) -> list[Row]:
    """Throughput of two workers over that of one, in alternating rounds of four senders."""
    each = Bounds(max(4, bounds.requests // _SCALING_ROUNDS), bounds.seconds / _SCALING_ROUNDS)
    rows = []
    with embedded_server("--workers", "1") as one, embedded_server("--workers", "2") as two:
        for urls in ((one.http_url, two.http_url), (one.grpc_url, two.grpc_url)):
            with Client(urls[0]) as first, Client(urls[1]) as second:
                rounds = [
                    [load(client, request, 4, each)["per_s"] for client in (first, second)]
                    for _ in range(_SCALING_ROUNDS)
                ]
            single, double = np.median(rounds, axis=0).tolist()
            figures = {"one_worker_per_s": single, "two_workers_per_s": double}
            rows.append({"transport": transport_of(urls[0])} | figures | {"ratio": double / single})
    return rows


def memory(bounds: Bounds) -> list[Row]:
    """The server's resident memory while every request brings a new session."""
    if not Path("/proc/self/statm").exists():
        raise OSError("the memory benchmark needs Linux")
    # Beamformers of 20 kB or more, so that the cache is full within the first thousand.
    csi = snfp.hex_channels(tx=96, users=1, seed=0)
    request: dict[str, Any] = {"csi": csi, "power": 100, "noise": 1e-8, "max_iterations": 1}
    step, rows = max(1, bounds.requests // 5), []
    with (
        embedded_server(
            "--workers", "1", "--max-session-bytes", str(_MEMORY_CACHE_BYTES)
        ) as server,
        Client(server.http_url) as rest,
        Client(server.grpc_url) as rpc,
    ):
        deadline = time.perf_counter() + bounds.seconds
        for count in range(1, bounds.requests + 1):
            (rest, rpc)[count % 2].solve(**request, session=f"bench-{count}")
            is_last = count == bounds.requests or time.perf_counter() > deadline
            if is_last or count % step == 0:
                rows.append({"requests": count, "resident_mib": _resident_mib(server.process.pid)})
            if is_last:
                break
    return [row | {"ratio": row["resident_mib"] / rows[0]["resident_mib"]} for row in rows]


def _resident_mib(pid: int) -> float:
    """Of a process and its children."""
    folder = Path(f"/proc/{pid}")
    kib = int((folder / "status").read_text().partition("VmRSS:")[2].split()[0])
    children = (folder / f"task/{pid}/children").read_text().split()
    return kib / 1024 + sum(_resident_mib(int(child)) for child in children)


def _timed_solve(client: Client, request: Mapping[str, Any]) -> tuple[float, snfp.Timing]:
    trip, solution = timed(client.solve, **request)
    return trip, solution.timing
