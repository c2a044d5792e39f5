"""`snfp sweep`: the paper's experiments, as they are or altered."""

import argparse
import importlib
import os
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from snfp_cli import _connection
from snfp_client import sweeps


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", choices=(*sweeps.NAMES, "all"), help="The experiment.")
    add("--out", type=Path, default=Path("sweeps"), metavar="DIR", help="Results (./sweeps).")
    add("--quick", action="store_true", help="5 realizations, fewer points, one timing run.")
    add("--realizations", type=int, metavar="N", help="Channel realizations (100).")
    add("--seed", type=int, default=0, help="Chooses the realizations (0).")
    add("--jobs", type=int, metavar="N", help="Requests in flight (the server's workers + 1).")
    add("--no-timing", action="store_true", help="Leave the timing runs to a later call.")
    add("--patience", type=float, default=60, metavar="S", help="Wait for a lost server (60 s).")
    add("--quiet", action="store_true", help="Show no progress bars.")
    _connection.add_arguments(parser)

    add = parser.add_argument_group("your own experiment").add_argument
    add("--axis", help="tx, users, snr_db or a numeric solve field; needs --values.")
    add("--values", metavar="A,B", help="The axis values.")
    add("--methods", metavar="A,B", help="Such as nfp,rank8,auto,wmmse,rank8+nesterov,default.")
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
        help="A .npy file of (realization, cell, user, bs, rx, tx), or MODULE:FUNCTION with the"
        " parameters tx, users and seed.",
    )


def run(arguments: argparse.Namespace) -> None:
    changes = _changes(arguments)
    if arguments.name == "all":
        if changes:
            raise ValueError("--axis, --values, --methods, --set and --timed need a single sweep")
        chosen: Any = "all"
    else:
        chosen = _altered(sweeps.paper(arguments.name, quick=arguments.quick), changes)
    channels = _channels(arguments.channels) if arguments.channels else None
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
    print(arguments.out / "report.html")


def _changes(arguments: argparse.Namespace) -> dict[str, Any]:
    if arguments.axis and arguments.values is None:
        raise ValueError("--axis needs --values")
    fields = {}
    for assignment in arguments.set:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise ValueError(f"--set: got {assignment!r}, expected FIELD=VALUE")
        fields[name.strip()] = _parse(value)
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


def _channels(source: str) -> Any:
    if source.lower().endswith(".npy"):
        try:
            return np.lib.format.open_memmap(source, mode="r")
        except ValueError as error:
            raise ValueError(f"--channels: {source} is no .npy file of numbers ({error})") from None
    module, _, function = source.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), function)):
        raise ValueError(f"--channels: got {source!r}, expected a .npy file or MODULE:FUNCTION")
    sys.path.append(os.getcwd())
    try:
        return getattr(importlib.import_module(module), function)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"--channels: cannot load {source}: {error}") from None
