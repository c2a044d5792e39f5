"""Stopped in any way, a run resumes with nothing lost or repeated; and only the same run does."""

import os
import resource
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest

import snfp as solver
from snfp_client._datasets.journal import Journal
from snfp_client._datasets.output import locked
from snfp_client.files import read_solution
from tests.datasets.runs import assert_same, finish, snfp, start
from tests.files.writers import hdf5
from tests.servers import wait_until
from tests.support import gaussian

CSI = gaussian((640, 1, 4, 1, 1, 16))  # in pieces of 10
COMMAND = "solve in.h5 -o out.h5"
OUT, PARTIAL = Path("out.h5"), Path("out.h5.partial")


@pytest.fixture(autouse=True)
def _input(_in_a_new_folder):
    hdf5(Path("in.h5"), csi=CSI, power=10)


@pytest.fixture
def solves(monkeypatch):
    """The problems in each solve of this process. Ctrl-C comes after `solves.allowed` of them."""

    class Solves(list):
        allowed = None

    def solve(**fields):
        if len(seen) == seen.allowed:
            seen.allowed = None
            seen.clear()
            raise KeyboardInterrupt
        seen.append(len(fields["csi"]))
        return real(**fields)

    seen, real = Solves(), solver.solve
    monkeypatch.setattr(solver, "solve", solve)
    return seen


def interrupted(solves, pieces=3, flags=""):
    solves.allowed = pieces
    assert snfp(f"{COMMAND} --jobs 1 {flags}") == 130


def kept():
    with PARTIAL.open("rb") as file:
        return Journal(PARTIAL, file).problems


def assert_resumes(solves, after, **options):
    assert snfp(f"{COMMAND} --jobs 1 " + " ".join(f"--{k} {v}" for k, v in options.items())) == 0
    assert sum(solves) == len(CSI) - after
    assert_same(read_solution(OUT), solver.solve(csi=CSI, power=10, **options))
    assert sorted(os.listdir()) == ["in.h5", "out.h5"]
    solves.clear()


def test_an_interrupted_run_says_how_to_resume_and_is_no_result(solves, capsys):
    interrupted(solves)
    assert "30 of 640 problems are kept in out.h5.partial: run the same" in capsys.readouterr().err
    with pytest.raises(ValueError, match="is unfinished"):
        read_solution(OUT)
    assert_resumes(solves, after=30)
    printed = capsys.readouterr()
    assert "of which 30 were solved before" in printed.out
    assert "640/640" in printed.err


def test_a_finished_run_is_not_repeated(solves):
    assert_resumes(solves, after=0)
    before = OUT.read_bytes()
    assert_resumes(solves, after=640)
    assert OUT.read_bytes() == before


def test_a_write_cut_at_any_byte_loses_only_its_own_piece(solves):
    interrupted(solves, 1)
    first = PARTIAL.stat().st_size
    interrupted(solves, 1)
    whole = PARTIAL.read_bytes()
    for size in [*range(60), *range(60, first, 499), *range(first - 1, first + 30), len(whole) - 1]:
        PARTIAL.write_bytes(whole[:size])
        assert kept() == 10 * (size >= first)
    assert_resumes(solves, after=10)


@pytest.mark.parametrize(
    ("damage", "after"),
    [
        (lambda data: data[:5], 0),
        (lambda data: data[:-900] + bytes(900), 20),
        (lambda data: data + bytes(4096), 30),
        (lambda data: data + b"\xff" * 4096, 30),
    ],
    ids=["in the first line", "zeros for its end", "zeros after it", "noise after it"],
)
def test_what_a_crash_leaves_is_solved_again(solves, damage, after):
    interrupted(solves)
    PARTIAL.write_bytes(damage(PARTIAL.read_bytes()))
    Path("out.h5.draft").write_bytes(b"of a run that was killed as it wrote" * 10**5)
    assert_resumes(solves, after)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill -9"])
def test_a_signal_ends_the_workers_and_keeps_their_results(solves, how):
    process = start(f"{COMMAND} --jobs 2 --restarts 8")
    try:
        wait_until(lambda: process.poll() is not None or (PARTIAL.exists() and kept()))
    finally:
        # A terminal signals the whole group, and `kill` only the process that it names.
        (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)
    status, errors = finish(process)
    assert status == (130 if how == signal.SIGINT else -how)
    assert "Traceback" not in errors
    assert_resumes(solves, after=kept(), restarts=8)


