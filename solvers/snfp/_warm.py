"""Warm starts."""

import dataclasses
from collections.abc import Callable

import numpy as np

from snfp._curvature import Prices, curvature_of
from snfp._linalg import TINY, choose, row_energy, inner
from snfp._network import Network, Receivers
from snfp._session import Remembered
from snfp._spaces import Point, Space
from snfp._threads import product
from snfp._updates.exact import shifted_solve
from snfp._waterfill import water_fill

DEBUG = {}


def unchanged(network: Network, remembered: Remembered) -> np.ndarray:
    """Per problem, whether the stored beamformers still give every user the same rate and weight."""
    received = product(network.channels, network.cells.to_columns(remembered.beamformers))
    now, then = network.receivers(received).rates, np.log1p(remembered.sinr).sum(axis=-1)
    same_rates = abs(now - then).sum(axis=-1) <= 1e-7 * then.sum(axis=-1)
    return same_rates & (abs(network.weights - remembered.weights) <= 1e-12).all(axis=-1)


def refresh(space: Space, remembered: Remembered) -> Point:
    """Beamformers for the new channel that serve the stored receivers."""
    identity = np.eye(space.network.streams)
    receivers = Receivers(remembered.whitener, identity, remembered.sinr, remembered.filters)
    prices = Prices.of(space.network, receivers)
    curvature = curvature_of(space, prices)
    multiplier = np.maximum(remembered.price, 1e-4) * prices.worth
    beams = curvature.beams(shifted_solve(curvature, multiplier))
    filled, _ = water_fill(space, beams, prices, remembered.whitener, multiplier)
    return space.evaluate(space.within_budget(filled))


def warm_start(space, remembered, cold):
    w = refresh(space, remembered)
    c = cold()
    DEBUG.update(w=w.wsr, c=c.wsr)
    return w
