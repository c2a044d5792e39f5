"""Cold starts. Each returns beams within the budget."""

import numpy as np

from snfp._machine.kernels import eigh
from snfp._machine.linalg import adjoint, diagonal, inverse_root
from snfp._method.curvature import NO_WORTH, Prices, curvature_of
from snfp._method.network import Network
from snfp._method.spaces import Space
from snfp._method.updates.exact import shifted_solve

# How much a user's weaker receive directions are protected while its stronger ones are chosen.
_SOFT_NULL = 0.01


def mrt(space: Space) -> np.ndarray:
    """Matched filters on each user's strongest directions; a cell is scaled as a whole."""
    network = space.network
    strongest = _by_strength(network)[..., : network.streams]
    return space.at_budget(space.lift(network.cells.spread(strongest)))


def rzf(space: Space) -> np.ndarray:
    """Per cell, A^H (A A^H + (noise / P) I)^-1 scaled as a whole to the budget.

    A stacks each user's channel seen through its `streams` leading left singular vectors.
    """
    network, cells = space.network, space.network.cells
    strongest = _by_strength(network)[..., : network.streams]
    rows = cells.by_bs(adjoint(strongest) @ network.own_channels)
    rows = rows.reshape(*rows.shape[:2], -1, network.tx)
    products = rows @ adjoint(rows)
    # The relative term matters only where dependent rows would swamp the noise term in round-off.
    diagonal(products)[...] = diagonal(products) * (1 + 1e-14) + 1
    return space.at_budget(space.lift(cells.spread(strongest) @ np.linalg.inv(products)))


def nulling(space: Space) -> np.ndarray:
    """Regularised nulling of every user in the network, with power in proportion to weight."""
    network = space.network
    directions = _by_strength(network)
    if network.streams < network.rx:
        directions = _after_nulling(space, directions)
    beams = _null(space, directions[..., : network.streams])
    left, right = space.halves(beams)
    powers = (left.conj() * right).real.sum(axis=-2)
    shares = np.repeat(network.cells.by_bs(network.weights), network.streams, axis=-1)
    # A column that is only round-off, such as a line-of-sight user's second, stays that small.
    per_user = powers.reshape(*powers.shape[:2], -1, network.streams)
    powers = np.maximum(per_user, 1e-12 * per_user.max(axis=-1, keepdims=True)).reshape(
        shares.shape
    )
    return space.at_budget(beams * (np.sqrt(shares) * inverse_root(powers))[..., None, :])


STARTS = {"auto": nulling, "rzf": rzf, "mrt": mrt}


def _by_strength(network: Network) -> np.ndarray:
    """The left singular vectors of each user's own channel, strongest first."""
    own = network.own_channels
    return eigh(own @ adjoint(own))[1][..., ::-1]


def _null(space: Space, filters: np.ndarray) -> np.ndarray:
    """MMSE precoders for users that listen through `filters`, as if power followed weight."""
    network, cells = space.network, space.network.cells
    factor = np.sqrt(network.weights)[..., None, None] * filters
    width = filters.shape[-1]
    worth = np.maximum(network.streams * cells.by_bs(network.weights).sum(axis=-1), NO_WORTH)
    target = np.broadcast_to(np.eye(width), (*factor.shape[:2], width, width))
    curvature = curvature_of(space, Prices(factor, target, worth))
    return curvature.beams(shifted_solve(curvature, worth))


def _after_nulling(space: Space, directions: np.ndarray) -> np.ndarray:
    """Receive directions by the gain they keep once the other users are nulled, strongest first.

    A user's strongest directions are often those it shares with its neighbours. At high SNR the
    iterations turn a receiver only slowly, so a better choice here saves many of them.
    """
    network = space.network
    softness = np.where(np.arange(network.rx) < network.streams, 1, np.sqrt(_SOFT_NULL))
    filters = directions * softness
    heard = adjoint(filters) @ network.cells.own_blocks(space.received(_null(space, filters)))
    # heard = Phi (I + Phi)^-1 for the gain Phi through the filters.
    values, vectors = eigh(heard * np.sqrt(network.weights)[..., None, None])
    values = np.clip(values, 0, 1 - 1e-14)
    root = (directions / softness) @ vectors * np.sqrt(values / (1 - values))[..., None, :]
    return eigh(root @ adjoint(root))[1][..., ::-1]
