"""The module counts its references to None and its like, whichever Python's headers built it."""

import sys
import sysconfig

import numpy as np
import pytest

import snfp
from snfp._machine import engine
from tests.project.commands import run
from tests.support import ROOT, gaussian, lacking, need

pytestmark = pytest.mark.skipif(sys.version_info >= (3, 12), reason="None is immortal from 3.12 on")

CONSTANTS = ("None", "True", "False", "NotImplemented")
# As in Python 3.12.1, whose macros count no reference.
CARELESS_HEADER = "#include_next <Python.h>\n" + "".join(
    f"#undef Py_RETURN_{name.upper()}\n#define Py_RETURN_{name.upper()} return Py_{name}\n"
    for name in CONSTANTS
)
# The real module without its stages, and one more that returns each constant.
PROBE = """
#include "module.c"
void snfp_survey(Job *job, Size first) {}
void snfp_climb_portable(Job *job) {}
void snfp_climb_avx2(Job *job) {}
void snfp_climb_avx512(Job *job) {}
static PyObject *constant(PyObject *module, PyObject *place) {
    switch (PyLong_AsLong(place)) {
    case 0: Py_RETURN_NONE;
    case 1: Py_RETURN_TRUE;
    case 2: Py_RETURN_FALSE;
    default: Py_RETURN_NOTIMPLEMENTED;
    }
}
static PyMethodDef probes[] = {{"constant", constant, METH_O}, {0}};
static struct PyModuleDef probe = {PyModuleDef_HEAD_INIT, "probe", NULL, -1, probes};
PyMODINIT_FUNC PyInit_probe(void) { return PyModule_Create(&probe); }
"""
COUNT = """
import sys, native, probe
def lost(value, call, *arguments):
    before = sys.getrefcount(value)
    for _ in range(1000):
        call(*arguments)
    return before - sys.getrefcount(value)
values = [None, True, False, NotImplemented]
spare = values * 5000
print(lost(None, native.use_blas, 1, 1, 1, 1))
for place, value in enumerate(values):
    assert probe.constant(place) is value
    print(lost(value, probe.constant, place))
"""


@pytest.fixture(autouse=True)
def compiled():
    if engine.compiled is None:
        lacking("the stages were not compiled: install gcc and Python's headers")


def test_headers_that_count_no_reference_are_overruled(tmp_path):
    (tmp_path / "Python.h").write_text(CARELESS_HEADER)
    (tmp_path / "probe.c").write_text(PROBE)
    folders = [
        ".",
        sysconfig.get_path("include"),
        np.get_include(),
        ROOT / "solvers/snfp/_machine/c",
    ]
    flags = ["-shared", "-fPIC", "-DPy_LIMITED_API=0x030B0000", *(f"-I{path}" for path in folders)]
    run(need("gcc"), *flags, "probe.c", "-o", "probe.so", cwd=tmp_path)
    (tmp_path / "native.so").write_bytes((tmp_path / "probe.so").read_bytes())
    assert run(sys.executable, "-c", COUNT, cwd=tmp_path).split() == ["0"] * 5


def test_session_solves_lose_no_reference():
    csi, counts = gaussian((1, 2, 1, 1, 2)), []
    for _ in range(2):
        for _ in range(200):
            snfp.solve(csi, power=1.0, session="references")
        counts.append([sys.getrefcount(value) for value in (None, True, False, NotImplemented)])
    # One lost in each solve would come to 200; the interpreter's own caches move a few.
    assert counts[1] == pytest.approx(counts[0], abs=50)
