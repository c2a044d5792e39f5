"""gRPC messages, to and from the same field mappings that the REST bodies hold."""

import contextlib
import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet

from snfp import InvalidRequestError
from snfp._internal import ARRAYS
from snfp_proto import msgpack_codec, protobuf_wire
from snfp_proto.arrays import SMALL_BODY_BYTES, Buffer, from_wire, to_wire
from snfp_proto.errors import Cause, Refusal, TooManyValues
from snfp_proto.v1 import beamforming_pb2 as pb

SERVICE = pb.DESCRIPTOR.services_by_name["Beamforming"].full_name

_CSI = pb.SolveRequest.CSI_FIELD_NUMBER
_DATA = pb.Array.DATA_FIELD_NUMBER
_MAX_RECORDS = 64  # a message with more is no ordinary one, and is left to the library
_BYTES_PER_LISTED_VALUE = 64
# A field of protobuf has one type, so a request's field that has two takes two of them.
_OTHER_FORMS = {"user_streams": "streams", "serving_rule": "serving"}
_PER_PROBLEM = ("wsr", "iterations", "stop", "warm_start")
# An older server sends none of these.
_OPTIONAL_PER_PROBLEM = ("objective_value", "feasible", "objective_bound")
_OPTIONAL_PER_USER = ("serving", "effective_weights")
_PER_BS = ("power_used", "ranks")
_HISTORIES = ("wsr_history", "time_history_ms")
_TIMES = tuple(pb.Timing.DESCRIPTOR.fields_by_name)


def parse(kind: Any, body: Buffer) -> Any:
    """A request message of class `kind`. A field that this release does not know is refused."""
    try:
        message = kind.FromString(body)
    except DecodeError as error:
        raise _undecodable(kind, error) from None
    for unknown in UnknownFieldSet(message):
        raise InvalidRequestError(
            f"unknown field number {unknown.field_number} (or a wrong type for it) in"
            f" {kind.__name__}; the sender's .proto differs from the server's"
        )
    return message


def to_fields(message: Any) -> dict[str, Any]:
    """Every field of a message as plain values; None for an optional one left unset."""
    fields: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if field.is_repeated:
            value = dict(value) if field.message_type else list(value)
        elif field.has_presence and not message.HasField(field.name):
            value = None
        elif field.message_type:
            value = to_fields(value)
        fields[field.name] = value
    return fields


def encode_solve_request(fields: Mapping[str, Any]) -> bytes:
    """`fields` holds arrays, and options that have passed their rules."""
    message = pb.SolveRequest()
    tail: list[Buffer] = []
    for name, value in fields.items():
        if not isinstance(value, np.ndarray):
            if (name, value) != ("rank", "auto"):
                setattr(message, "serving_rule" if name == "serving" else name, value)
        elif ARRAYS[name].kind == "complex":
            tail += _array_record(pb.SolveRequest, name, value)
        else:
            numbers = getattr(message, "user_streams" if name == "streams" else name)
            if value.ndim:
                numbers.values.extend(value.astype(float).ravel().tolist())
                numbers.shape.extend(value.shape)
            else:
                numbers.values.append(float(value))
    return b"".join([message.SerializeToString(), *tail])


def decode_solve_request(body: Buffer, max_memory: float = float("inf")) -> dict[str, Any]:
    message, csi_data = _parse_solve_request(body)
    fields = {}
    for field, value in message.ListFields():
        name, kind = field.name, type(value)
        if kind is pb.Array or kind is pb.Numbers:
            listed = len(value.shape) + (len(value.values) if kind is pb.Numbers else 0)
            if listed * _BYTES_PER_LISTED_VALUE > max_memory:
                raise TooManyValues()
            value = _array_object(value) if kind is pb.Array else _numbers(name, value)
        fields[name] = value
    for other, name in _OTHER_FORMS.items():
        if other in fields:
            if name in fields:
                raise InvalidRequestError(f"{name}: got {other} too, expected one of the two")
            fields[name] = fields.pop(other)
    if "csi_msgpack" in fields:
        fields["csi"] = msgpack_codec.decode(fields.pop("csi_msgpack"), max_memory, "csi_msgpack")
    elif csi_data is not None:
        fields["csi"]["data"] = csi_data
    return fields


def encode_solve_reply(reply: Mapping[str, Any]) -> list[Buffer]:
    """`reply` is what `Solution.to_dict` returns. The pieces are to be joined in order."""
    batched = isinstance(reply["wsr"], list)
    message = pb.SolveReply(batched=batched, timing=reply["timing"], warnings=reply["warnings"])
    for name in (
        *_PER_PROBLEM,
        *_PER_BS,
        *_OPTIONAL_PER_PROBLEM,
        *_OPTIONAL_PER_USER,
        "rates",
        "sinr",
    ):
        if reply[name] is not None:
            getattr(message, name).extend(_flat(reply[name]))
    for name in _HISTORIES:
        for row in reply[name] if batched else [reply[name]]:
            getattr(message, name).add(values=row)
    for name, values in (reply["certificate"] or {}).items():
        getattr(message.certificate, name).extend(_flat(values))
    beamformers = _array_record(pb.SolveReply, "beamformers", reply["beamformers"])
    return [message.SerializeToString(), *beamformers]


