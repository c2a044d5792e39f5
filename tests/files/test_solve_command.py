"""`snfp solve`, in process and against a server."""

import re
import socket

import matplotlib.image
import numpy as np
import pytest

import snfp
from snfp._interface.fields import RULES
from snfp_cli.main import main
from snfp_client.files import read_solution
from tests.files.writers import cells, hdf5, listed, mat5, mat73, npz
from tests.support import DATA, gaussian

CSI = gaussian((2, 3, 2, 2, 8))


@pytest.fixture
def channel(tmp_path):
    return npz(tmp_path / "channel.npz", csi=CSI, power=10, noise=0.1, streams=1)


@pytest.fixture
def solve(tmp_path):
    def run(*words):
        assert main(["solve", *map(str, words), "-o", str(tmp_path / "out.npz")]) == 0
        return read_solution(tmp_path / "out.npz")

    return run


@pytest.fixture
def refusal(capsys):
    def run(*words):
        try:
            status = main(["solve", *map(str, words)])
        except SystemExit as stop:
            status = stop.code
        printed = capsys.readouterr()
        assert status
        assert not printed.out
        return printed.err

    return run


def test_summary_of_real_channels(solve, capsys):
    solution = solve(DATA / "umi_3cell.npz", "--rank", 8, "--max-iterations", 5, "--tolerance", 0)
    printed = capsys.readouterr()
    assert "'csi' as (cell, user, bs, rx, tx)" in printed.out
    assert "3 BSs with 128 tx, 24 users with 4 rx and 2 streams each" in printed.out
    assert "power 0.1458 (file), noise 1.145e-14 (file), weights 1 (default)" in printed.out
    assert "rank 8, 5 iterations, stopped at --max-iterations" in printed.out
    assert f"{solution.wsr:.3f} bit/s/Hz" in printed.out
    share = float(re.search(r"(\S+)% of WMMSE", printed.out)[1]) / 100
    assert share <= solution.certificate.ratio_bound.min() <= 1.01 * share
    assert not printed.err


def test_a_session_without_a_server_gets_a_warning(solve, channel, capsys):
    solve(channel, "--session", "s")
    assert "without --url a session ends with this command" in capsys.readouterr().err


def test_the_summary_says_when_a_low_rank_may_have_stalled(solve, capsys):
    stalled = solve(DATA / "umi_3cell.npz", "--rank", 8)
    assert "--rank auto could climb" in capsys.readouterr().out
    assert solve(DATA / "umi_3cell.npz").wsr > 1.01 * stalled.wsr
    assert "could climb" not in capsys.readouterr().out


@pytest.mark.parametrize("name", ["steps_wide.npz", "steps_crowded.npz"])
def test_a_file_with_a_start_needs_no_flags(solve, name):
    start = solve(DATA / name).wsr_history[0]
    assert start == pytest.approx(np.load(DATA / name)["initial_wsr"])


def test_every_format_gives_the_same_answer(solve, tmp_path):
    expected = snfp.solve(CSI, power=10, noise=0.1).beamformers.reshape(6, 8, 2)
    flat, fields = CSI.reshape(6, 2, 2, 8), {"power": 10, "noise": 0.1}
    turned = flat[None].transpose(3, 4, 0, 1, 2)
    np.save(tmp_path / "a.npy", CSI)
    for words in (
        [tmp_path / "a.npy", "--power", 10, "--noise", 0.1],
        [hdf5(tmp_path / "a.h5", csi=CSI, **fields)],
        [mat5(tmp_path / "a.mat", H=cells(flat, 2), **fields)],
        [mat73(tmp_path / "b.mat", H=turned, **fields), "--axes", "rx,tx,batch,user,bs"],
    ):
        np.testing.assert_allclose(solve(*words).beamformers.reshape(6, 8, 2), expected, atol=1e-7)


