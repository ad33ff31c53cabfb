"""Old recordings into a daemon's raw files: the work of `navstream import`. The daemon may be running.

A recording is cut as a recorder would have cut it. Its RUN comes from its content, so importing it twice
changes nothing. A file that a daemon has sealed keeps its name, so a backup can be brought back this way.
"""

import hashlib
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from navstream.config.network import DaemonConfig
from navstream.errors import NavstreamError, UsageError
from navstream.gnss import gpstime
from navstream.link.messages import MAX_FILE_BYTES
from navstream.link.names import RawName
from navstream.pipeline.feed import MAX_RECORDING_BYTES
from navstream.pipeline.process import Progress
from navstream.pipeline.recordings import RecordedFile
from navstream.pipeline.survey import survey
from navstream.storage import sealed
from navstream.storage.cutter import Cutter
from navstream.storage.disk import CHUNK_BYTES, Disk, digest
from navstream.storage.rawstore import RawStore
from navstream.storage.sealed import Seal


@dataclass
class Imported:
    new_files: int = 0
    known_files: int = 0
    first: str | None = None
    last: str | None = None
    skipped: dict[str, str] = field(default_factory=dict)  # by path: why


def import_files(files: Sequence[RecordedFile], config: DaemonConfig, progress: Progress) -> Imported:
    for file in files:
        if file.station not in config.stations:
            raise UsageError(
                f"{file.label}: {file.station} is not a station of the config, and would get a vote of its own. "
                "Name the station, as in POTS=PATH, or add it to the config"
            )
    store, result, stored = RawStore(config.data_dir, Disk()), Imported(), []
    try:
        for done, file in enumerate(files):
            convention = config.rules.word_conventions.get(file.station, "")
            report = survey(file, convention, lambda size, done=done: progress("importing", done, len(files), size))  # type: ignore[misc]
            if report["error"] or report["note"]:
                result.skipped[file.label] = report["error"] or f"no usable pages. {report['note']}"
                continue
            (signal,) = report["signals"].values()
            result.first = min(result.first or signal["first"], signal["first"])
            result.last = max(result.last or signal["last"], signal["last"])
            start_s = gpstime.from_unix(datetime.fromisoformat(signal["first"]).replace(tzinfo=UTC).timestamp())
            for name, data in _raw_files(file, start_s):
                seal = Seal(len(data), hashlib.sha256(data).hexdigest())
                if store.stored_hash(name) == seal.sha256 and store.intact(name):
                    result.known_files += 1
                elif store.stamp(name) is not None:
                    result.skipped[file.label] = f"a different or unfinished {name} is there; move that away first"
                    continue
                elif store.put(name, io.BytesIO(data), seal, ".import"):
                    result.new_files += 1
                else:
                    raise NavstreamError(f"{store.sealed_path(name)} does not read back as written; check the disk")
                stored.append(name)
    finally:
        if stored:  # all at once, so that the daemon builds each day a single time
            store.announce(stored)
    return result


def _raw_files(file: RecordedFile, start_s: int) -> Iterator[tuple[RawName, bytes]]:
    with file.open() as (stream, _):
        size, sha256 = digest(stream, MAX_RECORDING_BYTES)
    with file.path.open("rb") as packed:
        was_sealed = size <= MAX_FILE_BYTES and sealed.stored_seal(packed) == (size, sha256)
    name = file.raw
    with file.open() as (stream, _):
        if was_sealed and name is not None and name.station == file.station:
            yield name, stream.read(size)
            return
        cutter, content, left = Cutter(file.station, sha256[:8], MAX_FILE_BYTES), bytearray(), size
        while left:
            data = stream.read(min(CHUNK_BYTES, left))
            left = left - len(data) if data else 0
            for piece in cutter.take(data, 0, start_s) + ([] if left else cutter.close(start_s)):
                content += piece.data
                if piece.last:
                    yield piece.name, bytes(content)
                    content.clear()
