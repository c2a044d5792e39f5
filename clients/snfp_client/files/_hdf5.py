"""HDF5 files, as h5py shows them, and MATLAB's v7.3, as MATLAB does."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from snfp_client.files._tree import Container, Members, each, failing_as, numbers_or_text

SAVE_AS_V7 = "is in one of Octave's own formats; write it with save('-v7', ...)"
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_DEEPEST_SOURCE = 8


@dataclass(frozen=True)
class _BrokenLink:
    target: str


def is_hdf5(path: Path) -> bool:
    import h5py

    return bool(h5py.is_hdf5(path))


def open_file(path: Path, head: bytes, stack: ExitStack) -> Container:
    import h5py

    try:
        file = stack.enter_context(h5py.File(path, "r"))
    except OSError as error:
        if "unable to lock" in str(error).lower() or "already open" in str(error):
            raise ValueError(
                "is locked, most likely by a program that has it open for writing; close it there,"
                " or read a copy. On a file system without locks set HDF5_USE_FILE_LOCKING=FALSE"
            ) from None
        raise ValueError(f"is a damaged HDF5 file: {error}") from error
    with failing_as("is a damaged HDF5 file"):
        attributes: set[str] = set()
        root = _tree(file, [file], attributes)
    if "OCTAVE_NEW_FORMAT" in attributes:
        raise ValueError(SAVE_AS_V7)
    if head.startswith(b"MATLAB") or "MATLAB_class" in attributes:
        top = _members(file)
        top = {name: top[name] for name, item in root.items() if not isinstance(item, _BrokenLink)}
        return Container(top, _matlab_array, _matlab_members, matlab=True)
    return Container(root, _array)


def _tree(group: Any, ancestors: list[Any], attributes: set[str]) -> dict[str, Any]:
    """The datasets under a group, through its links, short of those that lead back up."""
    import h5py

    members: dict[str, Any] = {}
    # Groups named #refs# and #subsystem# hold the insides of MATLAB's cells and objects.
    for stored in group:
        name = _text(stored)
        if name.startswith("#"):
            continue
        try:
            item = group[stored]
        except (KeyError, OSError, RuntimeError, UnicodeError):
            raw = stored if isinstance(stored, bytes) else stored.encode()
            if group.id.links.get_info(raw).type == h5py.h5l.TYPE_HARD:
                raise
            target = group.id.links.get_val(raw)  # a path, or a file and a path
            places = reversed(target) if isinstance(target, tuple) else [target]
            members[name] = _BrokenLink(" in ".join(map(_text, places)))
            continue
        attributes.update(item.attrs)
        if isinstance(item, h5py.Dataset):
            members[name] = item
        elif isinstance(item, h5py.Group) and item not in ancestors:
            members[name] = _tree(item, [*ancestors, item], attributes)
    return members


def _text(name: str | bytes) -> str:
    """h5py leaves a name as bytes unless it is UTF-8."""
    try:
        return name if isinstance(name, str) else name.decode()
    except UnicodeDecodeError as error:
        return error.object.decode("latin-1")


def _members(group: Any) -> dict[str, Any]:
    return {_text(name): item for name, item in group.items()}


def _array(dataset: Any) -> np.ndarray:
    import h5py

    if isinstance(dataset, _BrokenLink):
        raise ValueError(f"it links to {dataset.target}, which is missing or cannot be opened")
    _check_sources(dataset, _DEEPEST_SOURCE)
    if h5py.check_string_dtype(dataset.dtype):
        return np.array(dataset.asstr(errors="replace")[()], str)
    return numbers_or_text(dataset[()])


def _check_sources(dataset: Any, depth: int) -> None:
    """HDF5 reads a virtual dataset's missing source as zeros."""
    import h5py

    if not dataset.is_virtual:
        return
    if not depth:
        raise ValueError("it is a virtual dataset whose sources lead back to it")
    sources = {(source.file_name, source.dset_name) for source in dataset.virtual_sources()}
    for names in sorted(sources):
        if any("%b" in name.replace("%%", "") for name in names):
            continue  # a series, which ends where its files do
        file_name, name = (name.replace("%%", "%") for name in names)
        found = next(filter(Path.is_file, _places(file_name, Path(dataset.file.filename))), None)
        if found is None:
            raise ValueError(f"it links to {file_name}, which is missing")
        with failing_as(f"it links to {name} in {file_name}"), h5py.File(found, "r") as file:
            source = file.get(name)
            if not isinstance(source, h5py.Dataset):
                raise ValueError("that file has no such dataset")
            _check_sources(source, depth - 1)


def _places(file_name: str, parent: Path) -> Iterator[Path]:
    """Where HDF5 looks for the source of a virtual dataset in `parent`, in its order."""
    path = parent if file_name == "." else Path(file_name)
    if file_name == "." or path.is_absolute():
        yield path
        path = Path(path.name)
    for prefix in filter(None, os.environ.get("HDF5_VDS_PREFIX", "").split(os.pathsep)):
        yield Path(prefix.replace("${ORIGIN}", str(parent.parent))) / path
    yield from (parent.parent / path, path, parent.resolve().parent / path)


def _matlab_members(item: Any) -> Members:
    """MATLAB stores column-major data, so HDF5 shows every array with its axes reversed."""
    import h5py

    if isinstance(item, h5py.Dataset):
        is_cell = _matlab_class(item) == "cell" and not item.attrs.get("MATLAB_empty")
        return _referred(item) if is_cell else None
    if "MATLAB_sparse" in item.attrs:
        return None
    fields = _members(item)
    # A struct array keeps, for each field, references that have no class of their own.
    if not fields or any("MATLAB_class" in field.attrs for field in fields.values()):
        return fields
    if not all(getattr(field, "dtype", None) == h5py.ref_dtype for field in fields.values()):
        return fields
    columns = {key: _referred(field) for key, field in fields.items()}
    shape = next(iter(columns.values())).shape
    places = np.arange(np.prod(shape)).reshape(shape)
    return each(lambda place: {key: column.flat[place] for key, column in columns.items()}, places)


def _referred(dataset: Any) -> np.ndarray:
    return each(dataset.file.__getitem__, dataset[()].T)


def _matlab_array(dataset: Any) -> np.ndarray:
    kind = _matlab_class(dataset)
    if dataset.attrs.get("MATLAB_empty"):  # its data is then its shape
        return np.empty((0, 0))
    if "MATLAB_sparse" in dataset.attrs:
        raise ValueError("it is sparse; save full(...) of it, or save with -v7")
    if kind == "char":
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(dataset[()].T)])
    if not kind.startswith(_MATLAB_NUMBERS):
        raise ValueError(f"it holds a MATLAB {kind}, expected numbers")
    return numbers_or_text(dataset[()]).T


def _matlab_class(dataset: Any) -> str:
    name = dataset.attrs.get("MATLAB_class", "double")
    return name.decode() if isinstance(name, bytes) else str(name)
