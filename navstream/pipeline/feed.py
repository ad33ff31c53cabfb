"""Reads one file through its decoder, as far as the file goes now."""

import functools
import lzma
import math
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from typing import BinaryIO, NamedTuple, Protocol

import numpy as np

from navstream.decoding._decoder import Decoder, has_second_band
from navstream.decoding.batch import FIX, Batch, Collector
from navstream.decoding.redating import Redater
from navstream.errors import cause
from navstream.formats import rtcm_file
from navstream.formats.rawbits.reader import RawBitReader, Section
from navstream.gnss.gpstime import DAY_MS, DAY_S, WEEK_S, DateHint
from navstream.gnss.signals import WORD_CONVENTIONS
from navstream.pipeline.rawfile import RawFile
from navstream.receivers import _rtcm
from navstream.receivers._rows import Rows
from navstream.receivers._scanner import Scanner
from navstream.receivers.measurements import ROW
from navstream.storage import sealed
from navstream.storage.cutter import MIXED_BYTES
from navstream.storage.disk import CHUNK_BYTES, Stamp
from navstream.storage.holds import Hold

MAX_RECORDING_BYTES = 16 << 30  # inflated; a month of a receiver that logs everything
PIECE_BYTES = 32 << 10  # of the daemon's files: each open one's decoder keeps the room that its largest piece took
WARY = 8  # is added to a reading (-1 to 5) if the satellites contradict the receiver's week
MIXED = 16  # is added if a file that is named for RTCM turns out to begin with another format too
FIXED_STEP_S = 30  # of the epochs whose range errors are published
UNREADABLE = (OSError, lzma.LZMAError, *sealed.DAMAGE)


class Recording(Protocol):
    """A file of one station's bytes."""

    @property
    def key(self) -> str: ...  # unique, for the ledger
    @property
    def name(self) -> str: ...  # for the summary
    @property
    def station(self) -> str: ...
    @property
    def hint(self) -> DateHint | None: ...
    @property
    def holds_records(self) -> bool: ...  # raw-bit records, in place of a receiver's bytes
    @property
    def hold(self) -> Hold | None: ...
    def stamp(self) -> Stamp | None: ...
    def open(self) -> AbstractContextManager[tuple[BinaryIO, bool]]:
        """The bytes, and whether they are all there will be."""


def convention(recording: Recording, decoding: str) -> str:
    """All that bears on a file's pages besides its bytes and its name."""
    return decoding + recording.hold.effect if recording.hold else decoding


def rtcm_of(recording: Recording, scanner: Scanner) -> _rtcm.Rtcm | None:
    """Switches decoding on, for a raw file of RTCM alone. In any other, RTCM may be the echo of a base station's."""
    return _rtcm.switch_on(scanner, recording.hint) if recording.name.endswith(".rtcm3") else None


def is_wary(reading: int) -> bool:
    return (reading + 1) % MIXED >= WARY


class Counts(NamedTuple):
    """How far a file has come, from raw bytes to valid GPS L1 C/A pages."""

    size: int
    framed_bytes: int
    pages: int
    valid: int
    others: int = 0  # valid pages of the other signals
    epochs: int = 0  # of observations
    rtcm_frames: int = 0  # of a file that has no other format


