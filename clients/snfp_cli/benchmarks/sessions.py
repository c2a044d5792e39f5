"""What a session costs and keeps, slot after slot."""

import uuid
from collections.abc import Iterator

import numpy as np

import snfp
from snfp_cli.benchmarks.common import Plan, Problem, Table
from snfp_cli.benchmarks.networks import fading, from_folder, gaussian, sectors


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
    for index, csi in enumerate(problem["csi"]):
        changed: dict[str, Problem] = {
            "fair weights": {"weights": 1 / throughput},
            "users on and off": {"weights": rng.random(throughput.shape) > 0.3},
            "new budgets": {"power": problem["power"] * 10 ** rng.uniform(-1, 1, len(csi))},
        }
        slot = problem | {"csi": csi} | changed.get(change, {})
        # They take turns to go first, which finds the caches colder.
        order = slice(None, None, -1 if index % 2 else 1)
        options: list[Problem] = [{"session": session, "max_iterations": max_iterations}, {}]
        pair = [snfp.solve(**slot, **these) for these in options[order]][order]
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
        "time ratio": ms[0].sum() / ms[1].sum(),
    }
