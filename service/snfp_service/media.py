"""Which format a REST request is in, and which its reply should be in."""

import functools
import re
from collections.abc import Mapping

from snfp._internal import brief
from snfp_proto.errors import Cause, Refusal
from snfp_service.jobs import Format

TYPES: dict[Format, str] = {"msgpack": "application/msgpack", "json": "application/json"}
_FORMATS: dict[str, Format] = {
    "application/msgpack": "msgpack",
    "application/x-msgpack": "msgpack",
    "application/vnd.msgpack": "msgpack",
    "application/json": "json",
}
_QUALITY = re.compile(r";\s*q=([01](?:\.[0-9]{0,3})?)")


def request_format(headers: Mapping[str, str]) -> Format:
    encoding = headers.get("content-encoding", "identity")
    if encoding.lower() != "identity":
        raise Refusal(
            Cause.MEDIA_TYPE, f"Content-Encoding: got {brief(encoding)}, expected no compression"
        )
    came = _bare(headers.get("content-type", ""))
    if came not in _FORMATS:
        raise Refusal(
            Cause.MEDIA_TYPE,
            f"Content-Type: got {repr(came[:80]) if came else 'none'}, expected"
            f" {' or '.join(TYPES.values())}",
        )
    return _FORMATS[came]


def reply_format(headers: Mapping[str, str], default: Format) -> Format:
    """`default`, unless Accept ranks the other format higher."""
    return _preferred(headers.get("accept", ""), default)


@functools.lru_cache(maxsize=16)
def _preferred(accept: str, default: Format) -> Format:
    named: dict[Format, float] = {}
    wildcard = 0.0
    for item in accept.lower().split(","):
        match = _QUALITY.search(item)
        quality = float(match[1]) if match else 1.0
        if _bare(item) in _FORMATS:
            named[_FORMATS[_bare(item)]] = quality
        elif _bare(item) in ("*/*", "application/*"):
            wildcard = quality
    return max(TYPES, key=lambda format: (named.get(format, wildcard), format == default))


def _bare(media_type: str) -> str:
    return media_type.partition(";")[0].strip().lower()
