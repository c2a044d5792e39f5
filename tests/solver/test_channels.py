import numpy as np
import pytest

import snfp
from snfp._channels import _layout, _place


def test_smaller_draws_are_subsets():
    large = snfp.hex_channels(tx=16, users=5, seed=3)
    assert large.shape == (7, 5, 7, 4, 16)
    assert np.array_equal(snfp.hex_channels(tx=8, users=2, seed=3), large[:, :2, ..., :8])
    assert not np.allclose(snfp.hex_channels(tx=16, users=5, seed=4), large, atol=0)


def test_links_have_one_modulus_and_the_papers_loss():
    csi = snfp.hex_channels(tx=4, users=300)
    assert np.allclose(abs(csi) / abs(csi[..., :1, :1]), 1)
    assert abs((csi / abs(csi)).mean()) < 0.01
    own_loss = -20 * np.log10(abs(np.einsum("lkl->lk", csi[..., 0, 0])))
    assert own_loss.mean() == pytest.approx(15.3 + 37.6 * np.log10(365), abs=0.6)
    assert own_loss.std() == pytest.approx(8.2, abs=0.4)


@pytest.mark.parametrize("cells", [7, 19])
def test_wrapping_gives_every_bs_six_neighbours(cells):
    sites, copies = _layout(cells)
    distances = abs(sites[:, None, None] - sites[:, None] - copies).min(axis=-1)
    assert (np.isclose(distances, 800).sum(axis=1) == 6).all()


@pytest.mark.parametrize("sector", range(3))
def test_users_lie_in_their_sector_and_cell(sector):
    rng = np.random.default_rng(0)
    points = np.array([_place(rng, sector) for _ in range(300)])
    assert abs(points).min() >= 300
    assert (abs(points[:, None] - _layout(7)[0]).argmin(axis=1) == 0).all()
    assert ((np.degrees(np.angle(points)) - 30) % 360 // 120 == sector).all()


def test_bad_sizes_are_refused():
    with pytest.raises(snfp.InvalidRequestError, match="tx: got 0"):
        snfp.hex_channels(tx=0)
    with pytest.raises(snfp.InvalidRequestError, match="cells: got 5"):
        snfp.hex_channels(cells=5)
