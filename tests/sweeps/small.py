"""A network small enough to sweep in a second, and a client that watches a real server."""

import threading
from dataclasses import replace

import numpy as np

import snfp
from snfp_client import Client, sweeps

PLAIN = {
    "power": 100,
    "noise": 1e-8,
    "streams": 2,
    "start": "rzf",
    "acceleration": "none",
    "tolerance": 0,
    "max_iterations": 6,
}
SMALL = sweeps.Sweep(
    "small",
    ["nfp", "rank2", "wmmse", "wmmse_evd"],
    axis="tx",
    values=(4, 8),
    fields={"users": 1, "max_iterations": 6},
)


def small(**changes):
    return replace(SMALL, **changes)


def run(sweep, folder, server=None, **options):
    """The rows of one sweep."""
    url = None if server is None else server.grpc_url
    options = {"url": url, "realizations": 7, "progress": False, **options}
    return sweeps.run(sweep, folder, **options)[sweep.name]


def column(rows, name, **where):
    return np.array([row[name] for row in rows if where.items() <= row.items()])


def local(realization, tx, users=1, **fields):
    return snfp.solve(snfp.hex_channels(tx, users, realization), **{**PLAIN, **fields})


class Watched(Client):
    """Logs each solve as (problems, method, others in flight), after `before(calls so far)`."""

    def __init__(self, url, before=lambda count: None, **options):
        super().__init__(url, **options)
        self.log = []
        self._before, self._running, self._guard = before, 0, threading.Lock()

    def solve(self, csi, **fields):
        with self._guard:
            self._before(len(self.log))
            self.log.append((len(csi), fields.get("method"), self._running))
            self._running += 1
        try:
            return super().solve(csi, **fields)
        finally:
            with self._guard:
                self._running -= 1
