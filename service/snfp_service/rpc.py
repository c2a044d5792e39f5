"""The gRPC adapter. Messages stay bytes here: a worker decodes them, and encodes the replies."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, TypeAlias

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from snfp_proto import protobuf_codec
from snfp_proto.errors import STATUSES, Cause, Refusal
from snfp_proto.protobuf_codec import SERVICE
from snfp_proto.v1 import beamforming_pb2 as pb
from snfp_service.handler import Call, Handler, request_id

_Context: TypeAlias = grpc.aio.ServicerContext
_Method = Callable[[Call, _Context], Awaitable[bytes]]
_SMALL_MESSAGE_BYTES = 2**16


class GrpcServer:
    def __init__(self, handler: Handler) -> None:
        self._handler = handler
        # Somewhat over the limit, the refusal is ours: it names the setting and spares a stream.
        # Far over it, gRPC refuses the message without holding it in memory.
        hard_limit = min(2 * handler.settings.max_body_bytes + 2**24, 2**31 - 1)
        self.server = grpc.aio.server(
            options=[
                ("grpc.so_reuseport", 0),
                ("grpc.max_receive_message_length", hard_limit),
                ("grpc.http2.min_ping_interval_without_data_ms", 10_000),
            ]
        )
        methods = {
            "Solve": self._unary("solve", self._compute),
            "SolveStream": grpc.stream_stream_rpc_method_handler(self._solve_stream),
            "AdviseRank": self._unary("rank", self._compute),
            "DropSession": self._unary("drop_session", self._drop_session),
            "Info": self._unary("info", self._info),
        }
        self.server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(SERVICE, methods)]
        )
        self._health = health.aio.HealthServicer()
        self._reported: bool | None = None
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self.server)
        names = [SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, self.server)

    async def report_health(self) -> None:
        """Bring grpc.health.v1 in line with the handler's readiness."""
        if self._reported != self._handler.ready:
            self._reported = self._handler.ready
            response = health_pb2.HealthCheckResponse
            for name in ("", SERVICE):
                await self._health.set(
                    name, response.SERVING if self._reported else response.NOT_SERVING
                )

    def _unary(self, name: str, method: _Method) -> Any:
        async def serve(_: Any, context: _Context) -> bytes:
            call = _new_call(name, context)
            trailers = (("x-request-id", call.request_id),)
            context.set_trailing_metadata(trailers)
            try:
                with self._handler.serving(call):
                    return await method(call, context)
            except Refusal as refusal:
                code, detail = _code(refusal), refusal.detail
            await context.abort(code, detail, trailers)
            raise AssertionError("abort raises")

        # The same on the wire as a unary method, but it can refuse before reading the message.
        return grpc.stream_unary_rpc_method_handler(serve)

    async def _compute(self, call: Call, context: _Context) -> bytes:
        self._handler.check_room(call)
        self._handler.receive(call, await _read(context))
        return await self._handler.compute(call, "protobuf", "protobuf")

    async def _solve_stream(self, _: Any, context: _Context) -> None:
        handler = self._handler
        opening = _new_call("solve", context)
        try:
            handler.authenticate(opening.authorization)
        except Refusal:
            await self._end_stream(opening, context)
        while (body := await context.read()) is not grpc.aio.EOF:
            call = Call("grpc", "solve", opening.authorization, opening.request_id)
            if handler.draining:
                await self._end_stream(call, context)
            try:
                with handler.serving(call):
                    handler.receive(call, body)
                    reply = await handler.compute(call, "protobuf", "protobuf")
            except Refusal as refusal:
                error = pb.Error(code=_code(refusal).value[0], detail=refusal.detail)
                reply = pb.SolveReply(error=error).SerializeToString()
            del body  # an idle stream holds no request
            await context.write(reply)

    async def _end_stream(self, call: Call, context: _Context) -> None:
        """End a stream with the refusal that the handler gives any call of this sender now."""
        try:
            with self._handler.serving(call):
                return
        except Refusal as refusal:
            code, detail = _code(refusal), refusal.detail
        await context.abort(code, detail)

    async def _drop_session(self, call: Call, context: _Context) -> bytes:
        request = await _read_small(pb.DropSessionRequest, context)
        await self._handler.drop_session(call, request.session)
        return pb.DropSessionReply().SerializeToString()

    async def _info(self, call: Call, context: _Context) -> bytes:
        await _read_small(pb.InfoRequest, context)
        return pb.InfoReply(**self._handler.info()).SerializeToString()


def _new_call(name: str, context: _Context) -> Call:
    metadata = dict(context.invocation_metadata() or ())
    offered = metadata.get("x-request-id")
    return Call("grpc", name, metadata.get("authorization"), request_id(offered))


def _code(refusal: Refusal) -> grpc.StatusCode:
    return grpc.StatusCode[STATUSES[refusal.cause][1]]


async def _read(context: _Context) -> bytes:
    body = await context.read()
    if body is grpc.aio.EOF:
        await asyncio.sleep(0)  # lets a cancellation, the usual cause, arrive
        raise Refusal(Cause.UNDECODABLE, "body: the call ended without a whole message")
    return body


async def _read_small(kind: Any, context: _Context) -> Any:
    body = await _read(context)
    if len(body) > _SMALL_MESSAGE_BYTES:
        raise Refusal(Cause.INVALID, f"body: got {len(body)} bytes, too many for {kind.__name__}")
    return protobuf_codec.parse(kind, body)
