"""The refusal of a request, and the wording that refusals share."""

import difflib
import reprlib
from collections.abc import Collection, Iterable


class InvalidRequestError(ValueError):
    """A field is wrong. The message names it, what came and what was expected."""


def brief(value: object) -> str:
    """Quote a user's value on one short line."""
    return reprlib.repr(value)


def refuse_unknown(names: Iterable[object], known: Collection[str]) -> None:
    """Raise for the first name that is not known, suggesting the nearest that is."""
    for name in names:
        if name not in known:
            nearest = difflib.get_close_matches(str(name)[:64].lower(), known, n=1, cutoff=0.5)
            hint = f"did you mean '{nearest[0]}'?" if nearest else f"expected {', '.join(known)}"
            raise InvalidRequestError(f"unknown field {brief(name)}; {hint}")
