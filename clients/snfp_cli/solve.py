"""`snfp solve`: beamformers for the channels in a file, in process or from a server."""

import argparse
import math
import os
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import snfp
from snfp._internal import ARRAYS, RULES, Options, layout
from snfp_cli import _connection, _solve_dataset, _solve_plot
from snfp_cli._solve_compare import compare
from snfp_cli._solve_flags import add_option, limits, numbers, quantity, serving, share
from snfp_cli._solve_summary import summarize
from snfp_client._datasets.source import open_source
from snfp_client.files import read_solution, write_solution
from snfp_client.files._atomic import check_destination
from snfp_client.files._problem import Problem
from snfp_client.files._solutions import SUFFIXES
from snfp_client.files._windows import Reading


def configure(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.14, argparse takes "-90dBm" for a flag. This is its later rule.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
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
        help="also print the WSR and time of MRT, ZF, BD, RZF, NFP, WMMSE and the defaults",
    )
    _connection.add_arguments(parser, several=True)
    _solve_dataset.add_arguments(parser)

    reading = parser.add_argument_group("reading the file")
    reading.add_argument(
        "--var",
        metavar="NAME",
        help="the variable that holds the channel: H, run.H, user.H or 'H{2}'",
    )
    reading.add_argument(
        "--imag", metavar="NAME", help="the variable that holds its imaginary part"
    )
    reading.add_argument(
        "--axes",
        help=f"the channel's axes in order, from {', '.join(layout.AXES)};"
        " those left out have size one",
    )
    reading.add_argument(
        "--serving-base",
        type=int,
        choices=(0, 1),
        help="where the file's `serving` starts counting (1 in a .mat, else 0)",
    )

    arrays = parser.add_argument_group("the problem (flags override the file; lists take commas)")
    arrays.add_argument("--power", type=quantity, help="budget per BS: 100, 40W or 46dBm")
    arrays.add_argument("--noise", type=quantity, help="variance per user: 1e-8, 1e-12W or -90dBm")
    arrays.add_argument("--weights", type=numbers, help="rate weight per user")
    arrays.add_argument(
        "--min-rates", type=numbers, help="rate that every user, or each, must get, in bit/s/Hz"
    )
    arrays.add_argument(
        "--serving", type=serving, help="the BS of each user, counted from 0; or strongest"
    )
    arrays.add_argument("--streams", type=numbers, help="streams of every user, or of each")
    arrays.add_argument(
        "--csi-error",
        type=share,
        help="error variance per user, as a share: 0.01 or -20dB; '0,0.1;0.1,0' has a row per"
        " user and a column per BS",
    )
    arrays.add_argument(
        "--antenna-power",
        type=limits,
        help="limit of every antenna, or of each of n equal groups of antennas: 0.5W or 27dBm;"
        " '1,2;2,2W' has a row per BS",
    )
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
    _share_over_batch(arguments, problem)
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
        open_source(_reading(arguments, initial), partial(_share_over_batch, arguments)) as source,
    ):
        _review(arguments, source.problem)
        _warn(list(source.notes))
        path, warnings = _solve_dataset.solve(arguments, source)
    _warn(warnings)
    print(f"wrote {path}")
    if arguments.plot:
        _solve_plot.save(arguments.plot, read_solution(path))
        print(f"wrote {arguments.plot}")


def _reading(arguments: argparse.Namespace, initial: object) -> Reading:
    choices = (arguments.var, arguments.imag, arguments.axes, arguments.serving_base)
    return Reading(arguments.file, *choices, _overrides(arguments) | {"initial": initial})


def _review(arguments: argparse.Namespace, problem: Problem) -> None:
    _warn(problem.warnings)
    if "power" not in problem.fields:
        raise ValueError(f"{arguments.file}: holds no power; give --power, such as 40W or 46dBm")
    _warn(_unit_warnings(arguments, problem))
    if arguments.url is None and arguments.session is not None:
        _warn(["without --url a session ends with this command; --initial FILE resumes a result"])


def _report(arguments: argparse.Namespace, problem: Problem, solution: snfp.Solution) -> None:
    try:
        if arguments.output:
            write_solution(arguments.output, solution)
        if arguments.plot:
            _solve_plot.save(arguments.plot, solution)
    finally:
        print(summarize(problem, solution))
        _warn(solution.warnings)
    for path in filter(None, (arguments.output, arguments.plot)):
        print(f"wrote {path}")


def _check_outputs(arguments: argparse.Namespace) -> None:
    for path, suffixes in ((arguments.output, SUFFIXES), (arguments.plot, _solve_plot.SUFFIXES)):
        if path is not None:
            check_destination(path, suffixes)
            if path.exists() and os.path.samefile(path, arguments.file):
                raise ValueError(f"{path}: is the input file; choose another name for the result")


def _overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name) for name in (*RULES, "weights", "min_rates", "serving")}
    del given["axes"]  # it is the file's reader that applies it
    if given["streams"] is not None and len(given["streams"]) == 1:
        given["streams"] = RULES["streams"].check("streams", given["streams"][0])
    for name in ("power", "noise", "antenna_power", "csi_error"):
        if (flag := getattr(arguments, name)) is not None:
            given[name] = flag.linear
    return given


def _share_over_batch(arguments: argparse.Namespace, problem: Problem) -> None:
    """Rows of --csi-error are users, even where the batch has as many problems."""
    if arguments.csi_error is not None and "batch" in problem.axes:
        errors, links = np.asarray(arguments.csi_error.linear), problem.fields["csi"].shape[1:-2]
        if errors.shape == (math.prod(links[:-1]), links[-1]):
            problem.fields["csi_error"] = errors.reshape(1, *links)


def _unit_warnings(arguments: argparse.Namespace, problem: Problem) -> list[str]:
    """Only ratios of powers matter, so a unit on just one of them decides the others' too."""
    names = ["power", "noise", *{"antenna_power"} & problem.fields.keys()]
    flags = {name: getattr(arguments, name) for name in names}
    in_watts = problem.in_watts | {name for name, flag in flags.items() if flag and flag.has_unit}
    return [
        f"{name if name in problem.fields else 'the default noise of 1'} has no unit and is taken"
        f" as watts; --{name.replace('_', '-')} with dBm or W settles it"
        for name in names
        if in_watts and name not in in_watts
    ]


def _warn(messages: list[str]) -> None:
    for message in messages:
        print(f"warning: {message.replace('`axes`', '--axes')}", file=sys.stderr)
