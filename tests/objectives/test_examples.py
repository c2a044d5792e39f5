"""The examples that need nothing but this package."""

import runpy
import sys

import numpy as np
from matplotlib.image import imread

from tests.files.writers import npz
from tests.support import ROOT, gaussian


def run(monkeypatch, capsys, name, *words):
    """The rows of the table that it prints, by their label."""
    monkeypatch.setattr(sys, "argv", [name, *map(str, words)])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    lines = capsys.readouterr().out.replace("%", "").splitlines()[1:]
    return {line[:26].strip(): np.array(line[26:].split(), float) for line in lines}


def test_scheduling_with_a_minimum_leaves_no_user_idle(monkeypatch, capsys):
    rows = run(monkeypatch, capsys, "scheduling.py", "--slots", 3)
    assert rows["sum rate"][3] > 20
    assert rows["those, and min_rates 0.5"][3] == 0


def test_each_objective_leads_in_its_own_column(monkeypatch, capsys, tmp_path):
    csi = gaussian((2, 2, 2, 2, 8)) * np.array([1, 0.2])[:, None, None, None]
    path, plot = npz(tmp_path / "h.npz", csi=csi, power=300), tmp_path / "rates.png"
    rows = run(monkeypatch, capsys, "which_objective.py", path, "--plot", plot)
    table, names = np.array(list(rows.values())), list(rows)
    assert [names[row] for row in table[:, 1:3].argmax(axis=0)] == ["proportional_fair", "max_min"]
    assert rows["sum_rate"][0] == table[:, 0].max()
    assert names[table[:, 3].argmin()] == "min_power, min_rates=4"
    assert imread(plot).std() > 0
