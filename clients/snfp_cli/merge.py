"""`snfp merge`: one result from those of `snfp solve --shard`."""

import argparse
from pathlib import Path

from snfp_cli import _progress
from snfp_client._datasets import shards
from snfp_client.files._atomic import check_destination
from snfp_client.files._h5_solutions import SUFFIXES


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="the -o of `snfp solve`, whose shards are found beside it; or with -o, the shards",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="the result: .h5")


def run(arguments: argparse.Namespace) -> None:
    if arguments.output is None and len(arguments.files) > 1:
        raise ValueError("got several files, expected -o FILE.h5 for the result")
    output = arguments.output or arguments.files[0]
    check_destination(output, SUFFIXES)
    found = arguments.files if arguments.output else shards.beside(output)
    whole, paths = shards.check(found, output)
    with _progress.bar("merging", whole.problems, 0) as shown:
        is_new = shards.merge(paths, output, whole, shown.update)
    print(
        f"wrote {output}" if is_new else f"{output} is complete already",
        f"({whole.problems} problems); its {len(paths)} shard(s) may be deleted",
    )
