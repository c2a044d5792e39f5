"""`snfp solve`: beamformers for the channels in a file, in process or from a server."""

import argparse
import os
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import snfp
from snfp._internal import ARRAYS, RULES, Options
from snfp_cli import _connection, _problem_flags, _solve_dataset, _solve_plot
from snfp_cli._problem_flags import share_over_batch, unit_warnings, warn
from snfp_cli._solve_compare import compare
from snfp_cli._solve_flags import add_option
from snfp_cli._solve_summary import summarize
from snfp_client._datasets.source import open_source
from snfp_client.files import read_solution, write_solution
from snfp_client.files._atomic import check_destination
from snfp_client.files._problem import Problem
from snfp_client.files._solutions import SUFFIXES
from snfp_client.files._windows import Reading


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="channels in a .npz, .npy, .mat, HDF5 or CSV file")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="save the result: .npz, .mat, .json, or .h5, which takes a batch of any length and"
        " resumes if stopped",
    )
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw convergence, rates and the certificate: .png, .pdf or .svg",
    )
    parser.add_argument(
        "--compare",
        action="store_true",
        help="also rate MRT, ZF, BD, MMSE, SLNR, NFP, WMMSE and the defaults, beside the capacity",
    )
    _connection.add_arguments(parser, several=True)
    _solve_dataset.add_arguments(parser)

    arrays = _problem_flags.add_arguments(parser)
    arrays.add_argument("--initial", type=Path, metavar="FILE", help="start from a saved result")

    options = parser.add_argument_group("solver options")
    for name, rule in RULES.items():
        if name not in (*ARRAYS, "axes"):
            add_option(options, name, rule, getattr(Options, name))


def run(arguments: argparse.Namespace) -> None:
    _check_outputs(arguments)
    if in_pieces := _solve_dataset.is_asked_for(arguments):
        _in_pieces(arguments)
        if not arguments.compare:
            return
    initial = read_solution(arguments.initial).beamformers if arguments.initial else None
    problem = _reading(arguments, initial).load()
    share_over_batch(arguments, problem)
    if not in_pieces:
        _review(arguments, problem)

    with ExitStack() as stack:
        solve: Callable[..., snfp.Solution] = snfp.solve
        if arguments.url is not None:
            solve = stack.enter_context(_connection.connect(arguments, arguments.url[-1])).solve
        if not in_pieces:
            _report(arguments, problem, solve(**problem.fields))
        if arguments.compare:
            print(f"\n{compare(solve, problem.fields)}")


def _in_pieces(arguments: argparse.Namespace) -> None:
    with (
        _solve_dataset.initial(arguments.initial) as initial,
        open_source(_reading(arguments, initial), partial(share_over_batch, arguments)) as source,
    ):
        _review(arguments, source.problem)
        warn(list(source.notes))
        path, warnings = _solve_dataset.solve(arguments, source)
    warn(warnings)
    print(f"wrote {path}")
    if arguments.plot:
        _solve_plot.save(arguments.plot, read_solution(path))
        print(f"wrote {arguments.plot}")


def _reading(arguments: argparse.Namespace, initial: object) -> Reading:
    fields = _problem_flags.overrides(arguments) | {"initial": initial}
    return Reading(arguments.file, *_problem_flags.choices(arguments), fields)


def _review(arguments: argparse.Namespace, problem: Problem) -> None:
    warn(problem.warnings)
    if "power" not in problem.fields:
        raise ValueError(f"{arguments.file}: holds no power; give --power, such as 40W or 46dBm")
    warn(unit_warnings(arguments, problem))
    if arguments.url is None and arguments.session is not None:
        warn(["without --url a session ends with this command; --initial FILE resumes a result"])


def _report(arguments: argparse.Namespace, problem: Problem, solution: snfp.Solution) -> None:
    try:
        if arguments.output:
            write_solution(arguments.output, solution)
        if arguments.plot:
            _solve_plot.save(arguments.plot, solution)
    finally:
        print(summarize(problem, solution))
        warn(solution.warnings)
    for path in filter(None, (arguments.output, arguments.plot)):
        print(f"wrote {path}")


def _check_outputs(arguments: argparse.Namespace) -> None:
    for path, suffixes in ((arguments.output, SUFFIXES), (arguments.plot, _solve_plot.SUFFIXES)):
        if path is not None:
            check_destination(path, suffixes)
            if path.exists() and os.path.samefile(path, arguments.file):
                raise ValueError(f"{path}: is the input file; choose another name for the result")
