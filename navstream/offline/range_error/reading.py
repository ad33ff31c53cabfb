"""Reads files of observations into links, and holds these until their day is measured."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from navstream.config.network import Rules
from navstream.errors import NavstreamError
from navstream.formats.obs_file import ObservationFile
from navstream.gnss import gpstime
from navstream.gnss.columns import Columns, join, take
from navstream.gnss.geodesy import Position
from navstream.gnss.gpstime import DAY_S, DateHint
from navstream.inputs import packing
from navstream.inputs.text import InputError, OtherKindError, Problem
from navstream.link.names import RawName
from navstream.ranging import links
from navstream.ranging.links import CodeBiases
from navstream.tec.inputs import StationFile

MAX_LINKS = 40_000_000  # held at once; 300 stations with five systems give 30 million in a day at 30 s


class LinksByDay:
    def __init__(
        self, names: Sequence[str], wanted: str, step_s: int, problems: list[Problem], date: DateHint | None = None
    ) -> None:
        self._names, self._wanted, self._step_s, self._problems = names, wanted, step_s, problems
        self.days = defaultdict[int, list[Columns]](list)
        self.positions: dict[str, Position] = {}  # the latest that a file gave
        self.counts = Counter[str]()
        self.unbiased: set[str] = set()  # stations with GPS's C/A code alone, for which no bias is known
        self.unused = Counter[str]()  # of RTCM
        self._held, self._date = 0, date

    def read(self, source: StationFile, channels: Mapping[int, int], biases: CodeBiases) -> None:
        """A file that fails is noted, and what it gave until then is used."""
        try:
            file = ObservationFile(source.path, self._wanted, links.COLUMNS, self._date, channels)
            for system, table in file.tables():
                table = take(table, links.on_grid(table["time_ns"], self._step_s))
                corrected = bool(file.header and system in file.header.corrected_systems)
                station, known = self._names.index(source.station), {**channels, **file.channels}
                found = links.combine(system, table, station, known, None if corrected else biases)
                self.counts["no_pair_of_bands"] += len(table["prn"]) - len(found["time_s"])
                if system == "G" and len(found["time_s"]) and not (corrected or "C1W" in table or "GC1C" in biases):
                    self.unbiased.add(source.station)
                self._hold(found)
        except InputError as error:
            if not (isinstance(error, OtherKindError) and RawName.parse(packing.bare_name(source.path))):
                self._problems.append(error.problem)  # a quarter hour of our own may well have no observations
        else:
            self._problems += file.problems
            self.unused.update(file.unused)
            self.positions |= {source.station: file.position} if file.position else {}

    def _hold(self, found: Columns) -> None:
        self._held += len(found["time_s"])
        if self._held > MAX_LINKS:
            raise NavstreamError(f"a day has more than the limit of {MAX_LINKS:,} ranges; give a longer --interval")
        for day in np.unique(found["time_s"] // DAY_S).tolist():
            self.days[day].append(take(found, found["time_s"] // DAY_S == day))

    def pop(self, day: int, rules: Rules) -> Columns:
        """Each link once, and only of the stations that have a say. A twin stands in where its station has no link."""
        found = join(self.days.pop(day))
        self._held -= (count := len(found["time_s"]))
        voters = sorted({rules.voter(name) for name in self._names})
        voter = np.array([voters.index(rules.voter(name)) for name in self._names])[found["station"]]
        kept, is_twin = np.ones(count, bool), np.zeros(count, bool)
        for name, say in rules.says_on(day).items():
            own = found["station"] == (self._names.index(name) if name in self._names else -1)
            is_twin |= own & bool(say.same_as)
            for start_s, end_s in say.exclude if say.votes else [(day * DAY_S, (day + 1) * DAY_S)]:
                kept &= ~own | (found["time_s"] < start_s) | (found["time_s"] >= end_s)
        rows = np.r_[np.flatnonzero(kept & ~is_twin), np.flatnonzero(kept & is_twin)]
        keys = ((found["time_s"] % gpstime.DAY_S) << 32 | voter << 12 | found["satellite"])[rows]
        first = np.unique(keys, return_index=True)[1]
        self.counts.update(excluded=count - len(rows), repeated=len(rows) - len(first))
        return take(found, rows[first])
