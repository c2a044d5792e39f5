"""Weighted sum-rate beamforming for multicell MIMO, in process."""

import importlib
from types import ModuleType

from snfp._channels import hex_channels
from snfp._interface.errors import InvalidRequestError
from snfp._interface.solution import Certificate, Solution, Timing
from snfp._request.run import solve
from snfp._version import __version__

__all__ = [
    "Certificate",
    "InvalidRequestError",
    "Solution",
    "Timing",
    "__version__",
    "hex_channels",
    "solve",
]


def __getattr__(name: str) -> ModuleType:
    if name == "theory":  # on first use, since it loads much more of SciPy than the solvers do
        return importlib.import_module("snfp.theory")
    raise AttributeError(f"module 'snfp' has no attribute {name!r}")
