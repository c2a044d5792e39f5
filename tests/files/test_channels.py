"""Every format and layout gives the same channel; anything unclear is said."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from snfp._interface.request import parse
from snfp_client.files import read_problem
from tests.files.writers import cells, hdf5, mat5, mat73, npz, octave
from tests.support import DATA, gaussian

pytestmark = pytest.mark.filterwarnings("error")
every_format = pytest.mark.parametrize("write", [npz, hdf5, mat5, mat73])
matlab_formats = pytest.mark.parametrize("write", [mat5, mat73])

CSI = gaussian((3, 2, 3, 4, 5))
FLAT = CSI.reshape(6, 3, 4, 5)


def request_of(path, **keywords):
    return parse({"power": 1} | read_problem(path, **keywords))


@every_format
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128, np.float64])
def test_formats_agree(path, write, dtype):
    csi = (CSI.real if dtype is np.float64 else CSI).astype(dtype)
    weights = np.arange(6.0).reshape(3, 2)
    write(path, csi=csi, power=[1.0, 2, 3], noise=0.5, weights=weights, streams=2)
    fields = read_problem(path)
    assert fields.keys() == {"csi", "power", "noise", "weights", "streams"}
    assert_array_equal(fields["csi"], csi, strict=True)
    assert_array_equal(fields["power"], [1.0, 2, 3], strict=True)
    assert_array_equal(fields["weights"], weights, strict=True)
    assert (fields["noise"].shape, fields["noise"], fields["streams"]) == ((), 0.5, 2)


def test_npy_in_any_byte_and_memory_order(tmp_path):
    np.save(tmp_path / "h.npy", np.asfortranarray(CSI.astype(">c16")))
    assert_array_equal(read_problem(tmp_path / "h.npy")["csi"], CSI)


@pytest.mark.parametrize("names", [("re", "im"), ("Real", "Imag")])
def test_hdf5_compounds_of_other_tools(path, names):
    hdf5(path, H=CSI.view([(name, float) for name in names]))
    assert_array_equal(read_problem(path)["csi"], CSI)


@settings(max_examples=60)
@given(
    order=st.permutations(range(5)),
    sizes=st.tuples(*[st.integers(1, 3)] * 5),
    write=st.sampled_from([npz, hdf5, mat5, mat73]),
    omit_ones=st.booleans(),
)
def test_any_order_of_axes(tmp_path_factory, order, sizes, write, omit_ones):
    batch, per_cell, bs, rx, tx = sizes
    csi = gaussian((batch, bs * per_cell, bs, rx, tx))
    stored = csi.transpose(order)
    axes = [("batch", "user", "bs", "rx", "tx")[axis] for axis in order]
    if omit_ones and csi.size > 1:
        axes = [name for name, size in zip(axes, stored.shape, strict=True) if size > 1]
        stored = stored.squeeze()
        if stored.ndim == 1:
            stored = stored[:, None]
    request = request_of(write(tmp_path_factory.mktemp("axes") / "h", H=stored), axes=axes)
    assert_array_equal(request.csi, csi)
    assert request.serving[0].tolist() == [user // per_cell for user in range(bs * per_cell)]
    assert request.batched == ("batch" in axes)


def test_several_batch_axes_merge():
    path = DATA / "sionna_ofdm.npz"
    fields = read_problem(path, var="h_freq", axes="batch,user,rx,bs,tx,batch,batch")
    assert_array_equal(fields["csi"][7, 5, 2], np.load(path)["h_freq"][0, 5, :, 2, :, 0, 7])


@matlab_formats
@pytest.mark.parametrize("shape", [(3, 2, 3, 4, 1), (2, 3, 2, 1, 1), (1, 3, 1, 1, 1)])
def test_csi_whose_trailing_axes_matlab_dropped(path, write, shape):
    csi = gaussian(shape)
    with pytest.warns(UserWarning, match="BSs only 1; --axes settles it"):  # or (rx, tx, user)?
        assert_array_equal(read_problem(write(path, csi=csi))["csi"], csi, strict=True)
    with pytest.raises(ValueError, match="--axes"):
        read_problem(write(path, H=csi))


@matlab_formats
def test_cell_arrays(path, write):
    assert_array_equal(read_problem(write(path, H=cells(FLAT, 2)))["csi"], FLAT)
    assert_array_equal(read_problem(write(path, H=cells(CSI, 3)))["csi"], CSI)
    assert_array_equal(read_problem(write(path, H=cells(FLAT[:, 0], 1)))["csi"], FLAT[:, :1])
    swapped = write(path, H=cells(FLAT.transpose(1, 0, 3, 2), 2))
    assert_array_equal(read_problem(swapped, axes="bs,user,tx,rx")["csi"], FLAT)
    slots = gaussian((6, 3, 4, 5, 7))
    assert_array_equal(read_problem(write(path, H=cells(slots, 2)))["csi"][6], slots[..., 6])


@matlab_formats
@pytest.mark.parametrize("entry", [np.zeros((0, 0)), np.ones((2, 5))])
def test_a_matrix_that_fits_neither_its_user_nor_its_bs_is_named(path, write, entry):
    ragged = cells(FLAT, 2)
    ragged[3, 1] = entry
    with pytest.raises(ValueError, match=re.escape(f"{{4,2}} of shape {entry.shape}")):
        read_problem(write(path, H=ragged))


@pytest.mark.parametrize("version", ["-v6", "-v7"])
def test_files_that_octave_wrote(tmp_path, version):
    octave(
        f"""H = reshape((1:96) + 1i * (101:196), 2, 4, 1, 6, 2); power = [5; 7]; noise = 0.25;
        serving = [2 1 1 2 2 1]; streams = 1; weights = []; label = 'drop 1';
        save('{version}', 'array.mat'); C = cell(6, 2);
        for k = 1:6, for b = 1:2, C{{k, b}} = H(:, :, 1, k, b); end, end
        C{{1, 1}} = sparse(C{{1, 1}}); run.H = C; run.power = power;
        save('{version}', 'cells.mat', 'run', 'serving', 'noise', 'streams');""",
        tmp_path,
    )
    values = np.arange(1, 97) + 1j * np.arange(101, 197)
    expected = values.reshape(2, 6, 4, 2).transpose(1, 0, 3, 2)
    for request in (
        request_of(tmp_path / "array.mat", axes="rx,tx,batch,user,bs"),
        request_of(tmp_path / "cells.mat"),
    ):
        assert_array_equal(request.csi[0], expected)
        assert request.serving.tolist() == [[1, 0, 0, 1, 1, 0]]
        assert (request.power.tolist(), request.noise[0, 0], request.streams) == ([[5, 7]], 0.25, 1)


def test_octaves_own_formats_say_how_to_save(tmp_path):
    octave("H = ones(2, 3) * 1i; save a H; save -binary b H; save -hdf5 c H", tmp_path)
    for name in "abc":
        with pytest.raises(ValueError, match="-v7"):
            read_problem(tmp_path / name)


@every_format
def test_finding_the_channel(path, write):
    other = gaussian((2, 2))
    for name in ("csi", "CSI", "H", "h"):
        assert_array_equal(read_problem(write(path, V=other, **{name: CSI}))["csi"], CSI)
    write(path, coeff=CSI, positions=np.ones((6, 3)), fc=3.5e9, label="umi", Power=4.0)
    assert_array_equal(read_problem(path)["csi"], CSI)
    assert read_problem(path)["power"] == 4
    for first, second in (("H", "csi"), ("estimate", "truth")):
        write(path, **{first: CSI, second: 2 * CSI})
        with pytest.raises(ValueError, match=rf"'{second}' \(3, 2, 3, 4, 5\).*--var"):
            read_problem(path)
        assert_array_equal(read_problem(path, var=second)["csi"], 2 * CSI)
    with pytest.raises(ValueError, match=r"no variable 'G'.*'estimate', 'truth'"):
        read_problem(path, var="G")


def test_fields_come_from_the_channels_own_group(path):
    hdf5(path, **{"a/H": CSI, "a/power": 1.0, "b/H": 2 * CSI, "b/power": 2.0, "noise": 3.0})
    fields = read_problem(path, var="/b/H")
    assert (fields["power"], fields["noise"]) == (2, 3)
    mat73(path, run={"H": CSI, "power": 4.0}, power=5.0)
    assert read_problem(path, var="run.H")["power"] == 4


@pytest.mark.parametrize(
    ("shape", "axes", "message"),
    [
        ((2, 8, 4), None, r"shape \(2, 8, 4\).*\n  --axes rx,tx,user +4 users, rx 2, tx 8\n"),
        ((20, 16, 16), None, r"first:\n  --axes batch,user,tx +20 problems, 16 users, tx 16\n"),
        ((4, 2, 8, 5), None, "user,rx,tx,batch"),
        ((2, 8, 5, 6, 3), None, "rx,tx,batch,user,bs"),
        ((2, 8, 4), "rx,tx", "has 3 axes.*names 2"),
        ((2, 8, 4), "rx,tx,user,bs", "has 3 axes.*names 4"),
        ((2, 8, 4), "rx,tx,ue", "got 'ue'"),
        ((2, 8, 4), "rx,tx,tx", "'tx' twice"),
        ((5, 2, 8), "user,bs,tx", "5 users do not fill 2 cells.*--serving"),
        ((5, 2, 8), "cell,bs,tx", "5 cells but 2 BSs"),
        ((0, 2, 8), "user,rx,tx", "is empty"),
    ],
)
def test_layouts_that_do_not_fit(path, shape, axes, message):
    with pytest.raises(ValueError, match=message):
        read_problem(npz(path, H=gaussian(shape)), axes=axes)


def test_an_unlikely_default_reading_is_flagged(path):
    with pytest.warns(UserWarning, match=r"users 6 antenna\(s\) and BSs only 3; --axes"):
        read_problem(npz(path, H=gaussian((2, 16, 2, 6, 3))))


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path, path):
    objects = np.array([Tripwire(tmp_path / "ran")])
    np.save(tmp_path / "h.npy", objects)
    for source in (tmp_path / "h.npy", npz(path, H=objects)):
        with pytest.raises(ValueError, match="pickled"):
            read_problem(source)
    assert_array_equal(read_problem(npz(path, coeff=CSI, config=objects))["csi"], CSI)
    assert not (tmp_path / "ran").exists()


@every_format
@pytest.mark.parametrize("share", [0, 0.02, 0.3, 0.9])
def test_truncated_files_are_refused(path, write, share):
    data = write(path, H=CSI).read_bytes()
    path.write_bytes(data[: int(share * len(data))])
    with pytest.raises(ValueError, match=r"channel: is (empty|a damaged|of an unknown format)"):
        read_problem(path)


@every_format
def test_text_is_not_a_channel(path, write):
    with pytest.raises(ValueError, match=r"'H'.*expected numbers"):
        read_problem(write(path, H="channel"))


def test_a_refused_file_is_closed(path):
    with pytest.raises(ValueError, match="--axes"):
        read_problem(hdf5(path, H=FLAT))
    with h5py.File(path, "r+") as file:
        assert list(file) == ["H"]
