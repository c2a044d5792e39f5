"""Flag values of `snfp solve`: options from their declaration, lists, and powers with units."""

import argparse
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from snfp import InvalidRequestError
from snfp._internal import STRONGEST, Rule, text


@dataclass(frozen=True)
class Quantity:
    """Powers on a linear scale: watts if they came with a unit."""

    linear: float | list[float] | list[list[float]]
    has_unit: bool


def checked(name: str, rule: Rule) -> Callable[[str], Any]:
    """The type of a flag that takes what its field does."""

    def convert(value: str) -> Any:
        try:
            return rule.check(name, value)
        except InvalidRequestError as error:
            raise argparse.ArgumentTypeError(str(error).removeprefix(f"{name}: ")) from None

    return convert


def add_option(group: argparse._ArgumentGroup, name: str, rule: Rule, default: Any) -> None:
    """Add the flag for one scalar field. It stays None unless given, so the solver decides."""
    flag = "--" + name.replace("_", "-")
    doc = rule.doc.replace("%", "%%")
    if rule.kind is bool:
        group.add_argument(flag, action=argparse.BooleanOptionalAction, help=doc)
        return
    kinds = {int: ["N"], float: ["X"], str: ["TEXT"], None: []}[rule.kind]
    group.add_argument(
        flag,
        type=checked(name, rule),
        metavar="|".join([*kinds, *rule.choices]),
        help=doc if default is None else f"{doc} Default: {default}.",
    )


def numbers(flag: str) -> list[float]:
    """Comma-separated finite numbers."""
    with suppress(ValueError):
        values = [text.real_number(word) for word in flag.split(",")]
        if all(map(math.isfinite, values)):
            return values
    raise argparse.ArgumentTypeError(f"got {flag!r}, expected numbers separated by commas")


def serving(flag: str) -> list[float] | str:
    """Comma-separated BSs, or the rule that chooses them."""
    if flag.strip().lower() == STRONGEST:
        return STRONGEST
    try:
        return numbers(flag)
    except argparse.ArgumentTypeError as error:
        raise argparse.ArgumentTypeError(f"{error}, or {STRONGEST}") from None


def quantity(flag: str) -> Quantity:
    """Comma-separated powers."""
    return _with_units(flag, text.POWER_UNITS, "dB, dBm, dBW, mW or W, such as 46dBm")


def limits(flag: str) -> Quantity:
    """Comma-separated powers, in rows parted by semicolons."""
    return _in_rows(flag, quantity(flag.replace(";", ",")))


def share(flag: str) -> Quantity:
    """Comma-separated ratios, in rows parted by semicolons."""
    return _in_rows(flag, _with_units(flag.replace(";", ","), ("dB",), "dB, such as -20dB"))


def _in_rows(flag: str, flat: Quantity) -> Quantity:
    rows = flag.split(";")
    if len({row.count(",") for row in rows}) > 1:
        raise argparse.ArgumentTypeError(f"got {flag!r}, expected rows of equal length")
    if len(rows) == 1:
        return flat
    return Quantity(np.reshape(flat.linear, (len(rows), -1)).tolist(), flat.has_unit)


def _with_units(flag: str, allowed: tuple[str, ...], in_words: str) -> Quantity:
    """Numbers that are all bare, each with a unit, or with one unit after the last."""
    with suppress(ValueError):
        bare, units = zip(*map(text.split_unit, flag.split(",")), strict=True)
        if not any(units[:-1]):
            units = units[-1:] * len(units)
        values = [text.linear(n + unit, allowed) for n, unit in zip(bare, units, strict=True)]
        absolute = set(map(text.is_absolute, units))
        if all(map(math.isfinite, values)) and any(units) == all(units) and len(absolute) == 1:
            return Quantity(values if len(values) > 1 else values[0], absolute.pop())
    raise argparse.ArgumentTypeError(
        f"got {flag!r}, expected a linear number or one in {in_words};"
        " in a list, give a unit to all, to none or to the last"
    )
