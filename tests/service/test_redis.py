"""Two replicas that share their sessions through a real Redis."""

import contextlib
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import redis

from snfp_client import Client, UnavailableError
from snfp_client._embedded import embedded_server
from snfp_service.sessions import session_key
from tests.servers import free_port, redis_server, wait_until
from tests.service.calls import SMALL


@pytest.fixture(scope="module")
def port():
    return free_port()


@pytest.fixture(scope="module")
def replicas(port):
    """Started while there is no Redis."""
    flags = ["--workers", "1", "--redis-url", f"redis://127.0.0.1:{port}"]
    flags += ["--redis-timeout-ms", "1000"]
    with (
        embedded_server(*flags) as first,
        embedded_server(*flags) as second,
        Client(first.http_url, retries=0) as rest,
        Client(second.grpc_url, retries=0) as rpc,
    ):
        yield rest, rpc


@contextlib.contextmanager
def running_redis(port, replicas):
    with redis_server(port) as process, redis.Redis("127.0.0.1", port) as store:
        wait_for_recovery(replicas)
        yield process, store


def wait_for_recovery(replicas):
    for client in replicas:
        wait_until(lambda client=client: client.solve(**SMALL, session="probe").warm_start)


@pytest.fixture
def store(port, replicas):
    with running_redis(port, replicas) as (_, opened):
        yield opened


def test_any_replica_continues_and_drops_any_session(replicas, store):
    first, second = replicas
    cold = first.solve(**SMALL, session="shared")
    warm = second.solve(**SMALL, session="shared")
    assert (cold.warm_start, warm.warm_start) == (False, True)
    assert warm.wsr > cold.wsr
    assert 0 < store.ttl(session_key("", "shared")) <= 600
    first.drop_session("shared")
    assert not second.solve(**SMALL, session="shared").warm_start
    assert second.info()["sessions"] == "redis"


def test_the_stored_name_of_a_session_is_stable():
    digest = "96c78af7ecc1a48ee18c3215208d98be8d17adde620627f1baa4a2149060d9cb"
    assert session_key("", "site-3") == f"snfp:session:{digest}"


def test_an_entry_too_large_for_one_timeout(replicas, store):
    request = {"csi": np.ones((1, 1, 1, 1, 1_400_000), np.float32), "power": 1, "session": "large"}
    assert [client.solve(**request, max_iterations=0).warm_start for client in replicas] == [0, 1]
    assert store.strlen(session_key("", "large")) > 20e6


def test_concurrent_calls_never_see_a_torn_entry(replicas, store):
    def call(index):
        return replicas[index % 2].solve(**SMALL | {"power": 1 + index}, session="probe")

    with ThreadPoolExecutor(8) as threads:
        replies = list(threads.map(call, range(60)))
    assert [(reply.warm_start, reply.warnings) for reply in replies] == [(True, [])] * 60


@pytest.mark.parametrize(
    ("damage", "warning"),
    [
        (lambda store, key: store.set(key, b"not an entry"), "corrupt"),
        (lambda store, key: store.setrange(key, 100, b"damage"), "corrupt"),
        (lambda store, key: store.setrange(key, 4, b"\x63"), "format 99"),
        (lambda store, key: store.delete(key) and store.lpush(key, 1), "something else"),
    ],
)
def test_a_bad_entry_starts_cold_and_is_replaced(replicas, store, damage, warning):
    damage(store, session_key("", "probe"))
    cold, warm = (client.solve(**SMALL, session="probe") for client in replicas)
    assert (cold.warm_start, warm.warm_start) == (False, True)
    assert warning in cold.warnings[0]


def test_a_redis_that_reads_but_cannot_write_is_reported(replicas, store):
    store.config_set("maxmemory", 1)
    replicas[0].solve(**SMALL, session="unstored")
    assert "could not be stored" in replicas[0].solve(**SMALL, session="unstored").warnings[0]
    store.config_set("maxmemory", 0)
    replicas[0].solve(**SMALL, session="unstored")
    assert replicas[0].solve(**SMALL, session="unstored").warnings == []


def test_solves_go_on_without_redis_and_recover(port, replicas):
    def assert_cold(reason):
        for client in replicas:
            solution = client.solve(**SMALL, session="probe")
            assert not solution.warm_start
            assert reason in solution.warnings[0]
            assert client.solve(**SMALL).warnings == []

    with running_redis(port, replicas) as (process, _):
        process.send_signal(signal.SIGSTOP)
        try:
            assert_cold("Redis is too slow")
        finally:
            process.send_signal(signal.SIGCONT)
        wait_for_recovery(replicas)
    assert_cold("Redis is unavailable")
    with pytest.raises(UnavailableError, match="could not be dropped"):
        replicas[0].drop_session("probe")
