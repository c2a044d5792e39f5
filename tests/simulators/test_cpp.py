"""The C++ example, built from the .proto and run against a server."""

import os
import re
import socket
import subprocess
from types import SimpleNamespace

import pytest

from snfp_client._embedded import embedded_server
from tests.relay import balancer
from tests.servers import free_port
from tests.support import ROOT, need


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    build, cmake = tmp_path_factory.mktemp("cpp"), need("cmake")
    need("grpc_cpp_plugin")
    subprocess.run([cmake, "-S", ROOT / "clients" / "cpp", "-B", build], check=True)
    subprocess.run([cmake, "--build", build, "--parallel", "2"], check=True)

    def example(url, *words, **environment):
        command = [build / "snfp_slots", url.removeprefix("grpc://"), *map(str, words)]
        return subprocess.run(
            command, env=os.environ | environment, capture_output=True, text=True, check=False
        )

    return example


def test_streams_slots_within_a_session(run, server):
    done = run(server.grpc_url)
    assert done.returncode == 0, done.stderr
    slots = re.findall(r"([\d.]+) bit/s/Hz, total power ([\d.]+), (\w+) start", done.stdout)
    assert [start for _, _, start in slots] == ["cold"] + ["warm"] * 9
    for wsr, power, _ in slots:
        assert float(wsr) > 24  # a bit for each stream, at the least
        assert float(power) == pytest.approx(30, abs=0.01)


@pytest.mark.parametrize("sizes", [(4, 3, 1, 2, 1), (4, 3, 2, 1, 1), (1, 1, 1, 1, 4)])
def test_axes_of_length_one(run, server, sizes):
    powers = re.findall(r"strongest BS ([\d.]+)", run(server.grpc_url, *sizes).stdout)
    assert list(map(float, powers)) == pytest.approx([10] * 10, abs=0.01)


SIZES = (4, 2, 2, 2, 8)


def test_further_fields_are_taken(run, server):
    fields = """
        power {values: 4} restarts: 1 subband: 2 start: "mrt" max_iterations: 3
        csi_error {values: 0.01} antenna_power {values: [3, 3] shape: 2}
        user_streams {values: [1, 2, 2, 1]} axes: "batch,cell,user,bs,rx,tx" conjugate: true
    """
    done = run(server.grpc_url, *SIZES, fields)
    assert done.returncode == 0, done.stderr
    powers = list(map(float, re.findall(r"strongest BS ([\d.]+)", done.stdout)))
    assert len(powers) == 10
    assert 0 < min(powers) <= max(powers) <= 4


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ("restarts: -1", "refused: restarts"),
        ("subband: 0", "refused: subband"),
        ("csi_error {values: -1}", "refused: csi_error"),
        ("antenna_power {values: [1, 1, 1] shape: 3}", "refused: antenna_power"),
        ("user_streams {values: [1, 2, 3, 1]}", "refused: streams"),
        ('axes: "user,user"', "refused: axes"),
        ("no_such_field: 1", "usage: snfp_slots"),
    ],
)
def test_a_bad_field_is_named(run, server, fields, complaint):
    done = run(server.grpc_url, *SIZES, fields)
    assert (done.returncode, done.stdout) == (1, "")
    assert complaint in done.stderr


def test_a_lost_stream_is_opened_again(run, server):
    gone = SimpleNamespace(grpc_url=f"grpc://127.0.0.1:{free_port()}")
    with balancer([gone, server]) as route:
        assert run(route.grpc_url).stdout.count("bit/s/Hz") == 10


def test_api_key(run):
    with embedded_server("--api-key", "sesame", "--workers", "1") as server:
        assert run(server.grpc_url, SNFP_API_KEY="sesame").returncode == 0
        refused = run(server.grpc_url, SNFP_API_KEY="wrong")
    assert refused.returncode == 1
    assert "key" in refused.stderr


def test_no_server(run):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        done = run(address)
    assert (done.returncode, done.stdout) == (1, "")
    assert address in done.stderr
