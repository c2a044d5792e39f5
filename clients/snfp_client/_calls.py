"""The service's calls apart from any transport: what is sent, and what the reply becomes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

import numpy as np

from snfp import InvalidRequestError, Solution, theory
from snfp._internal import RANK_RULES, RULES, Rule, as_channel, brief, numeric_array, sort_fields
from snfp_client._errors import RefusedError

Result = TypeVar("Result")
Name = Literal["solve", "rank", "drop_session", "info"]


@dataclass(frozen=True)
class Call(Generic[Result]):
    name: Name
    fields: dict[str, Any]
    read: Callable[[dict[str, Any]], Result]


def solve(fields: Mapping[str, Any]) -> Call[Solution]:
    """Plain values and numeric arrays. What no wire could carry is refused as a server would."""
    if not isinstance(fields, Mapping):
        raise RefusedError(f"request: got {brief(fields)}, expected a dict of fields")
    try:
        scalars, arrays = sort_fields(fields)
        if "csi" in arrays:
            arrays["csi"], axes = as_channel(
                arrays["csi"], scalars.get("axes"), "serving" in arrays | scalars
            )
            scalars |= {} if axes is None else {"axes": axes}
        arrays = {name: numeric_array(name, value) for name, value in arrays.items()}
    except InvalidRequestError as error:
        raise RefusedError(str(error)) from None
    return Call("solve", arrays | scalars, _solution)


def advise_rank(
    tx: int, total_streams: int, loss: float, failure_probability: float | None
) -> Call[theory.RankAdvice]:
    fields = {"tx": tx, "total_streams": total_streams, "loss": loss}
    fields |= {} if failure_probability is None else {"failure_probability": failure_probability}
    return Call("rank", _checked(fields, RANK_RULES), theory.RankAdvice.from_dict)


def drop_session(session: str) -> Call[None]:
    if session is None:
        raise RefusedError("session: got None, expected a string")
    return Call("drop_session", _checked({"session": session}, RULES), lambda _: None)


def info() -> Call[dict[str, Any]]:
    return Call("info", {}, dict)


def _checked(fields: Mapping[str, Any], rules: Mapping[str, Rule]) -> dict[str, Any]:
    try:
        return {n: rules[n].check(n, value) for n, value in fields.items() if value is not None}
    except InvalidRequestError as error:
        raise RefusedError(str(error)) from None


def _solution(reply: dict[str, Any]) -> Solution:
    # A copy, since the decoded array is a read-only view of the reply's bytes.
    return Solution.from_dict(reply | {"beamformers": np.array(reply["beamformers"])})
