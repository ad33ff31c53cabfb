"""The folders of the archive. A reader sees a whole revision of a day or the one before, never a mix.

YYYY/DDD is a symbolic link to .revisions/YYYY-DDD/N. A revision is complete and synced before the link is
swapped, and the one before it stays for readers who are still in it. The day's tar is a plain file, replaced in one
step after the link; publishing the day again mends it.

Mirrors go by a file's time, in whole seconds. So a file whose bytes stay keeps its time, and one that changes gets a
later second than it had, whatever the clock says.
"""

import contextlib
import hashlib
import json
import re
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from navstream.archive import daily_tar, day_status
from navstream.archive.day_status import DayStatus
from navstream.archive.summary import VERSION, Summary
from navstream.errors import NavstreamError, cause, printable
from navstream.gnss import gpstime
from navstream.storage.disk import TEMPORARY, Disk

SUMMARY = "summary.json"
MAX_SUMMARY_BYTES = 256 << 20
MAX_SUMMARY_VALUES = 3_000_000  # 10,000 stations give 1 million raw files, and as many counts
MEND = "Run `navstream verify` on the data folder: it says whether to rebuild the day or to restore it from a backup."
MEND_ANY = (
    "If a daemon keeps this archive, run `navstream verify` on its data folder and do as it says. "
    "If `navstream process` made it, run that again on the day's recordings."
)
NO_SUMMARY = f"its {SUMMARY} is missing or cannot be read"
NO_FOLDER = "its link leads nowhere"
NO_LINK = "its link is gone, though .revisions holds the day"


class DamagedDayError(NavstreamError):
    """What was published is no longer there, which must not pass for a day on which nothing was heard."""

    def __init__(self, folder: Path, day: int, damage: str) -> None:
        super().__init__(folder, day, damage)
        self._folder, self._what = folder, f"the published day {gpstime.iso_date(day)} is damaged: {damage}."
        self.without_path = f"{self._what} {MEND}"  # as a daemon tells it

    def __str__(self) -> str:
        return f"{printable(str(self._folder), 1000)}: {self._what} {MEND_ANY}"


def read_summary(path: Path, disk: Disk) -> Summary | None:
    """None if it is missing or damaged."""
    try:
        content = disk.read(path, MAX_SUMMARY_BYTES)
        if sum(map(content.count, (b",", b"[", b"{"))) > MAX_SUMMARY_VALUES:
            return None
        summary = json.loads(content)
        if summary["version"] > VERSION:
            raise NavstreamError(f"{path} is of a newer navstream; upgrade this one")
        whole = (
            type(summary["revision"]) is int
            and all(type(file["sha256"]) is str and "/" not in name for name, file in _listed(summary).items())
            and all(type(size) is int for sizes in summary["raw_files"].values() for size in sizes.values())
        )
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None
    return dict(summary) if whole else None


def _essence(summary: Summary) -> Summary:
    """The next day's first file goes on growing, and that alone is no reason for a revision."""
    return {**summary, "revision": 0, "raw_files": {name: list(sizes) for name, sizes in summary["raw_files"].items()}}


def _listed(summary: Summary) -> Summary:
    """Every file of a revision but the summary: the NetCDF files, and the products made from them."""
    return {**summary["files"], **summary.get("products", {})}


