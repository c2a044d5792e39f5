"""The priced step: each user maximises its own rate, and pays for interference and for power.

WMMSE's curvature L holds a user's own term, which charges it for every change of its own signal
against stale receivers, so that the climb creeps. Here that term is left out: the cost of a user's
beamformers X is <X, M X>, with M = L - L_own + ridge + diag(mu). Its blocks are pooled into one
channel E, with a row for each stream, that gives its rate the same gradient at V. The best X is
then M^-1 E^H, water-filled on the eigenvalues of E M^-1 E^H, and a stationary point stays where it
is. All users move at once, so this need not raise the WSR, and the loop checks the result.

Arrays here lead with (problem, bs, slot).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from snfp._machine.factors import ShiftedCholesky, eigh, gram
from snfp._machine.linalg import adjoint, diagonal, inverse_root, per_matrix
from snfp._method.curvature import AntennaCurvature, Curvature
from snfp._method.multipliers import settle
from snfp._method.pool import Pool, Vessels, pilot_cost
from snfp._method.updates.step import State, Step


def priced_step(curvature: Curvature, state: State) -> Step:
    """Under antenna limits it settles their multipliers. Otherwise it pays `state.multiplier`."""
    users = _Users(curvature)
    if state.limits is None:
        safe = 1 + curvature.diagonal.max(axis=-1)  # an idle BS's answer is 0 at any shift
        shift = np.where(curvature.idle, safe, state.multiplier)[..., None]
        return Step.exact(users.answer(shift).coordinates, state.multiplier)
    found = settle(
        curvature,
        state.limits,
        lambda shift: users.answer(shift).coordinates,
        lambda shift: users.answer(shift).hessian,
        state.enough,
    )
    return Step.exact(found, curvature.ridge + state.limits.values.sum(axis=-1))


@dataclass(frozen=True)
class _Answer:
    """Attributes:
    costs: Each user's M.
    directions: M^-1 E^H, turned to the eigenvectors of E M^-1 E^H; each costs its gain.
    gains, axes: Those eigenvalues and eigenvectors.
    vessels, pilot: What each stream spends for its gain, and the least that it does.
    """

    costs: "_Dense | _Thin"
    directions: np.ndarray
    gains: np.ndarray
    axes: np.ndarray
    vessels: Vessels
    pilot: np.ndarray

    @property
    def coordinates(self) -> np.ndarray:
        """Turning back by `axes` changes no rate, and keeps each column near V's for momentum."""
        spent = np.maximum(self.vessels.spending()[0], self.pilot)
        scales = np.sqrt(spent) * inverse_root(self.gains)
        by_slot = (self.directions * scales[..., None, :] @ adjoint(self.axes)).swapaxes(2, 3)
        return by_slot.reshape(*by_slot.shape[:3], -1)

    @property
    def hessian(self) -> np.ndarray:
        """The shift turns each direction through M^-1, and moves the water through the gains."""
        gains, (spent, slope) = (
            np.maximum(self.gains, 1e-100),
            self.vessels.spending(),
        )
        powers, own = spent / gains, (slope - spent / gains) / gains
        apart = gains[..., None] - gains[..., None, :]
        close = abs(apart) <= 1e-6 * gains[..., None]
        steps = (powers[..., None] - powers[..., None, :]) / np.where(close, 1, apart)
        slopes = np.where(close, own[..., None], steps)  # divided differences of the powers
        total = np.zeros(())
        for slot in range(gains.shape[2]):
            columns = self.directions[:, :, slot]
            covariance = columns * powers[:, :, slot, None] @ adjoint(columns)
            pairs = columns[..., None].conj() * columns[..., None, :]
            weighted = (pairs * slopes[:, :, slot, None]).reshape(*pairs.shape[:3], -1)
            turning = 2 * self.costs.inverse(slot) * covariance.conj()
            total = total + (turning + weighted @ adjoint(pairs.reshape(weighted.shape))).real
        return total


