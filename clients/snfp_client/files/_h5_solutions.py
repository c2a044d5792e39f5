"""Solutions as HDF5 files, which are written and read in parts, whatever their length."""

import dataclasses
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self

import numpy as np

from snfp import Solution
from snfp_client.files._atomic import replacing
from snfp_client.files._tree import failing_as

SUFFIXES = (".h5", ".hdf5")
FORMAT_VERSION = 1

_OF_ALL = ("timing", "warnings")  # every other field of the reply has a row per problem
_UNREADABLE = "is not a readable solution file"
_TEXT_BYTES = 24
_PART_BYTES = 4 * 2**20
_HISTORY_BYTES = 512  # about, for one problem in memory
_MOST_WARNINGS = 32
_WHERE = re.compile(r" \(of problems \d+ to \d+, and perhaps of later ones\)$")
_COUNTS = re.compile(r"\d of \d")


class Part(NamedTuple):
    """The reply for consecutive problems. A record's members are named like `certificate/gap`."""

    rows: dict[str, np.ndarray]  # a history is an object array of arrays
    timing: dict[str, float]
    warnings: list[str]

    @classmethod
    def of(cls, solution: Solution) -> Self:
        batched = np.ndim(solution.wsr) > 0
        members: dict[str, Any] = {}
        for name, value in vars(solution).items():
            if name not in _OF_ALL and dataclasses.is_dataclass(value):
                members |= {f"{name}/{key}": item for key, item in vars(value).items()}
            elif name not in _OF_ALL:
                members[name] = value
        rows = {
            name: _column(value if batched else [value], ragged="history" in name)
            for name, value in members.items()
            if value is not None
        }
        timing = {name: ms for name, ms in vars(solution.timing).items() if ms is not None}
        return cls(rows, timing, solution.warnings)

    @property
    def length(self) -> int:
        return len(self.rows["wsr"])


def _column(values: Any, ragged: bool) -> np.ndarray:
    if ragged:
        return np.fromiter(values, object, len(values))
    array = np.asarray(values)
    if array.dtype.kind == "U":
        return array.astype(f"S{_TEXT_BYTES}")
    return array.astype(float) if array.dtype == object else array  # None becomes NaN


def write_parts(
    file: BinaryIO, parts: Iterable[Part], length: int | None, attributes: Mapping[str, Any]
) -> None:
    """Write `length` problems, or with None one that has no batch axis. `file` must read too."""
    import h5py

    guarded, done = _Guarded(file), 0
    timing: Counter[str] = Counter()
    warnings = _Warnings(attributes.get("first", 0))
    with h5py.File(guarded, "w") as root:
        root.attrs.update({"format_version": FORMAT_VERSION, **attributes})
        datasets: dict[str, Any] = {}
        for part in parts:
            for name, rows in part.rows.items():
                if length is None:
                    root[name] = rows[0]
                    continue
                if name not in datasets:
                    datasets[name] = _create(root, name, rows, length)
                place = np.s_[done : done + part.length]
                datasets[name].write_direct(np.ascontiguousarray(rows), dest_sel=place)
                guarded.check()
            done += part.length
            timing.update(part.timing)
            warnings.add(part)
        for name, ms in timing.items():
            root[f"timing/{name}"] = ms
        root["warnings"] = np.array(warnings.texts(), h5py.string_dtype())
    guarded.check()


def _create(root: Any, name: str, rows: np.ndarray, length: int) -> Any:
    import h5py

    dtype = h5py.vlen_dtype(float) if rows.dtype == object else rows.dtype
    missing = np.nan if rows.dtype.kind == "f" else None  # for parts whose reply has no such field
    return root.create_dataset(name, (length, *rows.shape[1:]), dtype, fillvalue=missing)


