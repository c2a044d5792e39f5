"""`snfp sweep`: the paper's experiments, as they are, altered, or on the channels of a file."""

import argparse
import importlib
import os
import sys
import warnings
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from snfp._internal import RULES, Options
from snfp_cli import _connection, _problem_flags
from snfp_cli._solve_flags import add_option
from snfp_client import sweeps
from snfp_client.files._problem import load_problem
from snfp_client.sweeps._paper import fitted
from snfp_client.sweeps._recorded import Recorded
from snfp_client.sweeps._run import default_realizations, prepare
from snfp_client.sweeps._sweep import points, preset, scenario

_PROBLEM_OPTIONS = ("conjugate", "subband", "objective", "snr_gap", "max_stream_rate")
# They say what a file's realizations are, so they cannot differ within a sweep.
_OF_THE_FILE = ("conjugate", "subband", "serving")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", choices=(*sweeps.NAMES, "all"), help="The experiment.")
    add("--out", type=Path, default=Path("sweeps"), metavar="DIR", help="Results (./sweeps).")
    add("--quick", action="store_true", help="5 realizations, fewer points, one timing run.")
    add("--realizations", type=int, metavar="N", help="Realizations (100, or all of a file).")
    add("--seed", type=int, default=0, help="Chooses the realizations (0).")
    add("--jobs", type=int, metavar="N", help="Requests in flight (the server's workers + 1).")
    add("--no-timing", action="store_true", help="Leave the timing runs to a later call.")
    add("--patience", type=float, default=60, metavar="S", help="Wait for a lost server (60 s).")
    add("--quiet", action="store_true", help="Show no progress bars.")
    _connection.add_arguments(parser)

    add = parser.add_argument_group("your own experiment").add_argument
    add("--axis", help="tx, users, snr_db or a numeric solve field; needs --values.")
    add("--values", metavar="A,B", help="The axis values.")
    add(
        "--methods",
        metavar="A,B",
        help="From mrt, zf, bd, mmse, slnr, capacity, solve (the solver's defaults), and the"
        " paper's nfp, wmmse, rank8, auto, rank8+nesterov and the like.",
    )
    add(
        "--set",
        action="append",
        default=[],
        metavar="FIELD=VALUE",
        help="Change tx, users, snr_db or a solve field; may be repeated.",
    )
    add("--timed", type=int, metavar="N", help="Realizations to time (3, where the paper does).")
    add(
        "--channels",
        metavar="SOURCE",
        help="Any file that `snfp solve` reads, whose problems are the realizations; or"
        " MODULE:FUNCTION with the parameters tx, users and seed.",
    )
    problem = _problem_flags.add_arguments(parser)
    for name in _PROBLEM_OPTIONS:
        add_option(problem, name, RULES[name], getattr(Options, name))


def run(arguments: argparse.Namespace) -> None:
    with warnings.catch_warnings():
        warnings.showwarning = lambda text, *_, **__: tqdm.write(f"warning: {text}", sys.stderr)
        _run(arguments, *_experiment(arguments))
    if not arguments.quiet and arguments.name != "all":
        print(f"The figure is {arguments.out / arguments.name}.pdf", file=sys.stderr)
    print(arguments.out / "report.html")


def _run(arguments: argparse.Namespace, chosen: list[sweeps.Sweep], channels: Any) -> None:
    with ExitStack() as stack:
        client = stack.enter_context(_connection.connect(arguments)) if arguments.url else None
        try:
            sweeps.run(
                chosen,
                arguments.out,
                client=client,
                realizations=arguments.realizations,
                seed=arguments.seed,
                channels=channels,
                quick=arguments.quick,
                timing=not arguments.no_timing,
                jobs=arguments.jobs,
                patience=arguments.patience,
                progress=not arguments.quiet,
            )
        except KeyboardInterrupt:
            print("Interrupted. The same command resumes from here.", file=sys.stderr)
            raise


