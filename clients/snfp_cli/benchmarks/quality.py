"""What the defaults achieve: on easy and hard channels, and in their choice of rank."""

import statistics
from collections.abc import Iterator
from functools import partial

import numpy as np

import snfp
from snfp_cli.benchmarks.assorted import KINDS, best_found, drawn
from snfp_cli.benchmarks.common import RECIPE, Plan, Problem, Table, medians, ms_to_reach, paper
from snfp_cli.benchmarks.hard import FAMILIES, best_known
from snfp_cli.benchmarks.networks import from_folder, sectors

# The best WSR that long runs and other solvers have found on three Sionna drops, in bit/s/Hz.
_BEST_KNOWN = {"uma_7cell": 691.2, "umi_3cell": 466.2, "uma_57cell": 2645.7}


def quality(plan: Plan) -> Iterator[Table]:
    """The defaults' WSR against the best known."""
    problems = dict(from_folder(plan.data, axes=5)) | {"3 sectors, rx 2": sectors(1, 4, 2)}
    if not plan.quick:
        problems |= {f"21 sectors, rx {rx}": sectors(7, 3, rx) for rx in (2, 4)}
        problems |= {f"paper, tx 128, {db} dB": paper(128, snr_db=db) for db in (70, 100, 120)}
        crowded = sectors(1, 24, 2)
        problems["3 sectors x 24 users, tx 32"] = crowded | {"csi": crowded["csi"][..., :32]}
        problems["21 sectors x 8 users, rx 4"] = sectors(7, 8, 4)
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
    title = "Hard families, as % of the best from every subset of the users and 12 random starts"
    yield Table("hard", title, [_hard(name, 3 if plan.quick else 200) for name in FAMILIES])


def _hard(name: str, count: int) -> Problem:
    csi = FAMILIES[name](np.random.default_rng(0), count)
    best = best_known(csi)
    # A tolerance of 0 leaves only the floor of one user served alone.
    climb, found, more = (
        snfp.solve(csi, 1, **options) for options in ({"tolerance": 0}, {}, {"restarts": 16})
    )
    return {
        "family": name,
        "no search": 100 * np.mean(climb.wsr / best),
        "defaults": 100 * np.mean(found.wsr / best),
        "5th percentile": 100 * np.percentile(found.wsr / best, 5),
        "worst": 100 * np.min(found.wsr / best),
        "ms each": found.timing.solve_ms / count,
        "16 restarts": 100 * np.mean(more.wsr / best),
        "their ms": more.timing.solve_ms / count,
    }


def search(plan: Plan) -> Iterator[Table]:
    """The defaults' WSR on problems of random size, against the best that long runs find."""
    count = 2 if plan.quick else 100
    figures = {kind: [_shares(drawn(kind, seed)) for seed in range(count)] for kind in KINDS}
    figures["all"] = [row for rows in figures.values() for row in rows]
    rows = []
    for kind, by_problem in figures.items():
        climb, found, more, ms, more_ms = np.transpose(by_problem)
        rows.append(
            {
                "kind": kind,
                "no search": climb.mean(),
                "defaults": found.mean(),
                "5th percentile": np.percentile(found, 5),
                "worst": found.min(),
                "ms": ms.mean(),
                "16 restarts": more.mean(),
                "their worst": more.min(),
                "their ms": more_ms.mean(),
            }
        )
    yield Table("search", f"{count} problems of each kind, as % of the best WSR found", rows)


def _shares(problem: Problem) -> list[float]:
    """Without the search, with it, and with restarts; then the times of the last two."""
    options: list[Problem] = [{"tolerance": 0}, {}, {"restarts": 16}]
    solutions = [snfp.solve(**problem, **these) for these in options]
    wsr = np.array([np.mean(solution.wsr) for solution in solutions])
    shares = 100 * wsr / max(best_found(problem), wsr.max())
    return [*shares, *(solution.timing.solve_ms for solution in solutions[1:])]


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
