"""What the benchmark sections share: the paper's settings, timing, and tables."""

import os
import platform
import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import scipy

import snfp
from snfp._internal import engine

Problem = dict[str, Any]

RECIPE: Problem = {"start": "rzf", "acceleration": "none", "tolerance": 0, "max_iterations": 40}


@dataclass(frozen=True)
class Plan:
    quick: bool
    data: Path | None
    plot: Path | None


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    rows: list[dict[str, Any]]

    def __str__(self) -> str:
        lines = [list(self.rows[0]), *([_cell(v) for v in row.values()] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        padded = ("  ".join(map(str.rjust, line, widths)) for line in lines)
        return "\n".join([self.title, *padded])


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "-" if value is None else str(value)


def machine() -> str:
    return (
        f"spectral-nfp {snfp.__version__}, Python {platform.python_version()}, NumPy"
        f" {np.__version__}, SciPy {scipy.__version__}, {os.cpu_count()} x {platform.machine()},"
        f" {engine.describe()}"
    )


def paper(tx: int, users: int = 6, seed: int = 0, snr_db: float = 100, cells: int = 7) -> Problem:
    csi = snfp.hex_channels(tx, users, seed, cells=cells)
    return {"csi": csi, "power": 1e-8 * 10 ** (snr_db / 10), "noise": 1e-8, "streams": 2}


def medians(measures: Mapping[str, Callable[[], float]], repeats: int) -> dict[str, float]:
    """Each measure's median. They take turns, so that a noisy moment falls on all alike."""
    rounds = [{name: measure() for name, measure in measures.items()} for _ in range(repeats)]
    return {name: statistics.median(figures[name] for figures in rounds) for name in measures}


def timed(function: Callable[..., Any], *arguments: Any, **fields: Any) -> tuple[float, Any]:
    """The call's milliseconds, and its result."""
    started = time.perf_counter()
    result = function(*arguments, **fields)
    return 1e3 * (time.perf_counter() - started), result


def solve_ms(problem: Problem) -> Callable[[], float]:
    return lambda: snfp.solve(**problem).timing.solve_ms


def uncompiled_ms(problem: Problem) -> Callable[[], float]:
    def measure() -> float:
        with patch.object(engine, "compiled", None):
            return solve_ms(problem)()

    return measure


def peak_gflops() -> float:
    """This machine's rate on a product of 512 x 512 complex matrices."""
    square = np.full((512, 512), 1 + 1j)
    return 8 * 512**3 / 1e6 / medians({"ms": lambda: timed(np.matmul, square, square)[0]}, 7)["ms"]


def ms_to_reach(solution: snfp.Solution, wsr: float) -> float:
    """When the (first) problem first had that WSR, set-up included; infinity if it never did."""
    times, history = solution.time_history_ms, solution.wsr_history
    reached = times[0][history[0] >= wsr] if isinstance(times, list) else times[history >= wsr]
    return float(reached.min(initial=np.inf))


def finite(value: float) -> float | None:
    """JSON has no infinity."""
    return float(value) if np.isfinite(value) else None
