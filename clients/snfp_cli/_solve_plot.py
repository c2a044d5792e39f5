"""The picture of a solution: convergence, per-user rates and the certificate."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from snfp import Solution
from snfp_client._jumps import search_jumps
from snfp_client.files._atomic import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (".png", ".pdf", ".svg")
_MOST_CURVES = 64


def save(path: Path, solution: Solution) -> None:
    # Imported here because it takes longer than most solves.
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(13, 4), layout="constrained")
    panels = figure.subplots(1, 3)
    for draw, axes in zip((_convergence, _rates, _certificate), panels, strict=True):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.spines[["top", "right"]].set_visible(False)
        draw(axes, solution)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)


def _convergence(axes: "Axes", solution: Solution) -> None:
    histories, times = solution.wsr_history, solution.time_history_ms
    if not np.ndim(solution.wsr):
        histories, times = [histories], [times]
    shown, label = histories[:_MOST_CURVES], "the search finds a better optimum"
    for history, when in zip(shown, times, strict=False):
        style: dict[str, Any] = {"markersize": 4, "alpha": max(0.3, 1 / len(shown))}
        jumps = search_jumps(history, when)
        for climb in np.split(np.arange(len(history)), jumps):
            axes.plot(climb, history[climb], "C0-", **style)
        axes.plot(len(history) - 1, history[-1], "C0o", **style)
        for jump in jumps:
            axes.plot([jump - 1, jump], history[jump - 1 : jump + 1], "C1--", label=label)
            axes.legend(loc="lower right", frameon=False, fontsize="small")
            label = "_in the legend already"
    which = f", {len(shown)} of {len(histories)} problems" if len(histories) > 1 else ""
    axes.set(title=f"Convergence{which}", xlabel="iteration", ylabel="WSR (bit/s/Hz)")


def _rates(axes: "Axes", solution: Solution) -> None:
    batched = np.ndim(solution.wsr) > 0
    rates = solution.rates.mean(axis=0) if batched else solution.rates
    by_cell = rates.ndim == 2 and len(rates) > 1
    cells = np.indices(rates.shape)[0].ravel() if by_cell else np.zeros(rates.size, int)
    axes.bar(range(rates.size), rates.ravel(), color=np.array(["C0", "lightsteelblue"])[cells % 2])
    axes.set(
        title="Rates, mean over problems" if batched else "Rates",
        xlabel="user, shaded by cell" if by_cell else "user",
        ylabel="bit/s/Hz",
    )


def _certificate(axes: "Axes", solution: Solution) -> None:
    certificate = solution.certificate
    if certificate is None:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "The certificate is off", ha="center", transform=axes.transAxes)
        return
    # What is left to gain informs at any rank; the ratios are all 1 for the exact update.
    ceiling = certificate.actual_gain + certificate.gap
    series = {"this method, at least": certificate.gain, "WMMSE, at most": ceiling}
    if certificate.wmmse_gain is not None:
        series["WMMSE, exactly"] = certificate.wmmse_gain
    width = 0.8 / len(series)
    for index, (label, gains) in enumerate(series.items()):
        means = np.atleast_2d(gains).mean(axis=0)
        offset = (index - (len(series) - 1) / 2) * width
        axes.bar(np.arange(len(means)) + offset, means, width, label=label)
    if ceiling.sum() > 100 * certificate.gain.sum() > 0:
        axes.set_yscale("log")
    else:
        axes.ticklabel_format(axis="y", scilimits=(-4, 4), useMathText=True)
    axes.margins(y=0.35)
    share = 100 * ceiling.sum() / (np.sum(solution.wsr) or 1)
    amount = f"{max(share, 0.001):.2g}" if share < 10 else f"{share:.0f}"
    axes.legend(
        title=f"in all, at most {amount}% of the WSR",
        loc="upper center",
        ncols=2,
        frameon=False,
        fontsize="small",
        columnspacing=1,
    )
    axes.set(
        title="Certificate of one step",
        xlabel="BS, mean over problems" if np.ndim(solution.wsr) else "BS",
        ylabel="gain of one more step (bit/s/Hz)",
    )
