"""Finished work survives interrupts, restarts and limits; unfinished work is never recorded."""

import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import snfp
from snfp_client import RefusedError, ServiceError, UnavailableError
from snfp_client._embedded import embedded_server
from snfp_client.sweeps._store import open_store
from tests.servers import free_port
from tests.sweeps.small import SMALL, Watched, column, local, run, small

SOLVES = 12  # 2 antenna counts x 3 distinct methods x 2 batches


def stored(folder):
    with open_store(folder) as store:
        return store.results("small")


def interrupt_at(stop):
    def before(count):
        if count == stop:
            raise KeyboardInterrupt

    return before


@pytest.fixture(scope="module")
def expected(server, tmp_path_factory):
    return column(run(SMALL, tmp_path_factory.mktemp("whole"), server), "wsr")


@pytest.mark.parametrize("stop", [5, SOLVES + 3])
def test_an_interrupted_sweep_does_only_what_is_left(server, tmp_path, expected, stop):
    sweep = small(timed=1)
    with Watched(server.grpc_url, interrupt_at(stop)) as client, pytest.raises(KeyboardInterrupt):
        run(sweep, tmp_path, client=client, jobs=2)
    assert len(stored(tmp_path)) == stop
    if stop > SOLVES:
        assert "Timing runs are outstanding" in (tmp_path / "report.html").read_text("utf-8")
    with Watched(server.http_url) as client:
        rows = run(sweep, tmp_path, client=client)
    assert len(client.log) == SOLVES + 8 - stop
    np.testing.assert_allclose(column(rows, "wsr"), expected, 1e-9)
    assert "outstanding" not in (tmp_path / "report.html").read_text("utf-8")


def test_a_sweep_outlives_a_server_restart(tmp_path, expected):
    flags = ("--workers", "1", "--grpc-port", str(free_port()))
    killed, finished = threading.Event(), threading.Event()

    def restart():
        killed.wait()
        with embedded_server(*flags):
            finished.wait()

    def kill_at_four(count):
        if count == 4:
            first.process.kill()
            first.process.wait()
            killed.set()

    with (
        embedded_server(*flags) as first,
        Watched(first.grpc_url, kill_at_four, retries=0) as client,
    ):
        restarter = threading.Thread(target=restart)
        restarter.start()
        try:
            rows = run(SMALL, tmp_path, client=client)
        finally:
            killed.set()
            finished.set()
            restarter.join()
        assert len(client.log) > SOLVES
        np.testing.assert_allclose(column(rows, "wsr"), expected, 1e-9)


def test_a_server_that_stays_away_ends_the_sweep_and_loses_nothing(tmp_path):
    def kill_at_four(count):
        if count == 4:
            only.process.kill()
            only.process.wait()

    with (
        embedded_server("--workers", "1") as only,
        Watched(only.http_url, kill_at_four, retries=0) as client,
        pytest.raises(UnavailableError, match="Finished work is kept"),
    ):
        run(SMALL, tmp_path, client=client, jobs=1, patience=0.5)
    assert len(stored(tmp_path)) == 4


def test_batches_shrink_to_the_body_limit(tmp_path, expected):
    limit = str(3 * snfp.hex_channels(8, 1).nbytes)
    with (
        embedded_server("--workers", "1", "--max-body-bytes", limit) as narrow,
        Watched(narrow.http_url) as client,
    ):
        np.testing.assert_allclose(
            column(run(SMALL, tmp_path, client=client), "wsr"), expected, 1e-9
        )
    assert {size for size, *_ in client.log} == {1, 2, 5}


def test_a_run_cut_short_by_the_time_limit_is_not_recorded(tmp_path):
    endless = small(fields={"users": 1, "max_iterations": 10**6})
    with (
        embedded_server("--workers", "1", "--max-solve-ms", "50") as hasty,
        pytest.raises(
            ServiceError, match=r"time limit cut short 1000000 iterations.*--max-solve-ms"
        ),
    ):
        run(endless, tmp_path, hasty)
    assert stored(tmp_path) == {}


def test_a_folder_refuses_other_settings_and_stays_as_it_was(server, tmp_path):
    channels = np.stack([snfp.hex_channels(8, 1, seed) for seed in range(7)])
    run(SMALL, tmp_path, server, channels=channels)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    for sweep, options, message in [
        (SMALL, {"seed": 1}, "seed was 0, now 1"),
        (small(name="other"), {"realizations": 5}, "realizations was 7, now 5"),
        (SMALL, {"channels": None}, "channels was 'custom', now 'paper'"),
        (SMALL, {"channels": channels.conj()}, "for small: channels was"),
        (small(values=[4]), {}, r"for small: values was \[4, 8\], now \[4\]"),
        (small(methods=["nfp"]), {}, "for small: methods was"),
        (small(fields={"users": 1}), {}, "for small: fields was"),
    ]:
        with pytest.raises(ValueError, match=message):
            run(sweep, tmp_path, server, **{"channels": channels, **options})
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_settings_that_the_server_refused_do_not_bind_the_folder(server, tmp_path):
    with pytest.raises(RefusedError, match="streams: got 9"):
        run(small(fields={"users": 1, "streams": 9}), tmp_path, server, seed=5)
    assert len(run(SMALL, tmp_path, server, realizations=1)) == 8


def test_a_folder_serves_one_sweep_at_a_time(tmp_path):
    with open_store(tmp_path), pytest.raises(OSError, match="in use by another sweep"):
        run(SMALL, tmp_path)


def test_a_version_1_folder_resumes(server, tmp_path):
    with closing(sqlite3.connect(tmp_path / "runs.sqlite")) as database:
        database.executescript(Path(__file__).with_name("folder_v1.sql").read_text())
    sweep = small(methods=["nfp"], timed=1)
    mixed = f"versions 0.1.0 and {snfp.__version__}"
    with Watched(server.grpc_url) as client, pytest.warns(UserWarning, match=mixed):
        rows = run(sweep, tmp_path, client=client, realizations=2)
    assert mixed in (tmp_path / "report.html").read_text("utf-8")
    assert set(column(rows, "version")) == {"0.1.0"}  # of the rates
    assert len(client.log) == 1  # the sample lacks its last timing run
    assert column(rows, "wsr", tx=8)[1] == pytest.approx(local(1, 8, method="nfp").wsr, rel=1e-5)


def test_an_upgrade_of_the_server_within_a_sweep_is_told_and_recorded(server, tmp_path):
    class Upgraded(Watched):
        def info(self):
            return super().info() | {"version": "=9<b>" if len(self.log) > 3 else "1.0"}

    with Upgraded(server.grpc_url) as client, pytest.warns(UserWarning, match="mixes") as caught:
        rows = run(small(methods=["nfp"]), tmp_path, client=client, jobs=1)
    assert len(caught) == 1
    assert list(column(rows, "version", tx=8)) == ["1.0"] * 5 + ["_9_b_"] * 2
    assert set(column(rows, "version", tx=4)) == {"1.0"}


def test_a_later_or_damaged_folder_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "runs.sqlite")) as database:
        database.execute("PRAGMA user_version = 3")
    with pytest.raises(ValueError, match=r"format version 3.*Upgrade"):
        run(SMALL, tmp_path)
    (tmp_path / "runs.sqlite").write_text("something else entirely")
    with pytest.raises(OSError, match=r"runs\.sqlite: file is not a database"):
        run(SMALL, tmp_path)
