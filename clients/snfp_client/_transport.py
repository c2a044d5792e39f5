"""What the clients need of a transport, and the choice of one."""

import contextlib
from collections.abc import Iterator
from typing import Any, Protocol

from google.protobuf.message import DecodeError

from snfp_client._calls import Call
from snfp_client._endpoint import Endpoint
from snfp_client._errors import ServiceError
from snfp_proto.errors import Refusal


class Sender(Protocol):
    def send(self, call: Call[Any], timeout: float | None) -> dict[str, Any]: ...
    def close(self) -> None: ...


class Transport(Sender, Protocol):
    def open_stream(self) -> Sender:
        """A sender for a run of solves, one at a time."""


class AsyncSender(Protocol):
    async def send(self, call: Call[Any], timeout: float | None) -> dict[str, Any]: ...
    async def close(self) -> None: ...


class AsyncTransport(AsyncSender, Protocol):
    def open_stream(self) -> AsyncSender: ...


# Each transport's library is slow to import, so only the one in use is loaded.
def open_transport(endpoint: Endpoint) -> Transport:
    if endpoint.is_grpc:
        from snfp_client._grpc import GrpcTransport

        return GrpcTransport(endpoint)
    from snfp_client._rest import RestTransport

    return RestTransport(endpoint)


def open_async_transport(endpoint: Endpoint) -> AsyncTransport:
    if endpoint.is_grpc:
        from snfp_client._grpc import AsyncGrpcTransport

        return AsyncGrpcTransport(endpoint)
    from snfp_client._rest import AsyncRestTransport

    return AsyncRestTransport(endpoint)


@contextlib.contextmanager
def reading_reply(endpoint: Endpoint) -> Iterator[None]:
    """Report a reply that cannot be read as the server's fault, not as the caller's."""
    try:
        yield
    except ServiceError:
        raise
    except (Refusal, DecodeError, ValueError, LookupError, TypeError) as error:
        raise ServiceError(f"{endpoint.url} did not reply as an snfp server: {error}") from error
