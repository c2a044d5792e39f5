"""The results of an unfinished run, in a file that survives whatever cuts a write short.

HDF5 does not: a kill between two of its writes can lose the whole file. So results are only ever
appended here, and become HDF5 at the end. After the line `snfp partial 1`, each record is

    bytes of the body (uint64), problems in it (uint64), CRC-32 of the body (uint32), body

in little-endian order. The first body is the run's identity as JSON. Each later one is a .npz of
the next problems. The first record that is incomplete or damaged ends the file.
"""

import io
import itertools
import json
import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from snfp_client._datasets.identity import Identity
from snfp_client._datasets.output import writing
from snfp_client.files._h5_solutions import Part

_NAME, _VERSION = b"snfp partial ", 1
_FIRST_LINE = b"%s%d\n" % (_NAME, _VERSION)
_HEAD = struct.Struct("<QQI")
_LENGTHS, _REST = "lengths of ", "timing and warnings"


class Record(NamedTuple):
    problems: int
    body: bytes


def encode(part: Part) -> Record:
    arrays = {_REST: np.array(json.dumps([part.timing, part.warnings]))}
    for name, rows in part.rows.items():
        if rows.dtype == object:
            arrays[_LENGTHS + name] = np.fromiter(map(len, rows), int, len(rows))
        arrays[name] = np.concatenate(rows) if rows.dtype == object else rows
    np.savez(body := io.BytesIO(), allow_pickle=False, **arrays)
    return Record(part.length, body.getvalue())


def _decode(body: bytes) -> Part:
    with np.load(io.BytesIO(body), allow_pickle=False) as archive:
        rows = dict(archive)
    for name in [name for name in rows if _LENGTHS + name in rows]:
        edges = [0, *rows.pop(_LENGTHS + name).cumsum().tolist()]
        each = map(rows[name].__getitem__, itertools.starmap(slice, itertools.pairwise(edges)))
        rows[name] = np.fromiter(each, object, len(edges) - 1)
    timing, warnings = json.loads(rows.pop(_REST).item())
    return Part(rows, timing, warnings)


class Journal:
    """`file` is open for update, unbuffered, and locked."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file = path, file
        self.identity: Identity | None = None
        self.problems = 0
        line = file.read(len(_FIRST_LINE))
        if not _FIRST_LINE.startswith(line):
            found = "is from a later release" if line.startswith(_NAME) else "is not ours"
            raise ValueError(f"{path}: is needed for the unfinished results, but {found}; move it")
        self._end = 0
        for record in self._records():
            if self.identity is None:
                self.identity = Identity.from_attributes(json.loads(record.body))
            self.problems += record.problems
            self._end = file.tell()

    def begin(self, identity: Identity) -> None:
        """Carry on after the last whole record; or start anew if that is the identity."""
        self._file.truncate(self._file.seek(self._end if self.problems else 0))
        if not self.problems:
            self._write(_FIRST_LINE)
            self.append(Record(0, json.dumps(identity.attributes()).encode()))

    def append(self, record: Record) -> None:
        self._write(_HEAD.pack(len(record.body), record.problems, zlib.crc32(record.body)))
        self._write(record.body)
        self.problems += record.problems

    def parts(self) -> Iterator[Part]:
        problems = 0
        for record in itertools.islice(self._records(), 1, None):
            problems += record.problems
            yield _decode(record.body)
        if problems != self.problems:
            self.problems = problems
            raise OSError("the disk has lost some of the results")

    def _records(self) -> Iterator[Record]:
        size = self._file.seek(0, os.SEEK_END)
        self._file.seek(len(_FIRST_LINE))
        while len(head := self._file.read(_HEAD.size)) == _HEAD.size:
            length, problems, checksum = _HEAD.unpack(head)
            if not 0 < length <= size - self._file.tell():
                return
            body = self._file.read(length)
            if zlib.crc32(body) != checksum:
                return
            yield Record(problems, body)

    def _write(self, data: bytes) -> None:
        rest = memoryview(data)
        with writing(self._path):
            while rest:
                rest = rest[self._file.write(rest) :]
