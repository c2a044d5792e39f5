"""How a method is drawn and named, alike in every figure."""

from typing import Any

from snfp_client.sweeps._sweep import Sweep, method_fields, points, preset, scenario
from snfp_client.sweeps._tables import Table

STYLE: dict[Any, Any] = {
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
    "legend.columnspacing": 1.2,
}
# Mostly Okabe and Ito's colours, and Tol's; markers tell the lines apart in grey too.
COLOURS = ("#D55E00", "#7F4FD1", "#009E73", "#0072B2", "#CC79A7", "#56B4E9", "#882255", "#999933")
MARKERS = "os^DvP<X"
_SPARES = (("#E69F00", "p"), ("#332288", "h"), ("#44AA99", ">"), ("#8C564B", "d"), ("#EE3377", "H"))
_SLOTS = {"nfp": 0, "rank1": 1, "rank4": 2, "rank8": 3, "rank16": 4, "rank24": 5, "rank32": 6}
# These yield to the paper's methods, and then take any slot that is free.
_WISHES = {"solve": 0, "slnr": 1, "mmse": 2, "zf": 3, "bd": 4, "mrt": 5, "rzf": 6}
_FIXED = {
    "wmmse": ("black", "*"),
    "wmmse_evd": ("0.45", "x"),
    "wmmse_direct": ("0.65", "+"),
    "default": (COLOURS[7], MARKERS[7]),
    "capacity": ("0.35", ""),
}
_TITLES = {
    "rzf": "RZF (paper's start)",
    "solve": "Spectral-NFP",
    "capacity": "DPC bound",
    "wmmse_evd": "WMMSE-EVD",
    "wmmse_direct": "WMMSE-direct",
    "auto": "Rank auto",
    "default": "Default",
}
_AXIS_TITLES = {
    "tx": "Transmit antennas",
    "users": "Users per cell",
    "snr_db": "Transmit SNR (dB)",
    "power": "Power per BS",
    "noise": "Noise variance",
    "antenna_power": "Power limit per antenna",
    "csi_error": "Relative variance of the CSI error",
    "streams": "Streams per user",
    "min_rates": "Minimum rate (bit/s/Hz)",
    "snr_gap": "SNR gap (linear)",
    "max_stream_rate": "Cap on a stream's rate (bit/s/Hz)",
    "max_iterations": "Iterations allowed",
}
_VALUE_TITLES = {
    "sum_rate": "Weighted sum rate (bit/s/Hz)",
    "proportional_fair": "Geometric mean rate (bit/s/Hz)",
    "max_min": "Least rate / weight (bit/s/Hz)",
    "min_power": "Total transmit power",
}


def axis_title(axis: str) -> str:
    return _AXIS_TITLES.get(axis, axis.replace("_", " ").capitalize())


def value_title(objective: str) -> str:
    return _VALUE_TITLES[objective]


def line_of(table: Table, label: str, spelled_out: bool) -> dict[str, Any]:
    """A method's line. It is dashed with momentum, and so is a bound."""
    sweep, base = table.sweep, label.partition("+")[0]
    if sweep.methods[label].get("method") == "capacity":
        base = "capacity"
    colour, marker = _FIXED.get(base) or _from_slot(sweep, base)
    line = "-" if base == label != "capacity" else "--"
    title = _title(table, label) if spelled_out else label
    style = {"label": title, "color": colour, "marker": marker, "linestyle": line}
    # Precoders often coincide, and hollow markers show each of them.
    hollow = {"markerfacecolor": "none", "markeredgewidth": 0.8, "markersize": 4.5}
    return style | hollow if spelled_out else style


def _from_slot(sweep: Sweep, base: str) -> tuple[str, str]:
    bases = list(dict.fromkeys(name.partition("+")[0] for name in sweep.methods))
    slots = {name: _SLOTS[name] for name in bases if name in _SLOTS}
    slots |= {
        name: at for name, at in _WISHES.items() if name in bases and at not in slots.values()
    }
    taken = {*slots.values(), *[7] * ("default" in bases)}
    free = [slot for slot in range(len(COLOURS)) if slot not in taken]
    if base in slots:
        return COLOURS[slots[base]], MARKERS[slots[base]]
    place = [name for name in bases if name not in slots and name not in _FIXED].index(base)
    if place < len(free):
        return COLOURS[free[place]], MARKERS[free[place]]
    return _SPARES[(place - len(free)) % len(_SPARES)]


def _title(table: Table, label: str) -> str:
    """A built-in name as a paper would print it, with what a reader must know to judge the line."""
    sweep, (base, _, momentum) = table.sweep, label.partition("+")
    try:
        if sweep.methods[label] != method_fields(label):
            return label
    except ValueError:  # a label of the user's own
        return label
    title = _TITLES.get(base, base.upper().replace("RANK", "Rank "))
    if name := preset(sweep, label):
        return title + " (full power)" * (table.objective == "min_power" and name != "solve")
    counts = {scenario(sweep, at, label)["max_iterations"] for at in points(sweep)}
    notes = ["sum rate"] * table.only_rated(label)
    notes += [f"{counts.pop()} it."] if len(counts) == 1 and sweep.axis else []
    title += f" + {momentum.capitalize()}" * bool(momentum)
    return title + f" ({', '.join(notes)})" * bool(notes)
