"""The one handler behind REST and gRPC: keys, admission, sessions, metrics and the request log."""

import asyncio
import contextlib
import hashlib
import logging
import random
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import snfp
from snfp._internal import FIELD_NAMES, RULES
from snfp_proto.arrays import Buffer
from snfp_proto.errors import Cause, Refusal, TooManyValues, name_setting
from snfp_service import jobs, peek
from snfp_service.metrics import Metrics
from snfp_service.outbox import Outbox, trim_heap_after
from snfp_service.pool import Pool
from snfp_service.room import Room
from snfp_service.sessions import StoreError, open_store, session_key
from snfp_service.settings import Settings
from snfp_service.sizes import show_size

log = logging.getLogger(__name__)

_REQUEST_ID = re.compile(r"[A-Za-z0-9_.-]{1,64}")
# What the front may decode by itself without holding up its event loop.
_EARLY_CHECK_BYTES = 16 * 2**20


@dataclass
class Call:
    """One request, from its headers to its reply."""

    transport: Literal["rest", "grpc"]
    name: str
    authorization: str | None
    request_id: str
    owner: str = ""  # stands for the API key
    chunks: list[Buffer] = field(default_factory=list)
    size: int = 0
    result: jobs.Outcome | None = None  # its figures only


class SenderLeftError(Exception):
    """The connection closed before the reply."""


def request_id(offered: str | None) -> str:
    """The caller's own id where it is fit for a header and a log; else a new one."""
    return offered if offered and _REQUEST_ID.fullmatch(offered) else random.randbytes(8).hex()


