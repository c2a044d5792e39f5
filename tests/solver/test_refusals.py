"""Bad input is refused with its cause."""

import numpy as np
import pytest

import snfp
from tests.support import gaussian

CSI = gaussian((2, 3, 2, 2, 4))
LISTED = CSI.reshape(6, 2, 2, 4)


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
        ({"csi": CSI[:, :0]}, "no empty axis"),
        ({"csi": CSI.astype(object)}, "csi: got an array of dtype object"),
        ({"csi": [[1, 2], [3]]}, "csi: .* rectangular"),
        ({"csi": CSI * 1e200}, "above 400 dB"),
        ({"power": None}, "power: missing"),
        ({"power": -10}, "power: got -10, .* linear, not dBm"),
        ({"power": "20"}, "power: got '20', expected real numbers"),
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
        ({"rank": -1}, "rank: got -1, expected 'auto' or a whole number"),
        ({"rank": 1.5}, "rank: got 1.5"),
        ({"rank": True}, "rank: got True"),
        ({"tolerance": float("nan")}, "tolerance: got nan"),
        ({"target_ratio": 2}, "target_ratio: got 2"),
        ({"method": "WMMSE"}, "method: got 'WMMSE', expected 'spectral_nfp' or"),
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