class Archive:
    def __init__(self, root: Path, disk: Disk) -> None:
        self.root, self._disk = root, disk
        self._whole: dict[int, tuple[object, ...]] = {}  # by day: its state when it was last found whole

    def folder(self, day: int) -> Path:
        return self.root / gpstime.year_and_doy_text(day, "/")

    def _revisions(self, day: int) -> Path:
        return self.root / ".revisions" / gpstime.year_and_doy_text(day, "-")

    def days(self) -> Iterator[int]:
        """Newest first."""
        for year in reversed(self._disk.names(self.root)):
            for doy in reversed(self._disk.names(self.root / year) if year.isdecimal() else []):
                if re.fullmatch("[0-9]{4}/[0-9]{3}", f"{year}/{doy}"):
                    try:
                        yield gpstime.from_year_and_doy(int(year), int(doy))
                    except (ValueError, OverflowError):
                        continue

    def revision(self, day: int) -> int:
        """0 if the day is not published."""
        if self._disk.stamp(self.folder(day) / SUMMARY) is None:
            return 0
        number = (self._disk.link_target(self.folder(day)) or "").rpartition("/")[2]
        return int(number) if number.isdecimal() else int((self.summary(day) or {}).get("revision", 0))

    def own_revision(self, day: int) -> int:
        """The one that the day's link names; 0 for a plain folder."""
        parent, _, number = (self._disk.link_target(self.folder(day)) or "").rpartition("/")
        return int(number) if number.isdecimal() and ".revisions" in parent else 0

    def _numbers(self, day: int) -> list[int]:
        """Of the revisions that are complete, or that the link points to."""
        revisions, target = self._revisions(day), self._disk.link_target(self.folder(day)) or ""
        unfinished = (self._disk.link_target(revisions / "next") or "").rpartition("/")[2]
        names = (name for name in self._disk.names(revisions) if name.isdecimal() and name != unfinished)
        return [int(n) for n in names if self._disk.stamp(revisions / n / SUMMARY) or target.endswith(f"/{n}")]

    def has_traces(self, day: int) -> bool:
        """Whether the day was once published, even if it can no longer be read."""
        return bool(self._numbers(day) or self._disk.names(self.folder(day)))

    def summary(self, day: int) -> Summary | None:
        """None if the day is not published, or its summary is damaged."""
        return read_summary(self.folder(day) / SUMMARY, self._disk)

    def traced_days(self) -> list[int]:
        """As `days`, with those of which only revisions are left."""
        days = set(self.days())
        return sorted(days.union(filter(self._numbers, self.begun_days() - days)), reverse=True)

    def begun_days(self) -> set[int]:
        """Those with a folder for revisions. Until the first is published, it may hold only a status."""
        days = set()
        for name in self._disk.names(self.root / ".revisions"):
            with contextlib.suppress(ValueError, OverflowError):
                year, doy = map(int, name.split("-"))
                days.add(gpstime.from_year_and_doy(year, doy))
        return days

    def lost_link(self, day: int) -> bool:
        folder = self.folder(day)  # it is looked at last, since the day may be published just now
        return bool(self._numbers(day)) and not (self._disk.link_target(folder) or self._disk.stamp(folder))

    def damage(self, day: int) -> str:
        """What a published day lacks, in words without a path. No file is hashed, and an unchanged day is not read."""
        try:
            state = self._state(day)
            if self._whole.get(day) == state:
                return ""
            damage = self._damage(day)
            if self._state(day) != state:  # a revision has come meanwhile
                return self._damage(day)
        except OSError as error:
            return f"it cannot be read: {cause(error)}"
        except NavstreamError:
            return "it is of a newer navstream"
        if not damage and state[0]:
            self._whole[day] = state
        return damage

    def _state(self, day: int) -> tuple[object, ...]:
        disk, folder = self._disk, self.folder(day)
        return disk.link_target(folder), disk.stamp(folder), disk.stamp(folder / SUMMARY), len(disk.names(folder))

    def _damage(self, day: int) -> str:
        folder = self.folder(day)
        if self._disk.stamp(folder) is None:
            return NO_FOLDER if self._disk.link_target(folder) else NO_LINK if self.lost_link(day) else ""
        if (summary := self.summary(day)) is None:  # a folder that another program has filled never had one
            ours = ".revisions" in (self._disk.link_target(folder) or "") or SUMMARY in self._disk.names(folder)
            return NO_SUMMARY if ours else ""
        gone = [name for name in _listed(summary) if self._disk.stamp(folder / name) is None]
        more = f", with {len(gone) - 1:,} more" if gone[1:] else ""
        return f"{printable(gone[0])} is missing{more}" if gone else ""

    def damaged_files(self, day: int, summary: Summary) -> list[str]:
        """Those of the summary's files that are missing or have another hash."""
        damaged = []
        for name, file in _listed(summary).items():
            try:
                if hashlib.sha256(self._disk.read(self.folder(day) / name)).hexdigest() != file["sha256"]:
                    damaged.append(name)
            except OSError:
                damaged.append(name)
        return damaged

    def publish(self, day: int, contents: Mapping[str, bytes], summary: Summary) -> tuple[int, bool]:
        """Returns the revision, and whether it is new: an unchanged day is left as it is."""
        disk, link, revisions = self._disk, self.folder(day), self._revisions(day)
        old, previous = self.summary(day), self.revision(day)
        if old is not None and _essence(old) == _essence(summary) and not self.damaged_files(day, summary):
            disk.sync_folders(link.parent, self.root)
            self._write_tar(day, contents, previous)
            return previous, False

        if not previous:  # a deleted link or summary must not make the numbers start again
            previous = max(self._numbers(day), default=0)
        number = previous + 1
        folder = revisions / str(number)
        disk.remove_tree(folder)  # left by an interrupted attempt
        disk.make_folder(folder)
        # Until this link is moved into place it marks the revision as unfinished, and a new attempt keeps the number.
        disk.remove(revisions / "next")
        disk.make_link(revisions / "next", f"../{folder.relative_to(self.root)}")
        text = json.dumps({"version": VERSION, "revision": number, **summary}, indent=1) + "\n"
        new_ns = self._later_ns(link / SUMMARY, revisions / str(previous) / SUMMARY)
        for name, content in {**contents, SUMMARY: text.encode()}.items():
            self._write(folder / name, content, self._unchanged_ns(link / name, content) or new_ns)
        if self.has_status(day):
            disk.make_link(folder / day_status.NAME, f"../{day_status.NAME}")
        disk.sync_folders(folder, self.root)

        disk.make_folder(link.parent)
        if disk.link_target(link) is None and disk.stamp(link) is not None:
            # A real folder, from a copy that followed the links or from another program. It is never deleted.
            disk.rename(link, revisions / f"found-{number}")
        disk.rename(revisions / "next", link)
        disk.sync_folders(link.parent, self.root)
        for name in disk.names(revisions):
            if name.isdecimal() and int(name) not in (previous, number):
                disk.remove_tree(revisions / name)
        self._write_tar(day, contents, number)
        return number, True

    def _later_ns(self, *paths: Path) -> int:
        """Now, unless that is no later second than the time of these files."""
        stamps = filter(None, map(self._disk.stamp, paths))
        return max([time.time_ns(), *((stamp.modified_ns // 10**9 + 1) * 10**9 for stamp in stamps)])

    def _unchanged_ns(self, path: Path, content: bytes) -> int | None:
        """The file's time, if it has this content."""
        with contextlib.suppress(OSError):
            stamp = self._disk.stamp(path)
            if stamp and stamp.size == len(content) and self._disk.read(path) == content:
                return stamp.modified_ns
        return None

    def _write(self, path: Path, content: bytes, modified_ns: int) -> None:
        self._disk.write_new(path, [content])
        self._disk.set_modified(path, modified_ns)

    def _replace(self, path: Path, content: bytes) -> None:
        """The temporary name begins with a dot, so that no web server lists it."""
        temporary = path.with_name(f".{path.name}{TEMPORARY}")
        self._disk.make_folder(path.parent)
        self._write(temporary, content, self._later_ns(path))
        self._disk.rename(temporary, path)

    def _status_path(self, day: int) -> Path:
        return self._revisions(day) / day_status.NAME

    def has_status(self, day: int) -> bool:
        return self._disk.stamp(self._status_path(day)) is not None

    def status(self, day: int) -> DayStatus | None:
        """None if the day's folder has none that can be read."""
        try:
            return day_status.decode(self._disk.read(self.folder(day) / day_status.NAME, day_status.MAX_BYTES))
        except OSError:
            return None

    def write_status(self, day: int, status: DayStatus) -> None:
        disk, path, content = self._disk, self._status_path(day), status.encode(day)
        if self._unchanged_ns(path, content) is None:
            self._replace(path, content)
            disk.sync_folders(path.parent, self.root)
        link = self._revisions(day) / str(status.revision) / day_status.NAME
        if disk.stamp(link.parent) and not disk.stamp(link):
            disk.make_link(link, f"../{day_status.NAME}")
            disk.sync(link.parent)

    def remove_status(self, day: int) -> None:
        if not self.has_traces(day):
            self._disk.remove(self._status_path(day))
            self._disk.remove_if_empty(self._revisions(day))

    def tar(self, day: int) -> Path:
        return self.root / daily_tar.path(day)

    def _stored_tar(self, day: int) -> bytes:
        return self._disk.read(self.tar(day)) if self._disk.stamp(self.tar(day)) else b""

    def tar_is_stale(self, day: int, summary: Summary) -> bool:
        """Whether the day has a tar that differs from its files, which must be there."""
        names = filter(daily_tar.is_member, summary["files"])
        contents = {name: self._disk.read(self.folder(day) / name) for name in names}
        return self._stored_tar(day) not in (b"", daily_tar.build(day, contents))

    def _write_tar(self, day: int, contents: Mapping[str, bytes], revision: int) -> None:
        disk, path, old, new = self._disk, self.tar(day), self._stored_tar(day), daily_tar.build(day, contents)
        if old and not daily_tar.is_ours(old):  # GFZ's own, in a folder that mirrors its archive. It is never deleted.
            disk.make_folder(self._revisions(day))
            disk.rename(path, self._revisions(day) / f"found-{revision}-{hashlib.sha256(old).hexdigest()[:8]}.tar")
            disk.sync_folders(self._revisions(day), self.root)
        if not new:
            disk.remove(path)
        elif new != old:
            self._replace(path, new)
        if old or new:
            disk.sync_folders(path.parent, self.root)
