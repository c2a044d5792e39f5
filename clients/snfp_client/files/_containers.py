"""The variables of a .npy, .npz, .mat or HDF5 file, with axes in the order their author saw."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

_Loaders = dict[str, Callable[[], np.ndarray]]
_FORMATS = ".npz, .npy, MATLAB .mat (v5 to v7.3) or HDF5"
_SAVE_AS_V7 = "is in one of Octave's own formats; write it with save('-v7', ...)"
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_COMPLEX_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))


@dataclass(frozen=True)
class Container:
    """An open file. Members of groups and structs are named `outer/inner`."""

    loaders: _Loaders
    matlab: bool  # whether trailing axes of size one may be missing, and indices start at 1

    def load(self, name: str) -> np.ndarray:
        """A numeric array, or for a MATLAB cell array an object array of numeric arrays."""
        with _failing_as(f"cannot read variable {name!r}"):
            return self.loaders[name]()


@contextmanager
def open_container(path: Path) -> Iterator[Container]:
    """Open a file by what it holds, whatever its suffix. Nothing is ever unpickled."""
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        head = file.read(128)
        file.seek(0)
        if head.startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
            raise ValueError(_SAVE_AS_V7)
        if head.startswith(b"\x93NUMPY"):
            yield Container({"array": partial(_numpy_array, partial(np.load, path))}, False)
        elif head.startswith(b"PK"):
            with _failing_as("is a damaged .npz"):
                archive = stack.enter_context(np.load(file, allow_pickle=False))
            getters = {name: partial(archive.get, name) for name in archive.files}
            yield Container({n: partial(_numpy_array, get) for n, get in getters.items()}, False)
        elif head[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
            yield _open_mat5(file)
        else:
            yield _open_hdf5(path, head, stack)


@contextmanager
def _failing_as(what: str) -> Iterator[None]:
    # On damaged bytes these parsers raise anything from zlib.error to IndexError.
    try:
        yield
    except Exception as error:
        raise ValueError(f"{what}: {str(error) or type(error).__name__}") from error


def _numbers(array: Any) -> np.ndarray:
    array = np.asarray(array)
    parts = {name.lower(): name for name in array.dtype.names or ()}
    for real, imag in _COMPLEX_PARTS:
        if parts.keys() == {real, imag}:
            joined = np.empty(array.shape, np.result_type(array[parts[real]], np.complex64))
            joined.real, joined.imag = array[parts[real]], array[parts[imag]]
            return joined
    if array.dtype.kind not in "biufc":
        found = "text" if array.dtype.kind in "SU" else "objects or records"
        raise ValueError(f"it holds {found}, expected numbers")
    return array


def _each(convert: Callable[[Any], np.ndarray], entries: np.ndarray) -> np.ndarray:
    cells = np.empty(entries.shape, object)
    for index in np.ndindex(entries.shape):
        cells[index] = convert(entries[index])
    return cells


def _numpy_array(load: Callable[[], Any]) -> np.ndarray:
    try:
        return _numbers(load())
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise ValueError("it holds pickled objects, which are never loaded; save numbers") from None


def _open_mat5(file: Any) -> Container:
    import scipy.io

    with _failing_as("is a damaged .mat"):
        variables = scipy.io.loadmat(file)
    loaders: _Loaders = {}
    pending = [(name, value) for name, value in variables.items() if not name.startswith("__")]
    for name, value in pending:
        if type(value) is np.ndarray and value.dtype.names and value.size == 1:
            pending += [(f"{name}/{key}", value[key].item()) for key in value.dtype.names]
        else:
            loaders[name] = partial(_mat5_variable, value)
    return Container(loaders, True)


def _mat5_variable(value: Any) -> np.ndarray:
    def dense(entry: Any) -> np.ndarray:
        return _numbers(entry.toarray() if hasattr(entry, "toarray") else entry)

    return _each(dense, value) if getattr(value, "dtype", None) == "O" else dense(value)


def _open_hdf5(path: Path, head: bytes, stack: ExitStack) -> Container:
    import h5py

    if not h5py.is_hdf5(path):
        raise ValueError(
            f"{'is of an unknown format' if head else 'is empty'}; expected {_FORMATS}"
        )
    items: dict[str, Any] = {}
    with _failing_as("is a damaged HDF5 file"):
        file = stack.enter_context(h5py.File(path, "r"))
        # Groups named #refs# and #subsystem# hold the insides of MATLAB's cells and objects.
        file.visit(lambda name: None if name[0] == "#" else items.update({name: file[name]}))
        attributes = {key for item in items.values() for key in item.attrs}
    if "OCTAVE_NEW_FORMAT" in attributes:
        raise ValueError(_SAVE_AS_V7)
    matlab = head.startswith(b"MATLAB") or "MATLAB_class" in attributes
    read = _mat73_variable if matlab else lambda dataset: _numbers(dataset[()])
    datasets = {name: item for name, item in items.items() if isinstance(item, h5py.Dataset)}
    return Container({name: partial(read, item) for name, item in datasets.items()}, matlab)


def _mat73_variable(dataset: Any) -> np.ndarray:
    """MATLAB stores column-major data, so HDF5 shows every array with its axes reversed."""
    if _matlab_class(dataset) == "cell" and not dataset.attrs.get("MATLAB_empty"):
        return _each(lambda reference: _mat73_numbers(dataset.file[reference]), dataset[()].T)
    return _mat73_numbers(dataset)


def _mat73_numbers(dataset: Any) -> np.ndarray:
    if dataset.attrs.get("MATLAB_empty"):  # its data is then its shape
        return np.empty((0, 0))
    if not _matlab_class(dataset).startswith(_MATLAB_NUMBERS):
        raise ValueError(f"it holds a MATLAB {_matlab_class(dataset)}, expected numbers")
    return _numbers(dataset[()]).T


def _matlab_class(dataset: Any) -> str:
    name = dataset.attrs.get("MATLAB_class", "double")
    return name.decode() if isinstance(name, bytes) else str(name)
