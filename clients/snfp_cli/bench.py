"""`snfp bench`: measure the solvers in process, or a running server."""

import argparse
import json
from pathlib import Path

from threadpoolctl import threadpool_limits

from snfp_cli import bench_service
from snfp_cli.benchmarks import SECTIONS
from snfp_cli.benchmarks.common import Plan, machine

FORMAT_VERSION = 1


def configure(parser: argparse.ArgumentParser) -> None:
    _add_options(parser, nested=False)
    sections = parser.add_subparsers(dest="section", help="what to measure (default: all)")
    summaries = {"all": "every section but service"}
    summaries |= {name: (measure.__doc__ or "").rstrip(".") for name, measure in SECTIONS.items()}
    for name, summary in summaries.items():
        _add_options(sections.add_parser(name, help=summary, description=summary), nested=True)
    bench_service.configure(sections.add_parser("service", help="load a running server"))


def _add_options(parser: argparse.ArgumentParser, nested: bool) -> None:
    # A section's own defaults would overwrite the options given before its name.
    default = argparse.SUPPRESS if nested else None
    parser.add_argument(
        "--quick", action="store_true", default=default, help="small sizes, to try it out"
    )
    for flag, metavar, summary in (
        ("--data", "DIR", "a folder of .npz channels, for the quality and warm sections"),
        ("--json", "FILE", "also write the figures here"),
        ("--plot", "FILE", "draw the race section's WSR against time"),
    ):
        parser.add_argument(flag, type=Path, metavar=metavar, default=default, help=summary)


def run(arguments: argparse.Namespace) -> None:
    if arguments.section == "service":
        bench_service.run(arguments)
        return
    for folder in (arguments.data, *(f.parent for f in (arguments.json, arguments.plot) if f)):
        if folder and not folder.is_dir():
            raise ValueError(f"{folder} is not a folder")
    names = list(SECTIONS) if arguments.section in (None, "all") else [arguments.section]
    if arguments.plot and "race" not in names:
        raise ValueError("--plot draws the race section: run `snfp bench race --plot FILE`")
    plan = Plan(bool(arguments.quick), arguments.data, arguments.plot)
    report = {"format_version": FORMAT_VERSION, "machine": machine(), "quick": plan.quick}
    print(report["machine"], flush=True)
    tables = {}
    with threadpool_limits(1):
        for name in names:
            for table in SECTIONS[name](plan):
                print(f"\n{table}", flush=True)
                tables[table.name] = {"title": table.title, "rows": table.rows}
                if arguments.json:  # after every table, so that an interrupt loses little
                    arguments.json.write_text(json.dumps(report | {"tables": tables}, indent=1))
