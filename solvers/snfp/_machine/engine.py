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

# Whether to pass over the vector instructions that the processor has.
portable = False


def takes(rx: int) -> bool:
    """Users of very many antennas are left to NumPy, for which their matrices are large enough."""
    return compiled is not None and rx <= compiled.MAX_RX


def describe() -> str:
    return "compiled kernels" if compiled else "NumPy kernels"
