"""The signal model, normalised so that every budget, noise variance and largest weight is 1.

User u is served by BS b(u) and hears y = sum over v of H[u, b(v)] V[v] s[v] + noise. Its rate is
log det(I + Gamma), with Gamma = S^H F^-1 S for its own signal S = H[u, b(u)] V[u] and the
covariance F of everything else. Rates here are in nats.

Arrays lead with (problem, bs) or (problem, user). A BS's beamformers are the columns of one
matrix, a slot of `streams` columns for each of its users; smaller cells are padded with zeros.
On a subband the user axis runs over listeners (see `task`), and a user's listeners share a slot.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from snfp._machine.factors import eigh, whitener
from snfp._machine.linalg import adjoint, per_matrix, row_energy
from snfp._method.rule import Rule

# A stream this far below the noise is set to zero, before its decay reaches slow subnormal numbers.
_DEAD_SINR = 1e-100


class Cells:
    """Which BS serves each user, and in which slot."""

    def __init__(self, serving: np.ndarray, count: int, blocks: int = 1) -> None:
        self.count = count
        self.blocks = blocks
        self.sizes = np.bincount(serving, minlength=count)
        self.slots = int(self.sizes.max())
        first = np.repeat(np.cumsum(self.sizes) - self.sizes, self.sizes)
        slot = np.empty(len(serving), int)
        slot[np.argsort(serving, kind="stable")] = np.arange(len(serving)) - first
        self._seats = (slice(None), serving, slot)
        self._users = len(serving)
        self.serving, self.slot = np.tile(serving, blocks), np.tile(slot, blocks)
        self.user = np.arange(len(self.serving))

    def by_bs(self, values: np.ndarray) -> np.ndarray:
        """(problem, user, ...) to (problem, bs, slot, ...). A user's listeners add up."""
        if values.shape[1] > self._users:
            values = values.reshape(len(values), -1, self._users, *values.shape[2:]).sum(axis=1)
        grouped = np.zeros((len(values), self.count, self.slots, *values.shape[2:]), values.dtype)
        grouped[self._seats] = values
        return grouped

    def to_columns(self, matrices: np.ndarray) -> np.ndarray:
        """(problem, user, rows, width) to (problem, bs, rows, slot x width)."""
        grouped = self.by_bs(matrices).swapaxes(2, 3)
        return grouped.reshape(*grouped.shape[:3], -1)

    def from_columns(self, columns: np.ndarray) -> np.ndarray:
        """The inverse of `to_columns`."""
        grouped = columns.reshape(*columns.shape[:3], self.slots, -1).swapaxes(2, 3)
        return grouped[self._seats]

    def own_blocks(self, links: np.ndarray) -> np.ndarray:
        """From (problem, bs, user x rows, slot x width), each user's rows of its own slot."""
        return self._blocks(links)[:, self.serving, self.user, self.slot]

    def set_own_blocks(self, links: np.ndarray, blocks: np.ndarray | float) -> None:
        self._blocks(links)[:, self.serving, self.user, self.slot] = blocks

    def spread(self, blocks: np.ndarray) -> np.ndarray:
        """The matrices whose `own_blocks` are `blocks`, and that are zero elsewhere."""
        problems, users, rows, width = blocks.shape
        links = np.zeros((problems, self.count, users * rows, self.slots * width), complex)
        self.set_own_blocks(links, blocks)
        return links

    def _blocks(self, links: np.ndarray) -> np.ndarray:
        users = len(self.user)
        shape = (*links.shape[:2], users, links.shape[2] // users, self.slots, -1)
        return links.reshape(shape).swapaxes(3, 4)


@dataclass(frozen=True)
class Receivers:
    """Each user's MMSE receiver, in the basis of streams that makes its Gamma diagonal.

    Attributes:
        whitener: W with W^H W = F^-1; (problem, user, rx, rx).
        rotation: The eigenvectors of Gamma; (problem, user, streams, streams).
        sinr: Its eigenvalues; (problem, user, streams).
        filters: Y (I + Gamma)^(1/2) in that basis; (problem, user, rx, streams).
    """

    whitener: np.ndarray
    rotation: np.ndarray
    sinr: np.ndarray
    filters: np.ndarray


@dataclass(frozen=True)
class Network:
    """Problems that share their cells.

    Attributes:
        channels: From each BS to every receive antenna; (problem, bs, user x rx, tx).
        weights: Under a `rule`, the levels that it has set; (problem, user).
        used: Which of its columns a user has, if not all; (problem, user, streams).
        scatter: The white noise that a user gets from a BS at full power, through errors in the
            CSI; (problem, bs, user).
        limits: On equal groups of antennas; (problem, bs, group). One of 0 is held as 1, with the
            group's antennas not `live` and their channels 0.
    """

    channels: np.ndarray
    weights: np.ndarray
    cells: Cells
    streams: int
    used: np.ndarray | None
    scatter: np.ndarray | None
    limits: np.ndarray | None
    live: np.ndarray | None
    rule: Rule | None = None

    @property
    def tx(self) -> int:
        return self.channels.shape[-1]

    @property
    def rx(self) -> int:
        return self.channels.shape[-2] // self.weights.shape[-1]

    @property
    def gap(self) -> float:
        return 1 if self.rule is None else self.rule.gap

    @cached_property
    def own_channels(self) -> np.ndarray:
        """From each user's own BS; (problem, user, rx, tx)."""
        by_user = self.channels.reshape(*self.channels.shape[:2], -1, self.rx, self.tx)
        return by_user[:, self.cells.serving, self.cells.user]

    def in_use(self, columns: np.ndarray) -> np.ndarray:
        """A BS's columns, with exact zeros in those that no stream has."""
        if self.used is None:
            return columns
        return columns * self.cells.to_columns(self.used[:, :, None])

    def confine(self, beamformers: np.ndarray) -> np.ndarray:
        """As `in_use`, and with exact zeros at the antennas that are switched off."""
        return self.in_use(beamformers if self.live is None else beamformers * self.live[..., None])

    def receivers(self, received: np.ndarray, power: np.ndarray) -> Receivers:
        """Equations 8 and 9, from `received` = channels @ beamformers and each BS's power."""
        problems, users = self.weights.shape
        cells = self.cells
        signal = cells.own_blocks(received)
        # F is summed over the interferers. Subtracting the signal from the total would lose it.
        heard = received.swapaxes(1, 2).copy()
        cells.set_own_blocks(heard.swapaxes(1, 2), 0)
        heard = heard.reshape(problems, users, self.rx, -1)
        if self.scatter is None:
            whiten = whitener(heard)
        else:
            hush = per_matrix(1 + (np.maximum(power, 0)[:, None] @ self.scatter)[:, 0]) ** -0.5
            whiten = hush * whitener(hush * heard)
        rotation, signal = separate(whiten @ signal)
        sinr = row_energy(signal.swapaxes(-1, -2))
        scale = (sinr > _DEAD_SINR) / np.sqrt(1 + sinr)
        filters = adjoint(whiten) @ signal * scale[..., None, :]
        return Receivers(whiten, rotation, sinr, filters)

    def rates(self, receivers: Receivers) -> np.ndarray:
        if self.rule is None:
            return np.log1p(receivers.sinr).sum(axis=-1)
        return self.rule.carried(receivers.sinr)

    def scores(self, receivers: Receivers, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The WSR and the merit."""
        rates = self.rates(receivers)
        if self.rule is None:
            return (np.vecdot(self.weights, rates),) * 2
        return np.vecdot(self.rule.asked, rates), self.rule.merit(rates, power)


def separate(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvectors of signal^H signal, weakest first, and the signal rotated by them."""
    values, rotation = eigh(adjoint(signal) @ signal)
    separated = signal @ rotation
    if signal.shape[-1] > 1 and values.max() > 1e5:
        # The round-off of a strong stream mixes weak ones with each other, and at last with itself.
        blurred = values[..., -1] > np.minimum(1e5 * (1 + values[..., 1]), 1e10)
        if blurred.any():
            left, sizes, right = np.linalg.svd(signal[blurred], full_matrices=False)
            rotation[blurred] = adjoint(right)[..., ::-1]
            separated[blurred] = (left * sizes[..., None, :])[..., ::-1]
    return rotation, separated
