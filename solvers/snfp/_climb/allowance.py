"""The memory for paths that are seldom taken, and that the estimate therefore leaves out."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_allowed: ContextVar[Callable[[], int] | None] = ContextVar("allowed_bytes", default=None)


class FallbackLimitError(MemoryError):
    """Such a path has to be taken, and takes `missing` bytes too many."""

    def __init__(self, cause: str, missing: int) -> None:
        super().__init__(f"{cause} takes more memory")
        self.missing = missing


@contextmanager
def allowing(allowed: Callable[[], int] | None) -> Iterator[None]:
    """`allowed` gives the bytes that any one stage of a solve may take."""
    token = _allowed.set(allowed)
    try:
        yield
    finally:
        _allowed.reset(token)


def require(needed: int, cause: str) -> None:
    """Refuse a stage that does not fit. `cause` says why it runs, and ends with its name."""
    allowed = _allowed.get()
    if allowed is not None and (missing := needed - allowed()) > 0:
        raise FallbackLimitError(cause, missing)
