"""What the live range monitor needs of the vote. Only the pipeline's thread may gather it."""

from collections.abc import Collection
from typing import NamedTuple

from navstream.gnss import systems
from navstream.gnss.ephemerides import Ephemerides
from navstream.gnss.geodesy import Position
from navstream.gnss.gpstime import DAY_MS
from navstream.gnss.signals import Signal
from navstream.gnss.systems import Heard
from navstream.pipeline.ballots import Ballots

AHEAD_MS = 60_000  # the pages may have come further than the observations


class Wanted(NamedTuple):
    systems: Collection[str]
    begin_s: int
    end_s: int
    positions: bool


class Voted(NamedTuple):
    heard: dict[Signal, dict[int, Heard]]
    positions: dict[str, Position] | None

    def data_sets(self) -> Ephemerides:
        """The sound ones that came twice, or from two stations."""
        table = Ephemerides()
        for signal, heard in self.heard.items():
            table = table.supplemented(signal, heard) | Ephemerides.from_pages(signal, heard)
        table = table.sound()
        return table.where({key: (sets["copies"] > 1) | (sets["stations"] > 1) for key, sets in table.parts.items()})


def gather(ballots: Ballots, wanted: Wanted) -> Voted:
    begin_ms, end_ms, names = 1000 * wanted.begin_s, 1000 * wanted.end_s + AHEAD_MS, ballots.stations
    days = [day for n, day in sorted(ballots.loaded.items()) if begin_ms // DAY_MS <= n <= end_ms // DAY_MS]
    heard: dict[Signal, dict[int, Heard]] = {}
    for signal in (signal for letter in wanted.systems for signal in systems.carriers(letter)):
        pieces: dict[int, list[Heard]] = {}
        for day in days:
            span = max(begin_ms - day.day * DAY_MS, 0), min(end_ms - day.day * DAY_MS, DAY_MS)
            for prn in store.prns() if (store := day.store_of(signal)) else ():
                if len((track := day.track(signal, prn, *span)).words):
                    pieces.setdefault(prn, []).append(track.heard(day.day))
        heard[signal] = {prn: Heard.joined(each) for prn, each in pieces.items()}
    if not (wanted.positions and days):
        return Voted(heard, None)
    return Voted(heard, {names[n]: at for day in days for n, at in day.positions(names, ballots.rules).items()})
