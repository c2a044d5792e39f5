"""Sessions in which the radio fields change."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import snfp
from snfp._interface.request import parse
from snfp._request.run import run
from snfp._sessions import entry
from tests.solver import radio_reference as dense
from tests.solver.radio_reference import COMBINATIONS, draw
from tests.support import DATA, gaussian

pytestmark = pytest.mark.filterwarnings("error")
NETWORK = {
    "csi": gaussian((4, 2, 2, 12)) + 0.3 * gaussian((3, 4, 2, 2, 12), 1),
    "serving": np.array([0, 1, 1, 0]),
    "power": 10,
}
CHANGES = {
    "subband": [2, 3, 1, 3],
    "csi_error": [0.001, 0.3, 0.4, 0, np.array([0.05, 0.001, 0.001, 0.001])],
    "antenna_power": [1, 0.1, np.array([5, 0]), np.array([0, 5]), np.array([5, 5])],
    "streams": [[1, 2, 2, 1], [2, 1, 1, 2], 1, [2, 2, 2, 1]],
}


@pytest.fixture
def session(request):
    return request.node.nodeid


def assert_safe_and_near_cold(problem, session):
    warm, cold = snfp.solve(**problem, session=session), snfp.solve(**problem)
    dense.assert_true_reply(problem, warm)
    for blocks in dense.subbands(problem):
        assert warm.wsr[blocks].sum() >= 0.99 * cold.wsr[blocks].sum()
    return warm


@pytest.mark.parametrize("name", CHANGES)
def test_a_field_may_come_change_and_go(session, name):
    for fields in [{}, *({name: value} for value in CHANGES[name]), {}]:
        assert_safe_and_near_cold(NETWORK | fields, session)


def test_fields_may_change_together(session):
    rng = np.random.default_rng(0)
    for index in rng.permutation(len(COMBINATIONS)):
        fields = {n: CHANGES[n][rng.integers(len(CHANGES[n]))] for n in COMBINATIONS[index]}
        assert_safe_and_near_cold(NETWORK | fields, session)


def test_the_budget_may_change_under_fixed_antenna_limits(session):
    for power in (10, 11, 9, 2, 0, 10):
        assert_safe_and_near_cold(NETWORK | {"power": power, "antenna_power": 0.8}, session)


def test_a_session_follows_slow_fading_under_every_field(session):
    problem = NETWORK | {name: values[0] for name, values in CHANGES.items()}
    for slot in range(4):
        problem["csi"] = problem["csi"] + 0.02 * gaussian(problem["csi"].shape, slot + 2)
        assert (assert_safe_and_near_cold(problem, session).warm_start == (slot > 0)).all()


@pytest.mark.usefixtures("stages")
@pytest.mark.parametrize("fields", COMBINATIONS, ids="+".join)
def test_an_unchanged_problem_resumes_where_it_ended(session, fields):
    problem = draw(fields, 3) | {"session": session, "max_iterations": 3, "start": "rzf"}
    first, second = snfp.solve(**problem), snfp.solve(**problem)
    assert second.warm_start.all()
    assert_allclose([h[0] for h in second.wsr_history], [h[-1] for h in first.wsr_history])


@pytest.mark.parametrize(
    "fields",
    [{"subband": 4}, {"csi_error": 0.1}, {"antenna_power": 1}, {"streams": "mixed"}],
    ids=str,
)
def test_a_stored_entry_of_format_1_opens_with_each_field(fields):
    csi = np.load(DATA / "steps_wide.npz")["csi"]
    cells, users = csi.shape[:2]
    problem = {"power": 100, "noise": 1e-9, "streams": 2} | fields
    if "streams" in fields:
        problem["streams"] = 1 + np.arange(cells * users) % 2
    request = parse(problem | {"csi": csi, "session": "s"})
    solution, _ = run(request, warm=(DATA / "session_v1.bin").read_bytes())
    assert solution.warm_start
    assert solution.warnings == []
    assert solution.wsr >= 0.99 * snfp.solve(csi, **problem).wsr
    problem |= {"csi": csi.reshape(1, -1, *csi.shape[2:])}
    problem |= {"serving": np.arange(cells).repeat(users)}
    beamformers = solution.beamformers.reshape(1, cells * users, -1, 2)
    dense.assert_sendable(problem, beamformers)
    assert_allclose(dense.wsr(problem, beamformers), solution.wsr, rtol=1e-9)


def test_a_session_follows_an_error_that_moves_between_users(request):
    first = np.array([0.3, 0.001, 0.001, 0.001])
    for error in (0.4, first, first[::-1]):
        assert_safe_and_near_cold(NETWORK | {"csi_error": error}, request.node.nodeid)


@pytest.mark.usefixtures("stages")
def test_a_slowly_moving_radio_takes_one_step_a_slot_from_its_stored_multipliers():
    csi = 10 * (gaussian((2, 1, 2, 2, 32)) + 0.1 * gaussian((4, 2, 1, 2, 2, 32), 1))
    fields = {"power": 1, "subband": 4, "antenna_power": 1 / 32, "csi_error": 0.01, "session": "s"}
    request = parse(fields | {"csi": csi})
    cold, stored = run(request)
    remembered = entry.decode(stored, request)
    assert remembered.multipliers.shape == (4, 2, 33)
    assert (remembered.multipliers > 0).all()
    warm = run(parse(fields | {"csi": csi + 0.005 * gaussian(csi.shape, 2)}), warm=stored)[0]
    assert cold.iterations[0] >= 3
    assert warm.iterations[0] == 1
    assert warm.wsr.mean() == pytest.approx(cold.wsr.mean(), rel=1e-3)
