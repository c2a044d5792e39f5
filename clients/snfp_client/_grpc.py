"""The gRPC transport."""

import asyncio
import queue
import threading
from types import ModuleType
from typing import Any

import grpc

from snfp_client import _errors
from snfp_client._calls import Call, Name
from snfp_client._endpoint import Endpoint
from snfp_client._errors import DeadlineError, ServiceError, UnavailableError
from snfp_proto import protobuf_codec
from snfp_proto.errors import name_setting
from snfp_proto.metadata import SMALL_CALL, SMALL_CALL_ENTRIES
from snfp_proto.protobuf_codec import SERVICE
from snfp_proto.v1 import beamforming_pb2 as pb

_Metadata = tuple[tuple[str, str], ...]
_METHODS: dict[Name, tuple[str, Any, Any]] = {
    "solve": (f"/{SERVICE}/Solve", pb.SolveRequest, pb.SolveReply),
    "rank": (f"/{SERVICE}/AdviseRank", pb.RankRequest, pb.RankReply),
    "drop_session": (f"/{SERVICE}/DropSession", pb.DropSessionRequest, pb.DropSessionReply),
    "info": (f"/{SERVICE}/Info", pb.InfoRequest, pb.InfoReply),
}
_STREAM = f"/{SERVICE}/SolveStream"
_CODES = {code.value[0]: code for code in grpc.StatusCode}
_ERRORS = {
    grpc.StatusCode.INVALID_ARGUMENT: _errors.RefusedError,
    grpc.StatusCode.RESOURCE_EXHAUSTED: _errors.TooLargeError,
    grpc.StatusCode.UNAUTHENTICATED: _errors.AuthenticationError,
}


class GrpcTransport:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.metadata = tuple(endpoint.headers.items())
        self.channel = _open_channel(grpc, endpoint)
        self._methods = {name: self.channel.unary_unary(row[0]) for name, row in _METHODS.items()}

    def send(self, call: Call[Any], timeout: float | None) -> dict[str, Any]:
        body = _encode(call)
        try:
            reply = self._methods[call.name](body, timeout, _marked(self.metadata, call))
        except grpc.RpcError as error:
            raise _error(self.endpoint, error.code(), error.details()) from None
        return _decode(self.endpoint, call, reply)

    def open_stream(self) -> "_Stream":
        return _Stream(self)

    def close(self) -> None:
        self.channel.close()


class _Stream:
    """SolveStream, one request at a time. A stream that breaks is opened anew for the next."""

    def __init__(self, transport: GrpcTransport) -> None:
        self._transport = transport
        self._requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._replies: Any = None

    def send(self, call: Call[Any], timeout: float | None) -> dict[str, Any]:
        endpoint = self._transport.endpoint
        if self._replies is None:
            self._requests = queue.SimpleQueue()
            self._replies = self._transport.channel.stream_stream(_STREAM)(
                iter(self._requests.get, None), metadata=self._transport.metadata
            )
        self._requests.put(_encode(call))
        # gRPC's own deadline would be for the whole stream.
        timer = None if timeout is None else threading.Timer(timeout, self._replies.cancel)
        if timer is not None:
            timer.start()
        try:
            reply = next(self._replies, None)
        except grpc.RpcError as error:
            self.close()
            if timer is not None and error.code() == grpc.StatusCode.CANCELLED:
                raise _error(endpoint, grpc.StatusCode.DEADLINE_EXCEEDED, "") from None
            raise _error(endpoint, error.code(), error.details()) from None
        finally:
            if timer is not None:
                timer.cancel()
        if reply is None:
            self.close()
            raise UnavailableError(f"{endpoint.url} closed the stream")
        return _decode(endpoint, call, reply)

    def close(self) -> None:
        if self._replies is not None:
            self._requests.put(None)
            self._replies.cancel()
            self._replies = None


class AsyncGrpcTransport:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.metadata = tuple(endpoint.headers.items())
        self._channel: Any = None

    @property
    def channel(self) -> Any:
        """Opened on first use, because it belongs to the event loop that is running then."""
        if self._channel is None:
            self._channel = _open_channel(grpc.aio, self.endpoint)
        return self._channel

    async def send(self, call: Call[Any], timeout: float | None) -> dict[str, Any]:
        method, body = self.channel.unary_unary(_METHODS[call.name][0]), _encode(call)
        try:
            reply = await method(body, timeout=timeout, metadata=_marked(self.metadata, call))
        except grpc.RpcError as error:
            raise _error(self.endpoint, error.code(), error.details()) from None
        return _decode(self.endpoint, call, reply)

    def open_stream(self) -> "_AsyncStream":
        return _AsyncStream(self)

    async def close(self) -> None:
        if self._channel is not None:
            await self._channel.close()


