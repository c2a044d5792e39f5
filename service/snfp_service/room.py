"""The bytes that the front process holds, against `max_queue_bytes`."""

import asyncio


class Room:
    """Requests are refused when they do not fit. A reply's size is known only once it exists, so
    replies may overfill the room; no further solve starts until their readers have caught up."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._freed = asyncio.Event()
        self.requests = 0
        self.replies = 0

    @property
    def held(self) -> int:
        return self.requests + self.replies

    @property
    def is_overfull(self) -> bool:
        return self.replies > 0 and self.held > self._limit

    def fits(self, more: int, own: int) -> bool:
        """Whether a request that holds `own` bytes may have `more`. One that is alone may."""
        return self.held == own or self.held + more <= self._limit

    def free(self, requests: int = 0, replies: int = 0) -> None:
        self.requests -= requests
        self.replies -= replies
        self._freed.set()

    async def wait_for_readers(self) -> None:
        while self.is_overfull:
            self._freed.clear()
            await self._freed.wait()
