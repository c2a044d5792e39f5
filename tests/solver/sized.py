"""Seeded requests of every shape and option that bears on memory, at a chosen size."""

import itertools
import math

import numpy as np

from snfp._interface.request import parse
from snfp._request.memory import working_bytes
from tests.support import gaussian

# Multiply-adds, roughly, of the largest product in an iteration. It keeps a request quick.
_MOST_WORK = 2e9


def sized_request(seed, least, most, threads=1):
    """The fields of a request whose estimate is within the bounds."""
    for attempt in itertools.count():
        rng = np.random.default_rng([seed, attempt])
        shape, fields = _draw(rng)
        batch, users, bs, rx, tx = shape
        antennas = fields["subband"] * users * rx
        side = tx if fields["method"].startswith("wmmse_") else min(antennas, tx)
        work = batch / fields["subband"] * bs * side * tx * (antennas + side)
        fits = math.prod(shape) <= most / 8
        if not fits or work > _MOST_WORK or batch * bs * users > 2e5:
            continue
        blank = np.broadcast_to(np.complex64(1), shape)
        if least <= working_bytes(parse(fields | {"csi": blank}), threads) <= most:
            csi = gaussian(shape, seed)
            if fields.pop("initial", None) is not None:
                fields["initial"] = gaussian((users, tx, fields["streams"]))
            kind = rng.choice(["F", "F", "D", "f"])
            return fields | {"csi": (csi.real if kind == "f" else csi).astype(kind)}


def _draw(rng):
    def count(most, chance=1.0):
        return int(most ** rng.random()) if rng.random() < chance else 1

    def pick(*values):
        return values[rng.integers(len(values))]

    bs, rx, blocks = count(40, 0.8), pick(1, 1, 2, 2, 4, 4, 8, 17), count(100, 0.35)
    users, tx = bs * count(100), 4 * count(1000)
    batch, streams = blocks * count(3000, 0.4), min(count(rx + 1), tx)
    fields = {
        "serving": np.arange(users) % bs if rng.random() < 0.8 else rng.integers(bs, size=users),
        "power": pick(0.1, 100),
        "streams": streams,
        "subband": blocks,
        "max_iterations": 3,
        "tolerance": pick(1e-4, 0.1),  # a loose one converges in time for a search to follow
        "method": pick(*["spectral_nfp"] * 8, "wmmse", "nfp", "wmmse_evd", "wmmse_direct"),
    }
    options = {
        "rank": count(200),
        "eigensolver": "exact",
        "acceleration": pick("nesterov", "none"),
        "start": pick("rzf", "mrt", "mmse", "slnr"),
        "initial": np.ones((users, tx, streams), np.int8),
        "restarts": 1,
        "session": "sized",
        "certificate": pick("full", "off"),
        "decouple_streams": True,
        "csi_error": 0.01,
    }
    fields |= {name: value for name, value in options.items() if rng.random() < 0.15}
    if rng.random() < 0.3 and not fields["method"].startswith("wmmse_"):
        groups = pick(4, tx)
        fields["antenna_power"] = np.full(groups, 0.9 * fields["power"] / groups)
    plain = fields["method"].startswith("wmmse_") or "acceleration" in fields
    if rng.random() < 0.3 and not plain and users * streams < 300:
        objective = pick("sum_rate", "proportional_fair", "max_min", "min_power")
        fields |= {"objective": objective, "max_stream_rate": pick(None, 4)}
        fields["min_rates"] = pick(0.01, 30) if objective in ("sum_rate", "min_power") else None
    return (batch, users, bs, rx, tx), fields
