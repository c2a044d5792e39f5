"""Files that hold more than a request: copies, strays, and things of another meaning."""

import shutil

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import snfp
from snfp._internal import FIELD_NAMES
from snfp_cli.main import main
from snfp_client.files import read_problem, read_solution
from tests.files.writers import cells, hdf5, listed, mat5, mat73, npz, structs
from tests.support import gaussian

pytestmark = pytest.mark.filterwarnings("error")
every_format = pytest.mark.parametrize("write", [npz, hdf5, mat5, mat73])

BATCH = gaussian((6, 2, 2, 2, 2, 4))
ROWS = gaussian((3, 8))


def rows_of(path, **keywords):
    return read_problem(path, axes="user,tx", **keywords)["csi"][:, 0, 0]


@every_format
@pytest.mark.parametrize(
    "names", ["H H_real H_imag", "H Hr Hi", "csi H_re H_im", "G G_re G_im", "est real imag"]
)
def test_a_channel_beside_copies_of_its_parts(path, write, names):
    parts = (ROWS, ROWS.real.astype("f"), ROWS.imag.astype("f"))
    assert_array_equal(rows_of(write(path, **dict(zip(names.split(), parts, strict=True)))), ROWS)


def test_parts_of_something_else_are_no_copies(path):
    with pytest.raises(ValueError, match="several arrays could be the channel"):
        rows_of(npz(path, W=2 * ROWS, G_re=ROWS.real, G_im=ROWS.imag))
    assert_array_equal(rows_of(npz(path, H=1.5, H_re=ROWS.real, H_im=ROWS.imag)), ROWS)


@every_format
def test_no_option_is_read_from_a_variable(path, write):
    read = {"csi", "axes", "serving", "power", "noise", "weights", "streams", "initial"}
    read |= {"csi_error", "antenna_power", "subband", "conjugate"}
    others = dict.fromkeys(set(FIELD_NAMES) - read, 2.0) | {"objective": "max_min", "start": "zf"}
    assert others.keys() > {"min_rates", "snr_gap", "max_stream_rate"}
    assert read_problem(write(path, H=BATCH, noise=0.5, **others)).keys() == {"csi", "noise"}


@pytest.mark.parametrize(
    ("variables", "message", "taken"),
    [
        ({"subband": 180e3}, "'subband' is not read as subband: .*bandwidth; --subband", set()),
        ({"Subband": 20}, "'Subband' is read as subband: .*batch of 6.*--subband", {"subband"}),
        ({"no": 7}, "'no' is not read as noise: .*a count; --noise", set()),
        ({"No": 7.0}, "'No' is read as noise: .*a count; --noise", {"noise"}),
        ({"N0": 64}, "'N0' is read as noise: .*a count; --noise", {"noise"}),
    ],
)
def test_a_stray_variable_is_named_with_its_flag(path, variables, message, taken):
    with pytest.warns(UserWarning, match=message):
        assert read_problem(npz(path, H=BATCH, **variables)).keys() == {"csi", *taken}
    read_problem(path, subband=1, noise=1)


def test_what_is_plausible_gets_no_warning(path):
    fields = read_problem(npz(path, H=BATCH, no=0.01, subband=4))
    assert (fields["noise"], fields["subband"]) == (0.01, 4)


@pytest.mark.parametrize("name", ["gain", "G", "beta", "pathLoss", "H_gain", "links"])
def test_power_gains_get_a_warning(path, name):
    gains = np.array([[9, 0.04], [0.01, 4]])
    with pytest.warns(UserWarning, match=f"'{name}' .* may hold power gains.*square roots"):
        read_problem(npz(path, **{name: gains}), axes="user,bs")
    read_problem(npz(path, H=gains), axes="user,bs")
    read_problem(npz(path, **{name: gains + 0j}), axes="user,bs")


@pytest.mark.parametrize("write", [mat5, mat73])
def test_packets_may_be_a_batch(path, write, capsys):
    packets = gaussian((3, 1, 2, 5))
    write(path, csi=listed(*({"csi": packet, "noise": -92.0} for packet in packets)))
    with pytest.warns(UserWarning, match="may be a batch.*--axes batch,rx,tx,batch or"):
        read_problem(path, noise=1)
    csi = read_problem(path, noise=1, axes="batch,rx,tx,batch")["csi"]
    assert_array_equal(csi[5, 0, 0], packets[1, ..., 0])
    assert main(["solve", str(path), "--power", "1"])
    assert (
        "the file's 'csi/noise'; --noise replaces it, as in --noise -92dBm"
        in capsys.readouterr().err
    )

    for variables in ({"data": structs(H=packets)}, {"frames": cells(packets, 1)}):
        with pytest.warns(UserWarning, match="may be a batch"):
            read_problem(write(path, **variables))
    read_problem(write(path, activeUEs=structs(H=packets)))


def test_a_program_may_still_mend_a_value(path):
    with pytest.warns(UserWarning, match="got -3.*the file's 'power'; --power replaces it"):
        assert read_problem(npz(path, H=BATCH, power=-3.0))["power"] == -3


