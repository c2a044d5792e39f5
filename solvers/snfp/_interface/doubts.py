"""What is valid in a request, but probably not meant. Ordinary input costs no pass over `csi`."""

import math
from collections.abc import Iterator

import numpy as np

from snfp._interface.channel import TOY_ENTRIES
from snfp._interface.request import Request

_LOW_SNR = 1e-3
_HIGH_SNR = 1e10  # between one pair of antennas; a user at the foot of a macro BS has about 80 dB
_UNITS = "csi is a linear amplitude, and power and noise are linear in one unit"
# Gains and path losses in dB.
_DECIBEL_RANGES = ((-400, -10), (40, 300))


def doubts(request: Request, best_snr: float) -> Iterator[str]:
    """The reply's warnings. `best_snr` is the largest power x |row of csi|^2 / noise."""
    yield from request.notes
    csi = request.csi
    rx, tx = csi.shape[-2:]
    if rx >= 8 and rx > 2 * tx:
        yield (
            f"users have {rx} antennas and BSs only {tx}; if csi has its axes in another order,"
            " name them with `axes`"
        )
    if span := _decibel_span(csi):
        yield (
            f"csi is real and runs from {span}, so it looks like dB; it must be a linear"
            " amplitude, such as 10 ** (gain_db / 20), and complex to carry the phases"
        )
    elif best_snr < _LOW_SNR:
        yield _why_silent(request)
    elif best_snr > _HIGH_SNR * tx:
        yield (
            f"the best link's SNR is {10 * math.log10(best_snr / tx):.0f} dB, beyond any radio, so"
            f" csi may lack its path loss, or the units are wrong: {_UNITS}"
        )
    if request.options.session == "":
        yield (
            "session is empty, and so shared with every caller who sends it empty;"
            " name it, or leave it out for no session"
        )
    if request.initial is not None and request.options.max_iterations:
        powered = np.take_along_axis(request.power, request.serving, axis=1) > 0
        dark = ~request.initial.any(axis=(2, 3)) & (request.weights > 0) & powered
        if dark.any():
            yield (
                f"initial gives no power to {dark.sum()} user(s) of positive weight, and zero stays"
                " zero; a session serves such users again"
            )


def _why_silent(request: Request) -> str:
    if not request.csi.any():
        return "csi is all zero, so no user can be served"
    if not request.power.any():
        return "power is zero at every BS, so no user can be served"
    return f"every link's SNR is below -30 dB, so the units are probably wrong: {_UNITS}"


def _decibel_span(csi: np.ndarray) -> str | None:
    first = complex(csi.item(0))
    if first.imag or 0 < first.real < 40 or csi.size == 1:
        return None
    if csi.dtype.kind == "c" and csi.imag.any():
        return None
    low, high = csi.real.min(), csi.real.max()
    is_decibels = any(least <= low and high <= most for least, most in _DECIBEL_RANGES)
    # Gains relative to the strongest reach up to 0 dB.
    is_decibels |= -400 <= low <= -10 and high <= 0 and csi.size > TOY_ENTRIES
    return f"{low:.4g} to {high:.4g}" if is_decibels else None
