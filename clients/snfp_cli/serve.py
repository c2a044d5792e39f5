"""`snfp serve`: a flag for each of the server's settings."""

import argparse
import sys

from snfp_service import settings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Every flag is also a variable, such as SNFP_MAX_BODY_BYTES for --max-body-bytes; the flag"
        " wins. Sizes may have a unit: 64MiB."
    )
    for name, field in settings.Settings.model_fields.items():
        has_default = field.default_factory is None and field.default not in (None, ())
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            action="append" if name == "api_key" else "store",
            metavar=name.rpartition("_")[2].upper(),
            help=f"{field.description} [{field.default}]" if has_default else field.description,
        )
    # For a parent process, whose death closes the pipe however it dies.
    parser.add_argument("--stop-with-stdin", action="store_true", help=argparse.SUPPRESS)


def run(arguments: argparse.Namespace) -> None:
    if sys.platform == "win32":
        raise OSError("the server needs a Unix system: run it in WSL or a container")
    flags = {name: getattr(arguments, name) for name in settings.Settings.model_fields}
    chosen = settings.load(**{name: value for name, value in flags.items() if value is not None})

    from snfp_service.server import serve  # slow to import, and not needed for --help

    serve(chosen, stop_with_stdin=arguments.stop_with_stdin)
