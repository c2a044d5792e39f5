"""Solutions as .npz, .mat, .json and HDF5 files."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from snfp import Solution
from snfp._internal import PER_PROBLEM
from snfp_client.files import _h5_solutions
from snfp_client.files._atomic import check_suffix, replacing

FORMAT_VERSION = 2  # it only adds fields to version 1
_RECORDS = ("certificate", "timing")
_HISTORIES = ("wsr_history", "time_history_ms")


def write_solution(path: str | os.PathLike[str], solution: Solution) -> None:
    """Save a solution as .npz, .mat, .json or .h5. A failed write leaves `path` as it was."""
    path = Path(path)
    check_suffix(path, SUFFIXES)
    if path.suffix.lower() in _h5_solutions.SUFFIXES:
        return _h5_solutions.write(path, solution)
    reply = {name: value for name, value in solution.to_dict().items() if value is not None}
    write, _ = _CODECS[path.suffix.lower()]
    with replacing(path) as file:
        write(file, {"format_version": FORMAT_VERSION, **reply})


def read_solution(path: str | os.PathLike[str]) -> Solution:
    """Load what `write_solution` or `snfp solve -o` saved."""
    path = Path(path)
    check_suffix(path, SUFFIXES)
    if path.suffix.lower() in _h5_solutions.SUFFIXES:
        return _h5_solutions.read(path)
    _, read = _CODECS[path.suffix.lower()]
    with path.open("rb") as file:
        try:
            return Solution.from_dict(read(file))
        except _VersionError as error:
            raise ValueError(f"{path}: {error}") from None
        except Exception as error:  # on damaged bytes the parsers raise almost anything
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"{path}: is not a readable solution file: {cause}") from error


class _VersionError(Exception):
    pass


def _check_version(stored: Mapping[str, Any]) -> None:
    version = np.asarray(stored["format_version"]).item()
    if version not in range(1, FORMAT_VERSION + 1):
        raise _VersionError(
            f"has format version {version!r}, and this release reads up to {FORMAT_VERSION};"
            " a later one needs a newer spectral-nfp"
        )


def _write_json(file: BinaryIO, reply: dict[str, Any]) -> None:
    beamformers = reply["beamformers"]
    reply["beamformers"] = {"real": beamformers.real.tolist(), "imag": beamformers.imag.tolist()}
    file.write(json.dumps(reply, allow_nan=False).encode() + b"\n")


def _read_json(file: BinaryIO) -> dict[str, Any]:
    reply = json.load(file)
    _check_version(reply)
    real, imag = (np.array(reply["beamformers"][part], float) for part in ("real", "imag"))
    if real.shape != imag.shape or not np.isfinite([real, imag]).all():
        raise ValueError("expected finite numbers of one shape in the beamformers' real and imag")
    return {**reply, "beamformers": real + 1j * imag}


def _write_npz(file: BinaryIO, reply: dict[str, Any]) -> None:
    arrays = _rectangular(reply)
    for record in _RECORDS:
        arrays |= {f"{record}_{name}": value for name, value in arrays.pop(record, {}).items()}
    np.savez(file, **arrays | {"warnings": np.array(reply["warnings"], str)})


def _read_npz(file: BinaryIO) -> dict[str, Any]:
    if file.read(2) != b"PK":
        raise ValueError("it is not a .npz archive")
    file.seek(0)
    stored: dict[str, Any] = {}
    with np.load(file, allow_pickle=False) as archive:
        _check_version(archive)
        for key in archive.files:
            record, _, name = key.partition("_")
            if record in _RECORDS:
                stored.setdefault(record, {})[name] = archive[key]
            else:
                stored[key] = archive[key]
    return _reshaped(stored, stored["beamformers"].shape, stored["wsr"].shape)


def _write_mat(file: BinaryIO, reply: dict[str, Any]) -> None:
    import scipy.io

    arrays = _rectangular(reply)
    for name in ("stop", "warnings"):
        if isinstance(reply[name], list):
            arrays[name] = np.array(reply[name], object)  # a cell array
    # MATLAB rounds whatever is computed from an integer type, and drops axes of size one.
    for name in ("format_version", "iterations", "ranks", *{"serving"} & arrays.keys()):
        arrays[name] = np.asarray(arrays[name], float)
    if "serving" in arrays:  # as in every .mat that is read
        arrays["serving"] += 1
    arrays["beamformers_shape"] = np.array(reply["beamformers"].shape, float)
    arrays["batched"] = np.ndim(reply["wsr"]) > 0
    scipy.io.savemat(file, arrays, oned_as="column")


def _read_mat(file: BinaryIO) -> dict[str, Any]:
    import scipy.io

    stored = scipy.io.loadmat(file, simplify_cells=True)
    _check_version(stored)
    if "serving" in stored:
        stored["serving"] -= 1
    shape = tuple(int(size) for size in stored["beamformers_shape"])
    return _reshaped(stored, shape, shape[:1] if stored["batched"] else ())


def _rectangular(reply: dict[str, Any]) -> dict[str, Any]:
    """The reply with a batch's histories, which differ in length, padded with NaN."""
    arrays = dict(reply)
    for name in _HISTORIES if np.ndim(reply["wsr"]) else ():
        longest = max(map(len, reply[name]))
        arrays[name] = np.array([row + [np.nan] * (longest - len(row)) for row in reply[name]])
    return arrays


def _reshaped(
    stored: dict[str, Any], shape: tuple[int, ...], batch: tuple[int, ...]
) -> dict[str, Any]:
    """The reply from stored arrays, given the shapes of the beamformers and of the batch."""
    per_bs = (*batch, -1)
    shapes = dict.fromkeys((*PER_PROBLEM, "stop"), batch)
    shapes |= dict.fromkeys(("rates", "serving", "effective_weights"), shape[:-2])
    shapes |= {"beamformers": shape, "sinr": (*shape[:-2], -1)}
    shapes |= {"power_used": per_bs, "ranks": per_bs, "warnings": (-1,)}
    reply: dict[str, Any] = {n: np.reshape(stored[n], s) for n, s in shapes.items() if n in stored}
    for name in ("stop", "warnings"):
        reply[name] = reply[name].tolist()
    for name in _HISTORIES:
        rows = [row[~np.isnan(row)] for row in np.reshape(stored[name], (*(batch or (1,)), -1))]
        reply[name] = rows if batch else rows[0]
    if "certificate" in stored:
        reply["certificate"] = {n: np.reshape(v, per_bs) for n, v in stored["certificate"].items()}
    reply["timing"] = {name: float(value) for name, value in stored["timing"].items()}
    return reply


_CODECS = {
    ".npz": (_write_npz, _read_npz),
    ".mat": (_write_mat, _read_mat),
    ".json": (_write_json, _read_json),
}
SUFFIXES = (*_CODECS, *_h5_solutions.SUFFIXES)
