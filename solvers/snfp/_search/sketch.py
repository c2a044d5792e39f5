"""A cheap model of a network, in which the walk rates sets of streams.

Only the streams that are on are in it, each with one beam and a linear receiver. A *round* sets
the receivers for the beams, and then the beams and powers for the prices of interference at those
receivers. It has no guarantee of ascent and ignores antenna limits: the climbs have the last word.
"""

import numpy as np

from snfp._machine.linalg import adjoint, diagonal, inverse_root, row_energy

# This share of a covariance's trace is added to its noise, so that digits never run out.
_FLOOR = 1e-10
# A multiplier moves this part of the way to its new value. With all of it, the nulls would swing.
_DAMPING = 0.3


class Sketch:
    """Arrays lead with the stream. A *pilot* is one of power 0, which only finds its direction.

    Attributes:
        csi, weights, serving: As a request's, by block and in the units of a `Network`.
        ceilings: On each user's noise, however hot it gets.
        beams: Of unit length.
        worth: What a stream's rate gains from more power, times its power.
        cost: Of a unit of its power, in interference. Its BS's multiplier comes on top.
        din: The interference and noise that its receiver leaves.
        quality: Its SINR for a unit of power.
    """

    def __init__(
        self,
        csi: np.ndarray,
        weights: np.ndarray,
        serving: np.ndarray,
        ceilings: np.ndarray,
        given: np.ndarray,
    ) -> None:
        self.csi, self.weights, self.serving = csi.swapaxes(0, 1), weights.T, serving
        self.ceilings = ceilings
        users, tx, streams = given.shape
        self.users, beams = np.arange(users).repeat(streams), given.swapaxes(1, 2).reshape(-1, tx)
        self.beams, self.powers = _unit(beams), row_energy(beams)
        self.multipliers = np.full(csi.shape[2], 0.1)
        self.keep(self.powers > 0)
        self.hear(1)

    def keep(self, kept: np.ndarray) -> None:
        self.users, self.beams, self.powers = self.users[kept], self.beams[kept], self.powers[kept]

    def noises(self, noise: float, users: np.ndarray) -> np.ndarray:
        return np.minimum(noise, self.ceilings[users, None])

    def hear(self, noise: float) -> None:
        """MMSE receivers on every block, the prices of interference there, and the WSR in nats."""
        own, weights = np.arange(len(self.users)), self.weights[self.users]
        by_bs = self.serving[self.users] == np.arange(len(self.multipliers))[:, None, None]
        heard = (self.csi[self.users] @ (by_bs * self.beams.T)).sum(axis=2)
        covariance = _floored(heard * self.powers @ adjoint(heard), self.noises(noise, self.users))
        signal = heard[own, :, :, own]
        filters = np.linalg.solve(covariance, signal[..., None])[..., 0]
        whole, length = np.vecdot(signal, filters).real, row_energy(filters)
        powers = self.powers[:, None]
        rise = 1 / (1 - powers * whole)  # 1 + SINR
        self.filters, self.prices = _unit(filters), weights * powers * length * rise
        self.pulls = weights * np.sqrt(length) * rise
        self.worth, self.quality = np.vecdot(weights, powers * whole), (whole * rise).mean(axis=1)
        self.din = (whole * inverse_root(length) ** 2 / rise).mean(axis=1)
        self.wsr = float((weights * np.log1p(powers * whole * rise)).sum())

    def send(self, momentum: float, pilots: bool = False) -> None:
        """New beams and powers. Unless `pilots` stay, the streams of no worth are switched off."""
        rows = (self.filters.conj()[:, :, None, None] @ self.csi[self.users])[..., 0, :]
        kept = (self.worth > 0) | pilots
        prices = (self.prices * (self.worth > 0)[:, None])[kept]
        rows, pulls, worth = rows[kept], self.pulls[kept], self.worth[kept]
        self.keep(kept)
        own, homes = np.arange(len(worth)), self.serving[self.users]
        priced = (
            (rows * np.sqrt(prices)[..., None, None]).reshape(-1, *rows.shape[2:]).swapaxes(0, 1)
        )
        curvature = _floored(adjoint(priced) @ priced, self.multipliers)
        rows = rows[own, :, homes]
        wanted = (pulls[..., None] * rows.conj()).sum(axis=1)
        beams = np.linalg.solve(curvature, wanted.T[None])[homes, :, own]
        signal = np.vecdot(prices, abs(rows @ beams[..., None])[..., 0] ** 2)
        cost = (np.vecdot(wanted, beams).real - signal) * inverse_root(row_energy(beams)) ** 2
        self.cost = np.maximum(cost - self.multipliers[homes], 0)
        self.beams = _unit((1 + momentum) * _unit(beams) - momentum * self.beams)
        self._share_power(worth, homes == np.arange(len(curvature))[:, None])

    def _share_power(self, worth: np.ndarray, seats: np.ndarray) -> None:
        """worth / (cost + level), with two of Newton's steps towards each BS's level."""
        level = (seats * np.maximum(worth - self.cost, 1e-6 * worth)).max(axis=1, initial=1e-9)
        for step in range(3):
            inverse = 1 / (level @ seats + self.cost)
            total = np.maximum(seats @ (worth * inverse), 1)
            if step < 2:
                level += (total - 1) * total / (seats @ (worth * inverse**2) + 1e-300)
        self.powers = worth * inverse / (total @ seats)
        self.multipliers = self.multipliers + _DAMPING * seats.any(axis=1) * (
            level - self.multipliers
        )


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows * inverse_root(row_energy(rows))[..., None]


def _floored(matrices: np.ndarray, noise: float | np.ndarray) -> np.ndarray:
    entries = diagonal(matrices)
    entries += (noise + _FLOOR * entries.real.sum(axis=-1))[..., None]
    return matrices
