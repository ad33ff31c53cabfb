"""Renews the review of the stations every few seconds, in a thread that the vote never waits for, and stores it."""

import asyncio
import contextlib
import functools
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NoReturn

import numpy as np
import structlog

from navstream.errors import NavstreamError, explain, printable
from navstream.gnss import gpstime, leapseconds
from navstream.gnss.ephemerides import Ephemerides
from navstream.gnss.gpstime import DAY_S, QUARTER_S
from navstream.health import outages, sky
from navstream.health.facts import NEVER
from navstream.health.quality import USUAL, QualityJudge, Timing
from navstream.health.sky import LETTERS, SatellitePlaces, Tracked
from navstream.pipeline.live.loop import LivePipeline
from navstream.pipeline.ranges.voted import Voted, Wanted
from navstream.service.daemon import states
from navstream.service.daemon.pipeline_thread import PipelineThread
from navstream.service.daemon.review import Review
from navstream.service.daemon.web.snapshot import Snapshot
from navstream.service.tasks import Worker, running
from navstream.storage.disk import Disk
from navstream.storage.station_notes import StationNotes
from navstream.voting.completeness import Completeness, CompletenessCounter

TURN_S, LONG_TURN_S, STATIONS_PER_S = 1, 5, 200
FIRST_ORBITS_S, ORBITS_S = 2, 300  # the pause doubles from the one to the other; a satellite rises for much longer
POSITION_S = 0.06  # of that pause for each station, as their positions are slow to work out
PLACES_S = 30  # a satellite moves a quarter of a degree meanwhile
COUNT_TURNS, QUARTERS_AT_ONCE = 5, 4
SAVE_S, SAVE_QUALITY_S = 30, 300
SAVED_PER_S = 50  # stations; a small network saves a change in its timeline at once
CLOSE_S = 2

log = structlog.get_logger()


