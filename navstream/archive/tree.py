"""The folders of the archive. A reader sees a whole revision of a day or the one before, never a mix.

YYYY/DDD is a symbolic link to .revisions/YYYY-DDD/N. A revision is complete and synced before the link is
swapped, and the one before it stays for readers who are still in it. The day's tar is a plain file, replaced in one
step after the link; publishing the day again mends it.
"""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from navstream.archive import daily_tar
from navstream.archive.summary import VERSION, Summary
from navstream.errors import NavstreamError
from navstream.gnss import gpstime
from navstream.storage.disk import Disk

SUMMARY = "summary.json"
MAX_SUMMARY_BYTES = 256 << 20


def _essence(summary: Summary) -> Summary:
    """The next day's first file goes on growing, and that alone is no reason for a revision."""
    return {**summary, "revision": 0, "raw_files": {name: list(sizes) for name, sizes in summary["raw_files"].items()}}


def _listed(summary: Summary) -> Summary:
    """Every file of a revision but the summary: the NetCDF files, and the products made from them."""
    return {**summary["files"], **summary.get("products", {})}


class Archive:
    def __init__(self, root: Path, disk: Disk) -> None:
        self.root, self._disk = root, disk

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
        path = self.folder(day) / SUMMARY
        try:
            summary = json.loads(self._disk.read(path, MAX_SUMMARY_BYTES))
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
        for name, content in {**contents, SUMMARY: text.encode()}.items():
            disk.write_new(folder / name, [content])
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
            disk.make_folder(path.parent)
            disk.replace(path, new)
        if old or new:
            disk.sync_folders(path.parent, self.root)
