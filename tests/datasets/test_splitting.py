"""Cores, servers and shards all give the result of one solve."""

import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import snfp as solver
from snfp_client import Client, UnavailableError
from snfp_client._datasets import servers
from snfp_client._embedded import embedded_server
from snfp_client.files import read_solution
from tests.datasets.runs import assert_same, finish, snfp, start
from tests.files.writers import hdf5
from tests.servers import free_port, metric
from tests.support import ROOT, gaussian

LENGTH = 770  # in pieces of 12, of four subbands
FIELDS = {
    "csi": gaussian((LENGTH, 2, 2, 2, 2, 8)),
    "power": 3,
    "weights": np.random.default_rng(0).uniform(0.5, 2, (LENGTH, 2, 2)),
    "streams": np.ones((LENGTH, 2, 2), int) + (np.arange(LENGTH) >= 768)[:, None, None],
    "subband": 3,
}
COMMAND = "solve in.h5 -o out.h5 --max-iterations 2"


@pytest.fixture(autouse=True)
def _input(_in_a_new_folder):
    hdf5(Path("in.h5"), **FIELDS)


@pytest.fixture(scope="module")
def whole():
    return solver.solve(**FIELDS, max_iterations=2)


@pytest.fixture(scope="module")
def small_server():
    with embedded_server("--workers", "1", "--max-body-bytes", "9000") as running:
        yield running


def test_on_several_cores(whole):
    assert finish(start(f"{COMMAND} --jobs 3"))[0] == 0
    assert_same(read_solution("out.h5"), whole)


def test_on_every_server_within_its_limits(whole, server, small_server):
    def solves():
        return np.array([metric(s, "snfp_requests_total") for s in (server, small_server)])

    before = solves()
    assert snfp(f"{COMMAND} --url {server.grpc_url} --url {small_server.http_url}") == 0
    assert (solves() - before > 3).all()
    assert_same(read_solution("out.h5"), whole)


@pytest.mark.parametrize(("queue_ms", "connections"), [(0, range(4, 34)), (1000, [3])])
def test_requests_are_added_while_they_find_free_workers(whole, queue_ms, connections, monkeypatch):
    clients, info = set(), {"version": "1", "workers": 2, "limits": {"max_body_bytes": 2**28}}

    def solve(client, **fields):
        clients.add(client)
        timing = solver.Timing(solve_ms=100, queue_ms=queue_ms)
        return dataclasses.replace(solver.solve(**fields), timing=timing)

    monkeypatch.setattr(Client, "info", lambda _: info)
    monkeypatch.setattr(Client, "solve", solve)
    assert snfp(f"{COMMAND} --url http://127.0.0.1:{free_port()}") == 0
    assert len(clients) in connections
    assert_same(read_solution("out.h5"), whole)


def test_servers_of_two_versions_are_refused(monkeypatch, capsys):
    versions, info = iter("12"), {"workers": 1, "limits": {"max_body_bytes": 2**28}}
    monkeypatch.setattr(Client, "info", lambda _: info | {"version": next(versions)})
    assert snfp(COMMAND + f" --url http://127.0.0.1:{free_port()}" * 2) == 1
    assert "use servers of one version" in capsys.readouterr().err


def test_a_subband_too_large_for_the_server_is_refused(small_server, capsys):
    assert snfp(f"{COMMAND} --subband 12 --url {small_server.http_url}") == 1
    assert "max-body-bytes" in capsys.readouterr().err
    assert os.listdir() == ["in.h5"]


def test_what_a_server_cuts_short_is_not_recorded(capsys):
    with embedded_server("--workers", "1", "--max-solve-ms", "1") as hurried:
        flags = f"--max-iterations 100000 --tolerance 0 --url {hurried.http_url}"
        assert snfp(f"{COMMAND} {flags}") == 1
    assert "cut problem 0 short" in capsys.readouterr().err
    assert os.listdir() == ["in.h5"]


@pytest.fixture
def outage(monkeypatch):
    """Urls that start with what is in this list cannot be reached after the third solve."""
    away, solves = [], []

    def failing(call):
        def method(client, *arguments, **fields):
            solves.extend([1] * bool(fields))
            if len(solves) > 3 and client._endpoint.url.startswith(tuple(away)):
                raise UnavailableError("cannot reach the server")
            return call(client, *arguments, **fields)

        return method

    for name in ("solve", "info"):
        monkeypatch.setattr(Client, name, failing(getattr(Client, name)))
    monkeypatch.setattr(servers, "PATIENCE_S", 0)
    return away


