"""The service benchmark runs and adds up. Its targets are not judged here."""

import argparse
import json

import pytest

from snfp_cli import bench_service


def bench(capsys, flags):
    parser = argparse.ArgumentParser()
    bench_service.configure(parser)
    bench_service.run(parser.parse_args(f"--tx 16 --iterations 2 {flags}".split()))
    return capsys.readouterr().out


def test_load_and_overhead_against_a_given_server(server, capsys):
    flags = f"--url {server.http_url} --url {server.grpc_url} --concurrency 1 3 --requests 6"
    report = json.loads(bench(capsys, f"{flags} --seconds 60 --parts load overhead --json"))
    rows = [(r["transport"], r["concurrency"], r["requests"], r["failed"]) for r in report["load"]]
    assert rows == [(transport, count, 6, 0) for transport in ("rest", "grpc") for count in (1, 3)]
    for row in report["load"]:
        assert 0 < row["solve_ms"] < row["p50_ms"] <= row["p95_ms"] <= row["p99_ms"]
    for row in report["overhead"]:
        assert row["bytes"] == pytest.approx(7 * 6 * 7 * 4 * 16 * 16, abs=200)
        assert row["ratio"] == row["overhead_ms"] / row["echo_ms"] > 0


def test_scaling_and_memory_on_their_own_servers(capsys):
    scaling, memory = bench(capsys, "--parts scaling memory --requests 10").strip().split("\n\n")
    assert [line.split()[0] for line in scaling.splitlines()[1:]] == ["transport", "rest", "grpc"]
    assert memory.splitlines()[-1].split()[0] == "10"
    with pytest.raises(ValueError, match="leave out --url"):
        bench(capsys, "--parts memory --url http://127.0.0.1")
