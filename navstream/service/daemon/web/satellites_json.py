"""The console's answers about satellites."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Mapping
from urllib.parse import urlencode

import numpy as np

from navstream.alarms import wording
from navstream.alarms.timeline import join_standing
from navstream.archive.reader import Reader
from navstream.errors import NavstreamError
from navstream.gnss import gpstime, look, systems
from navstream.gnss.gpstime import DAY_S, HOUR_S
from navstream.gnss.signals import SYSTEMS, WORD_BITS, Signal
from navstream.health.quality import Quality
from navstream.health.sky import LETTERS, SATELLITES, SPANS, Flags
from navstream.pipeline.live.loop import LivePipeline
from navstream.service.daemon.review import Review
from navstream.service.daemon.web import alarms_json
from navstream.service.daemon.web.schemas import Json
from navstream.service.daemon.web.snapshot import Snapshot
from navstream.voting.day import Track
from navstream.voting.overview import BIN_S

PAGES, PAGES_S = 5, 120  # of each signal, and how far before the last one they are looked for
MAX_ALARMS = 100
_NOT_FIELDS = {"prn", "copies", "stations", "signals"}  # nor are times, in _s


def _known(review: Review) -> Flags:
    """The satellites that a message describes, or that a station has heard lately."""
    known = np.zeros(len(SATELLITES), bool)
    if quality := review.quality:
        known |= quality.places.known | quality.had | (quality.tracked.last_s > 0)
    for letter, each in review.completeness.items():
        known[SPANS[letter]] |= each.share.any(axis=1)
    return known


def by_system(now: Snapshot) -> list[Json]:
    if (quality := now.review.quality) is None:
        return []
    known, heard = _known(now.review), quality.tracked.heard_by_any
    lists = {"heard": heard, "not_heard": known & ~heard, "missing": quality.expected.any(axis=0) & ~heard}
    return [
        {"system": letter, "name": SYSTEMS[letter].name}
        | {key: [SATELLITES[span][at] for at in np.flatnonzero(flags[span])] for key, flags in lists.items()}
        for letter, span in SPANS.items()
        if known[span].any()
    ]


def coverage(now: Snapshot, system: str) -> Json:
    found, known = now.review.completeness.get(system), _known(now.review)[SPANS[system]].tolist()
    percent = np.ceil(100 * found.share - 1e-9).astype(int).tolist() if found else [[]] * len(known)
    stations = np.round(found.stations, 1).tolist() if found else percent
    return {
        "date": gpstime.iso_date(found.day) if found else None,
        "system": system,
        "name": SYSTEMS[system].name,
        "signal": (found.signal if found else SYSTEMS[system].signals[0]).name,
        "systems": [letter for letter in LETTERS if letter in now.review.completeness],
        "bin_s": BIN_S,
        "elapsed_bins": len(percent[0]),
        "satellites": [
            {"satellite": name, "known": exists, "percent": shares * exists, "stations": means * exists}
            for name, exists, shares, means in zip(SATELLITES[SPANS[system]], known, percent, stations, strict=True)
        ],
    }


def _rows(now: Snapshot) -> list[Json]:
    """Of every ID."""
    quality, nothing = now.review.quality, [0] * len(SATELLITES)
    heard = quality.tracked.heard.sum(axis=0).tolist() if quality else nothing
    expected = quality.expected.sum(axis=0).tolist() if quality else nothing
    errors = {each["satellite"]: each["range_error_m"] for each in now.range_error.get("satellites", ())}
    alarms = Counter(alarm["satellite"] for alarm in now.recent_alarms if alarm["ongoing"])
    return [
        {
            "satellite": name,
            "system": name[0],
            "heard": heard[at] > 0,
            "stations": heard[at],
            "expected_stations": expected[at],
            "healthy": bool(quality.places.healthy[at]) if quality and quality.places.known[at] else None,
            "range_error_m": errors.get(name),
            "ongoing_alarms": alarms[name],
        }
        for at, name in enumerate(SATELLITES)
    ]


def listing(now: Snapshot) -> Json:
    rows = [row for row, exists in zip(_rows(now), _known(now.review), strict=True) if exists]
    return {"time": now.review.time_s and gpstime.iso(now.review.time_s), "satellites": rows}


def sight(quality: Quality, n: int, at: int, azimuth_deg: float) -> Json:
    """Of one station and one satellite."""
    elevation_deg = float(quality.elevation_deg[n, at])
    return {
        "heard": bool(quality.tracked.heard[n, at]),
        "expected": bool(quality.expected[n, at]),
        "elevation_deg": None if np.isnan(elevation_deg) else round(elevation_deg, 1),
        "azimuth_deg": None if np.isnan(elevation_deg + azimuth_deg) else round(float(azimuth_deg), 1),
        "cn0_dbhz": float(quality.tracked.cn0_dbhz[n, at]) or None,
    }


def last_page_s(review: Review, name: str) -> int:
    """For a satellite that has not been heard since the daemon started, up to five minutes early. 0 if unknown."""
    if review.quality and (last_s := int(review.quality.tracked.last_s[SATELLITES.index(name)])):
        return last_s
    if (today := review.completeness.get(name[0])) and len(bins := np.flatnonzero(today.share[int(name[1:]) - 1])):
        return today.day * DAY_S + int(bins[-1]) * BIN_S
    return 0


def satellite(now: Snapshot, name: str, pages: list[Json]) -> Json:
    at, last_s = SATELLITES.index(name), last_page_s(now.review, name)
    alarms = alarms_json.ordered(alarm for alarm in now.recent_alarms if alarm["satellite"] == name)
    standing = join_standing(s for states in now.standing.values() for s in states if s["satellite"] == name)
    span = {"satellite": name, "start": gpstime.iso(last_s - HOUR_S), "end": gpstime.iso(last_s + BIN_S)}
    return _rows(now)[at] | {
        "name": SYSTEMS[name[0]].name,
        "known": bool(_known(now.review)[at]),
        "last_page": max([gpstime.iso(last_s), *(page["start"][:19] for page in pages)]) if last_s else None,
        "heard_by": list(_hearers(now.review, at)),
        "pages": pages,
        "message": _data_set(now.review, name),
        "message_url": f"api/v1/message?{urlencode(span)}" if last_s and SYSTEMS[name[0]].module else None,
        "range_error": next(
            (each for each in now.range_error.get("satellites", ()) if each["satellite"] == name), None
        ),
        "alarms": [alarms_json.worded(alarm) for alarm in alarms[:MAX_ALARMS]],
        "standing": [state | {"title": wording.title(state["kind"])} for state in standing],
    }


def _hearers(review: Review, at: int) -> Iterator[Json]:
    if quality := review.quality:
        for n in np.flatnonzero(quality.tracked.heard[:, at] | quality.expected[:, at]).tolist():
            place = review.positions.get(name := quality.tracked.names[n])
            azimuth_deg = float(look.azimuth_deg(place, quality.places.xyz_m[at])) if place else np.nan
            yield {"station": name, **sight(quality, n, at, azimuth_deg)}


def _data_set(review: Review, name: str) -> Json | None:
    """The one that was heard last, of the system's preferred message."""
    for message in systems.messages(name[0]):
        sets = review.orbits.sets.parts.get((name[0], message.name))
        if sets and len(own := np.flatnonzero(sets["prn"] == int(name[1:]))):
            row = own[sets["last_s"][own].argmax()]
            keys = (key for key, each in sets.items() if each.ndim == 1 and key not in _NOT_FIELDS)
            fields = {key: sets[key][row].item() for key in keys if not key.endswith("_s")}
            return {
                "type": message.name,
                "toe": gpstime.iso(int(sets["toe_s"][row])),
                "fields": {key: value if np.isfinite(value) else None for key, value in fields.items()},
            }
    return None


