"""Channels kept in two parts, in struct arrays, in nested cells, or behind links."""

import pickle
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from snfp_client.files import read_problem
from tests.files.writers import cells, hdf5, listed, mat4, mat5, mat73, npz, octave, structs
from tests.support import gaussian

pytestmark = pytest.mark.filterwarnings("error")
every_format = pytest.mark.parametrize("write", [npz, hdf5, mat4, mat5, mat73])
matlab_formats = pytest.mark.parametrize("write", [mat5, mat73])

ROWS = gaussian((3, 8))
USERS = gaussian((3, 2, 8))


def rows_of(path, **keywords):
    return read_problem(path, axes="user,tx", **keywords)["csi"][:, 0, 0]


@every_format
@pytest.mark.parametrize(
    "names",
    [
        "real imag",
        "H H_imag",
        "x_re x_im",
        "Hr Hi",
        "H Hi",
        "G_Real g_IMAG",
        "re_ch im_ch",
        "HRealTrain HImagTrain",
    ],
)
def test_parts_are_joined(path, write, names):
    real, imag = names.split()
    write(path, **{imag: ROWS.imag, real: ROWS.real}, positions=np.ones((3, 3)), power=2.0)
    assert_array_equal(rows_of(path), ROWS, strict=True)
    assert_array_equal(rows_of(path, var=real), ROWS)


def test_parts_in_a_group_a_struct_or_cells(path):
    hdf5(path, **{"H/real": ROWS.real, "H/imag": ROWS.imag, "V": ROWS.T, "noise": 3.0})
    assert_array_equal(rows_of(path), ROWS)
    assert read_problem(path, var="H", axes="user,tx")["noise"] == 3
    assert_array_equal(rows_of(mat73(path, H={"re": ROWS.real, "im": ROWS.imag})), ROWS)
    mat5(path, Hr=cells(USERS.real, 1), Hi=cells(USERS.imag, 1))
    assert_array_equal(read_problem(path)["csi"][:, 0], USERS)


def test_parts_of_other_names(path):
    npz(path, I=ROWS.real, Q=ROWS.imag)
    with pytest.raises(ValueError, match="--var and its imaginary part with --imag"):
        rows_of(path)
    assert_array_equal(rows_of(path, imag="Q"), ROWS)
    with pytest.raises(ValueError, match="two real arrays of one shape"):
        rows_of(npz(path, H=ROWS, Q=ROWS.imag), imag="Q")


def test_what_is_no_imaginary_part_is_not_joined(path):
    assert_array_equal(rows_of(npz(path, H=ROWS, Hi=ROWS.imag)), ROWS)
    with pytest.warns(UserWarning, match="'H' is read as real: 'H_imag'"):
        assert_array_equal(rows_of(npz(path, H=ROWS.real, H_imag=ROWS.imag.T)), ROWS.real)


@pytest.mark.parametrize(("real", "imag"), [("real", "imag"), ("H", "H_imag"), ("Hr", "Hi")])
def test_an_imaginary_part_that_is_picked_alone_gets_a_warning(path, real, imag):
    npz(path, **{real: ROWS.real, imag: ROWS.imag})
    with pytest.warns(UserWarning, match=f"--var {real} joins the two"):
        assert_array_equal(rows_of(path, var=imag), ROWS.imag)


def test_parts_on_an_axis(path):
    npz(path, H=np.stack([USERS.real, USERS.imag]))
    assert_array_equal(read_problem(path, axes="complex,user,rx,tx")["csi"][:, 0], USERS)
    with pytest.warns(UserWarning, match="name it `complex` in --axes"):
        read_problem(path, axes="batch,user,rx,tx")


@matlab_formats
def test_struct_arrays(path, write):
    write(path, user=structs(H=USERS, pos=np.ones((3, 3)), noise=[1.0, 2, 3]), power=5.0)
    for var in (None, "user.H"):
        fields = read_problem(path, var=var)
        assert_array_equal(fields["csi"][:, 0], USERS)
        assert (fields["noise"].tolist(), fields["power"]) == ([1, 2, 3], 5)
    one = read_problem(path, var="user(2).H", axes="rx,tx")
    assert_array_equal(one["csi"][0, 0], USERS[1])
    assert one["noise"] == 2


@matlab_formats
def test_picking_a_cell(path, write):
    write(path, H=listed(cells(USERS, 1), cells(2 * USERS, 1)), G=cells(gaussian((2, 2, 3, 8)), 2))
    assert_array_equal(read_problem(path, var="H{2}")["csi"][:, 0], 2 * USERS)
    assert_array_equal(rows_of(path, var="H{2}{3}"), 2 * USERS[2])
    for var in ("G{2}", "G{2, 1}"):
        assert_array_equal(rows_of(path, var=var), gaussian((2, 2, 3, 8))[1, 0])
    assert_array_equal(read_problem(path, axes="batch,user,rx,tx")["csi"][1, :, 0], 2 * USERS)
    with pytest.raises(ValueError, match=r"shape \(2, 3\); name its axes"):
        read_problem(path)
    for var in ("H{0}", "H{3}", "H{1,1,1}"):
        with pytest.raises(ValueError, match="counted from 1"):
            read_problem(path, var=var)


