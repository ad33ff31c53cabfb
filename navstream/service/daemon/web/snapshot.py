"""The daemon at one moment, and its form as JSON."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from navstream.alarms.timeline import Alarm
from navstream.config.network import DaemonConfig
from navstream.gnss import gpstime
from navstream.health import causes, findings
from navstream.health.credentials import Expiry
from navstream.health.facts import NEVER, CentreFacts, StationFacts
from navstream.health.findings import Finding
from navstream.pipeline.live.watch import View
from navstream.service.daemon.review import Review
from navstream.voting.overview import BIN_S


@dataclass(frozen=True)
class Snapshot:
    now_s: float
    config: DaemonConfig
    stations: list[StationFacts]
    faults: dict[str, str]  # by station: why its link, or its bare receiver, is not connected
    centre: CentreFacts
    view: View
    findings: list[Finding]
    alarms: dict[str, list[Alarm]]  # by date
    standing: Mapping[str, list[Alarm]] = field(default_factory=dict)  # likewise
    range_error: Mapping[str, Any] = field(default_factory=dict)  # as its route gives it
    review: Review = field(default_factory=Review)
    host_gps_s: float = 0  # with the leap seconds
    expiries: Sequence[Expiry] = ()

    def data_age_s(self, station: StationFacts) -> float | None:
        return None if station.delivered_s == NEVER else round(self.now_s - station.delivered_s, 1)

    @property
    def recent_alarms(self) -> list[Alarm]:
        return [alarm for alarms in self.alarms.values() for alarm in alarms]

    def status(self) -> dict[str, Any]:
        by_station = defaultdict(list)
        for finding in self.findings:
            by_station[finding.station].append(finding.kind)
        return {
            **findings.as_json(self.findings),
            "institution": self.config.rules.credit.institution,
            "recovering": self.view.recovering,
            "pending_days": [gpstime.iso_date(day) for day in sorted(self.view.pending_days)],
            "disk_free_percent": round(self.centre.disk_free_percent, 1),
            "stations": {station.name: self._station(station, by_station[station.name]) for station in self.stations},
        }

    def _station(self, station: StationFacts, kinds: list[str]) -> dict[str, Any]:
        name, latest_ms, overview = station.name, station.flow.latest_ms, self.view.overview
        return {
            "state": findings.state(station, kinds, self.centre),
            "condition": causes.condition(station, self.config.thresholds, self.now_s),
            "delivers": station.duty,
            "delivering": causes.is_delivering(station, self.config.thresholds, self.now_s),
            "planned_outage": station.outage,
            "connected": not self.faults[name],
            "fault": self.faults[name] or None,
            "receiver": station.flow.receiver or None,
            "last_subframe": None if latest_ms is None else gpstime.iso(latest_ms // 1000),
            "data_age_s": self.data_age_s(station),
            "backlog_bytes": None if station.link_fault else station.status.backlog_bytes,
            "pages": overview.pages.get(name, 0) if overview else 0,
            "rejected": overview.rejected.get(name, {}) if overview else {},
        }

    def today(self) -> dict[str, Any]:
        if (overview := self.view.overview) is None:
            return {"date": None, "bin_s": BIN_S, "subframes": 0, "confirmed": 0, "multiplicity": {}}
        return {
            "date": gpstime.iso_date(overview.day),
            "bin_s": BIN_S,
            "subframes": overview.subframes,
            "confirmed": overview.confirmed,
            "multiplicity": dict(zip(overview.satellites, overview.multiplicity, strict=True)),
        }