def test_the_others_take_over_from_a_server_that_goes_away(whole, server, outage):
    outage.append("grpc")
    assert snfp(f"{COMMAND} --url {server.grpc_url} --url {server.http_url}") == 0
    assert_same(read_solution("out.h5"), whole)


def test_with_no_server_left_the_run_resumes_without_one(whole, server, outage, capsys):
    outage.append("http")
    assert snfp(f"{COMMAND} --url {server.http_url} --jobs 1") == 1
    assert "cannot reach the server\nsnfp solve: 36 of 770" in capsys.readouterr().err
    assert snfp(f"{COMMAND} --jobs 1") == 0
    assert_same(read_solution("out.h5"), whole)


def test_shards_merge_once_none_is_missing(whole, capsys):
    def solve(*numbers):
        for number in numbers:
            assert snfp(f"{COMMAND} --jobs 1 --shard {number}/11") == 0

    solve(1, 3, 7, 8, 9, 10)
    Path("out.05-of-11.h5.partial").touch()
    assert snfp("merge out.h5") == 1
    assert "2,4-6,11 of 11 are missing (begun but unfinished: 5)" in capsys.readouterr().err
    solve(2, 4, 5, 6)
    assert snfp("merge out.h5") == 1
    assert "shard 11 of 11 is missing" in capsys.readouterr().err
    assert not Path("out.h5").exists()
    solve(11)
    np.testing.assert_array_equal(read_solution("out.11-of-11.h5").wsr, whole.wsr[699:])

    shards = sorted(map(str, Path().glob("out.*-of-11.h5")), reverse=True)
    assert snfp("merge out.h5") == snfp(f"merge {' '.join(shards)} -o named.h5") == 0
    assert_same(read_solution("out.h5"), whole)
    assert_same(read_solution("named.h5"), whole)
    assert snfp("merge out.h5") == snfp(f"{COMMAND} --jobs 1") == 0
    printed = capsys.readouterr().out
    assert "is complete already" in printed
    assert "770 were solved before" in printed


@pytest.mark.parametrize(
    ("second", "merge", "cause"),
    [
        ("2/2 --power 4", "out.h5", "out.2-of-2.h5: holds results for other input"),
        ("2/2 --rank 1", "out.h5", "other options: rank 1, not auto"),
        ("2/3", "out.h5", "has shards of 2 and of 3"),
        ("2/3", "out.1-of-2.h5 out.2-of-3.h5 -o out.h5", "for shard 2/3, not 2/2"),
        ("2/2", "out.1-of-2.h5 out.1-of-2.h5 -o out.h5", "is shard 1, as"),
        ("2/2", "out.1-of-2.h5 in.h5 -o out.h5", "in.h5: is not a readable solution file"),
        ("2/2", "out.1-of-2.h5 out.2-of-2.h5 -o out.1-of-2.h5", "for shard 1/2, not 1/1"),
        ("2/2", "out.1-of-2.h5 out.2-of-2.h5", "expected -o"),
        ("2/2", "other.h5", "has no shards"),
    ],
)
def test_only_the_shards_of_one_run_merge(second, merge, cause, capsys):
    hdf5(Path("in.h5"), csi=FIELDS["csi"][:4], power=3)
    assert snfp(f"{COMMAND} --jobs 1 --shard 1/2") == 0
    assert snfp(f"{COMMAND} --jobs 1 --shard {second}") == 0
    assert snfp(f"merge {merge}") == 1
    assert cause in capsys.readouterr().err
    assert not Path("out.h5").exists()


def test_the_batch_script_solves_its_task_of_the_array():
    task = {"SLURM_ARRAY_TASK_ID": "7", "SLURM_CPUS_PER_TASK": "1"}
    script = ["bash", ROOT / "deploy" / "solve-array.sbatch", "257", "in.h5", "out.h5"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run([*script, "--power", "5"], env=os.environ | task | {"PATH": path}, check=True)
    own = {name: FIELDS[name][18:21] for name in ("csi", "weights")}
    expected = solver.solve(**own, power=5, streams=1, subband=3)
    np.testing.assert_allclose(read_solution("out.007-of-257.h5").wsr, expected.wsr, rtol=1e-3)
