"""The objectives give over every transport what they give in process."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import snfp
from snfp_client import RefusedError
from tests.objectives.reference import GOALS, assert_rated
from tests.service.calls import post
from tests.support import gaussian

NETWORK = {"csi": gaussian((2, 4, 2, 1, 4)), "serving": np.array([1, 0, 0, 1]), "power": 10}


def test_a_client_gets_what_a_local_solve_gets(client):
    for goal in (*GOALS.values(), {"min_rates": np.array([0, 1, 0, 90])}):
        remote, local = client.solve(**NETWORK, **goal), snfp.solve(**NETWORK, **goal)
        assert_rated(NETWORK | goal, remote)
        assert remote.warnings == local.warnings
        for name in ("objective_value", "objective_bound", "effective_weights"):
            if getattr(local, name) is None:
                assert getattr(remote, name) is None
            else:
                assert_allclose(getattr(remote, name), getattr(local, name), 1e-6, strict=True)
    with pytest.raises(RefusedError, match="needs min_rates"):
        client.solve(**NETWORK, objective="min_power")


def test_plain_json_takes_the_gap_in_decibels(server):
    fields = {"csi": [[[[[1.0]]]]], "power": 30, "snr_gap": "10dB", "min_rates": 2.5}
    reply = post(server, json.dumps(fields), "application/json").json()
    assert (reply["objective_value"], reply["feasible"]) == (pytest.approx(2), False)
