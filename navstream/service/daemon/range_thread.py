"""Drives the live range monitor and the cache of fixed epochs, in a thread that the vote never waits for."""

import asyncio
import contextlib
import functools
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NoReturn

import structlog

from navstream.config.network import Rules
from navstream.errors import NavstreamError, cause, printable
from navstream.gnss import gpstime
from navstream.gnss.ephemerides import Ephemerides
from navstream.pipeline.feed import UNREADABLE
from navstream.pipeline.live.loop import LivePipeline
from navstream.pipeline.ranges.epochs import EpochCache
from navstream.pipeline.ranges.monitor import RangeMonitor
from navstream.service.daemon.pipeline_thread import PipelineThread
from navstream.service.tasks import Worker
from navstream.storage.disk import Disk

TURN_S = 0.5
STEPS_S = (1, 2, 3, 6)
SHARE = 0.3  # of a core; above it the step grows, and well below it shrinks again
SHARE_OVER_S = 15
CACHING_S = 0.1  # of each turn

log = structlog.get_logger()


def next_step_s(step_s: int, share: float) -> int:
    place = STEPS_S.index(step_s) + (share > SHARE) - (share < SHARE / 2.5)
    return STEPS_S[min(max(place, 0), len(STEPS_S) - 1)]


class RangeThread:
    def __init__(self, voting: PipelineThread) -> None:
        self._voting, self._inbox = voting, voting.inbox
        self._worker, self._cache = Worker(ThreadPoolExecutor(1, "ranges")), EpochCache(voting.config.data_dir, Disk())
        self._monitor, self._dropped = RangeMonitor(), Counter[str]()
        self._since_s, self._used_s = time.monotonic(), 0.0
        self.state = self._describe(voting.config.rules)  # as the route gives it; replaced and never changed

    def relayed_sets(self) -> Ephemerides:
        """Those of RTCM. The table is replaced and never changed, so any thread may read it."""
        return self._monitor.relayed_sets

    async def run(self) -> NoReturn:
        while True:
            begin_s, rules = time.monotonic(), self._voting.config.rules
            try:
                if rules.range_error:
                    await self._turn(rules)
                elif self.state["enabled"]:
                    self._monitor = RangeMonitor()
            except Exception as error:  # recording and the vote go on
                log.error("range errors are interrupted", reason=printable(f"internal error: {error!r}"))
                self._monitor = RangeMonitor()
            self.state, self._voting.range_alarms = self._describe(rules), self._monitor.tracker.alarms()
            await asyncio.sleep(begin_s + TURN_S - time.monotonic())

    async def _turn(self, rules: Rules) -> None:
        monitor, (arrived, dropped) = self._monitor, self._inbox.take()
        self._dropped += dropped
        await self._worker(self._timed, functools.partial(monitor.add, arrived, rules, time.monotonic()))
        if monitor.stations and (messages := self._inbox.take_messages()):  # until then, they have no time
            await self._worker(self._timed, functools.partial(monitor.relay, messages, rules))
        if wanted := monitor.wanted():
            with contextlib.suppress(NavstreamError):  # voting is starting
                voted = await self._voting.ask(functools.partial(LivePipeline.voted, wanted=wanted))
                await self._worker(monitor.learn, voted)
        await self._worker(self._timed, functools.partial(monitor.judge, rules))
        self._voting.range_alarms = monitor.tracker.alarms()
        self._thin()
        if self._inbox.sealed:
            await self._worker(self._fill_cache)

    def _timed(self, work: "functools.partial[None]") -> None:
        """By the clock, so that a crowded processor counts as load too."""
        begin_s = time.monotonic()
        work()
        self._used_s += time.monotonic() - begin_s

    def _thin(self) -> None:
        if (span_s := time.monotonic() - self._since_s) >= SHARE_OVER_S:
            before_s, self._inbox.step_s = self._inbox.step_s, next_step_s(self._inbox.step_s, self._used_s / span_s)
            self._since_s, self._used_s = time.monotonic(), 0
            if self._inbox.step_s > before_s:
                log.warning("under load, the range-error alarm takes fewer epochs", step_s=self._inbox.step_s)
            elif self._inbox.step_s < before_s:
                log.info("the range-error alarm takes more epochs again", step_s=self._inbox.step_s)

    def _fill_cache(self) -> None:
        end_s = time.monotonic() + CACHING_S
        while self._inbox.sealed and time.monotonic() < end_s:
            try:
                self._cache.add(*self._inbox.sealed.popleft())
            except (*UNREADABLE, EOFError) as error:
                log.warning("cannot cache a file's observations; publishing will read it again", reason=cause(error))

    def _describe(self, rules: Rules) -> dict[str, Any]:
        """Under the rules of the last turn: a reload during it has not yet reached the monitor."""
        monitor = self._monitor
        return {
            "enabled": rules.range_error,
            "time": None if monitor.time_s is None else gpstime.iso(monitor.time_s),
            "step_s": self._inbox.step_s,
            "thinned": self._inbox.step_s > 1,
            "stations": monitor.stations,
            "counts": dict(sorted((monitor.counts + self._dropped).items())),
            "satellites": [each for _, each in sorted(monitor.satellites.items())],
        }
