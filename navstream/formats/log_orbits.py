"""The ephemerides in a receiver's own file: raw pages of any system, decoded records, RTCM, or an Ashtech E-file."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from navstream.decoding._decoder import Decoder
from navstream.decoding.batch import Collector
from navstream.formats import ashtech, obs_file, rtcm_file, rtcm_orbits
from navstream.gnss import systems
from navstream.gnss.columns import Columns
from navstream.gnss.ephemerides import Ephemerides
from navstream.gnss.gpstime import DAY_S, DateHint
from navstream.gnss.systems import Heard
from navstream.inputs import pieces, text
from navstream.receivers import orbit_records
from navstream.receivers._scanner import Scanner
from navstream.receivers._sink import Sink

_PAGES_AT_ONCE = 200_000  # about an hour of all signals. A set that is cut in two here is sent again.


class _Unread(Mapping[tuple[str, str], Columns]):
    def __init__(self, paths: Sequence[Path], day: int) -> None:
        self._paths, self._day = paths, day

    @functools.cached_property
    def _parts(self) -> Mapping[tuple[str, str], Columns]:
        return _merged(read(path, self._day) for path in self._paths).parts

    def __getitem__(self, key: tuple[str, str]) -> Columns:
        return self._parts[key]

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)


def on_demand(paths: Sequence[Path], day: int) -> Ephemerides:
    """The files are read only if the table is used, as it costs a second pass over them."""
    return Ephemerides(_Unread(paths, day))


def read(path: Path, day: int) -> Ephemerides:
    """`day` is one that the file has observations of. Damage is not reported, as reading those has done that."""
    content = pieces.read(path, lambda problem: None)
    first = next(content)
    if ashtech.is_b_file(first):
        return _merged(read(each, day) for each in ashtech.e_files_beside(path))
    if ashtech.is_e_file(first):
        return ashtech.ephemerides(ashtech.whole(itertools.chain([first], content), text.label(path)))
    if logged := rtcm_file.orbits(path, DateHint(day * DAY_S, DAY_S)):
        return rtcm_orbits.ephemerides(logged.orbits, logged.near_s or day * DAY_S).sound()
    sink, found, pages = Sink(), [], Collector()
    sink.frames = {kind: [] for kind in orbit_records.FRAMES}
    scanner = Scanner(sink, formats=obs_file.formats_of(path, first))
    decoder = Decoder(0, DateHint(day * DAY_S, DAY_S), trusting=True)
    for piece in itertools.chain([first], content, [None]):
        if piece is None:
            scanner.finish()
            decoder.finish(pages)
        else:
            scanner.push(piece)
            decoder.feed(piece, pages)
        if piece is None or len(pages) + sum(map(len, sink.frames.values())) > _PAGES_AT_ONCE:
            found.append(_from_pages(pages))
            for kind, frames in sink.frames.items():
                found += [orbit_records.decode(orbit_records.FRAMES[kind], frames)] if frames else []
                frames.clear()
    return _merged(found)


def _merged(tables: Iterable[Ephemerides]) -> Ephemerides:
    result = Ephemerides()
    for table in tables:
        result |= table
    return result


def _from_pages(collected: Collector) -> Ephemerides:
    table = Ephemerides()
    for signal, pages in collected.take().by_signal():
        if systems.message_on(signal):
            valid, heard = pages[(pages["verdict"] == 0) & (pages["start_ms"] >= 0)], {}
            for prn in np.unique(valid["prn"]).tolist():
                own = valid[valid["prn"] == prn]
                start_ms, first = np.unique(own["start_ms"], return_index=True)
                heard[prn] = Heard(start_ms, own["words"][first], np.ones(len(first), np.uint8))
            table = table.supplemented(signal, heard) | Ephemerides.from_pages(signal, heard)
    return table.trusted()
