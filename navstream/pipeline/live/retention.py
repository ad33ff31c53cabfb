"""Deletes old raw files, but only those whose pages have had their say in days that are published and sound."""

import contextlib
import errno
from collections.abc import Container, Iterator, Mapping

import structlog

from navstream.archive.summary import Summary
from navstream.archive.tree import Archive
from navstream.errors import NavstreamError, explain
from navstream.gnss import gpstime
from navstream.gnss.signals import GPS_L1CA
from navstream.link.names import RawName
from navstream.pipeline.live.schedule import Schedule
from navstream.storage.ledger import Ledger
from navstream.storage.rawstore import RawStore, RetentionNote

EVERY_S = 3600

log = structlog.get_logger()


class Retention:
    """When the passes are made."""

    def __init__(self, store: RawStore, ledger: Ledger, archive: Archive, schedule: Schedule, keep_days: int) -> None:
        self._store, self._ledger, self._archive, self._schedule = store, ledger, archive, schedule
        self.keep_days = keep_days  # 0: for ever
        self.pageless: Container[str] = ()  # as Rules.pageless; the caller keeps it up to date
        self._pass: Iterator[int] | None = None
        self._next_s: float | None = None
        self._arrivals = store.arrivals.read()
        self._unsaved = False

    def start_over(self) -> None:
        """What a pass under way knows of the days no longer holds."""
        self._pass = self._next_s = None

    def arrived(self, name: RawName, today: int) -> None:
        """A station has sent bytes of this file. However old their date, they are kept for the full time from now."""
        if (day := name.start_s // gpstime.DAY_S) < today - 1 and self._arrivals.get(day, 0) < today:
            self._arrivals[day], self._unsaved = today, True

    def save_arrivals(self) -> None:
        if self._unsaved:
            with contextlib.suppress(OSError):  # it is tried again at the next tick
                self._store.arrivals.write(self._arrivals)
                self._unsaved = False

    def steps(self, now_s: float, today: int) -> Iterator[int]:
        """Goes on with a pass, or begins one that is due. The caller may stop at any step."""
        if not self.keep_days:
            return
        if self._next_s is None:  # first give the stations the time to say what day it is
            self._next_s = now_s + self._schedule.publish_after_s
        if self._pass is None and now_s >= self._next_s:
            self._next_s = now_s + EVERY_S
            pruning = Pruning(
                self._store, self._ledger, self._archive, self._schedule.days, self._arrivals, self.pageless
            )
            self._pass = pruning.run(self.keep_days, today, self._schedule.current_day(now_s))
        # Not `yield from`, which would close the pass when the caller stops.
        while self._pass is not None and (size := next(self._pass, None)) is not None:
            yield size
        self._pass = None


class Pruning:
    """One pass over the raw files."""

    def __init__(
        self,
        store: RawStore,
        ledger: Ledger,
        archive: Archive,
        pending: Container[int],
        arrivals: Mapping[int, int],
        pageless: Container[str] = (),
    ) -> None:
        self._store, self._ledger, self._archive, self._pageless = store, ledger, archive, pageless
        self._pending, self._arrivals, self._revisions = pending, arrivals, ledger.days()
        self._spent: dict[int, set[str] | None] = {}  # by day: the files that it has no more use for

    @classmethod
    def without_pipeline(
        cls, store: RawStore, ledger: Ledger, archive: Archive, pageless: Container[str] = ()
    ) -> "Pruning":
        """The ledger may be behind the raw files then, so the days around a file that it lacks count as pending."""
        entries, pending = ledger.entries(), set[int]()
        for name in store.names():
            if (entry := entries.get(str(name))) is None or entry.stamp != store.stamp(name):
                pending.update(name.start_s // gpstime.DAY_S + step for step in (-1, 0, 1))
        return cls(store, ledger, archive, pending, store.arrivals.read(), pageless)

    def survey(self, keep_days: int, host_day: int, data_day: int | None) -> Iterator[tuple[RawName, int | None]]:
        """Each file that is old enough, and if it may go, the day before which files are then gone."""
        last_live = host_day if data_day == host_day else self._store.retention().last_live
        # While no station says what day it is, the host clock may have leapt; so no time passes.
        before_day = max(0, min(host_day, data_day or last_live or host_day) - keep_days)
        arrived_before = min(host_day, last_live or host_day) - keep_days
        for name in self._store.names(before_day=before_day):
            settled = self._arrivals.get(name.start_s // gpstime.DAY_S, -1) < arrived_before
            yield name, before_day if settled and self._is_spent(name, before_day) else None

    def run(self, keep_days: int, host_day: int, data_day: int | None, forget: bool = True) -> Iterator[int]:
        """Yields after each file, so that live work can go on between them. Only `forget` writes to the ledger."""
        deleted = 0
        try:
            note = stored = self._store.retention()
            if data_day == host_day:
                stored = self._note(note := note._replace(last_live=host_day), stored)
            for name, before_day in self.survey(keep_days, host_day, data_day):
                if before_day is not None:
                    stored = self._note(note := note._replace(before=max(before_day, note.before)), stored)
                    if self._delete(name):
                        deleted, stored = deleted + 1, self._note(note, stored)
                        if forget:
                            self._ledger.forget(str(name))
                yield 0
        except (OSError, NavstreamError) as error:
            log.warning("retention is interrupted; trying again in an hour", reason=explain(error))
        if deleted:
            log.info("old raw files deleted", files=deleted)

    def _note(self, note: RetentionNote, stored: RetentionNote) -> RetentionNote:
        """Returns what is on disk now. On a full disk the note must follow the deletions that make room for it."""
        try:
            if note != stored:
                self._store.note_retention(note)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            return stored
        return note

    def _delete(self, name: RawName) -> bool:
        try:
            self._store.prune(name)
        except OSError as error:
            log.warning("cannot delete old raw files", station=name.station, reason=error.strerror)
            return False
        return True

    def _is_spent(self, name: RawName, before_day: int) -> bool:
        entry, days = self._ledger.entry(str(name)), self._ledger.days_of(str(name))
        if entry is None or not self._store.is_sealed(name) or entry.stamp != self._store.stamp(name):
            return False
        if (hold := self._store.holds.read(name)) and hold.held_days:
            return False
        if not days:  # it holds no page; it goes with the day in its name
            day = name.start_s // gpstime.DAY_S
            return self._awaits_nothing(name, day) or self._spent_files(day) is not None
        return all(
            day < before_day and (self._awaits_nothing(name, day) or str(name) in (self._spent_files(day) or ()))
            for day in days
        )

    def _awaits_nothing(self, name: RawName, day: int) -> bool:
        """A station that is meant to give no pages need not wait for a day that has nothing to publish."""
        return name.station in self._pageless and day not in self._pending and self._revisions.get(day, 0) == 0

    def _spent_files(self, day: int) -> set[str] | None:
        """None for a day that is not safely published."""
        if day in self._pending or not self._revisions.get(day):
            return None
        if day not in self._spent:
            summary = self._archive.summary(day)
            self._spent[day] = None
            if summary is not None and not self._archive.damaged_files(day, summary):
                files = summary["raw_files"].items()
                self._spent[day] = {
                    name for station, names in files if _was_understood(summary, station) for name in names
                }
        return self._spent[day]


def _was_understood(summary: Summary, station: str) -> bool:
    """If most of a station's subframes were rejected, a wrong setting may be the cause, and they may yet be read."""
    count = summary["signals"].get(GPS_L1CA.name, {"stations": {}})["stations"].get(station)
    return not count or 2 * (sum(count["rejected"].values()) - count["rejected"]["elevation"]) <= count["pages"]
