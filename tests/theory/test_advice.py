"""`advise_rank` and `snfp rank`."""

import json

import pytest

from snfp import InvalidRequestError, theory
from snfp_cli.main import main

QUESTION = {"tx": 100, "total_streams": 100_000, "loss": 0.1}
WORDS = ["rank", "--tx", "100", "--total-streams", "100000", "--loss", "0.1"]


def test_the_papers_example_needs_a_fifth_of_the_antennas():
    advice = theory.advise_rank(**QUESTION)
    assert (advice.applies, advice.rank, advice.finite) == (True, 20, None)
    assert advice.rank_fraction == pytest.approx(0.19627, abs=5e-6)


def test_finite_rank_is_the_smallest_that_is_likely_enough():
    finite = theory.advise_rank(32, 10_000, 0.1, 0.05).finite
    assert finite == theory.wishart_probability(32, 10_000, finite.rank, 0.1)
    below = theory.wishart_probability(32, 10_000, finite.rank - 1, 0.1)
    assert below.probability < 0.95 <= finite.probability


def test_the_median_rank_at_tx_512_follows_from_the_tracy_widom_law():
    tx, streams = 512, 512_000
    # The smallest eigenvalue's median lies 1.805 of these above the edge.
    scale = (streams**0.5 - tx**0.5) * (tx**-0.5 - streams**-0.5) ** (1 / 3) / streams
    smallest = theory.mp_edges(0.001)[0] + 1.805 * scale
    expected = tx * (1 - theory.mp_cdf(1.1 * smallest, 0.001))
    assert theory.advise_rank(tx, streams, 0.1, 0.5).finite.rank == pytest.approx(expected, abs=1)


def test_a_failure_probability_below_what_samples_can_show_is_flagged():
    assert "confirm a failure probability of only" in theory.advise_rank(32, 10_000, 0.1, 1e-9).note
    assert "confirm" not in theory.advise_rank(32, 10_000, 0.1, 0.3).note


@pytest.mark.parametrize("tx", [84, 256])
def test_outside_its_range_the_rule_points_to_auto(tx):
    advice = theory.advise_rank(tx, 84, 0.1, 0.05)
    assert (advice.applies, advice.rank, advice.rank_fraction, advice.finite) == (
        False,
        *[None] * 3,
    )
    assert 'rank="auto"' in advice.note


@pytest.mark.parametrize(("tx", "total_streams"), [(1, 2), (83, 84), (2**31 - 2, 2**31 - 1)])
def test_rank_never_passes_the_exact_update(tx, total_streams):
    assert theory.advise_rank(tx, total_streams, 0.01).rank == tx - 1


def test_reply_survives_json_and_later_fields():
    advice = theory.advise_rank(8, 800, 0.3, 0.1)
    reply = json.loads(json.dumps(advice.to_dict()))
    reply["later"] = reply["finite"]["later"] = 1
    assert theory.RankAdvice.from_dict(reply) == advice


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tx": 0}, "tx: got 0"),
        ({"tx": None}, "tx: missing"),
        ({"total_streams": 2.5}, "total_streams: got 2.5"),
        ({"loss": 0.0}, "loss: got 0.0"),
        ({"loss": 1.0}, "loss: got 1.0"),
        ({"loss": float("nan")}, "loss: got nan"),
        ({"loss": "much"}, "loss: got 'much'"),
        ({"failure_probability": True}, "failure_probability: got True"),
        ({"tx": 9000, "failure_probability": 0.1}, "tx: got 9000, expected at most 8192"),
        ({"los": 0.1}, "did you mean 'loss'"),
    ],
)
def test_a_bad_request_is_named(change, message):
    with pytest.raises(InvalidRequestError, match=message):
        theory._advise({**QUESTION, **change})


def test_command_prints_both_ranks(capsys):
    assert main([*WORDS, "--failure-probability", "0.05"]) == 0
    finite = theory.advise_rank(**QUESTION, failure_probability=0.05).finite
    printed = capsys.readouterr().out
    assert "asymptotic rule: rank 20 (rank fraction 0.19627)" in printed
    assert f"finite matrices: rank {finite.rank} " in printed


def test_command_gets_the_same_answer_from_a_server(server, capsys):
    assert main([*WORDS, "--json", "--url", server.grpc_url]) == 0
    assert json.loads(capsys.readouterr().out) == theory.advise_rank(**QUESTION).to_dict()
