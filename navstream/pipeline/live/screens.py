"""Judges a file's date before its pages count. What may be held against it depends on how the file came.

Each method sees a feed and whether it has ended, and returns whether it has changed the note of that file.
"""

import datetime

from navstream.gnss import gpstime
from navstream.gnss.gpstime import DAY_MS, DAY_S, QUARTER_S
from navstream.pipeline.feed import Feed, is_wary
from navstream.pipeline.live.dates import near
from navstream.pipeline.live.holding import Holding
from navstream.pipeline.live.retention import Retention
from navstream.pipeline.rawfile import RawFile
from navstream.storage.ledger import Ledger
from navstream.storage.rawstore import RawStore

_UNIX_DAY = gpstime.day_of(datetime.date(1970, 1, 1))


class Screens:
    def __init__(self, store: RawStore, ledger: Ledger, holding: Holding, retention: Retention) -> None:
        self._store, self._ledger, self._holding, self._retention = store, ledger, holding, retention
        self.now_s, self.today = 0.0, 0  # the caller keeps them

    def none(self, feed: Feed, ended: bool) -> bool:
        return False

    def live(self, feed: Feed, ended: bool) -> bool:
        assert isinstance(feed.recording, RawFile)
        if ended:
            self._recall_wrong_week(feed)
        live = not ended and self._store.is_live(feed.recording.raw)
        return self._holding.judge(feed, live, self.today, self.now_s)

    def recovered(self, feed: Feed, ended: bool) -> bool:
        """The last run may have stored the file and not judged it. It is taken as of the day when it was stored."""
        assert isinstance(feed.recording, RawFile)
        if (stamp := feed.recording.stamp()) is None:
            return False
        day = min(self.today, _UNIX_DAY + stamp.modified_ns // (DAY_MS * 10**6))
        self._retention.arrived(feed.recording.raw, day)
        if ended:
            self._recall_wrong_week(feed)
        return self._holding.judge(feed, False, day, self.now_s, recovered=True)

    def by_week(self, feed: Feed, ended: bool) -> bool:
        """Of an import or a rebuild, where only what the files themselves show may count."""
        doubted = ended and self._recall_wrong_week(feed)
        return doubted and self._holding.judge(feed, False, self.today, self.now_s, recovered=True)

    def _recall_wrong_week(self, feed: Feed) -> bool:
        """Of a feed that has ended. Without a week of its own, it goes by a correction of the file before it."""
        assert isinstance(feed.recording, RawFile)
        if feed.decoder.weeks.ever_settled or not feed.has_ballots:
            return False
        name = feed.recording.raw
        day = name.start_s // DAY_S
        for other in feed.recording.store.names(name.station, since_day=day - 1, before_day=day + 1):
            follows = (other.run, other.seq + 1) == (name.run, name.seq)
            restarted = other.run != name.run and 0 <= name.start_s - other.start_s <= QUARTER_S
            if (follows or restarted) and (entry := self._ledger.entry(str(other))):
                days = self._ledger.days_of(str(other))
                if is_wary(entry.reading) and days and not any(near(each, day) for each in days):
                    self._holding.recall_week(name, day, max(days))
                    return True
        return False
