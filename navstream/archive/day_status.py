"""status.json: whether more data is expected for a published day. It changes without a revision.

The file stands beside the day's revisions, and each of them has a link to it. So it can be written before the day
is published, and a revision that comes meanwhile cannot lose it.
"""

import json
from typing import Any, NamedTuple

from navstream.gnss import gpstime

NAME = "status.json"
VERSION = 1
MAX_BYTES = 4 << 20  # 10,000 stations take under 1 MB


class DayStatus(NamedTuple):
    revision: int  # that it speaks of; 0 before the first
    owing: dict[str, str]  # by station: the reason
    revision_due: bool  # data has come that this revision lacks

    @property
    def complete(self) -> bool:
        return not (self.owing or self.revision_due)

    def encode(self, day: int) -> bytes:
        head = {"version": VERSION, "date": gpstime.iso_date(day), "revision": self.revision}
        return json.dumps(head | as_json(self, self.revision), indent=1).encode() + b"\n"


def decode(content: bytes) -> DayStatus | None:
    """None if it is damaged or of a later version."""
    try:
        note = json.loads(content)
        owing = {str(each["station"]): str(each["reason"]) for each in note["owing"]}
        status = DayStatus(int(note["revision"]), owing, bool(note["revision_due"]))
        return status if note["version"] == VERSION else None
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return None


def as_json(status: DayStatus | None, revision: int) -> dict[str, Any]:
    """Of the day at this revision. A status that speaks of another does not make it complete."""
    if status is None:
        return {"complete": None, "owing": [], "revision_due": False}
    return {
        "complete": status.complete and status.revision == revision,
        "owing": [{"station": station, "reason": reason} for station, reason in sorted(status.owing.items())],
        "revision_due": status.revision_due,
    }
