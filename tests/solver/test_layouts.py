"""A channel in any layout is the same channel, and a doubtful one gets a warning."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import snfp
from snfp._interface.orders import likely_orders
from snfp._interface.request import parse
from tests.support import DATA, gaussian

CSI = gaussian((2, 3, 2, 2, 8))
FLAT = CSI.reshape(6, 2, 2, 8)


def request(csi, **fields):
    return parse({"csi": csi, "power": 1} | fields)


def warnings(csi, power=10, **fields):
    return snfp.solve(csi, power, max_iterations=1, **fields).warnings


@given(st.permutations(range(7)), st.sampled_from([np.float16, np.float32, np.float64, np.int8]))
def test_any_order_with_the_parts_on_an_axis(order, dtype):
    parts = np.random.default_rng(0).integers(-99, 99, (3, 2, 5, 2, 4, 6, 2)).astype(dtype)
    names = ["batch", "cell", "user", "bs", "rx", "tx", "complex"]
    got = request(parts.transpose(order).copy(), axes=[names[axis] for axis in order])
    assert_array_equal(got.csi, (parts[..., 0] + 1j * parts[..., 1]).reshape(3, 10, 2, 4, 6))
    assert (got.batched, got.user_shape, got.notes) == (True, (2, 5), ())


def test_users_fill_the_cells_in_order_and_nothing_is_copied():
    stored = FLAT.transpose(2, 3, 0, 1).copy()
    got = request(stored, axes="RX, TX, user, bs")
    assert got.serving.tolist() == [[0, 0, 0, 1, 1, 1]]
    assert np.shares_memory(got.csi, stored)
    pairs = FLAT[..., None].view(float)
    assert np.shares_memory(request(pairs, axes="user,bs,rx,tx,complex").csi, FLAT)
    solution = snfp.solve(stored, 10, axes="rx,tx,user,bs")
    assert solution.beamformers.shape == (6, 8, 2)
    assert solution.wsr == pytest.approx(snfp.solve(CSI, 10).wsr)


def test_conjugate_gives_the_rate_of_y_equal_h_hermitian_w():
    columns = gaussian((8, 3))
    solution = snfp.solve(columns, 10, axes="tx,user", conjugate=True)
    heard = abs(columns.conj().T @ solution.beamformers[..., 0].T) ** 2
    total = 1 + heard.sum(axis=1)
    assert np.log2(total / (total - heard.diagonal())).sum() == pytest.approx(solution.wsr)
    assert_array_equal(columns, gaussian((8, 3)))


def test_lists_of_matrices():
    assert_array_equal(request(list(FLAT[:, 0])).csi[0], FLAT[:, :1])
    assert_array_equal(request([list(user) for user in FLAT]).csi[0], FLAT)
    assert_array_equal(request([[list(user) for user in cell] for cell in CSI]).csi[0], FLAT)
    assert_array_equal(request([h.T for h in FLAT[:, 0]], axes="user,tx,rx").csi[0], FLAT[:, :1])
    assert_array_equal(request([CSI, 2 * CSI]).csi, [FLAT, 2 * FLAT])
    assert_array_equal(request(list(FLAT), serving=[0] * 6).csi[0], FLAT)
    slots = [[list(user) for user in FLAT]] * 3
    assert_array_equal(request(slots, serving=[0] * 6).csi, [FLAT] * 3)


def test_cell_arrays_as_scipy_loads_them():
    users = np.fromiter(FLAT[:, 0], object, 6)
    for shape in ((6,), (1, 6), (6, 1)):
        for axes in (None, "user,rx,tx"):
            assert_array_equal(request(users.reshape(shape), axes=axes).csi[0], FLAT[:, :1])
    links = np.fromiter(FLAT.reshape(12, 2, 8), object, 12).reshape(6, 2)
    assert_array_equal(request(links).csi[0], FLAT)
    assert_array_equal(request(links.T, axes="bs,user,rx,tx").csi[0], FLAT)
    assert_array_equal(request(links[:1], serving=[1]).csi[0], FLAT[:1])


def test_unequal_antennas_are_padded_and_send_nothing():
    links = [[FLAT[u, b, : 1 + u % 2, : 8 - 3 * b] for b in range(2)] for u in range(6)]
    padded = FLAT.copy()
    padded[::2, :, 1], padded[:, 1, :, 5:] = 0, 0
    assert_array_equal(request(links).csi[0], padded)
    assert abs(snfp.solve(links, 10).beamformers[3:, 5:]).max() < 1e-9


@pytest.mark.parametrize(
    ("array", "first"),
    [
        (gaussian((20, 16, 16)), ("batch,user,tx", "20 problems, 16 users, tx 16")),
        (gaussian((4, 4, 64, 6)), ("user,rx,tx,batch", "6 problems, 4 users, rx 4, tx 64")),
        (gaussian((64, 6)), ("tx,user", "6 users, tx 64")),
        (gaussian((2, 32, 5)), ("rx,tx,user", "5 users, rx 2, tx 32")),
        (np.ones((5, 4, 8, 2)), ("batch,user,tx,complex", "5 problems, 4 users, tx 8")),
    ],
)
def test_the_likeliest_order_comes_first(array, first):
    assert likely_orders(array, False)[0] == first


@given(st.lists(st.sampled_from([1, 2, 3, 4, 6]), min_size=1, max_size=7), st.booleans())
def test_every_suggested_order_is_accepted(shape, real):
    array = np.ones(shape, float if real else complex)
    for axes, network in likely_orders(array, False):
        assert network.endswith(f"tx {request(array, axes=axes).csi.shape[-1]}")


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"csi": np.stack([CSI.real, CSI.imag])}, "name it `complex`"),
        ({"csi": gaussian((5, 8, 2)).real, "axes": "user,tx,batch"}, "name it `complex`"),
        ({"csi": gaussian((3, 16, 2)), "axes": "user,rx,tx"}, "16 antennas and BSs only 2"),
        ({"csi": CSI.real - 100, "noise": "-90dBm"}, "looks like dB"),
        ({"csi": 20 * np.log10(abs(CSI) / abs(CSI).max())}, "looks like dB"),
        ({"csi": CSI.real + 100 + 0j}, "looks like dB"),
        ({"csi": CSI, "power": "46dBm", "noise": "-90dBm"}, "beyond any radio"),
        ({"csi": CSI * 1e-6}, "below -30 dB"),
        ({"csi": CSI * 0}, "csi is all zero"),
        ({"csi": CSI, "power": 0}, "power is zero"),
        ({"csi": CSI, "session": ""}, "session is empty"),
    ],
)
def test_one_warning_names_the_doubt(fields, words):
    (warning,) = warnings(**fields)
    assert words in warning


def test_ordinary_input_gets_no_warning():
    assert not warnings(**np.load(DATA / "umi_3cell.npz"))
    assert not warnings(snfp.hex_channels(tx=64, users=6, seed=0), 100, noise=1e-8)
    assert not warnings(CSI, 1e8)
    assert not warnings(CSI * 100)
    assert not warnings(CSI.real, axes="cell,user,bs,rx,tx")
    assert not warnings(abs(CSI))
    assert not warnings([[[[[1, -0.5]]]]])
    assert not warnings(gaussian((3, 4, 1)), axes="user,rx,tx")
