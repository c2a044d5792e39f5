"""Run sweeps: all other work first, several tasks at a time, then the timing runs one by one."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import Any

from tqdm import tqdm

from snfp import InvalidRequestError, __version__
from snfp._internal import Rule, brief
from snfp_client import Client
from snfp_client._embedded import embedded_server
from snfp_client.files import read_problem
from snfp_client.sweeps._channels import Channels, Source, check_source
from snfp_client.sweeps._paper import NAMES, fitted, paper
from snfp_client.sweeps._recorded import Recorded
from snfp_client.sweeps._remote import Remote
from snfp_client.sweeps._report import write_outputs
from snfp_client.sweeps._store import open_store
from snfp_client.sweeps._summaries import left_out
from snfp_client.sweeps._sweep import COUNT, MOST, Sweep
from snfp_client.sweeps._tasks import BATCH, Task, perform, plan
from snfp_client.sweeps._versions import Versions

_PAPER_REALIZATIONS = 100
# The embedded server has one user, whose slow baselines take minutes on a small machine.
_EMBEDDED_FLAGS = ("--max-solve-ms", "3600000")

_Job = tuple[Sweep, Task]


def run(
    sweeps: str | Sweep | Sequence[str | Sweep],
    out: str | os.PathLike[str],
    *,
    url: str | None = None,
    client: Client | None = None,
    realizations: int | None = None,
    seed: int = 0,
    channels: Source | str | os.PathLike[str] | Mapping[str, Any] | Recorded = None,
    quick: bool = False,
    timing: bool = True,
    jobs: int | None = None,
    patience: float = 60,
    progress: bool = True,
) -> dict[str, list[dict[str, Any]]]:
    """Run or resume sweeps in the folder `out`, and write their tables, figures and report.

    Args:
        sweeps: One or several of: a name in `NAMES`, "all", a `Sweep`.
        out: The folder. It refuses settings other than those of the results it holds.
        url: The server. With neither this nor `client`, an embedded server does the work.
        client: An open client, for a server that needs a key or a CA file.
        realizations: Channel realizations; 100 or all of a file's, and at most 5 with `quick`.
        seed: Chooses the realizations, unless they come from a file.
        channels: In place of the paper's network: a file, or a solve's fields such as
            `files.read_problem` returns, which give the sizes, the units and the realizations.
            Or for the paper's sizes and units: a function of `tx`, `users` and `seed` that
            returns (cell, user, bs, rx, tx), or an array with a leading realization axis.
        quick: Take the named sweeps in their short form.
        timing: False leaves the timing runs to a later call.
        jobs: Requests in flight; one more than the server has workers.
        patience: Seconds to wait for a server that has gone away.
        progress: Show progress bars on standard error.

    Returns:
        Each sweep's CSV rows by its name, ready for `pandas.DataFrame`.
    """
    if isinstance(channels, str | os.PathLike):
        channels = read_problem(channels)
    source = Recorded(channels) if isinstance(channels, Mapping) else channels
    chosen = _choose(sweeps, quick, source)
    if realizations is None:
        realizations = default_realizations(source, quick)
    realizations = COUNT.check("realizations", realizations)
    seed = Rule("", int).check("seed", seed)
    jobs = None if jobs is None else COUNT.check("jobs", jobs)
    patience = Rule("", float).check("patience", patience)
    if url is not None and client is not None:
        raise InvalidRequestError("url: got both `url` and `client`, expected at most one")
    draws, settings = prepare(chosen, source, realizations, seed)
    batch = settings["all"].get("batch", BATCH)

    with open_store(Path(out)) as store, ExitStack() as stack:
        store.claim(settings)
        everything = [
            (sweep, task) for sweep in chosen for task in plan(sweep, realizations, batch)
        ]
        done = {(sweep.name, key) for sweep in chosen for key in store.versions(sweep.name)}
        versions = Versions({sweep.name: store.versions(sweep.name) for sweep in chosen})
        solves = [job for job in everything if job[1].phase != "timing"]
        timings = [job for job in everything if job[1].phase == "timing" and timing]

        def pending(group: Sequence[_Job]) -> list[_Job]:
            return [(sweep, task) for sweep, task in group if (sweep.name, task.key) not in done]

        def bar(title: str, group: Sequence[_Job]) -> tqdm:
            finished = len(group) - len(pending(group))
            return tqdm(
                desc=title, total=len(group), initial=finished, smoothing=0, disable=not progress
            )

        def work(sweep: Sweep, task: Task) -> None:
            result = perform(task, sweep, draws.get(sweep.name), remote, seed)
            version = __version__ if task.phase == "capacity" else remote.ask_version()
            store.add(sweep.name, task.key, version, result)
            versions.note(sweep.name, task.key, version)

        if pending(solves + timings):
            remote = Remote(client or stack.enter_context(_connect(url)), patience)
            for sweep, task in pending(solves + timings):  # a mixture is told before it is made
                versions.note(sweep.name, task.key, remote.version)
            for name, members in groupby(solves, lambda job: job[0].name):
                group = list(members)
                with bar(name, group) as shown:
                    _together(work, pending(group), jobs or remote.workers + 1, remote, shown)
        if pending(timings):
            write_outputs(store)  # an interrupt from here on still leaves a report
            with bar("timing", timings) as shown:
                for job in pending(timings):
                    work(*job)
                    shown.update()
        tables = write_outputs(store)
    for table in (tables[sweep.name] for sweep in chosen):
        if not table.rows:
            raise InvalidRequestError(f"methods: none can work. {' '.join(left_out(table))}")
        for sentence in left_out(table):
            warnings.warn(sentence, stacklevel=2)
    return {sweep.name: tables[sweep.name].rows for sweep in chosen}


def default_realizations(source: Source | Recorded, quick: bool) -> int:
    if isinstance(source, Recorded):
        return min(source.realizations, BATCH if quick else MOST)
    return BATCH if quick else _PAPER_REALIZATIONS


def prepare(
    chosen: Sequence[Sweep], source: Source | Recorded, realizations: int, seed: int
) -> tuple[dict[str, Channels | Recorded], dict[str, dict[str, Any]]]:
    """Each sweep's channels, and the settings that bind a folder. Refuses an unfit source."""
    shared: dict[str, Any] = {"realizations": realizations, "seed": seed}
    if isinstance(source, Recorded):
        source.require(realizations)
        shared.update(channels="file", batch=max(source.batch, BATCH))
    else:
        shared.update(channels=check_source(source, realizations))
    draws: dict[str, Channels | Recorded] = {}
    settings = {"all": shared}
    for sweep in chosen:
        own = settings[sweep.name] = {**asdict(sweep), "channels": None}
        if sweep.kind == "wishart":
            continue
        if isinstance(source, Recorded):
            source.check(sweep)
            draws[sweep.name] = source
            own.update(channels=source.fingerprint, network=source.outline())
        else:
            draws[sweep.name] = drawn = Channels(source, sweep, seed)
            own.update(channels=drawn.fingerprint())
    return draws, settings


