"""What the defaults achieve: cold, in a session, and in their choice of rank."""

import statistics
import uuid
from collections.abc import Iterator
from functools import partial

import numpy as np

import snfp
from snfp_cli.benchmarks.common import RECIPE, Plan, Problem, Table, medians, ms_to_reach, paper
from snfp_cli.benchmarks.networks import fading, from_folder, gaussian, sectors

# The best WSR that other solvers have found on two Sionna drops, in bit/s/Hz.
_BEST_KNOWN = {"uma_7cell": 690.5, "umi_3cell": 466.2}


def quality(plan: Plan) -> Iterator[Table]:
    """The defaults' WSR against the best known."""
    problems = dict(from_folder(plan.data, axes=5)) | {"3 sectors, rx 2": sectors(1, 4, 2)}
    if not plan.quick:
        problems |= {f"21 sectors, rx {rx}": sectors(7, 3, rx) for rx in (2, 4)}
        problems |= {f"paper, tx 128, {db} dB": paper(128, snr_db=db) for db in (70, 100, 120)}
    rows = []
    for name, problem in problems.items():
        runs = [snfp.solve(**problem) for _ in range(3)]
        long_runs = (
            snfp.solve(**problem, start=start, tolerance=1e-7, max_iterations=300).wsr
            for start in ("auto", "rzf", "mrt")
        )
        best = _BEST_KNOWN.get(name) or max(long_runs)
        rows.append(
            {
                "network": name,
                "best WSR": best,
                "defaults %": 100 * runs[0].wsr / best,
                "iterations": runs[0].iterations,
                "ms": statistics.median(solution.timing.solve_ms for solution in runs),
                "40 WMMSE %": 100 * snfp.solve(**problem, **RECIPE, method="wmmse").wsr / best,
            }
        )
    title = "Against the best WSR known, or else the best of 300 iterations from three starts"
    yield Table("quality", title, rows)


def warm(plan: Plan) -> Iterator[Table]:
    """Sessions against cold solves, slot after slot."""
    drop = sectors(1, 4, 2)
    slots = 4 if plan.quick else 40
    series = dict(from_folder(plan.data, axes=6))
    series = series or {"slow fading": drop | {"csi": fading(drop["csi"], 0.9998, slots)}}
    rows = []
    for name, problem in series.items():
        rows.append(_session(name, problem))
        rows.append(_session(f"{name}, 3 iterations", problem, max_iterations=3))
        rows += [_session(f"{name}, {change}", problem, change) for change in _CHANGES]
    for name, correlation in (("fast fading", 0.9), ("unrelated channels", 0)):
        rows.append(_session(name, drop | {"csi": fading(drop["csi"], correlation, slots)}))
    for name, shape, streams in (("crowded", (3, 4, 3, 2, 16), 2), ("rx 4", (2, 2, 2, 4, 22), 1)):
        csi = fading(gaussian(np.random.default_rng(1), shape), 0.999, 10 * slots)
        rows.append(_session(f"Rayleigh, {name}", {"csi": csi, "power": 100, "streams": streams}))
    yield Table("warm", "One session against cold default solves; the first slot counts", rows)


_CHANGES = ("fair weights", "users on and off", "new budgets")


def _session(name: str, problem: Problem, change: str = "", max_iterations: int = 100) -> Problem:
    rng, session = np.random.default_rng(0), uuid.uuid4().hex
    throughput = np.ones(problem["csi"].shape[1:3])
    figures = []
    for csi in problem["csi"]:
        changed: dict[str, Problem] = {
            "fair weights": {"weights": 1 / throughput},
            "users on and off": {"weights": rng.random(throughput.shape) > 0.3},
            "new budgets": {"power": problem["power"] * 10 ** rng.uniform(-1, 1, len(csi))},
        }
        slot = problem | {"csi": csi} | changed.get(change, {})
        pair = (
            snfp.solve(**slot, session=session, max_iterations=max_iterations),
            snfp.solve(**slot),
        )
        throughput = 0.95 * throughput + 0.05 * pair[0].rates
        figures.append([(s.wsr, s.iterations, s.timing.solve_ms) for s in pair])
    wsr, iterations, ms = np.transpose(figures)
    return {
        "slots": name,
        "mean % WSR": 100 * wsr[0].sum() / wsr[1].sum(),
        "worst % WSR": 100 * (wsr[0] / wsr[1]).min(),
        "iterations": iterations[0].mean(),
        "cold iterations": iterations[1].mean(),
        "ms": ms[0].mean(),
        "cold ms": ms[1].mean(),
    }


def auto(plan: Plan) -> Iterator[Table]:
    """Rank auto against the best fixed rank."""
    sizes = [(7, 2, 32)] if plan.quick else [(7, 6, 256), (7, 24, 128), (19, 12, 512)]
    recipes = {"defaults": {"max_iterations": 10}, "plain, rzf": RECIPE | {"max_iterations": 10}}
    rows = []
    for cells, users, tx in sizes:
        for snr_db in (70, 100, 120):
            for name, recipe in recipes.items():
                problem = paper(tx, users, 0, snr_db, cells) | recipe | {"certificate": "off"}
                ms = _times_by_rank(problem, repeats=1 if plan.quick else 3 if cells > 7 else 5)
                best = min(ms.keys() - {"auto"}, key=ms.__getitem__)
                rows.append(
                    {
                        "network": f"{cells} x {users}, tx {tx}",
                        "dB": snr_db,
                        "options": name,
                        "auto ms": ms["auto"],
                        "best rank": best,
                        "auto / best": ms["auto"] / ms[best],
                        "exact / best": ms["exact"] / ms[best],
                    }
                )
    yield Table("auto", "Time to 99% of the WSR of 10 exact iterations", rows)


def _times_by_rank(problem: Problem, repeats: int) -> dict[str, float]:
    exact = snfp.solve(**problem, method="wmmse")
    goal = 0.99 * exact.wsr
    # A rank that needs twice the exact update's iterations, and two more, cannot be the best.
    cap = 2 * int(np.argmax(exact.wsr_history >= goal)) + 2

    def time_of(rank: int | str) -> float:
        return ms_to_reach(snfp.solve(**problem | {"rank": rank, "max_iterations": cap}), goal)

    ranks: Problem = {"auto": "auto", "0": 0, "8": 8, "32": 32, "exact": problem["csi"].shape[-1]}
    return medians({name: partial(time_of, rank) for name, rank in ranks.items()}, repeats)