class Feed:
    def __init__(
        self, recording: Recording, station: int, decoding: str = "", reading: int = -1, thorough: bool = False
    ) -> None:
        """`decoding` is as Rules.decoding gives it. A `thorough` feed counts blocks, and keeps every signal's C/N0."""
        self.recording, self.station, self.decoding, self.reading = recording, station, decoding, reading
        form = WORD_CONVENTIONS.index(decoding[0]) if decoding.rstrip("+") else -1
        wary, mixed, trusting = is_wary(reading), reading >= MIXED - 1, decoding.endswith("+")
        self._words = reading - WARY * wary - MIXED * mixed
        all_strengths = thorough or isinstance(recording, RawFile)  # health judges each system's
        self.decoder = Decoder(station, recording.hint, form, self._words, thorough, trusting, all_strengths, wary)
        self.rtcm = None if mixed else rtcm_of(recording, self.decoder.scanner)
        self.convention = convention(recording, decoding)
        self._held_days = recording.hold.held_days if recording.hold else ()
        self._redater = Redater(self.decoder) if wary else None
        self._records = RawBitReader() if recording.holds_records else None
        self._thorough, self._in_store = thorough, isinstance(recording, RawFile)
        self.offset = self.crc = 0  # the CRC of the bytes so far is for snapshots, and so only of the daemon's files
        self.complete = False  # the file will not grow
        self.fault = ""  # why it could not be read to its end
        self.has_second_band = False  # it has shown phases on one
        self.may_range = bool(self.rtcm)  # it has, it may hold ephemerides, or nobody looked while it was read
        self._observed: Rows | None = None
        self._listener: Callable[[Feed, bytes], None] | None = None

    def observe(self, step_s: int, listener: Callable[["Feed", bytes], None] | None = None) -> None:
        """The listener gets rows of measurements.ROW. Without one, they are decoded only to settle `may_range`."""
        self._listener = listener
        self._observed = Rows(ROW.itemsize) if step_s and (listener or not self.may_range) else None
        self.decoder.observe(self._observed, step_s)

    def _pass_on_observations(self) -> None:
        if self._observed is None:
            self.may_range = True
        elif len(self._observed):
            self.has_second_band = self.has_second_band or has_second_band(self._observed)
            self.may_range |= self.has_second_band
            rows = self._observed.take()
            if self._listener:
                self._listener(self, rows)
            elif self.may_range:
                self.observe(0)

    @property
    def days(self) -> set[int]:
        fix_days = () if self._redater else self.decoder.scanner.fix_days
        days = {*self.decoder.dater.days, *fix_days}
        if self.rtcm and self.rtcm.used and (hint := self.recording.hint):
            days.add(hint.start_s // DAY_S)  # of its raw name: a stream of ephemerides alone shows no other
        return days.difference(self._held_days)

    @property
    def is_contradicted(self) -> bool:
        """Whether its output is void, as it has believed a wrong week or a base station. `better` puts that right."""
        return (self.decoder.weeks.contradicted and not self._redater) or self._has_used_corrections

    @property
    def _has_used_corrections(self) -> bool:
        return bool(self.rtcm and self.decoder.scanner.other_frames) and self._is_mixed

    @functools.cached_property
    def _is_mixed(self) -> bool:
        """The answer is final once the scan has met another format."""
        with suppress(*UNREADABLE), self.recording.open() as (file, _):
            return rtcm_file.is_mixed(file.read(MIXED_BYTES))
        return False

    @property
    def weeks_behind(self) -> int:
        """By how much the receiver's week was last corrected, other than by whole eras."""
        weeks = (shift_ms // (1000 * WEEK_S) for _, _, shift_ms in reversed(self.decoder.weeks.spans))
        return next(filter(None, ((each + 512) % 1024 - 512 for each in weeks)), 0) if self._redater else 0

    @property
    def counts(self) -> Counts:
        scanner, dater = self.decoder.scanner, self.decoder.dater
        framed = scanner.offset - scanner.skipped_bytes
        others = self.decoder.placer.valid, scanner.epochs, scanner.rtcm_frames if self.rtcm else 0
        return Counts(self.offset, framed, dater.emitted, dater.valid, *others)

    @property
    def has_ballots(self) -> bool:
        return bool(self.decoder.dater.valid or self.decoder.placer.valid)

    @property
    def needs_date(self) -> bool:
        return self.decoder.dater.needs_date or self.decoder.placer.needs_date

    def better(self) -> "Feed | None":
        """After `finish`: a feed to read the file again with, if it has overturned its week or the reading of words."""
        if self._has_used_corrections:
            reading = self.reading + MIXED
        elif self.is_contradicted:
            reading = self.reading + WARY
        elif self._words < 0 and (words := self.decoder.better_reading) is not None:
            reading = self.reading - self._words + words
        else:
            return None
        return Feed(self.recording, self.station, self.decoding, reading, self._thorough)

    def readings(self) -> Iterator["Feed"]:
        """This feed, and once the caller has read it to its end, any better one. Only the last one counts."""
        yield self
        if better := self.better():
            yield from better.readings()

    def batches(self, limit: int = MAX_RECORDING_BYTES + 1, finish: bool = True) -> Iterator[tuple[int, Batch]]:
        """The size and the output of each chunk up to the offset `limit`. What finishing puts out has the size 0."""
        collector = Collector()
        for size in self.read(collector, limit, check=finish):
            yield size, collector.take()
        if finish:
            self.finish(collector)
            yield 0, collector.take()

    def read(self, into: Collector, limit: int = MAX_RECORDING_BYTES + 1, check: bool = False) -> Iterator[int]:
        """Decode up to the offset `limit`, yielding the size of each chunk once its output is in `into`.

        A compressed file shows most damage only at its end, so with `check` the rest is read too.
        """
        for data in self._chunks(limit, check):
            out = Collector() if self._redater or self._held_days else into
            if self._records:
                self._take_records(self._records.feed(data), out)
            else:
                self.decoder.feed(data, out)
            self._pass_on(out, into)
            self.offset += len(data)
            self.crc = zlib.crc32(data, self.crc) if self._in_store else 0
            yield len(data)
        if self.offset > MAX_RECORDING_BYTES:
            self.fault = f"is longer than the limit of {MAX_RECORDING_BYTES >> 30} GiB; split it"

    def _pass_on(self, out: Collector, into: Collector, final: bool = False) -> None:
        self._pass_on_observations()
        if out is not into:
            batch = self._redater.corrected(out.take(), final) if self._redater else out.take()
            into.extend(batch.without(self._held_days))

    def _take_records(self, parts: Iterator[Section], into: Collector) -> None:
        for part in parts:
            self.decoder.feed_pages(part.pages.tobytes(), part.regenerated, into)
            days, firsts = np.unique(part.pages["start_ms"] // DAY_MS, return_index=True)
            if self._redater:  # which dates a row by the pages near it, and keeps to their days
                times_ms = part.pages["start_ms"][firsts]
            else:
                days = np.intersect1d(self.decoder.dater.days, days)
                times_ms = days * DAY_MS
            strengths = part.strengths[np.isin(part.strengths["time_ms"] // DAY_MS, days)]
            strengths["station"] = self.station
            into.strengths.extend(strengths.tobytes())
            if (xyz_m := part.xyz_m) is not None:  # two fixes in whole metres, with it as their median
                ends = [list(map(rounded, xyz_m)) for rounded in (math.floor, math.ceil)]
                fixes = [(time_ms + n, self.station, ends[n]) for time_ms in times_ms.tolist() for n in (0, 1)]
                into.fixes.extend(np.array(fixes, FIX).tobytes())

    def _chunks(self, limit: int, check: bool) -> Iterator[bytes]:
        try:
            with self.recording.open() as (file, complete):
                # read1 hands over what a damaged stream did yield, where read would drop it with the error.
                read, most = getattr(file, "read1", file.read), PIECE_BYTES if self._in_store else CHUNK_BYTES
                if self.offset:
                    file.seek(self.offset)
                while self.offset < limit and (data := read(min(most, limit - self.offset))):
                    yield data
                while check and complete and file.tell() <= MAX_RECORDING_BYTES and read(CHUNK_BYTES):
                    pass
                self.complete = complete
        except UNREADABLE as error:
            self.fault = f"cannot be read after {self.offset:,} bytes: {cause(error)}"

    def finish(self, into: Collector) -> bool:
        """Decide what was waiting for more bytes. Returns whether that put anything out."""
        before, out = len(into), Collector() if self._redater or self._held_days else into
        if self._records:
            self._take_records(self._records.feed(b"", final=True), out)
            self.fault = self.fault or self._records.fault
        self.decoder.finish(out)
        self._pass_on(out, into, final=True)
        return before != len(into)