class Handler:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.metrics = Metrics()
        self._room = Room(settings.max_queue_bytes)
        self.outbox = Outbox(self._room, settings.upload_timeout_s, self.metrics.stalls.inc)
        self.pool = Pool(settings, self._room, on_replace=self.metrics.restarts.inc)
        self.store = open_store(settings)
        self.draining = False
        self.in_flight = 0
        self._write_warnings: list[str] = []
        self._owners = {_fingerprint(key) for key in settings.api_key}
        gauge = self.metrics.gauge
        gauge("queue_depth", "Requests waiting for a worker.", lambda: self.pool.queued)
        gauge(
            "queue_bytes", "Bytes of the requests and unread replies held.", lambda: self._room.held
        )
        gauge("workers", "Live solver processes.", lambda: self.pool.live)
        gauge("workers_busy", "Solver processes at work.", lambda: self.pool.busy)

    @property
    def ready(self) -> bool:
        return self.pool.live > 0 and not self.draining

    def authenticate(self, authorization: str | None) -> str:
        """The owner of this caller's sessions."""
        if not self._owners:
            return ""
        scheme, _, key = (authorization or "").partition(" ")
        # Digests are compared, so the time taken tells nothing about a key.
        if scheme.lower() == "bearer" and (owner := _fingerprint(key.strip())) in self._owners:
            return owner
        came = "no API key" if authorization is None else "an API key that is not known"
        raise Refusal(Cause.UNAUTHENTICATED, f"got {came}, expected 'Authorization: Bearer KEY'")

    @contextlib.contextmanager
    def serving(self, call: Call) -> Iterator[Call]:
        """Admit a call and account for it. Whatever goes wrong inside comes out as a Refusal."""
        started, outcome = time.monotonic(), "ok"
        self.in_flight += 1
        try:
            try:
                call.owner = self.authenticate(call.authorization)
                yield call
            except snfp.InvalidRequestError as error:
                raise Refusal(Cause.INVALID, str(error)) from None
            except (Refusal, SenderLeftError):
                raise
            except Exception:
                log.exception("fault", extra={"fields": {"request_id": call.request_id}})
                detail = f"the server failed; its log has request {call.request_id}"
                raise Refusal(Cause.INTERNAL, detail) from None
        except Refusal as refusal:
            outcome = refusal.cause.value
            self.metrics.refusals.labels(outcome).inc()
            raise
        except BaseException:
            outcome = "cancelled"
            raise
        finally:
            self.in_flight -= 1
            self._room.free(requests=call.size)
            call.chunks.clear()  # a refusal's traceback would keep them until the next collection
            trim_heap_after(call.size)
            # Once the reply is on its way, and still before a later request can read the metrics.
            seconds = time.monotonic() - started
            asyncio.get_running_loop().call_soon(self._account, call, outcome, seconds)

    def _account(self, call: Call, outcome: str, seconds: float) -> None:
        result = call.result
        self.metrics.record((call.transport, call.name, outcome), seconds, result)
        if not log.isEnabledFor(logging.INFO):
            return
        fields = {
            "request_id": call.request_id,
            "transport": call.transport,
            "call": call.name,
            "outcome": outcome,
            "bytes": call.size,
            "ms": round(1e3 * seconds, 2),
        }
        if result is not None and call.name == "solve":
            fields |= {f"{stage}_ms": round(ms, 2) for stage, ms in result.stage_ms.items()}
            fields |= {"iterations": sum(result.iterations), "warm": result.warm_start}
        log.info("request", extra={"fields": fields})

    def check_room(self, call: Call, more: int = 0) -> None:
        """Refuse a call, before `more` bytes of it are read, if there is no room for it."""
        self._check_bytes(call, more)
        self.pool.check_room()

    def receive(self, call: Call, chunk: Buffer) -> None:
        self._check_bytes(call, len(chunk))
        call.chunks.append(chunk)
        call.size += len(chunk)
        self._room.requests += len(chunk)

    def _check_bytes(self, call: Call, more: int) -> None:
        if call.size + more > self.settings.max_body_bytes:
            raise Refusal(
                Cause.TOO_LARGE,
                f"body: got {show_size(call.size + more)} or more, over the"
                f" {show_size(self.settings.max_body_bytes)} of {name_setting('max_body_bytes')}",
            )
        if not self._room.fits(more, own=call.size):
            raise Refusal(
                Cause.UNAVAILABLE,
                f"requests and unread replies fill the {show_size(self.settings.max_queue_bytes)}"
                f" of {name_setting('max_queue_bytes')}; try again",
            )

    async def compute(self, call: Call, format: jobs.Format, reply_format: jobs.Format) -> bytes:
        """The encoded reply to a solve or rank call whose body has been received."""
        job = jobs.Job(
            call="solve" if call.name == "solve" else "rank",
            format=format,
            reply_format=reply_format,
            max_solve_ms=self.settings.max_solve_ms,
            max_memory_bytes=self.settings.max_memory_bytes,
            max_session_bytes=self.settings.max_session_bytes,
            max_threads=self.pool.max_threads,
            received_at=time.monotonic(),
        )
        if job.call == "solve":
            job.likely_session = peek.session_of(format, call.chunks, call.size)
        outcome = await self.pool.run(
            job,
            call.chunks,
            sessions=lambda session: self._read_session(call, session),
            while_waiting=lambda: self._check_early(call, job),
        )
        reply = bytes(outcome.reply.pop())
        entry, outcome.entry = outcome.entry, None
        if outcome.session is not None and entry is not None:
            # Stored before the reply goes, so that the caller's next request finds it anywhere.
            self._room.replies += len(reply) + len(entry)
            try:
                await self._write_session(call, outcome.session, entry)
            finally:
                self._room.free(replies=len(reply) + len(entry))
        call.result = outcome
        return reply

    async def _read_session(self, call: Call, session: str) -> tuple[bytes | None, list[str]]:
        try:
            return await self.store.get(session_key(call.owner, session)), self._write_warnings
        except StoreError as error:
            self.metrics.store_errors.inc()
            return None, [f"the session could not be read, so the solve started cold: {error}"]

    async def _write_session(self, call: Call, session: str, entry: bytes) -> None:
        """The reply is already encoded, so it is the next replies that tell of a failure."""
        try:
            await self.store.put(session_key(call.owner, session), entry)
            self._write_warnings = []
        except StoreError as error:
            self.metrics.store_errors.inc()
            self._write_warnings = [f"the server's last session could not be stored: {error}"]

    async def _check_early(self, call: Call, job: jobs.Job) -> None:
        """Refuse a bad request now, rather than after its wait for a worker."""
        if job.call != "solve" or call.size > _EARLY_CHECK_BYTES:
            return
        with contextlib.suppress(TooManyValues):
            await asyncio.to_thread(
                lambda: jobs.read_request(job, b"".join(call.chunks), _EARLY_CHECK_BYTES)
            )

    async def drop_session(self, call: Call, session: str) -> None:
        RULES["session"].check("session", session)
        try:
            await self.store.drop(session_key(call.owner, session))
        except StoreError as error:
            self.metrics.store_errors.inc()
            detail = f"the session could not be dropped: {error}; try again"
            raise Refusal(Cause.UNAVAILABLE, detail) from None

    def info(self) -> dict[str, Any]:
        return {
            "version": snfp.__version__,
            "fields": list(FIELD_NAMES),
            "methods": list(RULES["method"].choices),
            "workers": self.settings.workers,
            "limits": self.settings.limits,
            "sessions": self.store.kind,
        }


def _fingerprint(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()
