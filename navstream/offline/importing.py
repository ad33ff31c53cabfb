"""Old recordings into a daemon's raw files: the work of `navstream import`. The daemon may be running.

A recording is cut as a recorder would have cut it. Its RUN comes from its content, so importing it twice
changes nothing. A file that a daemon has sealed keeps its name, so a backup can be brought back this way.
So does one from a spool, which may complete what its agent had sent before the station was renamed.
"""

import functools
import hashlib
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, BinaryIO

from navstream.config.network import DaemonConfig
from navstream.errors import NavstreamError, UsageError
from navstream.formats import rtcm_file
from navstream.gnss import gpstime
from navstream.gnss.signals import GPS_L1CA
from navstream.link.messages import MAX_FILE_BYTES
from navstream.link.names import RawName
from navstream.offline.recordings import RecordedFile
from navstream.offline.survey import survey
from navstream.pipeline.feed import MAX_RECORDING_BYTES
from navstream.progress import Progress
from navstream.storage import sealed
from navstream.storage.cutter import Cutter
from navstream.storage.disk import CHUNK_BYTES, Disk, digest
from navstream.storage.rawstore import RawStore
from navstream.storage.sealed import Seal
from navstream.storage.spool_seals import seal_beside

TAIL_BYTES = 100  # less is a single page, which could not be dated alone; it stays with the file before
_RECEIVERS = ("Trimble", "Javad", "BINEX")  # formats that are not decoded, and still surely a receiver's stream
_NO_DATE = "it does not say when it was recorded; give the date with --date YYYY-MM-DD"
_JOINED = "it joins RTCM recordings that lie over three days apart; import them as separate files"
_AS_IT_IS = ' To import it as it is, set delivers = "bytes" for its station.'


@dataclass
class Imported:
    new_files: int = 0
    known_files: int = 0
    first: str | None = None
    last: str | None = None
    faults: dict[str, str] = field(default_factory=dict)  # by path


def import_files(files: Sequence[RecordedFile], config: DaemonConfig, progress: Progress) -> Imported:
    run = _Import(config)
    files = [_assigned(file, config, run.store) for file in files]
    try:
        for done, file in enumerate(files):
            run.take(file, functools.partial(progress, "importing", done, len(files)))
    finally:
        if run.stored:  # all at once, so that the daemon builds each day a single time
            run.store.announce(run.stored)
    return run.result


def _assigned(file: RecordedFile, config: DaemonConfig, store: RawStore) -> RecordedFile:
    """The file, with the station whose vote it gives. No bytes may vote under two names."""
    raw = file.raw
    if file.holds_records:
        raise UsageError(f"{file.label}: holds raw-bit records, and a daemon keeps only receivers' own bytes")
    if raw is not None and raw.station != file.station:
        if raw.station in config.stations or _own_seal(file) is not None:
            raise UsageError(f"{file.label}: is a file of {raw.station}, and would vote twice as {file.station}")
        if store.stamp(raw) is not None:  # it had begun to arrive before its station was renamed
            return replace(file, station=raw.station)
    has_voted = raw is not None and any(store.names(file.station))
    if file.station not in config.stations and _own_seal(file) is None and not has_voted:
        raise UsageError(
            f"{file.label}: {file.station} is not a station of the config, and would get a vote of its own. "
            "Name the station, as in POTS=PATH, or add it to the config"
        )
    return file


