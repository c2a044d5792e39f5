"""Two ways to hold beamformers, so that the loop works in the smaller one.

`beams` is one array of shape (problem, bs, rows, slot x streams) that stacks a BS's coordinates on
what the users receive from it. Both halves are linear in the beamformers, so sums, multiples and
right products of `beams` are again `beams`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from snfp._linalg import (
    TINY,
    LostPrecisionError,
    adjoint,
    diagonal,
    gram,
    inner,
    per_matrix,
    row_energy,
)
from snfp._network import Network, Receivers
from snfp._threads import product


@dataclass(frozen=True)
class Point:
    """Beamformers, the receivers that answer them, and the WSR per problem."""

    beams: np.ndarray
    receivers: Receivers
    wsr: np.ndarray


@dataclass(frozen=True)
class Space(ABC):
    """Attributes:
    given: Beamformers from outside to start from, if any; (problem, bs, tx, columns).
    careful: Whether the curvature is taken apart by singular values.
    """

    network: Network
    given: np.ndarray | None
    careful: bool = field(default=False, kw_only=True)

    @abstractmethod
    def given_beams(self) -> np.ndarray:
        """The beams of `given`."""

    @abstractmethod
    def halves(self, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two arrays whose product left^H right is V^H V."""

    @abstractmethod
    def received(self, beams: np.ndarray) -> np.ndarray:
        """H V; (problem, bs, user x rx, columns)."""

    @abstractmethod
    def lift(self, coefficients: np.ndarray) -> np.ndarray:
        """The beams of V = H^H coefficients."""

    @abstractmethod
    def beamformers(self, beams: np.ndarray) -> np.ndarray:
        """V; (problem, bs, tx, columns)."""

    def power(self, beams: np.ndarray) -> np.ndarray:
        return inner(*self.halves(beams))

    def within_budget(self, beams: np.ndarray) -> np.ndarray:
        return beams * per_matrix(np.maximum(self.power(beams), 1) ** -0.5)

    def at_budget(self, beams: np.ndarray) -> np.ndarray:
        return beams * per_matrix(np.maximum(self.power(beams), TINY) ** -0.5)

    def evaluate(self, beams: np.ndarray) -> Point:
        receivers = self.network.receivers(self.received(beams))
        return Point(beams, receivers, self.network.wsr(receivers))


@dataclass(frozen=True)
class AntennaSpace(Space):
    """Beams are [V; H V]."""

    def given_beams(self) -> np.ndarray:
        assert self.given is not None
        return self.embed(self.given)

    def embed(self, beamformers: np.ndarray) -> np.ndarray:
        return np.concatenate([beamformers, product(self.network.channels, beamformers)], axis=-2)

    def halves(self, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.beamformers(beams), self.beamformers(beams)

    def received(self, beams: np.ndarray) -> np.ndarray:
        return beams[..., self.network.tx :, :]

    def lift(self, coefficients: np.ndarray) -> np.ndarray:
        return self.embed(_combine(self.network.channels, coefficients))

    def beamformers(self, beams: np.ndarray) -> np.ndarray:
        return beams[..., : self.network.tx, :]


@dataclass(frozen=True)
class GramSpace(Space):
    """V = R^H A and beams are [A; R V], so that no iteration touches the tx axis.

    R stacks the channels H on the adjoint of `given`, the beamformers that a caller supplied (no
    columns if none did): those alone can lie outside the span of the channels.

    Attributes:
        gram: R H^H.
    """

    given: np.ndarray
    gram: np.ndarray

    def halves(self, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = self.gram.shape[-2]
        return beams[..., :rows, :], beams[..., rows:, :]

    def received(self, beams: np.ndarray) -> np.ndarray:
        rows, antennas = self.gram.shape[-2:]
        return beams[..., rows : rows + antennas, :]

    def lift(self, coefficients: np.ndarray) -> np.ndarray:
        rows, antennas = self.gram.shape[-2:]
        beams = np.empty((*self.gram.shape[:2], 2 * rows, coefficients.shape[-1]), complex)
        beams[..., :antennas, :] = coefficients
        beams[..., antennas:rows, :] = 0
        product(self.gram, coefficients, out=beams[..., rows:, :])
        return beams

    def beamformers(self, beams: np.ndarray) -> np.ndarray:
        rows, antennas = self.gram.shape[-2:]
        spanned = _combine(self.network.channels, beams[..., :antennas, :])
        return spanned + self.given @ beams[..., antennas:rows, :] if rows > antennas else spanned

    def given_beams(self) -> np.ndarray:
        rows, antennas = self.gram.shape[-2:]
        unit = np.broadcast_to(np.eye(rows)[:, antennas:], (*self.gram.shape[:3], rows - antennas))
        received = adjoint(self.gram[..., antennas:, :])
        return np.concatenate([unit, received, adjoint(self.given) @ self.given], axis=-2)

    def within_budget(self, beams: np.ndarray) -> np.ndarray:
        # Where the channels are dependent, V can be a small difference of huge terms.
        antennas = self.gram.shape[-1]
        gains = diagonal(self.gram[..., :antennas, :]).real
        if not (np.vecdot(gains, row_energy(beams[..., :antennas, :])) < 1e8).all():
            raise LostPrecisionError("the coefficients cancel")
        return super().within_budget(beams)


def prefers_gram(users: int, rx: int, tx: int, streams: int) -> bool:
    """Whether the streams are fewer than the antennas, and H H^H is not much larger than H."""
    return users * streams < tx and users * rx <= 4 * tx


def gram_space(network: Network, given: np.ndarray | None) -> GramSpace:
    products = gram(network.channels)
    if given is None:
        return GramSpace(network, np.empty((*products.shape[:2], network.tx, 0)), products)
    extra = adjoint(product(network.channels, given))
    return GramSpace(network, given, np.concatenate([products, extra], axis=-2))


def _combine(channels: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """channels^H @ coefficients, without conjugating the large operand."""
    return product(channels.swapaxes(-1, -2), coefficients.conj()).conj()
