"""Many agents in one process. Each has a real socket and the production sender, but its spool is in memory."""

import asyncio
import contextlib
import functools
import hashlib
import itertools
import time

import aiohttp

from bench import full_day
from navstream.gnss.gpstime import QUARTER_S
from navstream.link import messages as m
from navstream.link.sender import Listing, Sender
from navstream.service.uplink import STATUS_S


class View:
    """What the stations of one view record, from a quarter hour on."""

    def __init__(self, number, begin_s, end_s, observing=False):
        seconds = full_day.seconds(begin_s, end_s - begin_s, number)
        if observing:
            seconds = list(map(bytes.__add__, seconds, full_day.observations(begin_s, end_s - begin_s, number)))
        self.begin_s, self._data = begin_s, memoryview(b"".join(seconds))
        self._offsets = [0, *itertools.accumulate(map(len, seconds))]
        self.sha256 = functools.cache(lambda *span: hashlib.sha256(self.between(*span)).hexdigest())

    def between(self, begin_s, end_s):
        return self._data[self._offsets[begin_s - self.begin_s] : self._offsets[end_s - self.begin_s]]


class Agent:
    settled = ()  # it has one daemon

    def __init__(self, station, view):
        self.station, self.view = station, view
        self.files, self.spans = {}, {}  # as a spool lists them; and the times of every file that it ever had
        self.recorded_s, self.faults = view.begin_s, []
        self._open = self._socket = self._sender = self._task = None

    def record(self, until_s):
        while self.recorded_s < until_s:
            if self.recorded_s % QUARTER_S == 0:
                self.seal()
                self._open = str(full_day.raw_name(self.station, self.recorded_s))
            begin_s = self.recorded_s // QUARTER_S * QUARTER_S
            self.recorded_s = min(until_s, begin_s + QUARTER_S)
            self.spans[self._open] = begin_s, self.recorded_s
            self.files[self._open] = Listing(len(self.view.between(begin_s, self.recorded_s)))

    def seal(self):
        if self._open:
            self.files[self._open].sha256, self._open = self.view.sha256(*self.spans[self._open]), None

    @property
    def unconfirmed(self):
        return sum(bool(file.sha256) for file in self.files.values())

    def confirmed(self, name):
        del self.files[name]

    def wanted_again(self, name):
        pass

    async def dial(self, session, port, tls=None):
        """Tries until the daemon has welcomed it."""
        url = f"{'wss' if tls else 'ws'}://127.0.0.1:{port}/link/{self.station}"
        headers = {"Authorization": f"Bearer secret-of-{self.station}"}
        while self._socket is None:
            try:
                self._socket = await session.ws_connect(url, headers=headers, ssl=tls or True)
            except aiohttp.ClientConnectorError:
                await asyncio.sleep(0.05)
        self._sender, self._turn = Sender(self.station, self), asyncio.Lock()
        await self.talk()
        await self.talk([m.decode((await self._socket.receive()).data)])
        self._task = asyncio.create_task(self._listen())

    async def _listen(self):
        async for frame in self._socket:
            await self.talk([m.decode(frame.data)])
        self.faults.append("the link was closed")

    async def hang_up(self):
        if self._task:
            self._task.cancel()
            with contextlib.suppress(asyncio.CancelledError, OSError):
                await self._task
            await self._socket.close()
        self._socket = self._task = None

    async def second(self):
        self.record(self.recorded_s + 1)
        if self._task:
            await self.talk(status=self.recorded_s % STATUS_S == 0)

    async def talk(self, arrived=(), status=False):
        async with self._turn:
            out, part = self._sender.step(list(arrived), None, time.monotonic())
            while True:
                for frame in map(m.encode, [*out, m.Status()] if status else out):
                    await (self._socket.send_str if isinstance(frame, str) else self._socket.send_bytes)(frame)
                if part is None:
                    break
                data = bytes(self.view.between(*self.spans[part.name])[part.offset : part.offset + part.size])
                (out, part), status = self._sender.step([], (part, data), time.monotonic()), False
            self.faults += self._sender.refusals
            self._sender.refusals.clear()


def session():
    return aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0), timeout=aiohttp.ClientTimeout())
