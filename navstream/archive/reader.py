"""Finds and reads published days: in our tree, in GFZ's tree of tars, or among loose files.

A day is looked up by its name, so the cost of a query does not depend on how many days there are.
"""

import contextlib
import os
import re
import tarfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from navstream.archive import tree
from navstream.archive.cache import Cache
from navstream.archive.tree import SUMMARY, Archive, DamagedDayError
from navstream.errors import NavstreamError, explain, printable
from navstream.formats import navbit_input
from navstream.gnss import gpstime
from navstream.gnss.signals import Signal
from navstream.inputs import packing
from navstream.storage.disk import Disk
from navstream.voting.day import Track

MAX_MEMBERS = 4096  # of a tar; GFZ's have 32
MAX_TAR_BYTES = 1 << 30  # unpacked; GFZ's have 3.3 MB

_PACKED = f"(?i:{packing.ENDING})?"
_FILE = re.compile(rf"NAVBIT-([A-Z0-9-]+)-(\d{{4}})-(\d{{3}})-(\d\d)-(\d{{1,6}})\.NC{_PACKED}", re.ASCII)
# Downloaders turn the + into a space or %2B. Without an ending it is a folder into which the tar was unpacked.
_BUNDLE = re.compile(rf"GNSS-GPS-1-NAVBIT(?:[+ _]|%2B)(\d{{4}})_(\d{{3}})_[A-Z](?:\.TAR{_PACKED}|\.TGZ)?")
_ABOVE_YEARS = ("ARCHIVE", "GNSS", "GNSS-GPS-1-NAVBIT")


class _Place(NamedTuple):
    signal: str
    prn: int
    pages: int
    path: Path
    member: tarfile.TarInfo | None = None


class _Holding(NamedTuple):
    """The files of a day, with those that its summary names and that are gone."""

    places: list[_Place]
    unsure: Path | None = None  # a folder whose summary is lost, so that nothing says what it should hold


class _Listing(NamedTuple):
    """What the names in one folder or tar say."""

    files: dict[int, list[_Place]]  # by day
    bundles: dict[int, list[Path]]  # by day: tars and folders
    years: dict[int, list[Path]]
    above_years: list[Path]
    path: Path

    @property
    def size(self) -> int:
        return 1 + sum(map(len, self.files.values())) + len(self.bundles) + len(self.years)


_listings: Cache[_Listing] = Cache(200_000, lambda listing: listing.size)
_summaries: Cache[tuple[int, list[str]] | None] = Cache(100_000, lambda found: 1 + len(found[1] if found else ()))
# Occultations come in time order, so a whole day must fit: some 190 MB for four systems on one signal each.
_tracks: Cache[Track] = Cache(256 << 20, lambda track: 4096 + track.words.nbytes + 12 * len(track.words))


