"""Open a file by what it holds, whatever its suffix. Nothing is ever unpickled."""

import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from snfp_client.files import _hdf5, _table
from snfp_client.files._tree import Axes, Container, Members, each, failing_as, numbers_or_text

_FORMATS = ".npz, .npy, MATLAB .mat (v4 to v7.3), HDF5, or rows of numbers as text"
_PICKLE_MARKS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_OLD_TORCH_MARK = b"\x8a\nl\xfc\x9cF\xf9 j\xa8P\x19"
_TRUST = "which is never loaded, since it can run code. If you trust it, convert it:"


@contextmanager
def open_container(path: Path, axes: Axes | None = None) -> Iterator[Container]:
    """The file's variables, with axes in the order that their author saw; `axes` shapes text."""
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        head = file.read(128)
        file.seek(0)
        if not head:
            raise ValueError(f"is empty; expected {_FORMATS}")
        if head.startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
            raise ValueError(_hdf5.SAVE_AS_V7)
        if head.startswith(b"\x93NUMPY"):
            yield Container({"array": partial(np.load, path)}, _numpy_array)
        elif head.startswith(b"PK"):
            yield _open_zip(path, file, stack)
        elif head[124:] in (b"\x00\x01IM", b"\x01\x00MI") or _is_mat4(head):
            yield _open_mat(file)
        elif _hdf5.is_hdf5(path):
            yield _hdf5.open_file(path, head, stack)
        elif head.startswith(_PICKLE_MARKS) or path.suffix.lower() in (".pkl", ".pickle"):
            raise _pickled(path, torch=_OLD_TORCH_MARK in head)
        elif (table := _table.read(file, axes)) is not None:
            yield table
        else:
            raise ValueError(f"is of an unknown format; expected {_FORMATS}")


def _pickled(path: Path, torch: bool) -> ValueError:
    if torch:
        kind, load = "PyTorch file, a pickle", f"torch.load({str(path)!r}).numpy(force=True)"
    else:
        kind, load = "Python pickle", f"pickle.load(open({str(path)!r}, 'rb'))"
    return ValueError(f"is a {kind}, {_TRUST} numpy.save('csi.npy', {load})")


def _open_zip(path: Path, file: BinaryIO, stack: ExitStack) -> Container:
    with failing_as("is a damaged .npz"):
        archive = stack.enter_context(np.load(file, allow_pickle=False))
    members = archive.zip.namelist()
    if any(name.endswith("/data.pkl") for name in members):
        raise _pickled(path, torch=True)
    if "xl/workbook.xml" in members or "content.xml" in members:
        raise ValueError("is a spreadsheet; save the sheet as CSV")
    return Container({name: partial(archive.get, name) for name in archive.files}, _numpy_array)


def _numpy_array(load: Callable[[], Any]) -> np.ndarray:
    try:
        value = load()
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise ValueError(
            f"it is a pickled object, {_TRUST} numpy.load(..., allow_pickle=True), then save the"
            " channel alone as an array of numbers"
        ) from None
    if isinstance(value, bytes):
        raise ValueError("it is not a NumPy array; unpack the archive")
    return numbers_or_text(value)


def _is_mat4(head: bytes) -> bool:
    """Version 4 has no signature: it starts with its first matrix's type, size and name."""
    for order in "<>" if len(head) > 20 else "":
        kind, _, _, is_complex, name_bytes = struct.unpack_from(f"{order}5I", head)
        if kind < 1053 and is_complex < 2 and 1 < name_bytes <= 256 and head[20:21].isalpha():
            return True
    return False


def _open_mat(file: BinaryIO) -> Container:
    import scipy.io

    with failing_as("is a damaged .mat"):
        variables = scipy.io.loadmat(file)
    root = {name: value for name, value in variables.items() if not name.startswith("__")}
    return Container(root, _mat_array, _mat_members, matlab=True)


def _mat_members(value: Any) -> Members:
    if type(value) is not np.ndarray or not value.size:
        return None
    if keys := value.dtype.names:
        structs = each(lambda record: {key: record[key] for key in keys}, value)
        return structs.item() if value.size == 1 else structs
    return value if value.dtype == object else None


def _mat_array(value: Any) -> np.ndarray:
    if hasattr(value, "toarray"):
        return numbers_or_text(value.toarray())
    return numbers_or_text(value) if np.size(value) else np.empty((0, 0))
