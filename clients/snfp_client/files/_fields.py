"""The request's other fields in a file: under their own names, or others that people use."""

import re
from itertools import chain
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np

from snfp._internal import STRONGEST, numeric_array, text
from snfp_client.files._channel import Channel, leaf, listing
from snfp_client.files._tree import Container

# No other field is ever read from a file, since old workspaces hold other things under their names.
# A variable of one of these names must be that field. The other names may mean something else,
# so what does not fit is passed over with a warning.
CERTAIN = ("serving", "power", "noise", "weights", "streams", "initial")
FIELDS = (*CERTAIN, "csi_error", "antenna_power", "subband", "conjugate")
# Matched in lower case and without underscores.
_OTHER_NAMES = {
    "power": re.compile(r"p(max|t|tx|tot|total)?|(max|total)power|powerbudget"),
    "noise": re.compile(r"sigman?(2|sq|squared?)|noise(power|pow|var|variance)|n[0o]"),
}
_UNCLEAR_NOISE = re.compile(r"(sigma|snr|noise|n0|ebn0|esn0).*")
_MOST_BLOCKS = 4096  # the subcarriers of the widest carrier


class Saved(NamedTuple):
    name: str
    array: np.ndarray
    certain: bool
    in_watts: bool


def flag(field: str) -> str:
    return "--" + field.replace("_", "-")


def load_field(
    container: Container, channel: Channel, field: str, warnings: list[str]
) -> Saved | None:
    """A field from the channel's own group or struct, else the nearest one around it."""
    groups = _groups(container, channel)
    found = [[name for name in names if leaf(name) == field] for names in groups]
    certain = field in CERTAIN and any(found)
    if not any(found) and field in _OTHER_NAMES:
        pattern = _OTHER_NAMES[field]
        found = [[name for name in names if pattern.fullmatch(_bare(name))] for names in groups]
    here = next(filter(None, found), [])
    try:
        values = [_load(container, name, field, certain) for name in here]
        if len(here) > 1 and (
            certain or not all(np.array_equal(v.array, values[0].array) for v in values)
        ):
            raise ValueError(f"holds {field} twice, as {listing(here)}; give {flag(field)}")
    except ValueError as error:
        if certain:
            raise
        warnings.append(f"{field} is not read from the file: {error}")
        return None
    return values[0] if values and values[0].array.size else None  # MATLAB's [] means "not set"


def holds(container: Container, channel: Channel, field: str) -> bool:
    return any(leaf(name) == field for names in _groups(container, channel) for name in names)


def stray(field: str, saved: Saved, batch: int) -> tuple[bool, str] | None:
    """Why a variable that fits may still be something else, and whether to pass it over."""
    array = saved.array
    if field == "subband" and array.item() > (batch if batch > 1 else _MOST_BLOCKS):
        reason = f"is {array.item():g}, more than the batch of {batch}, so it may be a bandwidth"
        return array.item() > _MOST_BLOCKS, reason
    name = _bare(saved.name)
    if name in ("no", "n0") and not saved.in_watts and array.max() > 1 and not (array % 1).any():
        is_count = name == "no" and array.dtype.kind in "iu"
        return is_count, f"holds the whole number {array.max():g}, so it may be a count"
    return None


def saved_axes(container: Container, channel: Channel) -> str | None:
    """The text of a variable `axes` beside the channel."""
    for name in _groups(container, channel)[0]:
        if leaf(name) == "axes":
            value = container.load(name)
            if value.kinds == {"U"}:
                return ",".join(word for entry in value.entries for word in entry.flat)
    return None


def unclear_noise(container: Container, channel: Channel) -> list[str]:
    """Variables that seem to be about the noise, but do not say how."""
    names = [name for names in _groups(container, channel) for name in names]
    return [
        name
        for name in names
        if _UNCLEAR_NOISE.fullmatch(_bare(name))
        and leaf(name) != "noise"
        and not _OTHER_NAMES["noise"].fullmatch(_bare(name))
    ]


def _bare(name: str) -> str:
    return leaf(name).replace("_", "")


def _groups(container: Container, channel: Channel) -> list[list[str]]:
    groups = (str(group) if group.name else "" for group in PurePosixPath(channel.name).parents)
    own = (channel.name, channel.imag)
    members = (chain(*container.names_in(group).values()) for group in groups)
    return [[name for name in names if name not in own] for names in members]


def _load(container: Container, name: str, field: str, certain: bool) -> Saved:
    value = container.load(name)
    array = value.array
    if value.levels and all(entry.size == 1 for entry in value.entries):  # user(k).noise
        array = np.array([entry.item() for entry in value.entries]).reshape(array.shape)
    in_watts = False
    if field == "serving" and array.size == 1 and str(array.item()).strip().lower() == STRONGEST:
        return Saved(name, np.array(STRONGEST), certain, in_watts)
    if array.dtype.kind == "U" and field not in ("initial", "conjugate", "subband"):
        in_watts = all(text.is_absolute(text.split_unit(word)[1]) for word in array.flat)
        array = numeric_array(field, array)
    if array.dtype.kind not in ("iufc" if field == "initial" else "biuf"):
        found = "is a cell array" if array.dtype == object else "is not real"
        raise ValueError(f"{name!r} {found}, expected numbers; give {flag(field)}")
    return Saved(name, array, certain, in_watts)