def decode_solve_reply(message: pb.SolveReply) -> dict[str, Any]:
    """The fields that `Solution.from_dict` takes."""
    beamformers = from_wire("beamformers", _array_object(message.beamformers))
    users, streams = beamformers.shape[:-2], beamformers.shape[-1]
    batched, timing = message.batched, message.timing
    per_bs = (len(message.wsr), -1) if batched else (-1,)
    reply = {
        "beamformers": beamformers,
        "rates": np.array(message.rates[:]).reshape(users),
        "timing": {name: getattr(timing, name) for name in _TIMES},
        "warnings": message.warnings[:],
    }
    each = slice(None) if batched else 0
    for name in _PER_PROBLEM:
        reply[name] = getattr(message, name)[each]
    for name in _HISTORIES:
        reply[name] = [row.values[:] for row in getattr(message, name)[:]][each]
    for name in _PER_BS:
        reply[name] = np.array(getattr(message, name)[:]).reshape(per_bs)
    if message.sinr:
        reply["sinr"] = np.array(message.sinr[:]).reshape(*users, streams)
    for name in _OPTIONAL_PER_PROBLEM:
        if values := getattr(message, name):
            reply[name] = values[each]
    for name in _OPTIONAL_PER_USER:
        if values := getattr(message, name):
            reply[name] = np.array(values[:]).reshape(users)
    if message.HasField("certificate"):
        reply["certificate"] = {
            field.name: np.array(values[:]).reshape(per_bs)
            for field, values in message.certificate.ListFields()
        }
    return reply


def _undecodable(kind: Any, error: DecodeError) -> Refusal:
    return Refusal(Cause.UNDECODABLE, f"body: not a valid {kind.__name__}: {error}")


def _array_record(kind: Any, name: str, array: np.ndarray) -> list[Buffer]:
    """The `Array` field `name` of message class `kind`, in two pieces: all else, and the data."""
    wire = to_wire(array)
    data = wire.pop("data")
    head = _array_head(kind, name, wire["dtype"], array.shape, wire.get("order"), len(data))
    return [head, data]


@functools.lru_cache(maxsize=64)  # a simulator sends the same shapes slot after slot
def _array_head(
    kind: Any, name: str, dtype: str, shape: tuple[int, ...], order: str | None, size: int
) -> bytes:
    head = pb.Array(dtype=dtype, shape=shape, order=order).SerializeToString()
    head += protobuf_wire.header(_DATA, size)
    number = kind.DESCRIPTOR.fields_by_name[name].number
    return protobuf_wire.header(number, len(head) + size) + head


def _parse_solve_request(body: Buffer) -> tuple[pb.SolveRequest, memoryview | None]:
    """The message, and a view of `csi.data` if that was taken out of it."""
    if len(body) <= SMALL_BODY_BYTES:
        with contextlib.suppress(Refusal):  # the walk below says better what is wrong
            return parse(pb.SolveRequest, body), None
    try:
        rest, csi_data = _take_csi_data(memoryview(body))
    except DecodeError as error:
        raise _undecodable(pb.SolveRequest, error) from None
    return parse(pb.SolveRequest, rest), csi_data


def _take_csi_data(body: memoryview) -> tuple[Buffer, memoryview | None]:
    """A SolveRequest without `csi.data`, and a view of that."""
    outer = _find_once(body, _CSI)
    inner = None if outer is None else _find_once(outer[1], _DATA)
    if outer is None or inner is None:
        return body, None
    return outer[0] + protobuf_wire.header(_CSI, len(inner[0])) + inner[0], inner[1]


def _find_once(message: memoryview, number: int) -> tuple[bytes, memoryview] | None:
    """The other fields of a message, and the content of the one occurrence of field `number`."""
    records = list(itertools.islice(protobuf_wire.records(message), _MAX_RECORDS))
    found = [record.content for record in records if record.number == number]
    if len(records) == _MAX_RECORDS or len(found) != 1 or found[0] is None:
        return None
    return b"".join(record.whole for record in records if record.number != number), found[0]


def _array_object(message: pb.Array) -> dict[str, Any]:
    shape = message.shape[:]
    return {"dtype": message.dtype, "shape": shape, "data": message.data, "order": message.order}


def _flat(values: Any) -> list[Any]:
    """A number, or evenly nested lists, as one list."""
    flat = values if isinstance(values, list) else [values]
    while flat and isinstance(flat[0], list):
        flat = list(itertools.chain.from_iterable(flat))
    return flat


def _numbers(name: str, message: pb.Numbers) -> Any:
    listed, shape = message.values[:], message.shape[:]
    if not shape and len(listed) == 1:
        return listed[0]
    values = np.array(listed, dtype="<f8")
    if not shape:
        return values
    if len(shape) <= 8 and math.prod(shape) != len(values):
        raise InvalidRequestError(
            f"{name}: got {len(values)} values, expected as many as shape {tuple(shape)} holds"
        )
    return {"dtype": "float64", "shape": shape, "data": values.tobytes()}
