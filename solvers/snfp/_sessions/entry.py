"""What a session remembers of its last solve, and the format in which it is stored.

Format 2, little-endian: the bytes "SNFP", a uint32 format version, the CRC-32 of all that follows
it, six uint32 sizes (batch, users, bs, rx, tx, streams), then the arrays of `_layout` in C order.
The last takes the bytes that are left. Format 1 lacks the last three, and is read as never
searched, with the weights for levels.
"""

import functools
import math
import struct
import zlib
from dataclasses import dataclass, fields

import numpy as np

from snfp._interface.request import Request
from snfp._machine.linalg import resized

FORMAT_VERSION = 2
_MAGIC = b"SNFP"
_HEADER = struct.Struct("<4sII")
_SIZES = struct.Struct("<6I")
_Layout = dict[str, tuple[str, tuple[int, ...]]]  # by name, each array's type and shape


class UnreadableEntryError(ValueError):
    """A session's entry is damaged, or comes from a later release."""


@dataclass(frozen=True)
class Anchor:
    """Enough of a problem to tell how far another is from it; arrays lead with the problem.

    Attributes:
        sketch: Per BS and user, the channel from the `sketch_antennas`.
        recipe: A checksum of the options that decide which optimum a solve finds.
    """

    sketch: np.ndarray
    weights: np.ndarray
    recipe: np.ndarray


@functools.lru_cache(maxsize=16)
def sketch_antennas(tx: int) -> np.ndarray:
    count = min(tx, 8)
    return np.arange(count) * tx // count


@dataclass(frozen=True)
class Remembered:
    """The end of a solve, in the units of a `Network`; arrays lead with the entry of the batch.

    Attributes:
        beamformers: Per user, for a budget of 1.
        whitener, filters, sinr: As in `Receivers`.
        weights: Divided by their largest.
        price: Per BS, the power multiplier as a share of the BS's worth.
        converged: Whether the solve stopped on its tolerance.
        levels: The weights for which the beamformers are stationary, divided by their largest.
        effort: How thoroughly they have been searched; see `search.effort`.
        multipliers: Per BS, those of its antenna limits; padded with zeros.
    """

    beamformers: np.ndarray
    whitener: np.ndarray
    filters: np.ndarray
    sinr: np.ndarray
    weights: np.ndarray
    price: np.ndarray
    serving: np.ndarray
    converged: np.ndarray
    levels: np.ndarray
    effort: np.ndarray
    multipliers: np.ndarray
    anchor: Anchor

    @classmethod
    def join(cls, parts: list["Remembered"]) -> "Remembered":
        if len(parts) == 1:
            return parts[0]
        each = [_arrays_of(part) for part in parts]
        limits = max(part.multipliers.shape[-1] for part in parts)
        for arrays in each:
            arrays["multipliers"] = resized(arrays["multipliers"], limits)
        return _from_arrays({name: np.concatenate([of[name] for of in each]) for name in each[0]})

    def with_streams(self, streams: int) -> "Remembered":
        """An entry is as wide as its batch's widest problem."""
        if streams == self.sinr.shape[-1]:
            return self
        arrays = _arrays_of(self)
        for name in ("beamformers", "filters", "sinr"):
            arrays[name] = resized(arrays[name], streams)
        return _from_arrays(arrays)

    def fits(self, request: Request) -> bool:
        batch, users, bs, rx, tx = request.csi.shape
        return (
            self.beamformers.shape == (batch, users, tx, request.streams)
            and (self.price.shape[1], self.filters.shape[2]) == (bs, rx)
            and self.serving.tobytes()
            == request.serving.astype(self.serving.dtype, copy=False).tobytes()
        )

    @property
    def size(self) -> int:
        """In bytes, near enough."""
        large = self.beamformers, self.anchor.sketch, self.multipliers
        return sum(array.nbytes for array in large) + 3 * self.whitener.nbytes + 2048


