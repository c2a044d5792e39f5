"""The service benchmark runs and adds up. Its targets are not judged here."""

import json

import pytest

from snfp_cli.main import main


def bench(flags):
    return main(f"bench service --tx 16 --iterations 2 {flags}".split())


def test_load_and_overhead_against_a_given_server(server, tmp_path):
    flags = f"--url {server.http_url} --url {server.grpc_url} --concurrency 1 3 --requests 6"
    assert bench(f"{flags} --seconds 60 --parts load overhead --json {tmp_path}/out.json") == 0
    tables = json.loads((tmp_path / "out.json").read_text())["tables"]
    load = tables["load"]["rows"]
    rows = [(r["transport"], r["concurrency"], r["requests"], r["failed"]) for r in load]
    assert rows == [(transport, count, 6, 0) for transport in ("rest", "grpc") for count in (1, 3)]
    for row in load:
        assert 0 < row["solve_ms"] < row["p50_ms"] <= row["p95_ms"] <= row["p99_ms"]
    for row in tables["overhead"]["rows"]:
        assert row["bytes"] == pytest.approx(7 * 6 * 7 * 4 * 16 * 16, abs=200)
        assert row["ratio"] == row["overhead_ms"] / row["echo_ms"] > 0


def test_scaling_and_memory_on_their_own_servers(capsys):
    assert bench("--parts scaling memory --requests 10") == 0
    _, scaling, memory = capsys.readouterr().out.strip().split("\n\n")
    assert [line.split()[0] for line in scaling.splitlines()[1:]] == ["transport", "rest", "grpc"]
    assert memory.splitlines()[-1].split()[0] == "10"
    assert bench("--parts memory --url http://127.0.0.1") == 1
    assert "leave out --url" in capsys.readouterr().err
