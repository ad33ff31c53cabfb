"""Counts a day and writes it to the archive, unless that would lose what the archive already has."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from navstream.alarms.finder import Finder
from navstream.alarms.timeline import Alarm
from navstream.archive import products
from navstream.archive.summary import Edition, Summary
from navstream.archive.tree import Archive
from navstream.ephemeris import onair
from navstream.gnss.signals import GPS_L1CA
from navstream.pipeline.ballots import Ballots

# Whether the raw file of this station and name can still be read, with at least so many bytes.
Available = Callable[[str, str, int], bool]


@dataclass(frozen=True)
class Outcome:
    day: int
    state: Literal["published", "unchanged", "empty", "frozen"]
    revision: int
    summary: Summary
    missing: list[str] = field(default_factory=list)  # of a frozen day: the raw files that it lacks


def frozen(archive: Archive, day: int, available: Available) -> Outcome | None:
    """A revision must be built from every raw file that the last one was built from."""
    old = archive.summary(day)
    if old is None:
        return None
    used = ((station, name, size) for station, sizes in old["raw_files"].items() for name, size in sizes.items())
    missing = [name for station, name, size in used if not available(station, name, size)]
    return Outcome(day, "frozen", old["revision"], old, missing) if missing else None


def publish(ballots: Ballots, archive: Archive, day: int, available: Available) -> Outcome:
    """The day must be whole. It leaves memory."""
    outcome = frozen(archive, day, available)
    if outcome is None:
        edition = _edition(ballots, day)
        contents, summary = edition.contents, edition.summary
        # A day of nothing but rejected pages may be no day at all; a tie or the mask deserves a record.
        if summary["files"] or archive.revision(day) or any(map(_had_valid_pages, summary["signals"].values())):
            revision, new = archive.publish(day, contents, summary)
            outcome = Outcome(day, "published" if new else "unchanged", revision, summary)
        else:
            outcome = Outcome(day, "empty", 0, summary)
    ballots.settle(day, None if outcome.missing else outcome.revision)
    return outcome


def _edition(ballots: Ballots, day: int) -> Edition:
    gps = ballots.count(day)
    edition = Edition(gps, ballots.rules.credit, ballots.raw_files(day))
    if GPS_L1CA in ballots.rules.signals:
        edition.add_signal(gps, ballots.progressed)
    glonass = []
    for result in ballots.loaded[day].count_others(ballots.stations):
        edition.add_signal(result, ballots.progressed)
        glonass += result.tracks if result.signal.system == "R" else []
    edition.add_products(
        {
            products.ALARMS: products.alarms(alarms_of(ballots, day)),
            products.DATA_SETS: products.data_sets(day, gps.tracks, glonass),
            **onair.products(gps),
        }
    )
    return edition


def alarms_of(ballots: Ballots, day: int) -> list[Alarm]:
    finder, names = Finder(ballots.loaded[day]), ballots.stations
    for _ in finder.work(names, finder.day.positions(names, ballots.rules)):
        ballots.progressed()
    return finder.alarms(names)


def _had_valid_pages(totals: Summary) -> bool:
    return any(
        station["pages"] > sum(station["rejected"].values()) - station["rejected"]["elevation"]
        for station in totals["stations"].values()
    )
