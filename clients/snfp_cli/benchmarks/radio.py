"""What subbands, errors in the CSI and antenna limits deliver and cost."""

import statistics
import uuid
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
    timed,
    uncompiled_ms,
)
from snfp_cli.benchmarks.coordinated import coordinated_rzf
from snfp_cli.benchmarks.networks import band, fading, from_folder, sectors


def radio(plan: Plan) -> Iterator[Table]:
    """The radio fields against the same solve without them, and low rank on wide subbands."""
    bands = dict(from_folder(plan.data, axes=6))
    wide = bands.get("uma_band") or band(8 if plan.quick else 273)
    narrow = bands.get("umi_band") or band(4 if plan.quick else 51)
    drop = dict(from_folder(plan.data, axes=5)).get("umi_3cell") or sectors(1, 8, 2)

    def share(problem: Problem) -> float:
        return float(problem["power"]) / problem["csi"].shape[-1]

    def together(problem: Problem) -> Problem:
        return {"subband": 4, "antenna_power": share(problem), "csi_error": 0.01}

    count, few = len(wide["csi"]), len(narrow["csi"])
    limited = {"antenna_power": share(wide)}
    jobs: dict[str, tuple[Problem, Problem]] = {
        f"subband 4, {count} blocks": (wide, {"subband": 4}),
        "and antenna_power": (wide, {"subband": 4} | limited),
        "and csi_error 0.01": (wide, together(wide)),
        "one precoder for them": (wide, {"subband": count}),
        "antenna_power on each": (wide, limited),
        f"subband 4, {few} blocks": (narrow, {"subband": 4}),
        f"all three, {few} blocks": (narrow, together(narrow)),
        "csi_error 0.1": (drop, {"csi_error": 0.1}),
        "antenna_power": (drop, {"antenna_power": share(drop)}),
    }
    runs = 1 if plan.quick else 5
    rows = [_row(name, *job, runs) for name, job in jobs.items()]
    yield Table("radio", "Default solves with the fields, and without", rows)
    yield Table("coordinated", "All three fields", [_beside_rzf(wide | together(wide), runs)])

    slots = bands.get("uma_slots") or band(8 if plan.quick else 40)
    some = wide | {"csi": wide["csi"][:16]}
    series = {
        "4 slots as a subband, sliding": (slots, _windows(slots["csi"], 4)),
        "16 blocks, correlation 0.9999": (
            some,
            fading(some["csi"], 0.9999, 4 if plan.quick else 40),
        ),
    }
    rows = [
        {"slots": name} | _in_session(problem | together(problem), csi, runs)
        for name, (problem, csi) in series.items()
    ]
    yield Table("radio_session", "A session with all three fields, against cold solves", rows)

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
    solution = snfp.solve(**job)
    further = snfp.solve(**job, initial=solution.beamformers, tolerance=1e-5)
    return {
        "fields": name,
        "WSR": float(np.mean(solution.wsr)),
        "% more at 1e-5": 100 * float(np.mean(further.wsr) / np.mean(solution.wsr) - 1),
        "workaround": _workaround(problem, fields),
        "ms": ms["with"],
        "ms without": ms["without"],
        "time ratio": ms["with"] / ms["without"],
        "NumPy / compiled": _numpy_ratio(job) if engine.compiled else None,
    }


def _numpy_ratio(job: Problem) -> float:
    """On the first blocks of a band."""
    job = job | {"csi": job["csi"][:16]} if job["csi"].ndim == 6 else job
    return uncompiled_ms(job)() / solve_ms(job)()


def _beside_rzf(job: Problem, runs: int) -> Problem:
    calls = {
        "ours": lambda: timed(snfp.solve, **job)[0],
        "rzf": lambda: timed(coordinated_rzf, job)[0],
    }
    ms, rated = (
        medians(calls, runs),
        snfp.solve(**job, initial=coordinated_rzf(job), max_iterations=0),
    )
    return {
        "ms": ms["ours"],
        "WSR": float(np.mean(snfp.solve(**job).wsr)),
        "coordinated RZF, ms": ms["rzf"],
        "its WSR": float(np.mean(rated.wsr)),
    }


def _windows(csi: np.ndarray, width: int) -> np.ndarray:
    return np.stack([csi[first : first + width] for first in range(len(csi) - width + 1)])


def _in_session(job: Problem, slots: np.ndarray, runs: int) -> Problem:
    """Whole calls, with the first slot and every later cold solve of the session counted."""
    ms, wsr = np.empty((2, runs, len(slots), 2))
    for run in range(runs):
        sessions = None, uuid.uuid4().hex
        for slot, side in np.ndindex(len(slots), 2):
            took, found = timed(snfp.solve, **job | {"csi": slots[slot]}, session=sessions[side])
            ms[run, slot, side], wsr[run, slot, side] = took, np.mean(found.wsr)
    cold, warm = np.median(ms, axis=0).mean(axis=0).tolist()
    share = 100 * wsr[0, :, 1] / wsr[0, :, 0]
    return {
        "ms": warm,
        "time ratio": warm / cold,
        "% of cold WSR": float(share.mean()),
        "worst": float(share.min()),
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
