"""The paper's six experiments as sweeps."""

from dataclasses import replace

import numpy as np

from snfp._internal import Rule
from snfp_client.sweeps._recorded import Recorded
from snfp_client.sweeps._sweep import Sweep, method_fields

_CONVERGENCE = (
    *("nfp", "rank1", "rank4", "rank8", "rank16", "wmmse", "wmmse_evd"),
    *("nfp+nesterov", "rank8+nesterov", "wmmse+nesterov", "default"),
)
_SWEEPS = (
    Sweep(
        "convergence",
        {name: method_fields(name) for name in _CONVERGENCE}
        # The paper's time axis shows only the early iterations of this, the slowest form.
        | {"wmmse_direct": {"method": "wmmse_direct", "max_iterations": 5}},
        kind="convergence",
        fields={"tx": 256},
        timed=3,
    ),
    Sweep(
        "antennas",
        ["nfp", "rank4", "rank8", "rank16", "wmmse", "wmmse_evd"],
        axis="tx",
        values=(32, 64, 128, 256, 512),
        timed=3,
    ),
    Sweep(
        "users",
        ["nfp", "rank8", "rank16", "wmmse", "wmmse_evd"],
        axis="users",
        values=(3, 6, 12, 18, 24),
        timed=3,
    ),
    Sweep(
        "snr",
        ["nfp", "rank8", "rank16", "rank24", "rank32", "wmmse"],
        axis="snr_db",
        values=(70, 80, 90, 100, 110, 120),
    ),
    Sweep(
        "certificate",
        ["rank1", "rank4", "rank8", "rank16", "rank24", "rank32"],
        kind="certificate",
        axis="iteration",
        values=(0, 1, 5, 10, 20, 40),
    ),
    Sweep(
        "wishart",
        {f"c = {ratio}": {"ratio": ratio} for ratio in (0.001, 0.01, 0.05)},
        kind="wishart",
        axis="tx",
        values=(16, 64, 256),
    ),
)
_QUICK_VALUES = {"antennas": (32, 64, 128, 256), "users": (3, 6, 12, 24)}

NAMES = tuple(sweep.name for sweep in _SWEEPS)


def paper(name: str, *, quick: bool = False) -> Sweep:
    """One of the paper's sweeps, to run or to alter with `dataclasses.replace`.

    `quick` leaves out tx 512 and 18 users a cell, and times one realization.
    """
    sweep = _SWEEPS[NAMES.index(Rule("", choices=NAMES).check("sweep", name))]
    if quick:
        values = _QUICK_VALUES.get(name, sweep.values)
        return replace(sweep, values=values, timed=min(sweep.timed, 1))
    return replace(sweep)


def fitted(sweep: Sweep, channels: Recorded) -> Sweep:
    """One of the paper's sweeps with a file's sizes, values that suit it, and no time panel."""
    if sweep.kind == "wishart":
        return sweep
    values = sweep.values
    if sweep.axis == "snr_db":  # so that a typical user receives -10 to 30 dB
        offset = -10 * round(channels.gain_db / 10)
        values = [float(np.clip(offset + snr_db, -300, 300)) for snr_db in range(-10, 31, 10)]
    elif sweep.axis in ("tx", "users"):
        step = channels.group_size if sweep.axis == "tx" else 1
        most = channels.network[sweep.axis] // step
        values = [step * max(round(most * share), 1) for share in (1 / 8, 1 / 4, 1 / 2, 3 / 4, 1)]
    return replace(sweep, values=values, fields={}, timed=0 if sweep.axis else sweep.timed)
