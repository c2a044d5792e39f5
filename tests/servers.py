"""Real servers for tests: snfp, Redis, and what is needed to watch them."""

import contextlib
import socket
import subprocess
import time
from pathlib import Path

import httpx2
import pytest
from prometheus_client.parser import text_string_to_metric_families

from snfp_client._embedded import embedded_server
from tests.support import need


@pytest.fixture(scope="session")
def server():
    """One server with two workers and default limits, shared by every test that leaves it so."""
    with embedded_server("--workers", "2") as running:
        yield running


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def port_of(url):
    return int(url.rpartition(":")[2])


def wait_until(condition, seconds=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.02)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def daemon(command, port, **options):
    """Run a program for the length of the block, once it listens on `port`."""
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, **options)
    try:
        wait_until(lambda: process.poll() is not None or is_listening(port))
        assert process.poll() is None, f"{command[0]} did not start"
        yield process
    finally:
        process.terminate()
        process.wait()


def redis_server(port):
    flags = ["--bind", "127.0.0.1", "--port", str(port), "--save", "", "--appendonly", "no"]
    return daemon([need("redis-server"), *flags], port)


def http(method, url, **options):
    return httpx2.request(method, url, trust_env=False, **{"timeout": 120, **options})


def metric(server, name, **labels):
    """The sum of the samples of that name that have those labels."""
    families = text_string_to_metric_families(http("GET", f"{server.http_url}/metrics").text)
    return sum(
        sample.value
        for family in families
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )


def worker_pids(server):
    tasks = Path(f"/proc/{server.process.pid}/task")
    if not tasks.exists():
        pytest.skip("finding the workers needs /proc")
    return [int(pid) for path in tasks.glob("*/children") for pid in path.read_text().split()]
