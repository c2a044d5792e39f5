"""Each kernel against its definition, at every tile width and memory layout."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from snfp._machine import kernels as _kernels
from snfp._machine.linalg import LostPrecisionError, adjoint
from tests.support import gaussian

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("kernels")]

sizes = st.integers(1, 13)
widths = st.integers(1, 30)
layouts = st.sampled_from(
    [
        np.ascontiguousarray,
        np.asfortranarray,
        lambda array: array.mT.copy().mT,
        lambda array: array.repeat(2, axis=-1)[..., ::2],
        lambda array: array[..., ::-1, ::-1].copy()[..., ::-1, ::-1],
    ]
)


def semidefinite(size, rank):
    columns = gaussian((2, 3, size, rank))
    return columns @ adjoint(columns)


@given(sizes, sizes, widths, layouts, layouts)
def test_product(rows, depth, width, left_layout, right_layout):
    left, right = gaussian((3, rows, depth)), gaussian((2, 3, depth, width), seed=1)
    found = _kernels.small_product(left_layout(left), right_layout(right))
    assert_allclose(found, left @ right, atol=1e-13)


@pytest.mark.parametrize("shape", [(2, 5, 3), (2, 150, 70), (2, 70, 150), (2, 1, 800)])
@pytest.mark.parametrize("transposed", [False, True])
def test_gram(shape, transposed):
    matrix = gaussian(shape).mT.copy().mT if transposed else gaussian(shape)
    assert_allclose(_kernels.gram(matrix), adjoint(matrix) @ matrix, atol=1e-11)


@given(sizes, sizes, layouts, st.sampled_from([0, 1e-250, 1, 1e250]))
def test_eigh(size, rank, layout, scale):
    matrix = semidefinite(size, rank) - np.eye(size)
    values, vectors = _kernels.eigh(layout(np.tril(scale * matrix)))
    close = {"atol": 1e-12 * scale, "rtol": 0}
    assert_allclose(values, scale * np.linalg.eigvalsh(matrix), **close)
    assert_allclose(scale * matrix @ vectors, vectors * values[..., None, :], **close)
    assert_allclose(adjoint(vectors) @ vectors - np.eye(size), 0, atol=1e-13)


@given(sizes, widths, layouts)
def test_whitener(size, depth, layout):
    interferers = gaussian((2, 3, size, depth))
    found = _kernels.whitener(layout(interferers))
    expected = np.linalg.inv(np.eye(size) + interferers @ adjoint(interferers))
    assert_allclose(adjoint(found) @ found, expected, atol=1e-12)


def test_whitener_keeps_the_noise_beside_an_interferer_200_db_above_it():
    axes = np.linalg.qr(gaussian((4, 4)))[0]
    found = _kernels.whitener(1e10 * axes[None, :, :1])
    assert_allclose(np.linalg.norm(found[0] @ axes[:, 1:], axis=0), 1, rtol=1e-9)


@given(st.integers(1, 40) | st.just(130), sizes, widths, layouts)
def test_shifted_cholesky(size, rank, width, layout):
    matrix, right = semidefinite(size, rank), gaussian((2, 3, size, width), seed=1)
    shift = np.arange(1.0, 7).reshape(2, 3)
    shifted = matrix + shift[..., None, None] * np.eye(size)
    factors = _kernels.ShiftedCholesky(layout(matrix), shift)
    assert_allclose(shifted @ factors.solve(layout(right)), right, atol=1e-11)
    root = factors.inverse_root()
    assert_allclose(root @ adjoint(root), np.linalg.inv(shifted), atol=1e-12)


@pytest.mark.parametrize("size", [3, 130])
@pytest.mark.parametrize("shift", [1e-14, 0, -1, np.nan])
def test_a_matrix_without_a_sound_factor_is_reported(size, shift):
    shifts = np.ones((2, 3))
    shifts[1, 1] = shift
    with pytest.raises(LostPrecisionError):
        _kernels.ShiftedCholesky(semidefinite(size, 2), shifts)


@given(widths, layouts)
def test_row_energy(width, layout):
    matrix = gaussian((2, 3, width))
    assert_allclose(_kernels.row_energy(layout(matrix)), np.linalg.norm(matrix, axis=-1) ** 2)


@given(sizes, st.sampled_from([1e-9, 1, 1e9]))
def test_secular_root(size, guess):
    values = abs(gaussian((4, size))) + 1
    energies = abs(gaussian((4, size), seed=1)) * np.array([[0], [1e-3], [1e3], [1e12]])
    root = _kernels.secular_root(values, energies, np.full(4, 1e-9), np.full(4, float(guess)))
    assert (root[:2] == 1e-9).all()
    assert_allclose((energies / (values + root[:, None]) ** 2).sum(axis=-1)[2:], 1, rtol=1e-12)
