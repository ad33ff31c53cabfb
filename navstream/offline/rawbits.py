"""Recordings to raw-bit records: the work of `navstream rawbits`."""

import itertools
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from navstream.config.network import Rules
from navstream.decoding.batch import FIX, PAGE, STRENGTH, Batch, Table
from navstream.errors import NavstreamError
from navstream.formats.rawbits import reader, writer
from navstream.gnss import gpstime
from navstream.gnss.gpstime import DAY_MS
from navstream.gnss.signals import SIGNALS
from navstream.offline.recordings import RecordedFile
from navstream.offline.sorting import why_unusable
from navstream.pipeline.feed import Feed
from navstream.progress import Progress
from navstream.storage.disk import Disk
from navstream.voting.fixes import FixSample

_DTYPES = {"satellite": PAGE, "regenerated": PAGE, "strengths": STRENGTH, "fixes": FIX}
_HIGHEST = np.array([signal.satellites for signal in SIGNALS])


@dataclass
class RawBitReport:
    files: list[dict[str, Any]] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)  # by station: pages without a time or a satellite
    unusable: dict[str, str] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)


class _RowsByDay:
    """One station's rows on disk by day, so that memory holds no more than a day."""

    def __init__(self, folder: Path, rules: Rules) -> None:
        self._folder, self._wanted = folder, [signal.number for signal in rules.signals]
        self.sizes: Counter[tuple[int, str]] = Counter()
        self.left_out = 0

    def add(self, batch: Batch, regenerated: int) -> None:
        """`regenerated` has a bit for each signal that has had a page with rebuilt check bits."""
        pages = batch.pages[np.isin(batch.pages["signal"], self._wanted)]
        fits = (pages["placed"] > 0) & (pages["prn"] >= 1) & (pages["prn"] <= _HIGHEST[pages["signal"]])
        self.left_out += int((~fits).sum())
        rebuilt = (regenerated >> pages["signal"].astype(np.int64) & 1) > 0
        self._append("regenerated", pages[fits & rebuilt], "start_ms")
        self._append("satellite", pages[fits & ~rebuilt], "start_ms")
        self._append("strengths", batch.strengths, "time_ms")
        self._append("fixes", batch.fixes, "time_ms")

    def _append(self, kind: str, rows: Table, time: str) -> None:
        for day in np.unique(rows[time] // DAY_MS).tolist():
            data = rows[rows[time] // DAY_MS == day].tobytes()
            Disk().write(self._folder / f"{day}-{kind}", self.sizes[day, kind], data)
            self.sizes[day, kind] += len(data)

    def rows(self, day: int, kind: str) -> Table:
        size = self.sizes[day, kind]
        return np.frombuffer(Disk().read(self._folder / f"{day}-{kind}", size) if size else b"", _DTYPES[kind])


def write_records(
    files: Sequence[RecordedFile], out: Path, rules: Rules, replace: bool, progress: Progress
) -> RawBitReport:
    result, by_station, done = RawBitReport(), defaultdict(list), itertools.count()
    for file in files:
        by_station[file.station].append(file)
    out.mkdir(parents=True, exist_ok=True)
    for station, its_files in sorted(by_station.items()):
        with tempfile.TemporaryDirectory(prefix=".navstream-", dir=out) as folder:
            sorter = _RowsByDay(Path(folder), rules)
            for file, number in zip(its_files, done, strict=False):
                _read(file, rules, sorter, result, lambda size, n=number: progress("reading", n, len(files), size))
            for day in sorted({day for day, kind in sorter.sizes if _DTYPES[kind] is PAGE}):
                result.files.append(_write_day(station, day, sorter, out, rules, replace))
            result.left_out[station] = sorter.left_out
    return result


def _read(
    file: RecordedFile, rules: Rules, sorter: _RowsByDay, result: RawBitReport, progress: Callable[..., None]
) -> None:
    # Pages without check bits are kept, under a header that says so. Whether they vote is for the reader to decide.
    decoding, sizes, left_out = rules.decoding(file.station).rstrip("+") + "+", sorter.sizes, sorter.left_out
    for feed in Feed(file, 0, decoding, thorough=True).readings():
        sorter.sizes, sorter.left_out = sizes.copy(), left_out
        for size, batch in feed.batches():
            sorter.add(batch, feed.decoder.regenerated)
            progress(size)
    if note := why_unusable(file, feed):
        result.unusable[file.label] = note
    if feed.fault:
        result.unreadable[file.label] = feed.fault


def _write_day(station: str, day: int, sorter: _RowsByDay, out: Path, rules: Rules, replace: bool) -> dict[str, Any]:
    fixes, strengths = FixSample(), np.sort(sorter.rows(day, "strengths"), order="quarter_dbhz")
    fixes.add(sorter.rows(day, "fixes"))
    position = rules.positions_on(day).get(station) or fixes.medians().get(0)
    parts, pages, failed = [], 0, 0
    for kind in ("satellite", "regenerated"):
        if len(rows := sorter.rows(day, kind)):
            parts += [writer.header(station, position, kind == "regenerated").encode(), *writer.lines(rows, strengths)]
            pages, failed = pages + len(rows), failed + int(np.count_nonzero(rows["verdict"]))
    content = b"".join(parts)
    path = out / f"{station}_{gpstime.year_and_doy_text(day, '')}.rawbits"
    if not replace and path.exists() and not _holds_all(content, Disk().read(path, len(content) + 1)):
        raise NavstreamError(f"{path} holds records that these files lack; give those too, or use --replace")
    Disk().replace(path, content)
    date = gpstime.iso_date(day)
    return {"path": str(path), "station": station, "date": date, "pages": pages, "failed": failed}


def _holds_all(new: bytes, old: bytes) -> bool:
    def pages(content: bytes) -> set[bytes]:
        parts = reader.RawBitReader().feed(content, final=True)
        return {page for part in parts for page in part.pages.view(f"V{PAGE.itemsize}").tolist()}

    return old == new or (len(old) <= len(new) and pages(old) <= pages(new))
