"""An agent's health report as Prometheus metrics (docs/monitoring.md)."""

from collections.abc import Iterator, Sequence
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from navstream.health.credentials import Expiry
from navstream.health.findings import LEVELS

_OF_DAEMON = (
    (GaugeMetricFamily, "connected", "Whether the link to this daemon is up."),
    (GaugeMetricFamily, "backlog_bytes", "Finished files that this daemon has not confirmed."),
    (CounterMetricFamily, "missed_files", "Files dropped from a full spool when only the other daemon had them."),
)
_OF_TEE = (
    (GaugeMetricFamily, "clients", "Programs that read the tee."),
    (CounterMetricFamily, "dropped_clients", "Clients that read too slowly."),
    (CounterMetricFamily, "refused_clients", "Clients beyond the limit, or outside tee_allow."),
    (CounterMetricFamily, "ignored_bytes", "What clients have sent."),
)


def of_certificates(expiries: Sequence[Expiry]) -> Metric:
    """The daemon has this one too."""
    name = "navstream_certificate_expiry_timestamp_seconds"
    family = GaugeMetricFamily(name, "When a certificate expires, as a Unix time.", labels=["key", "file"])
    for each in expiries:
        family.add_metric([each.key, each.path], each.end_unix_s)
    return family


class _AgentMetrics(Collector):
    def __init__(self, report: dict[str, Any], expiries: Sequence[Expiry]) -> None:
        self._report, self._expiries = report, expiries

    def collect(self) -> Iterator[Metric]:
        report = self._report
        yield GaugeMetricFamily("navstream_health", "0 good, 1 warning, 2 critical.", LEVELS.index(report["status"]))
        found = GaugeMetricFamily("navstream_finding", "1 warning, 2 critical.", labels=["kind", "station"])
        for finding in report["findings"]:
            found.add_metric([finding["kind"], finding["station"]], LEVELS.index(finding["level"]))
        yield found
        for kind, key, text in _OF_DAEMON:
            family = kind(f"navstream_daemon_{key}", text, labels=["daemon"])
            for daemon in report["daemons"]:
                family.add_metric([daemon["address"]], daemon[key])
            yield family
        for kind, key, text in _OF_TEE if report["tee"] else ():
            yield kind(f"navstream_tee_{key}", text, report["tee"][key])
        yield of_certificates(self._expiries)


def render(report: dict[str, Any], expiries: Sequence[Expiry]) -> tuple[bytes, str]:
    """The body and its content type."""
    registry = CollectorRegistry()
    registry.register(_AgentMetrics(report, expiries))
    return generate_latest(registry), CONTENT_TYPE_LATEST
