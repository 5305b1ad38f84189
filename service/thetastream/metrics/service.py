"""Metrics of this service process, summed over its workers."""

import os
from pathlib import Path

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    disable_created_metrics,
    generate_latest,
    multiprocess,
)

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)
# These series start at 0, so that a rate sees the first increase.
_COMMON_REFUSALS = (
    *("invalid_json", "invalid_observation", "unknown_sensor", "sequence_gap", "overloaded"),
    *("store_unavailable", "commit_unknown", "body_too_large", "unauthenticated", "forbidden"),
)
_SKIP_REASONS = ("missing_value", "unknown_sensor", "invalid_line", "stale_timestamp")


class ServiceMetrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = CollectorRegistry()
        self._requests = self._counter(
            "http_requests", "HTTP requests answered.", "method", "route", "status"
        )
        self._durations = self._histogram("http_request", "Time to answer a request.", "route")
        self._observations = self._counter("observations", "Observations applied.")
        self._duplicates = self._counter("duplicates", "Observations skipped as already seen.")
        self._refusals = self._counter("refusals", "Messages refused, by error code.", "reason")
        self._skipped = self._counter("skipped", "Rows and lines that were left out.", "reason")
        self._conflicts = self._counter("commit_conflicts", "Commits redone after another writer.")
        self._commits = self._histogram("commit", "Time for one round trip of commits.")
        self._queue = self._gauge("queue_depth", "Messages waiting to be committed.")
        self.sockets = self._gauge("open_sockets", "Open WebSockets.")
        self._by_request: dict[tuple[str, str, int], tuple[Counter, Histogram]] = {}
        for reason in _COMMON_REFUSALS:
            self._refusals.labels(reason)
        for reason in _SKIP_REASONS:
            self._skipped.labels(reason)

    def answered(self, method: str, route: str, status: int, seconds: float) -> None:
        # `labels` costs more than the two updates together, so its results are kept.
        series = self._by_request.get((method, route, status))
        if series is None:
            series = self._requests.labels(method, route, status), self._durations.labels(route)
            self._by_request[method, route, status] = series
        series[0].inc()
        series[1].observe(seconds)

    def refused(self, code: str) -> None:
        self._refusals.labels(code).inc()

    def skipped(self, reason: str, rows: int) -> None:
        self._skipped.labels(reason).inc(rows)

    def committed(self, seconds: float, conflicts: int) -> None:
        self._commits.observe(seconds)
        if conflicts:
            self._conflicts.inc(conflicts)

    def counted(self, applied: int, duplicates: int) -> None:
        self._observations.inc(applied)
        if duplicates:
            self._duplicates.inc(duplicates)

    def queued(self, messages: int) -> None:
        self._queue.set(messages)

    def render(self) -> bytes:
        folder = os.environ.get("PROMETHEUS_MULTIPROC_DIR")
        if not folder:
            return generate_latest(self._registry)
        _forget_dead_workers(Path(folder))
        everyone = CollectorRegistry()
        multiprocess.MultiProcessCollector(everyone)  # type: ignore[no-untyped-call]
        return generate_latest(everyone)

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"thetastream_{name}_total", text, labels, registry=self._registry)

    def _histogram(self, name: str, text: str, *labels: str) -> Histogram:
        name = f"thetastream_{name}_duration_seconds"
        return Histogram(name, text, labels, registry=self._registry, buckets=_SECONDS)

    def _gauge(self, name: str, text: str) -> Gauge:
        return Gauge(
            f"thetastream_{name}", text, registry=self._registry, multiprocess_mode="livesum"
        )


def _forget_dead_workers(folder: Path) -> None:
    """A dead worker's counts stay in the sums, but its gauges must go. uvicorn does not do it."""
    for file in folder.glob("gauge_live*.db"):
        try:
            os.kill(int(file.stem.rpartition("_")[2]), 0)
        except (ProcessLookupError, PermissionError):
            file.unlink(missing_ok=True)
