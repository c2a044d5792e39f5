"""The Sionna adapter, checked with a receiver written from the textbook."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import snfp
from snfp_client import Client
from snfp_client.sionna import precode
from tests.support import DATA, gaussian

SAMPLE = dict(np.load(DATA / "sionna_ofdm.npz"))
H, ASSOCIATION, NOISE = SAMPLE["h_freq"], SAMPLE["rx_tx_association"], SAMPLE["no"]
POWER = SAMPLE["tx_power"].sum(axis=2)
RZF = SAMPLE["rzf_g"] * np.sqrt(np.moveaxis(SAMPLE["tx_power"], 2, -1))[..., None, :]


def lmmse_sinr(h, association, precoder, noise, streams):
    """(batch, symbol, subcarrier, user, stream) for a precoder in Sionna's layout."""
    received = np.einsum("burjtsf,bjsftk->bsfurjk", h.astype(complex), precoder.astype(complex))
    sinr = np.empty((*received.shape[:4], streams))
    for bs, column in enumerate(association.T):
        for stream, user in enumerate(np.flatnonzero(column).repeat(streams)):
            others = received[:, :, :, user].copy()
            wanted = others[..., bs, stream, None].copy()
            others[..., bs, stream] = 0
            covariance = np.einsum("...ajk,...cjk->...ac", others, others.conj())
            filtered = np.linalg.solve(covariance + noise * np.eye(h.shape[2]), wanted)
            sinr[..., user, stream % streams] = (wanted.conj() * filtered).real.sum(axis=(-2, -1))
    return sinr


def test_evaluating_sionnas_rzf():
    assert_allclose(lmmse_sinr(H, ASSOCIATION, RZF, NOISE, 2), SAMPLE["sinr_exact"], rtol=1e-3)
    fields = {"initial": RZF, "max_iterations": 0, "decouple_streams": False}
    result = precode(H, ASSOCIATION, power=POWER, noise=NOISE, **fields)
    assert result.solution.wsr.mean() == pytest.approx(70.789, abs=1e-3)
    assert_allclose(result.unit_precoder, SAMPLE["rzf_g"], atol=1e-5)
    assert_allclose(result.tx_power, SAMPLE["tx_power"], rtol=1e-5)
    assert result.sinr is None


def test_beats_rzf_stream_by_stream_at_the_same_power():
    result = precode(H, ASSOCIATION, power=POWER, noise=NOISE)
    assert (result.precoder.shape, result.precoder.dtype) == (RZF.shape, np.complex64)
    assert (result.tx_power.sum(axis=2) <= POWER * (1 + 1e-5)).all()
    sinr = lmmse_sinr(H, ASSOCIATION, result.precoder, NOISE, 2)
    assert_allclose(result.sinr, sinr, rtol=1e-3, atol=1e-4)
    rates = np.log2(1 + sinr).sum(axis=-1)
    assert_allclose(result.rates, rates, atol=1e-3)
    assert rates.sum(axis=-1).mean() > 70.789


def test_unequal_cells_and_values_per_element():
    h = gaussian((2, 4, 2, 3, 6, 2, 3))
    serving = [2, 0, 2, 2]
    association = np.eye(3, dtype=bool)[serving]
    power, weights = 1 + np.arange(36.0).reshape(2, 3, 2, 3), 1 + np.arange(8.0).reshape(2, 4)
    result = precode(h, association, power=power, noise=0.1, weights=weights, streams=1)
    assert result.precoder.shape == (2, 3, 2, 3, 6, 3)
    assert not result.unit_precoder[:, 1].any()
    assert not result.precoder[:, 0, ..., 1:].any()
    sinr = lmmse_sinr(h, association, result.precoder, 0.1, 1)
    assert_allclose(result.sinr, sinr, rtol=1e-6, atol=1e-9)
    alone = snfp.solve(
        h[1, ..., 0, 2].transpose(0, 2, 1, 3),
        serving=serving,
        power=power[1, :, 0, 2],
        noise=0.1,
        weights=weights[1],
        streams=1,
    )
    assert_allclose(result.rates[1, 0, 2], alone.rates, atol=1e-5)


def test_guard_subcarriers_stay_dark():
    h = H[..., :3].copy()
    h[..., 0] = 0
    result = precode(h, ASSOCIATION, power=[0.01] * 3, noise=NOISE, max_iterations=3)
    assert np.isfinite(result.unit_precoder).all()
    assert (result.rates[0, 0].sum(axis=-1) > 0).tolist() == [False, True, True]


# Two batch entries of two symbols, with seven subcarriers.
GRID = gaussian((2, 3, 2, 2, 4, 2, 7))


