"""The objectives as docs/api.md defines them, dense and sharing no code with the solver."""

import numpy as np
from numpy.testing import assert_allclose

from tests.solver import radio_reference as dense

GOALS = {
    "gap": {"snr_gap": 2},
    "cap": {"snr_gap": 1.5, "max_stream_rate": 1.2},
    "floors": {"min_rates": 0.1},
    "fair": {"objective": "proportional_fair"},
    "fair with all": {
        "objective": "proportional_fair",
        "min_rates": 0.05,
        "snr_gap": 2,
        "max_stream_rate": 2,
    },
    "max_min": {"objective": "max_min"},
    "min_power": {"objective": "min_power", "min_rates": 0.1},
}


def rates(problem, beamformers):
    result = np.zeros(problem["csi"].shape[:2])
    for place, signal, root in dense.receptions(problem, beamformers):
        sinr = np.linalg.eigvalsh(signal.conj().T @ np.linalg.solve(root @ root.conj().T, signal))
        carried = np.log2(1 + np.maximum(sinr, 0) / problem.get("snr_gap", 1))
        result[place] = np.minimum(carried, problem.get("max_stream_rate", np.inf)).sum()
    return result


def assert_rated(problem, solution):
    """The beamformers can be sent, and every figure is theirs. All users must be within reach."""
    dense.assert_sendable(problem, solution.beamformers)
    true = rates(problem, solution.beamformers)
    weights = np.broadcast_to(problem.get("weights", 1), true.shape)
    minima = np.broadcast_to(problem.get("min_rates", 0), true.shape)
    assert_allclose(solution.rates, true, 1e-7, 1e-9, strict=True)
    assert_allclose(solution.wsr, (weights * solution.rates).sum(axis=-1), 1e-12, strict=True)
    assert solution.effective_weights.shape == true.shape
    assert (solution.effective_weights >= 0).all()
    for blocks in dense.subbands(problem):
        mean, weight = solution.rates[blocks].mean(axis=0), weights[blocks].mean(axis=0)
        counted = weight > 0
        with np.errstate(divide="ignore"):
            value = {
                "sum_rate": solution.wsr[blocks].mean(),
                "proportional_fair": np.prod(mean[counted] ** (weight[counted] / weight.sum())),
                "max_min": min(mean[counted] / weight[counted]),
                "min_power": (abs(solution.beamformers[blocks.start]) ** 2).sum(),
            }[problem.get("objective", "sum_rate")]
        assert_allclose(solution.objective_value[blocks], value, 1e-9)
        assert (solution.feasible[blocks] == (mean >= minima[blocks] - 1e-6).all()).all()
        assert_allclose(solution.wsr_history[blocks.start][-1], solution.wsr[blocks].mean(), 1e-9)
