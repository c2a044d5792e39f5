"""Three ways to share a fading channel fairly, slot by slot. It needs only this package.

Weights of 1 / average rate are fair over time, and let a user wait for a good slot. The objective
`proportional_fair` is fair within every slot. A minimum rate beside the weights gives some of each.
"""

import argparse
from typing import Any

import numpy as np

import snfp

MODEM = {"snr_gap": "3dB", "max_stream_rate": 7.4}  # 256-QAM
RADIO = {"power": "40dBm", "noise": "-85dBm", "max_iterations": 20}
CELLS, USERS, TX = 7, 4, 16
CORRELATION, MEMORY_SLOTS = 0.98, 20


def channels(slots: int, seed: int) -> list[np.ndarray]:
    """One drop, in which every link keeps its mean gain and fades a little from slot to slot."""
    rng, csi = np.random.default_rng(seed), snfp.hex_channels(TX, USERS, seed, cells=CELLS, rx=2)
    amplitudes = np.sqrt((abs(csi) ** 2).mean(axis=(-2, -1), keepdims=True) / 2)
    series = []
    for _ in range(slots):
        fresh = amplitudes * (rng.normal(size=csi.shape) + 1j * rng.normal(size=csi.shape))
        csi = CORRELATION * csi + np.sqrt(1 - CORRELATION**2) * fresh
        series.append(csi)
    return series


def schedule(name: str, series: list[np.ndarray], by_average: bool, **goal: Any) -> np.ndarray:
    """Each slot's rates."""
    average, rates = np.ones((CELLS, USERS)), []
    for csi in series:
        weights = 1 / average if by_average else 1
        solution = snfp.solve(csi, **RADIO, **MODEM, **goal, weights=weights, session=name)
        average += (solution.rates - average) / MEMORY_SLOTS
        rates.append(solution.rates.ravel())
    return np.array(rates)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.slots < 1:
        parser.error("--slots must be 1 or more")
    series = channels(arguments.slots, arguments.seed)
    policies: dict[str, dict[str, Any]] = {
        "sum rate": {"by_average": False},
        "weights 1 / average": {"by_average": True},
        "those, and min_rates 0.5": {"by_average": True, "min_rates": 0.5},
        "proportional_fair": {"by_average": False, "objective": "proportional_fair"},
    }
    print(f"{'bit/s/Hz':26}{'network':>9}{'geometric mean':>16}{'weakest':>9}{'slots idle':>12}")
    for name, policy in policies.items():
        rates = schedule(name, series, **policy)
        means = rates.mean(axis=0)
        geometric, idle = means.prod() ** (1 / len(means)), (rates < 0.01).mean()
        print(f"{name:26}{means.sum():9.1f}{geometric:16.2f}{means.min():9.2f}{idle:12.0%}")


if __name__ == "__main__":
    main()
