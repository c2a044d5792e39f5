"""Precoding for Sionna's OFDM tensors, in process or on a server, without importing torch."""

import inspect
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

import snfp
from snfp import InvalidRequestError
from snfp._internal import RULES, STRONGEST, Cells, brief, check_finite, numeric_array, strongest
from snfp_client._ofdm_batch import OfdmBatch

__all__ = ["Precoding", "precode"]


class _Solver(Protocol):
    def solve(self, csi: Any, *, power: Any, **fields: Any) -> snfp.Solution: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Precoding:
    """A solution in Sionna's layouts.

    A BS's streams are ordered by ascending user. One that serves fewer users than the busiest
    has zero columns at the end. Every user has as many columns as the one with the most streams,
    with zeros in those that it does not use.

    Attributes:
        precoder: (batch, bs, symbol, subcarrier, tx, stream), with the power included.
        rates: (batch, symbol, subcarrier, user), in bit/s/Hz.
        sinr: (batch, symbol, subcarrier, user, stream of that user), linear, after an LMMSE
            receiver. None if `decouple_streams` was turned off.
        serving: (batch, user): each user's BS, from 0.
        solution: The whole reply. Its batch runs over (batch, symbol, subcarrier).
    """

    precoder: np.ndarray
    rates: np.ndarray
    sinr: np.ndarray | None
    solution: snfp.Solution
    serving: np.ndarray | None = None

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
    association: Any = None,
    *,
    power: Any,
    noise: Any,
    weights: Any = 1,
    min_rates: Any = None,
    streams: Any = None,
    subband: int | None = 1,
    csi_error: Any = None,
    antenna_power: Any = None,
    initial: Any = None,
    client: _Solver | None = None,
    **options: Any,
) -> Precoding:
    """Solve every resource element of a downlink channel as one batch.

    Arrays may be NumPy's or tensors. `power`, `noise`, `weights`, `min_rates`, `streams` and
    `csi_error` are each a number, or have shape (n,), (batch, n) or (batch, n, symbol, subcarrier),
    where n counts BSs or users.

    Args:
        h_freq: (batch, user, rx, bs, tx, symbol, subcarrier).
        association: Sionna's `rx_tx_association`, (user, bs), with a single 1 in each row.
            Or "strongest", which `serving` may say in its place: in each entry of the batch, the
            BS of the highest mean power x mean squared entry over the whole grid.
        power: The budget of a BS on one resource element: `tx_power` summed over its streams.
        noise: Sionna's `no`, per user.
        weights: Per user.
        min_rates: Per user, in bit/s/Hz, as a mean over each subband.
        streams: Per user; min(rx, tx) if left out.
        subband: This many consecutive subcarriers of a symbol share a precoder. A symbol's last
            subband may be shorter. `power` and `streams` must be equal within one.
        csi_error: Per user, or per link: (user, bs), (batch, user, bs) or
            (batch, user, bs, symbol, subcarrier).
        antenna_power: Limits on one resource element: a number for every antenna, or (n,),
            (bs, n), (batch, bs, n) or (batch, bs, n, symbol, subcarrier) for n groups of antennas.
        initial: A precoder to start from, shaped and scaled like `Precoding.precoder`.
        client: A `Client`. Without one the solve runs in this process.
        options: Other solve options, such as `objective` or `session`. `decouple_streams` is on by
            default.
    """
    if association is None and isinstance(options.get("serving"), str):
        association = options.pop("serving")
    _check_arguments(client, options)
    channel = numeric_array("h_freq", _to_numpy(h_freq), like="csi")
    if channel.ndim != 7 or not channel.size:
        raise InvalidRequestError(
            f"h_freq: got shape {channel.shape},"
            " expected (batch, user, rx, bs, tx, symbol, subcarrier)"
        )
    check_finite("h_freq", channel)
    batch, users, _, bs, tx, symbols, subcarriers = channel.shape
    grid = (batch, symbols, subcarriers)
    subband = 1 if subband is None else RULES["subband"].check("subband", _to_numpy(subband))
    problems = OfdmBatch(grid, min(subband, subcarriers))
    csi = channel.transpose(0, 5, 6, 1, 3, 2, 4)
    power = _per_element("power", power, bs, problems)
    if isinstance(association, str) and association.strip().lower() == STRONGEST:
        serving = _strongest(csi, power)
    else:
        serving = _serving(_to_numpy(association), users, bs)[None]
    # A user's place among those of its BS, and where that is in (*grid, bs, seat).
    seat = np.array([Cells(row, bs).slot for row in serving])
    seats = int(seat.max()) + 1
    places = (
        *(i[..., None] for i in np.ix_(*map(range, grid))),
        *(a[:, None, None] for a in (serving, seat)),
    )
    if streams is not None:
        if np.isscalar(streams):  # for which 0 is refused
            streams = RULES["streams"].check("streams", streams)
        streams = _per_element("streams", streams, users, problems)
    if initial is not None:
        initial = numeric_array("initial", _to_numpy(initial))
        width = _widest(streams, initial.shape[-1] // seats if initial.ndim else 0)
        expected = (batch, bs, symbols, subcarriers, tx, seats * width)
        if initial.shape != expected:
            raise InvalidRequestError(f"initial: got shape {initial.shape}, expected {expected}")
        by_seat = initial.reshape(*expected[:-1], seats, width).transpose(0, 2, 3, 1, 5, 4, 6)
        initial = problems.flatten(by_seat[places])
        streams = width if streams is None else streams
    if problems.subband > 1:  # sent only if it matters, since an older server does not know it
        options["subband"] = problems.subband
    if min_rates is not None:
        options["min_rates"] = problems.diluted(
            _per_element("min_rates", min_rates, users, problems)
        )
    if csi_error is not None:
        options["csi_error"] = _per_link(csi_error, users, bs, problems)
    if antenna_power is not None:
        options["antenna_power"] = _per_antenna_group(antenna_power, bs, problems)

    solve = snfp.solve if client is None else client.solve
    solution = solve(
        problems.flatten(csi, fill="constant"),
        serving=serving[0] if len(serving) == 1 else problems.flatten(serving[:, None, None]),
        power=power,
        noise=_per_element("noise", noise, users, problems),
        weights=_per_element("weights", weights, users, problems),
        streams=streams,
        initial=initial,
        **{"decouple_streams": True, **options},
    )
    solution = problems.without_fillers(solution, options.get("objective"))

    beamformers = solution.beamformers.reshape(*grid, users, tx, -1)
    dtype = np.result_type(channel, np.complex64)
    by_seat = np.zeros((*grid, bs, seats, *beamformers.shape[-2:]), dtype)
    by_seat[places] = beamformers
    return Precoding(
        precoder=by_seat.transpose(0, 3, 1, 2, 5, 4, 6).reshape(batch, bs, *grid[1:], tx, -1),
        rates=solution.rates.reshape(*grid, users),
        sinr=None if solution.sinr is None else solution.sinr.reshape(*grid, users, -1),
        solution=solution,
        serving=np.broadcast_to(serving, (batch, users)).copy(),
    )


def _check_arguments(client: object, options: dict[str, Any]) -> None:
    solve = getattr(client, "solve", None)
    if client is not None and (solve is None or inspect.iscoroutinefunction(solve)):
        raise InvalidRequestError(f"client: got {brief(client)}, expected a snfp_client.Client")
    for name, source in (("csi", "h_freq"), ("serving", "association")):
        if name in options:
            raise InvalidRequestError(f"{name}: comes from {source} here, so leave it out")
    if options.get("axes") is not None:
        raise InvalidRequestError("axes: h_freq always has Sionna's layout, so leave it out")


def _to_numpy(value: Any) -> Any:
    if hasattr(value, "detach"):  # a torch tensor, perhaps on a GPU or in a graph
        return value.numpy(force=True)
    return value


def _strongest(csi: np.ndarray, power: np.ndarray) -> np.ndarray:
    """(batch, user). Sionna's streams belong to one BS all over the grid."""
    batch, bs = len(csi), csi.shape[-3]
    check_finite("power", power)
    rows = power.reshape(batch, -1, bs).mean(axis=1) if power.ndim == 2 else power
    links = csi.reshape(-1, *csi.shape[3:])
    each = len(links) // batch
    return strongest(links, np.broadcast_to(rows, (batch, bs)).repeat(each, axis=0), each)[::each]


def _serving(association: Any, users: int, bs: int) -> np.ndarray:
    matrix = np.asarray(association)
    if matrix.shape != (users, bs):
        raise InvalidRequestError(
            f"association: got {f'shape {matrix.shape}' if matrix.ndim else brief(association)},"
            f" expected (user, bs) = {(users, bs)}, or {STRONGEST!r}"
        )
    valid = ((matrix == 1).sum(axis=1) == 1) & ((matrix == 0).sum(axis=1) == bs - 1)
    if not valid.all():
        user = int(valid.argmin())
        raise InvalidRequestError(
            f"association: got {matrix[user].tolist()} for user {user}, expected a single 1"
            " among zeros: one BS serves each user"
        )
    return (matrix == 1).argmax(axis=1)


def _widest(streams: np.ndarray | None, in_initial: int) -> int:
    if streams is None or not streams.any():
        return max(1, in_initial)
    return int(RULES["streams"].check("streams", streams.max()))


def _per_element(name: str, value: Any, count: int, problems: OfdmBatch) -> np.ndarray:
    """A per-BS or per-user value with a row for each problem, unless all share it."""
    array = numeric_array(name, _to_numpy(value))
    if array.size == 1 or array.shape == (count,):
        return array.reshape(-1)
    return _rows(name, array, (count,), problems, f"a number, {(count,)}")


def _per_link(value: Any, users: int, bs: int, problems: OfdmBatch) -> np.ndarray:
    """`csi_error` with the three axes (problem, user, bs), any of which may be 1."""
    array = numeric_array("csi_error", _to_numpy(value))
    if array.shape == (users, bs):
        if array.shape == (problems.shape[0], users) and array.size > 1:
            raise InvalidRequestError(
                f"csi_error: got shape {array.shape}, which could be (user, bs) or (batch, user);"
                f" expected {(1, users, bs)} or {(users, users, 1)}"
            )
        return array[None]
    if array.size == 1 or array.shape == (users,):
        return array.reshape(1, -1, 1)
    shared = f"a number, {(users,)}, {(users, bs)}"
    if array.ndim in (3, 5):
        return _rows("csi_error", array, (users, bs), problems, shared)
    return _rows("csi_error", array, (users,), problems, shared)[..., None]


def _per_antenna_group(value: Any, bs: int, problems: OfdmBatch) -> np.ndarray:
    array = numeric_array("antenna_power", _to_numpy(value))
    if array.ndim < 3:
        return array
    groups = array.shape[2]
    return _rows("antenna_power", array, (bs, groups), problems, f"a number, (n,), ({bs}, n)")


def _rows(
    name: str, array: np.ndarray, own: tuple[int, ...], problems: OfdmBatch, shared: str
) -> np.ndarray:
    """From (batch, *own) or (batch, *own, symbol, subcarrier) to (problem, *own)."""
    full = (problems.shape[0], *own, *problems.shape[1:])
    padded = array[..., None, None] if array.ndim == len(full) - 2 else array
    if padded.ndim != len(full) or any(
        n not in (1, m) for n, m in zip(padded.shape, full, strict=True)
    ):
        raise InvalidRequestError(
            f"{name}: got shape {array.shape}, expected {shared}, {full[:-2]} or {full}"
        )
    return problems.flatten(np.moveaxis(np.broadcast_to(padded, full), (-2, -1), (1, 2)))
