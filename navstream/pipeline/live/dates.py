"""Whether the date of a station's pages is believable, by the host's clock and the other stations (docs/vote.md)."""

from collections import Counter, OrderedDict
from typing import NamedTuple

from navstream.decoding._weeks import ERA_DAYS
from navstream.storage.holds import ERA, NETWORK

FRESH_S = 120  # for so long a station's latest page says what day it is
RECENT_S = 600  # and for so long it bears out a station that is behind it, as in a fast replay
ERA_BACKLOG_DAYS = 31


class Doubt(NamedTuple):
    cause: str
    expected_day: int


def near(day: int, other: int) -> bool:
    return abs(day - other) <= 1


def era_doubt(day: int, today: int) -> Doubt | None:
    for true_day in (day + ERA_DAYS, day - ERA_DAYS):
        if today - ERA_BACKLOG_DAYS <= true_day <= today + 1:
            return Doubt(ERA, true_day)
    return None


class _Recent:
    """Counts the voters of each day as they come and go, since all of a network may ask at once."""

    def __init__(self, span_s: float) -> None:
        self._span_s = span_s
        self._heard_s: OrderedDict[tuple[str, int], float] = OrderedDict()  # the latest comes last
        self._voters: dict[int, set[str]] = {}

    def add(self, voter: str, day: int, now_s: float) -> None:
        self._heard_s[voter, day] = now_s
        self._heard_s.move_to_end((voter, day))
        self._voters.setdefault(day, set()).add(voter)

    def remove(self, voter: str, day: int) -> None:
        if self._heard_s.pop((voter, day), None) is not None:
            self._voters[day].remove(voter)
            if not self._voters[day]:
                del self._voters[day]

    def expire(self, now_s: float) -> None:
        while self._heard_s and now_s - self._heard_s[oldest := next(iter(self._heard_s))] > self._span_s:
            self.remove(*oldest)

    def others(self, voter: str, now_s: float) -> Counter[int]:
        self.expire(now_s)
        return +Counter({day: len(voters) - (voter in voters) for day, voters in self._voters.items()})


class Witnesses:
    """The days that each voter has lately delivered live. Those that are held back count too."""

    def __init__(self) -> None:
        self._near, self._fresh = _Recent(RECENT_S), _Recent(FRESH_S)
        self._latest: dict[str, int] = {}

    def heard(self, voter: str, day: int, now_s: float) -> None:
        if (earlier := self._latest.get(voter, day)) != day:
            self._fresh.remove(voter, earlier)
        self._latest[voter] = day
        self._fresh.add(voter, day, now_s)
        for each in (day - 1, day, day + 1):
            self._near.add(voter, each, now_s)
        self._near.expire(now_s)

    def alike(self, voter: str, day: int, now_s: float) -> int:
        """How many others have lately been in this day."""
        return self._near.others(voter, now_s)[day]

    def doubt(self, voter: str, day: int, live: bool, today: int, now_s: float) -> Doubt | None:
        """Of a day that is not near the host's. A backlog is old by nature, but never of the future."""
        if doubt := era_doubt(day, today):
            return doubt
        if not live and day < today:
            return None
        rivals = Counter({other: n for other, n in self._fresh.others(voter, now_s).items() if not near(other, day)})
        alike = self.alike(voter, day, now_s)
        # The host's clock counts as one more station, and breaks a tie; but alone it holds nobody back.
        if present := sum(rivals[other] for other in (today - 1, today, today + 1)):
            return Doubt(NETWORK, today) if present >= alike else None
        for other in sorted(rivals) if live else ():
            if rivals[other] + rivals[other + 1] > alike + 1:
                return Doubt(NETWORK, other)
        return None
