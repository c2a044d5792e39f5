"""The signal model, normalised so that every budget, noise variance and largest weight is 1.

User u is served by BS b(u) and hears y = sum over v of H[u, b(v)] V[v] s[v] + noise. Its rate is
log det(I + Gamma), with Gamma = S^H F^-1 S for its own signal S = H[u, b(u)] V[u] and the
covariance F of everything else. Rates here are in nats.

Arrays lead with (problem, bs) or (problem, user). A BS's beamformers are the columns of one
matrix, a slot of `streams` columns for each of its users; smaller cells are padded with zeros.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from snfp._interface.errors import InvalidRequestError
from snfp._interface.request import Request
from snfp._machine.kernels import eigh, row_energy, small_product, whitener
from snfp._machine.linalg import TINY, adjoint, inner, per_matrix

_MAX_SNR = 1e40
# A stream this far below the noise is set to zero, before its decay reaches slow subnormal numbers.
_DEAD_SINR = 1e-100


class Cells:
    """Which BS serves each user, and in which slot."""

    def __init__(self, serving: np.ndarray, count: int) -> None:
        self.count = count
        self.serving = serving
        self.user = np.arange(len(serving))
        self.sizes = np.bincount(serving, minlength=count)
        self.slots = int(self.sizes.max())
        first = np.cumsum(self.sizes) - self.sizes
        self.slot = np.empty_like(self.user)
        self.slot[np.argsort(serving, kind="stable")] = self.user - np.repeat(first, self.sizes)

    def by_bs(self, values: np.ndarray) -> np.ndarray:
        """(problem, user, ...) to (problem, bs, slot, ...)."""
        grouped = np.zeros((len(values), self.count, self.slots, *values.shape[2:]), values.dtype)
        grouped[:, self.serving, self.slot] = values
        return grouped

    def to_columns(self, matrices: np.ndarray) -> np.ndarray:
        """(problem, user, rows, width) to (problem, bs, rows, slot x width)."""
        grouped = self.by_bs(matrices).swapaxes(2, 3)
        return grouped.reshape(*grouped.shape[:3], -1)

    def from_columns(self, columns: np.ndarray) -> np.ndarray:
        """The inverse of `to_columns`."""
        grouped = columns.reshape(*columns.shape[:3], self.slots, -1).swapaxes(2, 3)
        return grouped[:, self.serving, self.slot]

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

    @property
    def rates(self) -> np.ndarray:
        return np.log1p(self.sinr).sum(axis=-1)


@dataclass(frozen=True)
class Network:
    """Problems that share their cells.

    Attributes:
        channels: From each BS to every receive antenna; (problem, bs, user x rx, tx).
        weights: (problem, user).
    """

    channels: np.ndarray
    weights: np.ndarray
    cells: Cells
    streams: int

    @property
    def tx(self) -> int:
        return self.channels.shape[-1]

    @property
    def rx(self) -> int:
        return self.channels.shape[-2] // self.weights.shape[-1]

    @cached_property
    def own_channels(self) -> np.ndarray:
        """From each user's own BS; (problem, user, rx, tx)."""
        by_user = self.channels.reshape(*self.channels.shape[:2], -1, self.rx, self.tx)
        return by_user[:, self.cells.serving, self.cells.user]

    def receivers(self, received: np.ndarray) -> Receivers:
        """Equations 8 and 9, from `received` = channels @ beamformers."""
        problems, users = self.weights.shape
        cells = self.cells
        signal = cells.own_blocks(received)
        # F is summed over the interferers. Subtracting the signal from the total would lose it.
        heard = received.swapaxes(1, 2).copy()
        cells.set_own_blocks(heard.swapaxes(1, 2), 0)
        whiten = whitener(heard.reshape(problems, users, self.rx, -1))
        rotation, signal = _separate(small_product(whiten, signal))
        sinr = row_energy(signal.swapaxes(-1, -2))
        scale = (sinr > _DEAD_SINR) / np.sqrt(1 + sinr)
        filters = small_product(adjoint(whiten), signal) * scale[..., None, :]
        return Receivers(whiten, rotation, sinr, filters)

    def wsr(self, receivers: Receivers) -> np.ndarray:
        return np.vecdot(self.weights, receivers.rates)


def _separate(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvectors of signal^H signal, weakest first, and the signal rotated by them."""
    values, rotation = eigh(small_product(adjoint(signal), signal))
    separated = small_product(signal, rotation)
    if signal.shape[-1] > 1 and values.max() > 1e5:
        # The round-off of a strong stream mixes weak ones with each other, and at last with itself.
        blurred = values[..., -1] > np.minimum(1e5 * (1 + values[..., 1]), 1e10)
        if blurred.any():
            left, sizes, right = np.linalg.svd(signal[blurred], full_matrices=False)
            rotation[blurred] = adjoint(right)[..., ::-1]
            separated[blurred] = (left * sizes[..., None, :])[..., ::-1]
    return rotation, separated


def normalise(request: Request, problems: np.ndarray) -> tuple[Network, np.ndarray]:
    """Those problems of a request, which must share `serving`, and their best per-antenna SNRs."""
    _, users, bs, rx, tx = request.csi.shape
    channels = np.empty((len(problems), bs, users, rx, tx), complex)
    with np.errstate(over="ignore", invalid="ignore"):
        gains = np.sqrt(request.power[problems, :, None]) / np.sqrt(request.noise[problems, None])
        for target, problem, gain in zip(channels, problems, gains, strict=True):
            np.multiply(request.csi[problem].swapaxes(0, 1), gain[..., None, None], out=target)
        snr = row_energy(channels).max(axis=(1, 2, 3))
    if not (snr <= _MAX_SNR).all():
        raise InvalidRequestError(
            "csi, power and noise: got a link SNR (power x |csi|^2 / noise) above"
            f" {10 * np.log10(_MAX_SNR):.0f} dB, expected linear values in matching units"
        )
    weights = request.weights[problems]
    largest = weights.max(axis=1, keepdims=True)
    network = Network(
        channels.reshape(len(problems), bs, users * rx, tx),
        weights / np.where(largest > 0, largest, 1),
        Cells(request.serving[problems[0]], bs),
        request.streams,
    )
    return network, snr


def normalise_initial(network: Network, initial: np.ndarray, power: np.ndarray) -> np.ndarray:
    """A caller's beamformers as columns for budgets of 1, scaled down where they are over."""
    columns = network.cells.to_columns(initial.astype(complex))
    # Dividing by the largest entry first keeps the squares within the range of a float.
    peak = np.maximum(abs(columns.real), abs(columns.imag)).max(axis=(2, 3))
    peak = np.where(peak > 1e-300, peak, 1)
    columns /= per_matrix(peak)
    with np.errstate(over="ignore"):
        divisor = np.maximum(np.sqrt(inner(columns, columns)), np.sqrt(power) / peak)
    return columns * per_matrix((power > 0) / np.maximum(divisor, TINY))
