"""Figures, as a PDF for a paper and a small PNG for a page. No global matplotlib state is kept."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from snfp import theory
from snfp_client._baselines import SLOW_FORMS
from snfp_client.sweeps._claims import fifth_percentile, percent_of
from snfp_client.sweeps._looks import COLOURS, MARKERS, STYLE, axis_title, line_of, value_title
from snfp_client.sweeps._statistics import Estimate, mean
from snfp_client.sweeps._sweep import NETWORK, Sweep, preset, scenario
from snfp_client.sweeps._tables import Table

_WIDTH_INCHES, _COLUMN_INCHES = 7.16, 3.5  # two IEEE columns, and one
_LINE_INCHES, _KEY_INCHES, _LETTER_INCHES = 0.17, 0.45, 0.052  # in a legend
_WSR = "WSR (bit/s/Hz)"

Panel = Callable[[Axes], None]


def draw(table: Table, folder: Path) -> None:
    """Write NAME.pdf and NAME.png."""
    with matplotlib.rc_context(STYLE):
        if table.sweep.kind == "convergence":
            rows = [_convergence_panels(table, *group) for group in _by_momentum(table.sweep)]
        else:
            rows = [_PANELS[table.sweep.kind](table)]
        panels = [list(row) for row in rows]
        narrow = len(panels[0]) == 1 and table.sweep.kind == "final" and _is_own(table)
        width = _COLUMN_INCHES if narrow else _WIDTH_INCHES
        figure = Figure((width, 1), layout="constrained")
        parts = figure.subfigures(len(rows), squeeze=False).flat
        lines = [_draw_row(part, row, width) for part, row in zip(parts, panels, strict=True)]
        figure.set_figheight(0.3 + sum(2.8 + _LINE_INCHES * max(each - 2, 0) for each in lines))
        figure.savefig(folder / f"{table.sweep.name}.pdf", metadata={"CreationDate": None})
        figure.savefig(folder / f"{table.sweep.name}.png", dpi=300 if narrow else 120)


def _is_own(table: Table) -> bool:
    """Whether it is a user's comparison of precoders, and no study of the paper's updates."""
    presets = [preset(table.sweep, label) for label in table.sweep.methods]
    return table.network != NETWORK or any(presets)


def _draw_row(part: SubFigure, panels: Sequence[Panel], width: float) -> int:
    """Panels side by side, over one legend. Returns the legend's number of lines."""
    entries: dict[str, Any] = {}
    for axes, panel in zip(part.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        panel(axes)
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    columns = _legend_columns(list(entries), width)
    part.legend(entries.values(), entries, loc="outside lower center", ncols=columns, fontsize=8)
    return -(-len(entries) // columns)


def _legend_columns(labels: Sequence[str], width: float) -> int:
    lengths = np.array([len(label) for label in labels])
    for columns in range(len(labels) if len(labels) <= 6 else 4, 1, -1):
        letters = sum(column.max() for column in np.array_split(lengths, columns))
        if columns * _KEY_INCHES + letters * _LETTER_INCHES <= 0.95 * width:
            return columns
    return 1


def _style(table: Table, label: str) -> dict[str, Any]:
    return line_of(table, label, spelled_out=_is_own(table))


def _band(axes: Axes, x: Any, estimates: Sequence[Estimate], **style: Any) -> None:
    values, lows, highs, _ = np.array(estimates, dtype=float).T
    axes.plot(x, values, **style)
    axes.fill_between(x, lows, highs, color=style["color"], alpha=0.12, linewidth=0)


def _plain_ticks(axis: Axis) -> None:
    """Label a log axis with short numbers, which fit a narrow panel."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def _distinct(sweep: Sweep) -> list[str]:
    """The methods to draw a WSR for: the slow WMMSE forms would repeat the fast one's line."""
    return [
        label for label in sweep.methods if label not in SLOW_FORMS or "wmmse" not in sweep.methods
    ]


def _timed(table: Table, column: str) -> list[str]:
    return [
        label
        for label in table.labels
        if all(table.samples(column, label, at).size for at in table.positions(label))
    ]


def _final_panels(table: Table) -> Iterator[Panel]:
    sweep, values = table.sweep, table.sweep.values
    labels = [label for label in _distinct(sweep) if label in table.labels]

    def mark_axis(axes: Axes, title: str) -> None:
        if values[0] > 0 and values[-1] / values[0] > 10 and sweep.axis != "snr_db":
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
            _plain_ticks(axes.xaxis)
        if len(values) <= 8:
            axes.set_xticks(
                values, [f"{value:g}".replace("-", "\N{MINUS SIGN}") for value in values]
            )
        axes.set(xlabel=axis_title(str(sweep.axis)), ylabel=title)

    def value(axes: Axes) -> None:
        per_user = sweep.axis == "users" and table.column == "wsr"
        column, short = "wsr_per_user" if per_user else table.column, []
        for label in labels:
            shown, style = table.positions(label), _style(table, label)
            means = [mean(table.samples(column, label, at)) for at in shown]
            _band(axes, shown, means, **style)
            pairs = zip(shown, means, strict=True)
            short += [(at, each.value) for at, each in pairs if table.feasible_share(label, at) < 1]
        if short:
            ring: dict[str, Any] = {"mfc": "none", "mec": "0.3", "mew": 0.6, "markersize": 9}
            axes.plot(*zip(*short, strict=True), "o", label="Some minima missed", **ring)
        drawn = np.concatenate([line.get_ydata() for line in axes.lines])
        if table.objective == "min_power" and 0 < 10 * drawn.min() < drawn.max():
            axes.set(yscale="log", ylim=(drawn.min() / 2, drawn.max() * 2))
        elif _is_own(table):
            axes.set_ylim(0, max(axes.get_ylim()[1], 1.05 * drawn.max()))
        title = (
            value_title(table.objective) if _is_own(table) or column != "wsr" else f"Final {_WSR}"
        )
        mark_axis(axes, "WSR per user (bit/s/Hz)" if per_user else title)

    def share(axes: Axes) -> None:
        for label in labels:
            shares = [percent_of(table, "wsr", label, "wmmse", [at]) for at in values]
            _band(axes, values, [each for each in shares if each], **_style(table, label))
        mark_axis(axes, "Final WSR (% of WMMSE)")

    def time(axes: Axes) -> None:
        for label in _timed(table, "solve_ms"):
            shown = table.positions(label)
            medians = [np.median(table.samples("solve_ms", label, at)) for at in shown]
            axes.plot(shown, np.divide(medians, 1000), **_style(table, label))
        axes.set_yscale("log")
        mark_axis(axes, "Median solve time (s)")

    yield value
    if (
        "wmmse" in labels
        and table.column == "wsr"
        and not any(preset(sweep, n) for n in sweep.methods)
    ):
        yield share
    if _timed(table, "solve_ms"):
        yield time


def _by_momentum(sweep: Sweep) -> list[tuple[str, list[str]]]:
    """Titles and methods for the rows of a figure: one row, unless it would be crowded."""
    labels = list(sweep.methods)
    plain = [name for name in labels if scenario(sweep, None, name).get("acceleration") == "none"]
    others = [name for name in labels if name not in plain]
    if len(labels) - sum(bool(preset(sweep, name)) for name in labels) <= 6 or not all(
        {*row} & {*_distinct(sweep)} for row in (plain, others)
    ):
        return [("", labels)]
    reference = ["wmmse"] if "wmmse" in plain else []
    return [("Plain steps", plain), ("With momentum", others + reference)]


def _convergence_panels(table: Table, title: str, labels: Sequence[str]) -> Iterator[Panel]:
    """The WSR, and its shortfall on a log scale, which parts curves that end close together."""
    sweep = table.sweep
    labels = [label for label in labels if label in table.labels]
    # A precoder or a bound has no iterations, and is a level.
    levels = [label for label in labels if preset(sweep, label) not in (None, "solve")]
    distinct = [label for label in _distinct(sweep) if label in labels and label not in levels]
    timed = [label for label in _timed(table, "time_ms") if label in labels and label not in levels]
    wsr = {  # (iteration, realization)
        label: np.array([table.samples("wsr", label, step) for step in table.positions(label)])
        for label in table.labels
    }
    reached = [each for label, each in wsr.items() if preset(sweep, label) != "capacity"]
    best = np.vstack(reached or list(wsr.values())).max(axis=0).mean()
    short = {label: 100 * (1 - wsr[label].mean(axis=1) / (best or 1)) for label in labels}
    floor = np.clip(0.8 * min((short[name].min() for name in distinct), default=1), 0.01, 10)

    def plot_shortfall(axes: Axes, x: Any, label: str) -> None:
        axes.set(ylabel="Short of the best WSR (%)", yscale="log", ylim=(floor, 100))
        _plain_ticks(axes.yaxis)
        axes.plot(x, short[label], markevery=5, **_style(table, label))

    def by_iteration(axes: Axes) -> None:
        for label in distinct:
            axes.plot(wsr[label].mean(axis=1), markevery=5, **_style(table, label))
            _mark_jumps(axes, table, label, wsr[label].mean(axis=1))
        for label in levels:
            ends = 0, max(map(len, wsr.values())) - 1 or 1
            axes.plot(ends, [wsr[label].mean()] * 2, **_style(table, label))
        axes.set(xlabel="Iteration", ylabel=f"Mean {_WSR}")
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        axes.set_title(title, loc="left", fontweight="bold")

    def shortfall(axes: Axes) -> None:
        for label in distinct:
            plot_shortfall(axes, table.positions(label), label)
            _mark_jumps(axes, table, label, short[label])
        axes.set(xlabel="Iteration")

    def by_time(axes: Axes) -> None:
        for label in timed:
            times = [np.median(table.samples("time_ms", label, s)) for s in table.positions(label)]
            plot_shortfall(axes, times, label)
        axes.set(xlabel="Median time (ms)", xscale="log")
        _plain_ticks(axes.xaxis)

    yield by_iteration
    if distinct:
        yield shortfall
    if timed:
        yield by_time


def _mark_jumps(axes: Axes, table: Table, label: str, curve: np.ndarray) -> None:
    """Where a realization passes to a better optimum, the curve does not show one climb."""
    steps = [at for at in table.positions(label) if table.samples("search_wins", label, at).any()]
    if steps:
        style: dict[str, Any] = {"color": "black", "markersize": 7, "markeredgewidth": 0.7}
        axes.plot(steps, curve[steps], "|", label="The search finds a better optimum", **style)


def _certificate_panels(table: Table) -> Iterator[Panel]:
    sweep = table.sweep
    labels = list(sweep.methods)
    ranks = [sweep.methods[label].get("rank") for label in labels]
    numeric = all(isinstance(rank, int) for rank in ranks) and ranks == sorted(set(ranks))
    x = ranks if numeric else list(range(len(labels)))

    def against_rank(truth: str, bound: str, title: str, bound_title: str, slot: int) -> Panel:
        def panel(axes: Axes) -> None:
            for at, (column, name) in enumerate([(truth, title), (bound, bound_title)], slot):
                pooled = [table.by_realization(column, label) for label in labels]
                style: dict[str, Any] = {"color": COLOURS[at], "marker": MARKERS[at]}
                _band(axes, x, [mean(each.mean(axis=1)) for each in pooled], label=name, **style)
                axes.plot(x, [fifth_percentile(each) for each in pooled], linestyle=":", **style)
            axes.plot([], [], ":", color="0.3", label="5th percentile")
            axes.set_xticks(
                x, map(str, ranks) if numeric else labels, rotation=0 if numeric else 30
            )
            axes.set(xlabel="Rank", ylabel="Share of the WMMSE gain", ylim=(-0.03, 1.03))

        return panel

    yield against_rank("ratio", "theorem_bound", "mean gain ratio", "Theorem 1 bound", 0)
    yield against_rank("actual_ratio", "ratio_bound", "mean actual ratio", "ratio_bound", 2)


def _wishart_panels(table: Table) -> Iterator[Panel]:
    sweep = table.sweep

    def for_ratio(label: str) -> Panel:
        def panel(axes: Axes) -> None:
            for slot, tx in enumerate(sweep.values):
                columns = ("rank_fraction", "mean_bound", "p5_bound", "p95_bound")
                x, *band = (table.samples(column, label, tx) for column in columns)
                estimates = [Estimate(*each) for each in zip(*band, strict=True)]
                colour = COLOURS[(3 * slot) % len(COLOURS)]
                _band(axes, x, estimates, color=colour, label=f"tx {tx}, 5th to 95th percentile")
            fractions = np.linspace(0, 1, 201)
            bound = theory.gain_bound(fractions, scenario(sweep, 1, label)["ratio"])
            axes.plot(fractions, bound, "k--", label="asymptotic")
            axes.set(title=label, xlabel="Rank fraction", ylabel="Bound on the gain ratio")

        return panel

    yield from map(for_ratio, sweep.methods)


_PANELS = {
    "final": _final_panels,
    "certificate": _certificate_panels,
    "wishart": _wishart_panels,
}
