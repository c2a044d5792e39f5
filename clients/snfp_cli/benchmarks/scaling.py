"""Batches, a second core, growth with size, and the time limit."""

import itertools
import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import snfp
from snfp._internal import WEAK_SNR
from snfp_cli.benchmarks.common import Plan, Problem, Table, medians, paper, solve_ms
from snfp_cli.benchmarks.networks import sectors, subcarriers

_TEN_ITERATIONS: Problem = {"max_iterations": 10, "tolerance": 0}


def batch(plan: Plan) -> Iterator[Table]:
    """A batch against its problems one by one, and two threads against one."""
    count, repeats = (8, 1) if plan.quick else (273, 5)
    problems = subcarriers(count)

    def singly() -> float:
        return sum(solve_ms(problems | {"csi": csi})() for csi in problems["csi"])

    ms = medians({"one by one ms": singly, "batch ms": solve_ms(problems)}, repeats)
    row = {"problems": count, **ms, "times faster": ms["one by one ms"] / ms["batch ms"]}
    yield Table("batch", "Default solves of 3 cells, 4 users a cell, rx 2, tx 64", [row])

    jobs = {f"batch of {count}": problems}
    if not plan.quick:
        drops = np.stack([paper(256, seed=seed)["csi"] for seed in range(16)])
        jobs["16 drops of 7 x 6 users, tx 256"] = paper(256) | {"csi": drops}
    for cells, users, tx in [] if plan.quick else [(7, 6, 256), (7, 24, 128), (19, 12, 512)]:
        jobs[f"{cells} x {users} users, tx {tx}"] = paper(tx, users, cells=cells)
    rows = []
    for name, job in jobs.items():
        ms = medians({f"{n} ms": partial(_on_threads, job, n) for n in (1, 2)}, min(repeats, 3))
        rows.append({"solve": name, **ms, "times faster": ms["1 ms"] / ms["2 ms"]})
    yield Table("threads", "Default solves on one thread and on two", rows)


def _on_threads(problem: Problem, threads: int) -> float:
    with threadpool_limits(threads):
        return solve_ms(problem)()


def growth(plan: Plan) -> Iterator[Table]:
    """Time and peak memory at ten times the size, and how far a time limit is overshot."""
    tx, count = (16, 2) if plan.quick else (256, 273)
    problems = subcarriers(count)
    pairs = {
        f"tx {tx} to {10 * tx}": (paper(tx), paper(10 * tx)),
        f"batch {count} to {10 * count}": (
            problems,
            problems | {"csi": np.concatenate([problems["csi"]] * 10)},
        ),
    }
    rows = []
    for name, pair in pairs.items():
        small, large = (problem | _TEN_ITERATIONS for problem in pair)
        ms = medians({"small": solve_ms(small), "large": solve_ms(large)}, 3)
        peaks = _peak_mib(small), _peak_mib(large)
        rows.append(
            {
                "growth": name,
                "time ratio": ms["large"] / ms["small"],
                "memory ratio": peaks[1] / peaks[0],
                "larger's MiB": peaks[1],
            }
        )
    yield Table("growth", "Ten iterations; memory is the peak allocated beside the input", rows)

    yield _by_cells((1, 4) if plan.quick else (7, 19, 70))

    limited = [("one problem", paper(tx), 50), (f"batch of {count}", problems, 400)]
    yield Table("time_limit", "Solves stopped by time_limit_ms", [_overshoot(*c) for c in limited])


def _by_cells(sizes: tuple[int, ...]) -> Table:
    rows = []
    for wall_db, sites in itertools.product((20, 0), sizes):
        problem = sectors(sites, 4, 2) | _TEN_ITERATIONS
        problem["csi"] *= 10 ** (-wall_db / 20)
        snr = np.vecdot(problem["csi"], problem["csi"]).real.mean(axis=-1) * problem["power"]
        runs = [snfp.solve(**problem) for _ in range(3)]
        each = float(np.median([np.diff(solution.time_history_ms).mean() for solution in runs]))
        whole = float(np.median([solution.timing.solve_ms for solution in runs]))
        rows.append(
            {
                "walls dB": wall_db,
                "sectors": 3 * sites,
                "users that hear one": (snr >= WEAK_SNR * problem["noise"]).sum() / (3 * sites),
                "iteration ms": each,
                "per sector": each / (3 * sites),
                "set-up and certificate ms": whole - 10 * each,
            }
        )
    return Table("cells", "Ten default iterations; 4 users a sector, rx 2, tx 64", rows)


def _peak_mib(problem: Problem) -> float:
    tracemalloc.start()
    try:
        snfp.solve(**problem)
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def _overshoot(name: str, problem: Problem, limit_ms: float) -> Problem:
    ms = medians(
        {
            "limited": solve_ms(
                problem | {"time_limit_ms": limit_ms, "tolerance": 0, "max_iterations": 10**6}
            ),
            "bare": solve_ms(problem | {"max_iterations": 0, "certificate": "off"}),
            "certified": solve_ms(problem | {"max_iterations": 0}),
            "ten": solve_ms(problem | _TEN_ITERATIONS),
        },
        5,
    )
    return {
        "solve": name,
        "limit ms": limit_ms,
        "overshoot ms": ms["limited"] - limit_ms,
        "iteration ms": (ms["ten"] - ms["certified"]) / 10,
        "certificate ms": ms["certified"] - ms["bare"],
    }