def _experiment(arguments: argparse.Namespace) -> tuple[list[sweeps.Sweep], Any]:
    """The sweeps, and the source of their channels."""
    changes, source = _changes(arguments), arguments.channels
    if arguments.name == "all" and changes:
        raise ValueError("--axis, --values, --methods, --set and --timed need a single sweep")
    names = sweeps.NAMES if arguments.name == "all" else [arguments.name]
    papers = [sweeps.paper(name, quick=arguments.quick) for name in names]
    flags = {n: v for n, v in _problem_flags.overrides(arguments).items() if v is not None}
    reads = any(choice is not None for choice in _problem_flags.choices(arguments))
    if not source or _names_a_function(source):
        if reads or "serving" in flags:
            raise ValueError("--var, --imag, --axes and --serving need a file, as --channels FILE")
        changes["fields"] = flags | changes.get("fields", {})
        if flags and papers[1:]:
            raise ValueError(
                "the problem's flags need a single sweep, or a file as --channels FILE"
            )
        chosen = [_altered(each, changes) for each in papers]
        return chosen, _function(source) if source else None
    if not reads and not flags and (found := _under_the_protocol(arguments, papers, changes)):
        return found

    fields = changes.get("fields", {})
    flags |= {name: fields.pop(name) for name in _OF_THE_FILE if name in fields}
    problem = load_problem(Path(source), *_problem_flags.choices(arguments), flags)
    _problem_flags.share_over_batch(arguments, problem)
    _problem_flags.warn(problem.warnings)
    channels = Recorded(problem.fields)
    chosen = [_altered(fitted(each, channels), changes) for each in papers]
    if len(chosen) == 1:
        _refuse_idle_flags(chosen[0], flags)
    if "power" in problem.fields and any(_keeps_power(sweep) for sweep in chosen):
        _problem_flags.warn(_problem_flags.unit_warnings(arguments, problem))
    if not arguments.quiet:
        print(f"{problem.variable!r} as ({', '.join(problem.axes)}): {channels}", file=sys.stderr)
    return chosen, channels


def _under_the_protocol(
    arguments: argparse.Namespace, papers: list[sweeps.Sweep], changes: dict[str, Any]
) -> tuple[list[sweeps.Sweep], np.ndarray] | None:
    """A six-axis .npy that can stand in for the paper's network does, for the paper's methods."""
    if not arguments.channels.lower().endswith(".npy"):
        return None
    with suppress(ValueError):
        array = np.lib.format.open_memmap(arguments.channels, mode="r")
        chosen = [_altered(each, changes) for each in papers]
        count = arguments.realizations or default_realizations(array, arguments.quick)
        prepare(chosen, array, count, arguments.seed)
        runs = [(s, at, label) for s in chosen for at in points(s) for label in s.methods]
        streams = max(np.max(scenario(*each).get("streams", 1)) for each in runs)
        if streams <= array.shape[-2] and not any(preset(s, label) for s, _, label in runs):
            if not arguments.quiet:
                print(
                    f"{arguments.channels} is taken with the paper's sizes, power and noise, unless"
                    " set. For its own, add --axes batch,cell,user,bs,rx,tx.",
                    file=sys.stderr,
                )
            return chosen, array
    return None


def _keeps_power(sweep: sweeps.Sweep) -> bool:
    return not {"snr_db", "power"} & {sweep.axis, *sweep.fields}


def _refuse_idle_flags(sweep: sweeps.Sweep, flags: dict[str, Any]) -> None:
    for name in flags:
        if (
            name == sweep.axis
            or name in sweep.fields
            or (name == "power" and not _keeps_power(sweep))
        ):
            raise ValueError(
                f"--{name.replace('_', '-')}: --values or --set replaces it; leave it out"
            )


def _changes(arguments: argparse.Namespace) -> dict[str, Any]:
    if arguments.axis and arguments.values is None:
        raise ValueError("--axis needs --values")
    fields = {}
    for assignment in arguments.set:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise ValueError(f"--set: got {assignment!r}, expected FIELD=VALUE")
        entries = [_parse(word) for word in value.split(",")]
        fields[name.strip()] = entries if entries[1:] else entries[0]
    changes = {"axis": arguments.axis, "timed": arguments.timed, "fields": fields or None}
    for name in ("values", "methods"):
        if (text := getattr(arguments, name)) is not None:
            changes[name] = [_parse(word) for word in text.replace(",", " ").split()]
    return {name: value for name, value in changes.items() if value is not None}


def _altered(sweep: sweeps.Sweep, changes: dict[str, Any]) -> sweeps.Sweep:
    return replace(sweep, **{**changes, "fields": {**sweep.fields, **changes.get("fields", {})}})


def _parse(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word.strip()


def _names_a_function(source: str) -> bool:
    module, _, function = source.partition(":")
    return all(part.isidentifier() for part in (*module.split("."), function))


def _function(source: str) -> Any:
    module, _, function = source.partition(":")
    sys.path.append(os.getcwd())
    try:
        return getattr(importlib.import_module(module), function)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"--channels: cannot load {source}: {error}") from None
