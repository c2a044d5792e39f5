"""Warm starts, and when to trust them.

The WSR has many local optima, and a session that follows one can be left behind as weights or
channels move. So a session keeps an *anchor*: the problem at which it last matched a cold solve.
Near the anchor it goes unchecked; further away it must match a cold solve again, or yield to it.
"""

import dataclasses
import zlib

import numpy as np

from snfp._interface.fields import Options
from snfp._machine.kernels import row_energy
from snfp._machine.linalg import TINY, inner, per_matrix
from snfp._method.curvature import Curvature, Prices, curvature_of
from snfp._method.network import Network, Receivers
from snfp._method.spaces import Point, Space
from snfp._method.updates.exact import shifted_solve
from snfp._method.waterfill import water_fill
from snfp._sessions.entry import Anchor, Remembered, sketch_antennas

# A checked warm start goes on only if it begins with this share of the cold solve's final WSR.
MATCH = 0.998
# How far from its anchor a session is trusted: what new weights may gain any other beamformers over
# its own (with MATCH, 1% in all), and one minus a link's correlation (1.7 dB of gain is 0.02).
_WEIGHT_DRIFT = 1.008
_LINK_DRIFT = 0.02
# In a crowded network the optima are many, and the slightest movement can lead a cold solve to a
# better one.
_CROWDED_LINK_DRIFT = 1e-9


def anchor_at(network: Network, options: Options) -> Anchor:
    problems, bs = network.channels.shape[:2]
    sketch = network.channels[..., sketch_antennas(network.tx)]
    recipe = f"{options.method} {options.rank} {options.acceleration} {options.start}"
    return Anchor(
        sketch.reshape(problems, bs, network.weights.shape[-1], -1),
        network.weights,
        np.full(problems, zlib.crc32(recipe.encode())),
    )


def unproven(anchor: Anchor, mask: np.ndarray | bool = True) -> Anchor:
    """An anchor that nothing is near, for the problems that no proper cold solve stands behind."""
    return dataclasses.replace(anchor, recipe=np.where(mask, -1, anchor.recipe))


def near(now: Anchor, remembered: Remembered) -> np.ndarray:
    """Per problem, whether it is close enough to the anchor to skip the cold solve."""
    then, rates = remembered.anchor, np.log1p(remembered.sinr).sum(axis=-1)
    # No WSR grows by more than the weight that grew most.
    most = (now.weights / (then.weights + TINY)).max(axis=-1)
    own = np.vecdot(now.weights, rates) / (np.vecdot(then.weights, rates) + TINY)
    weights_hold = most <= _WEIGHT_DRIFT * own
    energy = (row_energy(now.sketch) + row_energy(then.sketch)) / 2
    moved = energy - abs(np.vecdot(now.sketch, then.sketch))
    # A link below the noise, and below its user's best, counts for less.
    scale = np.maximum(energy, np.minimum(energy.max(axis=1, keepdims=True), 1))
    crowded = _crowded(energy / now.sketch.shape[-1] * (now.weights[:, None] > 0), remembered)
    allowed = per_matrix(np.where(crowded, _CROWDED_LINK_DRIFT, _LINK_DRIFT))
    links_hold = (moved <= allowed * scale).all(axis=(1, 2))
    return weights_hold & links_hold & (now.recipe == then.recipe)


def _crowded(gains: np.ndarray, remembered: Remembered) -> np.ndarray:
    """Whether the receive antennas that hear some BS well are over three quarters of its own.

    `gains` are per pair of antennas; (problem, bs, user). Well is 10 dB above the noise once the
    BS's antennas add up, or within 10 dB of its best link.
    """
    tx, rx = remembered.beamformers.shape[-2], remembered.filters.shape[-2]
    heard = gains > np.minimum(10 / tx, gains.max(axis=-1, keepdims=True) / 10)
    return rx * heard.sum(axis=-1).max(axis=-1) > 0.75 * tx


def unchanged(network: Network, remembered: Remembered) -> np.ndarray:
    """Per problem, whether every user has the weight and the own signal that it had."""
    signal = remembered.whitener @ (network.own_channels @ remembered.beamformers)
    then = remembered.sinr.sum(axis=-1)
    same = abs(inner(signal, signal) - then) <= 1e-6 * then
    return (same & (abs(network.weights - remembered.weights) <= 1e-12)).all(axis=-1)


def leaves_dark(network: Network, remembered: Remembered) -> np.ndarray:
    """Per problem, whether a user who counts now had no weight or no signal: 0 stays 0."""
    dark = (remembered.weights == 0) | ~remembered.sinr.any(axis=-1)
    return (dark & (network.weights > 0)).any(axis=-1)


def refresh(space: Space, remembered: Remembered) -> Point:
    """Beamformers for the new channel that serve the stored receivers.

    The stored beamformers themselves make a poor start, since their nulls are stale after the
    smallest movement. The receivers age far more slowly.
    """
    identity = np.eye(space.network.streams)
    receivers = Receivers(remembered.whitener, identity, remembered.sinr, remembered.filters)
    prices = Prices.of(space.network, receivers)
    curvature = curvature_of(space, prices)
    multiplier = np.maximum(remembered.price, 1e-4) * prices.worth
    beams = curvature.beams(shifted_solve(curvature, multiplier))
    filled, _ = water_fill(space, beams, prices, remembered.whitener, multiplier)
    return space.evaluate(space.within_budget(filled))


def remember(
    beamformers: np.ndarray,
    receivers: Receivers,
    curvature: Curvature,
    converged: np.ndarray,
    anchor: Anchor,
) -> Remembered:
    network = curvature.space.network
    return Remembered(
        beamformers=beamformers,
        whitener=receivers.whitener,
        filters=receivers.filters,
        sinr=receivers.sinr,
        weights=network.weights,
        price=curvature.stationary_multiplier / curvature.worth,
        serving=np.broadcast_to(network.cells.serving, network.weights.shape),
        converged=converged,
        anchor=anchor,
    )