def _choose(sweeps: Any, quick: bool, source: Source | Recorded) -> list[Sweep]:
    def named(name: str) -> Sweep:
        sweep = paper(name, quick=quick)
        return fitted(sweep, source) if isinstance(source, Recorded) else sweep

    chosen: list[Sweep] = []
    for each in sweeps if isinstance(sweeps, list | tuple) else [sweeps]:
        if isinstance(each, Sweep):
            chosen.append(each)
        elif Rule("", choices=(*NAMES, "all")).check("sweep", each) == "all":
            chosen.extend(map(named, NAMES))
        else:
            chosen.append(named(each))
    names = [sweep.name for sweep in chosen]
    if not names or len(set(names)) < len(names):
        raise InvalidRequestError(f"sweeps: got {brief(names)}, expected one or more, each once")
    return chosen


@contextmanager
def _connect(url: str | None) -> Iterator[Client]:
    with ExitStack() as stack:
        url = url or stack.enter_context(embedded_server(*_EMBEDDED_FLAGS)).grpc_url
        yield stack.enter_context(Client(url))


def _together(
    work: Callable[[Sweep, Task], None], group: list[_Job], jobs: int, remote: Remote, shown: tqdm
) -> None:
    """Work in threads. On a failure or interrupt, requests in flight finish and are stored."""
    with ThreadPoolExecutor(jobs) as pool:
        try:
            for future in as_completed([pool.submit(work, *job) for job in group]):
                future.result()
                shown.update()
        except BaseException:
            remote.stop()
            pool.shutdown(cancel_futures=True)
            raise
