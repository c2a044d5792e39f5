"""Which variable of a file is the channel, and which holds its imaginary part."""

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from snfp._internal import layout
from snfp_client.files._tree import Container, Variable

_CHANNEL_NAMES = ("csi", "h")
_PART_WORDS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"))
_LISTED = 12


class Channel(NamedTuple):
    name: str
    imag: str | None  # the variable that was joined to it
    value: Variable


def find_channel(
    container: Container, var: str | None, imag: str | None, other_fields: Collection[str]
) -> Channel:
    if imag is not None:
        imag = _look_up(container, imag, "--imag")
    if var is None:
        names = [n for n in container.names if leaf(n) not in other_fields and n != imag]
        var = _search(container, names)
    else:
        var = _look_up(container, var, "--var")
    value = container.load(var)
    if "U" in value.kinds:
        raise ValueError(f"{var!r} holds text, expected numbers")
    imag = imag or _partner(container, var)
    if imag is None:
        return Channel(var, None, value)
    parts = container.load(imag)
    if imag == var or not _are_parts(value, parts):
        raise ValueError(
            f"{var!r} {value.array.shape} and {imag!r} {parts.array.shape} cannot be a channel's"
            " parts, which are two real arrays of one shape; check --var and --imag"
        )
    joined = list(map(layout.join_parts, value.entries, parts.entries))
    if not value.levels:
        return Channel(var, imag, Variable(joined[0]))
    cells = np.fromiter(joined, object, len(joined)).reshape(value.array.shape)
    return Channel(var, imag, Variable(cells, value.levels))


def unjoined(container: Container, channel: Channel) -> list[str]:
    """Variables that are named like the imaginary part of a channel that was read as real."""
    return [] if "c" in channel.value.kinds else list(_named_partners(container, channel.name))


def real_part(container: Container, channel: Channel) -> str | None:
    """The variable whose imaginary part was taken for the whole channel, if there is one."""
    if "c" in channel.value.kinds:
        return None
    for name in chain(*container.names_in(channel.name.rpartition("/")[0]).values()):
        named = channel.name in _named_partners(container, name)
        if named and _partner(container, name) == channel.name:
            return name
    return None


def leaf(name: str) -> str:
    return name.rpartition("/")[2].lower()


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more or "no variables"


def is_deepmimo(name: str) -> bool:
    return name.endswith("/user/channel")


def _look_up(container: Container, var: str, flag: str) -> str:
    spellings = (var, var.lstrip("/"), var.replace(".", "/"))
    for name in spellings:
        if container.has(name):
            return name
    for name in container.names:  # H, for H_re and H_im or H/real and H/imag
        if _whole(name) in spellings and _partner(container, name):
            return name
    held = listing([repr(name) for name in container.names])
    raise ValueError(f"has no variable {var!r} ({flag}); it holds {held}")


def _search(container: Container, names: list[str]) -> str:
    if len(names) == 1:
        return names[0]
    partners = {name: _partner(container, name) for name in names}
    imaginary = set(partners.values())
    names = [name for name in names if name not in imaginary]
    wholes = {name: _whole(name) if partners[name] else name for name in names}
    named = [name for name in names if leaf(wholes[name]) in _CHANNEL_NAMES or is_deepmimo(name)]
    if len(named or names) == 1:
        return (named or names)[0]

    described: dict[str, str] = {}
    ranks: dict[str, tuple[bool, bool]] = {}
    for name in named or names:
        value = _readable(container, name)
        shape = value.array.shape if value else "(not readable as numbers)"
        described[name] = f"{name!r} {shape}"
        if value is None:
            continue
        gathered = bool(value.levels) and value.levels[-1].lower() != leaf(name)
        is_complex = "c" in value.kinds or partners[name] or (value.levels and not gathered)
        if (is_complex and value.array.size > 1) or value.array.squeeze().ndim > 1:
            ranks[name] = (not is_complex, gathered)
    best = min(ranks.values(), default=None)
    candidates = [name for name, rank in ranks.items() if rank == best]
    candidates = _without_copies(container, candidates, partners, bool(named))
    if candidates and all(_same(container, candidates[0], other) for other in candidates[1:]):
        return candidates[0]
    found = "several arrays could be" if candidates else "nothing looks like"
    found += f" the channel; found {listing([described[n] for n in candidates or described])}"
    parts = " and its imaginary part with --imag" if candidates and ranks[candidates[0]][0] else ""
    raise ValueError(f"{found}. Name it with --var{parts}")


def _without_copies(
    container: Container, candidates: list[str], partners: dict[str, str | None], named: bool
) -> list[str]:
    """A whole array wins over parts if it is `named` like a channel, or if they are its own."""
    wholes = [name for name in candidates if not partners[name]]

    def is_copy(real: str, whole: str) -> bool:
        if named or _whole(real).lower() == whole.lower():
            return True
        part, value = container.load(real), container.load(whole)
        if part.levels or value.levels or part.array.shape != value.array.shape:
            return False
        return np.allclose(part.array, value.array.real, rtol=1e-6, atol=0)

    return [c for c in candidates if c in wholes or not any(is_copy(c, w) for w in wholes)]


def _readable(container: Container, name: str) -> Variable | None:
    try:
        value = container.load(name)
    except ValueError:
        return None
    return None if "U" in value.kinds else value


def _same(container: Container, name: str, other: str) -> bool:
    """Two names for one array, as links make, leave no choice to be made."""
    first, second = container.load(name), container.load(other)
    return not (first.levels or second.levels) and np.array_equal(first.array, second.array)


def _whole(name: str) -> str:
    """The name of a real part without its mark: H, of H_re, real_H or H/real."""
    bare = re.sub(r"[_./ -]?(real|re|r)$", "", name, flags=re.I)
    return bare if bare != name else re.sub(r"(^|/)(real|re)_?(?=[^/]*$)", r"\1", name, flags=re.I)


def _named_partners(container: Container, name: str) -> Iterator[str]:
    own, spellings = leaf(name), set()
    for real, imag in _PART_WORDS:
        spellings |= {own + gap + imag for gap in ("", "_", ".", "-", " ")}
        if own.endswith(real):
            spellings.add(own.removesuffix(real) + imag)
        if real != "r":
            spellings |= {imag + own, f"{imag}_{own}"}
            start = "" if real == "real" else "(?:^|(?<=_))"
            spellings.add(re.sub(start + real, imag, own, count=1))
    beside = container.names_in(name.rpartition("/")[0])
    for spelling in sorted(spellings - {own}):
        yield from beside.get(spelling, ())


def _partner(container: Container, name: str) -> str | None:
    for other in _named_partners(container, name):
        real, imag = _readable(container, name), _readable(container, other)
        if real and imag and _are_parts(real, imag) and real.entries[0].size > 1:
            return other
    return None


def _are_parts(real: Variable, imag: Variable) -> bool:
    return (
        real.kinds | imag.kinds <= set("iuf")
        and real.array.shape == imag.array.shape
        and [entry.shape for entry in real.entries] == [entry.shape for entry in imag.entries]
    )
