"""What the daemon works out every few seconds: the stations' quality and past, and the state of the sky."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from navstream.config.common import Thresholds
from navstream.gnss.geodesy import Position
from navstream.health import causes
from navstream.health.facts import StationFacts
from navstream.health.findings import MUTED, Finding
from navstream.health.outages import StationPast
from navstream.health.quality import Quality
from navstream.health.sky import KnownOrbits
from navstream.voting.completeness import Completeness


@dataclass(frozen=True)
class Review:
    """It is replaced and never changed, so any thread may read it."""

    quality: Quality | None = None
    rows: Mapping[str, int] = field(default_factory=dict)  # by station: its place in the arrays of `quality`
    orbits: KnownOrbits = field(default_factory=KnownOrbits)
    positions: Mapping[str, Position] = field(default_factory=dict)
    completeness: Mapping[str, Completeness] = field(default_factory=dict)  # by system
    pasts: Mapping[str, StationPast] = field(default_factory=dict)
    time_s: int | None = None  # where most stations are, or last were

    def findings(self, stations: Sequence[StationFacts], limits: Thresholds, now_s: float) -> list[Finding]:
        problems = self.quality.problems if self.quality else {}
        return [
            Finding("warning" if station.outage is None else MUTED, kind, station.name, text)
            for station in stations
            if station.name in problems and causes.is_delivering(station, limits, now_s)
            for kind, text in problems[station.name]
        ]
