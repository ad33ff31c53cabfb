"""A snapshot as Prometheus metrics (docs/monitoring.md)."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from navstream.alarms.timeline import KINDS
from navstream.gnss.signals import GPS_L1CA, SIGNALS
from navstream.health.findings import LEVELS, MUTED, overall
from navstream.health.quality import Quality, shown_latency_s
from navstream.health.sky import LETTERS, by_system
from navstream.pipeline.live.watch import VERDICTS
from navstream.pipeline.ranges.tracker import KIND as RANGE_ERROR
from navstream.service.agent_metrics import of_certificates
from navstream.service.daemon.web.snapshot import Snapshot

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_BLAMES = ("satellite", "station", "unknown")


class _Metrics(Collector):
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        now = self._snapshot
        health, free = LEVELS.index(overall(now.findings)), now.centre.disk_free_percent / 100
        yield GaugeMetricFamily("navstream_health", "0 good, 1 warning, 2 critical.", health)
        yield GaugeMetricFamily("navstream_disk_free_ratio", "Free share of the disk under data_dir.", free)
        yield GaugeMetricFamily(
            "navstream_pending_publications", "Days with unpublished changes.", len(now.view.pending_days)
        )

        found = GaugeMetricFamily("navstream_finding", "1 warning, 2 critical.", labels=["kind", "station"])
        for finding in now.findings:
            if finding.level != MUTED:
                found.add_metric([finding.kind, finding.station or ""], LEVELS.index(finding.level))
        yield found

        pages = CounterMetricFamily("navstream_pages", "Pages read live.", labels=["station", "signal", "verdict"])
        for station in now.stations:
            counts = now.view.verdicts.get(station.name, np.zeros((1, len(VERDICTS)), np.int64))
            shown = counts > 0  # or each station would have hundreds of series that never move
            shown[GPS_L1CA.number] = True
            for signal, verdict in np.argwhere(shown).tolist():
                pages.add_metric([station.name, SIGNALS[signal].name, VERDICTS[verdict]], int(counts[signal, verdict]))
        yield pages

        labels = ["kind", "satellite", "blame"]
        alarms = GaugeMetricFamily("navstream_alarms", "Integrity alarms that are going on.", labels=labels)
        # Zeros without a satellite, so that a sum over a quiet sky is 0 and not "no data".
        ongoing = Counter[tuple[str, ...]](
            {(kind, "", blame): 0 for kind in (*KINDS, RANGE_ERROR) for blame in _BLAMES}
        )
        ongoing.update(tuple(alarm[key] for key in labels) for alarm in now.recent_alarms if alarm["ongoing"])
        for values, count in ongoing.items():
            alarms.add_metric(values, count)
        yield alarms
        yield of_certificates(now.expiries)
        yield from self._ranges()
        yield from self._by_station()
        if now.review.quality:
            yield from _of_quality(now.review.quality)

    def _ranges(self) -> Iterator[Metric]:
        state = self._snapshot.range_error
        errors = GaugeMetricFamily("navstream_range_error_meters", "Measured minus broadcast.", labels=["satellite"])
        for each in state.get("satellites", ()):
            errors.add_metric([each["satellite"]], each["range_error_m"])
        yield errors
        text = "Between the epochs that the range-error alarm takes; over 1 under load."
        yield GaugeMetricFamily("navstream_range_error_step_seconds", text, state.get("step_s", 1))

    def _by_station(self) -> Iterator[Metric]:
        now, gauge, counter = self._snapshot, GaugeMetricFamily, CounterMetricFamily
        columns = {
            "connected": (gauge, "1 while its link or bare receiver is connected."),
            "data_age_seconds": (gauge, "Time since its last good data; absent before the first."),
            "backlog_bytes": (gauge, "Sealed files waiting at its agent; absent while the link is down."),
            "outvoted_ratio": (gauge, "Share of its ballots of the last quarter hour that were outvoted."),
            "received_bytes": (counter, "Raw bytes read live."),
            "lost_files": (counter, "Files that will not arrive intact."),
        }
        families = [
            kind(f"navstream_station_{name}", text, labels=["station"]) for name, (kind, text) in columns.items()
        ]
        for s in now.stations:
            backlog = None if s.link_fault else s.status.backlog_bytes
            outvoted = s.outvoted[0] / max(s.outvoted[1], 1)
            values = (not now.faults[s.name], now.data_age_s(s), backlog, outvoted, s.flow.received_bytes, s.losses)
            for family, value in zip(families, values, strict=True):
                if value is not None:
                    family.add_metric([s.name], value)
        yield from families


def _of_quality(quality: Quality) -> Iterator[Metric]:
    names, heard = quality.tracked.names, by_system(quality.tracked.heard)
    text = "From the end of its newest subframe or epoch until that was read."
    latency = GaugeMetricFamily("navstream_station_latency_seconds", text, labels=["station"])
    for name, seconds in zip(names, shown_latency_s(quality).tolist(), strict=True):
        if not np.isnan(seconds):
            latency.add_metric([name], round(seconds, 2))
    yield latency

    expected, placed = by_system(quality.expected), by_system(~np.isnan(quality.elevation_deg)) > 0
    has = (heard > 0) | (expected > 0) | (quality.usual_heard > 0)  # or each station would have series of seven systems
    missed = by_system(quality.expected & ~quality.tracked.heard)
    columns = {
        "satellites_heard": (heard, "In the last minute."),
        "satellites_expected": (np.where(placed, expected, np.nan), "Healthy ones that are high in its sky."),
        "satellites_missed": (np.where(placed, missed, np.nan), "Those that are expected and not heard."),
        "cn0_dbhz": (quality.level_dbhz, "The mean C/N0 of the three strongest satellites."),
    }
    for key, (values, text) in columns.items():
        family = GaugeMetricFamily(f"navstream_station_{key}", text, labels=["station", "system"])
        shown = has & ~np.isnan(values)
        for (n, at), value in zip(np.argwhere(shown).tolist(), np.round(values[shown], 1).tolist(), strict=True):
            family.add_metric([names[n], LETTERS[at]], value)
        yield family

    network = GaugeMetricFamily("navstream_satellites_heard", "By any station, in the last minute.", labels=["system"])
    for letter, count in zip(LETTERS, by_system(quality.tracked.heard_by_any).tolist(), strict=True):
        network.add_metric([letter], count)
    yield network


def render(snapshot: Snapshot) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Metrics(snapshot))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
