"""`snfp sweep`."""

import csv
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import snfp
from snfp_cli.main import main
from snfp_client import sweeps
from snfp_client.sweeps._store import open_store
from tests.servers import metric, wait_until
from tests.sweeps.small import local

TINY = ["--values", "4,8", "--set", "users=1", "--set", "max_iterations=6", "--realizations", "2"]


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_without_a_url_an_embedded_server_does_the_work(tmp_path, capsys):
    words = ["sweep", "antennas", "--out", str(tmp_path), "--methods", "nfp, rank2+nesterov", *TINY]
    assert main([*words, "--no-timing"]) == 0
    printed = capsys.readouterr()
    assert printed.out.strip() == str(tmp_path / "report.html")
    assert "antennas: 100%" in printed.err
    last = rows(tmp_path / "antennas.csv")[-1]
    assert float(last["wsr"]) == pytest.approx(local(1, 8, rank=2, acceleration="nesterov").wsr)
    assert last["solve_ms"] == ""


def test_all_runs_every_sweep_into_one_report(server, tmp_path):
    channels = tmp_path / "one cell.npy"
    np.save(channels, snfp.hex_channels(256, 24, rx=2, cells=1)[None].astype(np.complex64))
    words = ["sweep", "all", "--quick", "--realizations", "1", "--channels", str(channels)]
    assert main([*words, "--no-timing", "--url", server.http_url, "--out", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    for name in sweeps.NAMES:
        assert f'<img src="{name}.png"' in page
        assert all((tmp_path / f"{name}.{kind}").stat().st_size for kind in ("csv", "pdf", "png"))
    assert {row["sweep"] for row in rows(tmp_path / "comparison.csv")} == {"wishart"}


def test_the_command_that_began_a_version_1_folder_finishes_it(server, tmp_path, capsys):
    with closing(sqlite3.connect(tmp_path / "runs.sqlite")) as database:
        database.executescript(Path(__file__).with_name("folder_v1_command.sql").read_text())
    np.save(tmp_path / "six.npy", [snfp.hex_channels(10, 3, seed, cells=1) for seed in range(4)])
    words = "--set tx=8 --set users=2 --realizations 3 --methods nfp,default,wmmse --timed 1"
    places = ["--channels", str(tmp_path / "six.npy"), "--out", str(tmp_path)]
    assert main(["sweep", "convergence", *words.split(), *places, "--url", server.grpc_url]) == 0
    assert "warning: The sweep convergence mixes runs" in capsys.readouterr().err
    found = rows(tmp_path / "convergence.csv")
    assert {row["version"] for row in found} == {"0.1.0"}
    assert (len(found), sum(row["time_ms"] != "" for row in found)) == (369, 123)
    assert len(rows(tmp_path / "certificate.csv")) == 12


def test_ctrl_c_keeps_finished_work_of_a_sweep_with_its_own_channels(server, tmp_path):
    (tmp_path / "mine.py").write_text("from snfp import hex_channels as draw")
    words = ["sweep", "antennas", *TINY, "--realizations", "5000", "--channels", "mine:draw"]
    command = [sys.executable, "-P", "-m", "snfp_cli", *words, "--url", server.grpc_url, "--quiet"]
    before = metric(server, "snfp_requests_total")
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: metric(server, "snfp_requests_total") > before + 20)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[1].startswith("Interrupted.")
        finally:
            process.kill()
    assert process.returncode == 130
    with open_store(tmp_path / "sweeps") as store:
        assert 10 < len(store.results("antennas")) < 10_000


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["all", "--values", "1"], "need a single sweep"),
        (["snr", "--axis", "tx"], "--axis needs --values"),
        (["snr", "--values", "70;80"], "snr_db: got '70;80'"),
        (["snr", "--set", "tx"], "expected FIELD=VALUE"),
        (["snr", "--set", "user=3"], "did you mean 'users'"),
        (["snr", "--methods", "8"], "methods: got 8"),
        (["snr", "--channels", "csi.mat"], "No such file"),
        (["snr", "--axes", "user,tx"], "need a file"),
        (["all", "--noise", "1"], "need a single sweep"),
        (["snr", "--channels", "absent.npy"], "No such file"),
        (["snr", "--channels", "snfp:absent"], "cannot load snfp:absent"),
    ],
)
def test_a_mistake_is_one_line(tmp_path, capsys, words, message):
    assert main(["sweep", *words, "--out", str(tmp_path)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
