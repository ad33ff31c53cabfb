"""An agent's folder of raw files: the recorder's destination and the link's outbox.

Beside each finished file stands NAME.seal, with the byte count and the hash taken as the bytes arrived.
A seal without its file is a loss that the daemon has yet to hear of. Seals are written as well as the disk
allows: a file without one is hashed again at the next start, so a full disk never blocks delivery.

The time for keeping a confirmed file is counted on a clock that runs only while an agent does, since a host's
date may be anything. Each seal notes that clock, and a start takes it up from the latest note.

With two daemons, a file is settled with each by itself, and counts as confirmed once it is settled with both.
"""

import contextlib
import math
import time
from collections import Counter
from collections.abc import Callable, Collection
from pathlib import Path

import structlog

from navstream.errors import explain
from navstream.link.messages import MAX_FILE_BYTES
from navstream.link.names import RawName
from navstream.link.sender import Listing
from navstream.storage.disk import CHUNK_BYTES, TEMPORARY, Disk, digest
from navstream.storage.settlements import Settlements
from navstream.storage.spool_seals import MAX_SEAL_BYTES, SEAL, SpoolSeal

RETRY_S = 60
MAX_UNTOLD = 5000  # losses that one daemon knows of and the other has yet to hear: seven weeks of files
OVER_LIMIT = "dropped from the agent's spool, which was at its size limit"
ELSEWHERE = "dropped from the agent's full spool; its other daemon has confirmed it, so import it from there"
MISSING = "missing from the agent's spool"
DAMAGED = "damaged on the agent's disk"

log = structlog.get_logger()


