"""The console's list of alarms."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from navstream.alarms import wording
from navstream.alarms.timeline import Alarm

MAX_LIMIT, LIMIT = 2000, 200
TEXT_FILTERS, FLAG_FILTERS = ("satellite", "system", "station", "kind"), ("ongoing", "confirmed")


def ordered(alarms: Iterable[Alarm]) -> list[Alarm]:
    """Those that go on, the confirmed first; then the newest."""
    return sorted(alarms, key=lambda a: (a["ongoing"], a["ongoing"] and a["confirmed"], a["start"]), reverse=True)


def count_urgent(alarms: Iterable[Alarm]) -> int:
    return sum(alarm["ongoing"] and alarm["confirmed"] for alarm in alarms)


def worded(alarm: Alarm) -> Alarm:
    return alarm | {"title": wording.title(alarm["kind"]), "text": wording.text(alarm)}


def _matches(alarm: Alarm, key: str, wanted: str) -> bool:
    if key == "station":
        return wanted.upper() in map(str.upper, alarm["stations"])
    return str(alarm["satellite"][0] if key == "system" else alarm[key]).upper() == wanted.upper()


def listing(
    alarms: Iterable[Alarm], recent: Sequence[Alarm], filters: Mapping[str, str], offset: int, limit: int
) -> dict[str, Any]:
    found = ordered(a for a in alarms if all(_matches(a, key, wanted) for key, wanted in filters.items()))
    return {
        "total": len(found),
        "ongoing_confirmed": count_urgent(recent),
        "kinds": wording.TITLES,
        "alarms": [worded(alarm) for alarm in found[offset : offset + limit]],
    }
