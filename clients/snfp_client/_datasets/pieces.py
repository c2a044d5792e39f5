"""A piece: consecutive problems of a batch, in a form that can be cut again and solved alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from snfp import Solution
from snfp._internal import ARRAYS, check_finite, parse, sort_fields
from snfp_client.files._h5_solutions import Part

_PER_STREAM = {"beamformers", "sinr"}


@dataclass(frozen=True)
class Piece:
    """It starts where a subband does."""

    start: int
    arrays: dict[str, np.ndarray]  # the request's, each with a row per problem
    options: dict[str, Any]
    width: int = 0  # the most streams of any user in the whole batch, if they are given

    @property
    def stop(self) -> int:
        return self.start + len(self.arrays["csi"])

    @property
    def subband(self) -> int:
        return int(self.options.get("subband", 1))

    @property
    def streams(self) -> int:
        return int(self.arrays["streams"].max()) if "streams" in self.arrays else 0

    def cut(self, start: int, stop: int) -> Self:
        rows = slice(start - self.start, stop - self.start)
        return replace(self, start=start, arrays={n: a[rows] for n, a in self.arrays.items()})

    def copy(self) -> Self:
        """One that keeps no larger array alive."""
        return replace(self, arrays={name: array.copy() for name, array in self.arrays.items()})

    def fields(self) -> dict[str, Any]:
        fields = self.options | self.arrays
        if "initial" in fields and self.streams < self.width:
            fields["initial"] = fields["initial"][..., : self.streams]
        return fields

    def solved_by(self, solve: Callable[..., Solution]) -> Part:
        """With the zeros that one solve of the batch gives for the streams that only others use."""
        part = Part.of(solve(**self.fields()))
        for name in part.rows.keys() & _PER_STREAM if self.streams < self.width else ():
            rows = part.rows[name]
            unused = np.zeros((*rows.shape[:-1], self.width - self.streams), rows.dtype)
            part.rows[name] = np.concatenate([rows, unused], axis=-1)
        return part


def as_piece(fields: Mapping[str, Any], start: int = 0) -> tuple[Piece, tuple[str, ...]]:
    """A request, validated; and the warnings about the form that it came in."""
    options, given = sort_fields(fields)
    # `initial` is as wide as the whole batch's streams, which this part of it may not reach.
    request = parse({**fields, "initial": None, "conjugate": None})
    batch, users, bs, rx, tx = request.csi.shape
    csi = request.csi if request.csi.dtype.kind == "c" else request.csi.astype(complex)
    held = (vars(request.goal) if request.goal else {}) | vars(request)
    arrays: dict[str, Any] = {name: held.get(name) for name in ARRAYS if name not in options}
    arrays |= {"csi": csi.reshape(batch, *request.user_shape, bs, rx, tx), "streams": None}
    if len(request.user_shape) > 1:
        arrays["serving"] = None
    if "streams" in given or "streams" in options:
        counts = request.streams if request.user_streams is None else request.user_streams
        arrays["streams"] = np.broadcast_to(counts, (batch, users))
    if (initial := given.get("initial")) is not None:
        shape = (batch, *request.user_shape, tx)
        if initial.shape[:-1] not in (shape, shape[1:]):
            parse(fields)  # which says what shape it expects
        check_finite("initial", initial)
        arrays["initial"] = np.broadcast_to(initial, (*shape, initial.shape[-1]))
    options.pop("streams", None)
    options["axes"] = f"batch,{'cell,' * (len(request.user_shape) > 1)}user,bs,rx,tx"
    arrays = {name: array for name, array in arrays.items() if array is not None}
    return Piece(start, arrays, options), request.notes
