"""The flags with which a subcommand reaches a server."""

import argparse
import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from snfp_client import Client


def add_arguments(parser: argparse.ArgumentParser, *, several: bool = False) -> None:
    group = parser.add_argument_group("server")
    group.add_argument(
        "--url",
        action="append" if several else "store",
        help="http://, https://, grpc:// or grpcs:// address of a server"
        + "; may be repeated" * several,
    )
    group.add_argument("--api-key", metavar="KEY", help="its API key [SNFP_API_KEY]")
    group.add_argument("--ca-file", metavar="PEM", help="certificates to trust [SNFP_CA_FILE]")


def connect(arguments: argparse.Namespace, url: str | None = None) -> "Client":
    from snfp_client import Client

    url = url or arguments.url
    is_secure = url.lower().startswith(("https:", "grpcs:"))
    ca_file = arguments.ca_file or (is_secure and os.environ.get("SNFP_CA_FILE")) or None
    return Client(url, api_key=_api_key(arguments), ca_file=ca_file)


def _api_key(arguments: argparse.Namespace) -> str | None:
    """The variable is the server's too, where it may list several keys: any one will do."""
    return arguments.api_key or os.environ.get("SNFP_API_KEY", "").split(",")[0].strip() or None