class _Guarded:
    """A file that keeps its failures from HDF5, which after one cannot even close."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: Any) -> Any:
            try:
                return getattr(self._file, name)(*arguments)
            except OSError as error:
                self._failure = self._failure or error
                return 0

        return call

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure


class _Warnings:
    """The first warning of each kind, and where it arose unless it holds for all the problems."""

    def __init__(self, first: int) -> None:
        self._first, self._seen = first, 0
        self._kinds: dict[str, tuple[str, str]] = {}
        self._problems: Counter[str] = Counter()

    def add(self, part: Part) -> None:
        start = self._first + self._seen
        where = f" (of problems {start} to {start + part.length - 1}, and perhaps of later ones)"
        for text in part.warnings:
            kind = re.sub(r"[-+.\d]+", "", _WHERE.sub("", text))
            if len(self._kinds) < _MOST_WARNINGS:
                self._kinds.setdefault(kind, (text, "" if _WHERE.search(text) else where))
            adds_up = not (self._seen and _COUNTS.search(text))  # a count is of one part only
            if adds_up and kind in self._kinds and text == self._kinds[kind][0]:
                self._problems[kind] += part.length
        self._seen += part.length

    def texts(self) -> list[str]:
        return [
            text + where * (self._problems[kind] < self._seen)
            for kind, (text, where) in self._kinds.items()
        ]


def read_parts(root: Any, part_bytes: float = _PART_BYTES) -> Iterator[Part]:
    """An open file's problems, in order. The first part has the timing and the warnings of all."""
    import h5py

    datasets: dict[str, Any] = {}
    for name, item in root.items():
        if name not in _OF_ALL:
            members = {"": item} if isinstance(item, h5py.Dataset) else item
            datasets |= {f"{name}/{key}".rstrip("/"): value for key, value in members.items()}
    timing = {name: float(value[()]) for name, value in root["timing"].items()}
    warnings = root["warnings"].asstr()[()].tolist()
    if not root["wsr"].shape:
        rows = {name: _column([item[()]], "history" in name) for name, item in datasets.items()}
        yield Part(rows, timing, warnings)
        return
    length = len(root["wsr"])
    each = sum(item.nbytes for item in datasets.values()) / length + _HISTORY_BYTES
    step = int(min(max(part_bytes / each, 1), length))
    for start in range(0, length, step):
        rows = {name: item[start : start + step] for name, item in datasets.items()}
        yield Part(rows, {} if start else timing, [] if start else warnings)


def write(path: Path, solution: Solution) -> None:
    image = io.BytesIO()
    length = len(solution.wsr) if np.ndim(solution.wsr) else None
    write_parts(image, [Part.of(solution)], length, {})
    with replacing(path) as file:
        file.write(image.getbuffer())


def read(path: Path) -> Solution:
    with open_result(path) as root, failing_as(f"{path}: {_UNREADABLE}"):
        (part,) = read_parts(root, np.inf)
        reply: dict[str, Any] = {"timing": part.timing, "warnings": part.warnings}
        for name, rows in part.rows.items():
            values = rows.astype(str).tolist() if rows.dtype.kind == "S" else rows
            record, _, key = name.rpartition("/")
            owner = reply.setdefault(record, {}) if record else reply
            owner[key] = values if root["wsr"].shape else values[0]
        return Solution.from_dict(reply)


@contextmanager
def open_result(path: Path) -> Iterator[Any]:
    """The root group of a file in a format that this release reads."""
    import h5py

    if not path.exists() and unfinished(path).exists():
        raise ValueError(f"{path}: is unfinished; run its `snfp solve` again to resume")
    path.open("rb").close()  # for the system's own word on a file that is missing
    with failing_as(f"{path}: {_UNREADABLE}"):
        root = h5py.File(path, "r")
    with root:
        with failing_as(f"{path}: {_UNREADABLE}"):
            if "format_version" not in root.attrs or "beamformers" not in root:
                raise ValueError("it has no format_version, or no beamformers")
            version = np.asarray(root.attrs["format_version"]).item()
        if version not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"{path}: has format version {version!r}, and this release reads up to"
                f" {FORMAT_VERSION}; a later one needs a newer spectral-nfp"
            )
        yield root


def unfinished(path: Path) -> Path:
    """Where `snfp solve` keeps its results until it has them all."""
    return path.with_name(path.name + ".partial")
