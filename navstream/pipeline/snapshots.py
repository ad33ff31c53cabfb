"""A day's store on disk, with how much of each raw file is in it (docs/scale.md).

Saving and restoring are generators that yield the bytes they move, so that live ballots go on between their steps.
"""

import sys
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from weakref import WeakKeyDictionary

from navstream import __version__
from navstream.gnss.signals import SIGNALS, Signal
from navstream.storage.disk import Disk, Stamp
from navstream.storage.ledger import UNREAD
from navstream.storage.snapshot_files import SnapshotFiles, UnusableError
from navstream.voting.day import Day, hour_of

VERSION = 3  # raise it with any change to a dump, or to what a decoder makes of a file
MIN_RAW_BYTES = 128 << 20  # a smaller day is read again in a second
KEPT_DAYS = 10
AT_ONCE = (2, 2, 2, 6)  # for each round of a save, the hours that it may copy in one step to end it


class Mark(NamedTuple):
    """How much of a file a day holds."""

    size: int
    decoding: str
    reading: int
    stamp: Stamp | None  # of a file that was read to its end and closed
    crc: int = 0  # of any other, whose bytes may yet turn out to be void
    presumed: bool = False  # that one was taken for ended, and pages came of it

    def line(self, key: str) -> str:
        """For a closed file this is its line in the ledger's listing."""
        rest = self.stamp or ("open", self.crc, int(self.presumed))
        return "\t".join(map(str, (key, self.size, self.decoding, self.reading, *rest)))

    @classmethod
    def parse(cls, line: str) -> tuple[str, "Mark"]:
        key, size, decoding, reading, *rest = line.split("\t")
        if rest[0] == "open":
            return key, cls(int(size), decoding, int(reading), None, int(rest[1]), rest[2] == "1")
        return key, cls(int(size), decoding, int(reading), Stamp(*map(int, rest)))


FAULTY = Mark(0, "", -1, UNREAD)  # nobody knows how much of an unreadable file is in


class Replay(NamedTuple):
    """What to read again when a file's day comes into memory: as far as its first reading has come."""

    size: int
    reading: int
    finish: bool
    held: Mark | None = None  # what a snapshot has brought of it

    def continues(self, mark: Mark) -> bool:
        """Whether it can begin at this mark, provided that the bytes before that are the same."""
        if mark.stamp is not None or self.reading != mark.reading:
            return False
        return self.finish and self.size == mark.size if mark.presumed else self.size >= mark.size


class Head(NamedTuple):
    stations: list[str]  # by number
    parts: dict[str, str]  # by the day's name for each, that on disk
    files: str  # the part that holds the marks
    roll: str  # the key of the operator's say, under which its rows were cast


class Snapshots:
    def __init__(self, data_dir: Path, disk: Disk, signals: Collection[Signal]) -> None:
        self.files, self.min_raw_bytes = SnapshotFiles(data_dir / "snapshots", disk), MIN_RAW_BYTES
        self._kind = [VERSION, __version__, sys.byteorder, [s.name for s in SIGNALS if s in signals]]
        # For each day in memory, by part: its version when it was last written, and its name on disk.
        self._written: WeakKeyDictionary[Day, dict[str, tuple[int | None, str]]] = WeakKeyDictionary()

    def head(self, day: int) -> Head:
        head = self.files.head(day)
        if head.get("kind") != self._kind or head["day"] != day:
            raise UnusableError("it is of another version, day or choice of signals")
        return Head(head["stations"], head["parts"], head["files"], head["roll"])

    def stations(self) -> list[str]:
        """Voters are stored by number, so a new run takes over the numbers of the last one."""
        for day in reversed(self.files.days()):
            try:
                return self.head(day).stations
            except UnusableError:
                continue
        return []

    def marks(self, day: int, head: Head) -> list[str]:
        return self.files.part(day, head.files).decode().splitlines()

    def restore(self, day: Day, head: Head, kinds: Collection[str] | None = None) -> Iterator[int]:
        """Into an empty day: all parts, or those of some kinds."""
        for part, name in head.parts.items():
            if kinds is None or part.partition("/")[0] in kinds:
                data = self.files.part(day.day, name)
                try:
                    day.restore(part, data)
                except ValueError as error:
                    raise UnusableError(str(error)) from None
                yield len(data)
        self._written[day] = {part: (now, head.parts[part]) for part, now in day.parts().items() if part in head.parts}

    def save(self, day: Day, state: Callable[[], tuple[Sequence[str], str] | None]) -> Generator[int, None, bool]:
        """`state` gives the stations and the marks at that moment, or None if the day is not whole then.

        The day may change between steps. So the bulk is written first, and what has changed meanwhile is then copied
        in one step with the marks. Returns whether that succeeded.
        """
        present = self.files.names(day.day)  # an operator may delete any of it at any time
        written = self._written[day] = {p: each for p, each in self._written.get(day, {}).items() if each[1] in present}

        def changed() -> dict[str, int | None]:
            parts = day.parts().items()
            return {part: now for part, now in parts if now is None or written.get(part, (None,))[0] != now}

        for hours in AT_ONCE:
            if len(set(map(hour_of, parts := changed())) - {None}) <= hours:
                break
            for part, version in parts.items():  # if it changes before its turn, it is only written once too often
                if version is not None:
                    written[part] = version, self.files.add_part(day.day, data := day.dump(part))
                    yield len(data)
        else:
            return False
        if (now := state()) is None:
            return False
        parts = changed()
        order, copies = list(day.parts()), {part: day.dump(part) for part in parts}
        files = self.files.add_part(day.day, now[1].encode())
        for part, version in parts.items():
            written[part] = version, self.files.add_part(day.day, data := copies.pop(part))
            yield len(data)
        head = Head(list(now[0]), {part: written[part][1] for part in order}, files, day.roll.key)
        self.files.commit(
            day.day, {"kind": self._kind, "day": day.day, **head._asdict()}, [files, *head.parts.values()]
        )
        for old in self.files.days()[:-KEPT_DAYS]:
            if old != day.day:
                self.discard(old)
        return True

    def discard(self, day: int) -> None:
        self.files.discard(day)
        for each in [each for each in self._written if each.day == day]:
            del self._written[each]
