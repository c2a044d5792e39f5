"""What a run's results belong to, so that those of two different runs are never mixed."""

import dataclasses
import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from snfp._internal import Options, parse
from snfp_client._datasets.source import Source


@dataclass(frozen=True)
class Identity:
    """Its fields are the attributes of a result file."""

    solver_version: str
    problems: int  # in the whole input
    options: dict[str, Any]  # those that differ from their defaults
    input: dict[str, str]  # per array of the request, a digest of its values for all problems
    shard: int = 1
    shards: int = 1
    first: int = 0  # the shard's first problem

    def attributes(self) -> dict[str, Any]:
        values = dataclasses.asdict(self)
        return {name: json.dumps(v) if isinstance(v, dict) else v for name, v in values.items()}

    @classmethod
    def from_attributes(cls, stored: Mapping[str, Any]) -> Self:
        kinds: dict[str, Any] = {"solver_version": str, "options": json.loads, "input": json.loads}
        names = [field.name for field in dataclasses.fields(cls)]
        return cls(**{name: kinds.get(name, int)(stored[name]) for name in names})

    def difference(self, now: Self) -> str | None:
        """How these results differ from the ones asked for `now`, in words."""
        if self.solver_version != now.solver_version:
            return f"from solver version {self.solver_version}, not {now.solver_version}"
        if self.problems != now.problems:
            return f"for other input, of {self.problems} problems, not {now.problems}"
        changes = [
            f"{name} {was}, not {asked}"
            for name in self.options | now.options
            if (was := _option(self, name)) != (asked := _option(now, name))
        ]
        if changes:
            return f"for other options: {'; '.join(changes)}"
        if arrays := [n for n in self.input | now.input if self.input.get(n) != now.input.get(n)]:
            return f"for other input, which differs in {', '.join(arrays)}"
        if (self.shard, self.shards) != (now.shard, now.shards):
            return f"for shard {self.shard}/{self.shards}, not {now.shard}/{now.shards}"
        return None


def _option(identity: Identity, name: str) -> Any:
    return identity.options.get(name, getattr(Options, name, None))


def survey(source: Source, version: str, advance: Callable[[int], object]) -> tuple[Identity, int]:
    """Read and validate the whole input. Returns also the most streams that it gives a user.

    A fault found late would cost all the work before it, since mended input is other input.
    """
    digests: defaultdict[str, Any] = defaultdict(hashlib.sha256)
    width = 0
    for piece in source.pieces(0, source.length):
        for name, array in piece.arrays.items():
            digests[name].update(f"{piece.start} {array.shape} {array.dtype}".encode())
            digests[name].update(np.ascontiguousarray(array))
        if width < piece.streams or not piece.start:
            width, widest = piece.streams, piece
        advance(piece.stop - piece.start)
    parse(widest.fields())  # holds `initial` to the streams
    options = {
        name: value
        for name, value in piece.options.items()
        if name != "axes" and value != getattr(Options, name, None)
    }
    arrays = {name: digest.hexdigest() for name, digest in digests.items()}
    return Identity(version, source.length, options, arrays), width
