"""Keeps what the daemon shows of its pipeline: each station's flow, counters, and a picture of the present day."""

import copy
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from navstream.decoding.batch import Batch
from navstream.errors import printable
from navstream.gnss.gpstime import DAY_MS, QUARTER_S
from navstream.gnss.signals import CHECKS, SIGNALS
from navstream.health.dates import Doubts
from navstream.health.facts import NEVER, Flow
from navstream.health.sky import Tracked
from navstream.pipeline.feed import Counts, Feed
from navstream.pipeline.live.latest import LatestSignals
from navstream.voting import twins
from navstream.voting.day import Day
from navstream.voting.overview import DayOverview, OverviewCounter

VERDICTS = ("valid", *CHECKS)
RECOUNT_S = 2
STATIONS_PER_S = 500  # a large network's counters are copied less often than each tick
STEP_BACK_S = 60
TWINS_S, TWINS_PER_S = 10, 16  # the pause between two comparisons grows with the stations
SHOWN_S = 2 * QUARTER_S  # what one file has shown stays in view until the next can show it again


@dataclass(frozen=True)
class View:
    """A copy that the event loop may read."""

    recovering: bool = True
    pending_days: list[int] = field(default_factory=list)
    waiting_s: dict[int, float] = field(default_factory=dict)
    frozen_s: dict[int, float] = field(default_factory=dict)
    publish_fault: str = ""
    flows: dict[str, Flow] = field(default_factory=dict)
    # Pages that came live: by station, then by signal and in the order of VERDICTS.
    verdicts: dict[str, NDArray[np.int64]] = field(default_factory=dict)
    overview: DayOverview | None = None
    doubts: Doubts = field(default_factory=Doubts)


class Watch:
    def __init__(self, flows: Mapping[str, Flow]) -> None:
        """`flows` are those that an earlier pipeline of this daemon saw."""
        self._flows: dict[str, Flow] = defaultdict(Flow, copy.deepcopy(dict(flows)))
        self._copies, self._changed = dict(flows), set[str]()  # what other threads may read, and whose is out of date
        self._verdicts = np.zeros((0, len(SIGNALS), len(VERDICTS)), np.int64)
        self.verdicts: dict[str, NDArray[np.int64]] = {}  # by station, as of a recent `recount`
        self._latest = LatestSignals()
        self._counter: OverviewCounter | None = None
        self._counted_s = self._compared_s = self._copied_s = NEVER
        self._weeks: dict[str, tuple[int, float]] = {}  # by station: weeks behind, and when
        self._twins: dict[tuple[str, str], float] = {}
        self._contents: dict[tuple[int, int], tuple[str, float]] = {}  # by a whole file's size and CRC: whose, and when
        self.overview: DayOverview | None = None

    def flows(self) -> dict[str, Flow]:
        if self._changed:
            self._copies = self._copies | {name: Flow(**vars(self._flows[name])) for name in self._changed}
            self._changed = set()
        return self._copies

    def tracked(self, names: Sequence[str], numbers: Mapping[str, int], now_s: float) -> Tracked:
        return self._latest.tracked(names, numbers, self._flows, now_s)

    def weeks_behind(self, now_s: float) -> dict[str, int]:
        return {station: weeks for station, (weeks, time_s) in self._weeks.items() if now_s - time_s < SHOWN_S}

    def twins(self, now_s: float) -> tuple[tuple[str, str], ...]:
        return tuple(sorted(pair for pair, time_s in self._twins.items() if now_s - time_s < SHOWN_S))

    def advanced(self, feed: Feed, before: Counts, now_s: float, voter: str | None) -> None:
        """Without a `voter` the pages have no say."""
        if weeks := feed.weeks_behind:
            self._weeks[feed.recording.station] = weeks, now_s
        if voter and feed.complete and feed.offset >= twins.MIN_FILE_BYTES and feed.has_ballots:
            other, _ = self._contents.setdefault((feed.offset, feed.crc), (voter, now_s))
            if other != voter:
                self._twins[min(other, voter), max(other, voter)] = now_s
        flow, after = self._flows[feed.recording.station], feed.counts
        flow.note(now_s, after.size - before.size, after.framed_bytes > before.framed_bytes, after.pages > before.pages)
        flow.note_rest(now_s, after.others > before.others, after.epochs > before.epochs, after.rtcm_frames > 0)
        if feed.rtcm and after.epochs > before.epochs:
            flow.observed_ms = feed.rtcm.clock.now_ms
        self._changed.add(feed.recording.station)
        if receiver := feed.decoder.scanner.receiver:
            flow.receiver = printable(receiver)
        if after.valid > before.valid and feed.decoder.dater.latest_ms // DAY_MS not in feed.days:
            flow.latest_ms, flow.valid_s = None, now_s  # it is held back, and must not tell the time
        elif after.valid > before.valid:
            # A backlog must not hide newer data, nor one wild time all that follows. A stuck time is not news.
            step_ms = feed.decoder.dater.latest_ms - (flow.latest_ms or 0)
            if step_ms > 0 or (step_ms < 0 and now_s - flow.valid_s > STEP_BACK_S):
                flow.latest_ms, flow.valid_s = feed.decoder.dater.latest_ms, now_s

    def checked(self, batch: Batch) -> None:
        self._latest.add(batch)
        if len(pages := batch.pages):
            if (more := int(pages["station"].max()) + 1 - len(self._verdicts)) > 0:
                self._verdicts = np.pad(self._verdicts, ((0, more), (0, 0), (0, 0)))
            np.add.at(self._verdicts, (pages["station"], pages["signal"], pages["verdict"]), 1)

    def stream_ms(self) -> int | None:
        """Where the middle one of the stations heard lately is."""
        last_s = max((flow.valid_s for flow in self._flows.values()), default=NEVER)
        times = sorted(f.latest_ms for f in self._flows.values() if f.latest_ms and f.valid_s >= last_s - STEP_BACK_S)
        return times[len(times) // 2] if times else None

    def recount(self, days: Mapping[int, Day], names: list[str], today: int, now_s: float) -> None:
        """Follows the day that the stations are in; before any is heard, today."""
        if now_s - self._copied_s >= min(len(names) / STATIONS_PER_S, RECOUNT_S):
            self._copied_s, self.verdicts = now_s, dict(zip(names, self._verdicts.copy(), strict=False))
        if now_s - self._counted_s < RECOUNT_S:
            return
        self._counted_s = now_s
        while self._contents and now_s - self._contents[oldest := next(iter(self._contents))][1] > SHOWN_S:
            del self._contents[oldest]
        now_ms = self.stream_ms() or (today + 1) * DAY_MS - 6000
        day = days.get(now_ms // DAY_MS)
        if day is None:
            self._counter = None  # it holds the day's memory; the last picture stays
            return
        if self._counter is None or self._counter.day is not day:
            self._counter = OverviewCounter(day)
        self.overview = self._counter.recount(names, now_ms)
        if now_s - self._compared_s >= min(max(TWINS_S, len(names) / TWINS_PER_S), 6 * TWINS_S):
            self._compared_s, quarter = now_s, max(now_ms % DAY_MS // 1000 - 120, 0) // QUARTER_S
            self._twins |= dict.fromkeys(twins.twins(day, [quarter], names), now_s)