@matlab_formats
def test_deepmimo_users_go_to_their_strongest_bs(path, write):
    links = gaussian((2, 3, 2, 8, 4))
    links[1, [0, 2]] *= 10
    links[0, 1] *= 10
    dataset = [
        {
            "user": listed(*({"channel": h, "path_params": {"power": 1.0}} for h in users)),
            "basestation": listed({"channel": gaussian((8, 8, 4))}),
        }
        for users in links
    ]
    fields = read_problem(write(path, DeepMIMO_dataset=listed(*dataset)))
    assert_array_equal(fields["csi"], links.transpose(4, 1, 0, 2, 3))
    assert fields.keys() == {"csi", "serving"}
    assert fields["serving"].tolist() == [1, 0, 1]


def test_nesting_that_octave_wrote(tmp_path):
    octave(
        """for k = 1:3, user(k).H = k * [1i 2 3 4; 5 6 7 8]; d{1}.user{k}.channel = user(k).H(1, :);
        end, P = '30dBm'; save -v7 a.mat user P; save -v7 b.mat d;
        H = user(1).H; save -v4 c.mat H""",
        tmp_path,
    )
    expected = np.multiply.outer([1, 2, 3], [[1j, 2, 3, 4], [5, 6, 7, 8]])
    assert_array_equal(read_problem(tmp_path / "a.mat")["csi"][:, 0], expected)
    assert read_problem(tmp_path / "a.mat")["power"] == 1
    assert_array_equal(read_problem(tmp_path / "b.mat")["csi"][:, 0], expected[:, :1])
    assert_array_equal(rows_of(tmp_path / "c.mat"), expected[0])


@matlab_formats
def test_unequal_antennas_are_padded(path, write):
    write(path, H=listed(USERS[0], USERS[1, :1]))
    assert_array_equal(read_problem(path)["csi"][:, 0], [USERS[0], USERS[1] * [[1], [0]]])
    links = cells(gaussian((2, 2, 2, 8)), 2)
    links[0, 1], links[1, 1] = USERS[0, :, :4], USERS[1, :, :4]
    csi = read_problem(write(path, H=links))["csi"]
    assert_array_equal(csi[:, 1], USERS[:2] * (np.arange(8) < 4))


@matlab_formats
def test_transposed_matrices_get_the_flag_that_reads_them(path, write):
    write(path, chanmat=cells(USERS.swapaxes(1, 2), 1))
    with pytest.warns(UserWarning, match="give --axes bs,user,tx,rx"):
        read_problem(path)
    for axes in ("bs,user,tx,rx", "user,tx,rx"):
        assert_array_equal(read_problem(path, axes=axes)["csi"][:, 0], USERS)


def test_hdf5_links(tmp_path, path):
    hdf5(tmp_path / "data.h5", raw=ROWS)
    with h5py.File(path, "w") as file:
        file["run/coeff"] = h5py.ExternalLink("data.h5", "/raw")
        file["latest"], file["run/up"] = h5py.SoftLink("/run/coeff"), h5py.SoftLink("/")
    assert_array_equal(rows_of(path), ROWS)

    virtual = h5py.VirtualLayout(ROWS.shape, complex)
    virtual[:] = h5py.VirtualSource("data.h5", "raw", ROWS.shape)
    with h5py.File(tmp_path / "virtual.h5", "w") as file:
        file.create_virtual_dataset("H", virtual)
    assert_array_equal(rows_of(tmp_path / "virtual.h5"), ROWS)

    (tmp_path / "data.h5").unlink()
    with pytest.raises(ValueError, match=r"links to /raw in data\.h5, which is missing"):
        rows_of(path, var="run/coeff")
    with pytest.raises(ValueError, match=r"links to data\.h5, which is missing"):
        rows_of(tmp_path / "virtual.h5")


def test_a_locked_hdf5_file(path, monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    hold = "import h5py, sys; f = h5py.File(sys.argv[1], 'r+'); print(flush=True); sys.stdin.read()"
    command = [sys.executable, "-c", hold, hdf5(path, H=ROWS)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(ValueError, match=r"is locked, .* open for writing"):
            rows_of(path)
    assert_array_equal(rows_of(path), ROWS)


def test_pickles_and_spreadsheets_are_named(path):
    for member, message in (
        ("archive/data.pkl", r"PyTorch file.*numpy\.save\('csi\.npy', torch\.load"),
        ("xl/workbook.xml", "spreadsheet; save the sheet as CSV"),
    ):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(member, b"")
        with pytest.raises(ValueError, match=message):
            read_problem(path)
    for content, message in (
        (ROWS, r"Python pickle.*pickle\.load"),
        (0x1950A86A20F9469CFC6C, "PyTorch"),
    ):
        path.write_bytes(pickle.dumps(content, protocol=2))
        with pytest.raises(ValueError, match=message):
            read_problem(path)