def _from_arrays(arrays: dict[str, np.ndarray]) -> Remembered:
    anchor = Anchor(*(arrays.pop(f"anchor.{part.name}") for part in fields(Anchor)))
    return Remembered(**arrays, anchor=anchor)


def _arrays_of(remembered: Remembered) -> dict[str, np.ndarray]:
    arrays = {f"anchor.{name}": array for name, array in vars(remembered.anchor).items()}
    return arrays | {name: array for name, array in vars(remembered).items() if name != "anchor"}


def encode(remembered: Remembered, request: Request) -> bytes:
    arrays, layout = (
        _arrays_of(remembered),
        _layout(request, remembered.multipliers.shape[-1]).items(),
    )
    parts = [_sizes(request), *(np.asarray(arrays[name], t).tobytes() for name, (t, _) in layout)]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([_HEADER.pack(_MAGIC, FORMAT_VERSION, checksum), *parts])


def decode(entry: bytes, request: Request) -> Remembered | None:
    """The entry's contents, or None if it is for a request of another shape."""
    if len(entry) < _HEADER.size or not entry.startswith(_MAGIC):
        raise UnreadableEntryError("is corrupt")
    _, version, checksum = _HEADER.unpack_from(entry)
    if not 1 <= version <= FORMAT_VERSION:
        raise UnreadableEntryError(
            f"has format {version}, and this release reads 1 to {FORMAT_VERSION}"
        )
    body = memoryview(entry)[_HEADER.size :]
    if zlib.crc32(body) != checksum:
        raise UnreadableEntryError("is corrupt")
    if body[: _SIZES.size] != _sizes(request):
        return None
    batch, _, bs = request.csi.shape[:3]
    limits = max(len(entry) - _bytes(_layout(request, 0, version)), 0) // (8 * batch * bs)
    layout = _layout(request, limits, version)
    if len(entry) != _bytes(layout):
        raise UnreadableEntryError("is corrupt")
    arrays, offset = {}, _SIZES.size
    for name, (dtype, shape) in layout.items():  # the copies are aligned
        arrays[name] = np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset += arrays[name].nbytes
    if version == 1:
        arrays.update(levels=arrays["weights"], effort=np.zeros((batch, 3)))
        arrays.update(multipliers=np.zeros((batch, bs, 0)))
    return _from_arrays(arrays)


def entry_bytes(request: Request) -> int:
    """The most that this request's entry takes."""
    groups = request.antenna_power
    return _bytes(_layout(request, 0 if groups is None else groups.shape[-1] + 1))


def _bytes(layout: _Layout) -> int:
    arrays = layout.values()
    return _HEADER.size + _SIZES.size + sum(np.dtype(t).itemsize * math.prod(s) for t, s in arrays)


def _sizes(request: Request) -> bytes:
    return _SIZES.pack(*request.csi.shape, request.streams)


def _layout(request: Request, limits: int, version: int = FORMAT_VERSION) -> _Layout:
    batch, users, bs, rx, tx = request.csi.shape
    layout: _Layout = {
        "beamformers": ("<c16", (batch, users, tx, request.streams)),
        "whitener": ("<c16", (batch, users, rx, rx)),
        "filters": ("<c16", (batch, users, rx, request.streams)),
        "sinr": ("<f8", (batch, users, request.streams)),
        "weights": ("<f8", (batch, users)),
        "price": ("<f8", (batch, bs)),
        "anchor.sketch": ("<c16", (batch, bs, users, rx * len(sketch_antennas(tx)))),
        "anchor.weights": ("<f8", (batch, users)),
        "anchor.recipe": ("<i8", (batch,)),
        "serving": ("<i4", (batch, users)),
        "converged": ("?", (batch,)),
    }
    if version > 1:
        layout.update(levels=("<f8", (batch, users)), effort=("<f8", (batch, 3)))
        layout.update(multipliers=("<f8", (batch, bs, limits)))
    return layout
