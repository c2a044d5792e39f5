"""The compiled stages, if the installation found a C compiler."""

import importlib
from typing import Any

from snfp._machine import blas

compiled: Any
try:
    compiled = importlib.import_module("snfp._machine.native")
    compiled.use_blas(*map(blas.address, ("zgemm", "zherk", "zpotrf", "zheevd")))
except ImportError:
    compiled = None

# The widest vector instructions to use, of those that the processor has: 128, 256 or 512.
vector_bits = 512


def takes(rx: int) -> bool:
    """Users of very many antennas are left to NumPy, for which their matrices are large enough."""
    return compiled is not None and rx <= compiled.MAX_RX


def describe() -> str:
    return "compiled kernels" if compiled else "NumPy kernels"