def test_far_weaker_bss_and_the_strongest(path, tmp_path, capsys):
    links = gaussian((4, 2, 1, 4)) * np.array([[1e-3, 1], [1, 1e-3]] * 2)[..., None, None]
    npz(path, csi=links.swapaxes(0, 1), axes="bs,user,rx,tx", power=100.0)
    with pytest.warns(UserWarning, match="2 of 4 a BS that is far weaker.*--serving strongest"):
        read_problem(path)
    for output in (tmp_path / name for name in ("o.npz", "o.json", "o.mat")):
        assert main(["solve", str(path), "--serving", "strongest", "-o", str(output)]) == 0
        printed = capsys.readouterr()
        assert (printed.err, "2 user(s) per BS: 1,0,1,0" in printed.out) == ("", True)
        result = read_solution(output)
        assert result.serving.tolist() == [1, 0, 1, 0]
    assert scipy.io.loadmat(output)["serving"].ravel().tolist() == [2, 1, 2, 1]
    assert result.wsr == pytest.approx(snfp.solve(links, 100, serving=[1, 0, 1, 0]).wsr)


@every_format
def test_the_strongest_leaves_a_files_layout_alone(path, write):
    def chosen(**keywords):
        solution = snfp.solve(**read_problem(path, power=1, **keywords))
        assert solution.warnings == []
        return solution.serving, np.ndim(solution.wsr)

    best = (abs(BATCH) ** 2).sum(axis=(-2, -1)).argmax(axis=-1)
    write(path, H=BATCH)
    assert_array_equal(chosen(serving="strongest")[0], best)
    write(path, H=BATCH[0], weights=[[1.0, 2], [3, 4]])
    assert chosen(serving="strongest")[1] == 0
    write(path, H=BATCH[0], serving="strongest")
    assert chosen()[1] == 1
    assert_array_equal(chosen()[0], best[0])


def test_the_baselines_get_the_same_network(path, capsys):
    main(["solve", str(npz(path, H=BATCH[0], power=9)), "--serving=strongest", "--compare"])
    rows = dict(
        line.split()[:2] for line in capsys.readouterr().out.splitlines() if line[:1].strip()
    )
    assert rows["defaults"] == rows["WSR"]


def test_a_batch_that_is_read_in_windows_means_the_same(path, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("snfp_client.files._windows.WHOLE_BYTES", 0)
    hdf5(path, H=gaussian((40, 2, 2, 2, 1, 4)), power=1.0, subband=20)
    output = tmp_path / "out.h5"
    main(["solve", str(path), "--serving=strongest", "--jobs=1", "-o", str(output)])
    assert "warning" not in capsys.readouterr().err
    whole = snfp.solve(**read_problem(path, serving="strongest"))
    assert_array_equal(read_solution(output).serving, whole.serving)


@pytest.mark.parametrize("counts", [[2, 0, 1, 0], [0, 0, 0, 0]])
def test_idle_users_in_a_file(path, counts):
    rates = snfp.solve(**read_problem(npz(path, H=BATCH[0], power=9, streams=counts))).rates
    assert_array_equal(rates.ravel() > 0, np.array(counts) > 0)


def virtual(path, source, name="raw"):
    layout = h5py.VirtualLayout(ROWS.shape, complex)
    layout[:] = h5py.VirtualSource(str(source), name, ROWS.shape)
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset("H", layout)
    return path


@pytest.mark.parametrize("holds", [{"other": ROWS}, {"raw/inner": ROWS}])
def test_a_virtual_dataset_whose_source_lacks_it(tmp_path, holds):
    source = hdf5(tmp_path / "data.h5", **holds)
    direct = virtual(tmp_path / "a.h5", source)
    indirect = virtual(tmp_path / "b.h5", "a.h5", "H")
    within = virtual(hdf5(tmp_path / "c.h5", **holds), ".")
    for path in (direct, indirect, within):
        with pytest.raises(ValueError, match=r"links to raw in .*no such dataset"):
            rows_of(path)


def test_a_virtual_dataset_whose_folder_has_moved(tmp_path):
    (old := tmp_path / "old").mkdir()
    virtual(old / "v.h5", hdf5(old / "data.h5", raw=ROWS))
    virtual(hdf5(old / "own.h5", raw=ROWS), ".")
    new = shutil.move(old, tmp_path / "new")
    for name in ("v.h5", "own.h5"):
        assert_array_equal(rows_of(new / name), ROWS)


@pytest.mark.parametrize("write", [hdf5, mat73])
def test_names_in_latin_1(path, write):
    write(path, H=ROWS, run={"power": 2.0} if write is mat73 else 1.0)
    with h5py.File(path, "a") as file:
        file["Höhe".encode("latin-1")] = [[1.5]]
        file.create_group(b"Me\xdfung")[b"\xb5"] = 2 * ROWS
        file.attrs[b"L\xe4nge"] = 1
        file.id.links.create_soft(b"l\xe4ngst", b"/gel\xf6scht")
    assert_array_equal(rows_of(path), ROWS)
    if write is hdf5:
        assert_array_equal(rows_of(path, var="Meßung/µ"), 2 * ROWS)
