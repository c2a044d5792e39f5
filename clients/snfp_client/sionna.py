"""Precoding for Sionna's OFDM tensors, in process or on a server, without importing torch."""

import inspect
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

import snfp
from snfp import InvalidRequestError
from snfp._internal import RULES, Cells, brief, check_finite, numeric_array

__all__ = ["Precoding", "precode"]


class _Solver(Protocol):
    def solve(self, csi: Any, *, power: Any, **fields: Any) -> snfp.Solution: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Precoding:
    """A solution in Sionna's layouts.

    A BS's streams are ordered by ascending user. One that serves fewer users than the busiest
    has zero columns at the end.

    Attributes:
        precoder: (batch, bs, symbol, subcarrier, tx, stream), with the power included.
        rates: (batch, symbol, subcarrier, user), in bit/s/Hz.
        sinr: (batch, symbol, subcarrier, user, stream of that user), linear, after an LMMSE
            receiver. None if `decouple_streams` was turned off.
        solution: The whole reply. Its batch runs over (batch, symbol, subcarrier).
    """

    precoder: np.ndarray
    rates: np.ndarray
    sinr: np.ndarray | None
    solution: snfp.Solution

    @property
    def tx_power(self) -> np.ndarray:
        """The power of each stream, (batch, bs, stream, symbol, subcarrier)."""
        return np.moveaxis(np.linalg.norm(self.precoder, axis=-2) ** 2, -1, 2)

    @property
    def unit_precoder(self) -> np.ndarray:
        """`precoder` with unit-norm columns, for blocks that apply `tx_power` themselves."""
        norms = np.linalg.norm(self.precoder, axis=-2, keepdims=True)
        return self.precoder / np.where(norms > 0, norms, 1)


def precode(
    h_freq: Any,
    association: Any,
    *,
    power: Any,
    noise: Any,
    weights: Any = 1,
    streams: int | None = None,
    initial: Any = None,
    client: _Solver | None = None,
    **options: Any,
) -> Precoding:
    """Solve every resource element of a downlink channel as one batch.

    Arrays may be NumPy's or tensors. `power`, `noise` and `weights` are each a number, or have
    shape (n,), (batch, n) or (batch, n, symbol, subcarrier), where n counts BSs or users.

    Args:
        h_freq: (batch, user, rx, bs, tx, symbol, subcarrier).
        association: Sionna's `rx_tx_association`, (user, bs), with a single 1 in each row.
        power: The budget of a BS on one resource element: `tx_power` summed over its streams.
        noise: Sionna's `no`, per user.
        weights: Per user.
        streams: Per user; min(rx, tx) if left out.
        initial: A precoder to start from, shaped and scaled like `Precoding.precoder`.
        client: A `Client`. Without one the solve runs in this process.
        options: Other solve options, such as `session`. `decouple_streams` is on by default.
    """
    _check_arguments(client, options)
    channel = numeric_array("h_freq", _to_numpy(h_freq), like="csi")
    if channel.ndim != 7 or not channel.size:
        raise InvalidRequestError(
            f"h_freq: got shape {channel.shape},"
            " expected (batch, user, rx, bs, tx, symbol, subcarrier)"
        )
    check_finite("h_freq", channel)
    batch, users, rx, bs, tx, symbols, subcarriers = channel.shape
    grid = (batch, symbols, subcarriers)
    serving = _serving(_to_numpy(association), users, bs)
    cells = Cells(serving, bs)
    seat, seats = cells.slot, cells.slots  # a user's place among those of its BS
    if streams is not None:
        streams = RULES["streams"].check("streams", streams)
    if initial is not None:
        initial = numeric_array("initial", _to_numpy(initial))
        streams = streams or max(1, initial.shape[-1] // seats if initial.ndim else 0)
        expected = (batch, bs, symbols, subcarriers, tx, seats * streams)
        if initial.shape != expected:
            raise InvalidRequestError(f"initial: got shape {initial.shape}, expected {expected}")
        by_seat = initial.reshape(*expected[:-1], seats, streams).transpose(0, 2, 3, 1, 5, 4, 6)
        initial = by_seat[:, :, :, serving, seat].reshape(-1, users, tx, streams)

    solve = snfp.solve if client is None else client.solve
    solution = solve(
        channel.transpose(0, 5, 6, 1, 3, 2, 4).reshape(-1, users, bs, rx, tx),
        serving=serving,
        power=_per_element("power", power, bs, grid),
        noise=_per_element("noise", noise, users, grid),
        weights=_per_element("weights", weights, users, grid),
        streams=streams,
        initial=initial,
        **{"decouple_streams": True, **options},
    )

    beamformers = solution.beamformers.reshape(*grid, users, tx, -1)
    dtype = np.result_type(channel, np.complex64)
    by_seat = np.zeros((*grid, bs, seats, *beamformers.shape[-2:]), dtype)
    by_seat[:, :, :, serving, seat] = beamformers
    return Precoding(
        precoder=by_seat.transpose(0, 3, 1, 2, 5, 4, 6).reshape(batch, bs, *grid[1:], tx, -1),
        rates=solution.rates.reshape(*grid, users),
        sinr=None if solution.sinr is None else solution.sinr.reshape(*grid, users, -1),
        solution=solution,
    )


def _check_arguments(client: object, options: dict[str, Any]) -> None:
    solve = getattr(client, "solve", None)
    if client is not None and (solve is None or inspect.iscoroutinefunction(solve)):
        raise InvalidRequestError(f"client: got {brief(client)}, expected a snfp_client.Client")
    for name, source in (("csi", "h_freq"), ("serving", "association")):
        if name in options:
            raise InvalidRequestError(f"{name}: comes from {source} here, so leave it out")


def _to_numpy(value: Any) -> Any:
    if hasattr(value, "detach"):  # a torch tensor, perhaps on a GPU or in a graph
        return value.numpy(force=True)
    return value


def _serving(association: Any, users: int, bs: int) -> np.ndarray:
    matrix = np.asarray(association)
    if matrix.shape != (users, bs):
        raise InvalidRequestError(
            f"association: got shape {matrix.shape}, expected (user, bs) = {(users, bs)}"
        )
    valid = ((matrix == 1).sum(axis=1) == 1) & ((matrix == 0).sum(axis=1) == bs - 1)
    if not valid.all():
        user = int(valid.argmin())
        raise InvalidRequestError(
            f"association: got {matrix[user].tolist()} for user {user}, expected a single 1"
            " among zeros: one BS serves each user"
        )
    return (matrix == 1).argmax(axis=1)


def _per_element(name: str, value: Any, count: int, grid: tuple[int, int, int]) -> np.ndarray:
    """A per-BS or per-user value with a row for each resource element, unless all share it."""
    array = numeric_array(name, _to_numpy(value))
    if array.size == 1 or array.shape == (count,):
        return array.reshape(-1)
    full = (grid[0], count, *grid[1:])
    padded = array[:, :, None, None] if array.ndim == 2 else array
    if padded.ndim != 4 or any(n not in (1, m) for n, m in zip(padded.shape, full, strict=True)):
        raise InvalidRequestError(
            f"{name}: got shape {array.shape}, expected a number, {(count,)}, {full[:2]} or {full}"
        )
    return np.moveaxis(np.broadcast_to(padded, full), 1, -1).reshape(-1, count)
