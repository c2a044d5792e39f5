"""Tiny channels on which a start that nulls every user stalls, or serves the wrong users."""

import numpy as np
import pytest

import snfp
from tests.support import DATA


@pytest.mark.usefixtures("stages")
@pytest.mark.parametrize(
    ("name", "power", "noise", "best_known"),
    [
        ("identical_users", 1000, 1, 12.782),
        ("same_bearing", 1000, 1, 13.966),
        ("correlated_pair", 1, 0.1, 8.596),
        ("early_stop", 10, 1, 8.514),
    ],
)
def test_the_defaults_reach_the_best_known(name, power, noise, best_known):
    channels = np.load(DATA / "saddles.npz")[name]
    solution = snfp.solve(channels, power, noise=noise, axes="user,tx")
    heard = abs(channels @ solution.beamformers[..., 0].T) ** 2
    signal = heard.diagonal()
    wsr = np.log2(1 + signal / (heard.sum(axis=1) - signal + noise)).sum()
    assert round(wsr, 3) >= best_known
    assert solution.wsr == pytest.approx(wsr, rel=1e-9)
    assert np.linalg.norm(solution.beamformers) ** 2 <= power * (1 + 1e-9)
