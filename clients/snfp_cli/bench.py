"""`snfp bench`: measure the solvers in process, or a running server."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

from threadpoolctl import threadpool_limits

from snfp_cli.benchmarks import SECTIONS, service
from snfp_cli.benchmarks.common import Plan, Table, machine
from snfp_cli.benchmarks.dataset import dataset

FORMAT_VERSION = 1
_PATHS = {
    "--json": ("FILE", "also write the figures here"),
    "--data": ("DIR", "a folder of .npz channels, for the slots, quality, warm and radio sections"),
    "--plot": ("FILE", "draw the race section's WSR against time"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    _add_options(parser, default=None)
    sections = parser.add_subparsers(dest="section", help="what to measure (default: all)")
    summaries = {"all": "every section but dataset and service"}
    measures = SECTIONS | {"dataset": dataset}
    summaries |= {name: (measure.__doc__ or "").rstrip(".") for name, measure in measures.items()}
    # A section's own defaults would overwrite the options given before its name.
    for name, summary in summaries.items():
        _add_options(
            sections.add_parser(name, help=summary, description=summary), argparse.SUPPRESS
        )
    remote = sections.add_parser("service", help="load a running server")
    service.configure(remote)
    _add_path(remote, "--json", argparse.SUPPRESS)


def _add_options(parser: argparse.ArgumentParser, default: str | None) -> None:
    parser.add_argument(
        "--quick", action="store_true", default=default, help="small sizes, to try it out"
    )
    for flag in _PATHS:
        _add_path(parser, flag, default)


def _add_path(parser: argparse.ArgumentParser, flag: str, default: str | None) -> None:
    metavar, summary = _PATHS[flag]
    parser.add_argument(flag, type=Path, metavar=metavar, default=default, help=summary)


def run(arguments: argparse.Namespace) -> None:
    for folder in (arguments.data, *(f.parent for f in (arguments.json, arguments.plot) if f)):
        if folder and not folder.is_dir():
            raise ValueError(f"{folder} is not a folder")
    if arguments.plot and arguments.section not in (None, "all", "race"):
        raise ValueError("--plot draws the race section: run `snfp bench race --plot FILE`")
    measuring = (service.tables if arguments.section == "service" else _in_process)(arguments)
    report = {
        "format_version": FORMAT_VERSION,
        "machine": machine(),
        "quick": bool(arguments.quick),
    }
    print(report["machine"], flush=True)
    tables = {}
    for table in measuring:
        print(f"\n{table}", flush=True)
        tables[table.name] = {"title": table.title, "rows": table.rows}
        if arguments.json:  # after every table, so that an interrupt loses little
            arguments.json.write_text(json.dumps(report | {"tables": tables}, indent=1))


def _in_process(arguments: argparse.Namespace) -> Iterator[Table]:
    plan = Plan(bool(arguments.quick), arguments.data, arguments.plot)
    if arguments.section == "dataset":  # which times commands, and needs gigabytes of disk
        yield from dataset(plan)
        return
    names = list(SECTIONS) if arguments.section in (None, "all") else [arguments.section]
    print("One thread and complex128, unless a table says otherwise.", flush=True)
    with threadpool_limits(1):
        for name in names:
            yield from SECTIONS[name](plan)
