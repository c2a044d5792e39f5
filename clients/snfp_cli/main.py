"""The `snfp` command: finds the subcommand, and turns expected failures into one line."""

import _thread
import argparse
import importlib
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import snfp
from snfp._internal import engine

# Each is a module here with `configure(parser)` and `run(arguments)`.
_COMMANDS = {
    "serve": "run the REST and gRPC server",
    "solve": "compute beamformers for the channels in a file",
    "merge": "join the shards of `snfp solve --shard`",
    "rank": "apply the paper's rank-selection rules",
    "sweep": "rerun the paper's experiments",
    "bench": "measure the solvers or a server",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="snfp", description="Multicell MIMO beamforming.")
    parser.add_argument(
        "--version", action="version", version=f"{snfp.__version__} ({engine.describe()})"
    )
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        # Only the chosen one is imported: the others' dependencies take seconds to load.
        if words[:1] == [name]:
            module = importlib.import_module(f"snfp_cli.{name}")
            module.configure(command)
    arguments = parser.parse_args(words)
    try:
        with _heeding_interrupts():
            return int(module.run(arguments) or 0)
    except (ValueError, OSError) as error:
        print(f"snfp {arguments.command}: {error}", file=sys.stderr)
        _print_notes(arguments.command, error)
        return 1
    except KeyboardInterrupt as interrupt:
        _print_notes(arguments.command, interrupt)
        return 130


@contextmanager
def _heeding_interrupts() -> Iterator[None]:
    """Python drops a Ctrl-C that arrives in a finalizer, and h5py runs those all the time."""
    usual = sys.unraisablehook

    def hook(dropped: "sys.UnraisableHookArgs") -> None:
        if dropped.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, _thread.interrupt_main).start()
        else:
            usual(dropped)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual


def _print_notes(command: str, error: BaseException) -> None:
    """Such as how to resume."""
    for note in getattr(error, "__notes__", ()):
        print(f"snfp {command}: {note}", file=sys.stderr)
