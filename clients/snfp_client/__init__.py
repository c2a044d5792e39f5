"""Clients of the beamforming service."""

from snfp_client._async_client import AsyncClient
from snfp_client._client import Client
from snfp_client._errors import (
    AuthenticationError,
    DeadlineError,
    RefusedError,
    ServiceError,
    TooLargeError,
    UnavailableError,
)

__all__ = [
    "AsyncClient",
    "AuthenticationError",
    "Client",
    "DeadlineError",
    "RefusedError",
    "ServiceError",
    "TooLargeError",
    "UnavailableError",
]
