"""The solver's tests again, with the C built under AddressSanitizer and UBSan."""

import functools
import shutil
import sys
from pathlib import Path

import pytest

from tests.project.commands import copy_sources, run
from tests.support import ROOT, lacking, need

FLAGS = "-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer"
# A file below tests/, and which of its tests. Those named "numpy" never reach the C.
TESTS = {
    "solver/test_twins": "",
    "solver/test_properties": "",
    "solver/test_awkward": "",
    "solver/test_steps": "",
    "solver/test_sessions": "",
    "solver/test_search": "",
    "solver/test_walk": "",
    "objectives/test_climbs": "not slsqp and not 3gpp",
    "objectives/test_convex": "batch or floors or start",
    "solver/test_memory": "workspace",
}


@pytest.fixture(scope="module")
def sanitized(tmp_path_factory):
    """Runs Python on a copy of the project that is built so."""
    gcc, source = need("gcc"), copy_sources(tmp_path_factory.mktemp("sanitized") / "source")
    runtime = run(gcc, "-print-file-name=libasan.so", cwd=source).strip()
    if not Path(runtime).is_absolute():
        lacking("GCC has no AddressSanitizer here")
    shutil.copytree(ROOT / "tests", source / "tests", ignore=shutil.ignore_patterns("__pycache__"))
    build = [sys.executable, "setup.py", "build_ext", "--inplace"]
    run(*build, cwd=source, CC=gcc, LDFLAGS=FLAGS, SNFP_CFLAGS=f"{FLAGS} -O1")

    variables = {
        "LD_PRELOAD": runtime,
        "ASAN_OPTIONS": "detect_leaks=0",  # Python itself leaves much behind
        "PYTHONPATH": str(source / "solvers"),
    }
    python = functools.partial(run, sys.executable, cwd=source, **variables)
    where = "from snfp._machine import engine; print(engine.compiled.__file__)"
    library = Path(python("-c", where).strip())
    assert library.is_relative_to(source)
    assert b"__asan_report" in library.read_bytes()
    assert b"__ubsan_handle" in library.read_bytes()
    return python


# The usual limit holds for each test inside, so a hang is still caught. A busy machine is no fault.
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("name", TESTS)
def test_the_compiled_stages_stay_within_their_memory(sanitized, name):
    chosen = " and ".join(filter(None, ["not numpy", TESTS[name]]))
    sanitized("-m", "pytest", "-xqs", "-k", chosen, f"tests/{name}.py")
