"""A solve request from a file: which variable is the channel, and what goes with it."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from snfp._internal import ARRAYS, FIELD_NAMES, refuse_unknown
from snfp_client.files import _companions, _layout
from snfp_client.files._containers import Container, open_container

_COMPANIONS = (*(name for name in ARRAYS if name != "csi"), "subband")
_CHANNEL_NAMES = ("csi", "h")
_LISTED = 12


@dataclass(frozen=True)
class Problem:
    """A request's fields, and how the file was read to get them."""

    fields: dict[str, Any]
    variable: str
    axes: tuple[str, ...]
    origins: dict[str, str]  # per field: "file", "flag", or for `serving` also "cell order"
    warnings: list[str]


def read_problem(
    path: str | os.PathLike[str],
    *,
    var: str | None = None,
    axes: str | Sequence[str] | None = None,
    serving_base: int | None = None,
    **overrides: Any,
) -> dict[str, Any]:
    """Read the fields for `snfp.solve(**fields)` from a .npz, .npy, .mat or HDF5 file.

    Args:
        path: Holds the channel, and may hold `power`, `noise`, `weights`, `streams`, `serving`
            and `initial` beside it.
        var: The channel's name; needed only among several candidates, none called `csi` or `H`.
        axes: The channel's axes, such as "rx,tx,batch,user,bs". Those left out have size one.
        serving_base: Whether the file's `serving` counts from 0 or 1; by default 1 in a .mat.
        overrides: Request fields that replace the file's.

    Raises:
        ValueError: The file is damaged or ambiguous. The message says what settles it.
    """
    problem = load_problem(Path(path), var, axes, serving_base, overrides)
    for warning in problem.warnings:
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    return problem.fields


def load_problem(
    path: Path,
    var: str | None,
    axes: str | Sequence[str] | None,
    serving_base: int | None,
    overrides: Mapping[str, Any],
) -> Problem:
    refuse_unknown(overrides, [name for name in FIELD_NAMES if name != "csi"])
    if serving_base not in (None, 0, 1):
        raise ValueError(f"--serving-base: got {serving_base!r}, expected 0 or 1")
    given = {name: value for name, value in overrides.items() if value is not None}
    named_axes = None if axes is None else _layout.parse_axes(axes)
    try:
        with open_container(path) as container:
            return _assemble(container, var, named_axes, serving_base, given)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _assemble(
    container: Container,
    var: str | None,
    axes: tuple[str, ...] | None,
    serving_base: int | None,
    given: dict[str, Any],
) -> Problem:
    variable = _find_channel(container) if var is None else _look_up(container, var)
    wanted = [name for name in _COMPANIONS if name not in given]
    if given.keys() & {"start", "session"} and "initial" in wanted:
        wanted.remove("initial")  # it would win over both
    saved = _load_companions(container, variable, wanted)
    channel = container.load(variable)
    try:
        layout = _arrange(channel, variable, axes, (saved | given).get("serving"), container.matlab)
    except ValueError as error:
        raise ValueError(f"{variable!r} {error}") from error

    notes = []
    rx, tx = layout.csi.shape[-2:]
    padded = channel.dtype != object and channel.ndim < len(layout.axes)
    if axes is None and (padded or (rx > tx and (container.matlab or _leaf(variable) != "csi"))):
        notes.append(
            f"{variable!r} of shape {channel.shape} was read as ({', '.join(layout.axes)}), which"
            f" gives users {rx} antenna(s) and BSs only {tx}; --axes settles it"
        )
    for name in sorted(saved.keys() - {"initial"}):
        saved[name] = _companions.shaped(name, saved[name], layout, container.matlab)
    if "serving" in saved:
        saved["serving"], note = _companions.serving_from_zero(
            saved["serving"], layout.bs, serving_base, container.matlab
        )
        notes += [note] if note else []
    if "initial" in saved:
        saved["initial"] = _companions.initial_beamformers(saved["initial"], layout)
        if np.max(given.get("streams", saved["initial"].shape[-1])) != saved["initial"].shape[-1]:
            notes.append("the file's initial has another number of streams, and is not used")
            del saved["initial"]
    fields = {"csi": layout.csi, **saved, **given}
    origins = dict.fromkeys(saved, "file") | dict.fromkeys(given, "flag")
    if layout.in_cell_order:
        fields["serving"] = np.arange(layout.bs).repeat(layout.user_shape[0] // layout.bs)
        origins["serving"] = "cell order"
    return Problem(fields, variable, layout.axes, origins, notes)


def _arrange(
    channel: np.ndarray, variable: str, axes: tuple[str, ...] | None, serving: Any, matlab: bool
) -> _layout.Layout:
    has_serving = serving is not None
    if not channel.size:
        raise ValueError(f"is empty, with shape {channel.shape}")
    if channel.dtype == object:
        axes = axes or _layout.cell_array_axes(channel, has_serving, np.size(serving) == 1)
        channel = _layout.stack_cells(channel)
    elif axes is None:
        # A short shape could be many layouts. Only the name `csi` says that it is the request's.
        may_be_cut = matlab and _leaf(variable) == "csi"
        axes = _layout.default_axes(channel.shape, has_serving, may_be_cut)
    return _layout.arrange(channel, axes, has_serving, matlab)


def _leaf(name: str) -> str:
    return name.rpartition("/")[2].lower()


def _listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more or "no variables"


def _look_up(container: Container, var: str) -> str:
    for name in (var, var.lstrip("/"), var.replace(".", "/")):
        if name in container.loaders:
            return name
    held = _listing([repr(name) for name in container.loaders])
    raise ValueError(f"has no variable {var!r} (--var); it holds {held}")


def _find_channel(container: Container) -> str:
    names = [name for name in container.loaders if _leaf(name) not in _COMPANIONS]
    named = [name for name in names if _leaf(name) in _CHANNEL_NAMES]
    if len(named or names) == 1:
        return (named or names)[0]
    described, complex_arrays, real_arrays = {}, [], []
    for name in named or names:
        try:
            array = container.load(name)
        except ValueError:
            described[name] = f"{name!r} (not readable as numbers)"
            continue
        described[name] = f"{name!r} {array.shape}"
        if array.dtype.kind in "cO" and array.size > 1:
            complex_arrays.append(name)
        elif array.squeeze().ndim > 1:
            real_arrays.append(name)
    candidates = complex_arrays or real_arrays
    if len(candidates) == 1:
        return candidates[0]
    found = "several arrays could be" if candidates else "nothing looks like"
    listing = _listing([described[name] for name in candidates or described])
    raise ValueError(f"{found} the channel; found {listing}. Name it with --var")


def _load_companions(container: Container, variable: str, wanted: list[str]) -> dict[str, Any]:
    """Each wanted field from the channel's own group or struct, else the nearest one around it."""
    saved = {}
    for field in wanted:
        matches = [name for name in container.loaders if _leaf(name) == field and name != variable]
        for group in PurePosixPath(variable).parents:
            here = [name for name in matches if PurePosixPath(name).parent == group]
            if len(here) > 1:
                raise ValueError(f"holds {field} twice, as {_listing(here)}; give --{field}")
            if here:
                array = container.load(here[0])
                if array.dtype.kind not in ("iufc" if field == "initial" else "biuf"):
                    found = "is a cell array" if array.dtype == object else "is not real"
                    raise ValueError(f"{here[0]!r} {found}, expected numbers; give --{field}")
                if array.size:  # MATLAB's [] means "not set"
                    saved[field] = array
                break
    return saved
