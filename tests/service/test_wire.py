"""What a caller in another language, or on an awkward network, relies on."""

import asyncio
import inspect
import json
import socket
import ssl
import subprocess
import sys

import msgpack
import numpy as np
import pytest

import snfp
from snfp_cli.main import main
from snfp_client import AsyncClient, Client
from snfp_client._embedded import embedded_server
from snfp_proto.arrays import to_wire
from snfp_proto.v1 import beamforming_pb2 as pb
from snfp_service import connections, link
from snfp_service.sizes import show_size
from tests.servers import http, port_of
from tests.service.calls import (
    CSI,
    SMALL,
    THIN_SHAPES,
    TRANSPORTS,
    array_object,
    body,
    channel,
    message,
    post,
    stub,
)
from tests.support import gaussian, need


@pytest.mark.parametrize("shape", THIN_SHAPES)
def test_a_reply_is_in_c_order(server, shape):
    csi = gaussian(shape)
    expected = snfp.solve(**SMALL | {"csi": csi}).beamformers
    packed = msgpack.unpackb(post(server, body(csi=csi)).content)["beamformers"]
    with channel(server) as rpc:
        array = stub(rpc).Solve(message(csi=pb.Array(**array_object(csi)))).beamformers
    assert ("order" in packed, array.order) == (False, "")
    for data in (packed["data"], array.data):
        np.testing.assert_allclose(np.frombuffer(data, complex), expected.ravel(), atol=1e-9)


def test_a_fortran_array_is_written_in_c_order():
    wire = to_wire(np.asfortranarray(CSI))
    assert wire | {"data": bytes(wire["data"])} == array_object(CSI)


def test_a_route_may_end_in_a_slash(server):
    assert post(server, body(session="slash/"), path="/v1/solve/").status_code == 200
    rank = json.dumps({"tx": 8, "total_streams": 80, "loss": 0.1})
    assert post(server, rank, "application/json", path="/v1/rank/").status_code == 200
    for path in ("/v1/info/", "/health/live/", "/health/ready/", "/metrics/", "/docs/"):
        assert http("GET", server.http_url + path).status_code == 200

    for path, is_kept in [("slash", True), ("slash/", False), ("?id=slash/", False)]:
        assert http("DELETE", f"{server.http_url}/v1/sessions/{path}").status_code == 204
        reply = msgpack.unpackb(post(server, body(session="slash/")).content)
        assert reply["warm_start"] == is_kept


@pytest.mark.parametrize("ending", ["/v1", "/v1/"])
@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_url_may_end_in_v1(server, transport, ending):
    with Client(getattr(server, transport) + ending) as client:
        assert client.solve(**SMALL).wsr > 0


def test_every_route_has_a_heading_in_the_docs(server):
    paths = http("GET", f"{server.http_url}/openapi.json").json()["paths"]
    tags = {tuple(operation["tags"]) for path in paths.values() for operation in path.values()}
    assert tags == {("Beamforming",), ("Monitoring",)}


def test_a_session_that_the_front_cannot_guess_is_continued(server):
    request = {"csi": {"real": CSI.real.tolist()}, "power": 1, "session": "in JSON"}
    replies = [post(server, json.dumps(request), "application/json").json() for _ in range(2)]
    assert [reply["warm_start"] for reply in replies] == [False, True]


@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_the_clients_arguments(kind):
    parameters = inspect.signature(kind).parameters
    assert list(parameters) == ["url", "api_key", "timeout", "retries", "ca_file"]
    assert repr(kind("http://127.0.0.1:1/")) == f"{kind.__name__}('http://127.0.0.1:1')"


def test_a_rest_connection_is_kept_alive(connect, server):
    def options_by_connection():
        return {
            ends: (
                connection.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE),
                connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL),
            )
            for ends, connection in connections.each()
            if ends.peer_port == port_of(server.http_url)
        }

    before = options_by_connection()
    with connect(type(server)(server.http_url, server.http_url, None, None)) as client:
        client.info()
        assert [new for ends, new in options_by_connection().items() if ends not in before] == [
            (1, 10)
        ]


def test_a_plain_openssl_authority_is_trusted_under_strict_defaults(tmp_path, monkeypatch):
    def openssl(words):
        subprocess.run([need("openssl"), *words.split()], cwd=tmp_path, check=True)

    new_key = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    openssl(f"{new_key} -subj /CN=authority -keyout ca.key -out ca.pem")
    names = "-subj /CN=server -addext subjectAltName=IP:127.0.0.1"
    openssl(f"{new_key} {names} -CA ca.pem -CAkey ca.key -keyout key.pem -out cert.pem")

    def as_in_python_3_13(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    flags = ["--tls-cert", str(tmp_path / "cert.pem"), "--tls-key", str(tmp_path / "key.pem")]
    with embedded_server("--workers", "1", *flags) as server:
        for transport in TRANSPORTS:
            url = getattr(server, transport)
            with Client(url, ca_file=tmp_path / "ca.pem", retries=0) as client:
                assert client.solve(np.ones((1, 1, 1, 1, 2**16)), 1).beamformers.size == 2**16


def test_a_system_may_refuse_a_large_socket_buffer(monkeypatch):
    def refuse(*_):
        raise OSError("No buffer space available")

    monkeypatch.setattr(socket.socket, "setsockopt", refuse)
    ours, theirs = link.socket_pair()
    with ours, theirs:
        link.WorkerEnd(theirs.fileno()).send({"ready": True}, [b"re", b"ply"], b"entry")
        sent = ours.recv(1000)
    front = link.FrontEnd()
    for at in range(0, len(sent), 5):
        front.data_received(sent[at : at + 5])
    assert asyncio.run(front.receive()) == ({"ready": True}, b"reply", b"entry")


def test_a_sweep_on_windows_asks_for_a_url(tmp_path, monkeypatch, capsys):
    import snfp_cli.sweep  # noqa: F401  (its libraries are loaded as on this system)

    monkeypatch.setattr(sys, "platform", "win32")
    assert main(["sweep", "convergence", "--quick", "--quiet", "--out", str(tmp_path)]) == 1
    assert "WSL or a container, and give its address with --url" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("size", "text"),
    [(1000, "1000 bytes"), (10**5, "97.66 KiB"), (100 * 2**20, "100 MiB"), (3 * 2**29, "1.5 GiB")],
)
def test_sizes(size, text):
    assert show_size(size) == text
