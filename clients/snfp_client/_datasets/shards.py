"""Shards: one input solved by several commands, and their results joined."""

import glob
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from snfp_client._datasets.identity import Identity
from snfp_client._datasets.output import identity_of, is_finished, publish
from snfp_client.files._h5_solutions import Part, open_result, read_parts, unfinished


class Shard(NamedTuple):
    number: int  # from 1
    of: int

    def path(self, output: Path) -> Path:
        number = str(self.number).zfill(len(str(self.of)))
        return output.with_name(f"{output.stem}.{number}-of-{self.of}{output.suffix}")

    def span(self, length: int, subband: int) -> range:
        """Its problems: an equal share of the subbands."""
        subbands = -(-length // subband)
        if self.of > subbands:
            what = f"subbands of {subband}" if subband > 1 else "problems"
            raise ValueError(f"--shard: {self.of} shards are more than the {subbands} {what}")
        edges = (subbands * n // self.of * subband for n in (self.number - 1, self.number))
        return range(*(min(edge, length) for edge in edges))


def beside(output: Path) -> list[Path]:
    """The finished shards that are named after `output`."""
    name = re.compile(rf"{re.escape(output.stem)}\.(\d+)-of-(\d+){re.escape(output.suffix)}")
    found = [
        (path, match)
        for path in output.parent.glob(glob.escape(output.stem) + ".*")
        if (match := name.fullmatch(path.name.removesuffix(".partial")))
    ]
    counts = sorted({int(match[2]) for _, match in found})
    if not counts:
        raise ValueError(
            f"{output}: has no shards, which are named like {Shard(1, 4).path(output)}"
        )
    if len(counts) > 1:
        raise ValueError(
            f"{output}: has shards of {' and of '.join(map(str, counts))};"
            " name those to merge, and the result with -o"
        )
    finished = sorted(path for path, _ in found if path.suffix != ".partial")
    if not finished:
        raise ValueError(_missing(output, range(1, counts[0] + 1), counts[0]))
    return finished


def check(paths: Sequence[Path], output: Path) -> tuple[Identity, list[Path]]:
    """The identity of the whole, and the shards in order, if they are all there and of one run."""
    shards: dict[int, Path] = {}
    for path in paths:
        identity = identity_of(path)
        if not shards:
            common = identity
        if difference := identity.difference(replace(common, shard=identity.shard)):
            raise ValueError(f"{path}: holds results {difference}, unlike {paths[0]}")
        if identity.shard in shards:
            raise ValueError(f"{path}: is shard {identity.shard}, as {shards[identity.shard]} is")
        shards[identity.shard] = path
    if missing := [number for number in range(1, common.shards + 1) if number not in shards]:
        raise ValueError(_missing(output, missing, common.shards))
    return replace(common, shard=1, shards=1, first=0), [shards[n] for n in sorted(shards)]


def merge(
    paths: Sequence[Path], output: Path, whole: Identity, advance: Callable[[int], object]
) -> bool:
    """Join checked shards. False if `output` has their results already."""

    def parts() -> Iterator[Part]:
        for path in paths:
            with open_result(path) as root:
                for part in read_parts(root):
                    yield part
                    advance(part.length)

    if is_finished(output, whole):
        return False
    with open_result(paths[0]) as first:
        length = whole.problems if first["wsr"].shape else None
    publish(output, parts(), length, whole)
    return True


def _missing(output: Path, numbers: Sequence[int], of: int) -> str:
    begun = [n for n in numbers if unfinished(Shard(n, of).path(output)).exists()]
    subject = f"shard {numbers[0]} of {of} is" if len(numbers) == 1 else None
    return (
        f"{subject or f'shards {_ranges(numbers)} of {of} are'} missing"
        + (f" (begun but unfinished: {_ranges(begun)})" if begun else "")
        + f"; run `snfp solve` with --shard {numbers[0]}/{of}"
        + ("" if subject else " and so on")
    )


def _ranges(numbers: Sequence[int]) -> str:
    """Like 2,5-7, which `sbatch --array` takes."""
    have = set(numbers)
    firsts = [number for number in numbers if number - 1 not in have]
    lasts = [number for number in numbers if number + 1 not in have]
    return ",".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))
