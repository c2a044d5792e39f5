"""Keeps a process's heap between solves."""

import ctypes
import functools
import platform

LARGE_BYTES = 32 * 2**20  # memory is kept for the next request only up to this size

_LIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h


@functools.cache
def keep_heap() -> None:
    """Stop glibc from handing each request's megabytes back to the system.

    Faulting those pages in again for the next request costs more than all the copying does.
    """
    if _LIBC is not None:
        _LIBC.mallopt(_M_MMAP_THRESHOLD, LARGE_BYTES)
        _LIBC.mallopt(_M_TRIM_THRESHOLD, 4 * LARGE_BYTES)


def release_heap() -> None:
    """Hand back what an unusually large request left free."""
    if _LIBC is not None:
        _LIBC.malloc_trim(0)