class _Import:
    def __init__(self, config: DaemonConfig) -> None:
        self._rules = config.rules
        self.store, self.result = RawStore(config.data_dir, Disk()), Imported()
        self.stored: list[RawName] = []

    def take(self, file: RecordedFile, progress: Callable[[int], None]) -> None:
        result, convention = self.result, self._rules.decoding(file.station)
        report, seal = survey(file, convention, progress), _own_seal(file) or _spool_seal(file)
        fault, start_s = report["error"], 0
        if report["note"] and seal is None and not fault:
            fault, start_s = self._without_pages(file, report)
        if fault:
            result.faults[file.label] = f"not imported: {fault}"
            return
        if not report["note"]:
            dated = [signal for signal in report["signals"].values() if signal["first"]]
            first, last = min(signal["first"] for signal in dated), max(signal["last"] for signal in dated)
            result.first, result.last = min(result.first or first, first), max(result.last or last, last)

        with file.open() as (stream, _):
            found = Seal(*digest(stream, MAX_RECORDING_BYTES))
        with file.open() as (stream, _):
            if seal is not None and file.raw is not None:  # even one without pages: a day may have been built from it
                if found == seal:
                    self._put(file, file.raw, stream.read(seal.size))
                else:
                    result.faults[file.label] = "not imported: it does not match the hash in its header"
                return
            if file.raw is not None and file.raw.station == file.station and self._take_unsealed(file, file.raw, found):
                return
            if not report["note"]:
                first = report["signals"].get(GPS_L1CA.name, {}).get("first") or first
                start_s = gpstime.from_unix(datetime.fromisoformat(first).replace(tzinfo=UTC).timestamp())
            short = _valid_subframes(report)
            for name, data in _cut(stream, file.station, found, start_s):
                if self._put(file, name, data) and not report["note"]:
                    short -= self._valid_pages(name, convention)
        if short > 0:
            text = f"imported, but {short:,} valid subframe(s) cannot be dated in files of a quarter hour"
            result.faults.setdefault(file.label, f"{text}; split the recording by day, and import each with --date")

    def _without_pages(self, file: RecordedFile, report: dict[str, Any]) -> tuple[str, int]:
        """Why a file that gives no ballot is refused, or else the time at which it begins."""
        hint, is_stream = file.hint, (report["other_format"] or "").startswith(_RECEIVERS)
        if 2 * report["skipped_bytes"] < report["bytes"]:
            with file.open() as (stream, _):
                pieces = iter(functools.partial(stream.read, CHUNK_BYTES), b"")
                rtcm, content = rtcm_file.look_ahead(pieces, file.path, hint)
                if rtcm and rtcm_file.leaps_weeks(rtcm, content):
                    return _JOINED, 0
                if rtcm:
                    hint, is_stream = rtcm.hint, True
        if not (report["bytes"] and (is_stream or file.station in self._rules.pageless)):
            return report["note"] + _AS_IT_IS * bool(report["bytes"] and not report["signals"]), 0
        return ("", hint.start_s) if hint else (_NO_DATE, 0)

    def _take_unsealed(self, file: RecordedFile, name: RawName, found: Seal) -> bool:
        """A file that its agent left open. False unless the daemon has all of it, or its beginning."""
        if found.size > MAX_FILE_BYTES:
            return False
        if self.store.begins_with(name, *found):
            self.result.known_files += 1
            return True
        with file.open() as (stream, _):
            data = stream.read(found.size)
        return self._completes(name, data) and self._put(file, name, data)

    def _completes(self, name: RawName, data: bytes) -> bool:
        store, held = self.store, self.store.held(name)
        unfinished = held <= len(data) and not store.is_sealed(name)
        return unfinished and store.begins_with(name, held, hashlib.sha256(data[:held]).hexdigest())

    def _put(self, file: RecordedFile, name: RawName, data: bytes) -> bool:
        store, seal = self.store, Seal(len(data), hashlib.sha256(data).hexdigest())
        if store.stored_hash(name) == seal.sha256 and store.intact(name):
            self.result.known_files += 1
        elif store.stamp(name) is not None and not self._completes(name, data):
            self.result.faults[file.label] = f"not imported: a different or unfinished {name} is there; move that away"
            return False
        elif store.put(name, io.BytesIO(data), seal, ".import"):
            self.result.new_files += 1
        else:
            raise NavstreamError(f"{store.sealed_path(name)} does not read back as written; check the disk")
        self.stored.append(name)
        return True

    def _valid_pages(self, name: RawName, convention: str) -> int:
        return _valid_subframes(survey(RecordedFile.at(self.store.sealed_path(name), None, None), convention))


def _valid_subframes(report: dict[str, Any]) -> int:
    signal = report["signals"].get(GPS_L1CA.name)
    return signal["pages"] - sum(signal["rejected"].values()) if signal else 0


def _own_seal(file: RecordedFile) -> Seal | None:
    """The seal of a file that is as a daemon stored it."""
    with file.path.open("rb") as packed:
        seal = sealed.stored_seal(packed)
    return seal if file.raw is not None and seal is not None and seal.size <= MAX_FILE_BYTES else None


def _spool_seal(file: RecordedFile) -> Seal | None:
    """The seal of a spool's file, if it is intact and stays with its station."""
    if file.raw is None or file.raw.station != file.station or (seal := seal_beside(file.path)) is None:
        return None
    with file.open() as (stream, _):
        return seal if digest(stream, MAX_FILE_BYTES) == seal else None


def _cut(stream: BinaryIO, station: str, seal: Seal, start_s: int) -> Iterator[tuple[RawName, bytes]]:
    cutter = Cutter(station, seal.sha256[:8], MAX_FILE_BYTES - TAIL_BYTES, ration_small_files=False)
    content, unread, uncut = bytearray(), seal.size, seal.size
    while unread and (data := stream.read(min(CHUNK_BYTES, unread))):
        unread -= len(data)
        for piece in cutter.take(data, 0, start_s) + ([] if unread else cutter.close(start_s)):
            content += piece.data
            uncut -= len(piece.data)
            if piece.last and not 0 < uncut < TAIL_BYTES:
                yield piece.name, bytes(content)
                content.clear()
            elif piece.last:
                stream.seek(seal.size - uncut)
                yield piece.name, bytes(content) + stream.read(uncut)
                return
