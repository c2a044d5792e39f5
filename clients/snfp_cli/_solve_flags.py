"""Flag values of `snfp solve`: options from their declaration, lists, and powers with units."""

import argparse
import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from snfp import InvalidRequestError
from snfp._internal import Rule

_TO_WATTS: dict[str, Callable[[float], float]] = {
    "dbm": lambda value: 10 ** (value / 10 - 3),
    "dbw": lambda value: 10 ** (value / 10),
    "mw": lambda value: value / 1000,
    "w": lambda value: value,
}
_UNIT = re.compile(r"(.*?)\s*((?i:dbm|dbw|w)|m[Ww])?")


@dataclass(frozen=True)
class Quantity:
    """Powers on a linear scale: watts if they came with a unit."""

    linear: list[float]
    has_unit: bool


def add_option(group: argparse._ArgumentGroup, name: str, rule: Rule, default: Any) -> None:
    """Add the flag for one scalar field. It stays None unless given, so the solver decides."""

    def convert(text: str) -> Any:
        value: Any = text
        if rule.kind in (int, float):
            with suppress(ValueError):
                value = float(text)
                value = int(text)
        try:
            return rule.check(name, value)
        except InvalidRequestError as error:
            raise argparse.ArgumentTypeError(str(error).removeprefix(f"{name}: ")) from None

    flag = "--" + name.replace("_", "-")
    doc = rule.doc.replace("%", "%%")
    if rule.kind is bool:
        group.add_argument(flag, action=argparse.BooleanOptionalAction, help=doc)
        return
    kinds = {int: ["N"], float: ["X"], str: ["TEXT"], None: []}[rule.kind]
    group.add_argument(
        flag,
        type=convert,
        metavar="|".join([*kinds, *rule.choices]),
        help=doc if default is None else f"{doc} Default: {default}.",
    )


def numbers(text: str) -> list[float]:
    """Comma-separated finite numbers."""
    with suppress(ValueError):
        values = [float(word) for word in _words(text)]
        if all(map(math.isfinite, values)):
            return values
    raise argparse.ArgumentTypeError(f"got {text!r}, expected numbers separated by commas")


def quantity(text: str) -> Quantity:
    """Comma-separated powers: all bare, each with a unit, or with one unit after the last."""
    with suppress(ValueError, OverflowError):
        matches = [match for word in _words(text) if (match := _UNIT.fullmatch(word))]
        values, units = [float(match[1]) for match in matches], [match[2] for match in matches]
        if not any(units[:-1]):
            units = units[-1:] * len(units)
        if all(units):
            values = [_TO_WATTS[u.lower()](value) for value, u in zip(values, units, strict=True)]
        if all(map(math.isfinite, values)) and any(units) == all(units):
            return Quantity(values, all(units))
    raise argparse.ArgumentTypeError(
        f"got {text!r}, expected a linear number or one in dBm, dBW, mW or W, such as 46dBm;"
        " in a list, give a unit to all, to none or to the last"
    )


def _words(text: str) -> list[str]:
    # Papers and slides typeset the minus sign, and people paste it.
    return [" ".join(word.split()) for word in text.replace("\N{MINUS SIGN}", "-").split(",")]
