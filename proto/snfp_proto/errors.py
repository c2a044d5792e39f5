"""Why a request can fail, and the status that each cause has on each transport."""

from enum import Enum


class Cause(Enum):
    UNDECODABLE = "undecodable"
    MEDIA_TYPE = "media_type"
    INVALID = "invalid"
    UNAUTHENTICATED = "unauthenticated"
    TOO_LARGE = "too_large"
    STALLED = "stalled"
    UNAVAILABLE = "unavailable"
    INTERNAL = "internal"


# The HTTP status and the name of the gRPC code.
STATUSES = {
    Cause.UNDECODABLE: (400, "INVALID_ARGUMENT"),
    Cause.MEDIA_TYPE: (415, "INVALID_ARGUMENT"),
    Cause.INVALID: (422, "INVALID_ARGUMENT"),
    Cause.UNAUTHENTICATED: (401, "UNAUTHENTICATED"),
    Cause.TOO_LARGE: (413, "RESOURCE_EXHAUSTED"),
    Cause.STALLED: (408, "DEADLINE_EXCEEDED"),
    Cause.UNAVAILABLE: (503, "UNAVAILABLE"),
    Cause.INTERNAL: (500, "INTERNAL"),
}

_MAX_DETAIL_CHARACTERS = 1000  # gRPC carries the detail in a header


class Refusal(Exception):
    """A request that gets no answer, and the words that its sender should read."""

    def __init__(self, cause: Cause, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause
        self.detail = detail[:_MAX_DETAIL_CHARACTERS]


def name_setting(setting: str) -> str:
    """A server setting, with the two ways to change it."""
    return f"{setting} (--{setting.replace('_', '-')} or SNFP_{setting.upper()})"


class TooManyValues(Refusal):
    """A body whose plain values would outgrow the working memory once decoded."""

    def __init__(self) -> None:
        super().__init__(
            Cause.TOO_LARGE,
            f"body: decoding so many plain values would pass {name_setting('max_memory_bytes')};"
            " send large arrays as binary array objects",
        )
