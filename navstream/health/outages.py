"""Each station's past: when it last delivered, and when it did not or did so poorly.

Times are the host's clock as GPS seconds, except `data_s`.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

from navstream.gnss.gpstime import DAY_S

MAX_SPELLS, KEEP_S = 200, 90 * DAY_S  # for each station
LINK_DOWN, DAEMON_DOWN = "link_down", "daemon_down"


class Spell(NamedTuple):
    start_s: int
    end_s: int | None  # None while it goes on
    kind: str  # of the finding
    delivering: bool = False
    planned: bool = False


class StationPast(NamedTuple):
    since_s: int  # from when `spells` are complete
    data_s: int | None = None  # the time in its last good data
    arrived_s: int | None = None  # of that data
    version: str = ""  # of its agent
    spells: tuple[Spell, ...] = ()

    @property
    def is_cut_off(self) -> bool:
        return any(spell.end_s is None and spell.kind == LINK_DOWN for spell in self.spells)

    def noting(self, present: Collection[Spell], now_s: int) -> "StationPast":
        """Ends the spells that are not among those `present`, and begins the new ones."""
        going = {spell[2:] for spell in self.spells if spell.end_s is None}
        wanted = {spell[2:] for spell in present}
        if going == wanted and len(self.spells) <= MAX_SPELLS:
            return self
        spells = [
            spell._replace(end_s=max(now_s, spell.start_s))
            if spell.end_s is None and spell[2:] not in wanted
            else spell
            for spell in self.spells
        ]
        for spell in (spell for spell in present if spell[2:] not in going):
            rivals = (s.end_s or 0 for s in spells if s.kind == spell.kind or not (s.delivering or spell.delivering))
            spells.append(spell._replace(start_s=min(max([spell.start_s, *rivals]), now_s)))
        ended = [s for s in spells if s.end_s is not None]
        gone = {*ended[: max(len(spells) - MAX_SPELLS, 0)], *(s for s in ended if (s.end_s or 0) < now_s - KEEP_S)}
        since_s = max([self.since_s, *(spell.end_s or 0 for spell in gone)])
        return self._replace(since_s=since_s, spells=tuple(spell for spell in spells if spell not in gone))

    def restarted(self, stopped_s: int, now_s: int) -> "StationPast":
        """A link that was down counts as down still. Of all else nothing is known yet."""
        cut = [spell for spell in self.spells if spell.end_s is None and spell.kind == LINK_DOWN]
        past = self.noting(cut, stopped_s)
        return past._replace(spells=(*past.spells, Spell(stopped_s, max(now_s, stopped_s), DAEMON_DOWN)))


def restored(saved_s: Any, stations: Any, now_s: int) -> dict[str, StationPast]:
    """From JSON. Raises ValueError or TypeError if that is damaged."""
    return {name: _station(*each).restarted(_time(saved_s), now_s) for name, each in dict(stations).items()}


def _station(since_s: Any, data_s: Any, arrived_s: Any, version: Any, spells: Any) -> StationPast:
    return StationPast(
        _time(since_s),
        None if data_s is None else _time(data_s),
        None if arrived_s is None else _time(arrived_s),
        str(version),
        tuple(
            Spell(_time(a), None if b is None else _time(b), str(kind), bool(c), bool(d)) for a, b, kind, c, d in spells
        ),
    )


def _time(gps_s: Any) -> int:
    if type(gps_s) is not int or not 0 <= gps_s < 1 << 37:
        raise ValueError("a time is damaged")
    return gps_s
