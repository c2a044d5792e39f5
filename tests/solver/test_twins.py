"""The compiled stages against their NumPy twins, on random shapes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import snfp
from snfp._climb import compiled
from snfp._interface.request import parse
from snfp._machine import engine
from snfp._machine.linalg import LostPrecisionError
from snfp._method import climb as reference
from snfp._method.setup import budgets
from snfp._method.task import Reached, Recalled, Start, Task, Watch
from snfp._request.run import run
from snfp._sessions import anchor, entry
from tests.solver.reference import METHODS
from tests.support import gaussian, lacking

pytestmark = pytest.mark.filterwarnings("error")

LAYOUTS = [
    np.ascontiguousarray,
    np.asfortranarray,
    lambda csi: csi.astype(np.complex64),
    lambda csi: csi.repeat(2, axis=-1)[..., ::2],
    lambda csi: csi[..., ::-1, ::-1].copy()[..., ::-1, ::-1],
    lambda csi: np.frombuffer(b"." + csi.tobytes(), complex, offset=1).reshape(csi.shape),
]
COMPARED = ("wsr", "rates", "power_used", "certificate", "free", "alone", "alarms", "snr")


@pytest.fixture(scope="module", params=[512, 256, 128], autouse=True)
def instructions(request):
    if engine.compiled is None:
        lacking("the stages were not compiled: install gcc and Python's headers")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "vector_bits", request.param)
        yield


@st.composite
def requests(draw):
    """Odd sizes on both sides of every switch between spaces, with each field on or off."""
    users, bs, blocks = draw(st.integers(1, 7)), draw(st.integers(1, 3)), draw(st.integers(1, 3))
    rx, tx = draw(st.integers(1, 5)), draw(st.sampled_from([1, 2, 3, 5, 6, 9, 14, 21, 33]))
    seed = draw(st.integers(0, 10_000))
    rng, streams = np.random.default_rng(seed), draw(st.integers(1, min(rx, tx)))
    csi = gaussian((blocks, users, bs, rx, tx), seed) * rng.uniform(0.3, 3, (users, bs, 1, 1))
    fields = {
        "csi": draw(st.sampled_from(LAYOUTS))(csi),
        "serving": rng.integers(0, bs, users),
        "power": 10 ** rng.uniform(-1, 1, bs),
        "noise": rng.uniform(0.5, 2, (blocks, users)),
        "weights": rng.uniform(0.1, 3, (blocks, users)),
        "streams": rng.integers(1, streams + 1, users) if draw(st.booleans()) else streams,
        "subband": blocks,
        "csi_error": rng.uniform(0, 0.1, (blocks, users, bs)) * draw(st.booleans()),
        "acceleration": draw(st.sampled_from(["adaptive", "nesterov", "none"])),
        "max_iterations": draw(st.integers(0, 4)),
        "tolerance": 0,
        **draw(st.sampled_from(list(METHODS.values()))),
    }
    if fields.get("method") not in ("wmmse_evd", "wmmse_direct") and draw(st.booleans()):
        groups = draw(st.sampled_from([n for n in (1, 2, 3, tx) if tx % n == 0]))
        fields["antenna_power"] = (
            rng.uniform(0.5, 2, (bs, groups)) * fields["power"][:, None] / groups
        )
    return fields


def task_of(fields):
    request = parse(fields)
    return Task(request, np.zeros(1, np.intp), len(request.csi), request.options)


def assert_twins(task, start, threads=1):
    """The compiled climb is called directly, so no fallback can stand in for it."""
    watch, found = Watch(0), Reached.empty(task)
    compiled.climb(task, start, watch, found, threads)
    expected = reference.climb(task, start, watch)
    assert found.stop.tolist() == expected.stop.tolist()
    assert found.ranks.tolist() == expected.ranks.tolist()
    assert_allclose(found.wsr_history[0], expected.wsr_history[0], rtol=1e-6)
    for name in COMPARED:
        ours, theirs = getattr(found, name), getattr(expected, name)
        if name == "certificate":  # its last field is a ratio of the others, which may be round-off
            ours, theirs = ours[:, :3], theirs[:, :3]
        assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6 * expected.free.sum(), err_msg=name)
    ours, theirs = (r.beamformers @ r.beamformers.conj().mT for r in (found, expected))
    assert_allclose(ours, theirs, atol=1e-4 * budgets(task)[0].max())
    return expected


@settings(max_examples=300)
@given(requests(), st.sampled_from(["own", "given", "recalled"]), st.integers(1, 2))
def test_a_climb_is_the_same_from_every_start(fields, kind, threads):
    task = task_of(fields)
    blocks, users, _, _, tx = task.request.csi.shape
    start, streams = Start(), task.request.streams
    if kind == "given":
        start = Start(given=gaussian((1, users, tx, streams)) / 3)
    try:
        if kind == "recalled" and blocks == 1 and "antenna_power" not in fields:
            old = reference.climb(task, start, Watch(0))
            start = Start(recalled=Recalled(old.whitener, old.filters, old.sinr, old.price))
        assert_twins(task, start, threads)
    except LostPrecisionError:  # NumPy has no answer to compare with
        reject()


@settings(max_examples=60)
@given(requests(), st.booleans(), st.booleans())
def test_a_session_is_the_same_whichever_twin_stored_it(fields, stored_by_numpy, many_streams):
    """Whole requests, with a start that needs no search."""
    fields |= {"session": "s", "start": "rzf", "acceleration": "adaptive", "max_iterations": 2}
    if many_streams:
        most = min(fields["csi"].shape[-2:])
        fields["streams"] = 1 + np.arange(len(fields["serving"])) % most
    moved = parse(fields | {"csi": fields["csi"] * (1 + 0.01 * gaussian(fields["csi"].shape))})
    with pytest.MonkeyPatch.context() as patch:
        stored = run(parse(fields))[1]
        patch.setattr(engine, "compiled", None)
        stored = run(parse(fields))[1] if stored_by_numpy else stored
        expected = run(moved, warm=stored)[0]
    found = run(moved, warm=stored)[0]
    assert found.warm_start.all()
    assert_allclose(found.wsr_history[0], expected.wsr_history[0], rtol=1e-5)


@pytest.mark.parametrize("rx", [4, 17])
def test_users_with_fewer_streams_start_warm_in_their_own_columns(rx, monkeypatch):
    monkeypatch.setattr(engine, "compiled", None)
    csi, fields = gaussian((3, 3, 3, rx, 64)), {"power": 100, "streams": 1 + np.arange(9) % 4}
    stored = run(parse(fields | {"csi": csi, "session": "s"}))[1]
    moved = fields | {"csi": csi + 0.01 * gaussian(csi.shape, 1)}
    warm = run(parse(moved | {"session": "s"}), warm=stored)[0]
    assert warm.wsr_history[0] > 0.98 * snfp.solve(**moved).wsr


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((3, 25, 3, 2, 161), {"method": "wmmse"}),
        ((3, 25, 3, 2, 139), {"method": "wmmse"}),
        ((2, 9, 2, 2, 37), {"method": "wmmse_evd"}),
        ((2, 15, 2, 3, 130), {"rank": 19}),
        ((1, 2, 1, 16, 40), {}),
        ((3, 1, 4, 1, 2, 150), {"subband": 3}),
        ((24, 2, 2, 2, 2, 20), {"subband": 24, "antenna_power": 0.05}),
        ((3, 2, 12, 2, 2, 136), {"subband": 3, "antenna_power": [0.2] * 8}),
        ((1, 3, 1, 1, 300), {"antenna_power": 1 / 300}),
    ],
)
def test_the_sizes_that_go_to_blas(shape, options):
    fields = {"csi": gaussian(shape), "power": 1, "max_iterations": 3, "tolerance": 0} | options
    assert_twins(task_of(fields), Start())


def test_rank_auto_chooses_alike():
    fields = {"csi": snfp.hex_channels(384, 24, rx=2), "power": 0.1, "noise": 1e-8, "streams": 2}
    reached = assert_twins(task_of(fields | {"max_iterations": 2, "acceleration": "none"}), Start())
    assert reached.ranks.min() < 383


def test_a_large_network_leaves_out_the_same_links():
    distance = abs(np.arange(13)[:, None, None] - np.arange(13))[..., None, None]
    csi = gaussian((13, 2, 13, 2, 5)) * 10 / (1 + 5 * distance**2)
    task = task_of({"csi": csi, "power": 1, "max_iterations": 4})
    assert task.prunes
    assert_twins(task, Start())


@given(requests(), st.sampled_from([0, 0.01, 1]), st.sampled_from([0, 1, 2]))
def test_a_session_is_surveyed_alike(fields, noise, weight):
    request = parse(
        fields
        | {
            "session": "s",
            "weights": fields["weights"] * ([weight] + [1] * (len(fields["serving"]) - 1)),
        }
    )
    old = entry.decode(run(request)[1], request)
    task = task_of(fields)
    csi = task.request.csi + noise * gaussian(task.request.csi.shape)
    task = replace(task, request=replace(task.request, csi=csi))
    power = budgets(task)[0].repeat(task.blocks, axis=0)
    found = anchor.survey(task, power, old)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "compiled", None)
        for ours, theirs in zip(found, anchor.survey(task, power, old), strict=True):
            assert_allclose(ours, theirs, rtol=1e-12)


def test_too_little_memory_loses_the_problem_and_nothing_else(monkeypatch):
    task = task_of({"csi": gaussian((2, 3, 2, 2, 7)), "power": 1})
    whole, stops = compiled.workspace_bytes(task, 1), set()
    for size in range(256, whole, 1001):
        monkeypatch.setattr(compiled, "workspace_bytes", lambda *_, size=size: size)
        compiled.climb(task, Start(), Watch(0), found := Reached.empty(task), 1)
        stops.add(int(found.stop[0]))
    assert stops == {0, compiled.LOST}


def test_arrays_of_the_wrong_shape_are_refused():
    task = task_of({"csi": gaussian((2, 3, 2, 2, 7)), "power": 1})
    with pytest.raises(TypeError, match="given"):
        compiled.climb(task, Start(given=gaussian((1, 6, 6, 2))), Watch(0), Reached.empty(task), 1)
    with pytest.raises(ValueError, match="sizes"):
        compiled.climb(
            replace(task, firsts=np.full(1, -1)), Start(), Watch(0), Reached.empty(task), 1
        )
