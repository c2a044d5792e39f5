"""The starts that look at the whole network. Each returns beams within the budget."""

import numpy as np

from snfp._machine.factors import ShiftedCholesky, eigh
from snfp._machine.linalg import adjoint, choose, inner, inverse_root, row_energy, scaled
from snfp._method.curvature import AntennaCurvature, Prices, curvature_of
from snfp._method.network import Network, Receivers
from snfp._method.spaces import Space, combine
from snfp._method.task import Recalled
from snfp._method.textbook import aims_over_blocks
from snfp._method.updates.exact import shifted_solve
from snfp._method.waterfill import water_fill

# How much a user's weaker receive directions are protected while its stronger ones are chosen.
_SOFT_NULL = 0.01


def own_aims(space: Space) -> np.ndarray:
    """The receive directions in which each user keeps most gain, for the `auto` start."""
    network = space.network
    own = network.own_channels
    if network.cells.blocks > 1:
        by_block = own.reshape(len(own), network.cells.blocks, -1, *own.shape[2:])
        return aims_over_blocks(by_block, network.streams)
    directions = eigh(own @ adjoint(own))[1][..., ::-1]
    if network.streams < network.rx:
        directions = _after_nulling(space, directions)
    return directions[..., : network.streams]


def nulling(space: Space, aims: np.ndarray) -> np.ndarray:
    """Regularised nulling of every user in the network, with power in proportion to weight.

    The squared norm of an aim scales its stream's weight, and a BS's largest scales its power.
    """
    network, cells = space.network, space.network.cells
    if network.streams > 1:
        aims = aims * _has_stream(network, aims)[:, :, None]
    emphasis = row_energy(aims.swapaxes(-1, -2))
    shares = cells.by_bs(network.weights[..., None] * emphasis)
    beams = _null(space, aims, shares.sum(axis=(2, 3)))
    left, right = space.halves(beams)
    powers = (left.conj() * right).real.sum(axis=-2).reshape(shares.shape)
    # A column that is only round-off stays that small.
    powers = np.maximum(powers, 1e-12 * powers.max(axis=-1, keepdims=True))
    scales = (np.sqrt(shares) * inverse_root(powers)).reshape(*shares.shape[:2], 1, -1)
    level = (shares * inverse_root(cells.by_bs(network.weights))[..., None] ** 2).max(axis=(2, 3))
    return scaled(np.sqrt(np.minimum(level, 1)), space.at_budget(beams * scales))


def refresh(space: Space, recalled: Recalled) -> np.ndarray:
    """Beamformers for a new channel that serve the receivers of an earlier one.

    The earlier beamformers make a poor start, since their nulls are stale after the smallest
    movement. The receivers age far more slowly.
    """
    # Filters are stored in any order. A user who lacks some columns has the first, so the strongest
    # filters take those.
    order = np.argsort(-recalled.sinr, kind="stable")
    rotation = np.eye(space.network.streams)[order]
    receivers = Receivers(recalled.whitener, rotation, recalled.sinr, recalled.filters)
    prices = Prices.of(space.network, receivers)
    curvature = curvature_of(space, prices)
    multiplier = prices.ridge + np.maximum(recalled.price, 1e-4) * prices.worth
    beams = curvature.beams(shifted_solve(curvature, multiplier))
    filled = water_fill(space, beams, prices, recalled.whitener, multiplier)[0]
    # Each user may give way to the others all at once, and here no loop would drop such a step.
    collapsed = space.power(filled) < 1e-3 * np.minimum(space.power(beams), 1)
    return space.within_budget(choose(collapsed, beams, filled))


def _has_stream(network: Network, aims: np.ndarray) -> np.ndarray:
    """Not a column that the user lacks, nor one with next to no gain, as in line of sight.

    Giving that its share of the power would blow round-off up.
    """
    own = network.own_channels
    gains, lengths = row_energy(adjoint(aims) @ own), row_energy(aims.swapaxes(-1, -2))
    kept = gains >= np.minimum(1e-8 * inner(own, own), 0.01)[..., None] * lengths
    if network.used is None:
        return kept
    return kept & np.tile(network.used, (1, network.cells.blocks, 1))


def _null(space: Space, filters: np.ndarray, worth: np.ndarray) -> np.ndarray:
    """MMSE precoders for users that listen through `filters`, as if power followed weight."""
    network, width = space.network, filters.shape[-1]
    factor = np.sqrt(network.weights)[..., None, None] * filters
    target = np.broadcast_to(np.eye(width), (*factor.shape[:2], width, width))
    prices = Prices.through(network, factor, target, worth)
    curvature = curvature_of(space, prices)
    shift = prices.worth + prices.ridge
    if isinstance(curvature, AntennaCurvature) and curvature.is_thin:
        rows = curvature.rows
        shift = np.where(curvature.idle, 1 + curvature.diagonal.max(axis=-1), shift)
        core = ShiftedCholesky(rows @ adjoint(rows), shift[..., None])
        return curvature.beams(combine(rows, core.solve(network.cells.spread(target))))
    return curvature.beams(shifted_solve(curvature, shift))


def _after_nulling(space: Space, directions: np.ndarray) -> np.ndarray:
    """Receive directions by the gain they keep once the other users are nulled, strongest first.

    A user's strongest directions are often those it shares with its neighbours. At high SNR the
    iterations turn a receiver only slowly, so a better choice here saves many of them.
    """
    network = space.network
    softness = np.where(np.arange(network.rx) < network.streams, 1, np.sqrt(_SOFT_NULL))
    filters = directions * softness
    worth = network.streams * network.cells.by_bs(network.weights).sum(axis=-1)
    received = space.received(_null(space, filters, worth))
    heard = adjoint(filters) @ network.cells.own_blocks(received)
    # heard = Phi (I + Phi)^-1 for the gain Phi through the filters.
    values, vectors = eigh(heard * np.sqrt(network.weights)[..., None, None])
    values = np.clip(values, 0, 1 - 1e-14)
    root = (directions / softness) @ vectors * np.sqrt(values / (1 - values))[..., None, :]
    return eigh(root @ adjoint(root))[1][..., ::-1]
