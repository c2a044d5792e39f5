"""Input files, written as their usual authors write them."""

import subprocess
import uuid

import h5py
import numpy as np
import scipy.io

from tests.support import need

_CLASSES = {"float64": "double", "float32": "single"}


def octave(script, folder):
    """Run Octave in `folder` and return what it printed."""
    command = [need("octave-cli"), "--norc", "--no-history", "--quiet", "--eval", script]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def cells(array, outer):
    """The first `outer` axes of an array as a cell array of the rest."""
    result = np.empty(array.shape[:outer], object)
    for index in np.ndindex(result.shape):
        result[index] = array[index]
    return result


def listed(*entries):
    """A row of cells."""
    return np.fromiter(entries, object, len(entries))


def structs(**fields):
    """A row of structs, from a list of values per field."""
    result = np.empty(len(next(iter(fields.values()))), [(name, object) for name in fields])
    for name, values in fields.items():
        result[name] = listed(*values)
    return result


def as_matlab(value):
    """An array as MATLAB holds it: two axes or more, and no trailing ones beyond those."""
    if isinstance(value, dict):
        return {name: as_matlab(item) for name, item in value.items()}
    if isinstance(value, str):
        return value
    array = np.atleast_2d(value)
    if array.dtype.names:
        array = array.copy()
        for name in array.dtype.names:
            array[name] = as_matlab(array[name])
        return array
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    if array.dtype == object:
        array = array.copy()
        for index in np.ndindex(array.shape):
            array[index] = as_matlab(array[index])
    return array.astype(float) if array.dtype.kind == "i" else array


def npz(path, **variables):
    with path.open("wb") as file:
        np.savez(file, **variables)
    return path


def hdf5(path, **variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file[name] = value
    return path


def mat4(path, **variables):
    with path.open("wb") as file:
        scipy.io.savemat(file, as_matlab(variables), format="4")
    return path


def mat5(path, **variables):
    with path.open("wb") as file:
        scipy.io.savemat(file, as_matlab(variables), do_compression=True)
    return path


def mat73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in as_matlab(variables).items():
            _store(file, name, value)
    with path.open("r+b") as file:
        text = b"MATLAB 7.3 MAT-file, Platform: GLNXA64, HDF5 schema 1.00 ."
        file.write(text.ljust(116) + bytes(8) + b"\x00\x02IM")
    return path


def _store_references(group, name, entries):
    targets = group.file.require_group("#refs#")
    references = np.empty(entries.shape, h5py.ref_dtype)
    for index in np.ndindex(entries.shape):
        references[index] = _store(targets, uuid.uuid4().hex, entries[index]).ref
    return group.create_dataset(name, data=references.T)


def _store(group, name, value):
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for key, member in value.items():
            _store(item, key, member)
    elif isinstance(value, str):
        codes = np.array([[ord(letter)] for letter in value], np.uint16)
        item, kind = group.create_dataset(name, data=codes), "char"
    elif value.dtype.names:
        item, kind = group.create_group(name), "struct"
        for key in value.dtype.names:
            _store_references(item, key, value[key])
    elif value.dtype == object:
        item, kind = _store_references(group, name, value), "cell"
    elif not value.size:
        item, kind = group.create_dataset(name, data=np.array(value.shape, np.uint64)), "double"
        item.attrs["MATLAB_empty"] = np.uint8(1)
    else:
        data, part = np.ascontiguousarray(value.T), value.real.dtype
        if np.iscomplexobj(data):
            data = data.view([("real", part), ("imag", part)])
        item = group.create_dataset(name, data=data, compression="gzip")
        kind = _CLASSES.get(part.name, part.name)
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item
