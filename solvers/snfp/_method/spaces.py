"""Two ways to hold beamformers, so that the loop works in the smaller one.

`beams` is one array of shape (problem, bs, rows, slot x streams) that stacks a BS's coordinates on
what the users receive from it. Both halves are linear in the beamformers, so sums, multiples and
right products of `beams` are again `beams`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from snfp._machine.factors import block_product, gram
from snfp._machine.linalg import (
    TINY,
    LostPrecisionError,
    adjoint,
    diagonal,
    inner,
    inverse_root,
    row_energy,
    scaled,
)
from snfp._machine.threads import product
from snfp._method.limits import loads
from snfp._method.network import Network, Receivers


@dataclass(frozen=True)
class Point:
    """Beamformers, the receivers that answer them, and per problem the WSR and what is climbed."""

    beams: np.ndarray
    receivers: Receivers
    wsr: np.ndarray
    merit: np.ndarray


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

    def load(self, beams: np.ndarray) -> np.ndarray:
        """The largest share that a BS uses of any of its power limits."""
        return self.power(beams)

    def within_budget(self, beams: np.ndarray) -> np.ndarray:
        power = self.load(beams)
        if (power <= 1 + 1e-14).all():
            return beams
        return scaled(np.maximum(power, 1) ** -0.5, beams)

    def at_budget(self, beams: np.ndarray) -> np.ndarray:
        return scaled(inverse_root(self.load(beams)), beams)

    def evaluate(self, beams: np.ndarray) -> Point:
        """Algorithm 2, lines 5 and 6."""
        power = self.power(beams)
        receivers = self.network.receivers(self.received(beams), power)
        return Point(beams, receivers, *self.network.scores(receivers, power))


@dataclass(frozen=True)
class AntennaSpace(Space):
    """Beams are [V; H V]."""

    def given_beams(self) -> np.ndarray:
        assert self.given is not None
        return self.embed(self.given)

    def embed(self, beamformers: np.ndarray) -> np.ndarray:
        *stack, tx, columns = beamformers.shape
        channels = self.network.channels
        beams = np.empty((*stack, tx + channels.shape[-2], columns), complex)
        beams[..., :tx, :] = beamformers
        product(channels, beamformers, out=beams[..., tx:, :])
        return beams

    def halves(self, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.beamformers(beams), self.beamformers(beams)

    def received(self, beams: np.ndarray) -> np.ndarray:
        return beams[..., self.network.tx :, :]

    def lift(self, coefficients: np.ndarray) -> np.ndarray:
        return self.embed(combine(self.network.channels, coefficients))

    def beamformers(self, beams: np.ndarray) -> np.ndarray:
        return beams[..., : self.network.tx, :]

    def load(self, beams: np.ndarray) -> np.ndarray:
        limits = self.network.limits
        if limits is None:
            return self.power(beams)
        return loads(limits, self.beamformers(beams)).max(axis=-1)

    def within_budget(self, beams: np.ndarray) -> np.ndarray:
        # Round-off can part H V from V; a careful solve pays to rejoin them at every step.
        return super().within_budget(self.embed(self.beamformers(beams)) if self.careful else beams)


@dataclass(frozen=True)
class GramSpace(Space):
    """V = R^H A and beams are [A; R V], so that no iteration touches the tx axis.

    R stacks the channels H on the adjoint of `given`, the beamformers that a caller supplied (no
    columns if none did): those alone can lie outside the span of the channels.

    Attributes:
        gram: The transpose of R H^H, which `images` reads row by row.
    """

    given: np.ndarray
    gram: np.ndarray

    @property
    def antennas(self) -> int:
        """Receive antennas in the network: the rows of H."""
        return self.gram.shape[-2]

    @property
    def _rows(self) -> int:
        return self.gram.shape[-1]

    def halves(self, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return beams[..., : self._rows, :], beams[..., self._rows :, :]

    def received(self, beams: np.ndarray) -> np.ndarray:
        return beams[..., self._rows : self._rows + self.antennas, :]

    def images(self, factor: np.ndarray) -> np.ndarray:
        """R H^H blockdiag(factor), for a factor of shape (problem, user, rx, width)."""
        blocks = np.ascontiguousarray(factor.swapaxes(-1, -2))[:, None]
        return block_product(blocks, self.gram).swapaxes(-1, -2)

    def stack(self, coefficients: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The beams of V = H^H coefficients, given that R V = left @ right."""
        beams = np.empty((*self.gram.shape[:2], 2 * self._rows, right.shape[-1]), complex)
        beams[..., : self.antennas, :] = coefficients
        beams[..., self.antennas : self._rows, :] = 0
        product(left, right, out=beams[..., self._rows :, :])
        return beams

    def lift(self, coefficients: np.ndarray) -> np.ndarray:
        return self.stack(coefficients, self.gram.swapaxes(-1, -2), coefficients)

    def beamformers(self, beams: np.ndarray) -> np.ndarray:
        spanned = combine(self.network.channels, beams[..., : self.antennas, :])
        if self.given.size:
            spanned += self.given @ beams[..., self.antennas : self._rows, :]
        return spanned

    def given_beams(self) -> np.ndarray:
        columns = self.given.shape[-1]
        unit = np.eye(self._rows, columns, -self.antennas)
        parts = [
            np.broadcast_to(unit, (*self.gram.shape[:2], *unit.shape)),
            self.gram[..., self.antennas :].conj(),
            adjoint(self.given) @ self.given,
        ]
        return np.concatenate(parts, axis=-2)

    def within_budget(self, beams: np.ndarray) -> np.ndarray:
        self._require_apart(beams, 1.0)
        return super().within_budget(beams)

    def at_budget(self, beams: np.ndarray) -> np.ndarray:
        self._require_apart(beams, self.power(beams))
        return super().at_budget(beams)

    def _require_apart(self, beams: np.ndarray, power: np.ndarray | float) -> None:
        """Where the channels are dependent, V can be a small difference of huge terms."""
        gains = diagonal(self.gram[..., : self.antennas]).real
        gross = np.vecdot(gains, row_energy(beams[..., : self.antennas, :]))
        if not (gross <= 1e8 * power + TINY).all():
            raise LostPrecisionError("the coefficients cancel")


def gram_space(network: Network, given: np.ndarray | None) -> GramSpace:
    products = gram(network.channels.swapaxes(-1, -2))
    if given is None:
        return GramSpace(network, np.empty((*products.shape[:2], network.tx, 0)), products)
    extra = product(network.channels, given).conj()
    return GramSpace(network, given, np.concatenate([products, extra], axis=-1))


def combine(channels: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """channels^H @ coefficients, without conjugating the large operand."""
    return product(channels.swapaxes(-1, -2), coefficients.conj()).conj()
