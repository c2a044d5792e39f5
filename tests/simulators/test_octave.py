"""clients/matlab/snfp_solve.m, run by Octave against a server."""

import os
import socket
import subprocess

import msgpack
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import snfp
from snfp._internal import ARRAYS, parse
from snfp_client import Client
from snfp_client._embedded import embedded_server
from snfp_proto.arrays import from_wire
from tests.files.writers import as_matlab, cells, mat5, octave
from tests.servers import free_port
from tests.service.calls import THIN_SHAPES
from tests.support import ROOT, gaussian, need

CSI = gaussian((2, 3, 2, 2, 8))
FLAT = CSI.reshape(6, 2, 2, 8)
CELL_ORDER = [0, 0, 0, 1, 1, 1]


@pytest.fixture
def run(server, tmp_path, monkeypatch):
    """Run a script with `url` and the given variables set, and return its variable `r`."""
    need("curl")
    scratch = tmp_path / "it's $temporary"
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setenv("TMP", str(scratch))

    def script(text, **variables):
        mat5(tmp_path / "in.mat", **{"url": server.http_url} | variables)
        setup = f"addpath('{ROOT / 'clients' / 'matlab'}'); load in.mat;"
        octave(f"{setup} {text}; save -v7 out.mat r", tmp_path)
        assert not list(scratch.iterdir())
        return scipy.io.loadmat(tmp_path / "out.mat")["r"][0, 0]

    return script


def assert_same(got, expected):
    assert got.shape == as_matlab(expected).shape
    assert_allclose(got, as_matlab(expected), atol=1e-6)


def test_same_answer_as_python(run):
    weights = np.arange(1.0, 7).reshape(2, 3)
    fields = {"rank": 3, "certificate": "full", "decouple_streams": True}
    expected = snfp.solve(CSI, power=[10, 20], noise=0.1, weights=weights, **fields)
    got = run(
        """r = snfp_solve(url, H, 'power', [10; 20], 'noise', 0.1, 'weights', w, 'rank', 3, ...
                          'certificate', 'full', 'decouple_streams', true, 'session', [])""",
        H=CSI,
        w=weights,
    )
    for name in ("beamformers", "wsr", "rates", "sinr"):
        assert_same(got[name], getattr(expected, name))
    assert_same(got["wsr_history"], expected.wsr_history[:, None])
    assert_same(got["certificate"][0, 0]["ratio"], expected.certificate.ratio[:, None])
    assert (got["iterations"].item(), got["stop"].item()) == (expected.iterations, expected.stop)


def test_an_objective_with_minimum_rates(run):
    minima = np.array([[0.5, 0, 1], [0, 0, 0.2]])
    expected = snfp.solve(CSI, 10, objective="max_min", min_rates=minima, snr_gap="3dB")
    fields = "'objective', 'max_min', 'min_rates', m, 'snr_gap', '3dB'"
    got = run(f"r = snfp_solve(url, H, 'power', 10, {fields})", H=CSI, m=minima)
    for name in ("objective_value", "feasible", "effective_weights"):
        assert_same(got[name], getattr(expected, name))


@pytest.mark.parametrize(
    ("stored", "arguments", "csi", "serving"),
    [
        (cells(FLAT, 2), "", FLAT, CELL_ORDER),
        (cells(FLAT[:, 0], 1), "", FLAT[:, :1], [0] * 6),
        (FLAT, ", 'serving', int32([2 1 2 2 2 1])", FLAT, [1, 0, 1, 1, 1, 0]),
        (FLAT[:, 0].transpose(1, 2, 0), ", 'axes', 'rx,tx,user'", FLAT[:, :1], [0] * 6),
        (FLAT[:, 0, 0].real, ", 'axes', 'user,tx'", FLAT[:, :1, :1].real, [0] * 6),
        (CSI[..., :1], "", CSI[..., :1], None),
        (np.stack([CSI.real, CSI.imag]), ", 'axes', 'complex cell user bs rx tx'", CSI, None),
        (cells(FLAT.swapaxes(0, 1), 2), ", 'axes', {'bs', 'user', 'rx', 'tx'}", FLAT, CELL_ORDER),
        (CSI.conj(), ", 'conjugate', true", CSI, None),
        (
            FLAT.reshape(2, 3, 2, 2, 8),
            ", 'axes', 'batch,batch,user,rx,tx'",
            FLAT[:, :, None],
            [0, 0],
        ),
    ],
)
def test_layouts(run, stored, arguments, csi, serving):
    got = run(f"r = snfp_solve(url, H, 'power', 10{arguments})", H=stored)
    assert_same(got["beamformers"], snfp.solve(csi, power=10, serving=serving).beamformers)


