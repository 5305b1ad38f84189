"""The service: traffic, errors, latency and load.

These metrics count one replica's own work, so they are summed. `store_up` is the exception.
"""

from grafana_foundation_sdk.models.dashboard import Dashboard

from .page import Panels, page
from .panels import chart, figure, steps, value_map

# Probes and scrapes would dilute the figures of real traffic.
TRAFFIC = 'route!~"/healthz|/readyz|/metrics"'


def build() -> Dashboard:
    return page(
        "service",
        "Traffic, errors, latency and load, over all replicas.",
        top=_summary(),
        sections={"Observations": _observations(), "HTTP": _http(), "Commits": _commits()},
    )


def _rate(counter: str, *, by: str = "") -> str:
    grouping = f" by ({by}) " if by else ""
    return f"sum{grouping}(rate(thetastream_{counter}[$__rate_interval]))"


def _quantile(share: float, buckets: str, *, by: str = "le") -> str:
    return f"histogram_quantile({share}, {_rate(buckets, by=by)})"


def _summary() -> Panels:
    requests = _rate(f"http_requests_total{{{TRAFFIC}}}")
    errors = _rate(f'http_requests_total{{{TRAFFIC}, status=~"5.."}}')
    return [
        figure(
            "Replicas up", "Those that answer a scrape.", 'sum(up{job="thetastream"})'
        ).thresholds(steps("red", {1: "green"})),
        figure(
            "Store", "Down if any replica cannot reach it.", "min(thetastream_store_up)"
        ).mappings([value_map({"0": ("down", "red"), "1": ("up", "green")})]),
        figure("Observations", "Applied per second.", _rate("observations_total"), unit="cps"),
        figure(
            "Server errors",
            "The share of requests answered with 5xx.",
            f"({errors} or vector(0)) / ({requests} > 0)",
            unit="percentunit",
        )
        .thresholds(steps("green", {0.01: "orange", 0.05: "red"}))
        .no_value("No requests"),
        figure(
            "Commit time, p99",
            "Includes the store's write to disk.",
            _quantile(0.99, "commit_duration_seconds_bucket") + " > 0",
            unit="s",
        ).no_value("No commits"),
        figure("Open sockets", "WebSockets now open.", "sum(thetastream_open_sockets)"),
    ]


def _observations() -> Panels:
    return [
        chart(
            "Applied and duplicate",
            "Duplicates are resent observations that were recognised and not counted again.",
            {"applied": _rate("observations_total"), "duplicate": _rate("duplicates_total")},
            unit="cps",
        ).min(0),
        chart(
            "Refusals",
            "Messages refused, by the error code their sender got.",
            {"{{reason}}": _rate("refusals_total", by="reason")},
            unit="cps",
        ).min(0),
        chart(
            "Skipped",
            "Rows and lines left out of messages that were otherwise accepted.",
            {"{{reason}}": _rate("skipped_total", by="reason")},
            unit="cps",
        ).min(0),
    ]


def _http() -> Panels:
    requests = f"http_requests_total{{{TRAFFIC}}}"
    buckets = f"http_request_duration_seconds_bucket{{{TRAFFIC}}}"
    return [
        chart(
            "Requests by status",
            "Health checks and scrapes are left out.",
            {"{{status}}": _rate(requests, by="status")},
            unit="reqps",
        ).min(0),
        chart(
            "Requests by replica",
            "Uneven lines mean that the load is not spread.",
            {"{{instance}}": _rate(requests, by="instance")},
            unit="reqps",
        ).min(0),
        chart(
            "Response time, p99",
            "From the request's arrival to its answer, by route.",
            {"{{route}}": _quantile(0.99, buckets, by="le, route")},
            unit="s",
        ).min(0),
    ]


def _commits() -> Panels:
    buckets = "commit_duration_seconds_bucket"
    return [
        chart(
            "Commit time",
            "If it rises while traffic does not, look at the store's disk.",
            {"median": _quantile(0.5, buckets), "p99": _quantile(0.99, buckets)},
            unit="s",
        ).min(0),
        chart(
            "Conflicts",
            "Commits done again because another worker wrote to the same sensor first.",
            {"conflicts": _rate("commit_conflicts_total")},
            unit="cps",
        ).min(0),
        chart(
            "Queue depth",
            "Messages waiting for a commit. A full queue answers 429.",
            {"{{instance}}": "sum by (instance) (thetastream_queue_depth)"},
        ).min(0),
    ]
