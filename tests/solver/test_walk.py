"""The search's walk by itself, and its twins."""

import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

import snfp
from snfp._climb.climbs import climb
from snfp._interface.request import parse
from snfp._machine import engine
from snfp._method.task import Start, Watch
from snfp._request.tasks import tasks_of
from snfp._search.sketch import Sketch
from snfp._search.walk import walk
from tests.support import gaussian, lacking

pytestmark = pytest.mark.filterwarnings("error")
CASES = [
    ((1, 12, 1, 12, 1, 1), {}),
    ((1, 3, 3, 3, 2, 3), {"weights": np.arange(9).reshape(3, 3), "power": [30, 0, 300]}),
    ((1, 2, 2, 2, 3, 4), {"streams": np.array([[1, 3], [2, 2]]), "csi_error": 0.01}),
    ((1, 1, 9, 1, 4, 5), {"antenna_power": np.array([0, 30, 30, 30, 30])}),
    ((1, 2, 2, 2, 5, 2), {"streams": 3}),
    ((1, 2, 2, 2, 1, 9), {"power": 0.1}),
    ((3, 2, 3, 2, 2, 4), {"subband": 3, "weights": np.arange(18).reshape(3, 2, 3) % 4}),
]


def climbed(shape, fields):
    (task,) = tasks_of(parse({"csi": gaussian(shape), "power": 100} | fields))
    return task, climb(task, Start(), Watch(0))


@pytest.mark.parametrize(("shape", "fields"), CASES, ids=str)
def test_the_twins_take_the_same_walk(shape, fields, monkeypatch):
    if engine.compiled is None:
        lacking("the stages were not compiled: install gcc and Python's headers")
    task, best = climbed(shape, fields)
    found = []
    for bits in (512, 256, 128):
        monkeypatch.setattr(engine, "vector_bits", bits)
        found.append(walk(task, best, 0, 200, 0, Watch(0)))
    monkeypatch.setattr(engine, "compiled", None)
    assert_allclose(found, [walk(task, best, 0, 200, 0, Watch(0))] * 3, atol=1e-7)


def test_a_sketch_rates_an_optimum_truly_and_stays_on_it():
    csi = 10 * gaussian((2, 3, 2, 2, 4))
    best = snfp.solve(csi, 1, decouple_streams=True, tolerance=1e-12, max_iterations=2000)
    given = best.beamformers.reshape(6, 4, 2)
    sketch = Sketch(
        csi.reshape(1, 6, 2, 2, 4), np.ones((1, 6)), np.arange(6) // 3, np.ones(6), given
    )
    assert sketch.wsr / np.log(2) == pytest.approx(best.wsr, rel=1e-6)
    for _ in range(40):
        sketch.send(0)
        sketch.hear(1)
    assert sketch.wsr / np.log(2) == pytest.approx(best.wsr, rel=1e-3)


@pytest.mark.usefixtures("stages")
def test_an_endless_walk_stops_at_a_deadline_and_when_cancelled():
    task, best = climbed(*CASES[0])
    answers = iter([False])
    for watch in (
        Watch(0, time.perf_counter() + 0.02),
        Watch(0, cancelled=lambda: next(answers, True)),
    ):
        assert np.isfinite(walk(task, best, 0, 2**60, 0, watch)).all()
