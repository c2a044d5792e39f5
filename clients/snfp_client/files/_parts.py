"""Columns of a table that hold complex numbers in two real parts."""

from typing import NamedTuple

import numpy as np

from snfp._internal import brief, layout
from snfp_client.files import _titles
from snfp_client.files._tree import Remarks


class _Kind(NamedTuple):
    first: str  # the words for each part
    second: str
    name: str
    expected: str


_REAL = _Kind(
    "re real", "im imag imaginary", "real and imaginary parts", "an imaginary part for each real"
)
_POLAR = _Kind(
    "mag magnitude abs amp ampl amplitude mod modulus gain power pow pwr r rho db",
    "phase ph pha angle ang arg phi theta deg rad",
    "magnitudes and phases",
    "a phase for each magnitude",
)
_KINDS = (
    _REAL,
    _Kind("i inphase", "q quadrature quad", "I and Q", "a Q for each I"),
    _REAL._replace(first="r", second="i"),
    _POLAR,
)
_ROUNDING = 0.01


class Parts(NamedTuple):
    """The columns of each entry's two parts."""

    first: list[int]
    second: list[int]
    kind: _Kind


def find(titles: dict[int, str]) -> Parts | None:
    """Columns headed like re1, im1, re2, im2, paired by the rest of their titles."""
    for kind in _KINDS:
        if parts := _paired(titles, kind):
            return parts
    if any("phase" in name.split() for name in _titles.families(titles.values())):
        raise _unpaired(titles, _POLAR)
    return None


def _paired(titles: dict[int, str], kind: _Kind) -> Parts | None:
    words = {column: _words(title) for column, title in titles.items()}
    second = _stems(words, kind.second)
    seconds = {column for _, column in second}
    first = [(stem, column) for stem, column in _stems(words, kind.first) if column not in seconds]
    shared = {stem for stem, _ in first} & {stem for stem, _ in second}
    if kind is not _REAL or len(first + second) < len(titles):
        # A lone i, gain or angle beside numbered columns is something else.
        families = {_titles.family(" ".join(stem)) for stem in shared} - {None}
        if not shared or (kind is not _REAL and not families and _titles.families(titles.values())):
            return None
        first, second = (
            [(s, c) for s, c in part if s in shared or _titles.family(" ".join(s)) in families]
            for part in (first, second)
        )
    if not shared or [stem for stem, _ in first] != [stem for stem, _ in second]:
        raise _unpaired(titles, kind)
    pairs = sorted((i, j) for (_, i), (_, j) in zip(first, second, strict=True))
    return Parts([i for i, _ in pairs], [j for _, j in pairs], kind)


def _words(title: str) -> list[str]:
    return " ".join(_titles.words(title)).replace("in phase", "inphase").split()


def _stems(words: dict[int, list[str]], marks: str) -> list[tuple[tuple[str, ...], int]]:
    """The titles that have one of the marks, without it."""
    known = set(marks.split())
    return sorted(
        (tuple(word for word in each if word not in known | _titles.UNITS | {"part"}), column)
        for column, each in words.items()
        if not known.isdisjoint(each)
    )


def _unpaired(titles: dict[int, str], kind: _Kind) -> ValueError:
    return ValueError(f"has columns {brief(list(titles.values()))}, expected {kind.expected}")


def join(values: np.ndarray, parts: Parts, titles: dict[int, str], remarks: Remarks) -> np.ndarray:
    """`values` has the columns of the first parts, and then those of the second."""
    first, second = np.hsplit(values, 2)
    remarks.steps.append(f"the columns of {parts.kind.name} are joined")
    if parts.kind is not _POLAR:
        return layout.join_parts(first, second)
    with np.errstate(all="ignore"):  # the solve names what is not finite
        magnitudes = _amplitudes(first, [titles[c] for c in parts.first], remarks)
        return magnitudes * np.exp(
            1j * _radians(second, [titles[c] for c in parts.second], remarks)
        )


def _says(titles: list[str], *marks: str) -> np.ndarray:
    """Per column. A unit that only the first gives holds for all."""
    says = np.array([any(w.startswith(marks) for w in _titles.words(title)) for title in titles])
    silent = np.array([_titles.UNITS.isdisjoint(_titles.words(title)) for title in titles])
    return np.asarray(says | (says[0] and silent[1:].all()))


def _amplitudes(values: np.ndarray, titles: list[str], remarks: Remarks) -> np.ndarray:
    if _says(titles, "dbm").any():
        raise ValueError(
            f"has the column {brief(titles[0])} in dBm, a received power; expected the channel's"
            " own magnitude, linear or in dB"
        )
    decibels = _says(titles, "db")
    if (values[:, ~decibels] < 0).any():
        raise ValueError(
            f"has negative magnitudes, in columns like {brief(titles[0])}; if they are in dB, say"
            " so in their titles, as in mag1_dB"
        )
    if (_says(titles, "gain") & ~decibels).any():
        remarks.warnings.append(
            f"columns like {brief(titles[0])} are taken as amplitudes; if they are power gains,"
            " head them like power1"
        )
    linear = np.where(_says(titles, "pow", "pwr"), np.sqrt(values), values)
    return np.where(decibels, 10 ** (values / 20), linear)


def _radians(values: np.ndarray, titles: list[str], remarks: Remarks) -> np.ndarray:
    degrees = _says(titles, "deg")
    unnamed = ~degrees & ~_says(titles, "rad")
    largest = abs(values[:, unnamed]).max(initial=0)
    settle = "titles like phase1_deg or phase1_rad settle it"
    if largest > 360 + _ROUNDING:
        raise ValueError(f"has phases of up to {largest:g}, in degrees or radians; {settle}")
    if largest > 2 * np.pi + _ROUNDING:
        remarks.warnings.append(f"the phases reach {largest:g}, and are taken as degrees; {settle}")
        degrees = degrees | unnamed
    elif unnamed.any():
        remarks.steps.append("the phases are taken as radians")
    return np.where(degrees, np.radians(values), values)
