"""Power, noise, weights, serving and the start, as people save them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from snfp._interface.request import parse
from snfp_client.files import read_problem
from tests.files.writers import hdf5, mat5, mat73, npz
from tests.support import gaussian

pytestmark = pytest.mark.filterwarnings("error")
matlab_formats = pytest.mark.parametrize("write", [mat5, mat73])

CSI = gaussian((3, 2, 3, 4, 5))
FLAT = CSI.reshape(6, 3, 4, 5)
SIX = np.arange(1.0, 7)


@pytest.mark.parametrize("write", [npz, mat5, mat73])
@pytest.mark.parametrize("shape", [(6,), (1, 6), (6, 1), (3, 2)])
def test_rows_columns_and_matrices(path, write, shape):
    power = np.array([[1.0], [2], [3]])
    for csi, axes in ((CSI, None), (FLAT, "user,bs,rx,tx")):
        write(path, csi=csi, power=power, noise=[[0.5]], weights=SIX.reshape(shape), streams=[[2]])
        request = parse(read_problem(path, axes=axes))
        assert_array_equal(request.weights, [SIX])
        assert_array_equal(request.power, power.T)
        assert (request.noise.tolist(), request.streams) == ([[0.5] * 6], 2)


@matlab_formats
def test_values_per_problem_follow_either_order(path, write):
    weights = np.arange(24.0).reshape(4, 6)
    for stored in (weights, weights.T):
        write(path, H=gaussian((5, 6, 4)), weights=stored, power=[1.0, 2, 3, 4])
        request = parse(read_problem(path, axes="tx,user,batch"))
        assert_array_equal(request.weights, weights)
        assert request.power.tolist() == [[1], [2], [3], [4]]


def test_two_readings_are_never_chosen_between(path):
    mat5(path, H=gaussian((5, 4, 4)), weights=np.arange(16.0).reshape(4, 4))
    with pytest.raises(ValueError, match=r"\(batch, user\) or \(user, batch\); give --weights"):
        read_problem(path, axes="tx,user,batch")
    assert read_problem(path, axes="tx,user,batch", weights=2)["weights"] == 2

    batch, column = gaussian((3, *CSI.shape)), np.array([[1.0], [2], [3]])
    with pytest.raises(ValueError, match=r"\(bs\) or \(batch\); give --power"):
        read_problem(mat5(path, csi=batch, power=column))
    # In NumPy's formats shapes are exact, and mean what they mean in a request.
    assert parse(read_problem(npz(path, csi=batch, power=column))).power[1].tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"weights": np.ones(5)}, r"weights has shape \(5,\).*6 users"),
        ({"power": 1j}, "'power' is not real"),
        ({"power": "high"}, "power: got 'high', expected a number"),
        ({"power": 1, "POWER": 2}, "power twice"),
        ({"streams": [1, 2]}, r"streams has shape \(2,\).*6 users"),
        ({"streams": 1.5}, "whole number"),
        ({"initial": np.ones((3, 3))}, "initial has shape"),
    ],
)
def test_fields_that_do_not_fit(path, variables, message):
    with pytest.raises(ValueError, match=message):
        read_problem(npz(path, csi=CSI, **variables))


@matlab_formats
@pytest.mark.parametrize("stored", [[3, 1, 1, 2, 3, 3], [2, 0, 0, 1, 2, 2]])
def test_serving_in_a_mat(path, write, stored):
    write(path, H=FLAT, serving=np.array(stored, np.uint8)[:, None])
    assert read_problem(path)["serving"].tolist() == [2, 0, 0, 1, 2, 2]


def test_serving_that_fits_both_bases(path):
    mat5(path, H=FLAT, serving=[1, 1, 1, 2, 2, 2])
    with pytest.warns(UserWarning, match="counted from 1.*--serving-base"):
        assert read_problem(path)["serving"].tolist() == [0, 0, 0, 1, 1, 1]
    assert read_problem(path, serving_base=0)["serving"].tolist() == [1, 1, 1, 2, 2, 2]


def test_serving_from_one_outside_matlab(path):
    npz(path, H=FLAT, serving=[3, 1, 1, 2, 3, 3])
    with pytest.raises(ValueError, match=r"from 1 to 3 for 3 BSs.*--serving-base 1"):
        read_problem(path)
    assert read_problem(path, serving_base=1)["serving"].tolist() == [2, 0, 0, 1, 2, 2]
    with pytest.raises(ValueError, match="whole numbers"):
        read_problem(npz(path, H=FLAT, serving=[0.5, 1, 1, 2, 2, 2]))


def test_initial_is_used_unless_overridden(path):
    initial = gaussian((3, 2, 5, 1))
    mat5(path, csi=CSI, initial=initial)
    assert_array_equal(read_problem(path)["initial"], initial, strict=True)
    assert "initial" not in read_problem(path, start="rzf")
    assert "initial" not in read_problem(path, session="a")
    with pytest.warns(UserWarning, match="another number of streams"):
        assert "initial" not in read_problem(path, streams=2)


def test_a_misspelt_override_is_refused(path):
    with pytest.raises(ValueError, match="did you mean 'power'"):
        read_problem(npz(path, csi=CSI), powr=1)


@pytest.mark.parametrize("write", [npz, hdf5, mat5, mat73])
@pytest.mark.parametrize(
    ("power", "noise"), [("P", "sigma2"), ("Pmax", "N0"), ("P_t", "noise_var"), ("p", "noisePower")]
)
def test_other_names_for_power_and_noise(path, write, power, noise):
    fields = read_problem(write(path, H=CSI, snr=20.0, **{power: "30 dBm", noise: 0.5}))
    assert (fields["power"], fields["noise"]) == (1, 0.5)
    assert read_problem(write(path, H=CSI, noise=2.0, **{noise: 0.5}))["noise"] == 2


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"sigma": 0.1, "SNR_dB": 10}, "noise is left at 1, though the file holds sigma, SNR_dB"),
        ({"N0": -174}, "'N0' is not read as noise: noise: got -174"),
        ({"P": np.eye(5)}, "'P' is not read as power"),
        ({"P": gaussian((5, 5))}, "power is not read from the file: 'P' is not real"),
        ({"sigma2": 1, "N0": 2}, "noise is not read from the file: holds noise twice"),
        ({"subband": np.arange(4)}, "'subband' is not read as subband"),
        ({"csi_error": np.ones(CSI.shape)}, "'csi_error' is not read as csi_error"),
    ],
)
def test_an_unclear_variable_is_passed_over_with_a_warning(path, variables, message):
    with pytest.warns(UserWarning, match=message):
        assert read_problem(npz(path, H=CSI, **variables)).keys() == {"csi"}


@pytest.mark.parametrize("write", [npz, hdf5, mat5, mat73])
def test_a_saved_request_reads_back(path, write):
    links, counts = np.arange(18.0).reshape(6, 3), [1, 2, 1, 1, 4, 1]
    radio = {"csi_error": links, "antenna_power": 0.5, "subband": 2, "streams": counts}
    write(path, csi=FLAT.T.conj(), axes="tx,rx,bs,user", conjugate=1, power=1.0, **radio)
    request = parse(read_problem(path))
    assert_array_equal(request.csi[0], FLAT)
    assert_array_equal(request.csi_error[0], links)
    assert (request.user_streams.tolist(), request.options.subband) == ([counts], 2)
    assert_array_equal(request.antenna_power, np.full((1, 3, 5), 0.5), strict=True)