class _Users:
    """What does not depend on the multipliers.

    Attributes:
        own: Each user's columns of C; (bs, slot, block x streams). An empty slot has user 0's.
        pooled: E^H as a mix of those columns; (..., block x streams, streams).
    """

    def __init__(self, curvature: Curvature) -> None:
        network, receivers = curvature.space.network, curvature.point.receivers
        cells, streams = network.cells, network.streams
        self.curvature = curvature
        self.pilot = pilot_cost(network, curvature.prices)
        users = len(cells.user) // cells.blocks
        listeners = cells.by_bs(np.arange(users)[None])[0, ..., None] + cells.user[::users]
        self.own = (streams * listeners[..., None] + np.arange(streams)).reshape(
            *listeners.shape[:2], -1
        )

        pool = Pool.of(network, receivers.rotation, receivers.sinr / network.gap)
        sinr = pool.sinr  # one that is only the round-off of another is no stream
        real = sinr > 1e-20 * sinr.max(axis=-1, keepdims=True)
        scales = real * inverse_root(pool.errors) * inverse_root(pool.rests)
        pull = curvature.prices.pull
        if network.rule is not None:  # the gradient without the cap, which `Vessels` keep to
            pull = pull / np.tile(network.rule.ease, (1, cells.blocks, 1))[..., None]
        pull = pull[:, listeners].reshape(*self.pilot.shape[:3], -1, streams)
        self.pooled = pull @ (pool.axes * scales[..., None, :] @ adjoint(pool.axes))

    def answer(self, shift: np.ndarray) -> _Answer:
        dense = isinstance(self.curvature, AntennaCurvature) and not self.curvature.is_thin
        costs = _Dense(self, shift) if dense else _Thin(self, shift)
        directions, heard = costs.solve()
        gains, axes = eigh(adjoint(self.pooled) @ heard)
        gains = np.maximum(gains, 1e-14 * np.maximum(gains[..., -1:], 0))
        vessels = Vessels.of(self.curvature.space.network, gains)
        return _Answer(costs, directions @ axes, gains, axes, vessels, self.pilot)

    def own_rows(self, matrix: np.ndarray) -> np.ndarray:
        """From a row for each of C's columns, each user's."""
        return matrix[:, np.arange(len(self.own))[:, None, None], self.own]

    @cached_property
    def others(self) -> np.ndarray:
        """L - L_own, on the antennas."""
        assert isinstance(self.curvature, AntennaCurvature)
        rows = self.own_rows(self.curvature.rows)
        return self.curvature.matrix[:, :, None] - gram(rows)


class _Dense:
    """M on the antennas."""

    def __init__(self, users: _Users, shift: np.ndarray) -> None:
        assert isinstance(users.curvature, AntennaCurvature)
        self._users, self._shift = users, shift
        self._rows = users.own_rows(users.curvature.rows)

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of X = M^-1 E^H, and C_own^H X."""
        factors = ShiftedCholesky(self._users.others, self._shift[:, :, None])
        directions = factors.solve(adjoint(self._rows) @ self._users.pooled)
        return directions, self._rows @ directions

    def inverse(self, slot: int) -> np.ndarray:
        root = ShiftedCholesky(self._users.others[:, :, slot], self._shift).inverse_root()
        return root @ adjoint(root)


class _Thin:
    """M in the space of the streams, where one factorization serves all of a BS's users.

    With D the shift and Z = (I + C^H D^-1 C)^-1, M^-1 C_own is D^-1 C Z_own Z_own,own^-1.
    """

    def __init__(self, users: _Users, shift: np.ndarray) -> None:
        curvature = users.curvature
        self._users, self._shift, self._spread = users, shift, None
        if isinstance(curvature, AntennaCurvature):
            self._spread = adjoint(curvature.rows) / shift[..., None]  # D^-1 C
            self._core = curvature.rows @ self._spread
        else:
            self._core = curvature.matrix / shift[..., None]
        self._root = ShiftedCholesky(self._core, 1.0).inverse_root()
        rows = users.own_rows(self._root)
        self._columns = self._root[:, :, None] @ adjoint(rows)  # Z_own
        self._corner = ShiftedCholesky(rows @ adjoint(rows), 0.0)  # Z_own,own

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of X = M^-1 E^H, and C_own^H X."""
        mixes = self._columns @ self._corner.solve(self._users.pooled)
        heard = self._users.own_rows(self._core) @ mixes
        if self._spread is None:
            return mixes / per_matrix(self._shift), heard
        return self._spread[:, :, None] @ mixes, heard

    def inverse(self, slot: int) -> np.ndarray:
        assert self._spread is not None
        own = self._spread @ self._columns[:, :, slot] @ self._corner.inverse_root()[:, :, slot]
        return self._shared_inverse + own @ adjoint(own)

    @cached_property
    def _shared_inverse(self) -> np.ndarray:
        """(L + D)^-1."""
        assert self._spread is not None
        half = self._spread @ self._root
        inverse = -half @ adjoint(half)
        diagonal(inverse)[...] += 1 / self._shift
        return inverse
