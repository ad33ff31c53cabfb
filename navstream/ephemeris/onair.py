"""Clean ephemerides from voted subframes, which hold the exact bits and the time at which each was first sent."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import numpy as np

from navstream.archive.navigation import DayNavigation
from navstream.archive.reader import Reader
from navstream.archive.tree import SUMMARY, Archive
from navstream.ephemeris import decision, messages, product, schema
from navstream.ephemeris.decision import Decided
from navstream.ephemeris.mixed import Mixed
from navstream.ephemeris.product import Product, Ranking
from navstream.ephemeris.schema import LNAV, Schema
from navstream.formats import rinex_nav
from navstream.formats.rinex_nav import Header, Records
from navstream.gnss import lnav
from navstream.gnss.columns import Integers, take
from navstream.gnss.ephemerides import Ephemerides, first_sent_s
from navstream.gnss.gpstime import DAY_S, WEEK_S
from navstream.gnss.signals import GPS_L1CA, SIGNALS
from navstream.gnss.systems import Heard, gps
from navstream.storage.disk import Disk
from navstream.voting.day import Track


def products(day: int, tracks: Sequence[Track]) -> dict[str, bytes]:
    """The files that a day of GPS L1 C/A is published with. There are none if it has no whole data set."""
    made = build(day, tracks, [])
    return {} if made is None else made.files()


def tracks_of(reader: Reader, day: int) -> list[Track]:
    return [track for prn in reader.prns(GPS_L1CA, day) if (track := reader.track(GPS_L1CA, prn, day)) is not None]


def summaries(root: Path, day: int) -> list[Path]:
    """What changes when the day or its eve is revised. A task that names it is not resumed after that."""
    return [Archive(root, Disk()).folder(each) / SUMMARY for each in (max(day - 1, 0), day)]


def build(day: int, tracks: Sequence[Track], eve: Sequence[Track], min_stations: int = 1) -> Product | None:
    """The sets that were on air on the day. The tracks of the day before tell when the first of them began."""
    found = sets(day, tracks, eve)
    if found is None:
        return None
    rankings = {name: _ranked(found, LNAV, key, min_stations) for name, key in product.keys(found).items()}
    return Product(day, found, rankings, _header(day, tracks), "From voted subframes, with first transmission times")


def _ranked(found: Records, own: Schema, key: Integers, min_stations: int) -> Ranking:
    """A set whose health or accuracy changed is still one message: its records stay or go together."""
    message, first = messages.number(np.column_stack([messages.integers(found, own), found["prn"], found["toc_s"]]))
    whole = take(found, first)
    np.maximum.at(whole["stations"], message, found["stations"])
    winner, kept, tied, credibility = product.rank(whole, key[first], np.ones(len(first), bool), min_stations, None)
    return Ranking(first[winner][message], kept[message], tied[message], credibility[message])


def all_systems(reader: Reader, day: int, wanted: Collection[str], min_stations: int) -> Mixed:
    """As the day was published, but for the sets that too few stations delivered."""
    navigation = DayNavigation(day)
    for signal in (signal for signal in SIGNALS if signal.system in wanted):
        tracks = (reader.track(signal, prn, day) for prn in reader.prns(signal, day))
        if heard := {track.prn: track.heard(day) for track in tracks if track is not None}:
            navigation.add(signal, heard)
    table, results = navigation.data_sets()[0], {}
    for key, found in table.parts.items():
        own = schema.of(key)
        credibility = _ranked(found, own, decision.epoch_and_issue(found, own), min_stations).credibility
        kept = credibility[:, 1] >= min_stations
        results[key] = Decided(own, take(found, kept), credibility[kept], min_stations, int((~kept).sum()))
    table = Ephemerides({key: each.sets for key, each in results.items() if len(each.credibility)})
    return Mixed(day, results, lambda: navigation.files(table))


def sets(day: int, tracks: Sequence[Track], eve: Sequence[Track]) -> Records | None:
    pieces = defaultdict(list)
    for when, track in (*((day - 1, track) for track in eve), *((day, track) for track in tracks)):
        pieces[track.prn].append(track.heard(when))
    heard = {prn: Heard.joined(pieces[prn]) for prn in sorted(pieces)}
    if (found := Ephemerides.from_pages(GPS_L1CA, heard).sets(GPS_L1CA)) is None:
        return None
    found |= {"ttom_s": first_sent_s(found), "fit_h": gps.RINEX.to_file(found)["fit_h"]}
    # Zeros and default patterns can carry good parity and equal issue numbers.
    sound = rinex_nav.possible(found) & (found["toc"] < WEEK_S) & (found["toe"] < WEEK_S) & (found["toc_s"] >= 0)
    sound &= (found["last_s"] >= day * DAY_S) | (found["toc_s"] // DAY_S == day)
    return take(found, sound) if sound.any() else None


def _header(day: int, tracks: Iterable[Track]) -> Header:
    """From the version of page 18 that was heard most."""
    heard: Counter[tuple[float, ...]] = Counter()
    for track in tracks:
        start_s = day * DAY_S + track.second_of_day
        pages = lnav.to_source(track.words[(lnav.subframe_id(start_s) == 4) & (lnav.page_number(start_s) == 18)])
        fields = lnav.read(pages, lnav.IONOSPHERE_UTC)
        table = np.column_stack([fields[name] for name in (*lnav.IONOSPHERE, "delta_t_ls")])
        heard.update(map(tuple, table[fields["sv_id"] == lnav.IONOSPHERE_UTC_ID].tolist()))
    if not heard:
        return Header()
    *ionosphere, leap_seconds = max(sorted(heard), key=heard.__getitem__)
    return Header(tuple(ionosphere), int(leap_seconds) if leap_seconds >= 0 else None)
