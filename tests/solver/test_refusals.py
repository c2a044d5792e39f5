"""Bad input is refused with its cause."""

import numpy as np
import pytest

import snfp
from tests.support import gaussian

CSI = gaussian((2, 3, 2, 2, 4))
LISTED = CSI.reshape(6, 2, 2, 4)
BAND = {"csi": np.stack([LISTED] * 4), "serving": [0, 0, 0, 1, 1, 1], "subband": 2}


def with_entry(value):
    csi = CSI.copy()
    csi[1, 2, 0, 1, 3] = value
    return csi


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"csi": with_entry(np.nan)}, r"csi: got NaN at index \(1, 2, 0, 1, 3\)"),
        ({"csi": with_entry(1j * np.inf)}, "csi: got (NaN|infinity)"),
        ({"csi": CSI[0, 0]}, r"csi: got shape \(2, 2, 4\), expected \(cell, user, bs, rx, tx\)"),
        ({"csi": CSI[:1]}, r"as many cells \(1\) as BSs \(2\)"),
        ({"csi": gaussian((20, 16, 16))}, r"first: axes='batch,user,tx' \(20 problems, 16 users,"),
        ({"axes": "user,rx,tx"}, "csi: has 5 axes, .* but axes names 3"),
        ({"axes": "cell,ue,bs,rx,tx"}, "axes: got 'ue', expected names among batch"),
        ({"axes": ""}, "axes: got '', expected names"),
        ({"axes": 3}, "axes: got 3, expected a string"),
        ({"axes": "complex,user,bs,rx,tx"}, "complex already"),
        ({"csi": CSI.real, "axes": "cell,user,bs,rx,complex"}, "complex axis has length 4"),
        ({"axes": "batch,user,bs,rx,tx"}, "3 users do not fill 2 cells .* with serving"),
        ({"csi": [np.ones((2, 8)), np.ones((8, 2))]}, r"entry \[1\] of shape \(8, 2\)"),
        ({"csi": [np.ones((999, 1))] + [np.ones((1, 1))] * 99}, "too unequal to pad: rx 1 to 999"),
        ({"conjugate": "maybe"}, "conjugate: got 'maybe', expected true or false"),
        ({"csi": CSI[:, :0]}, "no empty axis"),
        ({"csi": CSI.astype(object)}, "csi: got an array of dtype object"),
        ({"csi": [[1, 2], [3]]}, "csi: .* rectangular"),
        ({"csi": CSI * 1e200}, "above 400 dB"),
        ({"power": None}, "power: missing"),
        ({"power": -10}, "power: got -10, .* linear, not dBm"),
        ({"power": "20 volts"}, "power: got '20 volts', expected a number, linear or in dB, dBm"),
        ({"power": 1j}, "power: .* expected real numbers"),
        ({"power": [1, 2, 3]}, r"power: got shape \(3,\), .* one per BS with shape \(2,\)"),
        ({"csi": np.stack([CSI] * 3), "power": [1, 2, 3]}, r"one per problem with shape \(3, 1\)"),
        ({"noise": 0}, "noise: got 0, expected more than 0"),
        ({"weights": np.ones((3, 2))}, r"weights: got shape \(3, 2\)"),
        ({"weights": -1}, "weights: got -1"),
        ({"streams": 3}, "streams: got 3, expected at most the 2 receive antennas"),
        ({"streams": 0}, "streams: got 0"),
        ({"initial": np.ones((2, 3, 5, 2))}, r"initial: .* expected \(2, 3, 4, 2\)"),
        ({"csi": LISTED, "serving": [1, 1, 1, 2, 2, 2]}, "serving: got 2, .* from 0 to 1"),
        ({"csi": LISTED, "serving": [0, 0.5, 0, 0, 0, 0]}, "serving: got 0.5"),
        ({"csi": LISTED, "serving": [0, 1]}, r"serving: got shape \(2,\), expected \(6,\)"),
        ({"streams": [1, 2, 1, 1, 3, 1]}, "streams: got 3, expected .* from 0 to 2"),
        ({"streams": [1, 2, 1, 1, -1, 1]}, "streams: got -1"),
        ({"streams": [1, 2, 1, 1, 1.5, 1]}, "streams: got 1.5"),
        ({"streams": [1, 2]}, r"streams: got shape \(2,\), .* one per user"),
        ({"streams": []}, r"streams: got shape \(0,\)"),
        ({"streams": [1, 2] * 3, "initial": np.ones((2, 3, 4, 1))}, r"expected \(2, 3, 4, 2\)"),
        ({"restarts": 1001}, "restarts: got 1001, expected a whole number from 0 to 1000"),
        ({"subband": 0}, "subband: got 0"),
        (BAND | {"power": [[1], [1], [1], [2]]}, "power: differs between problems 2 and 3"),
        (BAND | {"serving": np.eye(4, 6)}, "serving: differs between problems 0 and 1"),
        (BAND | {"streams": 1 + np.eye(4, 6)}, "streams: differs .* subband of 2"),
        ({"csi_error": -20}, "csi_error: got -20, .* -20 dB is 0.01"),
        ({"csi_error": 2e6}, "csi_error: got 2e.06, expected at most"),
        ({"csi_error": np.nan}, "csi_error: got NaN"),
        ({"csi_error": "-20dBm"}, "csi_error: got '-20dBm', expected a number, linear or in dB"),
        ({"csi_error": [0, 0]}, r"csi_error: got shape \(2,\), .* BS with shape \(2, 3, 2\)"),
        ({"antenna_power": -1}, "antenna_power: got -1"),
        ({"antenna_power": np.inf}, "antenna_power: got infinity"),
        ({"antenna_power": [1, 1, 1]}, r"antenna_power: got shape \(3,\), .* divides tx = 4"),
        ({"antenna_power": np.ones((3, 4))}, r"antenna_power: got shape \(3, 4\), .* \(2, n\)"),
        ({"antenna_power": []}, r"antenna_power: got shape \(0,\)"),
        ({"antenna_power": 1, "method": "wmmse_evd"}, "antenna_power: method 'wmmse_evd'"),
        ({"antenna_power": 1, "method": "wmmse_direct"}, "one budget per BS"),
        ({"rank": -1}, "rank: got -1, expected 'auto' or a whole number"),
        ({"rank": 1.5}, "rank: got 1.5"),
        ({"rank": True}, "rank: got True"),
        ({"tolerance": float("nan")}, "tolerance: got nan"),
        ({"target_ratio": 2}, "target_ratio: got 2"),
        ({"method": "MMSE"}, "method: got 'MMSE', expected 'spectral_nfp' or"),
        ({"session": "é" * 129}, "session: got 258 bytes"),
        ({"session": "\ud800"}, "session: .* valid Unicode"),
        ({"max_iteration": 3}, "unknown field 'max_iteration'; did you mean 'max_iterations'"),
    ],
)
def test_refusal_names_the_cause(fields, message):
    with pytest.raises(snfp.InvalidRequestError, match=message):
        snfp.solve(**{"csi": CSI, "power": 1} | fields)


def test_whole_floats_and_numpy_scalars_are_numbers():
    solution = snfp.solve(
        CSI, np.float32(1), rank=2.0, streams=np.array(1), max_iterations=np.int8(1)
    )
    assert solution.ranks.tolist() == [2, 2]
    assert solution.beamformers.shape == (2, 3, 4, 1)
