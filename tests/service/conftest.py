import itertools

import pytest

from snfp_client._embedded import embedded_server
from tests.service.calls import CLIENTS, TRANSPORTS


@pytest.fixture(
    params=list(itertools.product(TRANSPORTS, CLIENTS)),
    ids=lambda pair: f"{pair[0][:4]}-{'sync' if pair[1] is CLIENTS[0] else 'async'}",
)
def connect(request):
    """Opens each kind of client on each transport."""
    transport, kind = request.param
    return lambda server, **options: kind(getattr(server, transport), **options)


@pytest.fixture
def client(connect, server):
    with connect(server) as opened:
        yield opened


@pytest.fixture(scope="session")
def tight():
    """One worker and small limits."""
    flags = "--workers 1 --max-queue 2 --max-body-bytes 1MiB --max-memory-bytes 64MiB"
    flags += " --max-queue-bytes 1500kB --max-session-bytes 100kB --upload-timeout-s 2"
    with embedded_server(*flags.split()) as running:
        yield running
