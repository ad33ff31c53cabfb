"""Works out answers from the archive and the vote in memory, away from the event loop."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from operator import methodcaller

from aiohttp import web

from navstream.archive.grading import Need
from navstream.archive.library import Library, Live
from navstream.archive.reader import Reader
from navstream.errors import NavstreamError
from navstream.gnss.gpstime import DAY_MS
from navstream.gnss.signals import Signal
from navstream.service.daemon.pipeline_thread import PipelineThread
from navstream.service.daemon.web.delivery import Outgoing
from navstream.service.tasks import Worker

MAX_WAITING = 64  # in each lane
ROOM_BYTES = {False: 12 << 20, True: 32 << 20}  # for the small and the large answers that are being read
ROOM_S = 10
STALLING_S = 10  # for so long after a reader was cut off, the newest request goes first
VOTE_S = 10  # for the pipeline's thread to turn to a question


class BusyError(NavstreamError):
    """The same request may succeed shortly."""


class _Lane:
    def __init__(self, room_bytes: int) -> None:
        self.worker = Worker(ThreadPoolExecutor(1, "answers"))  # malloc keeps what each thread has once used
        self.outgoing = Outgoing(room_bytes)
        self._turns: list[asyncio.Event] = []  # in the order of arrival; the one that is set is being served
        self._waiting = 0  # for the vote, or for the end of their turn

    @contextlib.contextmanager
    def admitted(self) -> Iterator[None]:
        if self._waiting >= MAX_WAITING:
            raise BusyError("too many requests are waiting; try again shortly")
        self._waiting += 1
        try:
            yield
        finally:
            self._waiting -= 1

    @contextlib.asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """While readers stall, those who wait longest probably will too, and would use up an honest one's time."""
        self._turns.append(turn := asyncio.Event())
        try:
            if len(self._turns) == 1:
                turn.set()
            await turn.wait()
            yield
        finally:
            self._turns.remove(turn)
            if turn.is_set() and self._turns:
                self._turns[-1 if time.monotonic() - self.outgoing.cut_off_s < STALLING_S else 0].set()

    async def room(self) -> None:
        for _ in range(20 * ROOM_S):
            if self.outgoing.make_room():
                return
            await asyncio.sleep(0.05)
        raise BusyError("too many long answers are being read; try again shortly")


class Answers:
    """One small and one large request are served at a time, so that bulk readers do not hold up the others."""

    def __init__(self, voting: PipelineThread, reader: Reader) -> None:
        self._voting, self._reader = voting, reader
        self._lanes = {large: _Lane(room_bytes) for large, room_bytes in ROOM_BYTES.items()}

    async def serve(
        self, request: web.Request, needs: Iterable[Need], large: bool, work: Callable[[Library], web.Response]
    ) -> web.StreamResponse:
        lane = self._lanes[large]
        with lane.admitted():
            # A question waits for a tick. If small requests asked in their turns, each tick would serve only one.
            live = None if large else await self._live(lane, needs)
            async with lane.turn():
                if request.transport is None:
                    raise BusyError("the reader gave up while it waited")
                await lane.room()
                if live is None:
                    live = await self._live(lane, needs)
                reply = await lane.worker(work, Library(self._reader, live))
        del live  # a slow reader holds only its answer
        return await lane.outgoing.send(request, reply)

    async def _live(self, lane: _Lane, needs: Iterable[Need]) -> Live:
        """Memory comes first: a day that leaves it meanwhile is in the archive by then."""
        live, spans = {}, await lane.worker(_spans, needs, set(self._voting.view.pending_days))
        for key, span in spans.items():  # one question each, so that ticks go on between them
            try:
                async with asyncio.timeout(VOTE_S):
                    track = await self._voting.ask(methodcaller("provisional", *key, *span))
            except TimeoutError:
                raise BusyError("voting is busy; try again shortly") from None
            except NavstreamError as error:
                raise BusyError(str(error)) from None
            if track is not None:
                live[key] = track
        return live


def _spans(needs: Iterable[Need], days: set[int]) -> dict[tuple[Signal, int, int], tuple[int, int]]:
    """By signal, PRN and day: the part of the day that covers all needs."""
    spans: dict[tuple[Signal, int, int], tuple[int, int]] = {}
    for need in needs:
        for day in days.intersection(need.days):
            begin_ms, end_ms = spans.get(key := (need.signal, need.prn, day), (DAY_MS, 0))
            begin_ms, end_ms = min(begin_ms, need.begin_ms - day * DAY_MS), max(end_ms, need.end_ms - day * DAY_MS)
            spans[key] = max(begin_ms, 0), min(end_ms, DAY_MS)
    return spans