@pytest.mark.parametrize("transport", ["http_url", "grpc_url"])
def test_a_server_gives_the_same_answer(solve, channel, server, transport, capsys):
    local = solve(channel, "--rank", 2)
    flags = ["--rank", 2, "--url", getattr(server, transport), "--session", f"cli {transport}"]
    remote = solve(channel, *flags)
    np.testing.assert_allclose(remote.beamformers, local.beamformers, atol=1e-7)
    assert "ms in the server" in capsys.readouterr().out
    assert (remote.warm_start, solve(channel, *flags).warm_start) == (False, True)


@pytest.mark.parametrize(
    ("power", "noise", "watts"),
    [
        ("40dBm", "-90dBm", [10, 10]),
        ("10 W", "\N{MINUS SIGN}90 dBm", [10, 10]),
        ("10dBW", "1e-9mW", [10, 10]),
        ("30,40dbm", "-.9e2dBm", [1, 10]),
        ("1W, 40dBm", "1e-12W", [1, 10]),
        ("1,10", "1e-12", [1, 10]),
    ],
)
def test_flags_with_units_override_the_file(solve, channel, power, noise, watts, capsys):
    flags = ["--streams", 2, "--weights", "1,2,3,4,5,6", "--max-iterations", 0]
    got = solve(channel, "--power", power, "--noise", noise, *flags)
    expected = snfp.solve(CSI, power=watts, noise=1e-12, weights=range(1, 7), max_iterations=0)
    assert got.wsr == pytest.approx(expected.wsr, rel=1e-6)
    np.testing.assert_allclose(got.power_used, expected.power_used)
    assert "no unit" not in capsys.readouterr().err


def test_a_unit_on_only_one_of_power_and_noise_warns(solve, channel, capsys):
    solve(channel, "--power", "40dBm")
    assert "noise has no unit and is taken as watts" in capsys.readouterr().err


def test_antenna_power_is_in_the_unit_of_the_others(solve, channel, capsys):
    solve(channel, "--power", "40dBm", "--noise", "20dBm", "--antenna-power", 1)
    assert "antenna_power has no unit and is taken as watts" in capsys.readouterr().err
    solve(channel, "--antenna-power", "30dBm")
    assert re.findall(r"(\w+) has no unit", capsys.readouterr().err) == ["power", "noise"]
    solve(channel, "--antenna-power", 1)
    assert not capsys.readouterr().err


def test_serving_and_initial_flags(solve, tmp_path):
    flat, serving = CSI.reshape(6, 2, 2, 8), [1, 0, 1, 1, 1, 0]
    words = [npz(tmp_path / "flat.npz", H=flat, power=1), "--serving", "1,0,1,1,1,0"]
    first = solve(*words)
    assert first.wsr == pytest.approx(snfp.solve(flat, power=1, serving=serving).wsr)
    again = solve(*words, "--initial", tmp_path / "out.npz", "--decouple-streams")
    assert again.wsr_history[0] == pytest.approx(first.wsr)
    assert again.sinr.shape == (6, 2)


def test_every_option_has_a_flag(capsys):
    with pytest.raises(SystemExit):
        main(["solve", "--help"])
    text = capsys.readouterr().out
    assert [name for name in RULES if f"--{name.replace('_', '-')}" not in text] == []


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--power", "-10"], "linear, not dBm"),
        (["--power", "20dBi"], "dBm, dBW, mW or W"),
        (["--power", "1MW"], "dBm, dBW, mW or W"),
        (["--power", "9999dBm"], "dBm, dBW, mW or W"),
        (["--power", "1W,2"], "to all, to none or to the last"),
        (["--power", "1,2,3"], "one per BS"),
        (["--weights", "1;2"], "separated by commas"),
        (["--antenna-power", "1,2;3"], "rows of equal length"),
        (["--rank", "1.5"], "--rank: got 1.5, expected 'auto' or a whole number"),
        (["--method", "zf"], "'spectral_nfp'"),
        (["--tolerance", "nan"], "finite"),
        (["--initial", "absent.npz"], "absent.npz"),
    ],
)
def test_bad_flags(refusal, channel, words, message):
    assert message in refusal(channel, *words)


def test_missing_inputs(refusal, tmp_path, channel):
    assert "give --power" in refusal(npz(tmp_path / "bare.npz", csi=CSI))
    assert "absent.npz" in refusal(tmp_path / "absent.npz")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        assert address in refusal(channel, "--url", f"http://{address}")


