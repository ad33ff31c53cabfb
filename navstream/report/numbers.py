"""The numbers of a report, from the published files and summaries of a span of days."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from navstream.archive import bitstream, day_status, grading
from navstream.archive.bitstream import Observed
from navstream.archive.grading import REACH_MS, Need
from navstream.archive.library import Library
from navstream.archive.queries import Query
from navstream.archive.reader import Reader
from navstream.archive.tree import NO_SUMMARY, SUMMARY, Archive, DamagedDayError
from navstream.errors import NavstreamError, UsageError
from navstream.gnss import prediction, systems
from navstream.gnss.datasets import Heard
from navstream.gnss.ephemerides import Ephemerides
from navstream.gnss.gpstime import DAY_MS, iso, iso_date
from navstream.gnss.signals import GPS_L1CA, Signal
from navstream.report import ground
from navstream.storage.disk import Disk
from navstream.voting import mask

VERSION = 1
MAX_DAYS = 366
MAX_MULTIPLICITY = 10_000  # the most stations that a daemon can have
BALLOTS = ("accepted", "outvoted", "tied", "abstained")
WHOLE = 0.99  # of the slots; if less is covered, the page tells the covered span apart

Numbers = dict[str, Any]


def is_partial(numbers: Numbers) -> bool:
    return numbers["covered"] is not None and numbers["covered"]["slots"] < WHOLE * numbers["slots"]


def shown(numbers: Numbers) -> Numbers:
    """The yield, multiplicity and map that the page leads with."""
    return dict(numbers["covered"]) if is_partial(numbers) else numbers


def gather(
    reader: Reader, signal: Signal, given: Sequence[int], progress: Callable[[int, int, int], None] = lambda *_: None
) -> Numbers:
    """`given` is the first and last day, one day, or none for all. `progress` takes days done, all, and bytes."""
    there = reader.days()
    if not (given or there):
        raise NavstreamError(f"{reader.root} holds no published day")
    first, last = (given[0], given[-1]) if given else (max(there[0], there[-1] - MAX_DAYS + 1), there[-1])
    if not 0 <= last - first < MAX_DAYS:
        raise UsageError(f"the last date must not lie before the first, and a report has at most {MAX_DAYS} days")

    tally = _Tally(reader, signal)
    for day in range(first, last + 1):
        progress(day - first, last - first + 1, tally.add(day))
    if not tally.slots:
        has = f"; its days run from {iso_date(there[0])} to {iso_date(there[-1])}" if there else ""
        raise NavstreamError(f"{reader.root} has no {signal.name} from {iso_date(first)} to {iso_date(last)}{has}")
    return {
        "version": VERSION,
        "signal": signal.name,
        "first": iso_date(first),
        "last": iso_date(last),
        **tally.as_json(),
    }


def _share(part: float, whole: float) -> float | None:
    return round(part / whole, 6) if whole else None


class _Slots:
    """The multiplicities of some slots, by their value and by their place."""

    def __init__(self) -> None:
        self.histogram, self._ground = np.zeros(MAX_MULTIPLICITY + 1, np.int64), ground.Ground()

    def add(self, multiplicity: NDArray[np.int64], place: ground.Bins | None, slots: slice = slice(None)) -> None:
        self.histogram += np.bincount(multiplicity[slots].clip(max=MAX_MULTIPLICITY), minlength=MAX_MULTIPLICITY + 1)
        if place is not None:
            self._ground.add(place, multiplicity, slots)

    def as_json(self) -> Numbers:
        histogram = np.trim_zeros(self.histogram, "b")
        slots = int(histogram.sum())
        return {
            "slots": slots,
            "yield": _share(int(histogram[1:].sum()), slots),
            "mean_multiplicity": _share(int(histogram @ np.arange(len(histogram))), slots),
            "multiplicity": histogram.tolist(),
            "map": self._ground.as_json(),
        }


class _Tally:
    def __init__(self, reader: Reader, signal: Signal) -> None:
        self._reader, self._library, self._signal = reader, Library(reader), signal
        self._days: list[Numbers] = []
        self._all, self._covered = _Slots(), _Slots()
        self._prediction: Counter[str] = Counter()
        self._counts: dict[str, Counter[str]] = {}  # by station
        self._rejected: dict[str, Counter[str]] = {}
        self._positions: dict[str, tuple[float, float]] = {}

    @property
    def slots(self) -> int:
        return int(self._all.histogram.sum())

    def _heard(self, signal: Signal, day: int, but: Collection[int] = ()) -> dict[int, Observed]:
        span = (day * DAY_MS - REACH_MS, (day + 1) * DAY_MS + REACH_MS)
        prns = [prn for prn in self._reader.prns(signal, day) if prn not in but]
        return {prn: self._library.observed(Need(signal, prn, *span)) for prn in prns}

    def add(self, day: int) -> int:
        """Returns the bytes of the day's pages."""
        signal, heard = self._signal, self._heard(self._signal, day)

        def pages(source: Signal, but: Collection[int]) -> dict[int, Heard]:
            return {
                prn: its.heard for prn, its in (heard if source == signal else self._heard(source, day, but)).items()
            }

        orbits = mask.orbits(systems.carriers(signal.system), pages)
        # Every GPS satellite sends L1 C/A, so one that is in the almanac and was never heard counts as missed.
        almanacs = Ephemerides.from_almanacs(signal, pages(signal, ()) if signal == GPS_L1CA else {}).trusted()
        orbits, prns = orbits | almanacs, {*heard, *almanacs.prns(signal.system)}
        located = orbits.prns(signal.system)
        slots, subframes, ballots = DAY_MS // signal.period_ms, 0, 0
        span = _covered_slots(heard.values(), day, signal)
        for prn in prns:
            observed, multiplicity = heard.get(prn) or Observed.join(signal, []), np.zeros(slots, np.int64)
            rows = observed.within(day * DAY_MS, (day + 1) * DAY_MS)
            multiplicity[observed.start_ms[rows] % DAY_MS // signal.period_ms] = observed.multiplicity[rows]
            subframes, ballots = subframes + int((multiplicity > 0).sum()), ballots + int(multiplicity.sum())
            place = ground.bins(orbits, signal.system, prn, day) if prn in located else None
            self._all.add(multiplicity, place)
            self._covered.add(multiplicity, place, span)
            self._predict(observed, rows, Query(signal, prn, day * DAY_MS, (day + 1) * DAY_MS))
        start, end = (iso((day * DAY_MS + slot * signal.period_ms) // 1000) for slot in (span.start, span.stop))
        covered = len(prns) * (span.stop - span.start)
        within = {"slots": covered, "yield": _share(subframes, covered), "mean_multiplicity": _share(ballots, covered)}
        self._days.append(
            {
                "date": iso_date(day),
                "published": bool(prns),
                "satellites": len(prns),
                "subframes": subframes,
                "yield": _share(subframes, len(prns) * slots) or 0.0,
                "mean_multiplicity": _share(ballots, len(prns) * slots) or 0.0,
                "covered": {"start": start, "end": end, **within} if covered else None,
                **self._add_summary(day),
            }
        )
        return subframes * signal.words * 4

    def _predict(self, observed: Observed, day_rows: slice, day: Query) -> None:
        if not (predict := systems.predictor(self._signal)):
            return
        rows, due_ms = np.arange(len(observed.start_ms))[day_rows], bitstream.due_ms(day, observed.start_ms)
        missing_ms = due_ms[(due_ms >= day.start_ms) & ~np.isin(due_ms, observed.start_ms)]
        tried = right = np.zeros(0, bool)
        if self._signal == GPS_L1CA:
            tried, right = prediction.from_the_past(observed.start_ms // 1000, observed.words, rows)
        self._prediction.update(
            tried=int(tried.sum()),
            right=int(right.sum()),
            missing=len(missing_ms),
            fillable=int(predict(observed.heard, missing_ms).made.sum()),
            suspect=int(grading.suspect(self._signal, observed, rows).sum()),
        )

    def _add_summary(self, day: int) -> Numbers:
        """GFZ's files come without one."""
        if (archive := self._tree_with_summary(day)) is None:
            return {"complete": None, "ties": None, "stations": {}}
        try:
            summary = archive.summary(day) or {}
            totals = summary["signals"].get(self._signal.name, {"ties": 0, "stations": {}})
            accepted = {name: self._add_station(name, each) for name, each in totals["stations"].items()}
            for name, place in summary["positions"].items():
                self._positions[name] = float(place["latitude_deg"]), float(place["longitude_deg"])
            complete = day_status.as_json(archive.status(day), summary["revision"])["complete"]
            return {"published": True, "complete": complete, "ties": int(totals["ties"]), "stations": accepted}
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
            raise DamagedDayError(archive.folder(day), day, NO_SUMMARY) from None

    def _tree_with_summary(self, day: int) -> Archive | None:
        """The folder given may be a data_dir or a tree, or a year or a day in one."""
        given = self._reader.root
        for root in (given, given / "archive", given.parent, given.parent.parent):
            folder = (archive := Archive(root, Disk())).folder(day)
            if folder.is_relative_to(given) and (folder / SUMMARY).is_file():
                return archive
        return None

    def _add_station(self, name: str, delivery: Mapping[str, Any]) -> int:
        counts = {key: int(delivery[key]) for key in ("pages", *BALLOTS, "repeats")}
        self._counts.setdefault(name, Counter()).update(counts, days=1)
        self._rejected.setdefault(name, Counter()).update({key: int(n) for key, n in delivery["rejected"].items()})
        return counts["accepted"]

    def as_json(self) -> Numbers:
        subframes, counts, rejected = int(self._all.histogram[1:].sum()), Counter[str](), Counter[str]()
        stations = {}
        for name, own in sorted(self._counts.items()):
            counts.update(own)
            rejected.update(self._rejected[name])
            place = dict(zip(("latitude_deg", "longitude_deg"), self._positions.get(name, (None, None)), strict=True))
            stations[name] = {**own, "rejected": dict(self._rejected[name]), "disagreeing": _disagreeing(own), **place}
            stations[name]["share"] = _share(own["accepted"], subframes)
        spans = [day["covered"] for day in self._days if day["covered"]]
        tried, right = self._prediction["tried"], self._prediction["right"]
        return {
            "subframes": subframes,
            **self._all.as_json(),
            "covered": {"start": spans[0]["start"], "end": spans[-1]["end"], **self._covered.as_json()}
            if spans
            else None,
            "days": self._days,
            "stations": stations,
            "rejected": dict(rejected),
            "disagreements": {
                **{key: counts[key] for key in BALLOTS[1:]},
                "share": _disagreeing(counts),
                "ties": sum(day["ties"] or 0 for day in self._days),
            },
            "prediction": {**self._prediction, "rate": _share(right, tried)} if self._prediction else None,
        }


def _covered_slots(heard: Iterable[Observed], day: int, signal: Signal) -> slice:
    """From the day's first published page to its last, of whichever satellite."""
    times = (observed.start_ms[observed.within(day * DAY_MS, (day + 1) * DAY_MS)] for observed in heard)
    ends = [int(ms) % DAY_MS // signal.period_ms for start_ms in times if len(start_ms) for ms in start_ms[[0, -1]]]
    return slice(min(ends), max(ends) + 1) if ends else slice(0, 0)


def _disagreeing(counts: Mapping[str, int]) -> float | None:
    return _share(sum(counts[key] for key in BALLOTS[1:]), sum(counts[key] for key in BALLOTS))
