"""Result files: complete, versioned, atomic and usable from MATLAB."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import snfp
from snfp_client.files import read_solution, write_solution
from tests.files.writers import mat5, npz, octave
from tests.support import gaussian

SAMPLES = Path(__file__).parent / "version1"
every_suffix = pytest.mark.parametrize("suffix", [".npz", ".mat", ".json"])


def solution_of(shape=(2, 3, 2, 2, 4), **fields):
    return snfp.solve(gaussian(shape), power=10, **fields)


@every_suffix
@pytest.mark.parametrize(
    ("shape", "fields"),
    [
        ((2, 3, 2, 2, 4), {"certificate": "full", "decouple_streams": True}),
        ((3, 2, 3, 2, 2, 4), {"decouple_streams": True}),
        ((1, 1, 1, 1, 1), {"max_iterations": 0}),
        ((1, 2, 1, 1, 4), {"objective": "max_min", "min_rates": 50}),
        ((2, 3, 2, 1, 4), {"objective": "min_power", "min_rates": 1, "serving": "strongest"}),
        ((1, 1, 1, 1, 1), {"serving": [0], "certificate": "off", "decouple_streams": True}),
        ((3, 2, 2, 4), {"serving": [1, 0, 1], "streams": 1, "noise": 1e12}),
    ],
)
def test_round_trip(tmp_path, suffix, shape, fields):
    solution = solution_of(shape, **fields)
    solution.warnings.extend(["ünïcode", "a second, longer one"][: len(shape) - 4])
    write_solution(tmp_path / f"out{suffix}", solution)
    expected, got = solution.to_dict(), read_solution(tmp_path / f"out{suffix}").to_dict()
    assert got.pop("beamformers").tolist() == expected.pop("beamformers").tolist()
    assert got == expected
    assert [path.name for path in tmp_path.iterdir()] == [f"out{suffix}"]


@every_suffix
def test_stored_version_1_opens(suffix):
    solution = read_solution(SAMPLES / f"solution{suffix}")
    assert solution.beamformers.tolist() == [[[[0.6], [0.8j]]], [[[0], [2]]]]
    assert solution.wsr.tolist() == [1.5, 2.5]
    assert [history.tolist() for history in solution.wsr_history] == [[1, 1.25, 1.5], [2, 2.5]]
    assert solution.stop == ["max_iterations", "converged"]
    assert solution.certificate.ratio_bound.tolist() == [[0.75], [1]]
    assert solution.sinr.tolist() == [[[1.75]], [[4.5]]]
    assert (solution.timing.solve_ms, solution.warnings) == (3, ["a warning"])
    assert (solution.objective_value, solution.feasible, solution.effective_weights) == (None,) * 3


def test_a_later_version_is_refused(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps({"format_version": 3}))
    npz(tmp_path / "a.npz", format_version=3)
    mat5(tmp_path / "a.mat", format_version=3)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=r"version 3.*newer spectral-nfp"):
            read_solution(path)


@every_suffix
def test_other_files_are_refused(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    for data in (b"", b"[]", (SAMPLES / f"solution{suffix}").read_bytes()[:300]):
        path.write_bytes(data)
        with pytest.raises(ValueError, match="not a readable solution file"):
            read_solution(path)
    with pytest.raises(ValueError, match="no 'format_version"):
        read_solution(npz(tmp_path / "channel.npz", csi=1))


def test_a_null_in_json_is_not_read_as_a_number(tmp_path):
    (tmp_path / "a.json").write_text((SAMPLES / "solution.json").read_text().replace("0.6", "null"))
    with pytest.raises(ValueError, match="finite numbers"):
        read_solution(tmp_path / "a.json")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "out.mat"
    path.write_bytes(b"old")
    # The last field to be written is one that a .mat cannot hold.
    broken = dataclasses.replace(solution_of(), warnings=[None])
    with pytest.raises(TypeError):
        write_solution(path, broken)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"old")


def test_replacing_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "run7.NPZ", tmp_path / "latest.npz"
    target.touch(0o600)
    link.symlink_to(target)
    write_solution(link, solution := solution_of())
    assert link.is_symlink()
    assert (read_solution(target).wsr, target.stat().st_mode & 0o777) == (solution.wsr, 0o600)


def test_octave_reads_a_result_and_saves_it_again(tmp_path):
    solution = solution_of(streams=1)
    write_solution(tmp_path / "out.mat", solution)
    octave(
        """r = load('out.mat'); save('-v7', 'again.mat', '-struct', 'r');
        v = squeeze(r.beamformers(2, 3, :)); half = r.iterations / 2; gap = r.certificate.gap(2);
        save('-v7', 'seen.mat', 'v', 'half', 'gap');""",
        tmp_path,
    )
    seen = scipy.io.loadmat(tmp_path / "seen.mat", squeeze_me=True)
    np.testing.assert_array_equal(seen["v"], solution.beamformers[1, 2, :, 0])
    assert (seen["half"], seen["gap"]) == (solution.iterations / 2, solution.certificate.gap[1])
    again = read_solution(tmp_path / "again.mat").beamformers
    np.testing.assert_array_equal(again, solution.beamformers, strict=True)
