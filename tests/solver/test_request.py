"""Every accepted shape and spelling of a field gives the right values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import snfp
from snfp._interface.request import parse
from tests.support import gaussian

CELLS = gaussian((5, 2, 3, 2, 2, 4))
LISTED = {"csi": CELLS.reshape(5, 6, 2, 2, 4), "serving": [0, 0, 0, 1, 1, 1]}
LINKS = np.arange(1.0, 61).reshape(5, 6, 2)


def request(**fields):
    return parse({"csi": CELLS, "power": 1} | fields)


def test_fields_that_change_nothing_are_none():
    plain = request(csi_error=np.zeros(6), streams=[1] * 6)
    assert (plain.csi_error, plain.user_streams, plain.antenna_power) == (None, None, None)
    assert (plain.streams, plain.options.subband, plain.options.restarts) == (1, 1, 0)


@pytest.mark.parametrize("shape", [(6,), (1, 6), (6, 1), (2, 3)])
def test_values_per_user(shape):
    counts = np.array([1, 2, 1, 1, 2, 2])
    got = request(streams=counts.reshape(shape) * 1.0, weights=counts.reshape(shape))
    assert_array_equal(got.user_streams, np.tile(counts, (5, 1)).astype(np.intp), strict=True)
    assert_array_equal(got.weights, np.tile(counts, (5, 1)) * 1.0, strict=True)
    assert got.streams == got.options.streams == 2


def test_a_column_as_long_as_the_batch_is_per_problem():
    column = [[1], [2]]
    assert request(power=column).power[4].tolist() == [1, 2]
    assert request(csi=CELLS[:2], power=column).power.tolist() == [[1, 1], [2, 2]]
    assert request(**LISTED | {"serving": np.c_[[1, 0, 0, 1, 1, 0]]}).serving[4, 0] == 1


@pytest.mark.parametrize("index", [np.s_[:], np.s_[0], np.s_[:, :, 0], np.s_[0, :, 0]], ids=str)
def test_csi_error_in_both_layouts(index):
    errors = LINKS[index]
    per_link = errors.shape[-1] == 2
    expected = np.broadcast_to(errors if per_link else errors[..., None], LINKS.shape)
    by_cell = errors.reshape(
        [n for size in errors.shape for n in ((2, 3) if size == 6 else [size])]
    )
    for got in (request(csi_error=by_cell), request(csi_error=errors)):
        assert_array_equal(got.csi_error, expected, strict=True)
    assert_array_equal(request(**LISTED, csi_error=errors).csi_error, expected, strict=True)


def test_csi_error_that_fits_two_readings_is_refused():
    square = {"csi": gaussian((3, 3, 3, 1, 4)), "serving": [0, 1, 2]}
    errors = np.arange(9.0).reshape(3, 3)
    with pytest.raises(snfp.InvalidRequestError, match=r"as \(1, 3, 3\) or \(3, 3, 1\)"):
        request(**square, csi_error=errors)
    assert_array_equal(request(**square, csi_error=errors[None]).csi_error[2], errors)
    assert_array_equal(request(**square, csi_error=errors[..., None]).csi_error[..., 2], errors)
    assert (request(**square, csi_error=np.full((3, 3), 0.1)).csi_error == 0.1).all()


@pytest.mark.parametrize(
    ("limits", "last_problem"),
    [
        (0.5, [[0.5] * 4] * 2),
        ([0.5], [[0.5], [0.5]]),
        ([0, 2], [[0, 2], [0, 2]]),
        ([[1], [2]], [[1], [2]]),
        ([[1], [2], [3], [4]], [[1, 2, 3, 4]] * 2),
        (np.arange(20).reshape(5, 2, 2), [[16, 17], [18, 19]]),
    ],
)
def test_antenna_power(limits, last_problem):
    got = request(antenna_power=limits, subband=2, power=100).antenna_power
    assert (len(got), got.dtype, got[4].tolist()) == (5, float, last_problem)


def test_subbands_may_differ_from_each_other_and_exceed_the_batch():
    assert request(power=np.c_[[1, 1, 2, 2, 3]], subband=2).power[:, 0].tolist() == [1, 1, 2, 2, 3]
    assert request(subband=100).options.subband == 100
    assert request(csi=CELLS[0], subband=4).options.subband == 4


def test_text():
    got = request(
        power=["46dBm", "12 dB"],
        noise="\N{MINUS SIGN}90 dBm",
        weights=["1", 2, " 3 ", "4e0", "5", "6"],
        csi_error="-20dB",
        antenna_power="250mW",
        streams="1",
        method="Spectral-NFP",
        start="ZF",
        rank=" 2.0",
        tolerance="1e-3",
        decouple_streams="True",
    )
    assert_allclose(got.power[0], [39.810717, 15.848932])
    assert_allclose([got.noise[0, 0], got.csi_error[0, 0, 0]], [1e-12, 0.01])
    assert (got.weights[0].tolist(), got.antenna_power[0, 0, 0]) == ([1, 2, 3, 4, 5, 6], 0.25)
    options = got.options
    assert (options.method, options.start, options.rank) == ("spectral_nfp", "zf", 2)
    assert (got.streams, options.tolerance, options.decouple_streams) == (1, 1e-3, True)


@pytest.mark.parametrize("error", [TypeError, RuntimeError])
def test_the_reason_why_a_tensor_cannot_be_converted_is_passed_on(error):
    class OnGpu:
        def __array__(self, dtype=None, copy=None):
            raise error("Use Tensor.cpu() to copy the tensor to host memory first.")

    for fields in ({"csi": OnGpu()}, {"csi": [OnGpu()]}, {"weights": OnGpu()}):
        with pytest.raises(snfp.InvalidRequestError, match=r"Use Tensor\.cpu\(\)"):
            request(**fields)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("tx", [4, 4096])
def test_finite_entries_whose_sum_overflows_are_accepted(tx):
    csi = np.full((1, 3, 1, 1, tx), 3e38, np.complex64)
    assert np.shares_memory(request(csi=csi).csi, csi)
