"""A private server in a subprocess, for work that is given no --url."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from snfp_client._errors import UnavailableError

# These describe the user's own deployment. Limits and the worker count do carry over.
_NOT_INHERITED = {
    f"SNFP_{name}"
    for name in ("HOST", "PORT", "GRPC_PORT", "API_KEY", "REDIS_URL", "TLS_CERT", "TLS_KEY")
}
_STOP_TIMEOUT_S = 15


@dataclass(frozen=True)
class EmbeddedServer:
    http_url: str
    grpc_url: str
    process: subprocess.Popen[str]
    log: Path  # its standard error


def embedded_server(
    *flags: str, env: Mapping[str, str] | None = None
) -> contextlib.AbstractContextManager[EmbeddedServer]:
    """Run `snfp serve` on free loopback ports, until the block or this process ends."""
    if sys.platform == "win32":
        raise OSError(
            "a server cannot be started on Windows: run `snfp serve` in WSL or a container, and"
            " give its address with --url (in Python, as a client)"
        )
    serve = ["snfp_cli", "serve", "--port", "0", "--grpc-port", "0", "--stop-with-stdin"]
    return run_server([*serve, *flags], env)


@contextlib.contextmanager
def run_server(
    arguments: Sequence[str], env: Mapping[str, str] | None = None
) -> Iterator[EmbeddedServer]:
    """Run a module that prints a line ending in its two urls, and stops when its input closes."""
    inherited = {name: value for name, value in os.environ.items() if name not in _NOT_INHERITED}
    with tempfile.NamedTemporaryFile("a", prefix="snfp-", suffix=".log") as log:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            env={**inherited, **(env or {})},
            start_new_session=True,  # Ctrl-C is for the caller, which then stops the server
        )
        try:
            assert process.stdout is not None
            words = process.stdout.readline().split()
            if not words:
                process.wait()
                lines = Path(log.name).read_text(errors="replace").splitlines() or ["no message"]
                raise UnavailableError(f"the embedded server did not start: {lines[-1]}")
            yield EmbeddedServer(words[-2], words[-1], process, Path(log.name))
        finally:
            process.terminate()  # a process forked meanwhile may hold its input open
            try:
                process.communicate(timeout=_STOP_TIMEOUT_S)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