def test_each_drop_goes_to_its_strongest_bss():
    best = np.array([[2, 0, 2, 2], [1, 1, 0, 0]])
    h = gaussian((2, 4, 2, 3, 4, 2, 3)) * (1 + 9 * np.eye(3)[best])[:, :, None, :, None, None, None]
    fields = {"power": [[1, 2, 3]] * 2, "noise": 0.1, "subband": 2, "streams": [1, 0, 1, 1]}
    result = precode(h, "strongest", **fields)
    assert result.serving.tolist() == best.tolist()
    for drop, serving in enumerate(best):
        alone = precode(h[drop, None], np.eye(3)[serving], **fields | {"power": [1, 2, 3]})
        width = alone.precoder.shape[-1]
        assert_allclose(result.precoder[drop, ..., :width], alone.precoder[0], atol=1e-6)
    again = precode(h, serving="strongest", initial=result.precoder, max_iterations=0, **fields)
    assert_allclose(again.rates, result.rates, atol=1e-9)
    assert not precode(h, "strongest", power=[1, 0, 0], noise=1).serving.any()


SERVING = [1, 0, 1]
ON_GRID = {"h_freq": GRID, "association": np.eye(2)[SERVING], "power": 4, "noise": 0.1}
FEW_STEPS = {"start": "mrt", "acceleration": "none", "max_iterations": 3, "tolerance": 0}


def solve_symbol(batch, symbol, **fields):
    csi = GRID[batch, ..., symbol, :].transpose(4, 0, 2, 1, 3)
    return snfp.solve(csi, serving=SERVING, power=4, noise=0.1, decouple_streams=True, **fields)


@pytest.mark.parametrize("subband", [2, 4, 7, 50])
def test_subbands_stay_within_a_symbol(subband):
    fields = {"subband": subband, "certificate": "full", **FEW_STEPS}
    result = precode(**ON_GRID, **fields)
    firsts = np.arange(7) // subband * subband
    assert np.array_equal(result.precoder, result.precoder[:, :, :, firsts])
    sinr = lmmse_sinr(GRID, ON_GRID["association"], result.precoder, 0.1, 2)
    assert_allclose(result.sinr, sinr, rtol=1e-6, atol=1e-9)
    whole = result.solution
    assert len(whole.wsr) == len(whole.stop) == len(whole.time_history_ms) == 28
    for index, (batch, symbol) in enumerate(np.ndindex(2, 2)):
        alone, rows = solve_symbol(batch, symbol, **fields), slice(7 * index, 7 * index + 7)
        assert_allclose(result.rates[batch, symbol], alone.rates, atol=1e-6)
        assert_allclose(whole.wsr_history[rows], alone.wsr_history, atol=1e-6)
        for name, expected in vars(alone.certificate).items():
            assert_allclose(getattr(whole.certificate, name)[rows], expected, atol=1e-5)


def test_a_precoder_with_subbands_and_unequal_streams_goes_back_as_initial():
    fields = ON_GRID | {"subband": 3, "streams": [1, 2, 2], "csi_error": 0.01}
    first = precode(**fields)
    columns = first.tx_power.any(axis=(0, 3, 4))
    assert columns.tolist() == [[True, True, False, False], [True, False, True, True]]
    again = precode(**fields, initial=first.precoder, max_iterations=0)
    assert_allclose(again.rates, first.rates, atol=1e-6)


def random(*shape):
    return 0.1 + np.random.default_rng(0).random(shape)


@pytest.mark.parametrize(
    ("name", "value", "last_symbol"),
    [
        ("csi_error", 0.1, lambda value: value),
        ("csi_error", random(3), lambda value: value),
        ("csi_error", random(2, 3), lambda value: value[1]),
        ("csi_error", random(2, 3, 2, 7), lambda value: value[1, :, 1].T),
        ("csi_error", random(3, 2), lambda value: value),
        ("csi_error", random(2, 3, 2), lambda value: value[1]),
        ("csi_error", random(2, 3, 2, 2, 7), lambda value: value[1, :, :, 1].transpose(2, 0, 1)),
        ("antenna_power", 0.5, lambda value: value),
        ("antenna_power", random(1), lambda value: value),
        ("antenna_power", random(2, 4), lambda value: value),
        ("antenna_power", random(2, 2, 2), lambda value: value[1]),
        ("antenna_power", random(2, 2, 4, 2, 1), lambda value: value[1, :, :, 1, 0]),
        ("streams", np.array([[2, 2, 1], [1, 2, 1]]), lambda value: value[1]),
    ],
)
def test_a_radio_field_reaches_its_own_elements(name, value, last_symbol):
    fields = {"subband": 3, **FEW_STEPS}
    rates = precode(**ON_GRID, **fields, **{name: value}).rates[1, 1]
    assert_allclose(rates, solve_symbol(1, 1, **fields, **{name: last_symbol(value)}).rates, 1e-5)
    assert not np.allclose(rates, solve_symbol(1, 1, **fields).rates, 1e-3)


