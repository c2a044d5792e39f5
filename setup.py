"""Declares the compiled stages; all else is in pyproject.toml."""

import os
import shlex
from pathlib import Path

import numpy
from setuptools import Extension, setup

folder = Path("solvers/snfp/_machine/c")
# CFLAGS come before these. SNFP_CFLAGS come after, and so can overrule them.
flags = ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=fast", "-Wno-psabi"]
# The oldest Python that the wheel serves: both its tag and the API that the C may use.
major, minor = 3, 11
stages = Extension(
    "snfp._machine.native",
    sources=sorted(path.as_posix() for path in folder.glob("*.c")),
    depends=sorted(path.as_posix() for path in [*folder.glob("*.h"), *folder.glob("*/*.c")]),
    include_dirs=[numpy.get_include()],
    define_macros=[("Py_LIMITED_API", f"0x{major:02X}{minor:02X}0000")],
    extra_compile_args=flags + shlex.split(os.environ.get("SNFP_CFLAGS", "")),
    py_limited_api=True,
    optional=True,  # without GCC or Clang the package installs all the same, and runs on NumPy
)
setup(ext_modules=[stages], options={"bdist_wheel": {"py_limited_api": f"cp{major}{minor}"}})
