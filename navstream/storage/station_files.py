"""One station's raw files of one day, and how far each has been reconciled."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from navstream.gnss.gpstime import DAY_S, QUARTER_S
from navstream.link.names import RawName
from navstream.storage.disk import Disk
from navstream.storage.holds import HoldNotes
from navstream.storage.rawfolder import RawFolder

OPEN, CONFIRMED, MISSING, GAP, HELD, SET_ASIDE, NONE = FILE_STATES = (
    "open",
    "confirmed",
    "missing",
    "gap",
    "held",
    "set_aside",
    "none",
)


class FileRow(NamedTuple):
    start_s: int
    state: str
    name: RawName | None = None
    size: int | None = None
    note: str | None = None


class StationFiles:
    def __init__(self, data_dir: Path, disk: Disk, station: str) -> None:
        self._station = station
        self._folder, self._holds = RawFolder(data_dir, disk), HoldNotes(data_dir, disk)

    def gaps(self) -> list[RawName]:
        return [name for name, _ in self._folder.gaps(self._station)]

    def neighbours(self, day: int) -> tuple[int | None, int | None]:
        """The nearest days with files, before and after."""
        before, after = self._around(day)
        return before[-1].start_s // DAY_S if before else None, after[0].start_s // DAY_S if after else None

    def _around(self, day: int) -> tuple[list[RawName], list[RawName]]:
        after = list(itertools.islice(self._folder.names(self._station, since_day=day + 1), 1))
        for back in (1, 8, 64, 512, day):  # the first nearly always has files, and years of them are slow to list
            if before := list(self._folder.names(self._station, day, day - back)):
                return before, after
        return [], after

    def of_day(self, day: int, until_s: int) -> list[FileRow]:
        """Quarter hours without a file are listed if they ended before `until_s`."""
        gaps, (before, after) = set(self.gaps()), self._around(day)
        aside = {name for name, _ in self._folder.set_aside_copies(self._station)}
        known = {*self._folder.names(self._station, day + 1, day), *gaps, *aside}
        rows = [self._row(name, name in gaps, name in aside) for name in sorted(known) if name.start_s // DAY_S == day]
        known |= {*before, *after}
        nearby = [name for name in known if name.start_s // DAY_S == day] + before[-1:] + after
        rows += _missing(sorted(n for n in known if min(nearby) <= n <= max(nearby)) if nearby else [], day)
        quarters = range(day * DAY_S, min((day + 1) * DAY_S, until_s - QUARTER_S + 1), QUARTER_S)
        taken = {row.start_s // QUARTER_S * QUARTER_S for row in rows}
        rows += [FileRow(start_s, NONE) for start_s in quarters if start_s not in taken]
        return sorted(rows, key=lambda row: (row.start_s, row.name.seq if row.name else 0))

    def _row(self, name: RawName, is_gap: bool, was_damaged: bool) -> FileRow:
        sealed = self._folder.is_sealed(name)
        size = self._folder.sealed_size(name) if sealed else self._folder.held(name)
        state, note = CONFIRMED if sealed else OPEN, None
        if is_gap:
            gap = self._folder.gap_note(name)
            state, note = GAP, gap and f"{gap.received:,} of {gap.size:,} bytes arrived: {gap.reason}"
        elif (hold := self._holds.read(name)) and hold.held_days:
            state, note = HELD, "It is kept out of the vote because of its date. `navstream held` says more."
        elif was_damaged and not sealed:
            state, note = SET_ASIDE, "A damaged copy was set aside, and the file is asked for again."
        elif was_damaged:
            note = "A damaged copy was set aside, and the file came again intact."
        return FileRow(name.start_s, state, name, size, note or None)


def _missing(names: list[RawName], day: int) -> Iterator[FileRow]:
    """Files are numbered within a run. One that has not come is put in the quarter hour after the one before it."""
    for _, run in itertools.groupby(sorted(names, key=lambda name: (name.run, name.seq)), lambda name: name.run):
        for first, second in itertools.pairwise(run):
            count = second.seq - first.seq - 1
            own = range(max((day * DAY_S - first.start_s) // QUARTER_S, 1), count + 1)
            for step in own[: DAY_S // QUARTER_S + 1]:
                start_s = max(
                    min(first.start_s // QUARTER_S * QUARTER_S + step * QUARTER_S, second.start_s), first.start_s
                )
                if start_s // DAY_S == day:
                    note = f"File {first.seq + step:,} of run {first.run} was recorded, and has not arrived."
                    yield FileRow(start_s, MISSING, note=note)
