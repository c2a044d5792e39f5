"""Channels that come with their own sizes and units: a file's, or any solve's fields."""

import hashlib
import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from snfp import InvalidRequestError
from snfp._internal import numeric_array, parse, shapes, sort_fields
from snfp_client.sweeps._problems import Problems
from snfp_client.sweeps._sweep import STEERING, Sweep, canonical, points, scenario

# How each array beside `csi` gets a batch axis. All but the BSs' then have a user axis next.
_PER_BS = {"power": shapes.per_bs, "antenna_power": shapes.per_antenna_group}
_PER_USER = dict.fromkeys(("noise", "weights", "streams", "min_rates"), shapes.per_user)
_SPREAD = _PER_BS | _PER_USER | {"csi_error": shapes.per_link}
_READING = ("csi", "axes", "conjugate", "serving")
_NOT_THE_PROBLEM = (*STEERING, "session", "time_limit_ms", "certificate")
# Small problems go many to a request, whose round trip would otherwise cost more than they do.
_BATCH_ENTRIES, _LARGEST_BATCH = 2**15, 200
_SAMPLED = 64


class Recorded:
    """A realization is one problem of the batch, or one group of `subband` problems.

    Attributes:
        network: The fields that state the problem, with `tx` and the `users` of the largest cell.
    """

    def __init__(self, fields: Mapping[str, Any]) -> None:
        given = {name: value for name, value in fields.items() if value is not None}
        if given.pop("initial", None) is not None:
            warnings.warn("`initial` is not used: each method has its own start", stacklevel=3)
        for name in given.keys() & {*_NOT_THE_PROBLEM}:
            raise InvalidRequestError(
                f"channels: got {name}, which is no part of a problem; give it to a method"
            )
        reading = {name: given[name] for name in (*_READING, "power", "subband") if name in given}
        request = parse({"power": 1} | reading)
        self._csi, self._serving = request.csi, request.serving
        self._blocks = min(request.options.subband, len(request.csi))
        batch_shape = (len(request.csi),) * request.batched
        batch, users, bs, rx, tx = request.csi.shape
        self._sizes = shapes.Sizes(batch, users, bs, rx, tx, batch_shape, request.user_shape)
        self.realizations = -(-batch // self._blocks)
        self.batch = min(_BATCH_ENTRIES // (self._blocks * request.csi[0].size), _LARGEST_BATCH)

        members = self._serving[..., None] == np.arange(bs)
        self._places = (members.cumsum(axis=1, dtype=np.int32) * members).sum(axis=-1)  # from 1
        scalars, arrays = sort_fields({n: v for n, v in given.items() if n not in _READING})
        self.network = {"tx": tx, "users": int(self._places.max()), "noise": 1.0} | scalars
        for name, value in arrays.items():
            array = numeric_array(name, value)
            self.network[name] = array.item() if array.ndim == 0 else array

    def require(self, realizations: int) -> None:
        if realizations > self.realizations:
            raise InvalidRequestError(
                f"realizations: got {realizations}, but the channels have {self.realizations}"
            )

    def check(self, sweep: Sweep) -> None:
        """Refuse a sweep that these channels cannot serve."""
        for value in points(sweep):
            for label in sweep.methods:
                fields = scenario(sweep, value, label, self.network)
                if "power" not in fields:
                    raise InvalidRequestError(
                        "power: the channels come with none; give --power, or --set snr_db=20"
                    )
                problem = self.problems(range(1), fields).fields
                parse(problem | {"max_iterations": 0, "method": None})
            if np.ptp((self._places <= fields["users"]).sum(axis=1)):
                raise InvalidRequestError(
                    f"users: the leading {fields['users']} of each cell are more users in some"
                    " realizations than in others; give one `serving` for all"
                )

    def problems(self, realizations: range, fields: dict[str, Any]) -> Problems:
        """With the leading `tx` antennas, and the leading `users` of each cell."""
        shared = dict(fields)
        for name in ("tx", "users"):
            if shared[name] > self.network[name]:
                raise InvalidRequestError(
                    f"{name}: got {shared[name]}, but the channels have {self.network[name]}"
                    + " in their largest cell" * (name == "users")
                )
        tx, users = shared.pop("tx"), shared.pop("users")
        entries = slice(realizations.start * self._blocks, realizations.stop * self._blocks)
        each = {"csi": self._csi[entries, ..., :tx], "serving": self._serving[entries]}
        for name in [name for name in _SPREAD if np.ndim(shared.get(name, 0))]:
            each[name] = _SPREAD[name](name, np.asarray(shared.pop(name)), self._sizes)[entries]
        if "antenna_power" in each:
            each["antenna_power"] = self._leading_groups(each["antenna_power"], tx)
        if users < self.network["users"]:
            kept = self._places[entries] <= users
            for name in each.keys() - _PER_BS.keys():
                each[name] = each[name][kept].reshape(len(kept), -1, *each[name].shape[2:])
        return Problems({name: np.ascontiguousarray(array) for name, array in each.items()}, shared)

    @cached_property
    def fingerprint(self) -> str:
        """Of every number: a file has no round-off to forgive."""
        digest = hashlib.sha256(canonical(self.outline()).encode())
        arrays = [value for _, value in sorted(self.network.items()) if np.ndim(value)]
        for array in (self._csi, self._serving.astype("<i8"), *arrays):
            for part in np.array_split(array, min(len(array), 1 + array.size // 2**20)):
                digest.update(np.ascontiguousarray(part, "<c16").data)
        return f"shape {self._csi.shape}, sha256 {digest.hexdigest()[:16]}"

    def outline(self) -> dict[str, Any]:
        """The network as plain data for a report. An array is a list that holds only its mean."""
        return {
            name: [float(f"{np.mean(value):.12g}")] if np.ndim(value) else value
            for name, value in self.network.items()
        }

    @cached_property
    def gain_db(self) -> float:
        """The mean squared entry of the median user's own link."""
        some = np.arange(0, len(self._csi), -(-len(self._csi) // _SAMPLED))
        own = self._csi[some[:, None], np.arange(self._sizes.users), self._serving[some]]
        gains = (abs(own.astype(complex)) ** 2).mean(axis=(-2, -1))
        return 10 * math.log10(np.median(gains[gains > 0])) if gains.any() else 0.0

    @property
    def group_size(self) -> int:
        """The antennas that share a limit of `antenna_power`."""
        limits = np.asarray(self.network.get("antenna_power", 0))
        if not limits.ndim:
            return 1
        groups: int = _SPREAD["antenna_power"]("antenna_power", limits, self._sizes).shape[-1]
        return self._sizes.tx // groups

    def __str__(self) -> str:
        _, users, bs, rx, tx, *_ = self._sizes
        blocks = f" of {self._blocks} blocks" * (self._blocks > 1)
        return (
            f"{_count(self.realizations, 'realization')}{blocks}; {_count(bs, 'BS')} with {tx} tx,"
            f" {_count(users, 'user')} with {rx} rx; the median user's link has a gain of"
            f" {round(self.gain_db)} dB"
        )

    def _leading_groups(self, limits: np.ndarray, tx: int) -> np.ndarray:
        size = self.group_size
        if tx % size:
            raise InvalidRequestError(
                f"tx: got {tx}, expected whole groups of antenna_power, which have {size} antennas"
            )
        return limits[..., : tx // size]


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
