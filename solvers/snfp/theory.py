"""The paper's rank rules (section V), for a curvature L = C C^H with i.i.d. Gaussian C.

C is tx x M, where M counts the streams of the whole network, and `ratio` is c = tx / M. Every
result is about one transmit update: the share of the WMMSE step's gain that a rank keeps.

`capacity_bound`, a ceiling on the WSR of given channels, is offered here too.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import betaincinv

from snfp import _wishart
from snfp._capacity import capacity_bound
from snfp._interface.errors import InvalidRequestError, brief, refuse_unknown
from snfp._interface.fields import Rule
from snfp._interface.solution import _known

__all__ = [
    "FiniteResult",
    "RankAdvice",
    "advise_rank",
    "capacity_bound",
    "gain_bound",
    "mp_cdf",
    "mp_edges",
    "mp_quantile",
    "rank_fraction",
    "wishart_probability",
    "wishart_spectra",
]

_INT32_MAX = 2**31 - 1
_MAX_SAMPLED_TX = 8192
_MAX_SAMPLES = 20_000
_SAMPLED_ENTRIES = 2**22  # samples x tx, which the time of a request follows

_RULES = {
    "tx": Rule("Transmit antennas of a BS.", int, minimum=1, maximum=_INT32_MAX),
    "total_streams": Rule(
        "Streams in the whole network: cells x users x streams.", int, minimum=1, maximum=_INT32_MAX
    ),
    "loss": Rule(
        "Share of the WMMSE step's gain that may be lost; above 0 and below 1.", float, maximum=1
    ),
    "failure_probability": Rule(
        "Also sample finite matrices, for the smallest rank that loses more than `loss` at most"
        f" this often; above 0 and below 1. Needs tx of at most {_MAX_SAMPLED_TX}.",
        float,
        maximum=1,
    ),
}


@dataclass(frozen=True, kw_only=True)
class FiniteResult:
    """The sampled probability that `rank` is certain to keep 1 - loss of the gain.

    Attributes:
        rank: The eigenpairs kept, r.
        probability: The share of samples with lambda_(r+1) <= (1 + loss) lambda_tx.
        confidence_low: With `confidence_high`, its 95% Clopper-Pearson interval.
        samples: How many matrices were drawn.
    """

    rank: int
    probability: float
    confidence_low: float
    confidence_high: float
    samples: int


@dataclass(frozen=True, kw_only=True)
class RankAdvice:
    """The answer of `advise_rank`, the same type in process and from a server.

    Attributes:
        applies: Whether tx is below the total streams. If not, only `note` is set.
        rank_fraction: The asymptotic rule's r / tx.
        rank: That fraction of tx, rounded up; at most tx - 1, the exact update.
        note: What the numbers mean, or what to do in their place.
        finite: The finite-size rank, if a failure probability was given.
    """

    applies: bool
    rank_fraction: float | None = None
    rank: int | None = None
    note: str = ""
    finite: FiniteResult | None = None

    def to_dict(self) -> dict[str, Any]:
        """The reply's fields as plain values."""
        return asdict(self)

    @classmethod
    def from_dict(cls, reply: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. Fields that only a later release knows are passed over."""
        values = _known(cls, reply)
        if "finite" in values:
            values["finite"] = FiniteResult(**_known(FiniteResult, values["finite"]))
        return cls(**values)


def mp_edges(ratio: float) -> tuple[float, float]:
    """The support (a_c, b_c) of the Marchenko-Pastur law, the limiting spectrum of L / M."""
    root = math.sqrt(_open_fraction("ratio", ratio))
    return (1 - root) ** 2, (1 + root) ** 2


def mp_cdf(x: ArrayLike, ratio: float) -> Any:
    """F_c(x): the share of the eigenvalues of L / M at or below x, elementwise."""
    low, high = mp_edges(ratio)
    inside = np.clip(_reals("x", x, -np.inf, np.inf), low, high)
    return _cdf_at_angle(2 * np.arctan2(np.sqrt(inside - low), np.sqrt(high - inside)), ratio)[()]


def mp_quantile(probability: ArrayLike, ratio: float) -> Any:
    """The inverse of `mp_cdf`, elementwise; 0 and 1 give the edges."""
    low, high = mp_edges(ratio)

    def angle(target: float) -> float:
        return brentq(lambda at: _cdf_at_angle(at, ratio) - target, 0, np.pi, xtol=1e-14)

    angles = np.vectorize(angle, otypes=[float])(_reals("probability", probability, 0, 1))
    return (low + (high - low) * np.sin(angles / 2) ** 2)[()]


def gain_bound(rank_fraction: ArrayLike, ratio: float) -> Any:
    """The share of the WMMSE step's gain that r / tx keeps at least, as tx grows; elementwise."""
    discarded = mp_quantile(1 - _reals("rank_fraction", rank_fraction, 0, 1), ratio)
    return np.maximum(2 - discarded / mp_edges(ratio)[0], 0)


def rank_fraction(loss: float, ratio: float) -> float:
    """The smallest r / tx whose `gain_bound` is 1 - loss."""
    return float(1 - mp_cdf((1 + _open_fraction("loss", loss)) * mp_edges(ratio)[0], ratio))


def wishart_spectra(tx: int, total_streams: int, samples: int, seed: int = 0) -> np.ndarray:
    """Draw the eigenvalues of L / M, largest first: (samples, tx)."""
    tx, total_streams, samples, rng = _sampling(tx, total_streams, samples, seed)
    return _wishart.spectra(tx, total_streams, samples, rng) / total_streams


def wishart_probability(
    tx: int,
    total_streams: int,
    rank: int,
    loss: float,
    *,
    samples: int | None = None,
    seed: int = 0,
) -> FiniteResult:
    """Sample a lower bound on the probability that `rank` keeps 1 - loss of the gain."""
    tx, total_streams, samples, rng = _sampling(tx, total_streams, samples, seed)
    rank = Rule("", int, maximum=tx - 1).check("rank", rank)
    needed = _wishart.needed_ranks(tx, total_streams, _open_fraction("loss", loss), samples, rng)
    return _finite_result(needed, rank, tx)


def advise_rank(
    tx: int, total_streams: int, loss: float, failure_probability: float | None = None
) -> RankAdvice:
    """The rank that keeps 1 - loss of the WMMSE step's gain. The same question, the same answer."""
    tx, total_streams = _check("tx", tx), _check("total_streams", total_streams)
    loss = _open_fraction("loss", loss)
    if failure_probability is not None:
        failure_probability = _open_fraction("failure_probability", failure_probability)
    if tx >= total_streams:
        return RankAdvice(
            applies=False,
            note=f"The rule does not apply: it needs tx ({tx}) below the total streams"
            f' ({total_streams}). Solve with rank="auto", which chooses from the channel itself.',
        )
    fraction = rank_fraction(loss, tx / total_streams)
    note = (
        "Enough for one step if the curvature's factor is i.i.d. Gaussian. Channels with unequal"
        ' path losses are not; rank="auto" chooses from the channel itself.'
    )
    finite = None
    if failure_probability is not None:
        finite = _smallest_rank(tx, total_streams, loss, failure_probability)
        if finite.confidence_low < 1 - failure_probability:
            note += (
                f" The {finite.samples} samples confirm a failure probability of only"
                f" {1 - finite.confidence_low:.2g} at rank {finite.rank}."
            )
    rank = min(math.ceil(fraction * tx), tx - 1)
    return RankAdvice(applies=True, rank_fraction=fraction, rank=rank, note=note, finite=finite)


def _advise(fields: Mapping[str, Any]) -> RankAdvice:
    """`advise_rank` for a request's fields; None stands for a field left out."""
    refuse_unknown(fields, _RULES)
    for name in ("tx", "total_streams", "loss"):
        if fields.get(name) is None:
            raise InvalidRequestError(f"{name}: missing. {_RULES[name].doc}")
    return advise_rank(**fields)


def _cdf_at_angle(angle: Any, ratio: float) -> np.ndarray:
    """The density's integral in closed form, at x = 1 + c - 2 sqrt(c) cos(angle)."""
    root, sine = math.sqrt(ratio), np.sin(angle)
    turn = np.arctan2(root * sine, 1 - root * np.cos(angle))
    value = (angle + turn + (sine - turn / root) / root) / np.pi
    return np.where(angle >= np.pi, 1.0, np.clip(value, 0, 1))


def _smallest_rank(tx: int, total_streams: int, loss: float, failure: float) -> FiniteResult:
    if tx > _MAX_SAMPLED_TX:
        raise InvalidRequestError(
            f"tx: got {tx}, expected at most {_MAX_SAMPLED_TX} with `failure_probability`;"
            " leave that out for the asymptotic rule"
        )
    tx, total_streams, samples, rng = _sampling(tx, total_streams, None, 0)
    needed = np.sort(_wishart.needed_ranks(tx, total_streams, loss, samples, rng))
    return _finite_result(needed, int(needed[-1 - int(failure * samples)]), tx)


def _finite_result(needed: np.ndarray, rank: int, tx: int) -> FiniteResult:
    hits, misses = int(np.sum(needed <= rank)), int(np.sum(needed > rank))
    low = float(betaincinv(hits, misses + 1, 0.025)) if hits else 0.0
    return FiniteResult(
        rank=rank,
        probability=hits / needed.size,
        confidence_low=1.0 if rank == tx - 1 else low,  # the exact update cannot fail
        confidence_high=float(betaincinv(hits + 1, misses, 0.975)) if misses else 1.0,
        samples=needed.size,
    )


def _sampling(
    tx: int, total_streams: int, samples: int | None, seed: int
) -> tuple[int, int, int, np.random.Generator]:
    tx, total_streams = _check("tx", tx), _check("total_streams", total_streams)
    if total_streams < tx:
        raise InvalidRequestError(
            f"total_streams: got {total_streams}, expected at least tx ({tx})"
        )
    if samples is None:
        samples = min(max(_SAMPLED_ENTRIES // tx, 500), _MAX_SAMPLES)
    samples = Rule("", int, minimum=1).check("samples", samples)
    return tx, total_streams, samples, np.random.default_rng(Rule("", int).check("seed", seed))


def _check(name: str, value: Any) -> Any:
    return _RULES[name].check(name, value)


def _open_fraction(name: str, value: Any) -> float:
    number = value.item() if isinstance(value, np.generic) else value
    if isinstance(number, str):
        number = Rule("", float)._from_text(number)
    if not isinstance(number, float) or not 0 < number < 1:
        raise InvalidRequestError(
            f"{name}: got {brief(number)}, expected a number above 0 and below 1"
        )
    return number


def _reals(name: str, value: ArrayLike, low: float, high: float) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not np.all((low <= array) & (array <= high)):
        raise InvalidRequestError(
            f"{name}: got {brief(value)}, expected real numbers from {low} to {high}"
        )
    return array.astype(float)