class Spool:
    def __init__(
        self,
        folder: Path,
        station: str,
        disk: Disk,
        wall_clock: Callable[[], float],
        limit_bytes: int,
        keep_confirmed_s: float = 0,
        monotonic_clock: Callable[[], float] = time.monotonic,
        daemons: Collection[str] = ("",),
    ) -> None:
        self._folder, self._station, self._disk, self._wall_clock = folder, station, disk, wall_clock
        self._limit_bytes, self._keep_s = limit_bytes, keep_confirmed_s
        self._aside = folder / "set-aside"
        self._aside_sizes: dict[str, int] = {}
        self._left_over: set[str] = set()  # by earlier runs, and not yet taken over
        self._tried_at = -math.inf
        self._monotonic_clock, self._origin_s = monotonic_clock, monotonic_clock()
        self._confirmed_at: dict[str, float] = {}  # by `_running_s`
        self._foreign: dict[str, int] = {}  # the sizes of other stations' files that were never confirmed
        self.stranded = ("", 0)  # a station among those, and all their bytes; any thread may read it
        self.files: dict[str, Listing] = {}
        self.settled = Settlements(daemons)
        self.backlogs: dict[str, int] = {}  # by daemon: unconfirmed bytes at the last tidying; any thread may read it
        self.missed: Counter[str] = Counter()  # by daemon: files that were dropped when only the other had them
        self.losses = 0  # files that will not arrive intact
        self.changes = 0  # counts the recorder's additions, so that the link knows when to look
        self.max_file_bytes = min(MAX_FILE_BYTES, limit_bytes // 4)

    def set_limits(self, limit_bytes: int, keep_confirmed_s: float) -> None:
        self._limit_bytes, self._keep_s = limit_bytes, keep_confirmed_s

    def set_daemons(self, daemons: Collection[str]) -> None:
        """A daemon under a new name is a new daemon: it is offered everything, and confirms what it has."""
        self.settled.set_daemons(daemons)
        self._stop_waiting()
        self.tidy()

    def _stop_waiting(self) -> None:
        """For a daemon that has left the config. No file goes without a fresh confirmation from those that stay."""
        for name in self.settled.by_all():
            if self.files[name].lost:
                self._set_aside(name)
            else:
                self.settled.forget(name)
                self.files[name].kept, self._confirmed_at[name] = False, self._running_s()

    def path(self, name: str) -> Path:
        return self._folder / name

    def recover(self) -> None:
        """Take over what earlier runs left. Their open files are sealed as they stand."""
        self._disk.make_folder(self._folder)
        self._aside_sizes = {name: self._size(self._aside / name) for name in self._disk.names(self._aside)}
        entries = self._disk.names(self._folder)
        for text in sorted({entry.removesuffix(TEMPORARY).removesuffix(SEAL) for entry in entries}):
            name = RawName.parse(text)
            if name is None:
                continue
            if name.station == self._station:
                self._left_over.add(text)
            elif not self._was_confirmed(text):
                self._foreign[text] = self._size(self.path(text))
        self._look_again()
        self._origin_s = self._monotonic_clock() - max(self._confirmed_at.values(), default=0)
        self._stop_waiting()
        self.tidy()
        if self._foreign:
            log.error("the spool holds files of another station, which are not sent", other=self.stranded[0])

    def _running_s(self) -> float:
        return self._monotonic_clock() - self._origin_s

    def _was_confirmed(self, name: str) -> bool:
        with contextlib.suppress(OSError):
            return (seal := self._seal_of(name)) is not None and seal.confirmed_running_s is not None
        return False

    def _look_again(self) -> None:
        self._tried_at = self._monotonic_clock()
        for name in sorted(self._left_over):
            try:
                self._take_over(name)
                self._left_over.remove(name)
            except OSError as error:
                log.error("cannot take over a spooled file; trying again", reason=error.strerror, first=name)

    def _count_stranded(self) -> None:
        """One look a call while nothing changes. The operator deletes such files after importing them."""
        with contextlib.suppress(OSError):
            while self._foreign and not self._size(self.path(next(iter(self._foreign)))):
                del self._foreign[next(iter(self._foreign))]
        first = RawName.parse(next(iter(self._foreign), ""))
        self.stranded = (first.station if first else "", sum(self._foreign.values()))

    def _take_over(self, name: str) -> None:
        path = self.path(name)
        self._remove(self.path(name + SEAL + TEMPORARY))
        present = self._disk.stamp(path) is not None
        if self._read_seal(name):
            if not present:
                self.files[name].lost = self.files[name].lost or MISSING
                self._unconfirm(name)
        elif present:
            # If the last run saw a sync fail, the end of the file is only in the cache. Writing it again mends that.
            with self._disk.open(path) as file:
                for offset in range(0, self._size(path), CHUNK_BYTES):
                    self._disk.write(path, offset, file.read(CHUNK_BYTES))
                self._disk.sync(path)
                self._disk.sync(self._folder)
                file.seek(0)
                self.files[name] = Listing(*digest(file, MAX_FILE_BYTES))
            self._write_seal(name)
        else:
            self._disk.remove(self.path(name + SEAL))

    # The recorder's destination

    def prepare(self, name: RawName) -> Path:
        self._disk.make_folder(self._folder)
        return self.path(str(name))

    def sync_entry(self, name: RawName) -> None:
        self._disk.sync(self._folder)
        with contextlib.suppress(PermissionError):  # a service may not be allowed to read the folder above
            self._disk.sync(self._folder.parent)

    def grew(self, name: RawName, size: int) -> None:
        self.files.setdefault(str(name), Listing(0)).size = size
        self.changes += 1

    def finished(self, name: RawName, size: int, sha256: str, lost: str) -> None:
        text = str(name)
        self.files[text] = Listing(size, sha256, lost=lost or self.files.get(text, Listing(0)).lost)
        self.changes += 1
        if lost:
            self.losses += 1
            log.error("data lost", file=text, bytes=size, reason=lost)
        self._write_seal(text)

    # The link's outbox

    def intact(self, name: str) -> bool:
        """Whether the file still has the sealed hash. If not, it is marked as lost."""
        listing = self.files[name]
        if not listing.lost and not self._matches(name):
            self.spoilt(name)
        return not listing.lost

    def spoilt(self, name: str) -> None:
        """A sealed file does not hold the bytes of its seal."""
        listing = self.files[name]
        listing.lost = DAMAGED if self._disk.stamp(self.path(name)) else MISSING
        self.losses += 1
        self._unconfirm(name)
        log.error("a spooled file cannot be delivered intact", file=name, reason=listing.lost)

    def confirmed(self, name: str, daemon: str) -> None:
        listing = self.files[name]
        if not self._settle(name, daemon):
            return
        if self._keep_s and name not in self._confirmed_at and not listing.lost:
            self.settled.forget(name)
            listing.kept, self._confirmed_at[name] = True, self._running_s()
            self._write_seal(name)
        elif self._disk.stamp(self.path(name)) is None or self._matches(name):
            self._delete(name)
        else:
            log.warning("a spooled file is damaged, but the daemon's copy is good; check this disk", file=name)
            self._set_aside(name)

    def wanted_again(self, name: str, daemon: str) -> None:
        if name in self._confirmed_at or name in self.settled.by(daemon):
            which = {"url": daemon} if len(self.settled.daemons) > 1 else {}
            log.warning("the daemon no longer has a file that it confirmed; sending it again", first=name, **which)
            self._unconfirm(name)
            self.settled.withdraw(name, daemon)
            self._write_seal(name)

    def noted(self, name: str, daemon: str) -> None:
        if self._settle(name, daemon):
            self._set_aside(name)

    def _settle(self, name: str, daemon: str) -> bool:
        """Returns whether this daemon is the last that the file was waiting for."""
        if waits := self.settled.awaited(name) - {daemon}:
            self.settled.add(name, [daemon])
            self._write_seal(name)
        return not waits

    def _set_aside(self, name: str) -> None:
        """The daemons know all there is to know of this file. A damaged copy is kept for the operator."""
        try:
            if (stamp := self._disk.stamp(self.path(name))) is not None:
                self._disk.make_folder(self._aside)
                self._disk.rename(self.path(name), self._aside / name)
                self._aside_sizes[name] = stamp.size
                self._disk.sync_folders(self._aside, self._folder)
        except OSError as error:
            log.error("cannot set a damaged file aside", reason=explain(error))
            self._forget(name)
        else:
            self._delete(name)

    # Housekeeping

    @property
    def used_bytes(self) -> int:
        return sum(f.size for f in self.files.values() if not f.lost) + sum(self._aside_sizes.values())

    def _backlog_bytes(self, daemon: str) -> int:
        settled = self.settled.by(daemon)
        return sum(f.size for n, f in self.files.items() if f.sha256 and not (f.lost or f.kept or n in settled))

    def tidy(self, disk_full: bool = False) -> None:
        """Hold the size limit, and let kept files expire. For a full disk only files that a daemon has may go."""
        if disk_full:
            self._drop_confirmed()
        if self._left_over and self._monotonic_clock() - self._tried_at >= RETRY_S:
            self._look_again()
            self._stop_waiting()
        if self._foreign:
            self._count_stranded()
        now = self._running_s()
        for name, confirmed_at in self._confirmed_at.items():
            # An expired file is offered once more, and deleted on that fresh confirmation.
            self.files[name].kept = now - confirmed_at < self._keep_s
        while self.used_bytes > self._limit_bytes and (self._drop_confirmed() or self._drop_one()):
            pass
        self._limit_untold()
        self.backlogs = {daemon: self._backlog_bytes(daemon) for daemon in self.settled.daemons}

    def _limit_untold(self) -> None:
        """A daemon that never returns must not make seals pile up. The latest still show it that it lacks data."""
        if len(self.files) > MAX_UNTOLD:
            for name in sorted(name for name in self.settled.by_any() if self.files[name].lost)[:-MAX_UNTOLD]:
                log.warning("a daemon has been away too long to be told of every file that it lacks", first=name)
                self._set_aside(name)

    def _drop_confirmed(self) -> bool:
        """First the files that all daemons have, and then those that one has."""
        if self._confirmed_at:
            self._delete(min(self._confirmed_at))
            return True
        name = min((name for name in self.settled.by_any() if not self.files[name].lost), default="")
        if name:
            for daemon in self.settled.awaited(name):
                self.missed[daemon] += 1
                log.warning("the spool is full; dropping files that one daemon lacks", url=daemon, first=name)
            self._drop(name, ELSEWHERE)
        return bool(name)

    def _drop_one(self) -> bool:
        if self._aside_sizes:
            name = min(self._aside_sizes)
            log.warning("deleting a damaged file to stay within spool_limit_mb", file=name)
            del self._aside_sizes[name]
            self._remove(self._aside / name)
        else:
            name = min((name for name, f in self.files.items() if f.sha256 and not f.lost), default="")
            if not name:
                return False
            self.losses += 1
            log.error("data lost", file=name, bytes=self.files[name].size, reason=OVER_LIMIT)
            self._drop(name, OVER_LIMIT)
        return True

    def _drop(self, name: str, reason: str) -> None:
        self.files[name].lost = reason
        self._remove(self.path(name))
        self._write_seal(name)

    def _unconfirm(self, name: str) -> None:
        self.files[name].kept = False
        self._confirmed_at.pop(name, None)

    def _forget(self, name: str) -> None:
        self._unconfirm(name)
        self.settled.forget(name)
        del self.files[name]

    def _matches(self, name: str) -> bool:
        listing = self.files[name]
        try:
            with self._disk.open(self.path(name)) as file:
                return digest(file, listing.size) == (listing.size, listing.sha256)
        except FileNotFoundError:
            return False

    def _size(self, path: Path) -> int:
        stamp = self._disk.stamp(path)
        return stamp.size if stamp else 0

    def _delete(self, name: str) -> None:
        self._forget(name)
        if self._remove(self.path(name)):
            self._remove(self.path(name + SEAL))

    def _remove(self, path: Path) -> bool:
        try:
            self._disk.remove(path)
        except OSError as error:
            log.error("cannot delete from the spool", reason=error.strerror)
            return False
        return True

    def _write_seal(self, name: str) -> None:
        seal = SpoolSeal(self.files[name], self._confirmed_at.get(name), self.settled.settlers(name))
        try:
            self._disk.replace(self.path(name + SEAL), seal.encode(self._wall_clock()))
        except OSError as error:
            log.error("cannot write a seal to the spool", reason=error.strerror)

    def _seal_of(self, name: str) -> SpoolSeal | None:
        with contextlib.suppress(FileNotFoundError):
            return SpoolSeal.decode(self._disk.read(self.path(name + SEAL), MAX_SEAL_BYTES))
        return None

    def _read_seal(self, name: str) -> bool:
        # A count that has rotted must not cut a good file short.
        if (seal := self._seal_of(name)) is None or self._size(self.path(name)) > seal.listing.size:
            return False
        self.files[name] = seal.listing
        if seal.confirmed_running_s is not None:
            self._confirmed_at[name] = seal.confirmed_running_s
        self.settled.add(name, seal.settled_with)
        return True
