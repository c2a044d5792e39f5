"""The HDF5 result as other programs see it, and the flags that go with it."""

import dataclasses
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import snfp as solver
from snfp_client.files import read_solution, write_solution
from snfp_client.files._h5_solutions import Part, write_parts
from tests.datasets.runs import assert_same, snfp
from tests.files.writers import npz
from tests.support import gaussian

CSI = gaussian((5, 4, 2, 1, 6))
EVERYTHING = {"power": 9, "serving": "strongest", "objective": "max_min", "certificate": "full"}
SAMPLES = Path(__file__).parent / "version1"


@pytest.fixture(autouse=True)
def _input(_in_a_new_folder):
    npz(Path("in.npz"), csi=CSI, power=9, serving=[0, 0, 1, 1])


def test_the_datasets_have_the_names_of_the_reply():
    flags = " ".join(f"--{name} {value}" for name, value in EVERYTHING.items())
    assert snfp(f"solve in.npz -o out.h5 --jobs 1 {flags} --decouple-streams") == 0
    expected = solver.solve(CSI, **EVERYTHING, decouple_streams=True)
    with h5py.File("out.h5") as file:
        assert set(file) == {name for name, value in vars(expected).items() if value is not None}
        assert set(file["certificate"]) == set(vars(expected.certificate))
        np.testing.assert_array_equal(file["beamformers"][3], expected.beamformers[3])
        np.testing.assert_array_equal(file["wsr_history"][3], expected.wsr_history[3])
        assert file["stop"].asstr()[3] == expected.stop[3]
        assert file.attrs["format_version"] == 1
        assert file.attrs["solver_version"] == solver.__version__
        assert json.loads(file.attrs["options"])["objective"] == "max_min"
    assert_same(read_solution("out.h5"), expected)


def test_the_summary_counts_the_problems_that_miss_their_minima(capsys):
    npz(Path("in.npz"), csi=CSI, power=[[9], [0], [9], [0], [9]], serving=[0, 0, 1, 1])
    assert snfp("solve in.npz -o out.h5 --jobs 1 --min-rates 0.1") == 0
    printed = capsys.readouterr()
    assert "not met in 2 problem(s)" in printed.out
    assert "(of problems 1 to 1, and perhaps of later ones)" in printed.err


@pytest.mark.parametrize("csi", [CSI, CSI[0]], ids=["batch", "single"])
def test_a_solution_is_written_and_read_back(csi):
    solution = solver.solve(csi, **EVERYTHING)
    solution.warnings.append("of 3 µW")
    write_solution("out.hdf5", solution)
    found = read_solution("out.hdf5")
    assert_same(found, solution)
    assert (found.timing, found.warnings) == (solution.timing, solution.warnings)


def test_a_field_that_only_some_problems_have_is_nan_for_the_others():
    solution = solver.solve(CSI[:1], 9, serving="strongest")
    bounds = (None, np.array([2.0]), None)
    parts = [Part.of(dataclasses.replace(solution, objective_bound=bound)) for bound in bounds]
    with Path("out.h5").open("w+b") as file:
        write_parts(file, parts, 3, {})
    np.testing.assert_array_equal(read_solution("out.h5").objective_bound, [np.nan, 2, np.nan])


def test_version_1_opens():
    solution = read_solution(SAMPLES / "solution.h5")
    rated = solver.solve(
        CSI, 9, serving=[0, 0, 1, 1], initial=solution.beamformers, max_iterations=0
    )
    np.testing.assert_allclose(solution.rates, rated.rates, atol=1e-9)
    assert [history[-1] for history in solution.wsr_history] == pytest.approx(solution.wsr)
    assert solution.stop == ["converged"] * 5
    assert solution.certificate.gain.shape == (5, 2)


def test_a_later_version_and_other_files_are_refused():
    shutil.copy(SAMPLES / "solution.h5", "out.h5")
    with h5py.File("out.h5", "r+") as file:
        del file["rates"]
    with pytest.raises(ValueError, match=r"out\.h5: is not a readable solution file"):
        read_solution("out.h5")
    with h5py.File("out.h5", "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(ValueError, match=r"format version 2.*newer spectral-nfp"):
        read_solution("out.h5")
    with pytest.raises(FileNotFoundError):
        read_solution("missing.h5")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o out.npz --shard 1/2", "--shard needs -o FILE.h5"),
        ("--jobs 2", "--jobs needs -o FILE.h5"),
        ("-o out.h5 --session a", "--session is for one request"),
        ("-o out.h5 --time-limit-ms 5", "--time-limit-ms is for one request"),
        ("-o out.h5 --shard 1/3 --subband 3", "3 shards are more than the 2 subbands of 3"),
        ("-o out.h5 --shard 1/2 --compare", "does not go with --shard"),
        ("-o missing/out.h5", "there is no folder missing"),
    ],
)
def test_flags_that_do_not_go_together(flags, cause, capsys):
    assert snfp(f"solve in.npz {flags}") == 1
    assert cause in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["in.npz"]


@pytest.mark.parametrize("flag", ["--shard 0/2", "--shard 3/2", "--shard 2", "--jobs 0"])
def test_a_bad_count_says_what_is_expected(flag, capsys):
    with pytest.raises(SystemExit):
        snfp(f"solve in.npz -o out.h5 {flag}")
    assert "from 1 to" in capsys.readouterr().err


def test_the_plot_and_the_comparison_go_with_it(capsys):
    assert snfp("solve in.npz -o out.h5 --jobs 1 --plot out.svg --compare") == 0
    assert "WMMSE" in capsys.readouterr().out
    assert "5 of 5 problems" in Path("out.svg").read_text()


def test_the_benchmark_runs():
    assert snfp("bench dataset --quick --json out.json") == 0
    rows = json.loads(Path("out.json").read_text())["tables"]["dataset"]["rows"]
    assert {row["-o"] for row in rows} == {".h5", ".npz"}
    assert all(row["MiB"] > 20 and row["result MB"] > 1e-3 * row["problems"] for row in rows)
