"""Replicas on loopback, the shipped nginx.conf in front of them, and simulators that call them."""

import contextlib
import os
import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

from snfp_client import Client
from snfp_client._embedded import embedded_server
from tests.servers import daemon, free_port, metric, redis_server
from tests.service.calls import ENDLESS, TRANSPORTS
from tests.support import ROOT, need


@contextlib.contextmanager
def replicas_on_redis():
    """Yields a function that starts one more replica."""
    port = free_port()
    flags = f"--workers 1 --redis-url redis://127.0.0.1:{port} --redis-timeout-ms 5000".split()
    with redis_server(port), contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(embedded_server(*flags))


def local_configuration(folder, replicas, ports):
    """Only addresses, the folder for temporary files and the workers differ from what ships."""
    text = (ROOT / "deploy" / "nginx.conf").read_text().replace("/tmp/", f"{folder}/")
    # On a reload, a client that one worker sends away may reach another that is about to retire,
    # and then keeps the old replicas until worker_shutdown_timeout.
    assert text.count("worker_processes auto") == 1
    text = text.replace("worker_processes auto", "worker_processes 1")
    for shipped, url, port in zip((8000, 50051), TRANSPORTS, ports, strict=True):
        addresses = [getattr(replica, url).partition("//")[2] for replica in replicas]
        servers = " ".join(rf"server {address}\1" for address in addresses)
        text = re.sub(rf"server snfp:{shipped}(.*;)", servers, text)
        assert text.count(f"listen {shipped}") == 1
        text = text.replace(f"listen {shipped}", f"listen 127.0.0.1:{port}")
    assert "snfp:" not in text
    return ("user root;\n" if os.geteuid() == 0 else "") + text


@contextlib.contextmanager
def nginx(folder, replicas):
    ports, path, log = (free_port(), free_port()), folder / "nginx.conf", folder / "nginx.log"
    path.write_text(local_configuration(folder, replicas, ports))
    command = [need("nginx"), "-c", path, "-g", "daemon off;"]
    with log.open("a") as errors, daemon(command, ports[1], stderr=errors) as process:

        def reload(replicas):
            path.write_text(local_configuration(folder, replicas, ports))
            process.send_signal(signal.SIGHUP)

        yield SimpleNamespace(
            http_url=f"http://127.0.0.1:{ports[0]}",
            grpc_url=f"grpc://127.0.0.1:{ports[1]}",
            reload=reload,
            log=log,
        )


def solved(replica, **labels):
    return metric(replica, "snfp_requests_total", call="solve", outcome="ok", **labels)


@contextlib.contextmanager
def simulations(fronts):
    """REST calls, gRPC calls and a stream to each front. None may fail, or start cold again."""
    stop = threading.Event()

    def simulate(url, streamed, session):
        request = ENDLESS | {"time_limit_ms": 20, "session": session}
        requests = (request for _ in range(5000) if not stop.is_set())
        with Client(url) as client:
            if streamed:
                return [reply.warm_start for reply in client.solve_stream(requests)]
            return [client.solve(**fields).warm_start for fields in requests]

    kinds = [
        kind
        for front in fronts
        for kind in [(front.http_url, False), (front.grpc_url, False), (front.grpc_url, True)]
    ]
    with ThreadPoolExecutor(len(kinds)) as threads:
        runs = [threads.submit(simulate, *kind, f"run-{n}") for n, kind in enumerate(kinds)]
        try:
            yield
        finally:
            stop.set()
    for run in runs:
        first, *others = run.result()
        assert not first
        assert set(others) == {True}
