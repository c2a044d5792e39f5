"""`snfp bench service`: latency, throughput, overhead and memory of a server."""

import argparse
import contextlib
from collections.abc import Iterator

from snfp_cli import _connection
from snfp_cli.benchmarks import round_trips as measures
from snfp_cli.benchmarks.common import Table
from snfp_cli.benchmarks.round_trips import Bounds, Row
from snfp_client._embedded import embedded_server

_PARTS = {
    "load": "Round trips, with the median of each share; wire is all but queue and solve",
    "overhead": "Round trip minus solve_ms, against a bare local echo",
    "scaling": "Throughput of two workers against one",
    "memory": "Resident memory, with a new session in every request",
}
_OWN_SERVERS = ("scaling", "memory")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Without --url it starts a server, and measures both transports."
    _connection.add_arguments(parser, several=True)
    parser.add_argument(
        "--parts",
        nargs="+",
        choices=list(_PARTS),
        help="what to measure [load with --url; else load and overhead]",
    )
    parser.add_argument(
        "--concurrency", type=_count, nargs="+", default=[1, 2, 8], help="senders [1 2 8]"
    )
    parser.add_argument("--requests", type=_count, help="most per row [200; memory: 5000 in all]")
    parser.add_argument("--seconds", type=_count, help="most per row [5; memory: 300 in all]")
    parser.add_argument("--tx", type=_count, default=256, help="transmit antennas [256: 4.8 MB]")
    parser.add_argument("--iterations", type=_count, default=40, help="of each solve [40]")


def tables(arguments: argparse.Namespace) -> Iterator[Table]:
    parts = arguments.parts or (["load"] if arguments.url else ["load", "overhead"])
    if arguments.url and any(part in _OWN_SERVERS for part in parts):
        raise ValueError(f"{' and '.join(_OWN_SERVERS)} start their own servers: leave out --url")
    return (Table(part, _PARTS[part], _measure(part, arguments)) for part in parts)


def _measure(part: str, arguments: argparse.Namespace) -> list[Row]:
    if part == "memory":
        return measures.memory(Bounds(arguments.requests or 5000, arguments.seconds or 300))
    bounds = Bounds(arguments.requests or 200, arguments.seconds or 5)
    request = measures.paper_request(arguments.tx, arguments.iterations)
    if part == "scaling":
        return measures.scaling(request, bounds)
    with _urls(arguments) as urls, contextlib.ExitStack() as stack:
        clients = {url: stack.enter_context(_connection.connect(arguments, url)) for url in urls}
        if part == "overhead":
            return measures.overhead(clients, request, bounds)
        return [
            {"transport": measures.transport_of(url)}
            | measures.load(client, request, count, bounds)
            for url, client in clients.items()
            for count in arguments.concurrency
        ]


@contextlib.contextmanager
def _urls(arguments: argparse.Namespace) -> Iterator[list[str]]:
    if arguments.url:
        yield arguments.url
    else:
        with embedded_server() as server:
            yield [server.http_url, server.grpc_url]


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"got {text!r}, expected a whole number from 1 up")
    return int(text)