def live_tracks(pipeline: LivePipeline, name: str, last_s: int) -> dict[Signal, Track]:
    """In the pipeline's thread. There are none once the day has left memory."""
    day, second = divmod(last_s, DAY_S)
    span_ms = 1000 * max(second - PAGES_S, 0), 1000 * min(second + BIN_S, DAY_S)
    signals = SYSTEMS[name[0]].signals
    return {each: track for each in signals if (track := pipeline.provisional(each, int(name[1:]), day, *span_ms))}


def published_tracks(reader: Reader, name: str, day: int) -> dict[Signal, Track]:
    with contextlib.suppress(NavstreamError):  # a damaged day is a finding of its own
        return {each: track for each in SYSTEMS[name[0]].signals if (track := reader.track(each, int(name[1:]), day))}
    return {}


def latest_pages(tracks: Mapping[Signal, Track], day: int) -> list[Json]:
    return [
        {
            "signal": signal.name,
            "start": f"{gpstime.iso(day * DAY_S + ms // 1000)}.{ms % 1000:03d}",
            "hex": _hex(signal, track.words[-back].tolist()),
            "stations": int(track.multiplicity[-back]),
        }
        for signal, track in tracks.items()
        for back, ms in enumerate(track.ms_of_day[::-1][:PAGES].tolist(), 1)
    ]


def _hex(signal: Signal, words: list[int]) -> str:
    bits = [word >> shift & 1 for word in words for shift in reversed(range(WORD_BITS))][: signal.bits]
    return np.packbits(bits).tobytes().hex().upper()[: -(-signal.bits // 4)]
