"""What the daemon and the agent share as processes: signals, reloading, and systemd's notifications."""

import abc
import asyncio
import contextlib
import math
import os
import signal
import socket
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Generic, NoReturn, TypeVar

import structlog

from navstream.errors import NavstreamError, explain, printable
from navstream.health.findings import MUTED, Finding, overall
from navstream.service.tasks import running

WATCH_S = 2

Setup = TypeVar("Setup")

log = structlog.get_logger()


def notify(*lines: str) -> None:
    """sd_notify(3): one datagram, if a service manager asked for it."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, kind) as channel:
            channel.sendto("\n".join(lines).encode(), "\0" + address[1:] if address[0] == "@" else address)


class Service(abc.ABC, Generic[Setup]):
    """`load` reads the config and every file that it names, so that a reload is refused whole or taken whole."""

    def __init__(self, path: Path, load: Callable[[Path], Setup]) -> None:
        self._path, self._load = path, load
        self.setup = load(path)
        self.stop, self._hang_up = asyncio.Event(), asyncio.Event()
        self.config_fault = ""

    @abc.abstractmethod
    async def run(self) -> None:
        """Must enter `self.supervised()` once it is ready, and return after `self.stop`."""

    @abc.abstractmethod
    def fixed_keys(self, setup: Setup) -> dict[str, object]:
        """The settings that only a restart can change."""

    @abc.abstractmethod
    async def apply(self, setup: Setup) -> None: ...

    @abc.abstractmethod
    def findings(self) -> list[Finding]: ...

    @abc.abstractmethod
    def stalled_s(self) -> float:
        """For how long the slowest piece of blocking work has been running."""

    def main(self) -> None:
        async def serve() -> None:
            loop = asyncio.get_running_loop()
            loop.add_signal_handler(signal.SIGHUP, self._hang_up.set)
            for number in (signal.SIGTERM, signal.SIGINT):
                loop.add_signal_handler(number, self._begin_to_stop)
            await self.run()
            # All is on disk. A normal exit would wait for threads, and a name lookup can hang one for a minute.
            with contextlib.suppress(OSError):
                sys.stderr.flush()
            os._exit(0)

        asyncio.run(serve())

    def _begin_to_stop(self) -> None:
        notify("STOPPING=1")
        self.stop.set()

    def supervised(self) -> contextlib.AbstractAsyncContextManager[None]:
        notify("READY=1")
        return running(self._reload_when_asked(), self._watch())

    async def _reload_when_asked(self) -> NoReturn:
        while True:
            await self._hang_up.wait()
            self._hang_up.clear()
            try:
                setup = await asyncio.to_thread(self._load, self._path)
                old, new = self.fixed_keys(self.setup), self.fixed_keys(setup)
                if changed := [key for key in old if old[key] != new[key]]:
                    raise NavstreamError(f"{self._path}: {changed[0]}: can be changed only by a restart")
            except Exception as error:  # whatever is wrong with a config, the service must run on
                self.config_fault = printable(explain(error), 1000)
                log.error("config refused; the old one stays", reason=self.config_fault, per_hour=1000)
            else:
                if not self.stop.is_set():
                    await self.apply(setup)
                    self.setup, self.config_fault = setup, ""
                    log.info("config reloaded")

    async def _watch(self) -> NoReturn:
        """Feeds the watchdog while this loop runs and no work hangs. A restart would not cure bad health."""
        usec = os.environ.get("WATCHDOG_USEC", "")
        limit_s, shown, shown_s = int(usec) / 1e6 if usec.isdecimal() else 0, "", -math.inf
        while True:
            if limit_s and self.stalled_s() < limit_s / 2:
                notify("WATCHDOG=1")
            elif limit_s:
                log.error("work is stuck, most likely on a disk; the watchdog is no longer fed")
            if "NOTIFY_SOCKET" in os.environ and time.monotonic() - shown_s >= WATCH_S:
                found, shown_s = self.findings(), time.monotonic()
                kinds = ", ".join(sorted({f.kind for f in found if f.level != MUTED}))
                if (text := f"health {overall(found)}{': ' if kinds else ''}{kinds}") != shown:
                    notify(f"STATUS={(shown := text)}")
            await asyncio.sleep(min(WATCH_S, limit_s / 4 or WATCH_S))
