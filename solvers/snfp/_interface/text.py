"""Numbers that come as text, and powers with their units."""

import re
from collections.abc import Callable

_TO_WATTS: dict[str, Callable[[float], float]] = {
    "dbm": lambda value: 10 ** (value / 10 - 3),
    "dbw": lambda value: 10 ** (value / 10),
    "mw": lambda value: value / 1000,
    "w": lambda value: value,
}
_UNIT = re.compile(r"((?i:dbm|dbw|db|w)|m[Ww])\Z")  # "MW" would be megawatts
_LONGEST = 100

POWER_UNITS = ("dB", "dBm", "dBW", "mW", "W")


def real_number(text: str) -> float:
    """Raises `ValueError` unless `text` is one real number."""
    # Papers and slides typeset the minus sign, and people paste it.
    return float(text.replace("\N{MINUS SIGN}", "-"))


def complex_number(text: str) -> complex:
    """A number as Python, NumPy, MATLAB or a spreadsheet writes it: (1-2j), 1 - 2i, 1+-2i, 3."""
    plain = re.sub(r"\s*([+-])\s*", r"\1", text.replace("\N{MINUS SIGN}", "-").strip())
    return complex(re.sub(r"\*?[iI](?=\)?\Z)", "j", plain.replace("+-", "-")))


def split_unit(text: str) -> tuple[str, str]:
    """The number and the unit, which may be empty, of text such as "46 dBm"."""
    text = text.strip()
    unit = _UNIT.search(text) if len(text) <= _LONGEST else None
    return (text, "") if unit is None else (text[: unit.start()], unit[1])


def is_absolute(unit: str) -> bool:
    """Whether a unit says how many watts; "dB" is only a ratio."""
    return unit.lower() in _TO_WATTS


def linear(text: str, units: tuple[str, ...]) -> float:
    """The linear value of a number that may end in one of `units`. Absolute ones give watts."""
    number, unit = split_unit(text)
    value = real_number(number)
    if not unit:
        return value
    if unit.lower() not in map(str.lower, units):
        raise ValueError(f"no unit {unit} here")
    try:
        return _TO_WATTS[unit.lower()](value) if is_absolute(unit) else 10 ** (value / 10)
    except OverflowError:
        raise ValueError("too large") from None
