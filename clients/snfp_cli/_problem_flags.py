"""The flags that read a file and state its problem, which `solve` and `sweep` share."""

import argparse
import math
import re
import sys
from typing import Any

import numpy as np

from snfp._internal import RULES, layout
from snfp_cli._solve_flags import limits, numbers, quantity, serving, share
from snfp_client.files._problem import Problem


def add_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Returns the group of the problem's fields, for a command to add its own."""
    # Before Python 3.14, argparse takes "-90dBm" for a flag. This is its later rule.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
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
    return arrays


def choices(arguments: argparse.Namespace) -> tuple[Any, Any, Any, Any]:
    """How to read the file."""
    return arguments.var, arguments.imag, arguments.axes, arguments.serving_base


def overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    """The request fields that have flags, and None where the flag is left out."""
    names = (*RULES, "weights", "min_rates", "serving")
    given = {name: getattr(arguments, name, None) for name in names}
    del given["axes"]  # it is the file's reader that applies it
    if given["streams"] is not None and len(given["streams"]) == 1:
        given["streams"] = RULES["streams"].check("streams", given["streams"][0])
    for name in ("power", "noise", "antenna_power", "csi_error"):
        if (flag := getattr(arguments, name)) is not None:
            given[name] = flag.linear
    return given


def share_over_batch(arguments: argparse.Namespace, problem: Problem) -> None:
    """Rows of --csi-error are users, even where the batch has as many problems."""
    if arguments.csi_error is not None and "batch" in problem.axes:
        errors, links = np.asarray(arguments.csi_error.linear), problem.fields["csi"].shape[1:-2]
        if errors.shape == (math.prod(links[:-1]), links[-1]):
            problem.fields["csi_error"] = errors.reshape(1, *links)


def unit_warnings(arguments: argparse.Namespace, problem: Problem) -> list[str]:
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


def warn(messages: list[str]) -> None:
    for message in messages:
        print(f"warning: {message.replace('`axes`', '--axes')}", file=sys.stderr)
