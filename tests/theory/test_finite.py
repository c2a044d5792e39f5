"""The sampled Wishart probability, against integration and against dense matrices."""

import numpy as np
import pytest
from scipy.special import factorial, roots_genlaguerre, roots_legendre
from scipy.stats import binomtest, ks_2samp

from snfp import InvalidRequestError, theory
from tests.support import gaussian


def integrate(tx, total_streams, rank, loss):
    """The ordered density of section V-B over the region A, by Gaussian quadrature.

    The variables are the smallest eigenvalue and the gaps above it. The last `tx - 1 - rank` gaps
    share the room `loss * smallest`; the others are unbounded.
    """
    unit, unit_weights = roots_legendre(60)
    unit, unit_weights = (unit + 1) / 2, unit_weights / 2
    tail, tail_weights = roots_genlaguerre(60, 0)
    tail_weights = tail_weights * np.exp(tail)
    values, weight = [tail / tx], tail_weights / tx
    for index in range(tx - 2, -1, -1):
        values = [value[..., None] for value in values]
        if index >= rank:
            room = (1 + loss) * values[0] - values[-1]
            gap, step = room * unit, room * unit_weights
        else:
            gap, step = tail / (index + 1), tail_weights / (index + 1)
        values.append(values[-1] + gap)
        weight = weight[..., None] * step
    for index, value in enumerate(values):
        weight = weight * np.exp(-value) * value ** (total_streams - tx)
        weight = weight / (factorial(index) * factorial(total_streams - 1 - index))
        for smaller in values[:index]:
            weight = weight * (value - smaller) ** 2
    return weight.sum()


@pytest.mark.parametrize(
    ("tx", "total_streams", "rank", "loss"),
    [(2, 2, 0, 0.9), (2, 30, 0, 0.6), (3, 5, 1, 0.9), (3, 40, 0, 0.9), (3, 40, 1, 0.4)],
)
def test_probability_matches_direct_integration(tx, total_streams, rank, loss):
    assert integrate(tx, total_streams, tx - 1, loss) == pytest.approx(1)
    exact = integrate(tx, total_streams, rank, loss)
    sampled = theory.wishart_probability(tx, total_streams, rank, loss, samples=200_000)
    assert 0.005 < exact < 0.9
    assert abs(sampled.probability - exact) < 4 * np.sqrt(exact * (1 - exact) / 200_000)


def test_spectra_are_those_of_dense_matrices():
    factors = gaussian((20_000, 6, 9))
    dense = np.linalg.eigvalsh(factors @ factors.conj().transpose(0, 2, 1))[:, ::-1] / 9
    sampled = theory.wishart_spectra(6, 9, 20_000, seed=1)
    assert ks_2samp(dense, sampled).pvalue.min() > 1e-3


@pytest.mark.parametrize(
    ("tx", "total_streams", "rank", "loss"), [(40, 40, 38, 0.9), (40, 8000, 25, 0.1)]
)
def test_counting_agrees_with_whole_spectra(tx, total_streams, rank, loss):
    spectra = theory.wishart_spectra(tx, total_streams, 500, seed=3)
    hits = int(np.sum(spectra[:, rank] <= (1 + loss) * spectra[:, -1]))
    result = theory.wishart_probability(tx, total_streams, rank, loss, samples=500, seed=3)
    assert 0 < hits < 500
    assert result.probability == hits / 500
    interval = binomtest(hits, 500).proportion_ci()
    assert (result.confidence_low, result.confidence_high) == pytest.approx(tuple(interval))


def test_the_exact_update_is_certain_and_a_hopeless_rank_is_not():
    exact, hopeless = (theory.wishart_probability(8, 9, rank, 0.01) for rank in (7, 0))
    assert (exact.probability, exact.confidence_low, exact.confidence_high) == (1, 1, 1)
    assert (hopeless.probability, hopeless.confidence_low) == (0, 0)
    assert 0 < hopeless.confidence_high < 1e-3


def test_bad_input_is_named():
    with pytest.raises(InvalidRequestError, match=r"^total_streams: got 3, expected at least tx"):
        theory.wishart_spectra(4, 3, 10)
    with pytest.raises(InvalidRequestError, match=r"^rank: got 4"):
        theory.wishart_probability(4, 8, 4, 0.1)