def test_the_strongest_bs_is_counted_from_one(run):
    got = run(
        """solve = @(H, varargin) snfp_solve(url, H, 'power', [1 1.2], 'serving', 'Strongest', ...
                                             varargin{:}).serving;
           r = struct('flat', solve(H), 'cells', solve(C), 'own', solve(G, 'axes', names))""",
        H=FLAT,
        C=cells(FLAT, 2),
        G=CSI,
        names="cell,user,bs,rx,tx",
    )
    expected = snfp.solve(FLAT, [1, 1.2], serving="strongest").serving + 1
    assert set(expected) == {1, 2}
    assert_same(got["flat"], expected[:, None])
    assert_same(got["cells"], expected[:, None])
    assert_same(got["own"], expected.reshape(2, 3))


def test_a_cell_array_of_unequal_matrices_is_padded(run):
    links = [[FLAT[user, bs, : 1 + user % 2, : 8 - 3 * bs] for bs in range(2)] for user in range(6)]
    stored = cells(FLAT, 2)
    for user, bs in np.ndindex(stored.shape):
        stored[user, bs] = links[user][bs]
    got = run("r = snfp_solve(url, H, 'power', 10)", H=stored)
    assert_same(got["beamformers"], snfp.solve(links, power=10).beamformers)


@pytest.mark.parametrize("shape", THIN_SHAPES)
def test_axes_of_length_one(run, shape):
    csi, axes = gaussian(shape), "batch," * (len(shape) == 6) + "cell,user,bs,rx,tx"
    got = run("r = snfp_solve(url, H, 'power', 1, 'axes', names)", H=csi, names=axes)
    expected = snfp.solve(csi, power=1)
    assert_same(got["beamformers"], expected.beamformers)
    assert_allclose(got["rates"].ravel(), expected.rates.ravel(), atol=1e-6)


ERRORS = np.linspace(0.01, 0.3, 12)
LIMITS = np.linspace(0.2, 2, 32)
RADIO_FIELDS = [
    {"restarts": 2, "subband": 2, "csi_error": 0.1, "antenna_power": 0.5},
    {"power": "40dBm", "noise": "-3dB", "csi_error": "-10dB", "start": "MRT"},
    {"power": np.array(["40dBm", "3W"], object)},
    {"streams": np.array([1, 2, 1, 2, 2, 1]), "csi_error": ERRORS[:6]},
    {"streams": np.array([[1, 2, 1], [2, 2, 1]]), "csi_error": ERRORS[:6].reshape(2, 3)},
    {"csi_error": ERRORS.reshape(2, 3, 2), "antenna_power": LIMITS[:4]},
    {"csi_error": ERRORS.reshape(6, 2), "antenna_power": LIMITS[:4].reshape(2, 2)},
    {"antenna_power": LIMITS[:2].reshape(2, 1)},
    {"antenna_power": LIMITS[:8].reshape(4, 2, 1)},
    {"antenna_power": LIMITS.reshape(4, 2, 4)},
]


@pytest.mark.parametrize("fields", RADIO_FIELDS, ids="-".join)
def test_radio_fields(run, fields):
    csi, fields = gaussian((4, *CSI.shape)), {"power": 10, "max_iterations": 5} | fields
    pairs = "".join(f", '{name}', f.{name}" for name in fields)
    got = run(f"r = snfp_solve([url '/v1/'], H{pairs})", H=csi, f=fields)
    lists = {name: np.asarray(value).tolist() for name, value in fields.items()}
    assert_same(got["beamformers"], snfp.solve(csi, **lists).beamformers)


