"""The dirty-paper capacity of each cell, through its dual uplink, bounded from above.

With a cell's users in order of falling weight, noise and budget of 1, and uplink covariances Q
whose traces sum to at most 1, its weighted sum capacity is the maximum of

    f(Q) = sum over m of (w[m] - w[m + 1]) log det(I + sum over k <= m of H[k]^H Q[k] H[k]).

f is concave, so it lies below its tangent at any Q. With the gradients G[k], the tangent's maximum
is f(Q) - sum of tr(G[k] Q[k]) + the largest eigenvalue of any G[k]. That is the bound: the
iteration only makes it tighter. Arrays lead with (cell, user), and rates are in nats.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from snfp._interface.request import Request, parse
from snfp._machine.linalg import TINY, adjoint, choose, diagonal, per_matrix, row_energy, take
from snfp._machine.threads import cores
from snfp._method.setup import refuse_excess

_CHUNK_ENTRIES = 2**20
# Added for round-off: a share of the bound, and nats for each dimension of a determinant.
_RELATIVE_MARGIN, _ABSOLUTE_MARGIN = 1e-12, 1e-15
# A direction whose gradient is below this share of the largest is priced as if it had this much.
_LEAST_GRADIENT = 1e-6
# A step may lose value, which speeds the whole, but not fall below all of this many before it.
_MEMORY = 8


def capacity_bound(
    csi: ArrayLike,
    power: ArrayLike,
    *,
    max_iterations: int | None = 500,
    tolerance: float | None = 1e-6,
    **fields: Any,
) -> Any:
    """A WSR that no precoder can beat, in bit/s/Hz: a float, or an array for a batch.

    It is the sum of the cells' weighted dirty-paper capacities. It ignores interference between
    cells, and all else that can only lower a rate: `streams`, `subband`, `csi_error`, `snr_gap`,
    `max_stream_rate`, `min_rates`, and of `antenna_power` all but a BS's total. So it is close for
    one cell, and loose between strongly coupled ones.

    Args:
        csi, power, fields: As for `snfp.solve`, such as `axes`, `serving`, `noise` and `weights`.
            Fields that only steer a solve have no effect.
        max_iterations, tolerance: Stop after this many steps, or when the bound is proven within
            this share of the capacity. It is an upper bound wherever it stops.
    """
    stops = {
        "max_iterations": 500 if max_iterations is None else max_iterations,
        "tolerance": 1e-6 if tolerance is None else tolerance,
    }
    request = parse({"csi": csi, "power": power, **fields, **stops})
    batch, options = len(request.csi), request.options
    size, bounds = max(_CHUNK_ENTRIES // request.csi[0].size, 1), []
    with cores(1):
        for first in range(0, batch, size):
            channels, weights = _cells(request, np.arange(first, min(first + size, batch)))
            bounds.append(_bound(channels, weights, options.max_iterations, options.tolerance))
    total = np.concatenate(bounds).reshape(batch, -1).sum(axis=1) / np.log(2)
    return total if request.batched else float(total[0])


def _cells(request: Request, problems: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Channels over budget and noise, and falling weights. Smaller cells are padded with zeros."""
    bs, (rx, tx) = np.arange(request.csi.shape[2])[:, None], request.csi.shape[-2:]
    weights = request.weights[problems, None] * (request.serving[problems, None] == bs)
    slots = max(int(np.count_nonzero(weights, axis=-1).max()), 1)
    users = np.argsort(-weights, axis=-1, kind="stable")[..., :slots]
    weights, problem = np.take_along_axis(weights, users, axis=-1), problems[:, None, None]
    power = request.power[problems]
    with np.errstate(over="ignore", invalid="ignore"):
        if request.antenna_power is not None:
            power = np.minimum(power, request.antenna_power[problems].sum(axis=-1))
        gain = (weights > 0) * np.sqrt(power[..., None]) / np.sqrt(request.noise[problem, users])
        channels = np.multiply(request.csi[problem, users, bs], per_matrix(gain), dtype=complex)
        refuse_excess(row_energy(channels))
    rows = channels.reshape(-1, slots * rx, tx)
    if slots * rx < tx:  # only the span of the users' channels matters
        rows = adjoint(np.asarray(np.linalg.qr(adjoint(rows), mode="r")))
    return rows.reshape(len(rows), slots, rx, -1), weights.reshape(-1, slots)


@dataclass(frozen=True)
class _Point:
    """Uplink covariances, f there, its gradients, and their eigenpairs."""

    covariances: np.ndarray
    value: np.ndarray
    gradients: np.ndarray
    slopes: np.ndarray
    directions: np.ndarray

    @property
    def steepest(self) -> np.ndarray:
        return self.slopes.max(axis=(1, 2))

    @property
    def bound(self) -> np.ndarray:
        return self.value + self.steepest - _trace(self.gradients, self.covariances)


