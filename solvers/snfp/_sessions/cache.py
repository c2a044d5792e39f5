"""A thread-safe cache with an idle expiry and a cap on bytes: sessions held in memory."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")

# Charged per entry for its key and bookkeeping, so that tiny values are bounded too.
_ENTRY_OVERHEAD_BYTES = 1024


class Cache(Generic[Value]):
    """Drops the entries idle for too long, and the least recently used when over the cap."""

    def __init__(
        self, max_bytes: int, idle_seconds: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._max_bytes = max_bytes
        self._idle_seconds = idle_seconds
        self._clock = clock
        self._entries: OrderedDict[Hashable, tuple[Value, int, float]] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Value | None:
        with self._lock:
            self._evict()
            if key not in self._entries:
                return None
            value, size, _ = self._entries.pop(key)
            self._entries[key] = (value, size, self._clock())
            return value

    def put(self, key: Hashable, value: Value, size: int) -> bool:
        """Replace the entry. False if the value alone is over the cap, and so is not kept."""
        size += _ENTRY_OVERHEAD_BYTES
        with self._lock:
            self._remove(key)
            if size > self._max_bytes:
                return False
            self._entries[key] = (value, size, self._clock())
            self._bytes += size
            self._evict()
            return True

    def drop(self, key: Hashable) -> None:
        with self._lock:
            self._remove(key)

    def _remove(self, key: Hashable) -> None:
        if key in self._entries:
            self._bytes -= self._entries.pop(key)[1]

    def _evict(self) -> None:
        oldest_kept = self._clock() - self._idle_seconds
        while self._entries:
            key, (_, _, used) = next(iter(self._entries.items()))
            if self._bytes <= self._max_bytes and used > oldest_kept:
                return
            self._remove(key)
