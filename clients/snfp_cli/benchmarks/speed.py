"""Time against the paper's WMMSE-EVD baseline, and against the machine."""

import statistics
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import snfp
from snfp._internal import engine
from snfp_cli.benchmarks.common import (
    RECIPE,
    Plan,
    Problem,
    Table,
    finite,
    medians,
    ms_to_reach,
    paper,
    peak_gflops,
    solve_ms,
    uncompiled_ms,
)
from snfp_cli.benchmarks.networks import subcarriers


def solvers(plan: Plan) -> Iterator[Table]:
    """Low rank and exact WMMSE against WMMSE-EVD, from the same start."""
    cases = [(32, 6, 8), (64, 6, 8), (128, 6, 8), (256, 6, 8), (512, 6, 8), (128, 24, 16)]
    rows = []
    for tx, users, rank in cases[:1] if plan.quick else cases:
        problem = paper(tx, users) | RECIPE
        methods = {"low": problem | {"rank": rank}, "exact": problem | {"method": "wmmse"}}
        measures = {name: solve_ms(fields) for name, fields in methods.items()}
        low, baseline = snfp.solve(**methods["low"]), snfp.solve(**problem, method="wmmse_evd")
        if tx <= 128:  # beyond that one run takes seconds, which evens out the noise by itself
            measures["evd"] = solve_ms(problem | {"method": "wmmse_evd"})
        ms = {"evd": baseline.timing.solve_ms} | medians(measures, 1 if plan.quick else 7)
        rows.append(
            {
                "tx": tx,
                "users": users,
                "rank": rank,
                "wmmse_evd ms": ms["evd"],
                "low rank ms": ms["low"],
                "low rank % time": 100 * ms["low"] / ms["evd"],
                "low rank % WSR": 100 * low.wsr / baseline.wsr,
                "wmmse ms": ms["exact"],
                "wmmse % time": 100 * ms["exact"] / ms["evd"],
            }
        )
    yield Table("solvers", "40 plain iterations from the paper's start, against WMMSE-EVD", rows)


def race(plan: Plan) -> Iterator[Table]:
    """How soon the defaults reach the WSR of 40 WMMSE-EVD iterations."""
    tx, seeds = (32, 1) if plan.quick else (256, 10)
    rows = []
    for seed in range(seeds):
        problem = paper(tx, seed=seed)
        baseline = snfp.solve(**problem, **RECIPE, method="wmmse_evd")
        runs = [snfp.solve(**problem) for _ in range(3)]
        ours = statistics.median(ms_to_reach(solution, baseline.wsr) for solution in runs)
        theirs = float(baseline.time_history_ms[-1])
        rows.append(
            {
                "seed": str(seed),
                "wmmse_evd ms": theirs,
                "defaults ms": finite(ours),
                "times sooner": theirs / ours,
                "final % WSR": 100 * runs[0].wsr / baseline.wsr,
            }
        )
    summary = dict.fromkeys(rows[0]) | {"seed": "median"}
    for column in ("times sooner", "final % WSR"):
        summary[column] = float(np.median(np.array([row[column] for row in rows])))
    title = f"Time to the WSR of 40 WMMSE-EVD iterations from the paper's start, tx {tx}"
    yield Table("race", title, [*rows, summary])
    if plan.plot:
        _draw(paper(tx), plan.plot)


def _draw(problem: Problem, path: Path) -> None:
    from matplotlib.figure import Figure  # slow to import, and seldom needed

    curves: dict[str, Problem] = {
        "defaults": {},
        "wmmse": RECIPE | {"method": "wmmse"},
        **{f"rank {rank}": RECIPE | {"rank": rank} for rank in (16, 8, 4)},
        "nfp": RECIPE | {"method": "nfp"},
        "wmmse_evd": RECIPE | {"method": "wmmse_evd"},
        "wmmse_direct": RECIPE | {"method": "wmmse_direct"},
    }
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    for label, options in curves.items():
        solution = snfp.solve(**problem, **options)
        style: Problem = {} if options else {"color": "black", "linewidth": 2.5, "marker": "o"}
        axes.plot(solution.time_history_ms, solution.wsr_history, label=label, **style)
    axes.set(xscale="log", xlabel="time, set-up included (ms)", ylabel="WSR (bit/s/Hz)")
    axes.set_title(f"7 cells, 6 users a cell, tx {problem['csi'].shape[-1]}, one thread")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def kernels(plan: Plan) -> Iterator[Table]:
    """Achieved GFLOP/s against this machine's matrix product, and what compiling gains."""
    peak = peak_gflops()
    rows: list[Problem] = [{"work": "512 x 512 product", "GFLOP/s": peak, "% of product": 100.0}]
    for cells, users, tx in [(7, 6, 128)] if plan.quick else [(7, 6, 512), (19, 12, 512)]:
        problem = paper(tx, users, cells=cells) | RECIPE | {"rank": 8, "certificate": "off"}
        ms = medians({"ms": solve_ms(problem)}, 7 if cells == 7 else 1)["ms"]
        rate = _rank_8_flops(cells, users, tx) / 1e6 / ms
        work = f"rank 8, {cells} x {users} users, tx {tx}"
        rows.append({"work": work, "GFLOP/s": rate, "% of product": 100 * rate / peak})
    yield Table("kernels", "Whole solves, counting only their large matrix products", rows)
    if engine.compiled:
        yield _compiled_gain(plan)


def _compiled_gain(plan: Plan) -> Table:
    tx, count = (32, 4) if plan.quick else (256, 273)
    jobs = {
        f"rank 8, 40 plain iterations, tx {tx}": paper(tx) | RECIPE | {"rank": 8},
        f"defaults, tx {tx}": paper(tx),
        f"defaults, batch of {count}": subcarriers(count),
    }
    rows = []
    for name, job in jobs.items():
        ms = medians(
            {"NumPy ms": uncompiled_ms(job), "compiled ms": solve_ms(job)},
            1 if plan.quick else 9,
        )
        rows.append({"solve": name, **ms, "times faster": ms["NumPy ms"] / ms["compiled ms"]})
    return Table("compiled", "The compiled stages against their NumPy twins", rows)


def _rank_8_flops(cells: int, users: int, tx: int) -> float:
    antennas, streams, own, tracked = 4 * cells * users, 2 * cells * users, 2 * users, 11
    set_up = antennas**2 * tx / 2 + 2 * antennas * tx * own + antennas**2 * own
    curvature = 2 * antennas**2 + 2 * antennas * streams
    iteration = curvature + streams**2 * (tracked + own) + antennas * streams * own
    return 8 * cells * (set_up + 40 * iteration)
