"""`snfp solve --compare`, and the convergence plot's jump."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import snfp
from snfp_cli import _solve_plot
from snfp_cli.main import main
from snfp_client._jumps import search_jumps
from tests import examples
from tests.support import ROOT, gaussian

CSI = gaussian((2, 2, 2, 2, 8))
PUBLISHED = {"start": "rzf", "acceleration": "none"}
ROWS = {
    **{
        name: {"start": name.lower(), "max_iterations": 0}
        for name in ("MRT", "ZF", "BD", "MMSE", "SLNR", "RZF")
    },
    **{name: {"method": name, **PUBLISHED} for name in ("NFP", "WMMSE")},
    **{"NFP+": {"method": "nfp"}, "WMMSE+": {"method": "wmmse"}, "defaults": {}},
}


@pytest.fixture
def compare(tmp_path, capsys):
    """The table's lines by their label."""

    def run(*flags, csi=CSI, power=10):
        np.savez(tmp_path / "a.npz", csi=csi, power=power)
        assert main(["solve", str(tmp_path / "a.npz"), "--compare", *map(str, flags)]) == 0
        table = capsys.readouterr().out.split("\n\n")[1].splitlines()[1:]
        return {line.split()[0]: line for line in table}

    return run


def figure(line, place=1):
    return pytest.approx(float(line.split()[place]), abs=1e-3, rel=1e-4)


def test_each_row_is_its_solve_and_the_capacity_is_above_all(compare, server):
    for where in ([], ["--url", server.grpc_url]):
        table = compare("--max-iterations", 7, "--rank", 1, "--noise", 0.1, *where)
        assert list(table) == [*ROWS, "capacity"]
        ceiling = snfp.theory.capacity_bound(CSI, 10, noise=0.1)
        assert ceiling == figure(table["capacity"])
        for name, options in ROWS.items():
            wsr = snfp.solve(CSI, 10, noise=0.1, **{"max_iterations": 7} | options).wsr
            assert ceiling > wsr == figure(table[name])
        assert "the paper's start" in table["RZF"]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("subband", 3), ("csi_error", 0.1), ("antenna_power", 0.5), ("streams", 1)),
        *(("snr_gap", 2), ("max_stream_rate", 2)),
    ],
)
def test_every_row_keeps_the_limits(compare, name, value):
    csi = gaussian((3, 1, 2, 1, 2, 8))
    table = compare("--" + name.replace("_", "-"), value, csi=csi)
    for label in ("BD", "SLNR", "WMMSE+"):
        expected = snfp.solve(csi, 10, **{name: value}, **ROWS[label]).wsr.mean()
        assert expected == figure(table[label])
    for label, options in ROWS.items():
        assert (
            abs(float(table[label].split()[1]) - snfp.solve(csi, 10, **options).wsr.mean()) > 0.02
        )


@pytest.mark.parametrize(
    ("objective", "score"),
    [("max_min", np.min), ("proportional_fair", lambda rates: np.exp(np.log(rates).mean()))],
)
def test_every_row_is_rated_by_the_objective(compare, objective, score):
    table = compare("--objective", objective)
    for label, options in ROWS.items():
        pursued = {} if "start" in options else {"objective": objective}
        solution = snfp.solve(CSI, 10, **options, **pursued)
        assert score(solution.rates) == figure(table[label])
        assert solution.wsr == figure(table[label], 2)
    assert "left out" in table["capacity"]


def test_a_row_that_misses_a_minimum_says_so_and_is_not_the_best(compare):
    least = {name: snfp.solve(CSI, 10, **ROWS[name]).rates.min() for name in ("MRT", "SLNR")}
    table = compare("--objective", "min_power", "--min-rates", np.mean([*least.values()]))
    assert "misses min_rates" in table["MRT"]
    assert "misses" not in table["SLNR"]
    assert figure(table["SLNR"]) == 20


def test_the_search_is_told_from_the_method(compare):
    table = compare("--axes", "user,tx", csi=np.ones((2, 8), complex), power=1000)
    assert figure(table["WMMSE"]) == 2
    for label in ("WMMSE+", "NFP+", "defaults", "capacity"):
        assert np.log2(8001) == figure(table[label])


def test_cells_stay_one_network_where_the_strongest_bs_serves(compare):
    table = compare("--serving", "strongest")
    problem = {"serving": "strongest", "axes": "cell,user,bs,rx,tx"}
    assert snfp.solve(CSI, 10, **problem, **ROWS["MMSE"]).wsr == figure(table["MMSE"])


def test_rows_that_were_stopped_are_marked(compare):
    table = compare("--max-iterations", 2, "--tolerance", 0)
    stopped = [name for name, row in table.items() if row.endswith("stopped at --max-iterations")]
    assert stopped == ["NFP", "WMMSE", "NFP+", "WMMSE+", "defaults"]


def test_a_refused_row_says_why(compare):
    table = compare(csi=CSI[..., :2])
    assert [name for name, row in table.items() if "refused" in row] == ["ZF", "BD"]
    assert "antennas" in table["ZF"]


def test_the_manuals_example_runs(server, tmp_path):
    (code,) = examples.blocks((ROOT / "docs" / "baselines.md").read_text(), "python")
    examples.check_example("python", code, server, tmp_path)


def test_a_jump_is_a_sudden_gain_after_a_calm_step_and_a_pause():
    wsr, times = np.array([5, 9, 10, 10.001, 11, 11.001]), np.array([0, 1, 2, 3, 40, 41])
    assert search_jumps(wsr, times) == [4]
    assert search_jumps(wsr, np.arange(6)) == []
    assert search_jumps(np.array([5, 6, 7, 7.2, 11, 12]), times) == []
    assert search_jumps(wsr[:1], times[:1]) == []


def test_the_plot_labels_the_jump_where_the_search_wins():
    def legend(**options):
        axes = Figure().subplots()
        _solve_plot._convergence(axes, snfp.solve(gaussian((30, 6, 1, 6, 1, 1)), 1000, **options))
        return axes.get_legend_handles_labels()[1]

    assert legend() == ["the search finds a better optimum"]
    assert legend(start="mmse", max_iterations=3) == []
