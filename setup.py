"""Declares the compiled kernels; all else is in pyproject.toml."""

import numpy
from setuptools import Extension, setup

kernels = Extension(
    "snfp._machine.kernels.native",
    sources=["solvers/snfp/_machine/kernels/native.c"],
    depends=["solvers/snfp/_machine/kernels/small.h"],
    include_dirs=[numpy.get_include()],
    extra_compile_args=["-O3", "-fno-math-errno", "-ffp-contract=fast"],
    py_limited_api=True,
    optional=True,  # without GCC or Clang the package installs all the same, and runs on NumPy
)
setup(ext_modules=[kernels], options={"bdist_wheel": {"py_limited_api": "cp311"}})
