"""What a sweep is, and the checks that refuse a bad one before any work starts."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from snfp import InvalidRequestError
from snfp._internal import RULES, Rule, brief, numeric_array, refuse_unknown
from snfp.theory import _open_fraction
from snfp_client._baselines import PRECODERS

# Section VI-A of the paper: its network, which a file replaces, and how it runs a method.
NETWORK: Mapping[str, Any] = {"tx": 128, "users": 6, "power": 100.0, "noise": 1e-8, "streams": 2}
PROTOCOL = {"start": "rzf", "acceleration": "none", "tolerance": 0.0, "max_iterations": 40}
# Values of `method` that only a sweep knows. The protocol does not apply to them.
PRESETS = (*PRECODERS, "solve", "capacity")
# The fields that choose how a problem is solved. All others state the problem.
STEERING = (*PROTOCOL, "method", "rank", "target_ratio", "eigensolver", "restarts")
MOST = 10**6
COUNT = Rule("", int, minimum=1, maximum=MOST)

_WISHART_DEFAULTS = {"tx": 64, "ratio": 0.001, "loss": 0.1, "failure_probability": 0.05}
_KINDS = Rule("", choices=("final", "convergence", "certificate", "wishart"))
# The runner sets these, or relies on their defaults: its batches are independent realizations.
_RUNNER_SETS = ("session", "time_limit_ms", "certificate", "subband", "axes")
# Array fields for which one number is enough, so that they can be an axis.
_AMOUNTS = ("power", "noise", "csi_error", "antenna_power", "min_rates")
_SCALARS = {
    "tx": COUNT,
    "users": COUNT,
    "snr_db": Rule("", float, minimum=-300, maximum=300),
    **{name: rule for name, rule in RULES.items() if name not in _RUNNER_SETS},
}
_OWN_METHOD = Rule("", choices=(*RULES["method"].choices, *PRESETS))
_SOLVE_FIELDS = (*_SCALARS, *_AMOUNTS, "weights")
# Names become file names; labels go into CSV cells, legends and pages. Neither can hold markup.
_NAME = re.compile(r"[a-z][a-z0-9_-]{0,39}")
_LABEL = re.compile(r"[^\W_][\w +.,=()-]{0,39}")
_METHOD_NAME = re.compile(
    r"(?:rank(?P<rank>[0-9]{1,9})|(?P<method>auto|nfp|wmmse|wmmse_evd|wmmse_direct))"
    r"(?:\+(?P<acceleration>nesterov|adaptive))?"
)


@dataclass(frozen=True, init=False)
class Sweep:
    """One experiment: each method at each value of an axis, over many channel realizations.

    Args:
        name: Names the output files: lower-case letters, digits, `-` and `_`.
        methods: Names such as "zf", "mmse", "wmmse", "rank8+nesterov", "solve" and "capacity", or
            a mapping from your own labels to solve fields, such as {"ZF": {"method": "zf"}}.
        axis: "tx", "users", "snr_db" or a numeric solve field; "iteration" for a certificate.
        values: The axis values.
        fields: What differs from the paper or the file: "tx", "users", "snr_db", solve fields.
        kind: "final" (WSR along the axis), "convergence" (WSR by iteration; no axis),
            "certificate" or "wishart".
        timed: How many of the realizations are also timed, one solve at a time.
    """

    name: str
    methods: Any
    axis: str | None
    values: Sequence[float]
    fields: Mapping[str, Any]
    kind: str
    timed: int

    def __init__(
        self,
        name: str,
        methods: Sequence[str] | Mapping[str, Mapping[str, Any]],
        *,
        axis: str | None = None,
        values: Sequence[float] = (),
        fields: Mapping[str, Any] | None = None,
        kind: str = "final",
        timed: int = 0,
    ) -> None:
        if not isinstance(name, str) or not _NAME.fullmatch(name) or name in ("all", "comparison"):
            raise InvalidRequestError(
                f"name: got {brief(name)}, expected up to 40 lower-case letters, digits, - and _"
                " (not 'all' or 'comparison')"
            )
        kind = _KINDS.check("kind", kind)
        timed = Rule("", int).check("timed", timed)
        if timed and kind not in ("final", "convergence"):
            raise InvalidRequestError(f"timed: got {timed}, expected 0 in a {kind} sweep")
        vars(self).update(
            name=name,
            methods=_check_methods(kind, methods),
            axis=axis,
            values=_check_axis(kind, axis, values),
            fields=_check_fields(kind, {} if fields is None else fields),
            kind=kind,
            timed=timed,
        )
        for label, own in self.methods.items():
            _refuse_conflicts(self, label, own)


def points(sweep: Sweep) -> Sequence[Any]:
    """The axis values; a sweep without an axis has the one point None."""
    return sweep.values or (None,)


def preset(sweep: Sweep, label: str | None) -> str | None:
    """Which of `PRESETS` a method is, if any."""
    name = None if label is None else sweep.methods[label].get("method")
    return name if name in PRESETS else None


def scenario(
    sweep: Sweep, value: Any, label: str | None, network: Mapping[str, Any] = NETWORK
) -> dict[str, Any]:
    """Every field of one method (or of none) at one point."""
    merged = {**(_WISHART_DEFAULTS if sweep.kind == "wishart" else {**network, **PROTOCOL})}
    merged.update(sweep.fields)
    if name := preset(sweep, label):
        merged = {field: given for field, given in merged.items() if field not in STEERING}
    if label is not None:
        merged.update(sweep.methods[label])
    if sweep.axis is not None:
        merged["max_iterations" if sweep.axis == "iteration" else sweep.axis] = value
    if name == "solve":
        del merged["method"]
    elif name is not None:
        merged = {field: given for field, given in merged.items() if field not in STEERING}
        merged.update({} if name == "capacity" else {"start": name, "max_iterations": 0})
    if "snr_db" in merged:
        merged["power"] = float(np.mean(merged.get("noise", 1))) * 10 ** (merged.pop("snr_db") / 10)
    return merged


def method_fields(name: str) -> dict[str, Any]:
    """The fields that a method's name stands for."""
    if name in PRESETS:
        return {"method": name}
    if name == "default":
        return {"method": "spectral_nfp", "start": "auto", "acceleration": "adaptive"}
    match = _METHOD_NAME.fullmatch(name) if isinstance(name, str) else None
    if match is None:
        raise InvalidRequestError(
            f"methods: got {brief(name)}, expected {', '.join(PRESETS)}, default, or one of nfp,"
            " rankN, auto, wmmse, wmmse_evd and wmmse_direct with an optional +nesterov or"
            " +adaptive"
        )
    fields: dict[str, Any] = {"method": match["method"]}
    if match["method"] in (None, "auto"):
        fields = {"method": "spectral_nfp", "rank": match["method"] or int(match["rank"])}
    if match["acceleration"]:
        fields["acceleration"] = match["acceleration"]
    return fields


