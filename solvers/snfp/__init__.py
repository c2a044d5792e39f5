"""Weighted sum-rate beamforming for multicell MIMO, in process."""

from snfp._channels import hex_channels
from snfp._errors import InvalidRequestError
from snfp._solution import Certificate, Solution, Timing
from snfp._solve import solve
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
