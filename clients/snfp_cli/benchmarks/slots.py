"""What a simulator pays a slot: beside the MMSE precoder, and beside the machine's peak."""

from collections.abc import Iterator

import numpy as np

import snfp
from snfp._internal import WEAK_SNR
from snfp_cli.benchmarks.common import Plan, Problem, Table, medians, peak_gflops, timed
from snfp_cli.benchmarks.networks import from_folder, sectors, subcarriers

_BLOCKS, _SECTORS = 273, 57


def slots(plan: Plan) -> Iterator[Table]:
    """A block, a band and 57 sectors, against the precoders `mmse` and `slnr`."""
    files = dict(from_folder(plan.data, axes=5)) | dict(from_folder(plan.data, axes=6))
    band = files.get("uma_band") or subcarriers(4 if plan.quick else _BLOCKS)
    city = files.get("uma_57cell") or sectors(4 if plan.quick else _SECTORS // 3, 6, 2)
    jobs = {
        "one block": (band | {"csi": band["csi"][0]}, 201),
        f"{len(band['csi'])} blocks": (band, 15),
        f"{len(city['csi'])} sectors": (city, 7),
    }
    peak = peak_gflops()
    rows = [_row(name, job, 1 if plan.quick else runs, peak) for name, (job, runs) in jobs.items()]
    yield Table("slots", f"Whole default calls; the peak is {peak:.0f} GFLOP/s", rows)


def _row(name: str, problem: Problem, runs: int, peak: float) -> Problem:
    solution = snfp.solve(**problem)
    ms = medians(
        {"ours": lambda: timed(snfp.solve, **problem)[0], "mmse": lambda: timed(_mmse, problem)[0]},
        runs,
    )
    return {
        "solve": name,
        "ms": ms["ours"],
        "WSR": float(np.mean(solution.wsr)),
        "MMSE ms": ms["mmse"],
        "MMSE WSR": _rated(problem, "mmse"),
        "SLNR WSR": _rated(problem, "slnr"),
        "times MMSE's": ms["ours"] / ms["mmse"],
        "% of peak": 100 * _flops(problem, solution) / 1e6 / ms["ours"] / peak,
    }


def _rated(problem: Problem, start: str) -> float:
    return float(np.mean(snfp.solve(**problem, start=start, max_iterations=0).wsr))


def _mmse(problem: Problem) -> np.ndarray:
    """MMSE at its cheapest, for its time: in the CSI's own precision, and on the raw antennas.

    The start `mmse` also finds each user's receive directions, and so has a slightly higher WSR.
    """
    own = np.einsum("...bubrt->...burt", problem["csi"])
    *stack, users, rx, tx = own.shape
    rows, power = own.reshape(*stack, -1, tx), float(problem["power"])
    ridge = users * rx * float(problem["noise"]) / power * np.eye(users * rx, dtype=rows.real.dtype)
    beams = (np.linalg.inv(rows @ rows.conj().mT + ridge) @ rows).conj()
    beams *= (power / (users * rx)) ** 0.5 / np.linalg.norm(beams, axis=-1, keepdims=True)
    return beams.reshape(*stack, users, rx, tx).mT


def _flops(problem: Problem, solution: snfp.Solution) -> float:
    """Of the large products and factorizations alone, for as many streams as receive antennas."""
    csi = problem["csi"]
    cells, users, _, rx, tx = csi.shape[-5:]
    antennas, own = cells * users * rx, users * rx
    steps = np.asarray(solution.iterations) + 1  # the start is one too

    def step(heard: np.ndarray | int) -> np.ndarray | float:
        if antennas < tx:
            return heard**3 / 6 + 2 * heard**2 * own
        return heard * tx * (tx / 2 + own) + tx**3 / 6 + tx**2 * own

    if antennas < tx:
        each = antennas * tx * (antennas / 2 + 2 * own) + (steps + 1) * step(antennas)
        return 8 * cells * float(np.sum(each))
    snr = (abs(csi) ** 2).sum(axis=-1).mean(axis=-1) * problem["power"] / problem["noise"]
    heard = rx * (snr >= WEAK_SNR).sum(axis=(-3, -2))
    return 8 * float(np.sum(steps[..., None] * step(heard) + step(antennas)))