class Reader:
    def __init__(self, root: Path) -> None:
        """`root` is a folder, a tar or one NetCDF file. A folder that is not there has no days."""
        self.root = root

    def track(self, signal: Signal, prn: int, day: int) -> Track | None:
        """None if nothing is published; an error if it was and is gone. The arrays are shared, and read-only."""
        for last_try in (False, True):
            holding = self._holding(day)
            places = [place for place in holding.places if (place.signal, place.prn) == (signal.name, prn)]
            if not places:
                if holding.unsure:
                    raise DamagedDayError(holding.unsure, day, tree.NO_SUMMARY)
                return None
            place = max(places, key=lambda place: place.pages)
            try:
                return _track(place, signal, day)
            except FileNotFoundError:
                if last_try:  # else a new revision may just have replaced it
                    raise DamagedDayError(place.path.parent, day, f"{place.path.name} is missing") from None
            except OSError as error:
                raise NavstreamError(f"cannot read {explain(error)}") from None
        return None

    def prns(self, signal: Signal, day: int) -> list[int]:
        places, unsure = self._holding(day)
        if unsure:
            raise DamagedDayError(unsure, day, tree.NO_SUMMARY)
        return sorted({p.prn for p in places if p.signal == signal.name and 1 <= p.prn <= signal.satellites})

    def signals(self, day: int) -> list[str]:
        return sorted({place.signal for place in self._holding(day).places})

    def days(self) -> list[int]:
        """Oldest first. Unlike the other methods, this looks at every year."""
        listings = self._tops()
        listings += [_listing(path, year) for top in listings for year, paths in top.years.items() for path in paths]
        days = {day for listing in listings for day in (*listing.files, *listing.bundles)}
        for archive in (Archive(top.path, Disk()) for top in self._tops() if _is_tree(top)):
            days.update(filter(archive.lost_link, set(archive.traced_days()) - days))
        return sorted(days)

    def looks_like_archive(self) -> bool:
        return any(top.files or top.bundles or top.years for top in self._tops())

    def _tops(self) -> list[_Listing]:
        year = int(self.root.name) if re.fullmatch("[0-9]{4}", self.root.name) else 0  # one year of our tree
        tops = level = [_listing(self.root, year)]
        for _ in _ABOVE_YEARS:
            level = [_listing(path) for listing in level for path in listing.above_years]
            tops = tops + level
        return tops

    def _holding(self, day: int) -> _Holding:
        """From the first folder that has the day, so that two revisions never mix."""
        if not 0 <= day < 2_000_000:
            return _Holding([])
        year = gpstime.year_and_doy(day)[0]
        for top in self._tops():
            for listing in (*(_listing(path, year) for path in top.years.get(year, ())), top):
                for bundle in reversed(listing.bundles.get(day, ())):  # GFZ's version letter rises
                    if not bundle.exists() and bundle.is_symlink():
                        raise DamagedDayError(bundle, day, tree.NO_FOLDER)
                    places, unsure = _checked(_listing(bundle), day)
                    if places or unsure:
                        return _Holding(places + listing.files.get(day, []), unsure)
                if day in listing.files:
                    return _checked(listing, day)
            if _is_tree(top) and (archive := Archive(top.path, Disk())).lost_link(day):  # its tar holds only GPS
                raise DamagedDayError(archive.folder(day), day, tree.NO_LINK)
        return _Holding([])


def _is_tree(top: _Listing) -> bool:
    return os.access(top.path / ".revisions", os.R_OK | os.X_OK)


def _checked(listing: _Listing, day: int) -> _Holding:
    """Files are matched by signal and satellite, since a user may have unpacked them."""
    folder, places = listing.path, listing.files.get(day, [])

    def read() -> tuple[int, list[str]] | None:
        summary = tree.read_summary(folder / SUMMARY, Disk())
        return None if summary is None else (summary["revision"], list(summary["files"]))

    try:
        found = _summaries.get(folder / SUMMARY, None, read)
    except (FileNotFoundError, NotADirectoryError):
        return _Holding(places, folder if folder.is_symlink() and ".revisions" in folder.readlink().parts else None)
    except OSError as error:
        raise NavstreamError(f"cannot read {explain(error)}") from None
    if found is None:  # among loose files it may be another program's
        return _Holding(places, folder if re.fullmatch("[0-9]{3}", folder.name) else None)
    (revision, names), date = found, gpstime.year_and_doy_text(day, "-")
    named = ((name, _FILE.fullmatch(name.upper())) for name in names if f"-{date}-" in name)
    listed = [_Place(match[1], int(match[4]), int(match[5]), folder / name) for name, match in named if match]
    if revision > 1 and (listed or not names):  # a mirror made by wget keeps the files of earlier revisions too
        current = {place[:3] for place in listed}
        places = [place for place in places if place[:3] in current]
    there = {place[:2] for place in places}
    return _Holding(places + [place for place in listed if place[:2] not in there])