def _bound(
    channels: np.ndarray, weights: np.ndarray, max_iterations: int, tolerance: float
) -> np.ndarray:
    """Each cell's least bound along a climb of f, with Barzilai and Borwein's step lengths."""
    count, _, rx, width = channels.shape
    scale = weights[:, 0]
    weights = weights / np.where(scale > 0, scale, 1)[:, None]
    shares = weights / np.maximum(rx * weights.sum(axis=1, keepdims=True), 1)
    point = _evaluate(channels, weights, per_matrix(np.sqrt(shares)) * np.eye(rx, dtype=complex))
    # The tangent at Q = 0 keeps its digits where the rates are too small for a determinant's.
    linear = (weights * np.linalg.eigvalsh(channels @ adjoint(channels))[..., -1]).max(axis=1)
    margin = _ABSOLUTE_MARGIN * width
    upper = np.minimum(linear, point.bound + margin)

    cells: np.ndarray = np.arange(count)
    lengths: np.ndarray = np.ones(count)
    recent = np.tile(point.value[:, None], _MEMORY)
    for iteration in range(max_iterations):
        loose = upper[cells] > recent.max(axis=1) * (1 + tolerance + _RELATIVE_MARGIN) + 2 * margin
        if not loose.any():
            break
        cells, channels, weights = cells[loose], channels[loose], weights[loose]
        point, lengths, recent = take(point, loose), lengths[loose], recent[loose]
        trial = _evaluate(channels, weights, _water_fill(point, weights, lengths))
        upper[cells] = np.minimum(upper[cells], trial.bound + margin)
        move = trial.covariances - point.covariances
        before, after = _trace(point.gradients, move), _trace(trial.gradients, move)
        accepted = trial.value >= recent.min(axis=1) - margin
        secant = np.clip(before / np.maximum(before - after, TINY), 0.1, 10)
        lengths = np.clip(lengths * np.where(accepted, secant, 0.3), 1e-6, 1e4)
        point = choose(accepted, trial, point)
        recent[:, iteration % _MEMORY] = point.value
    return scale * upper * (1 + _RELATIVE_MARGIN)


def _evaluate(channels: np.ndarray, weights: np.ndarray, roots: np.ndarray) -> _Point:
    """At Q = roots roots^H. Triangular factors are updated, since the sums would lose digits."""
    count, _, rx, width = channels.shape
    drops, sent = -np.diff(weights, append=0), adjoint(roots) @ channels
    factor = np.broadcast_to(np.eye(width), (count, width, width))
    value, gradients, first = np.zeros(count), np.zeros_like(roots), 0
    for last in (np.flatnonzero(drops.any(axis=0)) + 1).tolist():
        stacked = np.concatenate([sent[:, first:last].reshape(count, -1, width), factor], axis=1)
        factor, drop, first = np.asarray(np.linalg.qr(stacked, mode="r")), drops[:, last - 1], last
        value += 2 * drop * np.log(abs(diagonal(factor))).sum(axis=-1)
        whitened = channels[:, :last].reshape(count, -1, width) @ np.linalg.inv(factor)
        whitened = whitened.reshape(count, last, rx, width)
        gradients[:, :last] += per_matrix(drop[:, None]) * (whitened @ adjoint(whitened))
    return _Point(roots @ adjoint(roots), value, gradients, *np.linalg.eigh(gradients))


def _water_fill(point: _Point, weights: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Roots of the positive part of Q + length w (level - G^-1), at the level that uses the budget.

    For equal weights and a length of 1, this is sum-power iterative water-filling.
    """
    steepest = per_matrix(point.steepest)
    depths = 1 / np.maximum(point.slopes, _LEAST_GRADIENT * steepest) - 1 / steepest
    widths = (lengths[:, None] * np.maximum(weights, TINY))[..., None]
    lowered = point.directions * (widths * depths)[..., None, :] @ adjoint(point.directions)
    heights, directions = np.linalg.eigh(point.covariances - lowered)
    # Each direction fills from its own floor up. The right level is the least of those that would
    # use the budget on the lowest one, two, three... floors.
    flat = heights.reshape(len(heights), -1), widths.repeat(heights.shape[-1], axis=1)[..., 0]
    order = np.argsort(-flat[0] / flat[1], axis=1)
    filled, wide = (np.take_along_axis(each, order, axis=1).cumsum(axis=1) for each in flat)
    powers = np.maximum(heights + widths * per_matrix(((1 - filled) / wide).min(axis=1)), 0)
    powers /= np.maximum(powers.sum(axis=(1, 2), keepdims=True), TINY)
    return directions * np.sqrt(powers)[..., None, :]


def _trace(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The sum over a cell's users of tr(left right), for Hermitian matrices."""
    return np.vecdot(left.reshape(len(left), -1), right.reshape(len(right), -1)).real