def canonical(value: Any) -> str:
    """JSON text that is equal for equal settings."""
    return json.dumps(value, sort_keys=True)


def _check_methods(kind: str, methods: Any) -> dict[str, dict[str, Any]]:
    if isinstance(methods, str) or not isinstance(methods, Collection) or not len(methods):
        raise InvalidRequestError(
            f"methods: got {brief(methods)}, expected a list of names, or labels mapped to fields"
        )
    if not isinstance(methods, Mapping):
        methods = {name: method_fields(name) for name in methods}
    for label in methods:
        if not isinstance(label, str) or not _LABEL.fullmatch(label):
            raise InvalidRequestError(
                f"methods: got the label {brief(label)}, expected a letter or digit, then up to"
                " 39 letters, digits, spaces and _+.,=()-"
            )
    return {label: _check_fields(kind, own, _OWN_METHOD) for label, own in methods.items()}


def _check_fields(kind: str, fields: Any, method: Rule = RULES["method"]) -> dict[str, Any]:
    if not isinstance(fields, Mapping):
        raise InvalidRequestError(f"fields: got {brief(fields)}, expected names mapped to values")
    if "subband" in fields:
        raise InvalidRequestError(
            "subband: a sweep's problems are independent realizations, which cannot share"
            " beamformers; give it with the channels of a file, whose realizations it then groups"
        )
    refuse_unknown(fields, _WISHART_DEFAULTS if kind == "wishart" else _SOLVE_FIELDS)
    return {
        name: method.check(name, value) if name == "method" else _check_value(name, value)
        for name, value in fields.items()
    }


def _check_value(name: str, value: Any) -> Any:
    if name in _SCALARS and not (name == "streams" and numeric_array(name, value).size > 1):
        return _SCALARS[name].check(name, value)
    if name in _WISHART_DEFAULTS:
        return _open_fraction(name, value)
    array = numeric_array(name, value).astype(float)
    if not np.all(np.isfinite(array) & (array > 0 if name == "noise" else array >= 0)):
        floor = "above 0" if name == "noise" else "from 0 up"
        raise InvalidRequestError(f"{name}: got {brief(value)}, expected finite numbers {floor}")
    return array.tolist()


def _check_axis(kind: str, axis: str | None, values: Any) -> tuple[float, ...]:
    if isinstance(values, str) or not isinstance(values, Collection):
        raise InvalidRequestError(f"values: got {brief(values)}, expected a list of numbers")
    if kind == "convergence":
        if axis is not None or len(values):
            raise InvalidRequestError("axis: a convergence sweep has no axis and no values")
        return ()
    numeric = [name for name, rule in _SCALARS.items() if rule.kind in (int, float)]
    allowed = {"certificate": ["iteration"], "wishart": ["tx"]}.get(kind, [*numeric, *_AMOUNTS])
    axis = Rule("", choices=tuple(allowed)).check("axis", axis)
    checked = [_check_value("max_iterations" if axis == "iteration" else axis, v) for v in values]
    if not checked or not all(isinstance(value, int | float) for value in checked):
        raise InvalidRequestError(f"values: got {brief(values)}, expected one or more numbers")
    return tuple(sorted(set(checked)))


def _refuse_conflicts(sweep: Sweep, label: str, own: Mapping[str, Any]) -> None:
    """Refuse a setting that another would silently override."""
    axis = "max_iterations" if sweep.axis == "iteration" else sweep.axis
    given = {**sweep.fields, **own}
    if axis in given:
        raise InvalidRequestError(f"{axis}: the axis sets it; change `values` (--values) instead")
    if sweep.kind != "wishart" and ("tx" in own or "users" in own):
        raise InvalidRequestError(
            f"methods: {label} sets tx or users, but all methods must share their channels"
        )
    name = preset(sweep, label)
    if name and sweep.kind == "certificate":
        raise InvalidRequestError(f"methods: {label} takes no plain step that could be certified")
    if name not in (None, "solve") and (idle := own.keys() & {*STEERING} - {"method"}):
        raise InvalidRequestError(f"methods: {label} sets {min(idle)}, which {name} does not use")
    if sweep.kind == "certificate" and (shared := own.keys() - {"method", "rank", "target_ratio"}):
        raise InvalidRequestError(
            f"methods: {label} sets {min(shared)}, but a certificate is for one plain step from"
            " common beamformers; expected only method, rank and target_ratio"
        )
    if {"snr_db", "power"} <= {*given, axis}:
        raise InvalidRequestError("power: snr_db sets it; give only one of them")
