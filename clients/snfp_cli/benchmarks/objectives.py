"""What the objectives deliver and cost, and the convex ones beside CVXPY."""

import importlib.util
import statistics
import sys
from collections.abc import Iterator

import numpy as np

import snfp
from snfp_cli.benchmarks import conic
from snfp_cli.benchmarks.common import Plan, Problem, Table, medians, solve_ms, timed
from snfp_cli.benchmarks.networks import from_folder, gaussian, sectors

GOALS: dict[str, Problem] = {
    "proportional_fair": {"objective": "proportional_fair"},
    "max_min": {"objective": "max_min"},
    "gap 2, cap 7.4": {"snr_gap": 2, "max_stream_rate": 7.4},
}


def objectives(plan: Plan) -> Iterator[Table]:
    """Fairness and the modem's cap against the sum-rate solve, and rate targets against CVXPY."""
    bands, single = dict(from_folder(plan.data, axes=6)), dict(from_folder(plan.data, axes=5))
    drops = {n: b | {"csi": b["csi"][0]} for n, b in bands.items() if n.endswith("_band")}
    drops |= {name: single[name] for name in {"umi_3cell"} & single.keys()}
    drops = drops or {"sectors": sectors(1, 4, 2)}
    runs = 1 if plan.quick else 21
    rows = [_row(name, drop, goal, runs) for name, drop in drops.items() for goal in GOALS]
    yield Table("objectives", "Each objective, and the sum-rate solve rated by it", rows)

    if importlib.util.find_spec("cvxpy") is None:
        print("The comparison with CVXPY needs `pip install cvxpy`.", file=sys.stderr)
        return
    networks = convex_networks(*((3, 4) if plan.quick else (12, 64)))
    rows = [row for name, network in networks.items() for row in _convex(name, network, runs)]
    yield Table("convex", "One receive antenna, beside CVXPY with Clarabel", rows)


def convex_networks(users: int, tx: int, seed: int = 0) -> dict[str, Problem]:
    """Rayleigh fading, with links that differ by up to 20 dB."""
    rng = np.random.default_rng(seed)

    def links(bs: int, points: int = 1) -> np.ndarray:
        gains = 10 ** rng.uniform(-1, 0, (users, bs, 1, points))
        return np.asarray(gaussian(rng, (users, bs, 1, tx)) * gains.repeat(tx // points, axis=-1))

    common, points = {"power": 10.0, "noise": 1.0, "serving": np.zeros(users, int)}, max(tx // 4, 2)
    return {
        "one cell": common | {"csi": links(1)},
        "3 cells": common | {"csi": links(3), "serving": np.arange(users) % 3},
        f"cell-free, {points} APs": common
        | {"csi": links(1, points), "antenna_power": np.full(points, 10 / points)},
    }


def _row(name: str, drop: Problem, goal: str, runs: int) -> Problem:
    job, plain = drop | GOALS[goal], snfp.solve(**drop)
    solution = snfp.solve(**job)
    rated = snfp.solve(**job, initial=plain.beamformers, max_iterations=0)
    ms = medians({"with": solve_ms(job), "without": solve_ms(drop)}, runs)
    return {
        "network": name,
        "objective": goal,
        "value": solution.objective_value,
        "of the sum-rate solve": rated.objective_value,
        "% of its WSR": 100 * solution.wsr / rated.wsr,
        "ms": ms["with"],
        "sum-rate ms": ms["without"],
        "time ratio": ms["with"] / ms["without"],
    }


def _convex(name: str, network: Problem, runs: int) -> Iterator[Problem]:
    """The least power is for 99% of the max-min rate, so that limits bind."""
    floor = 0.99 * snfp.solve(**network, objective="max_min").objective_value
    jobs = {
        "max_min": ({}, lambda: conic.max_min(network)),
        "min_power": ({"min_rates": floor}, lambda: conic.least_power(network, floor)),
    }
    for objective, (fields, reference) in jobs.items():
        job = network | fields | {"objective": objective}
        solution, (their_ms, theirs) = snfp.solve(**job), timed(reference)
        ms = statistics.median(timed(snfp.solve, **job)[0] for _ in range(runs))
        yield {
            "network": name,
            "objective": objective,
            "value": solution.objective_value,
            "% from bound": 100 * abs(solution.objective_bound / solution.objective_value - 1),
            "% from CVXPY": 100 * (solution.objective_value / theirs - 1),
            "ms": ms,
            "CVXPY ms": their_ms,
            "times faster": their_ms / ms,
        }