def test_antenna_limits_hold_on_every_element():
    limits = random(2, 2, 4)
    precoder = precode(**ON_GRID, subband=3, antenna_power=limits).precoder
    load = (abs(precoder) ** 2).sum(axis=-1) / limits[:, :, None, None]
    assert load.max() == pytest.approx(1, abs=1e-9)


def test_restarts_lift_some_elements_and_lower_none():
    fields = {"h_freq": gaussian((1, 6, 1, 6, 1, 1, 12)), "association": np.eye(6)}
    once, again = (
        precode(**fields, power=100, noise=1, start="mrt", restarts=count).solution.wsr
        for count in (0, 8)
    )
    assert (again >= once - 1e-9).all()
    assert (again > once + 0.01).any()


@pytest.mark.parametrize("transport", ["http_url", "grpc_url"])
def test_radio_fields_through_a_server(server, transport):
    fields = ON_GRID | {"subband": 3, "streams": [1, 2, 1], "csi_error": 0.1, "antenna_power": 1}
    with Client(getattr(server, transport)) as client:
        remote = fields | {"client": client, "session": f"radio {transport}"}
        first, second = (precode(**remote) for _ in range(2))
    assert_allclose(first.rates, precode(**fields).rates, atol=1e-6)
    assert second.solution.warm_start.tolist() == [True] * 28


def test_an_error_that_could_be_per_user_or_per_link_is_refused():
    with pytest.raises(snfp.InvalidRequestError, match=r"\(user, bs\) or \(batch, user\)"):
        precode(GRID[:, :2], np.eye(2), power=1, noise=1, csi_error=random(2, 2))


@pytest.mark.parametrize("transport", ["http_url", "grpc_url"])
def test_through_a_server_with_a_session(server, transport):
    fields = {"power": POWER, "noise": NOISE, "max_iterations": 5}
    local = precode(H, ASSOCIATION, **fields)
    with Client(getattr(server, transport)) as client:
        fields |= {"client": client, "session": f"sionna {transport}"}
        first, second = (precode(H, ASSOCIATION, **fields) for _ in range(2))
    assert_allclose(first.rates, local.rates, atol=1e-3)
    assert second.solution.warm_start.all()
    assert second.rates.sum() > first.rates.sum()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h_freq": H[0]}, r"h_freq: got shape \(12, 2, 3, 16, 1, 12\)"),
        ({"association": ASSOCIATION.T}, r"expected \(user, bs\) = \(12, 3\)"),
        ({"association": np.ones((12, 3))}, "one BS serves each user"),
        ({"association": np.zeros((12, 3))}, "for user 0"),
        ({"power": SAMPLE["tx_power"]}, r"power: got shape.*\(1, 3, 1, 12\)"),
        ({"weights": np.ones(5)}, r"weights: got shape \(5,\)"),
        ({"initial": RZF[..., :7]}, "initial: got shape"),
        ({"h_freq": H * np.nan}, r"h_freq: got NaN at index \(0, 0, 0, 0, 0, 0, 0\)"),
        ({"h_freq": "text"}, "h_freq: got 'text'"),
        ({"client": "http://127.0.0.1"}, "expected a snfp_client.Client"),
        ({"serving": [0] * 12}, "serving: comes from association"),
        ({"subband": 0}, "subband: got 0"),
        ({"subband": 4, "power": random(1, 3, 1, 12)}, "power: differs .* each subband of 4"),
        ({"streams": [1, 2]}, r"streams: got shape \(2,\)"),
        ({"streams": [3] * 12}, "streams: got 3"),
        ({"csi_error": np.ones((3, 12))}, r"csi_error: got shape \(3, 12\).*\(12, 3\)"),
        ({"antenna_power": np.ones(5)}, r"antenna_power: got shape \(5,\)"),
        ({"antenna_power": np.ones((12, 3, 16))}, r"antenna_power: .*\(1, 3, 16\)"),
        ({"axes": "rx,tx,user"}, "axes: h_freq always has Sionna's layout"),
        ({"rnak": 3}, "did you mean 'rank'"),
    ],
)
def test_refusals(change, message):
    fields = {"h_freq": H, "association": ASSOCIATION, "power": 1, "noise": NOISE}
    with pytest.raises(snfp.InvalidRequestError, match=message):
        precode(**fields | change)


def test_imports_where_torch_and_sionna_cannot():
    code = "import sys; sys.modules.update(torch=None, sionna=None); import snfp_client.sionna"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
