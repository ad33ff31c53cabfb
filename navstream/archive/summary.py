"""summary.json: what a day's revision holds, what it was built from, and what each station delivered."""

import hashlib
from collections.abc import Mapping
from typing import Any

from navstream.config.network import Credit
from navstream.formats import navbit
from navstream.gnss import gpstime
from navstream.voting.day import Result

VERSION = 1

Summary = dict[str, Any]


def render(result: Result, credit: Credit, raw_files: Mapping[str, dict[str, int]]) -> tuple[dict[str, bytes], Summary]:
    """A day's NetCDF files by name, and its summary without the revision number."""
    contents, files = {}, {}
    for track in result.tracks:
        name = navbit.file_name(result.signal, result.day, track)
        contents[name] = navbit.encode(result.day, track, credit)
        files[name] = {
            "signal": result.signal.name,
            "satellite": result.signal.satellite(track.prn),
            "subframes": len(track.words),
            "sha256": hashlib.sha256(contents[name]).hexdigest(),
        }
    totals = {
        "subframes": sum(len(track.words) for track in result.tracks),
        "ties": result.ties,
        "stations": result.deliveries,
    }
    return contents, {
        "version": VERSION,
        "date": gpstime.date_of(result.day).isoformat(),
        "min_elevation_deg": result.min_elevation_deg,
        "signals": {result.signal.name: totals},
        "positions": result.positions,
        "files": files,
        "raw_files": {station: dict(sorted(sizes.items())) for station, sizes in sorted(raw_files.items())},
    }
