"""A solve request from a file: the channel, and what goes with it."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from snfp._internal import FIELD_NAMES, STRONGEST, order_doubt, parse, refuse_unknown, strongest
from snfp._internal import layout as layouts
from snfp_client.files import _companions, _fields
from snfp_client.files._channel import (
    Channel,
    find_channel,
    is_deepmimo,
    leaf,
    listing,
    real_part,
    unjoined,
)
from snfp_client.files._containers import open_container
from snfp_client.files._fields import Saved
from snfp_client.files._layout import Layout, arrange, has_cells
from snfp_client.files._tree import Axes, Container, Remarks


@dataclass(frozen=True)
class Problem:
    """A request's fields, and how the file was read to get them."""

    fields: dict[str, Any]
    variable: str
    axes: Axes
    origins: dict[str, str]  # per field: "flag", "file", "file: NAME", or how `serving` was chosen
    in_watts: set[str]  # the fields that the file gives with a unit
    steps: list[str]  # what was done to the channel
    warnings: list[str]
    faults: Sequence[str] = ()  # values in the file that a solve would refuse


def read_problem(
    path: str | os.PathLike[str],
    *,
    var: str | None = None,
    imag: str | None = None,
    axes: str | Sequence[str] | None = None,
    serving_base: int | None = None,
    **overrides: Any,
) -> dict[str, Any]:
    """Read the fields for `snfp.solve(**fields)` from a .npz, .npy, .mat, HDF5 or text file.

    Args:
        path: Holds the channel, and may hold `power`, `noise` and other fields beside it.
        var: The channel's name; needed only among several candidates, none called `csi` or `H`.
            "user.H" gathers a field over a struct array, and "H{2}" picks a cell.
        imag: The name of its imaginary part, if that is apart and not named after it.
        axes: The channel's axes, such as "rx,tx,batch,user,bs". Those left out have size one.
        serving_base: Whether the file's `serving` counts from 0 or 1; by default 1 in a .mat.
        overrides: Request fields that replace the file's.

    Raises:
        ValueError: The file is damaged or ambiguous. The message says what settles it.
    """
    # The caller may yet mend the fields.
    problem = load_problem(Path(path), var, imag, axes, serving_base, overrides, lenient=True)
    for warning in (*problem.warnings, *problem.faults):
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    return problem.fields


