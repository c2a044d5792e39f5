"""Rate targets for users of one antenna as second-order cone programs, by CVXPY with Clarabel.

A problem is a dict of request fields: `csi` as (user, bs, 1, tx), `serving`, `power` and `noise`,
and perhaps `antenna_power` as (n,) or (bs, n), `csi_error` as a number, and `snr_gap`.
"""

from typing import Any

import numpy as np

from snfp_cli.benchmarks.common import Problem

_BISECTED = 5e-4


class Program:
    """Built once, and solved for any rates. Power is in units of each BS's budget."""

    def __init__(self, problem: Problem, least_power: bool) -> None:
        import cvxpy as cp

        users, bs, _, tx = problem["csi"].shape
        serving, self.gap = np.asarray(problem["serving"]), problem.get("snr_gap", 1)
        self.power = np.broadcast_to(problem["power"], bs)
        gains = np.sqrt(self.power / np.broadcast_to(problem["noise"], users)[:, None])
        links = problem["csi"][:, :, 0] * gains[..., None]
        self.alone = np.log2(1 + (abs(links[range(users), serving]) ** 2).sum(axis=1) / self.gap)
        scatter = np.sqrt(problem.get("csi_error", 0) * (abs(links) ** 2).mean(axis=-1))

        self.cells = cells = np.unique(serving)
        beams: Any = [cp.Variable((tx, (serving == b).sum()), complex=True) for b in cells]
        heard = cp.hstack([links[:, b] @ beam for b, beam in zip(cells, beams, strict=True)])
        column = np.argsort(np.argsort(serving, kind="stable"))
        self.amplitudes = cp.Variable(len(cells))
        self.inverse_roots = cp.Parameter(users, nonneg=True)  # of the SINRs
        peak: Any = 1 if least_power else cp.Variable()
        held = [self.amplitudes <= peak]
        for user in range(users):
            rest = [cp.multiply(np.arange(users) != column[user], heard[user]), np.ones(1)]
            rest += [cp.multiply(scatter[user, cells], self.amplitudes)] * bool(scatter.any())
            signal = cp.real(heard[user, column[user]])
            held.append(cp.norm(cp.hstack(rest)) <= self.inverse_roots[user] * signal)
        for place, (b, beam) in enumerate(zip(cells, beams, strict=True)):
            held.append(cp.norm(beam, "fro") <= self.amplitudes[place])
            if "antenna_power" in problem:
                limits = np.broadcast_to(
                    problem["antenna_power"], (bs, np.shape(problem["antenna_power"])[-1])
                )
                groups = cp.reshape(beam, (limits.shape[1], -1), order="C")
                held.append(cp.norm(groups, axis=1) <= peak * np.sqrt(limits[b] / self.power[b]))
        shares = np.sqrt(self.power[cells] / self.power.max())
        cost = cp.norm(cp.multiply(shares, self.amplitudes)) if least_power else peak
        self.program = cp.Problem(cp.Minimize(cost), held)

    def solve(self, rates: np.ndarray | float) -> float:
        """The least cost, squared; infinite if no power is enough."""
        import cvxpy as cp

        rates = np.broadcast_to(rates, self.alone.shape)
        self.inverse_roots.value = (self.gap * (2.0**rates - 1)) ** -0.5
        try:
            return float(self.program.solve(solver=cp.CLARABEL)) ** 2
        except cp.SolverError:  # at the edge of what any power can do
            return np.inf


def least_power(problem: Problem, rates: np.ndarray | float) -> float:
    """The least total power that meets the rates within the limits."""
    program = Program(problem, least_power=True)
    return program.solve(rates) * float(program.power.max())


def least_budget(problem: Problem, rates: np.ndarray | float) -> float:
    """The factor on every limit with which the rates can just be met."""
    return Program(problem, least_power=False).solve(rates)


def max_min(problem: Problem, weights: np.ndarray | float = 1) -> float:
    """The least rate / weight, from below, by bisection to 0.05%."""
    program = Program(problem, least_power=False)
    low, high = 0.0, float((program.alone / weights).min())
    while high - low > _BISECTED * high:
        middle = (low + high) / 2
        low, high = (middle, high) if program.solve(middle * weights) <= 1 else (low, middle)
    return low
