"""The memory that a solve may take beyond its estimate, which is for the path that should run."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_spare: ContextVar[int | None] = ContextVar("spare_bytes", default=None)


class FallbackLimitError(MemoryError):
    """A problem has to be solved again with care, which takes `missing` bytes too many."""

    def __init__(self, missing: int) -> None:
        super().__init__(
            "csi: a problem is too ill-conditioned for the usual solve (check the units of `power`"
            " and `noise`), and the careful one takes more memory"
        )
        self.missing = missing


@contextmanager
def allowing(spare_bytes: int | None) -> Iterator[None]:
    token = _spare.set(spare_bytes)
    try:
        yield
    finally:
        _spare.reset(token)


def require(more_bytes: int) -> None:
    """Refuse a fallback that takes so much more than the path that it replaces."""
    spare = _spare.get()
    if spare is not None and more_bytes > spare:
        raise FallbackLimitError(more_bytes - spare)
