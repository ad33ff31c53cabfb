"""Keeps a connection to one receiver for ever, and gathers its bytes."""

import asyncio
import ssl
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NoReturn

from structlog.typing import FilteringBoundLogger

from navstream.config.addresses import Ntrip, Serial, Tcp
from navstream.config.common import ReceiverConfig
from navstream.receivers import ntrip
from navstream.service import credentials, serialport
from navstream.service.faults import describe
from navstream.service.tasks import Backoff, abort, restarting, running, wait

CONNECT_S = 15
USEFUL_S = 10  # a connection that delivered for this long resets the backoff
COMMAND_GAP_S = 0.2  # old receivers drop a command that arrives while they answer the last
MAX_GATHERED_BYTES = 4 << 20  # beyond this, reading pauses until the disk has caught up

# A serial adapter hands over a few bytes every few milliseconds, and waking for each costs a percent of a core.
# So after a few small reads in one second, bytes are left to gather in the kernel, which holds 4096.
EAGER_READS = 3
NAP_BYTES = 2048
MAX_NAP_S = 0.18

# Waiting loses data, but casters ban clients that hurry.
_LONGEST_DELAY_S = {Serial: 2, Tcp: 10, Ntrip: 60}


class _Connection(asyncio.Protocol):
    """A protocol, because a StreamReader drops what it has buffered when the device vanishes."""

    def __init__(self, source: "Source", answer: ntrip.Answer | None) -> None:
        self._source, self._answer = source, answer
        self.opened_s = self.heard_s = time.monotonic()
        self.delivered = False
        self.ended = asyncio.Event()
        self.reason = "the other end closed the connection"

    def data_received(self, data: bytes) -> None:
        self.heard_s = time.monotonic()
        if data := self._answer.feed(data) if self._answer else data:
            if not self.delivered:
                self._source.announce()
            self.delivered = True
            self._source.gather(data)
        if self._answer and self._answer.fault:
            self.end(self._answer.fault)

    def connection_lost(self, error: Exception | None) -> None:
        self.end(describe(error) if error else self.reason)

    def end(self, reason: str) -> None:
        if not self.ended.is_set():
            self.reason = reason
            self.ended.set()


@dataclass(frozen=True)
class SourceSetup:
    """A receiver's config, with the files that it names read."""

    config: ReceiverConfig
    password: str = field(repr=False)
    tls: ssl.SSLContext | None = field(compare=False)

    @classmethod
    def load(cls, config: ReceiverConfig) -> "SourceSetup":
        url, file = config.url, config.password_file
        if not isinstance(url, Ntrip):
            return cls(config, "", None)
        password = file.secret("Put the caster's password in it") if file else url.password
        return cls(config, password, credentials.client_context(config.ca_file) if url.secure else None)


class Source:
    def __init__(self, setup: SourceSetup, log: FilteringBoundLogger) -> None:
        self._setup, self._log = setup, log
        self._changed = asyncio.Event()
        self._transport: asyncio.Transport | None = None
        self._gathered = bytearray()
        self._paused = self._napping = False
        self._second = self._reads = 0
        self.arrived = asyncio.Event()
        self.tee: Callable[[bytes], None] | None = None  # gets the bytes as they are read, ahead of the disk
        self.fault = "not yet connected"  # empty while bytes flow

    @property
    def kind(self) -> str:
        return self._setup.config.kind

    def announce(self) -> None:
        self.fault = ""
        self._log.info("receiver is sending", source=self._setup.config.url, per_hour=5)

    def gather(self, data: bytes) -> None:
        self._gathered += data
        self.arrived.set()
        if self.tee:
            self.tee(data)
        second = int(time.monotonic())
        self._second, self._reads = second, self._reads + 1 if second == self._second else 1
        if len(self._gathered) >= MAX_GATHERED_BYTES:
            self._paused = True
        elif self._reads > EAGER_READS and len(data) < NAP_BYTES and not self._napping:
            self._napping = True
            asyncio.get_running_loop().call_later(self.nap_s, self._wake)
        self._steer()

    @property
    def nap_s(self) -> float:
        url = self._setup.config.url
        return min(MAX_NAP_S, NAP_BYTES * 10 / url.baud) if isinstance(url, Serial) else MAX_NAP_S

    def _wake(self) -> None:
        self._napping = False
        self._steer()

    def _steer(self) -> None:
        """Both calls do nothing if the transport is already in that state."""
        if self._transport and not self._transport.is_closing():
            (self._transport.pause_reading if self._paused or self._napping else self._transport.resume_reading)()

    def take(self) -> bytes:
        data = bytes(self._gathered)
        self._gathered.clear()
        self.arrived.clear()
        self._paused = False
        self._steer()
        return data

    def reconfigure(self, setup: SourceSetup) -> None:
        """A working connection is kept unless its settings have changed."""
        if setup != self._setup or self.fault:
            self._changed.set()
        self._setup = setup

    async def run(self) -> NoReturn:
        await restarting(self._keep_connecting, self._changed)

    async def _keep_connecting(self) -> NoReturn:
        self.fault = "not yet connected"
        url = self._setup.config.url
        backoff = Backoff(_LONGEST_DELAY_S[type(url)])
        while True:
            connection = _Connection(self, ntrip.Answer() if isinstance(url, Ntrip) else None)
            try:
                await self._hold(connection)
            except OSError as error:
                connection.end(describe(error))
            self.fault = connection.reason
            self._log.warning("no data from the receiver; trying again", source=url, reason=self.fault)
            useful = connection.delivered and connection.heard_s - connection.opened_s >= USEFUL_S
            await asyncio.sleep(backoff.next_s(useful))
            while len(self._gathered) >= MAX_GATHERED_BYTES:  # noqa: ASYNC110
                await asyncio.sleep(0.1)

    async def _hold(self, connection: _Connection) -> None:
        url, silence_s = self._setup.config.url, self._setup.config.silence_timeout_s
        async with asyncio.timeout(CONNECT_S):
            if isinstance(url, Serial):
                transport = await serialport.connect(url, connection)
            else:
                transport, _ = await asyncio.get_running_loop().create_connection(
                    lambda: connection, url.address.host, url.address.port, ssl=self._setup.tls
                )
        self._transport, connection.heard_s = transport, time.monotonic()
        try:
            if isinstance(url, Ntrip):
                transport.write(ntrip.request(url, self._setup.password))
            async with running(self._send_commands(transport)):
                while not await wait(connection.ended, connection.heard_s + silence_s - time.monotonic()):
                    if self._paused or self._napping:
                        connection.heard_s = time.monotonic()
                    elif time.monotonic() - connection.heard_s >= silence_s:
                        connection.end(f"connected, but silent for {silence_s:g} s")
        finally:
            self._transport, self._paused = None, False
            if not transport.is_closing():
                abort(transport)

    async def _send_commands(self, transport: asyncio.Transport) -> None:
        for command in self._setup.config.commands:
            if not transport.is_closing():
                transport.write(command)
            await asyncio.sleep(COMMAND_GAP_S)
