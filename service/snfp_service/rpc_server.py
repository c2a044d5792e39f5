"""The gRPC server: its limits, health, reflection and graceful stop."""

import asyncio

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from snfp_proto.protobuf_codec import SERVICE
from snfp_service.handler import Handler
from snfp_service.rpc import Methods


class GrpcServer:
    def __init__(self, handler: Handler) -> None:
        self._handler = handler
        self.methods = Methods(handler)
        # Somewhat over the limit, the refusal is ours: it names the setting and spares a stream.
        # Far over it, gRPC refuses the message without holding it in memory.
        hard_limit = min(2 * handler.settings.max_body_bytes + 2**24, 2**31 - 1)
        self.server = grpc.aio.server(
            options=[
                ("grpc.so_reuseport", 0),
                ("grpc.max_receive_message_length", hard_limit),
                ("grpc.http2.min_ping_interval_without_data_ms", 10_000),
                ("grpc.enable_channelz", 0),
            ]
        )
        self.server.add_generic_rpc_handlers([self.methods])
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

    async def drain(self, grace_s: float) -> None:
        """Send callers elsewhere at once, and return when the calls in flight are over."""
        await self.report_health()
        await asyncio.gather(self.server.stop(grace_s), self.methods.end_resting_streams())
