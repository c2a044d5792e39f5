"""What subbands, errors in the CSI and antenna limits deliver and cost."""

import statistics
from collections.abc import Iterator

import numpy as np

import snfp
from snfp._internal import engine
from snfp_cli.benchmarks.common import (
    Plan,
    Problem,
    Table,
    finite,
    medians,
    ms_to_reach,
    paper,
    solve_ms,
    uncompiled_ms,
)
from snfp_cli.benchmarks.networks import band, fading, from_folder, sectors


def radio(plan: Plan) -> Iterator[Table]:
    """The radio fields against the same solve without them, and low rank on wide subbands."""
    bands = dict(from_folder(plan.data, axes=6))
    wide = bands.get("uma_band") or band(8 if plan.quick else 273)
    narrow = bands.get("umi_band") or band(4 if plan.quick else 51)
    drop = dict(from_folder(plan.data, axes=5)).get("umi_3cell") or sectors(1, 8, 2)

    def share(problem: Problem) -> float:
        return float(problem["power"]) / problem["csi"].shape[-1]

    together = {"subband": 4, "csi_error": 0.01, "antenna_power": share(narrow)}
    jobs: dict[str, tuple[Problem, Problem]] = {
        f"subband 4, {len(wide['csi'])} blocks": (wide, {"subband": 4}),
        f"subband 4, {len(narrow['csi'])} blocks": (narrow, {"subband": 4}),
        "csi_error 0.1": (drop, {"csi_error": 0.1}),
        "antenna_power": (drop, {"antenna_power": share(drop)}),
        f"all three, {len(narrow['csi'])} blocks": (narrow, together),
    }
    rows = [_row(name, *job, 1 if plan.quick else 5) for name, job in jobs.items()]
    yield Table("radio", "Default solves with the fields, and without", rows)

    tx, blocks = (32, 4) if plan.quick else (512, 16)
    far = paper(tx) | {"csi": fading(paper(tx)["csi"], 0.99, blocks)}
    subbands = {
        f"{count} blocks, tx 64": wide | {"csi": wide["csi"][:count]}
        for count in (blocks, len(wide["csi"]))
    }
    subbands[f"{blocks} blocks, paper's network, tx {tx}"] = far
    rows = [
        {"subband": name} | _by_rank(job, 1 if plan.quick else 3) for name, job in subbands.items()
    ]
    yield Table("wide", "One subband: ms to 99% of the exact update's WSR, by rank", rows)


def _row(name: str, problem: Problem, fields: Problem, runs: int) -> Problem:
    job = problem | fields
    ms = medians({"with": solve_ms(job), "without": solve_ms(problem)}, runs)
    return {
        "fields": name,
        "WSR": float(np.mean(snfp.solve(**job).wsr)),
        "workaround": _workaround(problem, fields),
        "ms": ms["with"],
        "ms without": ms["without"],
        "time ratio": ms["with"] / ms["without"],
        "NumPy / compiled": uncompiled_ms(job)() / ms["with"] if engine.compiled else None,
    }


def _workaround(problem: Problem, fields: Problem) -> float:
    """Solve without the fields, keep a middle block's beamformers, and scale them to fit."""
    beamformers, width = snfp.solve(**problem).beamformers, fields.get("subband", 1)
    if width > 1:
        middles = np.arange(len(beamformers)) // width * width + width // 2
        beamformers = beamformers[np.minimum(middles, len(beamformers) - 1)]
    sent = snfp.solve(**problem, **fields, initial=beamformers, max_iterations=0)
    return float(np.mean(sent.wsr))


def _by_rank(problem: Problem, runs: int) -> Problem:
    problem = problem | {"subband": len(problem["csi"]), "certificate": "off"}
    exact = snfp.solve(**problem, method="wmmse")
    goal, steps = 0.99 * exact.wsr_history[0][-1], exact.wsr_history[0]
    cap = 3 * int(np.argmax(steps >= goal)) + 3

    def time_of(options: Problem) -> float | None:
        solutions = (snfp.solve(**problem, **options, max_iterations=cap) for _ in range(runs))
        return finite(statistics.median(ms_to_reach(solution, goal) for solution in solutions))

    ranks: dict[str, Problem] = {"exact": {"method": "wmmse"}, "auto": {}}
    ranks |= {str(rank): {"rank": rank} for rank in (8, 32)}
    return {name: time_of(options) for name, options in ranks.items()}
