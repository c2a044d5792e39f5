"""The figures that the paper states in its text, and ours beside them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from snfp import theory
from snfp_client.sweeps._paper import NAMES, paper
from snfp_client.sweeps._statistics import Estimate, bootstrap
from snfp_client.sweeps._tables import Row, Table


@dataclass(frozen=True)
class _Claim:
    """A printed figure, the methods and axis values it rests on, and how to measure it."""

    result: str
    printed: str
    labels: Sequence[str]
    values: Sequence[Any]
    measure: Callable[[Table], Estimate | None]


def compare(table: Table, paper_channels: bool) -> Iterator[Row]:
    """A row for each of the paper's figures that this table measures under the same conditions."""
    sweep = table.sweep
    if sweep.name not in NAMES or not (paper_channels or sweep.kind == "wishart"):
        return
    original = paper(sweep.name)
    if (sweep.kind, sweep.axis, sweep.fields) != (original.kind, original.axis, original.fields):
        return
    for claim in _CLAIMS[sweep.name]:
        same = all(sweep.methods.get(label) == original.methods[label] for label in claim.labels)
        covered = sweep.axis is None or set(claim.values) <= set(sweep.values)
        if sweep.kind == "certificate":  # its figures pool all iterations
            covered = sweep.values == original.values
        if same and covered and (ours := claim.measure(table)) is not None:
            yield {
                "sweep": sweep.name,
                "result": claim.result,
                "paper": claim.printed,
                "ours": ours.value,
                "confidence_low": ours.low,
                "confidence_high": ours.high,
                "realizations": ours.realizations,
            }


def percent_of(
    table: Table, column: str, label: str, baseline: str, at: Sequence[Any], pick: Any = np.min
) -> Estimate | None:
    """A method's mean WSR or median time as a percentage of a baseline's.

    Of several points, the result is the one that `pick` takes.
    """
    average: Any = np.median if column.endswith("_ms") else np.mean
    cells = [table.samples(column, name, value) for name in (label, baseline) for value in at]
    count = min(len(cell) for cell in cells)
    if count == 0:
        return None
    own, base = np.split(np.stack([cell[:count] for cell in cells], axis=1), 2, axis=1)
    return bootstrap(lambda top, low: pick(100 * average(top, 0) / average(low, 0)), own, base)


def _wsr(where: str, at: Sequence[Any], pick: Any = np.min, **printed: str) -> list[_Claim]:
    return _percentages(f"WSR, % of WMMSE, {where}", "wsr", "wmmse", at, pick, printed)


def _time(where: str, column: str, at: Any, **printed: str) -> list[_Claim]:
    return _percentages(f"time, % of WMMSE-EVD, {where}", column, "wmmse_evd", [at], min, printed)


def _percentages(
    what: str, column: str, baseline: str, at: Sequence[Any], pick: Any, printed: dict[str, str]
) -> list[_Claim]:
    def claim(label: str) -> _Claim:
        return _Claim(
            f"{what}: {label}",
            printed[label],
            (label, baseline),
            at,
            lambda table: percent_of(table, column, label, baseline, at, pick),
        )

    return [claim(label) for label in printed]


def _pooled(what: str, column: str, statistic: Any, **printed: str) -> list[_Claim]:
    def claim(label: str) -> _Claim:
        return _Claim(
            f"{what}: {label}",
            printed[label],
            (label,),
            (),
            lambda table: bootstrap(statistic, table.by_realization(column, label)),
        )

    return [claim(label) for label in printed]


def fifth_percentile(values: np.ndarray) -> float:
    return float(np.percentile(values, 5))


def _violations(table: Table) -> Estimate:
    count = sum(row["theorem_violated"] for row in table.rows)
    return Estimate(count, realizations=table.rows[-1]["realization"] + 1)


def _example(what: str, printed: str, compute: Callable[[float], float]) -> _Claim:
    return _Claim(f"c = 0.001: {what}", printed, (), (), lambda _: Estimate(float(compute(0.001))))


_ALL_TX, _ALL_USERS, _LOW_SNR = paper("antennas").values, paper("users").values, (70, 80, 90)
_CLAIMS = {
    "convergence": [
        *_wsr("iteration 5", [5], nfp="81.744", rank1="83.742", rank4="94.999"),
        *_wsr("iteration 5", [5], rank8="98.188", rank16="99.698"),
        *_time("iteration 5", "time_ms", 5, nfp="11.9", rank1="11.7", rank4="13.0"),
        *_time("iteration 5", "time_ms", 5, rank8="14.6", rank16="17.6"),
    ],
    "antennas": [
        *_wsr("least over tx", _ALL_TX, rank4="98.326", rank8="99.354", rank16="99.921"),
        *_wsr("tx 512", [512], rank8="99.354", rank16="99.921"),
        *_time("tx 512", "solve_ms", 512, rank8="5.84", rank16="6.83"),
    ],
    "users": [
        *_wsr("3 users", [3], nfp="95.626"),
        *_wsr("24 users", [24], nfp="87.228"),
        *_wsr("least over users", _ALL_USERS, rank8="99.275", rank16="99.857"),
        *_wsr("most over users", _ALL_USERS, np.max, rank8="99.978"),
        *_time("24 users", "solve_ms", 24, rank16="105"),
    ],
    "snr": [
        *_wsr("least over 70 to 90 dB", _LOW_SNR, nfp="98.253", rank8="99.998"),
        *_wsr("most over 70 to 90 dB", _LOW_SNR, np.max, nfp="99.974"),
        *_wsr("100 dB", [100], nfp="93.229", rank8="99.895"),
        *_wsr("120 dB", [120], nfp="78.830", rank8="96.820", rank16="98.974"),
        *_wsr("120 dB", [120], rank24="99.707", rank32="99.946"),
    ],
    "certificate": [
        *_pooled("mean gain ratio", "ratio", np.mean, rank8="0.7599", rank16="0.9571"),
        *_pooled("mean gain ratio", "ratio", np.mean, rank24="0.9953"),
        *_pooled("5th percentile", "ratio", fifth_percentile, rank8="0.4820", rank16="0.8812"),
        *_pooled("5th percentile", "ratio", fifth_percentile, rank24="0.9860"),
        *_pooled("mean Theorem 1 bound", "theorem_bound", np.mean, rank8="0.2385"),
        *_pooled("mean Theorem 1 bound", "theorem_bound", np.mean, rank16="0.8469"),
        *_pooled("mean Theorem 1 bound", "theorem_bound", np.mean, rank24="0.9788"),
        _Claim("violations of Theorem 1", "0", (), (), _violations),
    ],
    "wishart": [
        _example("lower edge", "0.937754", lambda c: theory.mp_edges(c)[0]),
        _example("0.8 quantile", "1.031095", lambda c: theory.mp_quantile(0.8, c)),
        _example("bound at rank fraction 0.2", "0.90046", lambda c: theory.gain_bound(0.2, c)),
        _example("rank fraction for loss 0.1", "0.19627", lambda c: theory.rank_fraction(0.1, c)),
    ],
}
