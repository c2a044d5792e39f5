"""One run: survey the input, solve what the journal lacks, and turn the journal into HDF5."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any

from snfp_client._datasets.cores import Solver
from snfp_client._datasets.identity import Identity, survey
from snfp_client._datasets.journal import Journal
from snfp_client._datasets.output import is_finished, locked, publish
from snfp_client._datasets.shards import Shard
from snfp_client._datasets.source import Source
from snfp_client.files._h5_solutions import Part, unfinished

# From a title, the total and what is done already, to something with tqdm's `update`.
Progress = Callable[[str, int, int], AbstractContextManager[Any]]


def solve_into(path: Path, source: Source, solver: Solver, shard: Shard, bar: Progress) -> int:
    """Returns how many of the shard's problems had been solved before.

    An error that leaves results to resume from has a note that says so.
    """
    span, partial = shard.span(source.length, source.subband), unfinished(path)
    with locked(partial, buffering=0) as file:
        journal = Journal(partial, file)
        try:
            with bar("checking", source.length, 0) as shown:
                identity, width = survey(source, solver.version, shown.update)
            identity = replace(identity, shard=shard.number, shards=shard.of, first=span.start)
            _refuse_other(journal, identity, partial)
            finished = is_finished(path, identity)
        except BaseException:
            if not journal.problems:
                partial.unlink()
            raise
        earlier = len(span) if finished else journal.problems
        try:
            if not finished:
                journal.begin(identity)
                pieces = source.pieces(span.start + earlier, span.stop)
                with bar("solving", len(span), earlier) as shown:
                    for record in solver.solve(replace(p, width=width) for p in pieces):
                        journal.append(record)
                        shown.update(record.problems)
                _publish(path, journal, identity, source.batched, bar)
        except BaseException as error:
            if journal.problems:
                error.add_note(
                    f"{journal.problems} of {len(span)} problems are kept in {partial}:"
                    " run the same command again to resume"
                )
            else:
                partial.unlink()
            raise
        partial.unlink()
    return earlier


def _refuse_other(journal: Journal, identity: Identity, partial: Path) -> None:
    if journal.problems and journal.identity and (why := journal.identity.difference(identity)):
        raise ValueError(
            f"{partial}: holds unfinished results {why}. To resume, run the command as it was;"
            " to start anew, delete that file or choose another name"
        )


def _publish(
    path: Path, journal: Journal, identity: Identity, batched: bool, bar: Progress
) -> None:
    def parts() -> Iterator[Part]:
        for part in journal.parts():
            yield part
            shown.update(part.length)

    with bar("writing", journal.problems, 0) as shown:
        publish(path, parts(), journal.problems if batched else None, identity)
