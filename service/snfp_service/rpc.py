"""The gRPC adapter. Messages stay bytes here: a worker decodes them, and encodes the replies."""

import asyncio
import functools
from collections.abc import Awaitable, Callable
from typing import Any, TypeAlias
from urllib.parse import unquote

import grpc

from snfp_proto import protobuf_codec
from snfp_proto.errors import STATUSES, Cause, Refusal
from snfp_proto.metadata import SMALL_CALL
from snfp_proto.protobuf_codec import SERVICE
from snfp_proto.v1 import beamforming_pb2 as pb
from snfp_service import connections
from snfp_service.handler import Call, Handler, request_id
from snfp_service.outbox import Delivery
from snfp_service.pool import shutting_down
from snfp_service.sizes import show_size

_Context: TypeAlias = grpc.aio.ServicerContext
_Method = Callable[[Call, _Context], Awaitable[bytes]]
_SOLVE = f"/{SERVICE}/Solve"
_SMALL_MESSAGE_BYTES = 2**16
_REPLY_COPIES = 2  # ours, and the one that gRPC sends from


class Methods(grpc.GenericRpcHandler):
    """A unary call is served as a stream of one message, which is the same on the wire. So it can
    be refused before its message is read, and kept open until its reply has arrived."""

    def __init__(self, handler: Handler) -> None:
        self.port = 0
        self._handler = handler
        self._resting_streams: set[_Context] = set()
        servers = {
            "Solve": functools.partial(self._serve, "solve", self._compute),
            "SolveStream": self._solve_stream,
            "AdviseRank": functools.partial(self._serve, "rank", self._compute),
            "DropSession": functools.partial(self._serve, "drop_session", self._drop_session),
            "Info": functools.partial(self._serve, "info", self._info),
        }
        self._methods = {
            f"/{SERVICE}/{name}": grpc.stream_stream_rpc_method_handler(serve)
            for name, serve in servers.items()
        }
        self._small_solve = grpc.stream_unary_rpc_method_handler(self._serve_small_solve)

    def service(self, details: grpc.HandlerCallDetails) -> Any:
        if details.method == _SOLVE and SMALL_CALL in details.invocation_metadata:
            return self._small_solve
        return self._methods.get(details.method)

    async def end_resting_streams(self) -> None:
        endings = map(_end_for_shutdown, self._resting_streams)
        await asyncio.gather(*endings, return_exceptions=True)  # an abort raises

    async def _serve(self, name: str, method: _Method, _: Any, context: _Context) -> None:
        call = _new_call(name, context)
        await self._write(call, await self._answer(call, method, context), context)

    async def _serve_small_solve(self, _: Any, context: _Context) -> bytes:
        """The reply and the status go in one write, which spares both ends a hop."""
        call = _new_call("solve", context)
        reply = await self._answer(call, self._compute, context)
        delivery, task = self._post(call, reply, context), asyncio.current_task()
        assert task is not None  # gRPC's own, which goes on to send the reply
        task.add_done_callback(lambda _: self._handler.outbox.remove(delivery))
        return reply

    async def _answer(self, call: Call, method: _Method, context: _Context) -> bytes:
        trailers = (("x-request-id", call.request_id),)
        context.set_trailing_metadata(trailers)
        try:
            with self._handler.serving(call):
                return await method(call, context)
        except Refusal as refusal:
            code, detail = _code(refusal), refusal.detail
        await context.abort(code, detail, trailers)
        raise AssertionError("abort raises")

    async def _write(self, call: Call, reply: bytes, context: _Context) -> None:
        delivery = self._post(call, reply, context)
        try:
            await context.write(reply)
            if self._handler.draining:
                # gRPC now closes a connection with its last call, whatever is still unsent.
                await delivery.arrival()
        except grpc.aio.InternalError:  # the connection is gone, and gRPC has yet to say so
            raise asyncio.CancelledError from None
        finally:
            self._handler.outbox.remove(delivery)

    def _post(self, call: Call, reply: bytes, context: _Context) -> Delivery:
        def ends() -> connections.Ends:
            host, _, port = unquote(context.peer()).partition(":")[2].rpartition(":")
            return connections.ends(self.port, host.strip("[]"), int(port))

        return self._handler.outbox.add(call.request_id, _REPLY_COPIES * len(reply), ends)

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
            await self._refuse_stream(opening, context)
        while not handler.draining:
            if not await self._solve_next(opening, context):
                return
        await _end_for_shutdown(context)

    async def _solve_next(self, opening: Call, context: _Context) -> bool:
        """Answer a stream's next request, if it has one."""
        handler = self._handler
        self._resting_streams.add(context)
        try:
            body = await context.read()
        finally:
            self._resting_streams.remove(context)
        if body is grpc.aio.EOF or context.done():
            return False
        call = Call("grpc", "solve", opening.authorization, opening.request_id)
        try:
            with handler.serving(call):
                handler.receive(call, body)
                reply = await handler.compute(call, "protobuf", "protobuf")
        except Refusal as refusal:
            error = pb.Error(code=_code(refusal).value[0], detail=refusal.detail)
            reply = pb.SolveReply(error=error).SerializeToString()
        del body  # which no longer counts as held
        await self._write(call, reply, context)
        return True

    async def _refuse_stream(self, call: Call, context: _Context) -> None:
        """End a stream with the refusal that the handler gives any call of this sender."""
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


async def _end_for_shutdown(context: _Context) -> None:
    refusal = shutting_down()
    await context.abort(_code(refusal), refusal.detail)


async def _read(context: _Context) -> bytes:
    body = await context.read()
    if body is grpc.aio.EOF:
        await asyncio.sleep(0)  # lets a cancellation, the usual cause, arrive
        raise Refusal(Cause.UNDECODABLE, "body: the call ended without a whole message")
    return body


async def _read_small(kind: Any, context: _Context) -> Any:
    body = await _read(context)
    if len(body) > _SMALL_MESSAGE_BYTES:
        raise Refusal(
            Cause.INVALID, f"body: got {show_size(len(body))}, too much for {kind.__name__}"
        )
    return protobuf_codec.parse(kind, body)