def _listing(path: Path, year: int = 0) -> _Listing:
    """In the folder of a `year`, three digits name a day."""
    try:
        return _listings.get(path, year, lambda: _list(path, year))
    except FileNotFoundError:
        if path.is_symlink():
            raise NavstreamError(f"{path}: this link leads nowhere; mount or restore what it points to") from None
        return _Listing({}, {}, {}, [], path)
    except OSError as error:
        raise NavstreamError(f"cannot read {explain(error)}") from None


def _list(path: Path, year: int) -> _Listing:
    found = _Listing(defaultdict(list), defaultdict(list), defaultdict(list), [], path)
    for name, place, member in _entries(path):
        with contextlib.suppress(ValueError):  # a day that the year does not have
            if match := _FILE.fullmatch(name):
                day = gpstime.from_year_and_doy(int(match[2]), int(match[3]))
                found.files[day].append(_Place(match[1], int(match[4]), int(match[5]), place, member))
            elif member is not None:
                continue
            elif match := _BUNDLE.fullmatch(name):
                found.bundles[gpstime.from_year_and_doy(int(match[1]), int(match[2]))].append(place)
            elif year and re.fullmatch("[0-9]{3}", name):
                found.bundles[gpstime.from_year_and_doy(year, int(name))].append(place)
            elif re.fullmatch("Y?[0-9]{4}", name) and _may_be_folder(place):
                found.years[int(name[-4:])].append(place)
            elif name in _ABOVE_YEARS and _may_be_folder(place):
                found.above_years.append(place)
    return found


def _may_be_folder(path: Path) -> bool:
    return path.is_dir() or not path.exists()  # a link to a disk that is not mounted


def _entries(path: Path) -> Iterator[tuple[str, Path, tarfile.TarInfo | None]]:
    """Each name in capitals, with the file that holds it."""
    if path.is_dir():
        yield from ((name.upper(), path / name, None) for name in sorted(os.listdir(path)))  # noqa: PTH208
    elif _FILE.fullmatch(path.name.upper()):
        yield path.name.upper(), path, None
    elif path.is_file():
        with _tar(path) as tar:
            for count, member in enumerate(tar):
                if count >= MAX_MEMBERS or member.offset_data + member.size > MAX_TAR_BYTES:
                    raise NavstreamError(f"{path}: is over the limit of {MAX_MEMBERS:,} files and 1 GiB for a tar")
                if member.isfile():
                    yield member.name.rpartition("/")[2].upper(), path, member
            # tarfile takes a cut or a bad header for the end, and the later satellites would seem missing.
            tar.fileobj.seek(tar.offset)
            if tar.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
                raise tarfile.ReadError


@contextlib.contextmanager
def _tar(path: Path) -> Iterator[tarfile.TarFile]:
    try:
        with packing.opened(path, 2 * MAX_TAR_BYTES) as file, tarfile.open(fileobj=file, mode="r:") as tar:
            yield tar
    except (tarfile.TarError, EOFError, OSError, ValueError, MemoryError, RecursionError) as error:
        if getattr(error, "errno", None):  # a fault of the disk, not of the content
            raise
        raise NavstreamError(f"{path}: is neither a whole tar nor named like a NAVBIT file") from None


def _track(place: _Place, signal: Signal, day: int) -> Track:
    def read() -> Track:
        label = str(place.path)
        if place.member is None:
            with place.path.open("rb") as file:
                content = file.read(navbit_input.MAX_BYTES + 1)
        else:
            label += f": {printable(place.member.name)}"
            with _tar(place.path) as tar:
                member = tar.extractfile(place.member)
                content = member.read(navbit_input.MAX_BYTES + 1) if member else b""
        track = navbit_input.decode(content, signal, place.prn, day, label)
        for array in (track.ms_of_day, track.words, track.multiplicity):
            array.flags.writeable = False
        return track

    return _tracks.get(place.path, place.member and place.member.name, read)
