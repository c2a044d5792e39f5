"""The memory estimate: never below what a request takes, and not far above it."""

import tracemalloc

import numpy as np
import pytest

from snfp._climb import compiled
from snfp._climb.allowance import FallbackLimitError
from snfp._climb.footprints import careful_bytes
from snfp._interface.request import parse
from snfp._machine import engine
from snfp._method.task import Reached, Task
from snfp._request.memory import working_bytes
from snfp._request.run import run
from snfp._search import driver
from snfp_proto import msgpack_codec
from tests.solver.sized import sized_request
from tests.support import gaussian, lacking

MIB = 2**20


@pytest.fixture(autouse=True)
def short_walks(monkeypatch):
    """They take as much memory as long ones, which are slow under tracemalloc."""
    monkeypatch.setattr(driver, "_ROUNDS", 0)
    monkeypatch.setattr(driver, "_SHORTEST", 1)


def peak_of(request, threads, **limits):
    """Of a solve and its reply; in a session, also of the warm solve that follows."""
    entry = None
    tracemalloc.start()
    try:
        for _ in range(1 if request.options.session is None else 2):
            solution, entry = run(request, warm=entry, threads=threads, **limits)
            msgpack_codec.encode(solution.to_dict())
            del solution
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peak_within_limit(request, threads):
    """And the bytes that a fallback asked for beyond the estimate."""
    spare = 0
    while True:
        try:
            return peak_of(request, threads, spare_bytes=spare), spare
        except FallbackLimitError as error:
            spare += error.missing


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((7, 6, 7, 4, 256), {"streams": 2, "certificate": "full", "session": "s"}),
        ((5, 12, 5, 4, 128), {"streams": 2, "certificate": "full", "session": "s"}),
        ((2, 30, 2, 4, 64), {"streams": 1, "rank": 4, "start": "rzf"}),
        ((3, 2, 3, 2, 256), {"method": "wmmse_evd"}),
        ((1, 400, 1, 1, 2), {}),
        ((1, 2, 1, 100, 2), {}),
        ((2, 4, 2, 16, 64), {"streams": 1}),
        ((1, 1, 1, 1, 50_000), {}),
        ((3000, 1, 2, 1, 2, 4), {"session": "s"}),
        ((273, 3, 2, 3, 2, 16), {"subband": 273, "csi_error": 0.1, "antenna_power": 0.02}),
        ((60, 3, 4, 3, 2, 64), {"subband": 4, "decouple_streams": True, "restarts": 1}),
        ((300, 1, 7, 1, 1, 4), {"max_iterations": 100, "power": 100}),
        ((9, 3, 6, 3, 2, 16), {"max_iterations": 100, "power": 100}),
        ((200, 1, 4, 1, 2, 64), {"start": "bd"}),
        ((2, 1, 50, 1, 8, 200), {"streams": 1, "antenna_power": [[[0.1] * 4], [[1] * 4]]}),
    ],
)
@pytest.mark.usefixtures("stages")
def test_the_estimate_covers_extreme_shapes(shape, options):
    request = parse({"csi": gaussian(shape), "power": 1, "max_iterations": 5} | options)
    assert peak_of(request, 4) <= working_bytes(request)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.usefixtures("stages")
def test_the_estimate_is_one_to_three_times_the_peak(seed):
    threads = (1, 2, 4)[seed % 3]
    request = parse(sized_request(seed, 20 * MIB, 48 * MIB, threads))
    peak, spare = peak_within_limit(request, threads)
    assert peak <= working_bytes(request, threads) + spare <= 3 * peak


@pytest.mark.parametrize("seed", range(150))
def test_no_compiled_climb_runs_out_of_workspace(monkeypatch, seed):
    if engine.compiled is None:
        lacking("the stages were not compiled: install gcc and Python's headers")
    climb, enough = compiled.climb, compiled.workspace_bytes

    def checked(task, start, watch, into, threads):
        climb(task, start, watch, into, threads)
        if compiled.LOST in into.stop:  # then it must be for lack of digits
            with monkeypatch.context() as patch:
                patch.setattr(compiled, "workspace_bytes", lambda *sizes: 16 * enough(*sizes))
                climb(task, start, watch, roomy := Reached.empty(task), threads)
            assert (into.stop == roomy.stop).all()

    monkeypatch.setattr(compiled, "climb", checked)
    fields = sized_request(1000 + seed, 0, 8 * MIB)
    assert np.isfinite(run(parse(fields))[0].wsr).all()


@pytest.mark.parametrize("shape", [(12, 8, 12, 1, 192), (3, 4, 3, 2, 2000), (1, 150, 1, 2, 200)])
@pytest.mark.usefixtures("stages")
def test_a_careful_solve_keeps_to_the_memory_that_it_asks_for(shape):
    csi = gaussian(shape)
    csi[:, 1] = csi[:, 0]
    request = parse({"csi": csi, "power": 1e16, "max_iterations": 2, "tolerance": 0})
    peak, spare = peak_within_limit(request, 1)
    careful = careful_bytes(Task(request, np.zeros(1, np.intp), 1, request.options))
    assert careful / 3 <= peak <= working_bytes(request, 1) + spare


def test_the_proof_of_missed_minima_is_checked_when_it_is_needed():
    fields = {"csi": gaussian((2, 40, 2, 1, 600)), "power": 1, "max_iterations": 3}
    assert run(parse(fields | {"min_rates": 0.01}), spare_bytes=0)[0].feasible
    with pytest.raises(FallbackLimitError, match=r"min_rates: .* the proof"):
        run(parse(fields | {"min_rates": 30}), spare_bytes=0)
    assert run(parse(fields | {"objective": "max_min"}), spare_bytes=0)[0].objective_bound > 0


@pytest.mark.parametrize("seed", range(40))
def test_no_compiled_proof_runs_out_of_workspace(seed):
    rng = np.random.default_rng(seed)
    bs, slots, groups = (int(most ** rng.random()) for most in (8, 12, 200))
    limits = np.full(groups, 9 / groups) if seed % 2 else None
    csi = gaussian((bs, slots, bs, 1, groups * int(rng.integers(1, 5))), seed)
    fields = {"objective": "max_min", "antenna_power": limits, "max_iterations": 1}
    solution = run(parse({"csi": csi, "power": 10, **fields}))[0]
    assert solution.objective_value * (1 - 1e-9) <= solution.objective_bound < np.inf
