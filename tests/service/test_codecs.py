"""Properties of the decoders: round trips, agreement with the libraries, and no other failure."""

import contextlib
import json
import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from snfp import InvalidRequestError
from snfp._interface.fields import FIELD_NAMES
from snfp_client import _calls
from snfp_proto import json_codec, msgpack_codec, protobuf_codec
from snfp_proto.arrays import from_wire
from snfp_proto.errors import Refusal, TooManyValues
from snfp_proto.v1 import beamforming_pb2 as pb
from snfp_service import jobs
from tests.service.calls import CSI, SMALL, array_object, body, message
from tests.support import gaussian

TINY = CSI[:1, :1, :1, :1, :2]
VALID = {
    "msgpack": body(csi=TINY, weights=[[1.0]], session="s"),
    "json": json.dumps(SMALL | {"csi": {"real": TINY.real.tolist()}, "rank": 1}).encode(),
    "protobuf": message(csi=array_object(TINY), session="s", rank=1).SerializeToString(),
}
KEYS = st.sampled_from(["dtype", "shape", "data", "order", "real", "imag", "nd", "type"])
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.integers(0, 3)
    | st.floats()
    | st.binary(max_size=16)
    | st.sampled_from(["", "auto", "F", "float64", "<c8", "O", "|b1", "V8"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=10,
)


def read(format, content):
    """Decode and validate, as a worker does. Any error but a refusal would be a 500."""
    limits = {"max_solve_ms": 1, "max_memory_bytes": 2**30, "max_session_bytes": 1}
    limits["max_threads"] = 1
    job = jobs.Job(call="solve", format=format, reply_format=format, received_at=0, **limits)
    return jobs.read_request(job, memoryview(content), 2**30)[0]


@given(
    arrays.arrays(
        st.sampled_from(["<c8", "<c16", "<f4", "<f8", ">c8"]),
        arrays.array_shapes(min_dims=0, min_side=0, max_dims=4, max_side=3),
    ),
    st.booleans(),
)
def test_arrays_survive_in_their_own_precision(array, transposed):
    array = array.T if transposed else array
    packed = b"".join(msgpack_codec.encode({"csi": array}))
    serialized = protobuf_codec.encode_solve_request({"csi": array})
    for wire in (
        msgpack_codec.decode(packed)["csi"],
        msgpack.unpackb(packed)["csi"],
        protobuf_codec.decode_solve_request(serialized)["csi"],
        protobuf_codec.to_fields(pb.SolveRequest.FromString(serialized).csi),
    ):
        expected = array.astype(array.dtype.newbyteorder("="))
        np.testing.assert_array_equal(from_wire("csi", wire), expected, strict=True)


def test_large_arrays_are_not_copied():
    array = np.arange(2**14, dtype=complex)
    for content, decode in (
        (body({"csi": array, "initial": array, "rank": 1}), msgpack_codec.decode),
        (
            message(csi=array_object(array), rank=1).SerializeToString(),
            protobuf_codec.decode_solve_request,
        ),
    ):
        fields = decode(content)
        decoded = from_wire("csi", fields["csi"])
        assert np.shares_memory(decoded, np.frombuffer(content, np.uint8))
        assert np.array_equal(decoded, array)
        assert fields["rank"] == 1


def test_a_repeated_protobuf_field_merges_as_the_library_has_it():
    parts = [message(csi=array_object(CSI)), pb.SolveRequest(csi={"data": (2 * CSI).tobytes()})]
    fields = protobuf_codec.decode_solve_request(b"".join(p.SerializeToString() for p in parts))
    np.testing.assert_array_equal(from_wire("csi", fields["csi"]), 2 * CSI)


@given(VALUES)
def test_msgpack_decodes_as_the_library_does(value):
    content = msgpack.packb(value)
    assert msgpack.packb(msgpack_codec.decode(content)) == content


@pytest.mark.parametrize("format", VALID)
@settings(max_examples=400)
@given(edits=st.lists(st.tuples(st.integers(0, 200), st.integers(0, 3), st.binary(max_size=3))))
def test_damaged_bodies_are_read_or_refused(format, edits):
    content = bytearray(VALID[format])
    assert read(format, content).csi.size == 2
    for start, length, replacement in edits[:3]:
        content[start : start + length] = replacement
    with contextlib.suppress(Refusal, InvalidRequestError):
        assert np.isfinite(read(format, content).csi).all()


@settings(max_examples=600)
@given(st.sampled_from(FIELD_NAMES), VALUES, st.none() | KEYS)
def test_any_value_in_any_field_is_read_or_refused(name, value, key):
    value = value if key is None else array_object(TINY) | {key: value}
    with contextlib.suppress(Refusal, InvalidRequestError):
        assert np.isfinite(read("msgpack", body(SMALL | {"csi": TINY, name: value})).csi).all()


@pytest.mark.parametrize(
    ("decode", "content"),
    [
        (msgpack_codec.decode, msgpack.packb({"csi": [[]] * 10**5})),
        (json_codec.decode, json.dumps({"csi": [[]] * 10**5}).encode()),
        (
            protobuf_codec.decode_solve_request,
            message(csi={"shape": [1] * 10**5}).SerializeToString(),
        ),
    ],
    ids=["msgpack", "json", "protobuf"],
)
def test_a_body_that_would_swell_past_the_memory_limit_is_refused(decode, content):
    with pytest.raises(TooManyValues, match="max_memory_bytes"):
        decode(content, 10**6)


def sent(format, **fields):
    """The request that a worker reads when our client sends these fields."""
    fields = _calls.solve(SMALL | fields).fields
    if format == "protobuf":
        return read(format, protobuf_codec.encode_solve_request(fields))
    return read(format, b"".join(msgpack_codec.encode(fields)))


@pytest.mark.parametrize("format", ["msgpack", "protobuf"])
@pytest.mark.parametrize(("limits", "groups"), [("1W", 8), ([1], 1), ([[1, 1]] * 2, 2)])
def test_the_radio_fields_cross_the_wire(format, limits, groups):
    counts, errors = [[1, 2, 1], [2, 2, 1]], np.arange(12).reshape(6, 2)
    request = sent(
        format, streams=counts, csi_error=errors, antenna_power=limits, subband=4, restarts=3
    )
    assert request.user_streams.tolist() == [[1, 2, 1, 2, 2, 1]]
    assert request.csi_error.tolist() == [errors.tolist()]
    assert request.antenna_power.tolist() == [[[1] * groups] * 2]
    assert (request.options.subband, request.options.restarts) == (4, 3)


def test_json_takes_text_and_counts_per_user():
    fields = {"csi": [[[[["1+2i", 3], [0, 1]]], [[[1, 0], [0, 1]]]]], "streams": [1, "2"]}
    request = read("json", json.dumps(fields | {"power": ["30dBm"], "noise": "10dB"}).encode())
    assert request.csi[0, 0, 0, 0].tolist() == [1 + 2j, 3]
    assert (request.power.tolist(), request.noise.tolist()) == ([[1]], [[10, 10]])
    assert request.user_streams.tolist() == [[1, 2]]


@pytest.mark.parametrize("count", [2, 2.0, "2", np.array([2])])
def test_one_count_travels_in_the_field_of_the_first_release(count):
    fields = _calls.solve(SMALL | {"streams": count}).fields
    parsed = pb.SolveRequest.FromString(protobuf_codec.encode_solve_request(fields))
    assert (type(fields["streams"]), parsed.streams) == (int, 2)
    assert max(field.number for field, _ in parsed.ListFields()) <= 20


def test_both_fields_for_streams_are_refused():
    both = message(streams=1, user_streams={"values": [1] * 6})
    with pytest.raises(InvalidRequestError, match="user_streams too"):
        read("protobuf", both.SerializeToString())


@pytest.mark.parametrize("format", ["msgpack", "protobuf"])
def test_layouts_cross_the_wire(format):
    own = CSI[0, :, 0]
    turned = sent(format, csi=own.T, axes=("tx", "rx", "user"), conjugate=True)
    np.testing.assert_array_equal(turned.csi[0, :, 0], own.conj())
    listed = sent(format, csi=[own[0], own[1, :1]])
    np.testing.assert_array_equal(listed.csi[0, :, 0], [own[0], own[1] * [[1], [0]]])
    assert "axes" not in _calls.solve(SMALL | {"csi": [CSI, CSI]}).fields


def test_a_body_may_list_a_matrix_per_user():
    matrices = [{"real": [[1, 2], [3, 4]]}, {"real": [[5, 6]], "imag": [[1, 0]]}]
    request = read("json", json.dumps({"csi": matrices, "power": 1}).encode())
    assert request.csi[0, :, 0].tolist() == [[[1, 2], [3, 4]], [[5 + 1j, 6], [0, 0]]]


@pytest.mark.parametrize("format", ["msgpack", "protobuf"])
@pytest.mark.parametrize("batch", [1, 100])
def test_small_and_large_bodies_are_read_alike(format, batch):
    csi = np.stack([CSI] * batch)
    request = sent(format, csi=csi, noise=[1, 2, 3, 4, 5, 6], rank=3)
    np.testing.assert_array_equal(request.csi, csi.reshape(batch, 6, 2, 2, 8))
    assert (request.noise[-1].tolist(), request.options.rank) == ([1, 2, 3, 4, 5, 6], 3)


@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (3, 5, 2), (9000, 1, 1), (2, 3, 5000, 1), (1, 2, 1, 4097), (70, 8, 16, 2)]
)
def test_json_written_in_pieces_is_whole_and_within_its_estimate(shape):
    longest = np.full(shape, -1.2345678901234567e-100 - 1.2345678901234567e-5j)
    for array in (gaussian(shape), longest):
        tracemalloc.start()
        try:
            pieces = json_codec.encode({"wsr": np.nan, "beamformers": array, "stop": ["a"]})
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        parts = {"real": array.real.tolist(), "imag": array.imag.tolist()}
        assert json.loads(b"".join(pieces)) == {"wsr": None, "beamformers": parts, "stop": ["a"]}
        assert peak <= json_codec.array_bytes(shape)
