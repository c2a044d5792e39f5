"""Channels for the paper's protocol: seeded, drawn once at the largest size, then sliced."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

import snfp
from snfp import InvalidRequestError
from snfp._internal import brief, numeric_array
from snfp_client.sweeps._problems import Problems
from snfp_client.sweeps._sweep import NETWORK, Sweep, points, scenario

Source = Callable[..., Any] | np.ndarray | None

# Realization i of seed s is drawn with s * _SEED_STRIDE + i, so two seeds share none.
_SEED_STRIDE = 10**6
_LAYOUT = "(cell, user, bs, rx, tx)"


def check_source(source: Source, realizations: int) -> str:
    """Refuse a source that cannot serve; return "paper" or "custom"."""
    if source is None or source is snfp.hex_channels:
        return "paper"
    if isinstance(source, np.ndarray):
        if source.ndim != 6 or len(source) < realizations:
            raise InvalidRequestError(
                f"channels: got shape {source.shape}, expected {realizations} or more"
                f" realizations of {_LAYOUT}"
            )
    elif not callable(source):
        raise InvalidRequestError(
            f"channels: got {brief(source)}, expected a file, a solve's fields, an array, or a"
            " function of tx, users and seed"
        )
    return "custom"


class Channels:
    """The realizations of one sweep. Threads may share it: they call the source in turn."""

    network = NETWORK

    def __init__(self, source: Source, sweep: Sweep, seed: int) -> None:
        largest = scenario(sweep, points(sweep)[-1], None)
        self._tx, self._users = largest["tx"], largest["users"]
        self._source = snfp.hex_channels if source is None else source
        self._first_seed = seed * _SEED_STRIDE
        self._lock = threading.Lock()
        # Work is ordered by realization, so two batches are all that is ever wanted again.
        self._drawn = lru_cache(maxsize=10)(self._draw)

    def problems(self, realizations: range, fields: dict[str, Any]) -> Problems:
        """The leading antennas and users of each draw, as (realization, cell, user, bs, rx, tx)."""
        shared = dict(fields)
        tx, users = shared.pop("tx"), shared.pop("users")
        with self._lock:
            draws = [self._drawn(index)[:, :users, ..., :tx] for index in realizations]
        if len({draw.shape for draw in draws}) > 1:
            raise InvalidRequestError(
                f"channels: got shapes {sorted({draw.shape for draw in draws})}, expected one"
                " shape for all realizations"
            )
        return Problems({"csi": np.stack(draws)}, shared)

    def fingerprint(self) -> str:
        """Tells one source from another by the first realization, whatever the round-off."""
        first = self._draw(0).astype(complex)
        probe = first.ravel() @ np.cos(np.arange(first.size))
        return f"shape {first.shape}, norm {np.linalg.norm(first):.5e}, probe {probe:.4e}"

    def _draw(self, index: int) -> np.ndarray:
        if isinstance(self._source, np.ndarray):
            drawn = self._source[index]
        else:
            drawn = self._source(tx=self._tx, users=self._users, seed=self._first_seed + index)
        csi = numeric_array("csi", drawn)
        shape = csi.shape
        if csi.ndim != 5 or shape[0] != shape[2] or shape[1] < self._users or shape[4] < self._tx:
            raise InvalidRequestError(
                f"channels: got shape {shape} for realization {index}, expected {_LAYOUT} with as"
                f" many cells as BSs, and at least {self._users} users and tx {self._tx}"
            )
        # A copy, since a source may refill one buffer.
        csi = csi[:, : self._users, ..., : self._tx].copy()
        if not np.isfinite(csi).all():
            raise InvalidRequestError(f"channels: realization {index} holds NaN or infinity")
        return csi
