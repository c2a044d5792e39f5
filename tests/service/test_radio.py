"""The radio fields give over every transport what they give in process."""

import json
import uuid

import numpy as np
import pytest
from numpy.testing import assert_allclose

import snfp
from snfp_client import RefusedError
from tests.service.calls import post
from tests.solver import radio_reference as dense
from tests.solver.radio_reference import FIELDS, draw
from tests.support import gaussian

NETWORK = {"csi": gaussian((5, 4, 2, 2, 8)), "serving": np.array([1, 0, 0, 1]), "power": 10}
CASES = {
    "subband": NETWORK | {"subband": 3},
    "error": NETWORK | {"csi_error": 0.1},
    "error per user": NETWORK | {"csi_error": np.arange(4) / 10},
    "error per link": NETWORK | {"csi_error": np.arange(8).reshape(4, 2) / 10},
    "every antenna": NETWORK | {"antenna_power": 0.5},
    "one group": NETWORK | {"antenna_power": np.array([0.5])},
    "groups": NETWORK | {"antenna_power": np.array([1.0, 3.0])},
    "groups per BS": NETWORK | {"antenna_power": np.arange(8.0).reshape(2, 4)},
    "streams": NETWORK | {"streams": np.array([1, 2, 2, 1])},
    "zf": NETWORK | {"start": "zf", "subband": 2},
    "bd": NETWORK | {"start": "bd", "antenna_power": 1},
    "mmse": NETWORK | {"start": "mmse", "streams": np.array([1, 2, 2, 1])},
    "slnr": NETWORK | {"start": "slnr", "subband": 2, "antenna_power": 1},
    "all": draw(FIELDS, 1, tx=6),
}
OPTIONS = {"max_iterations": 4, "decouple_streams": True}
FIGURES = ("wsr", "rates", "power_used", "sinr")


def assert_close(got, expected):
    assert_allclose(got, expected, rtol=1e-6, atol=1e-8, strict=True)


def test_a_client_gets_what_a_local_solve_gets(client):
    for problem in CASES.values():
        remote, local = client.solve(**problem, **OPTIONS), snfp.solve(**problem, **OPTIONS)
        dense.assert_true_reply(problem, remote)
        for name in ("beamformers", *FIGURES):
            assert_close(getattr(remote, name), getattr(local, name))
        assert_close(remote.certificate.gap, local.certificate.gap)


@pytest.mark.parametrize("case", CASES)
def test_plain_json_gets_what_a_local_solve_gets(server, case):
    problem = CASES[case]
    fields = {name: np.asarray(value).tolist() for name, value in (problem | OPTIONS).items()}
    fields["csi"] = {"real": problem["csi"].real.tolist(), "imag": problem["csi"].imag.tolist()}
    response = post(server, json.dumps(fields), "application/json")
    assert response.status_code == 200, response.text
    reply, local = response.json(), snfp.solve(**problem, **OPTIONS)
    real, imaginary = (np.array(reply["beamformers"][part]) for part in ("real", "imag"))
    assert_close(real + 1j * imaginary, local.beamformers)
    for name in FIGURES:
        assert_close(np.array(reply[name]), getattr(local, name))


def test_a_remote_session_takes_changing_fields_as_a_local_one_does(client):
    options = OPTIONS | {"session": uuid.uuid4().hex}
    problems = [CASES[case] for case in ("subband", "subband", "groups", "streams", "error")]
    replies = client.solve_stream(problem | options for problem in problems)
    for problem, remote in zip(problems, replies, strict=True):
        local = snfp.solve(**problem, **options)
        dense.assert_true_reply(problem, remote)
        assert_close(remote.wsr, local.wsr)
        assert (remote.warm_start == local.warm_start).all()


def test_a_time_limit_ends_an_endless_solve_within_the_limits(client):
    endless = {"max_iterations": 2**31 - 1, "tolerance": 0, "acceleration": "none"}
    solution = client.solve(**CASES["all"], **endless, time_limit_ms=20)
    assert set(solution.stop) == {"time_limit"}
    dense.assert_true_reply(CASES["all"], solution)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"start": "zf", "antenna_power": [1, 0, 0, 0]}, "'zf' needs 4 antennas at BS 0"),
        ({"subband": 2, "power": np.arange(1, 6)[:, None]}, "power: differs"),
    ],
)
def test_a_refusal_arrives_with_its_cause(client, change, cause):
    with pytest.raises(RefusedError, match=cause):
        client.solve(**NETWORK | change)
