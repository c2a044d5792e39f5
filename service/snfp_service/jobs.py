"""What a worker does with a request: decode, validate, warm start, solve, encode."""

import dataclasses
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from snfp import InvalidRequestError
from snfp._internal import (
    ARRAYS,
    FIELD_NAMES,
    FallbackLimitError,
    HistoryLimitError,
    Request,
    brief,
    parse,
    rank_advice,
    refuse_unknown,
    run,
    working_bytes,
)
from snfp_proto import json_codec, msgpack_codec, protobuf_codec
from snfp_proto.arrays import Buffer, from_wire
from snfp_proto.errors import Cause, Refusal, name_setting
from snfp_proto.v1 import beamforming_pb2 as pb
from snfp_service.sizes import show_size

Format = Literal["json", "msgpack", "protobuf"]
# Given a session's id: its entry if it has one, and warnings for the reply.
SessionReader = Callable[[str], tuple[bytes | None, list[str]]]


@dataclass(kw_only=True)
class Job:
    """Everything about a request but its body. Times are on the machine's monotonic clock."""

    call: Literal["solve", "rank"]
    format: Format
    reply_format: Format
    max_solve_ms: int
    max_memory_bytes: int
    max_session_bytes: int
    max_threads: int  # that this server ever grants a request
    received_at: float
    likely_session: str | None = None  # whose entry comes with the job
    dispatched_at: float = 0.0
    started_at: float = 0.0  # once that entry has been read
    threads: int = 1


@dataclass(kw_only=True)
class Outcome:
    """The encoded reply, the session entry to store, and figures for the metrics and the log."""

    reply: list[Buffer]
    session: str | None = None
    entry: bytes | None = None
    stage_ms: dict[str, float] = dataclasses.field(default_factory=dict)
    iterations: list[int] = dataclasses.field(default_factory=list)
    warm_start: bool = False


def read_request(job: Job, body: Buffer, decoding_bytes: int) -> tuple[Request, int]:
    """The valid solve request in `body`, and the bytes that it leaves of the memory limit."""
    request = _parse(_decode(job, body, decoding_bytes))
    batch, users, bs, rx, tx = request.csi.shape
    needed, text = working_bytes(request, job.max_threads), 0
    if job.reply_format == "json":
        text = json_codec.array_bytes((batch, *request.user_shape, tx, request.streams))
    if needed + text > job.max_memory_bytes:
        hint = f"; {show_size(text)} of it is for a reply in JSON, which msgpack would spare"
        raise Refusal(
            Cause.TOO_LARGE,
            f"csi: {batch} problem(s) of {users} users, {bs} BSs, rx {rx} and tx {tx} need about"
            f" {show_size(needed + text)} of working memory, over {_memory_limit(job)}"
            + (hint if needed <= job.max_memory_bytes else ""),
        )
    return request, job.max_memory_bytes - needed - text


def _parse(fields: Mapping[str, Any]) -> Request:
    refuse_unknown(fields, FIELD_NAMES)
    return parse({name: _value(name, value) for name, value in fields.items()})


def _memory_limit(job: Job) -> str:
    return f"the {show_size(job.max_memory_bytes)} of {name_setting('max_memory_bytes')}"


def solve(
    job: Job, body: Buffer, read_session: SessionReader, cancelled: Callable[[], bool]
) -> Outcome:
    request, spare = read_request(job, body, job.max_memory_bytes)
    options = request.options
    capped = options.time_limit_ms is None or options.time_limit_ms > job.max_solve_ms
    if capped:
        options = dataclasses.replace(options, time_limit_ms=float(job.max_solve_ms))
        request = dataclasses.replace(request, options=options)
    decoded_at = time.monotonic()

    warm, warnings = (None, []) if options.session is None else read_session(options.session)
    warmed_at = time.monotonic()
    try:
        solution, entry = run(
            request, warm=warm, cancelled=cancelled, threads=job.threads, spare_bytes=spare
        )
    except HistoryLimitError as error:
        raise Refusal(Cause.TOO_LARGE, f"{error} (that is {_memory_limit(job)})") from None
    except FallbackLimitError as error:
        needed = show_size(job.max_memory_bytes + error.missing)
        detail = f"{error}: about {needed}, over {_memory_limit(job)}"
        raise Refusal(Cause.TOO_LARGE, detail) from None
    solved_at = time.monotonic()

    reply = solution.to_dict()
    if capped and "time_limit" in _per_problem(reply["stop"]):
        warnings.append(
            f"stopped at the server's cap of {job.max_solve_ms} ms, {name_setting('max_solve_ms')}"
        )
    if entry is not None and len(entry) > job.max_session_bytes:
        warnings.append(
            f"the session was not stored: its {show_size(len(entry))} are over"
            f" {name_setting('max_session_bytes')}"
        )
        entry = None
    reply["warnings"] += warnings
    reply["timing"] |= {
        "queue_ms": 1e3 * (job.dispatched_at - job.received_at),
        "decode_ms": 1e3 * (decoded_at - job.started_at),
        "total_ms": 1e3 * (solved_at - job.received_at),
    }
    encoded = _encode(job, reply)
    stage_ms = {stage: reply["timing"][f"{stage}_ms"] for stage in ("queue", "decode", "solve")}
    stage_ms["encode"] = 1e3 * (time.monotonic() - solved_at)
    if options.session is not None:
        stage_ms["session"] = 1e3 * (warmed_at - decoded_at + job.started_at - job.dispatched_at)
    return Outcome(
        reply=encoded,
        session=options.session,
        entry=entry,
        stage_ms=stage_ms,
        iterations=_per_problem(reply["iterations"]),
        warm_start=any(_per_problem(reply["warm_start"])),
    )


def advise_rank(job: Job, body: Buffer) -> Outcome:
    fields = _decode(job, body, job.max_memory_bytes)
    advice = rank_advice({name: _value(name, value) for name, value in fields.items()})
    return Outcome(reply=_encode(job, advice.to_dict()))


def _decode(job: Job, body: Buffer, max_memory: int) -> Mapping[str, Any]:
    if job.format == "protobuf":
        if job.call == "solve":
            return protobuf_codec.decode_solve_request(body, max_memory)
        return protobuf_codec.to_fields(protobuf_codec.parse(pb.RankRequest, body))
    fields = (json_codec if job.format == "json" else msgpack_codec).decode(body, max_memory)
    if not isinstance(fields, dict):
        raise InvalidRequestError(f"body: got {brief(fields)}, expected a map of fields")
    return fields


def _value(name: str, value: Any) -> Any:
    """msgpack-numpy writes NumPy scalars as maps too, so an option can come as one."""
    is_wrapped = name in ARRAYS or (isinstance(value, dict) and "nd" in value)
    return from_wire(name, value) if is_wrapped else value


def _encode(job: Job, reply: Mapping[str, Any]) -> list[Buffer]:
    if job.reply_format == "json":
        return json_codec.encode(reply)
    if job.reply_format == "msgpack":
        return msgpack_codec.encode(reply)
    if job.call == "solve":
        return protobuf_codec.encode_solve_reply(reply)
    return [pb.RankReply(**reply).SerializeToString()]


def _per_problem(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
