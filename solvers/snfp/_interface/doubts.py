"""What is valid in a request, but probably not meant."""

from collections.abc import Iterator

import numpy as np

from snfp._interface.request import Request

_LOW_SNR = 1e-3


def doubts(request: Request, best_snr: float) -> Iterator[str]:
    """The reply's warnings. `best_snr` is the largest power x |row of csi|^2 / noise."""
    if best_snr < _LOW_SNR:
        yield (
            "every link's SNR is below -30 dB, so the units are probably wrong:"
            " csi is a linear amplitude, and power and noise are linear in one unit"
        )
    if request.initial is not None and request.options.max_iterations:
        powered = np.take_along_axis(request.power, request.serving, axis=1) > 0
        dark = ~request.initial.any(axis=(2, 3)) & (request.weights > 0) & powered
        if dark.any():
            yield (
                f"initial gives no power to {dark.sum()} user(s) of positive weight, and zero stays"
                " zero; a session serves such users again"
            )
