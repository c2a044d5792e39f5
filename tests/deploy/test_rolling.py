"""Replicas are replaced under load, and no request fails."""

import contextlib
import socket
import struct
import threading

import grpc
import pytest

from snfp_client import Client, UnavailableError
from tests.deploy.farm import nginx, replicas_on_redis, simulations, solved
from tests.relay import balancer
from tests.servers import metric, port_of, wait_until
from tests.service.calls import SMALL, begin_post, body


def test_every_replica_is_replaced_behind_nginx_and_a_per_connection_balancer(tmp_path):
    with replicas_on_redis() as start:
        replicas = [start(), start()]
        with (
            nginx(tmp_path, replicas) as proxy,
            balancer(replicas) as service,
            simulations([proxy, service]),
        ):
            for _ in range(2):
                old, new = replicas.pop(0), start()
                replicas.append(new)
                wait_until(lambda old=old: solved(old) > 10)
                # An unfinished upload keeps it draining, for longer than any client retries.
                with begin_post(old, body()[:-1], length=len(body())) as upload:
                    service.replicas[:] = replicas
                    old.process.terminate()
                    wait_until(lambda old=old: '"draining"' in old.log.read_text())
                    proxy.reload(replicas)
                    wait_until(lambda old=old, new=new: is_left_alone(old, new))
                    upload.sendall(body()[-1:])
                    assert upload.recv(12) == b"HTTP/1.1 200"
                assert old.process.wait(30) == 0
                assert '"level": "error"' not in old.log.read_text()


def is_left_alone(old, new):
    """Whether `new` serves both transports for a while in which `old` gets no call."""
    before = metric(old, "snfp_requests_total")
    for transport in ("rest", "grpc"):
        goal = solved(new, transport=transport) + 10
        wait_until(lambda kind=transport, goal=goal: solved(new, transport=kind) >= goal)
    return metric(old, "snfp_requests_total") == before


@contextlib.contextmanager
def name_server(addresses):
    """Answers each question for an IPv4 address with `addresses[0]`. Yields its port."""

    def answer():
        while (asked := udp.recvfrom(512))[0]:
            query, sender = asked
            question = query[12 : query.index(0, 12) + 5]
            is_ipv4 = question[-4:-2] == b"\0\1"
            record = struct.pack(">HHHIH", 0xC00C, 1, 1, 0, 4) + socket.inet_aton(addresses[0])
            head = query[:2] + struct.pack(">5H", 0x8580, 1, is_ipv4, 0, 0)
            udp.sendto(head + question + record * is_ipv4, sender)

    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        (thread := threading.Thread(target=answer)).start()
        try:
            yield udp.getsockname()[1]
        finally:
            udp.sendto(b"", udp.getsockname())
            thread.join()


def test_a_grpc_client_follows_a_name_to_its_new_address(server, monkeypatch):
    addresses, open_channel = ["127.0.0.2"], grpc.insecure_channel
    port = port_of(server.grpc_url)

    def through_our_name_server(target, options):
        assert target == f"dns:///127.0.0.1:{port}"
        return open_channel(f"dns://127.0.0.1:{dns}/pods.test.:{port}", options)

    monkeypatch.setattr(grpc, "insecure_channel", through_our_name_server)
    with (
        socket.socket() as gone,
        name_server(addresses) as dns,
        Client(server.grpc_url, retries=4) as client,
    ):
        gone.bind((addresses[0], port))  # it never listens, so connections are refused
        with pytest.raises(UnavailableError, match=r"127\.0\.0\.2"):
            client.info()
        addresses[0] = "127.0.0.1"
        assert client.solve(**SMALL).wsr > 0