class _AsyncStream:
    def __init__(self, transport: AsyncGrpcTransport) -> None:
        self._transport = transport
        self._stream: Any = None

    async def send(self, call: Call[Any], timeout: float | None) -> dict[str, Any]:
        endpoint = self._transport.endpoint
        if self._stream is None:
            method = self._transport.channel.stream_stream(_STREAM)
            self._stream = method(metadata=self._transport.metadata)
        try:
            async with asyncio.timeout(timeout):
                await self._stream.write(_encode(call))
                reply = await self._stream.read()
            if reply is not grpc.aio.EOF:
                return _decode(endpoint, call, reply)
            code, detail = grpc.StatusCode.UNAVAILABLE, "it closed the stream"
        except TimeoutError:
            code, detail = grpc.StatusCode.DEADLINE_EXCEEDED, ""
        except (grpc.RpcError, asyncio.InvalidStateError):
            code, detail = await self._stream.code(), await self._stream.details()
            if code == grpc.StatusCode.INTERNAL:  # how a write to a stream that has ended fails
                code = grpc.StatusCode.UNAVAILABLE
        await self.close()
        raise _error(endpoint, code, detail)

    async def close(self) -> None:
        if self._stream is not None:
            self._stream.cancel()
            self._stream = None


def _open_channel(library: ModuleType, endpoint: Endpoint) -> Any:
    options = [
        ("grpc.max_receive_message_length", -1),
        ("grpc.lb_policy_name", "round_robin"),  # over every address that the name has
        ("grpc.enable_http_proxy", int(not endpoint.is_loopback)),
        ("grpc.enable_retries", 0),
        # By default channels share connections, and wait up to two minutes to reconnect.
        ("grpc.use_local_subchannel_pool", 1),
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", 1000),
        # Replicas come and go, and by default the name is not looked up again for 30 s.
        ("grpc.dns_min_time_between_resolutions_ms", 100),
        ("grpc.enable_channelz", 0),
        # A call to a machine that has vanished fails, rather than waiting for ever.
        ("grpc.keepalive_time_ms", 60_000),
        ("grpc.http2.max_pings_without_data", 0),
    ]
    target = f"dns:///{endpoint.authority}"
    if not endpoint.is_secure:
        return library.insecure_channel(target, options)
    trusted = None if endpoint.trusted is None else endpoint.trusted.encode()
    return library.secure_channel(target, grpc.ssl_channel_credentials(trusted), options)


def _marked(metadata: _Metadata, call: Call[Any]) -> _Metadata:
    is_small = getattr(call.fields.get("csi"), "size", 0) <= SMALL_CALL_ENTRIES
    return (*metadata, SMALL_CALL) if is_small else metadata


def _encode(call: Call[Any]) -> bytes:
    if call.name == "solve":
        return protobuf_codec.encode_solve_request(call.fields)
    return _METHODS[call.name][1](**call.fields).SerializeToString()


def _decode(endpoint: Endpoint, call: Call[Any], body: bytes) -> dict[str, Any]:
    message = _METHODS[call.name][2].FromString(body)
    if call.name != "solve":
        return protobuf_codec.to_fields(message)
    if message.HasField("error"):
        raise _error(endpoint, _CODES.get(message.error.code), message.error.detail)
    return protobuf_codec.decode_solve_reply(message)


def _error(endpoint: Endpoint, code: grpc.StatusCode | None, detail: str | None) -> ServiceError:
    detail = " ".join((detail or "").split())
    if code == grpc.StatusCode.DEADLINE_EXCEEDED:
        return DeadlineError(f"no reply from {endpoint.url} within the timeout")
    # A server that is stopping cancels the calls it has not begun, and a proxy resets the call
    # whose server it has lost.
    is_reset = code == grpc.StatusCode.INTERNAL and "RST_STREAM" in detail
    if is_reset or code in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED):
        if not detail.endswith("try again"):
            return UnavailableError(f"cannot reach {endpoint.url}: {detail}")
        error = UnavailableError(detail)
        error._retry_after_s = 1.0  # what REST's Retry-After says
        return error
    if "larger than max" in detail:  # gRPC's own refusal of a message far over the limit
        detail = f"body: far over {name_setting('max_body_bytes')}: {detail}"
    if code in _ERRORS:
        return _ERRORS[code](detail)
    return ServiceError(f"{endpoint.url} answered {code and code.name}: {detail}")