def test_batch_in_single_precision(run):
    csi, power = gaussian((20, 6, 2, 2, 8)).astype(np.complex64), np.arange(1.0, 21)[:, None]
    expected = snfp.solve(csi, power=power, serving=CELL_ORDER)
    got = run(
        "r = snfp_solve(url, H, 'axes', 'rx,tx,batch,user,bs', 'power', p)",
        H=csi.transpose(3, 4, 0, 1, 2),
        p=power,
    )
    assert_same(got["beamformers"], expected.beamformers)
    assert_same(got["rates"], expected.rates)
    assert len(set(expected.iterations)) > 1
    assert_allclose(np.isfinite(got["wsr_history"]).sum(axis=1), expected.iterations + 1)
    assert [stop.item() for stop in got["stop"][:, 0]] == expected.stop


def test_session_and_initial(run, server):
    got = run(
        """call = @(varargin) snfp_solve(url, H, 'power', 10, 'streams', 1, varargin{:});
        first = call('session', 'célula "7"'); second = call('session', 'célula "7"');
        again = call('initial', first.beamformers, 'max_iterations', 0);
        r.warm = [first.warm_start, second.warm_start]; r.wsr = [first.wsr, again.wsr]""",
        H=CSI,
    )
    assert got["warm"].tolist() == [[0, 1]]
    assert got["wsr"][0, 1] == pytest.approx(got["wsr"][0, 0])
    with Client(server.http_url) as client:
        assert client.solve(CSI, power=10, streams=1, session='célula "7"').warm_start


def failures(run, calls, **variables):
    """What each call raises, as "identifier message"."""
    attempts = "".join(
        f"try, snfp_solve({call}); r.e{i} = 'none'; catch e, r.e{i} = [e.identifier ' ' e.message];"
        " end; "
        for i, call in enumerate(calls)
    )
    got = run(attempts, H=CSI, **variables)
    return [got[f"e{i}"].item() for i in range(len(calls))]


def test_errors_name_the_cause(run):
    cases = {
        "url, H, 'power', -3": ("refused", "linear, not dBm"),
        "url, H, 'power', 1, 'rnak', 2": ("refused", "did you mean 'rank'"),
        "url, H * NaN, 'power', 1": ("refused", "NaN"),
        "url, H, 'power', 1i": ("refused", "real"),
        "url, H, 'power'": ("input", "name, value"),
        "url, H, 'power', {1}": ("input", "got a cell"),
        "url, ones(2, 8, 4), 'power', 1": ("input", "size [2 8 4]"),
        "url, H, 'axes', 'rx,tx,ue'": ("input", "axes: expected"),
        "url, ones(2, 2, 2, 8), 'serving', [0 1]": ("input", "from 1 to 2"),
        "url, {1, 2; 3, [4 5]}": ("input", "matrices of one size"),
        "url, ones(2, 2, 3, 2, 2, 8), 'power', [1; 2]": ("input", "per problem or shared"),
        "url, H, 'api_key', char([97 10 98])": ("input", "control characters"),
        "strrep(url, 'http', 'grpc'), H": ("input", "REST address"),
        "closed, H, 'power', 1": ("unavailable", "No reply from"),
    }
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        messages = failures(run, cases, closed=f"http://127.0.0.1:{unused.getsockname()[1]}")
    for message, (kind, cause) in zip(messages, cases.values(), strict=True):
        assert message.startswith(f"snfp:{kind} "), message
        assert cause in message


def test_api_key_over_tls(run, tmp_path):
    key, certificate, private = 'a"b\\c$d', str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=a -addext subjectAltName=IP:127.0.0.1"
    command = [need("openssl"), *request.split(), "-out", certificate, "-keyout", private]
    subprocess.run(command, check=True, capture_output=True)
    calls = [
        "url, H, 'power', 1, 'ca_file', 'cert.pem', 'api_key', key, 'timeout', 60",
        "url, H, 'power', 1, 'ca_file', 'cert.pem'",
        "url, H, 'power', 1, 'api_key', key",
    ]
    flags = ["--api-key", key, "--tls-cert", certificate, "--tls-key", private, "--workers", "1"]
    with embedded_server(*flags) as server:
        accepted, keyless, untrusted = failures(run, calls, url=server.http_url, key=key)
    assert accepted == "none"
    assert "HTTP 401" in keyless
    assert "certificate" in untrusted