def test_a_full_disk_stops_the_run_and_loses_nothing(solves):
    def with_room(size):
        def limit():
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

        status, errors = finish(start(f"{COMMAND} --jobs 2", preexec_fn=limit))
        assert status == 1
        assert errors.endswith("run the same command again to resume\n")
        assert sorted(os.listdir()) == ["in.h5", "out.h5.partial"]
        return errors

    assert "cannot write out.h5.partial: File too large" in with_room(100_000)
    assert 0 < kept() < 100
    Path("out.h5.draft").mkdir()  # so that all is solved, and nothing else
    assert snfp(f"{COMMAND} --jobs 1") == 1
    Path("out.h5.draft").rmdir()
    assert "cannot write out.h5: File too large" in with_room(100_000)
    solves.clear()
    assert_resumes(solves, after=640)


def test_ctrl_c_in_a_finalizer_is_not_lost(monkeypatch):
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    def solve(**_):
        Interrupted()
        wait_until(lambda: False, seconds=20)

    monkeypatch.setattr(solver, "solve", solve)
    assert snfp(f"{COMMAND} --jobs 1") == 130


def last_entry_changed(_):
    with h5py.File("in.h5", "r+") as file:
        file["csi"][-1, 0, -1, 0, 0, -1] *= 1 + 1e-15


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize(
    ("change", "flags", "cause"),
    [
        (last_entry_changed, "", "other input, which differs in csi"),
        (lambda _: hdf5(Path("in.h5"), csi=CSI[:-1], power=10), "", "640 problems, not 639"),
        (None, "--power 11", "other input, which differs in power"),
        (None, "--min-rates 1", "other input, which differs in min_rates"),
        (None, "--conjugate", "other options: conjugate False, not True"),
        (None, "--max-iterations 7", "other options: max_iterations 100, not 7"),
        (lambda patch: patch.setattr(solver, "__version__", "9"), "", "solver version"),
    ],
)
def test_another_run_is_refused(solves, finished, change, flags, cause, monkeypatch, capsys):
    assert_resumes(solves, after=0) if finished else interrupted(solves)
    path = OUT if finished else PARTIAL
    before = path.read_bytes()
    if change:
        change(monkeypatch)
    assert snfp(f"{COMMAND} --jobs 1 {flags}") == 1
    assert cause in capsys.readouterr().err
    assert path.read_bytes() == before
    assert sorted(os.listdir()) == ["in.h5", path.name]


@pytest.mark.usefixtures("in_windows")
def test_an_input_that_changes_during_the_run_stops_it(monkeypatch, capsys):
    def solve(**fields):
        with Path("in.h5").open("ab") as file:
            file.write(b"more")
        return real(**fields)

    real = solver.solve
    monkeypatch.setattr(solver, "solve", solve)
    assert snfp(f"{COMMAND} --jobs 1") == 1
    assert "in.h5: was written to while it was being read" in capsys.readouterr().err
    assert kept() == 10


def test_the_same_run_in_other_words_resumes(solves):
    interrupted(solves)
    hdf5(Path("in.h5"), H=CSI, power="40dBm", weights=np.ones(4), comment="saved again")
    assert_resumes(solves, after=30, rank="auto")


def test_a_run_that_solved_nothing_binds_nothing(solves, capsys):
    assert snfp(f"{COMMAND} --jobs 2 --start zf --axes batch,cell,tx,bs,rx,user") == 1
    assert "start: " in capsys.readouterr().err
    assert_resumes(solves, after=0)


@pytest.mark.parametrize(
    ("path", "content", "cause"),
    [
        (OUT, b"someone's data", "not a readable solution file"),
        (PARTIAL, b"someone's data", "is not ours"),
        (PARTIAL, b"snfp partial 2\n", "is from a later release"),
    ],
)
def test_other_files_are_left_alone(path, content, cause, capsys):
    path.write_bytes(content)
    assert snfp(f"{COMMAND} --jobs 1") == 1
    assert cause in capsys.readouterr().err
    assert path.read_bytes() == content


def test_two_runs_do_not_write_one_result(solves, capsys):
    interrupted(solves)
    with locked(PARTIAL):
        assert snfp(f"{COMMAND} --jobs 1") == 1
    assert "another run is writing it" in capsys.readouterr().err
    assert_resumes(solves, after=30)
