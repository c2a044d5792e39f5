"""Solving pieces on servers: all their workers at once, and within their limits."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from snfp_client import Client, ServiceError, TooLargeError, UnavailableError
from snfp_client._datasets.cores import Solver
from snfp_client._datasets.crew import AwayError, Crew
from snfp_client._datasets.journal import Record, encode
from snfp_client._datasets.pieces import Piece
from snfp_client.files._h5_solutions import Part

PATIENCE_S = 30.0
_MOST_CONNECTIONS = 32  # unless the servers say that they have more workers
_BODY_OVERHEAD_BYTES = 4096
_IDLE = 0.1  # a request that queued for less than this share of its solve found a free worker


@contextmanager
def on_servers(
    urls: Sequence[str], connect: Callable[[str], Client], jobs: int | None
) -> Iterator[Solver]:
    """`jobs` is the requests in flight at each url. None finds how many keep it busy."""
    with ExitStack() as stack:
        crew = Crew()
        servers = [_Server(url, connect, crew, grows=jobs is None) for url in urls]
        for server in servers:
            stack.callback(server.close)
        stack.callback(crew.dismiss)
        for server in servers:
            if server.version != servers[0].version:
                raise ValueError(
                    f"{servers[0].url} runs version {servers[0].version} and {server.url}"
                    f" {server.version}, whose results may differ; use servers of one version"
                )
            for _ in range(jobs or server.workers + 1):
                server.open()
        yield Solver(servers[0].version, crew.solve)


class _Server:
    """One url, which may lead to many replicas. Each request in flight has its own connection."""

    def __init__(self, url: str, connect: Callable[[str], Client], crew: Crew, grows: bool) -> None:
        self.url, self._connect, self._crew, self._grows = url, connect, crew, grows
        self._clients: list[Client] = []
        self._closed = threading.Event()
        self._away_since: float | None = None
        with connect(url) as client:
            info = client.info()
        self.version, self.workers = str(info["version"]), int(info["workers"])
        self._body_bytes = info["limits"]["max_body_bytes"] - _BODY_OVERHEAD_BYTES
        self._most_subbands = float("inf")  # in one request, as learnt from refusals

    def open(self) -> None:
        self._clients.append(client := self._connect(self.url))
        self._crew.add(partial(self._solve, client))

    def close(self) -> None:
        self._closed.set()
        for client in self._clients:
            client.close()

    def _solve(self, client: Client, piece: Piece) -> list[Record]:
        size = sum(array[0].nbytes for array in piece.arrays.values()) * piece.subband
        records, start = [], piece.start
        while start < piece.stop:
            subbands = int(max(min(self._body_bytes // size, self._most_subbands), 1))
            some = piece.cut(start, min(start + subbands * piece.subband, piece.stop))
            try:
                records.append(encode(self._request(client, some)))
                start = some.stop
            except TooLargeError:
                if some.stop - start <= piece.subband:
                    raise
                self._most_subbands = -(-(some.stop - start) // piece.subband) // 2
            except UnavailableError as error:
                self._away_since = self._away_since or time.monotonic()
                raise AwayError(partial(self._wait, client, error)) from None
        return records

    def _request(self, client: Client, piece: Piece) -> Part:
        # A server that shuts down cuts solves short too, so one cut proves nothing.
        for _ in range(2):
            part = piece.solved_by(client.solve)
            if b"time_limit" not in part.rows["stop"]:
                self._away_since = None
                self._grow(part)
                return part
        raise TooLargeError(
            f"the time limit of {self.url} cut problem {piece.start} short, so it is not"
            " recorded; raise the server's --max-solve-ms"
        )

    def _grow(self, part: Part) -> None:
        """A load balancer does not say how many replicas it has. Free workers show them."""
        idle = part.timing.get("queue_ms", 0) < _IDLE * part.timing["solve_ms"]
        if idle and self._grows and self._crew.size < _MOST_CONNECTIONS:
            self.open()

    def _wait(self, client: Client, error: UnavailableError) -> None:
        while not self._closed.wait(0.5):
            if self._away_since and time.monotonic() > self._away_since + PATIENCE_S:
                break
            with suppress(UnavailableError):
                if (version := client.info()["version"]) == self.version:
                    return
                raise ServiceError(f"{self.url} now runs version {version}, not {self.version}")
        raise error
