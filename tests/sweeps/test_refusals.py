"""A bad sweep is refused before any work starts."""

import numpy as np
import pytest

from snfp import InvalidRequestError
from snfp_client import sweeps
from tests.sweeps.small import SMALL, run, small


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "../up"}, "name: got"),
        ({"name": "comparison"}, "name: got"),
        ({"kind": "last"}, "kind: got"),
        ({"methods": "nfp"}, "methods: got 'nfp', expected a list"),
        ({"methods": ["rank"]}, "methods: got 'rank'"),
        ({"methods": {"=1+1": {}}}, "the label"),
        ({"methods": {"a<b>": {}}}, "the label"),
        ({"methods": {"a $x$": {}}}, "the label"),
        ({"methods": {"a": {"rnak": 3}}}, "did you mean 'rank'"),
        ({"methods": {"a": {"users": 3}}}, "must share their channels"),
        ({"methods": {"a": {"method": "zf", "rank": 3}}}, "sets rank, which zf does not use"),
        ({"fields": {"method": "zf"}}, "method: got 'zf'"),
        ({"fields": {"time_limit_ms": 5}}, "unknown field 'time_limit_ms'"),
        ({"fields": {"subband": 5}}, "subband: a sweep's problems are independent"),
        ({"axis": "subband"}, "axis: got 'subband'"),
        ({"fields": {"csi_error": -20}}, "csi_error: got -20"),
        ({"fields": {"tx": 8}}, "tx: the axis sets it"),
        ({"fields": {"noise": 0}}, "noise: got 0"),
        ({"fields": {"snr_db": 90, "power": 1}}, "only one of them"),
        ({"axis": "start"}, "axis: got 'start'"),
        ({"values": []}, "values: got"),
        ({"values": [8, 0]}, "tx: got 0"),
        ({"kind": "convergence"}, "has no axis"),
        ({"kind": "wishart", "timed": 1}, "timed: got 1"),
    ],
)
def test_a_bad_sweep_is_named(changes, message):
    with pytest.raises(InvalidRequestError, match=message):
        small(**changes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"realizations": 0}, "realizations: got 0"),
        ({"seed": -1}, "seed: got -1"),
        ({"channels": 7}, "expected a file, a solve's fields, an array, or a function"),
        ({"channels": np.ones((6, 1, 1, 1, 2, 8))}, "expected 7 or more realizations"),
        ({"channels": np.ones((7, 1, 1, 1, 2, 6))}, "1 users and tx 8"),
        ({"channels": np.full((7, 1, 1, 1, 2, 8), np.nan)}, "realization 0 holds NaN"),
    ],
)
def test_a_bad_run_leaves_no_folder(tmp_path, options, message):
    with pytest.raises(InvalidRequestError, match=message):
        run(SMALL, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_names_are_known_and_distinct(tmp_path):
    with pytest.raises(InvalidRequestError, match="got 'antenna', expected 'convergence' or"):
        sweeps.run("antenna", tmp_path)
    with pytest.raises(InvalidRequestError, match="each once"):
        sweeps.run(["all", "snr"], tmp_path)


def test_a_file_is_no_results_folder(tmp_path):
    (tmp_path / "out.csv").write_text("mine")
    with pytest.raises(OSError, match="is a file, expected a folder"):
        run(SMALL, tmp_path / "out.csv")
