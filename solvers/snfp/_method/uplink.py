"""The virtual uplink of a network whose users have one antenna, in the units of a `Network`.

Give each power limit a price, and let that be the noise at its antennas. If the users send powers
that add up to the prices, and no receive filter gives any of them more than its target SINR, then
no beamformers within the limits beat those targets. This holds for any powers and prices, so it
is a proof wherever it is evaluated. The best filters are also the best beams.
"""

import numpy as np

from snfp._machine.factors import ShiftedCholesky
from snfp._machine.linalg import adjoint, row_energy
from snfp._method.network import Cells, Network


class Uplink:
    """Some users of one problem.

    Attributes:
        channels: (bs, user, tx).
        scatter: (bs, user).
        meters: The load that a unit of power at a group of antennas puts on each of its BS's
            limits, the budget last; (bs, limit, group).
    """

    def __init__(self, network: Network, users: np.ndarray) -> None:
        self.users, bs = users, network.cells.count
        self.cells = cells = Cells(network.cells.serving[users], bs)
        self.channels = network.channels[0][:, users]
        self.scatter = np.zeros((bs, len(users)))
        if network.scatter is not None:
            self.scatter = network.scatter[0][:, users]
        self.meters = np.ones((bs, 1, 1))
        if network.limits is not None:
            each = np.eye(network.limits.shape[-1]) / network.limits[0, ..., None]
            self.meters = np.concatenate([each, np.ones_like(each[:, :1])], axis=1)
        self.seats = cells.serving, slice(None), cells.slot
        self.own = self.channels[cells.serving, cells.user].conj()

    def columns(self, rows: np.ndarray) -> np.ndarray:
        """From (user, n) to (bs, n, slot). Indexing by `seats` takes it back."""
        columns = np.zeros((self.cells.count, rows.shape[1], self.cells.slots), rows.dtype)
        columns[self.seats] = rows
        return columns

    def noise(self, powers: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """(..., bs, group), from (..., user) and from (..., all limits)."""
        by_bs = prices.reshape(*prices.shape[:-1], self.cells.count, 1, -1)
        return (by_bs @ self.meters)[..., 0, :] + (powers @ self.scatter.T)[..., None]


class Filters:
    """The MMSE filters for the users' `powers` and the limits' `prices`.

    Attributes:
        beams: Each is scaled so that its own user hears it with a gain of 1; (user, tx).
        leaks: The power that each beam brings to every other user; (beam, user).
        loads: What each puts on every limit; (beam, all limits).
        sinr: Of each user in the uplink.
    """

    def __init__(self, uplink: Uplink, powers: np.ndarray, prices: np.ndarray) -> None:
        self.uplink, self.powers, self.prices = uplink, powers, prices
        cells, (_, users, tx) = uplink.cells, uplink.channels.shape
        groups, self._thin = uplink.meters.shape[2], users < tx
        self._noise = uplink.noise(powers, prices).repeat(tx // groups, axis=1)
        rows = np.sqrt(powers)[:, None] * uplink.channels
        if self._thin:  # by Woodbury's identity
            self._spread = rows / self._noise[:, None]
            self._core = ShiftedCholesky(self._spread @ adjoint(rows), 1.0)
            beams = adjoint(self._spread) @ self._core.solve(
                uplink.columns(np.diag(powers**-0.5) + 0j)
            )
        else:
            self._core = ShiftedCholesky(adjoint(rows) @ rows, self._noise)
            beams = self._core.solve(uplink.columns(uplink.own))
        self._gains = np.vecdot(uplink.own, beams[uplink.seats]).real
        self.beams = beams[uplink.seats] / self._gains[:, None]
        self._heard = uplink.channels @ uplink.columns(self.beams)
        self._heard[cells.serving, cells.user, cells.slot] = 0

        sent = (abs(self.beams) ** 2).reshape(users, groups, -1).sum(axis=-1)
        scattered = sent.sum(axis=1, keepdims=True) * uplink.scatter[cells.serving]
        self.leaks = abs(self._heard[uplink.seats]) ** 2 + scattered
        loads = np.zeros((users, *uplink.meters.shape[:2]))
        loads[cells.user, cells.serving] = np.vecdot(uplink.meters[cells.serving], sent[:, None])
        self.loads = loads.reshape(users, -1)
        self.sinr = powers / (self.leaks @ powers + self.loads @ prices)

    def best_sinr(self) -> np.ndarray:
        """What no filter can beat: the residual covers the round-off in these."""
        uplink, disturbance = self.uplink, self.powers / self.sinr
        noise = self._noise[uplink.cells.serving]
        pull = (adjoint(uplink.channels) @ (self.powers[:, None] * self._heard))[uplink.seats]
        residual = pull + noise * self.beams - disturbance[:, None] * uplink.own
        return self.sinr * (1 + 1e-10 + (abs(residual) ** 2 / noise).sum(axis=1) / disturbance)

    def turning(self, sent: np.ndarray, powers: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """Minus the Hessian of what the beams cost at the downlink powers `sent`, as they turn.

        It is taken along changes of the `powers`, (change, user), and `prices`, (change, limit).
        """
        uplink, groups = self.uplink, self.uplink.meters.shape[2]
        beams = uplink.columns(self.beams * np.sqrt(sent)[:, None])
        heard = self._heard * uplink.columns(np.sqrt(sent)[:, None])
        noises = uplink.noise(powers, prices).swapaxes(0, 1)
        along = powers @ self.leaks.T + prices @ self.loads.T  # which a beam's gain of 1 forbids
        total = -along * (sent * self._gains) @ along.T
        # Each change disturbs the beams; the Hessian is the Gram matrix of that, whitened.
        for bs, whitener in enumerate(adjoint(self._core.inverse_root())):
            if self._thin:
                of_antennas, of_users = (
                    whitener @ self._spread[bs],
                    -whitener / np.sqrt(self.powers),
                )
                by_antenna = row_energy(beams[bs]) / self._noise[bs]
                total += noises[bs] * by_antenna.reshape(groups, -1).sum(axis=1) @ noises[bs].T
                total += powers * (row_energy(heard[bs]) / self.powers) @ powers.T
            else:
                of_antennas, of_users = whitener, whitener @ adjoint(uplink.channels[bs])
            by_group = of_antennas.reshape(len(whitener), groups, -1).swapaxes(0, 1)
            by_group = by_group @ beams[bs].reshape(groups, by_group.shape[-1], -1)
            whitened = (of_users @ (powers[..., None] * heard[bs])).reshape(len(powers), -1)
            whitened += noises[bs] @ by_group.reshape(groups, -1)
            total += (-1 if self._thin else 1) * (whitened @ adjoint(whitened)).real
        return 2 * total
