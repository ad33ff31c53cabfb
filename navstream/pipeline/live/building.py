"""Brings the days that are due or still changing into memory, and publishes them, a share of the work at a time."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import structlog

from navstream.archive.tree import SUMMARY, Archive
from navstream.errors import NavstreamError, explain
from navstream.gnss import gpstime
from navstream.link.names import RawName
from navstream.pipeline.ballots import Ballots, DayState
from navstream.pipeline.events import Event
from navstream.pipeline.live.budget import spend
from navstream.pipeline.live.retention import Retention
from navstream.pipeline.live.saving import Saver
from navstream.pipeline.live.schedule import Schedule
from navstream.pipeline.publish import Evidence, Outcome, frozen
from navstream.storage.ledger import Ledger
from navstream.storage.rawstore import RawStore

RETRY_S = 10

log = structlog.get_logger()


@dataclass
class Builder:
    store: RawStore
    ledger: Ledger
    archive: Archive
    ballots: Ballots
    schedule: Schedule
    saver: Saver
    retention: Retention
    take: Callable[[Iterable[Event]], int]  # counts what a replay yields, and returns its bytes
    publish: Callable[[Evidence], Outcome]  # of a day that is not handed to another process
    fault: str = ""  # why the last day could not be published

    def restore(self, today: int) -> None:
        """A day that has a snapshot need not wait until all raw files are checked."""
        for day in self.schedule.pending:
            if self._may_load(day, today) and self.ballots.has_snapshot(day):
                self.ballots.load(day)
        all(map(self._complete, self.ballots.begun))

    def build(self, today: int) -> bool:
        """Work towards the newest day that is due; else keep the days that are still changing in memory."""
        due, current = (
            self.schedule.due(self.ballots.files.now_s, today),
            self.schedule.current_day(self.ballots.files.now_s),
        )
        kept = today if current is None else current  # it gives way to no other day, and all others to it
        handed_over = self.saver.handed_over
        if self.saver.has_news or (due and handed_over is None):
            day = due[0] if handed_over is None else handed_over
            try:
                outcome = self._publish(day, kept) if handed_over is None else self.saver.collect(day)
            except (OSError, NavstreamError) as error:
                self.fault = explain(error)
                log.error("cannot publish a day; trying again", date=gpstime.iso_date(day), reason=self.fault)
                self.schedule.days[day].retry_s = self.ballots.files.now_s + RETRY_S
                return False
            if outcome:
                self._settle(outcome, from_snapshot=handed_over is not None)
            return True
        for day in self.schedule.pending:
            if day == kept or self._may_load(day, today):
                self.ballots.load(day, kept)
        return not all(map(self._complete, self.ballots.begun))

    def _may_load(self, day: int, today: int) -> bool:
        return self.ballots.has_room and day <= today and day not in self.schedule.frozen

    def _publish(self, day: int, kept: int) -> Outcome | None:
        """None while the day is on its way into memory, or once it is handed over."""
        ballots, archive = self.ballots, self.archive
        at_hand = ballots.state(day) is not DayState.ABSENT or ballots.has_snapshot(day)
        if not at_hand and (outcome := frozen(archive, day, self.available)):
            return outcome
        unreadable = day < self.store.retention().before and archive.summary(day) is None
        if unreadable and (archive.has_traces(day) or self.ledger.was_published(day)):
            return Outcome(day, "frozen", 0, 0, [SUMMARY])  # retention has been at work, on nobody knows which files
        ballots.load(day, kept)
        if not self._complete(day) or self.saver.hand_over(day):
            return None
        outcome = frozen(archive, day, self.available)
        return outcome or self.publish(ballots.evidence(day))

    def _settle(self, outcome: Outcome, from_snapshot: bool) -> None:
        day, date = outcome.day, gpstime.iso_date(outcome.day)
        pending = self.schedule.settle(day, outcome.missing, self.ballots.files.now_s)
        if from_snapshot and pending.unsaved_s < math.inf:  # pages came while it was written: another revision
            self.schedule.changed(day, pending.unsaved_ballots, self.ballots.files.now_s)
        else:
            self.ballots.unload(day, None if outcome.missing else outcome.revision)
        self.fault = ""
        self.retention.start_over()
        if outcome.state == "published":
            log.info("day published", date=date, revision=outcome.revision, subframes=outcome.subframes)
        elif outcome.missing:
            text = "a day is not revised, because raw files of its last revision are gone or damaged"
            log.error(text, date=date, missing=len(outcome.missing), first=outcome.missing[0])

    def _complete(self, day: int) -> bool:
        return spend(map(self.take, self.ballots.complete(day)))

    def available(self, station: str, text: str, size: int) -> bool:
        """A confirmed file is the whole truth, even if a damaged copy of it was longer."""
        name, read = RawName.parse(text), self.ballots.files.size_read(text)
        if name is None or read < 0 or self.store.stamp(name) is None:
            return False
        return read >= size or self.store.is_sealed(name)
