"""`snfp solve -o OUT.h5`: a batch of any length, solved piece by piece."""

import argparse
import re
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from snfp._internal import Options
from snfp_cli import _connection, _progress
from snfp_client._datasets.cores import Solver, on_cores
from snfp_client._datasets.run import solve_into
from snfp_client._datasets.shards import Shard
from snfp_client._datasets.source import Source
from snfp_client.files import _h5_solutions, read_solution
from snfp_client.files._stored import Stored

_OF_ONE_REQUEST = {
    "session": "--initial FILE starts each problem from a result",
    "time_limit_ms": "--max-iterations bounds the work",
}
_SUMMED_AT_ONCE = 2**17


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("long batches, with -o FILE.h5")
    group.add_argument(
        "--jobs",
        type=_count,
        metavar="N",
        help="cores to use (all), or requests in flight at each --url (enough to keep it busy)",
    )
    group.add_argument(
        "--shard",
        type=_shard,
        metavar="I/N",
        help="solve the Ith of N equal parts, counted from 1, into FILE.I-of-N.h5;"
        " `snfp merge FILE.h5` joins them",
    )


def _count(flag: str) -> int:
    if not re.fullmatch(r"\s*0*[1-9][0-9]{0,3}\s*", flag):
        raise argparse.ArgumentTypeError(f"got {flag!r}, expected a whole number from 1 to 9999")
    return int(flag)


def _shard(flag: str) -> Shard:
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", flag)
    if not (match and 1 <= int(match[1]) <= int(match[2])):
        raise argparse.ArgumentTypeError(f"got {flag!r}, expected I/N with I from 1 to N, like 1/8")
    return Shard(int(match[1]), int(match[2]))


def is_asked_for(arguments: argparse.Namespace) -> bool:
    """Refuses the flags that do not go with the answer."""
    asked = bool(arguments.output) and arguments.output.suffix.lower() in _h5_solutions.SUFFIXES
    for name in ("jobs", "shard"):
        if not asked and getattr(arguments, name) is not None:
            raise ValueError(f"--{name} needs -o FILE.h5")
    for name, instead in _OF_ONE_REQUEST.items():
        if asked and getattr(arguments, name) is not None:
            raise ValueError(
                f"--{name.replace('_', '-')} is for one request, and an HDF5 result is solved in"
                f" pieces; {instead}, or write .npz"
            )
    if arguments.shard and arguments.compare:
        raise ValueError("--compare solves the whole input, so it does not go with --shard")
    return asked


@contextmanager
def initial(path: Path | None) -> Iterator[Stored | None]:
    """The beamformers of a result. Those in HDF5 stay there until they are needed."""
    import h5py

    if path is None:
        yield None
    elif path.suffix.lower() in _h5_solutions.SUFFIXES:
        with _h5_solutions.open_result(path) as root:
            held: h5py.Dataset = root["beamformers"]
            yield Stored(held.shape, held.dtype.itemsize, held.__getitem__)
    else:
        array = read_solution(path).beamformers
        yield Stored(array.shape, array.itemsize, array.__getitem__)


def solve(arguments: argparse.Namespace, source: Source) -> tuple[Path, list[str]]:
    """Solve, and print a summary. Returns the file that was written, and its warnings."""
    began, shard = time.perf_counter(), arguments.shard or Shard(1, 1)
    path = shard.path(arguments.output) if arguments.shard else arguments.output
    span = shard.span(source.length, source.subband)
    with _solver(arguments, -(-len(span) // source.subband)) as solver:
        earlier = solve_into(path, source, solver, shard, _progress.bar)

    problem = source.problem
    bs, rx, tx = problem.fields["csi"].shape[-3:]
    origins = [f"{name} ({origin})" for name, origin in problem.origins.items()]
    with _h5_solutions.open_result(path) as root:
        users, streams = root["rates"].size // len(span), root["beamformers"].shape[-1]
        rows = {
            "channel": f"{problem.variable!r} as ({', '.join(problem.axes)})"
            + ", conjugated" * bool(problem.fields.get("conjugate")),
            "reading": "; ".join(problem.steps),
            "network": f"{bs} BS(s) with {tx} tx, {users} user(s) with {rx} rx and up to"
            f" {streams} stream(s) each",
            "inputs": ", ".join(origins),
            "problems": f"{len(span)}"
            + f" ({span[0]} to {span[-1]} of {source.length})" * bool(arguments.shard)
            + f", of which {earlier} were solved before" * bool(earlier),
            **_outcome(root, problem.fields.get("objective", Options.objective)),
            "time": f"{time.perf_counter() - began:.1f} s",
        }
        warnings = root["warnings"].asstr()[()].tolist()
    print("\n".join(f"{label:<12} {text}" for label, text in rows.items() if text))
    return path, warnings


def _solver(arguments: argparse.Namespace, subbands: int) -> AbstractContextManager[Solver]:
    if arguments.url is None:
        from snfp_service.settings import available_cpus

        return on_cores(arguments.jobs or available_cpus(), subbands)
    from snfp_client._datasets.servers import on_servers

    return on_servers(arguments.url, partial(_connection.connect, arguments), arguments.jobs)


def _outcome(root: Mapping[str, Any], objective: str) -> dict[str, str]:
    def blocks(name: str) -> Iterator[np.ndarray]:
        values = root.get(name, np.empty(0))  # an older server's reply lacks some
        if not values.shape:
            yield np.atleast_1d(values[()])
        for start in range(0, len(values) if values.shape else 0, _SUMMED_AT_ONCE):
            yield values[start : start + _SUMMED_AT_ONCE]

    def spread(name: str) -> str:
        sums, lows, highs = np.array([(b.sum(), b.min(), b.max()) for b in blocks(name)]).T
        return f"mean {sums.sum() / root[name].size:.5g}, {lows.min():.4g} to {highs.max():.4g}"

    stops: Counter[bytes] = Counter()
    for block in blocks("stop"):
        stops.update(block.tolist())
    rows = {
        "stop": ", ".join(f"{count} {stop.decode()}" for stop, count in stops.items()),
        "WSR": f"{spread('wsr')} bit/s/Hz",
    }
    if objective != Options.objective:
        rows["objective"] = f"{objective}: {spread('objective_value')}"
    if missed := sum(np.count_nonzero(~block) for block in blocks("feasible")):
        rows["min rates"] = f"not met in {missed} problem(s), where `feasible` is false"
    return rows
