"""An input file as pieces, the same whether it is held whole or read in windows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from snfp_client._datasets.pieces import Piece, as_piece
from snfp_client.files._problem import Problem
from snfp_client.files._windows import Reading, Windows, open_windows

_PIECE_BYTES = 2 * 2**20
_FEWEST_PIECES = 64  # so that a short batch of hard problems keeps many cores busy too


@contextmanager
def open_source(reading: Reading, settle: Callable[[Problem], None]) -> Iterator["Source"]:
    """`settle` may change the fields of whatever is read, before they are validated."""
    with open_windows(reading) as windows:
        yield Source(reading, windows, settle)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


class Source:
    """`problem` says how the file is read, but its fields may be those of only a few problems."""

    def __init__(
        self, reading: Reading, windows: Windows | None, settle: Callable[[Problem], None]
    ) -> None:
        self._windows, self._settle = windows, settle
        self._path, self._stamp = reading.path, _stamp(reading.path)
        self._whole: Problem | None = None
        if windows is None:
            self.problem = self._whole = reading.load()
        elif windows.is_distinct:
            self.problem = windows.sample()
        else:  # only the whole of a variable tells whether it is per problem; the batch is short
            self._whole = windows.without_channel()
            self._beside = {n: v for n, v in self._whole.fields.items() if n != "csi"}
            self.problem = windows.sample(self._beside)
            warnings = list(dict.fromkeys(self._whole.warnings + self.problem.warnings))
            self.problem = replace(self.problem, origins=self._whole.origins, warnings=warnings)
            self.problem.in_watts.update(self._whole.in_watts)
        self.batched = "batch" in self.problem.axes
        self.length = 1
        if self.batched:
            self.length = len(self.problem.fields["csi"]) if windows is None else windows.length

    @property
    def notes(self) -> tuple[str, ...]:
        """The solver's warnings about the form of the input, which pieces no longer have."""
        return self._first[1] if self._whole is None or self._windows is None else ()

    @property
    def subband(self) -> int:
        return min(self._first[0].subband, self.length)

    def pieces(self, start: int, stop: int) -> Iterator[Piece]:
        """Whole subbands. The cuts depend on the input alone, and never on the machine."""
        first = self._first[0]
        csi = first.arrays["csi"][0]
        each = csi.size * (csi.itemsize + 16 / csi.shape[-3])  # with the beamformers
        problems = min(_PIECE_BYTES / each, self.length / _FEWEST_PIECES)
        step = max(int(problems / self.subband), 1) * self.subband
        while start < stop:
            end = min(start - start % step + step, stop)
            if self._windows is not None and _stamp(self._path) != self._stamp:
                raise ValueError(f"{self._path}: was written to while it was being read")
            try:
                yield self._read(start, end)
            except ValueError as error:
                raise self._located(start, end, error) from None
            start = end

    @cached_property
    def _first(self) -> tuple[Piece, tuple[str, ...]]:
        problem = self._whole or self.problem
        self._settle(problem)
        return as_piece(problem.fields)

    def _read(self, start: int, stop: int) -> Piece:
        if self._windows is None:
            return self._first[0].cut(start, stop)
        if self._whole is not None:
            piece = self._first[0].cut(start, stop)
            csi = self._windows.window(start, stop, self._beside).fields["csi"][: stop - start]
            return as_piece(piece.fields() | {"csi": csi.copy()}, start)[0]
        problem = self._windows.window(start, stop)
        if differing := problem.origins.keys() ^ self.problem.origins.keys():
            reasons = set(problem.warnings) ^ set(self.problem.warnings)
            raise ValueError(
                f"{', '.join(differing)} can be read for only some of the problems:"
                f" {'; '.join(sorted(reasons))}"
            )
        self._settle(problem)
        return as_piece(problem.fields, start)[0].cut(start, stop).copy()

    def _located(self, start: int, stop: int, error: ValueError) -> ValueError:
        """The refusal of the first subband that is at fault."""
        while stop - start > self.subband:
            middle = start + -(-(stop - start) // self.subband) // 2 * self.subband
            try:
                self._read(start, middle)
                start = middle
            except ValueError:
                stop = middle
        try:
            self._read(start, stop)
        except ValueError as own:
            which = f"problems {start} to {stop - 1}, counted here from 0"
            return ValueError(f"{f'problem {start}' if stop == start + 1 else which}: {own}")
        return error