def use_shell(folder, shell):
    """Have `system` run as MATLAB's does: through the user's shell, here one with a greeting."""
    (folder / "system.m").write_text(
        f"""function [status, output] = system(command)
            file = fopen('command', 'w'); fprintf(file, 'echo 404 Welcome\\n%s\\n', command);
            fclose(file);
            [status, output] = builtin('system', '{need(shell)} -f command');
        end"""
    )


@pytest.fixture
def recorded(tmp_path, monkeypatch):
    """Puts a `curl` first on the path that only records its arguments, settings and request."""
    (tmp_path / "bin").mkdir()
    curl = tmp_path / "bin" / "curl"
    copy = 'cp "$3" "${3%settings}request" .'
    curl.write_text(f'#!/bin/sh\nprintf "%s\\n" "$@" > arguments\n{copy}\nexit 7\n')
    curl.chmod(0o755)
    monkeypatch.setenv("PATH", f"{curl.parent}{os.pathsep}{os.environ['PATH']}")
    return lambda name: (tmp_path / name).read_text().splitlines()


@pytest.mark.usefixtures("recorded")
@pytest.mark.parametrize("fields", RADIO_FIELDS, ids="-".join)
def test_radio_fields_are_read_as_from_python(run, tmp_path, fields):
    csi, fields = gaussian((4, *CSI.shape)), {"power": 10} | fields
    pairs = "".join(f", '{name}', f.{name}" for name in fields)
    run(f"try, snfp_solve(url, H{pairs}); catch, r.failed = 1; end", H=csi, f=fields)
    sent = msgpack.unpackb((tmp_path / "request").read_bytes())
    got = parse(sent | {name: from_wire(name, sent[name]) for name in sent.keys() & ARRAYS.keys()})
    lists = {name: np.asarray(value).tolist() for name, value in fields.items()}
    expected = parse({"csi": csi, **lists})
    assert got.options == expected.options
    for name in ("csi", "power", "noise", "user_streams", "csi_error", "antenna_power"):
        np.testing.assert_array_equal(getattr(got, name), getattr(expected, name), name)


@pytest.mark.parametrize("shell", ["sh", "bash", "tcsh"])
def test_any_shell_gives_curl_only_its_settings(run, tmp_path, recorded, shell):
    use_shell(tmp_path, shell)
    (message,) = failures(run, ["url, H, 'power', 1"])
    assert message.startswith("snfp:unavailable No reply from")
    *flags, path = recorded("arguments")
    assert flags == ["-q", "-K"]
    assert path.startswith(os.environ["TMPDIR"])
    assert 'noproxy = "*"' in recorded("settings")


def test_another_host_keeps_its_proxy_and_windows_takes_a_private_authority(
    run, tmp_path, recorded
):
    (tmp_path / "ispc.m").write_text("function yes = ispc()\n yes = true;\nend")
    plain = "setenv('TMPDIR', pwd); setenv('TMP', pwd);"  # the quoting is cmd.exe's
    call = "snfp_solve('https://localhost.test', H, 'ca_file', 'ca.pem')"
    run(f"{plain} try, {call}; catch, r.failed = 1; end", H=CSI)
    assert "ssl-revoke-best-effort" in recorded("settings")
    assert not any("proxy" in line for line in recorded("settings"))


def test_neither_a_greeting_nor_a_proxy_gets_in_the_way(run, tmp_path, monkeypatch):
    use_shell(tmp_path, "sh")
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    solved, refused = failures(run, ["url, H, 'power', 1", "url, H, 'power', -1"])
    assert solved == "none"
    assert refused.endswith("(HTTP 422)")
