"""Figures, as a PDF for a paper and a small PNG for a page. No global matplotlib state is kept."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogLocator, NullLocator

from snfp import theory
from snfp_client.sweeps._claims import fifth_percentile, percent_of
from snfp_client.sweeps._statistics import Estimate, mean
from snfp_client.sweeps._sweep import SLOW_FORMS, Sweep, scenario
from snfp_client.sweeps._tables import Table

_WIDTH_INCHES = 7.16  # two IEEE columns
_STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.frameon": False,
}
# Mostly Okabe and Ito's colours, and Tol's; markers tell the lines apart in grey too.
_COLOURS = ("#D55E00", "#7F4FD1", "#009E73", "#0072B2", "#CC79A7", "#56B4E9", "#882255", "#999933")
_MARKERS = "os^DvP<X"
_SLOTS = {"nfp": 0, "rank1": 1, "rank4": 2, "rank8": 3, "rank16": 4, "rank24": 5, "rank32": 6}
_FIXED = {
    "wmmse": ("black", "*"),
    "wmmse_evd": ("0.45", "x"),
    "wmmse_direct": ("0.65", "+"),
    "default": (_COLOURS[7], _MARKERS[7]),
}
_AXIS_TITLES = {"tx": "Transmit antennas", "users": "Users per cell", "snr_db": "SNR (dB)"}
_WSR = "WSR (bit/s/Hz)"

Panel = Callable[[Axes], None]


def draw(table: Table, folder: Path) -> None:
    """Write NAME.pdf and NAME.png."""
    with matplotlib.rc_context(_STYLE):
        if table.sweep.kind == "convergence":
            rows = [_convergence_panels(table, *group) for group in _by_momentum(table.sweep)]
        else:
            rows = [_PANELS[table.sweep.kind](table)]
        figure = Figure((_WIDTH_INCHES, 0.3 + 2.8 * len(rows)), layout="constrained")
        for part, panels in zip(
            figure.subfigures(len(rows), squeeze=False).flat, rows, strict=True
        ):
            _draw_row(part, list(panels))
        figure.savefig(folder / f"{table.sweep.name}.pdf", metadata={"CreationDate": None})
        figure.savefig(folder / f"{table.sweep.name}.png", dpi=120)


def _draw_row(part: SubFigure, panels: Sequence[Panel]) -> None:
    """Panels side by side, over one legend."""
    entries: dict[str, Any] = {}
    for axes, panel in zip(part.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        panel(axes)
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    columns = len(entries) if len(entries) <= 6 else 4
    part.legend(entries.values(), entries, loc="outside lower center", ncols=columns, fontsize=8)


def _style(sweep: Sweep, label: str) -> dict[str, Any]:
    """A method looks the same in every figure, and dashed with momentum."""
    base = label.partition("+")[0]
    bases = list(dict.fromkeys(name.partition("+")[0] for name in sweep.methods))
    free = [slot for slot in range(len(_COLOURS)) if slot not in map(_SLOTS.get, bases)]
    others = [name for name in bases if name not in _SLOTS and name not in _FIXED]
    if base in _FIXED:
        colour, marker = _FIXED[base]
    else:
        slot = _SLOTS[base] if base in _SLOTS else free[others.index(base) % len(free)]
        colour, marker = _COLOURS[slot], _MARKERS[slot]
    line = "-" if base == label else "--"
    return {"label": label, "color": colour, "marker": marker, "linestyle": line}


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
        for label in table.sweep.methods
        if all(table.samples(column, label, at).size for at in table.positions(label))
    ]


def _final_panels(table: Table) -> Iterator[Panel]:
    sweep, values = table.sweep, table.sweep.values

    def mark_axis(axes: Axes, title: str) -> None:
        if values[0] > 0 and values[-1] / values[0] > 10:
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
        if len(values) <= 8:
            axes.set_xticks(values, [f"{value:g}" for value in values])
        axes.set(xlabel=_AXIS_TITLES.get(str(sweep.axis), sweep.axis), ylabel=title)

    def wsr(axes: Axes) -> None:
        per_user = sweep.axis == "users"
        for label in _distinct(sweep):
            column = "wsr_per_user" if per_user else "wsr"
            means = [mean(table.samples(column, label, value)) for value in values]
            _band(axes, values, means, **_style(sweep, label))
        mark_axis(axes, "WSR per user (bit/s/Hz)" if per_user else f"Final {_WSR}")

    def share(axes: Axes) -> None:
        for label in _distinct(sweep):
            shares = [percent_of(table, "wsr", label, "wmmse", [value]) for value in values]
            _band(axes, values, [each for each in shares if each], **_style(sweep, label))
        mark_axis(axes, "Final WSR (% of WMMSE)")

    def time(axes: Axes) -> None:
        for label in _timed(table, "solve_ms"):
            medians = [np.median(table.samples("solve_ms", label, value)) for value in values]
            axes.plot(values, np.divide(medians, 1000), **_style(sweep, label))
        axes.set_yscale("log")
        mark_axis(axes, "Median solve time (s)")

    yield wsr
    if "wmmse" in sweep.methods:
        yield share
    if _timed(table, "solve_ms"):
        yield time


def _by_momentum(sweep: Sweep) -> list[tuple[str, list[str]]]:
    """Titles and methods for the rows of a figure: one row, unless it would be crowded."""
    labels = list(sweep.methods)
    plain = [name for name in labels if scenario(sweep, None, name)["acceleration"] == "none"]
    others = [name for name in labels if name not in plain]
    if len(labels) <= 6 or not all({*row} & {*_distinct(sweep)} for row in (plain, others)):
        return [("", labels)]
    reference = ["wmmse"] if "wmmse" in plain else []
    return [("Plain steps", plain), ("With momentum", others + reference)]


def _convergence_panels(table: Table, title: str, labels: Sequence[str]) -> Iterator[Panel]:
    """The WSR, and its shortfall on a log scale, which parts curves that end close together."""
    sweep = table.sweep
    distinct = [label for label in _distinct(sweep) if label in labels]
    timed = [label for label in _timed(table, "time_ms") if label in labels]
    wsr = {  # (iteration, realization)
        label: np.array([table.samples("wsr", label, step) for step in table.positions(label)])
        for label in sweep.methods
    }
    best = np.vstack(list(wsr.values())).max(axis=0).mean()
    short = {label: 100 * (1 - wsr[label].mean(axis=1) / (best or 1)) for label in labels}
    floor = np.clip(0.8 * min(each.min() for each in short.values()), 0.01, 10)

    def plot_shortfall(axes: Axes, x: Any, label: str) -> None:
        axes.set(ylabel="Short of the best WSR (%)", yscale="log", ylim=(floor, 100))
        _plain_ticks(axes.yaxis)
        axes.plot(x, short[label], markevery=5, **_style(sweep, label))

    def by_iteration(axes: Axes) -> None:
        for label in distinct:
            axes.plot(wsr[label].mean(axis=1), markevery=5, **_style(sweep, label))
        axes.set(xlabel="Iteration", ylabel=f"Mean {_WSR}")
        axes.set_title(title, loc="left", fontweight="bold")

    def shortfall(axes: Axes) -> None:
        for label in distinct:
            plot_shortfall(axes, table.positions(label), label)
        axes.set(xlabel="Iteration")

    def by_time(axes: Axes) -> None:
        for label in timed:
            times = [np.median(table.samples("time_ms", label, s)) for s in table.positions(label)]
            plot_shortfall(axes, times, label)
        axes.set(xlabel="Median time (ms)", xscale="log")
        _plain_ticks(axes.xaxis)

    yield by_iteration
    yield shortfall
    if timed:
        yield by_time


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
                style: dict[str, Any] = {"color": _COLOURS[at], "marker": _MARKERS[at]}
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
                colour = _COLOURS[(3 * slot) % len(_COLOURS)]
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
