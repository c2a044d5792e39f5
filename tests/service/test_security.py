"""API keys and TLS, on one server that has both."""

import ssl
from types import SimpleNamespace

import grpc
import pytest
import trustme
from grpc_health.v1 import health_pb2, health_pb2_grpc

from snfp_client import AuthenticationError, UnavailableError
from snfp_client._embedded import embedded_server
from snfp_service import probe
from tests.servers import http
from tests.service.calls import SMALL


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    issued.private_key_pem.write_to_path(folder / "key.pem")
    flags = ["--tls-cert", str(folder / "cert.pem"), "--tls-key", str(folder / "key.pem")]
    flags += ["--api-key", "key-of-alice", "--api-key", "key-of-bob"]
    with embedded_server("--workers", "1", *flags) as server:
        yield SimpleNamespace(**vars(server), ca_file=folder / "ca.pem")


@pytest.mark.parametrize("key", [None, "key-of-alic"])
def test_every_call_needs_a_key(connect, secure, key):
    with connect(secure, api_key=key, ca_file=secure.ca_file) as client:
        for call in (
            lambda: client.solve(**SMALL),
            lambda: list(client.solve_stream([SMALL])),
            lambda: client.advise_rank(8, 80, 0.1),
            lambda: client.drop_session("s"),
            client.info,
        ):
            with pytest.raises(AuthenticationError, match="Bearer"):
                call()


def test_sessions_are_private_to_a_key_and_the_log_shows_neither(connect, secure):
    request = SMALL | {"session": "name-of-a-site"}
    with (
        connect(secure, api_key="key-of-alice", ca_file=secure.ca_file) as alice,
        connect(secure, api_key="key-of-bob", ca_file=secure.ca_file) as bob,
    ):
        alice.solve(**request)
        assert not bob.solve(**request).warm_start
        bob.drop_session(request["session"])
        assert alice.solve(**request).warm_start
    log = secure.log.read_text()
    assert '"call": "solve"' in log
    assert "key-of" not in log
    assert "name-of" not in log


def test_an_unknown_certificate_is_not_trusted(connect, secure):
    with (
        connect(secure, api_key="key-of-bob", retries=0) as client,
        pytest.raises(UnavailableError, match=r"(?i)certificate"),
    ):
        client.info()


def test_health_is_open_and_metrics_are_not(secure, monkeypatch):
    trust = {"verify": ssl.create_default_context(cafile=secure.ca_file)}
    refused = http("GET", f"{secure.http_url}/metrics", **trust)
    assert (refused.status_code, refused.headers["www-authenticate"]) == (401, "Bearer")
    headers = {"authorization": "bearer key-of-bob"}
    assert http("GET", f"{secure.http_url}/metrics", headers=headers, **trust).status_code == 200

    monkeypatch.setenv("SNFP_PORT", secure.http_url.rpartition(":")[2])
    monkeypatch.setenv("SNFP_TLS_CERT", "cert.pem")
    assert probe.is_ready()
    credentials = grpc.ssl_channel_credentials(secure.ca_file.read_bytes())
    with grpc.secure_channel(secure.grpc_url.removeprefix("grpcs://"), credentials) as rpc:
        reply = health_pb2_grpc.HealthStub(rpc).Check(health_pb2.HealthCheckRequest())
    assert reply.status == reply.SERVING


def test_a_file_that_is_no_certificate_is_one_line():
    with (
        pytest.raises(UnavailableError, match="expected a PEM certificate"),
        embedded_server("--tls-cert", __file__, "--tls-key", __file__),
    ):
        pass
