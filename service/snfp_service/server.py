"""The life of a server: bind, warm the workers, serve both transports, drain, stop."""

import asyncio
import contextlib
import gc
import ipaddress
import logging
import os
import signal
import socket
import ssl
import sys
import threading
import time
from collections.abc import Iterator

import grpc
import uvicorn

import snfp
from snfp._internal import engine, heap
from snfp_proto.errors import name_setting
from snfp_service import connections, event_loop, logs, rest
from snfp_service.handler import Handler
from snfp_service.rpc_server import GrpcServer
from snfp_service.settings import Settings

log = logging.getLogger(__name__)

_TICK_S = 0.05
_FLUSH_S = 5  # after the drain, for the last refusals to reach their senders
_KEEP_ALIVE_S = 75  # longer than nginx and the clients keep an idle connection


def serve(settings: Settings, *, stop_with_stdin: bool = False) -> None:
    """Serve until SIGTERM or SIGINT. A second signal skips the drain."""
    if sys.platform == "win32":  # which cannot pass descriptors to a worker
        raise OSError("a server cannot run on Windows: run `snfp serve` in WSL or a container")
    logs.configure(settings.log_level)
    heap.keep_heap()
    _check_tls(settings)
    with _listen(settings, "port") as listener:
        event_loop.run(_serve(settings, listener, stop_with_stdin))


class _RestServer(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # signals are handled for both transports together


async def _serve(settings: Settings, listener: socket.socket, stop_with_stdin: bool) -> None:
    signals = _watch_signals(stop_with_stdin)
    handler = Handler(settings)
    rpc = GrpcServer(handler)
    rpc.methods.port = _bind_grpc(rpc, settings)
    connections.send_as_read(rpc.methods.port)
    http = _RestServer(
        uvicorn.Config(
            rest.create_app(handler),
            http="httptools",
            ws="none",
            lifespan="off",
            workers=1,
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=_KEEP_ALIVE_S,
            timeout_graceful_shutdown=_FLUSH_S,
            ssl_certfile=settings.tls_cert,
            ssl_keyfile=settings.tls_key,
        )
    )
    async with contextlib.AsyncExitStack() as cleanup:
        cleanup.push_async_callback(handler.store.close)
        cleanup.push_async_callback(handler.pool.close)
        await handler.pool.start()
        await rpc.report_health()
        await rpc.server.start()
        serving_http = asyncio.create_task(http.serve([listener]))
        cleanup.callback(asyncio.create_task(handler.outbox.watch()).cancel)
        gc.freeze()  # so that no collection walks the imported modules again
        _announce(settings, listener, rpc.methods.port)
        while not signals and not serving_http.done():
            await asyncio.sleep(_TICK_S)
            await rpc.report_health()

        handler.draining = True
        log.info("draining", extra={"fields": {"in_flight": handler.in_flight}})
        draining_grpc = asyncio.create_task(rpc.drain(settings.drain_s + _FLUSH_S))
        deadline = time.monotonic() + settings.drain_s
        while len(signals) < 2 and time.monotonic() < deadline:
            await asyncio.sleep(_TICK_S)
            # gRPC is done once every client has confirmed that it has read all that it was sent.
            if draining_grpc.done() and not (handler.in_flight or handler.outbox):
                break
        handler.pool.abandon()
        http.should_exit = True
        await asyncio.gather(serving_http, rpc.server.stop(_FLUSH_S), draining_grpc)


def _watch_signals(stop_with_stdin: bool) -> list[int]:
    """A list that grows with each request to stop."""
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, signals.append, number)

    def wait_for_end_of_input() -> None:
        while os.read(sys.stdin.fileno(), 4096):
            pass
        signals.extend([signal.SIGTERM] * 2)

    if stop_with_stdin:
        threading.Thread(target=wait_for_end_of_input, daemon=True).start()
    return signals


def _listen(settings: Settings, setting: str) -> socket.socket:
    host, port = settings.host, getattr(settings, setting)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        address = socket.getaddrinfo(host, port, family, socket.SOCK_STREAM)[0][4]
        return socket.create_server(address, family=family, dualstack_ipv6=host == "::")
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise OSError(
            f"cannot listen on {_address(host, port)}: {reason}; set --host or"
            f" {name_setting(setting)}"
        ) from None


def _bind_grpc(rpc: GrpcServer, settings: Settings) -> int:
    # gRPC prints its own lines and hides the reason when it cannot bind, so try the port first.
    with _listen(settings, "grpc_port") as probe:
        address = _address(probe.getsockname()[0], settings.grpc_port)
    try:
        if settings.tls_key is None or settings.tls_cert is None:
            return rpc.server.add_insecure_port(address)
        pair = (settings.tls_key.read_bytes(), settings.tls_cert.read_bytes())
        return rpc.server.add_secure_port(address, grpc.ssl_server_credentials([pair]))
    except RuntimeError:
        raise OSError(f"cannot serve gRPC on {address}") from None


def _check_tls(settings: Settings) -> None:
    if settings.tls_cert is not None:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        except OSError as error:
            raise ValueError(
                f"--tls-cert and --tls-key: expected a PEM certificate and its unencrypted key:"
                f" {error}"
            ) from None


def _announce(settings: Settings, listener: socket.socket, grpc_port: int) -> None:
    host, port = listener.getsockname()[:2]
    if not settings.api_key and not ipaddress.ip_address(host).is_loopback:
        log.warning("listening beyond this machine with no API key")
    if not engine.compiled:
        log.warning("running on the slower NumPy kernels: reinstall with a C compiler at hand")
    secure = "s" if settings.tls_cert else ""
    print(
        f"snfp {snfp.__version__} is ready with {settings.workers} worker(s):"
        f" http{secure}://{_address(settings.host, port)}"
        f" grpc{secure}://{_address(settings.host, grpc_port)}",
        flush=True,
    )


def _address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
