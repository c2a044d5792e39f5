"""gRPC as other people's programs speak it, through the generated stubs."""

import subprocess
import sys
from dataclasses import fields

import grpc
import msgpack
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import snfp
from snfp import theory
from snfp._interface.fields import FIELD_NAMES, RULES
from snfp_proto.v1 import beamforming_pb2 as pb
from tests.service.calls import CSI, SMALL, array_object, channel, message, stub
from tests.support import ROOT


@pytest.fixture
def rpc(server):
    with channel(server) as opened:
        yield opened


def test_the_stubs_are_current(tmp_path):
    source = "snfp_proto/v1/beamforming.proto"
    outputs = [f"--{kind}_out={tmp_path}" for kind in ("python", "pyi", "grpc_python")]
    command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", *outputs, source]
    subprocess.run(command, cwd=ROOT / "proto", check=True)
    generated = list(tmp_path.rglob("*.py*"))
    assert len(generated) == 3
    for path in generated:
        committed = ROOT / "proto" / path.relative_to(tmp_path)
        assert path.read_text() == committed.read_text(), "run `make stubs`"


def test_the_proto_has_every_declared_field():
    def names(kind):
        return set(kind.DESCRIPTOR.fields_by_name)

    def attributes(record):
        return {field.name for field in fields(record)}

    other_forms = {"csi_msgpack", "user_streams", "serving_rule"}
    assert names(pb.SolveRequest) == {*FIELD_NAMES, *other_forms}
    assert all(pb.SolveRequest.DESCRIPTOR.fields_by_name[name].has_presence for name in RULES)
    assert names(pb.SolveReply) == attributes(snfp.Solution) | {"batched", "error"}
    assert names(pb.Certificate) == attributes(snfp.Certificate)
    assert names(pb.Timing) == attributes(snfp.Timing)
    assert names(pb.RankRequest) == set(theory._RULES)
    assert names(pb.RankReply) == attributes(theory.RankAdvice)
    assert names(pb.FiniteRank) == attributes(theory.FiniteResult)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"csi": None, "csi_msgpack": msgpack.packb(array_object(CSI))},
        {"csi": array_object(CSI, order="F", data=CSI.tobytes("F"))},
        {"power": {"values": [10, 10]}, "weights": {"values": [1] * 6, "shape": [2, 3]}},
        {"noise": {"values": [1] * 6}},
    ],
)
def test_solve(rpc, changes):
    reply, expected = stub(rpc).Solve(message(**changes)), snfp.solve(**SMALL)
    assert list(reply.wsr) == pytest.approx([expected.wsr])
    assert list(reply.rates) == pytest.approx(expected.rates.ravel())
    assert list(reply.beamformers.shape) == [2, 3, 8, 2]


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (b"", "csi: missing"),
        (message().SerializeToString()[:500], "truncated"),
        (message().SerializeToString() + b"\xf8\x07\x01", "unknown field number 127"),
        (message(csi=array_object(CSI, dtype="object")), "csi: got dtype 'object'"),
        (message(csi=array_object(CSI, data=b"")), "csi: got 0 bytes"),
        (message(csi=None, csi_msgpack=b"\xc1"), "csi_msgpack: not valid msgpack"),
        (message(power={"values": [1], "shape": [2]}), "power: got 1 values"),
        (message(rank=-1), "rank: got -1"),
        (message(method="é\n" * 10**5), "method: got"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_fails_a_call_but_not_a_stream(rpc, request_, cause):
    bad = request_ if isinstance(request_, bytes) else request_.SerializeToString()
    with pytest.raises(grpc.RpcError) as raised:
        rpc.unary_unary("/snfp.v1.Beamforming/Solve")(bad)
    assert raised.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert cause in raised.value.details()

    good = [message(max_iterations=count).SerializeToString() for count in (1, 2)]
    stream = rpc.stream_stream("/snfp.v1.Beamforming/SolveStream", None, pb.SolveReply.FromString)
    first, refused, last = stream(iter([good[0], bad, good[1]]))
    assert (list(first.iterations), list(last.iterations)) == ([1], [2])
    assert refused == pb.SolveReply(error={"code": 3, "detail": raised.value.details()})


def test_health_and_reflection(rpc):
    for service in ("", "snfp.v1.Beamforming"):
        request = health_pb2.HealthCheckRequest(service=service)
        reply = health_pb2_grpc.HealthStub(rpc).Check(request)
        assert reply.status == reply.SERVING
    reflected = ProtoReflectionDescriptorDatabase(rpc)
    assert {"snfp.v1.Beamforming", "grpc.health.v1.Health"} <= set(reflected.get_services())
    assert reflected.FindFileContainingSymbol("snfp.v1.Beamforming").package == "snfp.v1"
