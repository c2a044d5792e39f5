"""Where warm starts are kept between requests: in this process, or in Redis for all replicas.

An entry is the solver's own bytes, with its format version and checksum. It is read and written
whole, so concurrent calls see one result or another, never a mixture.
"""

import asyncio
import hashlib
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Any, Protocol

import redis.asyncio as redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from snfp._internal import Cache
from snfp_proto.errors import name_setting
from snfp_service.settings import Settings

log = logging.getLogger(__name__)

_REST_S = 1.0  # after a failure Redis is left alone this long, so that no more solves wait for it
_SLOWEST_BYTES_PER_S = 20e6  # the time allowed for a large entry, on top of the timeout
_CONNECTIONS = 64


class StoreError(Exception):
    """The store cannot be used just now. The message is fit for a client to read."""


class Store(Protocol):
    kind: str

    async def get(self, key: str) -> bytes | None: ...
    async def put(self, key: str, entry: bytes) -> None: ...
    async def drop(self, key: str) -> None: ...
    async def close(self) -> None: ...


def session_key(owner: str, session: str) -> str:
    """The stored name of a session. It shows neither the id nor the API key that owns it."""
    return "snfp:session:" + hashlib.sha256(f"{owner}\0{session}".encode()).hexdigest()


def open_store(settings: Settings) -> Store:
    return MemoryStore(settings) if settings.redis_url is None else RedisStore(settings)


class MemoryStore:
    kind = "memory"

    def __init__(self, settings: Settings) -> None:
        self._cache: Cache[bytes] = Cache(settings.max_session_bytes, settings.session_ttl_s)

    async def get(self, key: str) -> bytes | None:
        return self._cache.get(key)

    async def put(self, key: str, entry: bytes) -> None:
        self._cache.put(key, entry, len(entry))

    async def drop(self, key: str) -> None:
        self._cache.drop(key)

    async def close(self) -> None:
        pass


class RedisStore:
    kind = "redis"

    def __init__(self, settings: Settings) -> None:
        self._ttl_s = settings.session_ttl_s
        self._timeout_s = settings.redis_timeout_ms / 1e3
        self._resting_until = 0.0
        self._failure = ""
        try:
            pool = redis.BlockingConnectionPool.from_url(
                str(settings.redis_url),
                max_connections=_CONNECTIONS,
                socket_timeout=None,  # each command has one deadline, in `_command`
                retry=Retry(NoBackoff(), 1),  # for a connection that Redis closed while it was idle
            )
        except ValueError as error:
            raise ValueError(f"{name_setting('redis_url')}: {error}") from None
        self._redis = redis.Redis.from_pool(pool)

    async def get(self, key: str) -> bytes | None:
        # One round trip for an ordinary entry; a large one is read again with time to match.
        first = int(self._timeout_s * _SLOWEST_BYTES_PER_S)
        entry = await self._command(lambda: self._redis.getrange(key, 0, first - 1))
        if len(entry) == first:
            size = await self._command(lambda: self._redis.strlen(key))
            entry = await self._command(lambda: self._redis.get(key), size)
        return entry or None

    async def put(self, key: str, entry: bytes) -> None:
        await self._command(lambda: self._redis.set(key, entry, ex=self._ttl_s), len(entry))

    async def drop(self, key: str) -> None:
        await self._command(lambda: self._redis.delete(key))

    async def close(self) -> None:
        await self._redis.aclose()

    async def _command(self, send: Callable[[], Awaitable[Any]], size: int = 0) -> Any:
        if time.monotonic() < self._resting_until:
            raise StoreError(self._failure)
        try:
            async with asyncio.timeout(self._timeout_s + size / _SLOWEST_BYTES_PER_S):
                return await send()
        except (redis.RedisError, OSError) as error:
            is_slow = isinstance(error, TimeoutError)
            log.warning("Redis failed", extra={"fields": {"error": repr(error)}})
            if str(error).startswith("WRONGTYPE"):
                raise StoreError("Redis holds something else under its key") from None
            if isinstance(error, redis.ResponseError):  # full or read-only, but answering
                raise StoreError("Redis refused the command") from None
            self._resting_until = time.monotonic() + _REST_S
            self._failure = "Redis is too slow" if is_slow else "Redis is unavailable"
            raise StoreError(self._failure) from None
