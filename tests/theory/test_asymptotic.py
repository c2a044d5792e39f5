"""The Marchenko-Pastur law and the rank-fraction rule."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from snfp import InvalidRequestError, theory
from tests.support import gaussian


def test_the_papers_example():
    assert theory.mp_edges(0.001)[0] == pytest.approx(0.937754, abs=5e-7)
    assert theory.mp_quantile(0.8, 0.001) == pytest.approx(1.031095, abs=5e-7)
    assert theory.gain_bound(0.2, 0.001) == pytest.approx(0.90046, abs=5e-6)
    assert theory.rank_fraction(0.1, 0.001) == pytest.approx(0.19627, abs=5e-6)


@pytest.mark.parametrize("ratio", [1e-9, 0.001, 0.3, 0.99])
def test_cdf_is_the_integral_of_the_density(ratio):
    low, high = (1 - ratio**0.5) ** 2, (1 + ratio**0.5) ** 2

    def density(x):
        return np.sqrt((high - x) * (x - low)) / (2 * np.pi * ratio * x)

    points = np.linspace(low, high, 7)[1:-1]
    expected = [quad(density, low, x, limit=200)[0] for x in points]
    np.testing.assert_allclose(theory.mp_cdf(points, ratio), expected, atol=1e-7)
    assert theory.mp_cdf([-np.inf, low, high, np.inf], ratio).tolist() == [0, 0, 1, 1]
    np.testing.assert_allclose(theory.mp_quantile([0, 1], ratio), [low, high], rtol=1e-12)


def test_cdf_describes_a_large_gaussian_matrix():
    factor = gaussian((200, 800))
    spectrum = np.linalg.eigvalsh(factor @ factor.conj().T) / 800
    np.testing.assert_allclose(theory.mp_cdf(spectrum, 0.25), np.arange(0.5, 200) / 200, atol=0.015)


@given(st.floats(0, 1), st.floats(1e-9, 0.999))
def test_quantile_inverts_cdf(probability, ratio):
    x = theory.mp_quantile(probability, ratio)
    assert theory.mp_cdf(x, ratio) == pytest.approx(probability, abs=1e-8)


@given(st.floats(0.01, 0.99), st.floats(1e-6, 0.9))
def test_the_rule_gives_the_smallest_fraction_that_meets_the_loss(loss, ratio):
    fraction = theory.rank_fraction(loss, ratio)
    assert theory.gain_bound(fraction, ratio) >= 1 - loss - 1e-6
    if fraction > 1e-3:
        assert theory.gain_bound(fraction - 1e-3, ratio) < 1 - loss


def test_bound_runs_from_zero_to_one():
    assert theory.gain_bound([0, 1], 0.5).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("function", "arguments", "field"),
    [
        (theory.mp_cdf, (1.0, 1.0), "ratio"),
        (theory.mp_cdf, (np.nan, 0.5), "x"),
        (theory.mp_quantile, (1.1, 0.5), "probability"),
        (theory.gain_bound, ("half", 0.5), "rank_fraction"),
        (theory.rank_fraction, (10, 0.5), "loss"),
    ],
)
def test_bad_input_is_named(function, arguments, field):
    with pytest.raises(InvalidRequestError, match=f"^{field}: got"):
        function(*arguments)
