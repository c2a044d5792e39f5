"""`snfp rank`: the paper's rank rules, in process or from a server."""

import argparse
import json

from snfp import theory
from snfp._internal import RANK_RULES
from snfp_cli import _connection
from snfp_cli._solve_flags import checked


def configure(parser: argparse.ArgumentParser) -> None:
    for name, rule in RANK_RULES.items():
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            type=checked(name, rule),
            required=name != "failure_probability",
            help=rule.doc,
        )
    parser.add_argument("--json", action="store_true", help="Print the reply as JSON.")
    _connection.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    fields = {name: getattr(arguments, name) for name in RANK_RULES}
    if arguments.url:
        with _connection.connect(arguments) as client:
            advice = client.advise_rank(**fields)
    else:
        advice = theory.advise_rank(**fields)
    if arguments.json:
        print(json.dumps(advice.to_dict()))
        return
    if advice.applies:
        print(f"asymptotic rule: rank {advice.rank} (rank fraction {advice.rank_fraction:.5f})")
    if finite := advice.finite:
        print(
            f"finite matrices: rank {finite.rank} (probability {finite.probability:.4f},"
            f" 95% interval {finite.confidence_low:.4f} to {finite.confidence_high:.4f},"
            f" {finite.samples} samples)"
        )
    print(advice.note)
