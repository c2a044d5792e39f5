"""The users' rates on one network under each objective, as a table and a plot."""

import argparse
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import snfp
from snfp_client.files import read_problem

MODEM = {"snr_gap": 2, "max_stream_rate": 7.4}
GOALS: dict[str, dict[str, Any]] = {
    "sum_rate": {},
    "sum_rate, min_rates=4": {"min_rates": 4},
    "proportional_fair": {"objective": "proportional_fair"},
    "max_min": {"objective": "max_min"},
    "min_power, min_rates=4": {"objective": "min_power", "min_rates": 4},
    "sum_rate, gap 2, cap 7.4": MODEM,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="one problem, such as tests/data/umi_3cell.npz")
    parser.add_argument("--plot", default="objectives.png")
    arguments = parser.parse_args()
    network = read_problem(arguments.file)
    solutions = {name: snfp.solve(**network | goal) for name, goal in GOALS.items()}
    order = np.argsort(solutions["proportional_fair"].rates.ravel())
    full = solutions["sum_rate"].power_used.sum()

    figure = Figure(figsize=(9, 4.4), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    print(f"{'':26}{'sum':>7}{'geometric mean':>16}{'least':>7}{'power':>8}")
    for panel, (name, solution) in zip(panels.flat, solutions.items(), strict=True):
        rates, power = solution.rates.ravel(), solution.power_used.sum() / full
        geometric = rates.prod() ** (1 / len(rates))
        print(f"{name:26}{rates.sum():7.1f}{geometric:16.2f}{rates.min():7.2f}{power:8.1%}")
        panel.bar(1 + np.arange(len(rates)), rates[order])
        panel.set_title(name, fontsize=10)
    figure.supxlabel("users, in order of their proportionally fair rates", fontsize=10)
    figure.supylabel("rate (bit/s/Hz)", fontsize=10)
    figure.savefig(arguments.plot, dpi=100)


if __name__ == "__main__":
    main()
