"""A guess at a request's session, made in the front so that its entry can travel with the job.

The worker decodes the request properly, and asks for the entry if the guess is wrong or missing.
"""

from collections.abc import Sequence

import msgpack
from google.protobuf.message import DecodeError

from snfp_proto.arrays import Buffer
from snfp_proto.v1 import beamforming_pb2 as pb
from snfp_service.jobs import Format

_MAX_BYTES = 2**18  # beyond it the copy costs more than the worker's question
_MAX_ITEMS = 256


def session_of(format: Format, chunks: Sequence[Buffer], size: int) -> str | None:
    if size > _MAX_BYTES or format == "json":
        return None
    body = b"".join(chunks)
    try:
        if format == "protobuf":
            message = pb.SolveRequest.FromString(body)
            return message.session if message.HasField("session") else None
        fields = msgpack.unpackb(body, max_array_len=_MAX_ITEMS, max_map_len=_MAX_ITEMS)
    except (DecodeError, ValueError, TypeError, msgpack.UnpackException):
        return None
    session = fields.get("session") if isinstance(fields, dict) else None
    return session if isinstance(session, str) else None
