"""Power, noise, weights, serving and the start, as people save them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from snfp._interface.request import parse
from snfp_client.files import read_problem
from tests.files.writers import mat5, mat73, npz
from tests.support import gaussian

pytestmark = pytest.mark.filterwarnings("error")
matlab_formats = pytest.mark.parametrize("write", [mat5, mat73])

CSI = gaussian((3, 2, 3, 4, 5))
FLAT = CSI.reshape(6, 3, 4, 5)
SIX = np.arange(1.0, 7)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channel"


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
        ({"power": "20dBm"}, "'power'.*text"),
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
