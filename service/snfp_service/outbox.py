"""Replies on their way out: each takes room until it is sent, and a stalled reader is cut off."""

import asyncio
import logging
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass

from snfp._internal import heap
from snfp_service import connections
from snfp_service.room import Room

log = logging.getLogger(__name__)

_LOOK_INTERVAL_S = 0.25
_ARRIVAL_INTERVAL_S = 0.01
_PROGRESS_BYTES = 2**15  # less than this may be only pings and refusals on the same connection
_CROWDED_PATIENCE_S = 5.0  # while unread replies keep other callers out
_SLOWEST_BYTES_PER_S = 1e5  # the time allowed for a reply whose progress cannot be seen


@dataclass(eq=False, slots=True)
class Delivery:
    request_id: str
    size: int
    ends: Callable[[], connections.Ends]
    moved_at: float
    taken: int = 0  # on its connection, at `moved_at`

    async def arrival(self) -> None:
        """Wait until what was written has left the system's buffers too."""
        own = self.ends()
        for ends, connection in connections.each():
            while ends == own and (now := connections.progress(connection)) and now.is_sending:
                await asyncio.sleep(_ARRIVAL_INTERVAL_S)


class Outbox:
    def __init__(self, room: Room, patience_s: float, on_stall: Callable[[], None]) -> None:
        self._room = room
        self._patience_s = patience_s
        self._on_stall = on_stall
        self._deliveries: set[Delivery] = set()

    def __len__(self) -> int:
        return len(self._deliveries)

    def add(self, request_id: str, size: int, ends: Callable[[], connections.Ends]) -> Delivery:
        delivery = Delivery(request_id, size, ends, time.monotonic())
        self._deliveries.add(delivery)
        self._room.replies += size
        return delivery

    def remove(self, delivery: Delivery) -> None:
        self._deliveries.remove(delivery)
        self._room.free(replies=delivery.size)
        trim_heap_after(delivery.size)

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_INTERVAL_S)
            now = time.monotonic()
            slow: dict[connections.Ends, list[Delivery]] = {}
            for delivery in self._deliveries:
                if now - delivery.moved_at > _LOOK_INTERVAL_S:
                    slow.setdefault(delivery.ends(), []).append(delivery)
            for ends, connection in connections.each() if slow else ():
                for delivery in slow.get(ends, ()):
                    if self._has_stalled(delivery, connection, now):
                        fields = {"request_id": delivery.request_id, "bytes": delivery.size}
                        log.warning("closing a stalled reader", extra={"fields": fields})
                        self._on_stall()
                        connections.cut(connection)
                        break

    def _has_stalled(self, delivery: Delivery, connection: socket.socket, now: float) -> bool:
        patience_s = self._patience_s
        if self._room.is_overfull:
            patience_s = min(patience_s, _CROWDED_PATIENCE_S)
        if (progress := connections.progress(connection)) is None:
            patience_s += delivery.size / _SLOWEST_BYTES_PER_S
        elif progress.taken >= delivery.taken + _PROGRESS_BYTES:
            delivery.taken, delivery.moved_at = progress.taken, now
        return now - delivery.moved_at > patience_s


def trim_heap_after(size: int) -> None:
    """Hand an unusually large body's memory back, once its transport has let go of it too."""
    if size > heap.LARGE_BYTES:
        loop = asyncio.get_running_loop()
        loop.call_later(1, loop.run_in_executor, None, heap.release_heap)
