"""The name of a raw file: STATION_YYYYDDDHHMM_15M_RUN_SEQ.EXT.

RUN is random for each start of a recorder and SEQ counts its files from 1, so a name never stands for two
streams. Only names that parse here reach a disk, which is what keeps a station inside its own folder.
"""

import functools
import re
from typing import NamedTuple

from navstream.config.addresses import STATION_PATTERN
from navstream.gnss import gpstime
from navstream.gnss.gpstime import DAY_S, HOUR_S, QUARTER_S, DateHint

_PATTERN = re.compile(
    rf"({STATION_PATTERN})_(\d{{4}})(\d{{3}})([01]\d|2[0-3])([0-5]\d)_15M_([0-9a-f]{{8}})_(\d{{6}}|[1-9]\d{{6,11}})"
    r"\.([a-z0-9]{1,8})",
    re.ASCII,
)


@functools.lru_cache(1024)  # a network's open files share a few, and each is named at nearly every second
def _stamp(start_s: int) -> str:
    year, doy = gpstime.year_and_doy(start_s // DAY_S)
    hour, minute = divmod(start_s % DAY_S // 60, 60)
    return f"{year}{doy:03d}{hour:02d}{minute:02d}"


class RawName(NamedTuple):
    """Sorts by station, then time."""

    station: str
    start_s: int  # GPS time
    run: str
    seq: int
    extension: str

    @classmethod
    def parse(cls, text: str) -> "RawName | None":
        match = _PATTERN.fullmatch(text)
        if match is None or match[8] == "gz":
            return None
        station, year, doy, hour, minute, run, seq, extension = match.groups()
        try:
            day = gpstime.from_year_and_doy(int(year), int(doy))
        except (ValueError, OverflowError):
            return None
        return cls(station, day * DAY_S + int(hour) * HOUR_S + int(minute) * 60, run, int(seq), extension)

    def __str__(self) -> str:
        return f"{self.station}_{_stamp(self.start_s)}_15M_{self.run}_{self.seq:06d}.{self.extension}"

    def for_other_bytes(self, sha256: str) -> "RawName":
        """Where a second stream is stored that came under this name, as from a virtual machine's snapshot."""
        return self._replace(run=sha256[:8], seq=1)

    @property
    def hint(self) -> DateHint:
        return DateHint(self.start_s, QUARTER_S)
