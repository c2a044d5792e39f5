"""The REST transport: msgpack over HTTP."""

import asyncio
import contextlib
import functools
import ssl
from collections.abc import AsyncIterator, Iterator
from typing import Any

import httpx2

from snfp_client import _errors, _keepalive
from snfp_client._calls import Call
from snfp_client._endpoint import Endpoint
from snfp_client._errors import DeadlineError, ServiceError, UnavailableError
from snfp_proto import msgpack_codec
from snfp_proto.arrays import Buffer, from_wire

_MSGPACK = "application/msgpack"
_CONNECT_TIMEOUT_S = 10.0
_SLICE_BYTES = 2**19  # the HTTP library copies each piece; this size stays in the cache
_ERRORS = {
    400: _errors.RefusedError,
    401: _errors.AuthenticationError,
    413: _errors.TooLargeError,
    415: _errors.RefusedError,
    422: _errors.RefusedError,
}


class RestTransport:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._http = httpx2.Client(**_client_options(endpoint))

    def send(self, call: Call[Any], timeout: float | None) -> dict[str, Any]:
        request = _request(self._endpoint, call, timeout)
        with _failures(self._endpoint):
            response = self._http.request(**request, extensions={"trace": _keepalive.trace})
        return _reply(self._endpoint, call, response)

    def open_stream(self) -> "_Borrowed":
        return _Borrowed(self)

    def close(self) -> None:
        self._http.close()


class AsyncRestTransport:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._http = httpx2.AsyncClient(**_client_options(endpoint))

    async def send(self, call: Call[Any], timeout: float | None) -> dict[str, Any]:
        request = _request(self._endpoint, call, None)
        request["extensions"] = {"trace": _keepalive.trace_async}
        if isinstance(request.get("content"), Iterator):
            request["content"] = _as_async(request["content"])
        with _failures(self._endpoint):
            async with asyncio.timeout(timeout):
                response = await self._http.request(**request)
        return _reply(self._endpoint, call, response)

    def open_stream(self) -> "_AsyncBorrowed":
        return _AsyncBorrowed(self)

    async def close(self) -> None:
        await self._http.aclose()


class _Borrowed:
    """Over REST a stream is ordinary requests on a connection that is kept alive."""

    def __init__(self, transport: RestTransport) -> None:
        self.send = transport.send

    def close(self) -> None:
        pass


class _AsyncBorrowed:
    def __init__(self, transport: AsyncRestTransport) -> None:
        self.send = transport.send

    async def close(self) -> None:
        pass


def _client_options(endpoint: Endpoint) -> dict[str, Any]:
    options = {
        "headers": {"accept": _MSGPACK, **endpoint.headers},
        "limits": httpx2.Limits(max_connections=None, keepalive_expiry=30),
        "trust_env": not endpoint.is_loopback,
    }
    if endpoint.trusted is not None:
        options["verify"] = context = ssl.create_default_context(cadata=endpoint.trusted)
        # Python 3.13's default refuses an authority from plain `openssl req -x509`; gRPC does not.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return options


@functools.lru_cache(maxsize=64)
def _url(base: str, route: str) -> httpx2.URL:
    """Kept, because parsing one is a large share of a small request's time."""
    return httpx2.URL(f"{base}/v1/{route}")


def _request(endpoint: Endpoint, call: Call[Any], timeout: float | None) -> dict[str, Any]:
    connect = _CONNECT_TIMEOUT_S if timeout is None else min(timeout, _CONNECT_TIMEOUT_S)
    request: dict[str, Any] = {"timeout": httpx2.Timeout(timeout, connect=connect)}
    if call.name == "info":
        return request | {"method": "GET", "url": _url(endpoint.url, "info")}
    if call.name == "drop_session":
        # In the query, because libraries and proxies rewrite a path with dots or slashes.
        query = {"id": call.fields["session"]}
        return request | {
            "method": "DELETE",
            "url": _url(endpoint.url, "sessions"),
            "params": query,
        }
    pieces = msgpack_codec.encode(
        {name: _plain_if_scalar(value) for name, value in call.fields.items()}
    )
    size = sum(map(len, pieces))
    return request | {
        "method": "POST",
        "url": _url(endpoint.url, call.name),
        "headers": {"content-type": _MSGPACK, "content-length": str(size)},
        "content": b"".join(pieces) if size <= _SLICE_BYTES else _slices(pieces),
    }


def _plain_if_scalar(value: Any) -> Any:
    is_real_scalar = getattr(value, "shape", None) == () and value.dtype.kind != "c"
    return float(value) if is_real_scalar else value


def _slices(pieces: list[Buffer]) -> Iterator[Buffer]:
    for piece in pieces:
        for start in range(0, len(piece), _SLICE_BYTES):
            yield memoryview(piece)[start : start + _SLICE_BYTES]


async def _as_async(slices: Iterator[Buffer]) -> AsyncIterator[Buffer]:
    for piece in slices:
        yield piece


@contextlib.contextmanager
def _failures(endpoint: Endpoint) -> Iterator[None]:
    try:
        yield
    except (httpx2.ReadTimeout, httpx2.WriteTimeout, TimeoutError):
        raise DeadlineError(f"no reply from {endpoint.url} within the timeout") from None
    except httpx2.RequestError as error:
        reason = str(error) or type(error).__name__
        if isinstance(error, httpx2.RemoteProtocolError | httpx2.ReadError):
            reason += " (if this is the gRPC port or uses TLS, change the url's scheme)"
        raise UnavailableError(f"cannot reach {endpoint.url}: {reason}") from None


def _reply(endpoint: Endpoint, call: Call[Any], response: httpx2.Response) -> dict[str, Any]:
    if not response.is_success:
        raise _error(endpoint, response)
    if call.name == "drop_session":
        return {}
    reply = dict(msgpack_codec.decode(response.content))
    if call.name == "solve":
        reply["beamformers"] = from_wire("beamformers", reply["beamformers"])
    return reply


def _error(endpoint: Endpoint, response: httpx2.Response) -> ServiceError:
    status = response.status_code
    try:
        detail = str(response.json()["detail"])
    except (ValueError, LookupError, TypeError):  # a proxy's page, or another service
        detail = f"{endpoint.url} answered {status} {response.reason_phrase}"
        if status == 400:
            return ServiceError(detail)
    if status not in (408, 429, 502, 503, 504):
        return _ERRORS.get(status, ServiceError)(detail)
    error = UnavailableError(detail)
    with contextlib.suppress(ValueError):
        error._retry_after_s = int(response.headers.get("retry-after", 0))
    return error
