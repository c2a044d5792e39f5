"""What a client raises, the same on both transports."""

from snfp import InvalidRequestError


class ServiceError(OSError):
    """A call failed. Raised as such for a fault in the server, or a reply that is not ours."""


class RefusedError(ServiceError, InvalidRequestError):
    """The request is wrong. The message names the field, what came and what was expected."""


class TooLargeError(RefusedError):
    """The request is over one of the server's limits. The message names the setting."""


class AuthenticationError(ServiceError):
    """The API key is missing or wrong."""


class UnavailableError(ServiceError):
    """The server is unreachable, overloaded or shutting down, and retries did not help."""

    _retry_after_s = 0.0


class DeadlineError(ServiceError, TimeoutError):
    """The client's `timeout` passed. The server stops the solve."""