def test_bad_outputs_are_refused_before_solving(refusal, channel, tmp_path, monkeypatch):
    monkeypatch.setattr(snfp, "solve", lambda **_: pytest.fail("it solved"))
    (tmp_path / "folder.npz").mkdir()
    (tmp_path / "link.npz").symlink_to(channel)
    before = channel.read_bytes()
    assert "no folder" in refusal(channel, "-o", tmp_path / "absent" / "out.npz")
    assert "no folder" in refusal(channel, "--plot", tmp_path / "absent" / "out.png")
    assert ".npz, .mat, .json" in refusal(channel, "-o", tmp_path / "out.csv")
    assert ".png, .pdf, .svg" in refusal(channel, "--plot", tmp_path / "out")
    assert "is a folder" in refusal(channel, "-o", tmp_path / "folder.npz")
    assert "too long" in refusal(channel, "-o", tmp_path / f"{'x' * 300}.npz")
    assert "is the input file" in refusal(channel, "-o", channel)
    assert "is the input file" in refusal(channel, "-o", tmp_path / "link.npz")
    assert channel.read_bytes() == before
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(("batch", "level"), [((), "full"), ((3,), "bound"), ((), "off")])
def test_plot(solve, tmp_path, batch, level):
    source = npz(tmp_path / "a.npz", csi=gaussian((*batch, *CSI.shape)), power=10)
    solve(source, "--certificate", level, "--rank", 2, "--plot", tmp_path / "plot.png")
    image = matplotlib.image.imread(tmp_path / "plot.png")[..., :3]
    coloured = [np.ptp(third, axis=-1).max() > 0.3 for third in np.array_split(image, 3, axis=1)]
    assert coloured == [True, True, level != "off"]


def test_the_summary_says_how_the_file_was_read(solve, tmp_path, capsys):
    users = [CSI[0, 0, 0], CSI[0, 1, 0, :1]]
    parts = {"Hr": listed(*(h.real for h in users)), "Hi": listed(*(h.imag for h in users))}
    solution = solve(mat5(tmp_path / "a.mat", **parts, P="10W", sigma2=0.1), "--noise", "20dBm")
    printed = capsys.readouterr()
    assert solution.wsr == pytest.approx(snfp.solve(users, 10, noise=0.1).wsr)
    assert "'Hi' is joined as the imaginary part" in printed.out
    assert "padded with zeros (rx 1 to 2)" in printed.out
    assert "power 10 (file: P), noise 0.1 (flag)" in printed.out
    assert not printed.err


def test_flags_for_the_radio(solve, channel, capsys):
    flags = ["--csi-error", "-20dB", "--antenna-power", "30dBm", "--streams", "1,2,1,1,2,1"]
    got = solve(channel, *flags, "--subband", 2, "--restarts", 1, "--conjugate")
    radio = {"csi_error": 0.01, "antenna_power": 1, "streams": [1, 2, 1, 1, 2, 1]}
    assert got.wsr == pytest.approx(snfp.solve(CSI.conj(), 10, noise=0.1, restarts=1, **radio).wsr)
    printed = capsys.readouterr().out
    assert "subband 2 (flag), csi_error 0.01 (flag), antenna_power 1 (flag)" in printed
    assert "1 to 2 streams each" in printed


@pytest.mark.parametrize("batch", [(), (2,)])
def test_flags_with_a_row_per_user_or_bs(solve, tmp_path, batch):
    csi = gaussian((*batch, 2, 2, 2, 8))
    file = npz(tmp_path / "a.npz", csi=csi, power=10, serving=[0, 1])
    got = solve(file, "--csi-error", "-20,-10;-30,0dB", "--antenna-power", "1,2;3,0.5")
    errors = np.broadcast_to([[0.01, 0.1], [0.001, 1]], (*batch, 2, 2))
    radio = {"csi_error": errors, "antenna_power": [[1, 2], [3, 0.5]]}
    assert got.wsr == pytest.approx(snfp.solve(csi, 10, serving=[0, 1], **radio).wsr)
