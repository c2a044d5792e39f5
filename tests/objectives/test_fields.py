"""The objectives' fields: what they mean, what is refused, and that every client carries them."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import snfp
from snfp_cli.main import main
from snfp_client.files import read_problem, read_solution
from snfp_client.sionna import precode
from snfp_proto import protobuf_codec
from snfp_proto.v1 import beamforming_pb2 as pb
from tests.files.writers import npz
from tests.objectives.reference import GOALS, assert_rated
from tests.solver.radio_reference import FIELDS, draw
from tests.support import gaussian

NEW = ("objective_value", "feasible", "objective_bound", "effective_weights")
# Two users who do not hear each other, at SNRs of 3 and 15: rates of 2 and 4.
APART = {
    "csi": np.eye(2).reshape(2, 1, 1, 2),
    "serving": [0, 0],
    "power": 18,
    "initial": np.diag([3, 15]).reshape(2, 2, 1) ** 0.5,
    "max_iterations": 0,
}


@pytest.mark.parametrize(
    ("fields", "value", "feasible"),
    [
        ({"weights": [2, 1]}, 8, True),
        ({"max_stream_rate": 3}, 5, True),
        ({"snr_gap": 3}, 1 + np.log2(6), True),
        ({"snr_gap": "10 dB"}, np.log2(1.3 * 2.5), True),
        ({"objective": "Proportional-Fair", "weights": [3, 1]}, 2**1.25, True),
        ({"objective": "max_min", "weights": [1, 4]}, 1, True),
        ({"objective": "max_min", "weights": [0, 1]}, 4, True),
        ({"objective": "max_min", "weights": 0}, 0, True),
        ({"objective": "min_power", "min_rates": [2 + 5e-7, 4]}, 18, True),
        ({"min_rates": [2 + 2e-6, 0]}, 6, False),
    ],
)
def test_given_beamformers_are_rated(fields, value, feasible):
    solution = snfp.solve(**APART, **fields)
    assert solution.objective_value == pytest.approx(value)
    assert solution.feasible is feasible
    assert any("min_rates" in warning for warning in solution.warnings) != feasible


@pytest.mark.parametrize("goal", GOALS)
def test_rating_combines_with_the_radio_fields(goal):
    for seed in range(4):
        problem = draw(FIELDS[seed % 2 :], seed) | GOALS[goal]
        assert_rated(problem, snfp.solve(**problem, max_iterations=0))


def test_a_plain_solve_has_the_fields():
    single = snfp.solve(gaussian((1, 2, 1, 1, 4)), 10, weights=[1, 2])
    assert (single.objective_value, single.feasible) == (single.wsr, True)
    assert (single.objective_bound, single.effective_weights.tolist()) == (None, [[1, 2]])
    problem = draw(FIELDS, 0)
    assert_rated(problem, snfp.solve(**problem))


@pytest.mark.parametrize("objective", ["proportional_fair", "max_min"])
def test_a_user_out_of_reach_is_left_out(objective):
    for cut in ({"csi": APART["csi"] * [0, 1]}, {"antenna_power": [0, 18]}):
        solution = snfp.solve(**APART | cut, objective=objective)
        assert solution.objective_value == pytest.approx(4)
        assert "1 user(s) are left out" in solution.warnings[0]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"objective": "fair"}, "objective: got 'fair', expected 'sum_rate' or"),
        ({"objective": "min_power"}, "needs min_rates"),
        ({"objective": "min_power", "min_rates": [0, 0]}, "needs min_rates"),
        ({"min_rates": -1}, "min_rates: got -1, expected 0 or more"),
        ({"min_rates": [1, np.nan]}, "min_rates: got NaN"),
        ({"min_rates": [1, 2, 3]}, "min_rates: got shape"),
        ({"min_rates": 1, "streams": [1, 0]}, "user of 0 streams"),
        ({"snr_gap": 0.5}, "snr_gap: got 0.5, expected a finite number from 1"),
        ({"snr_gap": "-1dB"}, "snr_gap: got"),
        ({"snr_gap": "3dBm"}, "snr_gap: got '3dBm'.* text in dB"),
        ({"max_stream_rate": 0}, "max_stream_rate: got 0"),
        ({"objective": "max_min", "method": "wmmse_evd"}, "'max_min' needs .* paper's baseline"),
        ({"min_rates": 1, "method": "wmmse_direct"}, "min_rates: .* paper's baseline"),
        ({"max_stream_rate": 4, "acceleration": "nesterov"}, "max_stream_rate: .*'nesterov'"),
    ],
)
def test_a_refusal_names_its_cause(fields, cause):
    with pytest.raises(snfp.InvalidRequestError, match=cause):
        snfp.solve(gaussian((1, 2, 1, 1, 4)), 10, **fields)


@pytest.mark.parametrize("batch", [(), (3,)])
def test_the_reply_fields_cross_protobuf_or_are_absent(batch):
    local = snfp.solve(gaussian((*batch, 1, 2, 1, 1, 4)), 10, objective="max_min").to_dict()
    message = pb.SolveReply.FromString(b"".join(protobuf_codec.encode_solve_reply(local)))
    remote = snfp.Solution.from_dict(protobuf_codec.decode_solve_reply(message)).to_dict()
    assert json.dumps([remote[name] for name in NEW]) == json.dumps([local[name] for name in NEW])
    for name in NEW:  # as from a server before 0.3.0
        message.ClearField(name)
    older = snfp.Solution.from_dict(protobuf_codec.decode_solve_reply(message))
    assert [getattr(older, name) for name in NEW] == [None] * 4


def test_the_command_shows_the_objective_and_who_misses_out(tmp_path, capsys):
    path = npz(tmp_path / "h.npz", **{n: v for n, v in APART.items() if n != "max_iterations"})
    flags = ["--objective", "max-min", "--min-rates", "1,5", "--snr-gap", "0dB"]
    main(["solve", str(path), *flags, "--max-iterations", "0", "-o", str(tmp_path / "out.mat")])
    printed = capsys.readouterr().out
    assert "max_min: least rate / weight 2 bit/s/Hz" in printed
    assert "proven: nothing is above 3.32" in printed  # log2(1 + 18 / 2)
    assert "missed by 1 user (counted from 0): user 1 has 4 of 5" in printed
    assert read_solution(tmp_path / "out.mat").feasible is False


def test_none_is_read_from_a_files_variables(tmp_path):
    saved = {"objective": 3.5, "min_rates": 9, "snr_gap": 4, "max_stream_rate": 1}
    path = npz(tmp_path / "h.npz", csi=gaussian((1, 2, 1, 1, 4)), power=1, noise=1, **saved)
    assert not saved.keys() & read_problem(path).keys()


def test_sionna_rates_a_short_subband_by_its_own_subcarriers():
    h, fields = gaussian((1, 2, 1, 1, 4, 2, 5)), {"power": 10, "noise": 1, "max_iterations": 0}
    fields |= {"subband": 3, "objective": "max_min"}
    result = precode(h, np.ones((2, 1)), **fields)
    last = result.rates[0, :, 3:].mean(axis=1).min(axis=-1)
    assert_allclose(result.solution.objective_value[[4, 9]], last)
    for share in (0.99, 1.01):
        given = {"initial": result.precoder, "min_rates": share * last[0]}
        assert precode(h, np.ones((2, 1)), **fields, **given).solution.feasible[4] == (share < 1)
