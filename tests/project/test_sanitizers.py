"""The solver's tests again, with the C built under AddressSanitizer and UBSan."""

import shutil
import sys
from pathlib import Path

from tests.project.commands import copy_sources, run
from tests.support import ROOT, lacking, need

FLAGS = "-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer"
TESTS = ["twins", "properties", "awkward", "steps", "sessions", "search"]


def test_the_compiled_stages_stay_within_their_memory(tmp_path):
    gcc, source = need("gcc"), copy_sources(tmp_path / "source")
    runtime = run(gcc, "-print-file-name=libasan.so", cwd=source).strip()
    if not Path(runtime).is_absolute():
        lacking("GCC has no AddressSanitizer here")
    shutil.copytree(ROOT / "tests", source / "tests", ignore=shutil.ignore_patterns("__pycache__"))
    build = [sys.executable, "setup.py", "build_ext", "--inplace"]
    run(*build, cwd=source, CC=gcc, LDFLAGS=FLAGS, SNFP_CFLAGS=f"{FLAGS} -O1")

    sanitized = {
        "LD_PRELOAD": runtime,
        "ASAN_OPTIONS": "detect_leaks=0",  # Python itself leaves much behind
        "PYTHONPATH": str(source / "solvers"),
    }
    where = "from snfp._machine import engine; print(engine.compiled.__file__)"
    library = Path(run(sys.executable, "-c", where, cwd=source, **sanitized).strip())
    assert library.is_relative_to(source)
    assert b"__asan_report" in library.read_bytes()
    assert b"__ubsan_handle" in library.read_bytes()
    files = [f"tests/solver/test_{name}.py" for name in TESTS]
    run(sys.executable, "-m", "pytest", "-xqs", "-k", "not numpy", *files, cwd=source, **sanitized)
