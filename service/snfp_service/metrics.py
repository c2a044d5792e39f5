"""Prometheus metrics. Every label takes its values from a fixed set, never from a request."""

import functools
from collections.abc import Callable

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from snfp_proto.errors import Cause
from snfp_service.jobs import Outcome

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
_ITERATIONS = (0, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._requests = functools.cache(
            self._counter(
                "requests", "Requests, by how they ended.", "transport", "call", "outcome"
            ).labels
        )
        self.refusals = self._counter("refusals", "Requests refused.", "cause")
        self.session_reads = self._counter(
            "session_reads", "Solves with a session: warm (hit) or cold (miss).", "result"
        )
        self.store_errors = self._counter("session_store_errors", "Failed reads and writes.")
        self.restarts = self._counter("worker_restarts", "Solver processes replaced.")
        self.stalls = self._counter("stalled_readers", "Connections closed for an unread reply.")
        stages = Histogram(
            "snfp_stage_seconds",
            "Time that solve requests spent in each stage.",
            ["stage"],
            buckets=_SECONDS,
            registry=self.registry,
        )
        self._stage = functools.cache(stages.labels)
        self.iterations = Histogram(
            "snfp_iterations",
            "Iterations per problem.",
            buckets=_ITERATIONS,
            registry=self.registry,
        )
        # A series that appears with its first event hides that event from rate().
        for cause in Cause:
            self.refusals.labels(cause.value)
        for result in ("hit", "miss"):
            self.session_reads.labels(result)

    def _counter(self, name: str, doc: str, *labels: str) -> Counter:
        return Counter(f"snfp_{name}", doc, labels, registry=self.registry)

    def gauge(self, name: str, doc: str, read: Callable[[], float]) -> None:
        Gauge(f"snfp_{name}", doc, registry=self.registry).set_function(read)

    def record(self, labels: tuple[str, str, str], seconds: float, outcome: Outcome | None) -> None:
        """Count a request. `labels` are its transport, its call and how it ended."""
        self._requests(*labels).inc()
        if labels[1:] == ("solve", "ok"):
            self._stage("total").observe(seconds)
        if outcome is None:
            return
        for stage, milliseconds in outcome.stage_ms.items():
            self._stage(stage).observe(milliseconds / 1e3)
        for count in outcome.iterations:
            self.iterations.observe(count)
        if outcome.session is not None:
            self.session_reads.labels("hit" if outcome.warm_start else "miss").inc()
