"""The strongest BS, idle users and rank advice from text, over every transport."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import snfp
from snfp import theory
from snfp_cli.main import main
from snfp_proto import protobuf_codec
from snfp_proto.v1 import beamforming_pb2 as pb
from tests.service.calls import post
from tests.support import gaussian

CSI = gaussian((3, 4, 2, 2, 4))
CASES = [
    {"csi": CSI, "subband": 2},
    {"csi": CSI[0], "streams": [2, 0, 1, 1]},
    {"csi": CSI[0, :1], "streams": [0]},
    {"csi": [list(user) for user in CSI[0, :3]]},
    {"csi": CSI[0].reshape(2, 2, 2, 2, 4), "axes": "cell,user,bs,rx,tx"},
]


def test_a_client_learns_each_users_bs(client):
    for case in CASES:
        fields = case | {"power": [1, 1.1], "serving": "strongest"}
        remote, local = client.solve(**fields), snfp.solve(**fields)
        assert_array_equal(remote.serving, local.serving, strict=True)
        assert_allclose(remote.rates, local.rates, atol=1e-6)
    assert client.solve(CSI[0], 1, serving=[0, 1, 1, 0]).serving is None


def test_in_plain_json(server):
    fields = {"csi": CSI[0].real.tolist(), "power": 1, "serving": "strongest"}
    reply = post(server, json.dumps(fields), "application/json").json()
    assert reply["serving"] == np.square(CSI[0].real).sum(axis=(2, 3)).argmax(axis=1).tolist()


RANK = {"tx": "8.0", "total_streams": "1e2", "loss": " 0.1", "failure_probability": "5e-2"}


def test_a_client_takes_rank_figures_as_text(client):
    assert client.advise_rank(**RANK) == theory.advise_rank(8, 100, 0.1, 0.05)


def test_so_do_rest_and_the_command(server, capsys):
    expected = theory.advise_rank(8, 100, 0.1, 0.05).to_dict()
    assert post(server, json.dumps(RANK), "application/json", "/v1/rank").json() == expected
    main(["rank", "--json", *(f"--{name.replace('_', '-')}={text}" for name, text in RANK.items())])
    assert json.loads(capsys.readouterr().out) == expected
    refused = post(server, json.dumps(RANK | {"loss": "much"}), "application/json", "/v1/rank")
    assert (refused.status_code, "loss: got 'much'" in refused.text) == (422, True)


def test_a_rule_beside_a_list_is_refused():
    both = pb.SolveRequest(serving={"values": [0]}, serving_rule="strongest")
    with pytest.raises(snfp.InvalidRequestError, match="serving_rule too"):
        protobuf_codec.decode_solve_request(both.SerializeToString())