def load_problem(
    path: Path,
    var: str | None,
    imag: str | None,
    axes: str | Sequence[str] | None,
    serving_base: int | None,
    overrides: Mapping[str, Any],
    lenient: bool = False,
) -> Problem:
    """A value in the file that a solve would refuse is refused here, unless `lenient`."""
    refuse_unknown(overrides, [name for name in FIELD_NAMES if name not in ("csi", "axes")])
    if serving_base not in (None, 0, 1):
        raise ValueError(f"--serving-base: got {serving_base!r}, expected 0 or 1")
    given = {name: value for name, value in overrides.items() if value is not None}
    named_axes = None if axes is None else layouts.parse_axes(axes, "--")
    try:
        with open_container(path, named_axes) as container:
            channel = find_channel(container, var, imag, _fields.FIELDS)
            named_axes = container.axes or named_axes
            problem = _assemble(container, channel, named_axes, serving_base, given)
        if problem.faults and not lenient:
            raise ValueError(problem.faults[0])
        return problem
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _assemble(
    container: Container,
    channel: Channel,
    axes: Axes | None,
    serving_base: int | None,
    given: dict[str, Any],
    batch: int | None = None,
) -> Problem:
    """`batch` counts the file's problems, where the container shows only some."""
    remarks = _first_remarks(container, channel)
    wanted = [name for name in _fields.FIELDS if name not in given]
    if given.keys() & {"start", "session"} and "initial" in wanted:
        wanted.remove("initial")  # it would win over both
    loaded = {n: _fields.load_field(container, channel, n, remarks.warnings) for n in wanted}
    saved = {name: value for name, value in loaded.items() if value is not None}
    if axes is None:
        with suppress(ValueError):  # a variable of this name may be anything
            axes = layouts.parse_axes(_fields.saved_axes(container, channel) or "")

    serving = saved["serving"].array if "serving" in saved else given.get("serving")
    by_strength = serving is None and is_deepmimo(channel.name)  # which assigns no user to a BS
    chooses = _is_strongest(serving)
    if by_strength:
        serving = ()
    elif chooses:
        serving = None if keeps_cells(container, channel, axes, serving) else ()
    try:
        layout = arrange(channel, container, axes, serving, remarks)
    except ValueError as error:
        raise ValueError(f"{channel.name!r} {error}") from error

    fields, faults = _shaped(saved, layout, container.matlab, batch, remarks)
    if "serving" in fields and not chooses:
        fields["serving"], note = _companions.serving_from_zero(
            fields["serving"], layout.bs, serving_base, container.matlab
        )
        remarks.warnings += [note] if note else []
    if "initial" in fields and "streams" in given and _other_width(fields["initial"], given):
        remarks.warnings.append("the file's initial has another number of streams, and is not used")
        del fields["initial"]
    if "noise" not in fields | given and (unclear := _fields.unclear_noise(container, channel)):
        remarks.warnings.append(
            f"noise is left at 1, though the file holds {listing(unclear)}, which could be in dB,"
            " a ratio or a standard deviation; give the variance with --noise"
        )
    in_watts = {name for name in fields if saved[name].in_watts}
    origins = {
        name: "file" if leaf(saved[name].name) == name else f"file: {saved[name].name}"
        for name in fields
    } | dict.fromkeys(given, "flag")
    if by_strength:
        csi = layout.csi.reshape(-1, *layout.csi.shape[-4:])  # one choice for the whole batch
        fields["serving"] = strongest(csi, np.ones((len(csi), layout.bs)), len(csi))[0]
        origins["serving"] = "strongest BS"
    elif chooses:
        origins["serving"] = "strongest BS"
        if layout.csi.ndim == 5:  # which alone could be cells or a batch
            fields["axes"] = f"{'batch' if layout.batch_shape else 'cell'},user,bs,rx,tx"
    elif layout.in_cell_order:
        fields["serving"] = np.arange(layout.bs).repeat(layout.user_shape[0] // layout.bs)
        origins["serving"] = "cell order"
    fields = {"csi": layout.csi, **fields, **given}
    if layout.in_cell_order and layout.bs > 1:
        remarks.warnings += _order_doubt(fields)
    return Problem(
        fields,
        channel.name,
        layout.axes,
        origins,
        in_watts,
        remarks.steps,
        remarks.warnings,
        faults,
    )


def keeps_cells(container: Container, channel: Channel, axes: Axes | None, serving: Any) -> bool:
    """Whether the channel is laid out as without `serving`, though that is given.

    The strongest BS leaves a file's cell axis as it is, but a saved request has a request's rules.
    """
    is_request = axes is None and _fields.holds(container, channel, "serving")
    could_be_batch = channel.value.array.ndim < 6
    return (
        _is_strongest(serving) and has_cells(channel, axes) and not (is_request and could_be_batch)
    )


def _is_strongest(serving: Any) -> bool:
    return isinstance(serving, str | np.ndarray) and str(serving).strip().lower() == STRONGEST


def _order_doubt(fields: dict[str, Any]) -> list[str]:
    names = fields.keys() & {"csi", "serving", "power", "weights", "streams"}
    with suppress(ValueError):  # which the solve will say for itself
        request = parse({"power": 1} | {name: fields[name] for name in names})
        if doubt := order_doubt(request.csi, request.power, request.weights):
            return [f"{doubt}; give each user's BS with --serving, or --serving {STRONGEST}"]
    return []


def _first_remarks(container: Container, channel: Channel) -> Remarks:
    remarks = Remarks(list(container.remarks.steps), list(container.remarks.warnings))
    if channel.imag is not None:
        remarks.steps.append(f"{channel.imag!r} is joined as the imaginary part")
    for name in unjoined(container, channel):
        remarks.warnings.append(
            f"{channel.name!r} is read as real: {name!r} is named like its imaginary part, but is"
            " not a real array of the same shape"
        )
    if real := real_part(container, channel):
        remarks.warnings.append(
            f"{channel.name!r} is read alone, but is named like the imaginary part of {real!r};"
            f" --var {real} joins the two"
        )
    return remarks


def _shaped(
    saved: dict[str, Saved], layout: Layout, matlab: bool, batch: int | None, remarks: Remarks
) -> tuple[dict[str, Any], list[str]]:
    """The fields that are taken, and the faults of those that must be."""
    fields, faults = {}, []
    for name, value in saved.items():
        flag = _fields.flag(name)
        try:
            shaped = _companions.shaped(name, value.array, layout, matlab)
            fault = _fault(name, shaped, layout)
        except ValueError as error:
            if value.certain:
                raise
            fault = str(error)
        if fault and not value.certain:
            remarks.warnings.append(
                f"{value.name!r} is not read as {name}: {fault}; {flag} sets it"
            )
            continue
        if fault:
            example = _in_decibels(name, value.array)
            faults.append(
                f"{fault}. That is the file's {value.name!r}; {flag} replaces it{example}"
            )
        elif doubt := _fields.stray(name, value, batch or math.prod(layout.batch_shape)):
            passed_over, reason = doubt
            outcome = f"is not read as {name}" if passed_over else f"is read as {name}"
            remarks.warnings.append(f"{value.name!r} {outcome}: it {reason}; {flag} settles it")
            if passed_over:
                continue
        fields[name] = shaped
    return fields, faults


def _fault(name: str, value: Any, layout: Layout) -> str | None:
    """What a solve would say against one field."""
    if name in ("serving", "initial"):  # which depend on others
        return None
    serving = np.zeros(layout.user_shape) if len(layout.user_shape) == 1 else None
    try:
        parse({"csi": layout.csi, "power": 1, "serving": serving} | {name: value})
    except ValueError as error:
        return None if str(error).startswith("csi:") else str(error)
    return None


def _in_decibels(name: str, array: np.ndarray) -> str:
    if name not in ("power", "noise") or not array.max() < 0:
        return ""
    return f", as in --{name} {array.flat[0]:g}dBm"


def _other_width(initial: np.ndarray, given: Mapping[str, Any]) -> bool:
    return bool(np.asarray(given["streams"], float).max() != initial.shape[-1])