class ReviewThread:
    def __init__(
        self, voting: PipelineThread, snapshot: Callable[[], Snapshot], relayed: Callable[[], Ephemerides]
    ) -> None:
        self._voting, self._snapshot, self._relayed = voting, snapshot, relayed
        self._worker, self._notes = (
            Worker(ThreadPoolExecutor(1, "review")),
            StationNotes(voting.config.data_dir, Disk()),
        )
        self.review = Review()  # only the event loop replaces it
        self._judge, self._places = QualityJudge(), SatellitePlaces.unknown()
        self._placed: tuple[object, ...] = ()  # what the places and the horizons were made from
        self._horizons = np.zeros((0, 6))
        self._counter: CompletenessCounter | None = None
        self._judged_s = self._saved_s = self._saved_quality_s = NEVER
        self._asked, self._pause_s = (NEVER, 0), float(FIRST_ORBITS_S)  # for orbits: when, and up to which GPS time
        self._saved: object = None

    @property
    def _turn_s(self) -> float:
        return min(max(len(self._voting.config.stations) / STATIONS_PER_S, TURN_S), LONG_TURN_S)

    async def load(self) -> None:
        now_s = gpstime.from_unix(time.time())
        restore = functools.partial(outages.restored, now_s=now_s + leapseconds.on_utc_day(now_s // DAY_S))
        pasts = await self._worker(lambda: self._notes.read_timeline(restore))
        self.review = Review(pasts=pasts or {})
        self._judge = QualityJudge(*await self._worker(self._notes.read_quality, USUAL) or ())
        self._saved_quality_s = time.monotonic()

    async def run(self) -> NoReturn:
        """The timeline goes on while the vote is stuck."""
        async with running(self._repeat(self._review, 1), self._repeat(self._count, COUNT_TURNS)):
            await self._repeat(self._remember, 1)

    async def close(self, last: Snapshot) -> None:
        with contextlib.suppress(TimeoutError):  # a disk that hangs must not hold up the stop
            async with asyncio.timeout(CLOSE_S):
                self._saved_s = self._saved_quality_s = NEVER
                await self._worker(self._note, last)

    async def _repeat(self, work: Callable[[], Awaitable[None]], turns: int) -> NoReturn:
        while True:
            try:
                with contextlib.suppress(NavstreamError):  # voting is starting
                    await work()
            except Exception as error:  # recording and the vote go on
                log.error("the review of stations is interrupted", reason=printable(f"internal error: {error!r}"))
            await asyncio.sleep(turns * self._turn_s)

    async def _review(self) -> None:
        names = tuple(station.name for station in self._snapshot().stations)

        def tracked(pipeline: LivePipeline) -> Tracked:
            return pipeline.watch.tracked(names, pipeline.ballots.files.numbers, time.monotonic())

        found, now = await self._voting.ask(tracked), self._snapshot()
        if names != tuple(station.name for station in now.stations):
            return
        timing = Timing.of(now.stations, now.now_s, now.host_gps_s)
        times_s = np.sort(found.time_s[(found.time_s > 0) & (timing.age_s <= now.config.thresholds.stale_after_s)])
        if len(times_s):
            self.review = replace(self.review, time_s=int(times_s[len(times_s) // 2]))
            await self._learn_orbits(int(times_s[len(times_s) // 2]), now.now_s)
        step_s, self._judged_s = min(now.now_s - self._judged_s, 3 * self._turn_s), now.now_s
        await self._worker(self._place, self.review, names)
        arguments = found, self._horizons, self._places, timing, step_s, now.config.thresholds
        quality = await self._worker(self._judge.step, *arguments)
        self.review = replace(self.review, quality=quality, rows={name: n for n, name in enumerate(names)})

    async def _learn_orbits(self, time_s: int, now_s: float) -> None:
        asked_s, until_s = self._asked
        if now_s - asked_s < self._pause_s and abs(time_s - until_s) < QUARTER_S:
            return
        wanted = Wanted(LETTERS, time_s - QUARTER_S, time_s, True)
        voted: Voted = await self._voting.ask(functools.partial(LivePipeline.voted, wanted=wanted))
        if voted.positions is None or self._voting.view.recovering:  # its day is not in memory, or not whole
            self._pause_s = max(min(self._pause_s, 30), self._turn_s * COUNT_TURNS)
        else:
            self._pause_s = min(max(2 * self._pause_s, len(voted.positions) * POSITION_S), ORBITS_S)
        self._asked, old = (now_s, time_s), self.review
        orbits = await self._worker(lambda: old.orbits.updated(voted.data_sets(), voted.heard, time_s))
        self.review = replace(self.review, orbits=orbits, positions={**old.positions, **(voted.positions or {})})

    def _place(self, review: Review, names: tuple[str, ...]) -> None:
        renewed = self._placed != (self._asked, names)
        if renewed:
            self._placed, self._horizons = (self._asked, names), sky.horizons(names, review.positions)
        if review.time_s and (renewed or abs(review.time_s - self._places.time_s) >= PLACES_S):
            self._places = replace(review.orbits, relayed=self._relayed()).at(review.time_s)

    async def _count(self) -> None:
        def count(pipeline: LivePipeline) -> dict[str, Completeness] | None:
            time_s = self.review.time_s or gpstime.from_unix(time.time())
            if (day := pipeline.ballots.loaded.get(time_s // DAY_S)) is None:
                return {}  # the last picture stays
            if self._counter is None or self._counter.day() is not day:
                self._counter = CompletenessCounter(day)
            return self._counter.recount(day, 1000 * (time_s + 1), QUARTERS_AT_ONCE)

        while (found := await self._voting.ask(count)) is None:
            pass
        self.review = replace(self.review, completeness=found or self.review.completeness)

    async def _remember(self) -> None:
        pasts = await self._worker(self._note, replace(self._snapshot(), review=self.review))
        self.review = replace(self.review, pasts=pasts)

    def _note(self, now: Snapshot) -> dict[str, outages.StationPast]:
        pasts, since_s = states.pasts(now), now.now_s - self._saved_s
        news = [(past.spells, past.data_s is None) for past in pasts.values()]
        try:
            if since_s >= SAVE_S or (news != self._saved and since_s >= len(pasts) / SAVED_PER_S):
                self._saved_s, self._saved = now.now_s, news
                self._notes.write_timeline(int(now.host_gps_s), pasts)
            if now.now_s - self._saved_quality_s >= SAVE_QUALITY_S and self._judge.names:
                self._saved_quality_s = now.now_s
                self._notes.write_quality(self._judge.names, self._judge.usual)
        except OSError as error:
            log.warning("cannot store the stations' past; it stays in memory", reason=explain(error))
        return pasts
