"""Which agents may still hold data of a day. A bare receiver has no spool, so it never owes any."""

import statistics
from collections.abc import Mapping
from typing import Literal, NamedTuple

from navstream.config.network import DaemonConfig
from navstream.gnss import gpstime
from navstream.gnss.gpstime import DAY_S
from navstream.link import messages as m
from navstream.link.names import RawName

MAX_FILES = 256  # remembered of one station; an agent has 17 under way, besides those that were refused

Reason = Literal["backlog", "unconfirmed", "unheard"]


class UnconfirmedFiles:
    """The files that an agent has offered on its latest connection, and that are neither confirmed nor lost."""

    def __init__(self) -> None:
        self.days: dict[str, int] = {}  # by name

    def clear(self) -> None:
        self.days.clear()

    def note(self, answer: m.Message) -> None:
        if isinstance(answer, m.Confirmed | m.Noted):
            self.days.pop(answer.name, None)
        elif isinstance(answer, m.Have | m.Mismatch | m.Refused) and len(self.days) < MAX_FILES:  # noqa: SIM102
            if name := RawName.parse(answer.name):
                self.days[answer.name] = name.start_s // DAY_S


class SpoolSeen(NamedTuple):
    status: m.Status  # the default one while the agent is not connected
    file_days: list[int]  # of its unconfirmed files

    @property
    def is_empty(self) -> bool:
        """But for the open file."""
        return self.status.spool_limit_bytes > 0 and not self.status.backlog_bytes


class Debt(NamedTuple):
    first_day: int  # all that the station recorded before it has come
    reason: Reason | None  # why it may owe any day from that one on
    file_days: frozenset[int] = frozenset()


class Debts:
    def __init__(self, first_days: Mapping[str, int]) -> None:
        self.by_station = {name: Debt(day, "unheard") for name, day in first_days.items()}
        self._was_empty: set[str] = set()

    @property
    def first_days(self) -> dict[str, int]:
        return {name: debt.first_day for name, debt in self.by_station.items()}

    def update(self, spools: Mapping[str, SpoolSeen], unpublished_from: int, today: int) -> None:
        """A new station owes none of the days that were published before it was added."""
        empty = {name for name, spool in spools.items() if spool.is_empty}
        # An empty spool is believed at the second look, since its status may be older than the agent's offers.
        settled, self._was_empty = empty & self._was_empty, empty
        open_days = [max(spools[name].file_days) for name in settled if spools[name].file_days]
        network_day = statistics.median_low(open_days) if open_days else 0
        before, self.by_station = self.by_station, {}
        for name, (status, days) in spools.items():
            first_day, reason, _ = before.get(name) or Debt(unpublished_from, "unheard")
            if name in settled:  # one whose receiver is silent keeps up with the others
                first_day, reason = min(days, default=max(first_day, network_day)), None
            elif name not in empty:
                reason = "backlog" if status.backlog_bytes else "unheard"
            # A backlog comes oldest first. Between two batches of offers only the open file, or two, are known.
            first_day = min(days) if len(days) > 2 and status.backlog_bytes else min([first_day, *days])
            self.by_station[name] = Debt(min(first_day, today), reason, frozenset(days))


def owing(debts: Mapping[str, Debt], day: int, config: DaemonConfig) -> dict[str, Reason]:
    found: dict[str, Reason] = {}
    for name, debt in debts.items():
        reason = debt.reason if debt.first_day <= day else None
        if day in debt.file_days and reason != "backlog":
            reason = "unconfirmed"
        if reason and _counts(name, day, config) and not (reason == "unheard" and _is_excused(name, day, config)):
            found[name] = reason
    return found


def _counts(name: str, day: int, config: DaemonConfig) -> bool:
    say = config.rules.says.get(name)
    left_out = say and (not say.votes or (day * DAY_S, (day + 1) * DAY_S) in say.on(day).exclude)
    return name in config.stations and not left_out


def _is_excused(name: str, day: int, config: DaemonConfig) -> bool:
    """Whether it was in a planned outage when the day ended."""
    end_s, outages = (day + 1) * DAY_S, config.stations[name].outages
    return any(gpstime.from_unix(o.start_unix_s) < end_s <= gpstime.from_unix(o.end_unix_s) for o in outages)
