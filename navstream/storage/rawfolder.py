"""Where the daemon's raw files, gap records and set-aside copies stand, and how they are read.

If a name is there both plain and sealed, the sealed file counts. The plain one is then a leftover, as in a
backup, unless it is longer: that is the rest of a file which a copy of the agent's spool had ended too early.
"""

import contextlib
import functools
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from navstream.config.addresses import STATION_PATTERN
from navstream.gnss import gpstime
from navstream.link.names import RawName
from navstream.storage import sealed
from navstream.storage.disk import Disk, Stamp
from navstream.storage.sealed import Seal

SET_ASIDE = "set-aside"


@functools.lru_cache(8192)  # every message and every tick asks for those of the open files
def _paths(root: Path, name: RawName) -> tuple[Path, Path]:
    folder = gpstime.year_and_doy_text(name.start_s // gpstime.DAY_S, "/")
    plain = f"raw/{name.station}/{folder}/{name}"
    return root / plain, root / f"{plain}.gz"


class GapNote(NamedTuple):
    size: int
    received: int
    reason: str


class RawFolder:
    def __init__(self, data_dir: Path, disk: Disk) -> None:
        self._root, self._disk = data_dir, disk

    def plain_path(self, name: RawName) -> Path:
        return _paths(self._root, name)[0]

    def sealed_path(self, name: RawName) -> Path:
        return _paths(self._root, name)[1]

    def _gap_path(self, name: RawName) -> Path:
        return self._root / "gaps" / name.station / f"{name}.json"

    def names(
        self, station: str | None = None, before_day: int | None = None, since_day: int | None = None
    ) -> Iterator[RawName]:
        """Every raw file that stands where its name says."""
        raw = self._root / "raw"

        def list_folder(folder: Path, pattern: str = "[0-9]+") -> list[str]:
            return [entry for entry in self._disk.names(folder) if re.fullmatch(pattern, entry)]  # not lost+found

        def folder_of(day: int | None, default: str) -> str:
            return default if day is None else gpstime.year_and_doy_text(max(day, 0), "/")

        begin, end = folder_of(since_day, ""), folder_of(before_day, "~")
        for owner in [station] if station else list_folder(raw, STATION_PATTERN):
            for year in list_folder(raw / owner):
                for doy in (doy for doy in list_folder(raw / owner / year) if begin <= f"{year}/{doy}" < end):
                    folder = raw / owner / year / doy
                    for text in sorted({entry.removesuffix(".gz") for entry in self._disk.names(folder)}):
                        name = RawName.parse(text)
                        if name is not None and self.plain_path(name).parent == folder:
                            yield name

    def stamp(self, name: RawName) -> Stamp | None:
        stamp, packed = self._disk.stamp, self.sealed_path(name)
        return stamp(packed) or stamp(self.plain_path(name)) or stamp(packed)  # it may be sealed meanwhile

    def is_sealed(self, name: RawName) -> bool:
        return self._disk.stamp(self.sealed_path(name)) is not None

    @contextlib.contextmanager
    def open(self, name: RawName) -> Iterator[tuple[BinaryIO, bool]]:
        """The file's bytes, and whether they are all there will be."""
        plain = None
        if not self.is_sealed(name):
            with contextlib.suppress(FileNotFoundError):  # it may be sealed meanwhile
                plain = self._disk.open(self.plain_path(name))
        with plain or self._disk.open(self.sealed_path(name)) as file:
            if plain:
                yield file, False
            else:
                seal = sealed.stored_seal(file)
                file.seek(0)
                yield sealed.inflating(file, seal), True

    def stored_seal(self, name: RawName) -> Seal | None:
        """What the header of a sealed file says. None if there is no such file, or no such header."""
        try:
            with self._disk.open(self.sealed_path(name)) as file:
                return sealed.stored_seal(file)
        except FileNotFoundError:
            return None

    def sealed_size(self, name: RawName) -> int:
        seal = self.stored_seal(name)
        return seal.size if seal else 0

    def held(self, name: RawName) -> int:
        stamp = self._disk.stamp(self.plain_path(name))
        return stamp.size if stamp else 0

    def gap_note(self, name: RawName) -> GapNote | None:
        """None if there is none, or it cannot be read."""
        try:
            note = json.loads(self._disk.read(self._gap_path(name), 4096))
            return GapNote(int(note["size"]), int(note["received"]), str(note["reason"]))
        except (OSError, ValueError, KeyError, TypeError, OverflowError):
            return None

    def gaps(self, station: str | None = None) -> Iterator[tuple[RawName, Path]]:
        """The records of gaps. A backup may still hold those of files that arrived later; they are left out."""
        for owner in [station] if station else self._disk.names(self._root / "gaps"):
            for entry in self._disk.names(self._root / "gaps" / owner):
                if (name := RawName.parse(entry.removesuffix(".json"))) is not None:
                    note = self.gap_note(name)
                    if note is None or not 0 < note.size <= self.sealed_size(name):
                        yield name, self._gap_path(name)

    def set_aside_copies(self, station: str | None = None) -> Iterator[tuple[RawName, Path]]:
        for owner in [station] if station else self._disk.names(self._root / SET_ASIDE):
            for entry in self._disk.names(self._root / SET_ASIDE / owner):
                if (name := RawName.parse(".".join(entry.split(".")[:2]))) is not None:
                    yield name, self._root / SET_ASIDE / owner / entry
