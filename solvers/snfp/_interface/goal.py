"""What a request asks for beyond the plain weighted sum rate, and how rates are scored by it."""

import math
from dataclasses import dataclass

import numpy as np

from snfp._interface.errors import InvalidRequestError
from snfp._interface.fields import Options

SUM_RATE, PROPORTIONAL_FAIR, MAX_MIN, MIN_POWER = (
    "sum_rate",
    "proportional_fair",
    "max_min",
    "min_power",
)
FAIR = (PROPORTIONAL_FAIR, MAX_MIN)
SHORTFALL = 1e-6  # bit/s/Hz by which a rate may be below its minimum, and still meet it


@dataclass(frozen=True)
class Goal:
    """Arrays are (entry of the batch, user), and alike within a subband. Rates are in bit/s/Hz.

    Attributes:
        cap: On a stream's rate; infinite if there is none.
        weights: The subband's mean, and 0 for a user that nothing can reach.
        min_rates: The subband's greatest.
        reachable: Whether any power of its BS can arrive at the user.
        floors: The minima of those within reach.
        moves_levels: Whether it asks for more than a gap.
        holds_rates: Whether some users are to get exactly a rate.
    """

    objective: str
    gap: float
    cap: float
    weights: np.ndarray
    min_rates: np.ndarray
    reachable: np.ndarray
    floors: np.ndarray
    moves_levels: bool
    holds_rates: bool

    def value(self, rates: np.ndarray, wsr: np.ndarray, power: np.ndarray) -> np.ndarray:
        """The objective, from the users' mean rates, their mean WSR and the BSs' power."""
        if self.objective not in FAIR:
            return wsr if self.objective == SUM_RATE else power.sum(axis=-1)
        counted = self.weights > 0
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self.objective == MAX_MIN:
                value = (rates / self.weights).min(axis=-1, where=counted, initial=np.inf)
            else:
                shares = self.weights / self.weights.sum(axis=-1, keepdims=True)
                value = np.exp((shares * np.log(rates)).sum(axis=-1, where=shares > 0))
        return np.where(counted.any(axis=-1), np.minimum(value, np.finfo(float).max), 0)

    def missed(self, rates: np.ndarray) -> np.ndarray:
        return rates < self.min_rates - SHORTFALL

    def share(self, rates: np.ndarray) -> np.ndarray:
        """The part of its minimum that every user within reach gets, up to 1."""
        floors = self.floors
        short = rates < floors
        return (rates / np.where(short, floors, 1)).min(axis=-1, where=short, initial=1)


def goal_of(
    options: Options,
    min_rates: np.ndarray | None,
    weights: np.ndarray,
    csi: np.ndarray,
    serving: np.ndarray,
    power: np.ndarray,
    antenna_power: np.ndarray | None,
) -> Goal | None:
    """None for the plain weighted sum rate. The arrays are a `Request`'s."""
    asked = _asked(options, min_rates)
    if not asked and options.snr_gap == 1:
        return None
    if options.objective == MIN_POWER and min_rates is None:
        raise InvalidRequestError(
            "objective: 'min_power' needs min_rates above 0, or else the least power is 0"
        )
    if options.max_stream_rate == 0:
        raise InvalidRequestError("max_stream_rate: got 0, expected more; leave it out for no cap")
    if asked and options.max_iterations:
        _require_water_filling(asked, options)

    entries, users = np.arange(len(csi)), np.arange(csi.shape[1])
    firsts, group = entries[:: options.subband], entries // options.subband
    heard = csi[entries[:, None], users, serving].any(axis=2)
    if antenna_power is not None:
        live = np.minimum.reduceat(antenna_power, firsts)[group[:, None], serving] > 0
        heard &= live.repeat(heard.shape[-1] // live.shape[-1], axis=-1)
    heard = heard.any(axis=-1) & (power[entries[:, None], serving] > 0)
    reachable = np.logical_or.reduceat(heard, firsts)[group]
    if options.subband > 1:
        weights = (np.add.reduceat(weights, firsts) / np.bincount(group)[:, None])[group]
        min_rates = None if min_rates is None else np.maximum.reduceat(min_rates, firsts)[group]
    holds_rates = min_rates is not None or options.objective == MAX_MIN
    min_rates = np.zeros(weights.shape) if min_rates is None else np.array(min_rates)
    return Goal(
        options.objective,
        options.snr_gap,
        options.max_stream_rate or math.inf,
        weights * reachable,
        min_rates,
        reachable,
        min_rates * reachable,
        asked is not None,
        holds_rates,
    )


def _asked(options: Options, min_rates: np.ndarray | None) -> str | None:
    """The first field that only a rule for the water levels can serve."""
    if options.objective != SUM_RATE:
        return f"objective: {options.objective!r}"
    if min_rates is not None:
        return "min_rates: a minimum"
    return None if options.max_stream_rate is None else "max_stream_rate: a cap"


def _require_water_filling(asked: str, options: Options) -> None:
    if options.method in ("wmmse_evd", "wmmse_direct"):
        cause = f"method {options.method!r} is the paper's baseline for the weighted sum rate"
        remedy = "'wmmse' is the same update with it"
    elif options.acceleration != "adaptive":
        cause = f"acceleration {options.acceleration!r} takes only the paper's plain steps"
        remedy = "leave it on 'adaptive'"
    else:
        return
    raise InvalidRequestError(
        f"{asked} needs water-filling, and {cause}; {remedy}. With max_iterations=0 any"
        " beamformers can be rated by it"
    )
