"""Starting, configuring and stopping a server."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import pytest

from snfp_client import Client, UnavailableError
from snfp_client._embedded import embedded_server
from snfp_service import probe, settings
from tests.servers import free_port, http, wait_until, worker_pids
from tests.service.calls import ENDLESS, SMALL, body, channel, load, message, post, stub


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


def test_sigterm_finishes_the_work_in_flight_and_refuses_more():
    slow = ENDLESS | {"time_limit_ms": 1500}
    with (
        embedded_server("--workers", "1") as server,
        Client(server.http_url, retries=0) as rest,
        Client(server.grpc_url, retries=0) as rpc,
        ThreadPoolExecutor() as threads,
    ):
        stream = rpc.solve_stream([SMALL, SMALL])
        next(stream)
        calls = [threads.submit(client.solve, **slow) for client in (rest, rpc)]
        wait_until(lambda: load(server) == 2)
        for pid in (server.process.pid, *worker_pids(server)):  # as systemd does
            os.kill(pid, signal.SIGTERM)
        wait_until(lambda: http("GET", f"{server.http_url}/health/ready").status_code == 503)
        assert http("GET", f"{server.http_url}/health/live").status_code == 200
        refused = post(server, body())
        assert (refused.status_code, refused.headers["connection"]) == (503, "close")
        with pytest.raises(UnavailableError, match="shutting down"):
            next(stream)
        assert [call.result().stop for call in calls] == ["time_limit"] * 2
        assert server.process.wait(30) == 0
        assert '"level": "error"' not in server.log.read_text()


def test_work_that_outlasts_the_drain_is_told_to_go_elsewhere():
    endless = message(max_iterations=2**31 - 1, tolerance=0)
    with embedded_server("--workers", "1", "--drain-s", "0.1") as server, channel(server) as rpc:
        calls = [stub(rpc).Solve.future(endless) for _ in range(2)]
        wait_until(lambda: load(server) == 2)
        server.process.terminate()
        assert [call.code() for call in calls] == [grpc.StatusCode.UNAVAILABLE] * 2
        assert server.process.wait(30) == 0


def test_settings_from_the_environment_and_workers_that_die_with_the_server():
    env = {"SNFP_MAX_SOLVE_MS": "100", "SNFP_SESSION_TTL_S": "1", "SNFP_WORKERS": "3"}
    with embedded_server("--workers", "1", env=env) as server, Client(server.grpc_url) as client:
        capped = client.solve(**ENDLESS, time_limit_ms=1e9, session="brief")
        assert capped.stop == "time_limit"
        assert "max_solve_ms" in capped.warnings[0]
        time.sleep(1.1)
        assert not client.solve(**SMALL, session="brief").warm_start

        (worker,) = worker_pids(server)
        assert b"OPENBLAS_NUM_THREADS=1\0" in Path(f"/proc/{worker}/environ").read_bytes()
        server.process.kill()
        wait_until(lambda: not is_running(worker))


def test_a_server_runs_without_uvloop(tmp_path):
    (tmp_path / "uvloop.py").write_text(
        "open(__file__ + '.asked', 'w').close(); raise ModuleNotFoundError('uvloop')"
    )
    env = {"PYTHONPATH": os.pathsep.join([str(tmp_path), *filter(None, sys.path)])}
    with embedded_server("--workers", "1", env=env) as server:
        assert (tmp_path / "uvloop.py.asked").exists()
        for url in (server.http_url, server.grpc_url):
            with Client(url) as client:
                assert client.solve(**SMALL).wsr > 0
        server.process.terminate()
        assert server.process.wait(30) == 0
        assert '"level": "error"' not in server.log.read_text()


@pytest.mark.parametrize(("flag", "url"), [("--port", "http_url"), ("--grpc-port", "grpc_url")])
def test_a_port_in_use_is_one_line(server, flag, url):
    port = getattr(server, url).rpartition(":")[2]
    command = ["-m", "snfp_cli", "serve", "--port", "0", "--grpc-port", "0", flag, port]
    result = subprocess.run([sys.executable, *command], capture_output=True, text=True, timeout=60)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1
    assert f"127.0.0.1:{port}: Address already in use" in line
    assert flag in line


def test_an_embedded_server_that_cannot_start_says_why():
    with pytest.raises(UnavailableError, match="redis_url"), embedded_server("--redis-url", "x"):
        pass


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"workers": "0"}, "--workers or SNFP_WORKERS.*got '0'"),
        ({"max_body_bytes": "lots"}, "max_body_bytes"),
        ({"max_body_bytes": "2GiB"}, "less than"),
        ({"api_key": [""]}, "not empty"),
        ({"tls_cert": __file__}, "go together"),
        ({"tls_cert": "absent.pem", "tls_key": __file__}, "tls_cert.*absent.pem"),
    ],
)
def test_bad_settings(given, cause):
    with pytest.raises(ValueError, match=cause):
        settings.load(**given)


def test_defaults_and_variables(monkeypatch):
    monkeypatch.setenv("SNFP_API_KEY", "123, two")
    monkeypatch.setenv("SNFP_REDIS_URL", "")
    loaded = settings.load()
    assert (loaded.host, loaded.port, loaded.grpc_port) == ("127.0.0.1", 8000, 50051)
    assert (loaded.api_key, loaded.redis_url) == (("123", "two"), None)


@pytest.mark.parametrize(
    ("files", "cpus"),
    [
        ({}, 16),
        ({"cpu.max": "max 100000"}, 16),
        ({"cpu.max": "250000 100000"}, 2),
        ({"cpu.max": "50000 100000"}, 1),
        ({"pod/cpu.max": "300000 100000", "pod/box/cpu.max": "max 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}, 4),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_workers_follow_the_containers_quota(tmp_path, monkeypatch, files, cpus):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert settings.available_cpus(tmp_path, "/pod/box") == cpus


def test_the_containers_health_probe(server, monkeypatch):
    monkeypatch.setenv("SNFP_PORT", server.http_url.rpartition(":")[2])
    assert probe.is_ready()
    monkeypatch.setenv("SNFP_PORT", str(free_port()))
    assert not probe.is_ready()


def test_an_embedded_server_stops_when_its_owner_is_killed():
    code = """if True:
        from snfp_client._embedded import embedded_server
        with embedded_server("--workers", "1") as server:
            print(server.process.pid, flush=True)
            input()
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as owner:
        pid = int(owner.stdout.readline())
        assert is_running(pid)
        owner.kill()
    wait_until(lambda: not is_running(pid))
