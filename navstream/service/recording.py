"""A source joined to a recorder: what an agent does, and the daemon for a bare receiver."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Callable
from pathlib import Path

from structlog.typing import FilteringBoundLogger

from navstream.gnss import gpstime
from navstream.health.facts import NEVER, Flow
from navstream.link.messages import Status
from navstream.service.source import Source, SourceSetup
from navstream.service.tasks import Worker, running, wait
from navstream.storage.disk import Disk
from navstream.storage.recorder import Destination, Recorder

GATHER_S = 0.4  # a serial port hands over a few bytes at a time; a write for each would cost a core's percent
BULK_BYTES = 1 << 20
MEASURE_S = 2
CLOCK_KNOWN_S = 60


def _clocks() -> tuple[float, int]:
    return time.monotonic(), gpstime.plausible(gpstime.from_unix(time.time()))


class SourceRecorder:
    def __init__(
        self,
        station: str,
        setup: SourceSetup,
        folder: Path,
        destination: Destination,
        worker: Worker,
        log: FilteringBoundLogger,
    ) -> None:
        self.run_id = secrets.token_hex(4)
        self.source = Source(setup, log)
        self.recorder = Recorder(station, self.run_id, destination, Disk())
        self._worker, self._folder, self._log = worker, folder, log
        self.flow = Flow()
        self._free_percent, self._measured_s = 100, NEVER
        self.received = self._count()  # replaced whole by the worker, so that the event loop may read it

    def status(self) -> Status:
        fault, error_s = self.recorder.fault, self.flow.clock_error_s(time.monotonic(), gpstime.from_unix(time.time()))
        if time.monotonic() - self.flow.valid_s > CLOCK_KNOWN_S:
            error_s = 0
        return Status(
            disk_free_percent=self._free_percent,
            disk_fault=(fault.strerror or "failed") if fault else "",
            receiver_fault=self.source.fault[:300],
            source=self.source.kind,
            clock_ahead_s=max(0, round(error_s)),
            clock_behind_s=max(0, -round(error_s)),
        )

    async def run(self, stop: asyncio.Event, recorded: Callable[[], None] = lambda: None) -> bool:
        """Record until `stop`, then seal the open file. Returns whether every byte reached the disk."""
        async with running(self.source.run()):
            while not stop.is_set():
                size = await self._record()
                recorded()
                if not size:
                    await wait(self.source.arrived, GATHER_S)
                elif size < BULK_BYTES:
                    await wait(stop, GATHER_S)
            await asyncio.sleep(self.source.nap_s + 0.01)  # for what the kernel still holds
        await self._record()
        await self._worker(self.recorder.close, *_clocks())
        recorded()
        if lost := self.recorder.unsynced_bytes:
            self._log.error("data lost", bytes=lost, reason="stopped while the disk was full or failing")
        return not lost

    async def _record(self) -> int:
        data, failing = self.source.take(), self.recorder.fault is not None
        await self._worker(self._write, data)
        if (fault := self.recorder.fault) is not None:
            self._log.error("cannot write raw data; holding it in memory", reason=fault.strerror, path=fault.filename)
        elif failing:
            self._log.info("writing raw data again")
        return len(data)

    def _count(self) -> dict[str, object]:
        """What the receiver has sent since the start."""
        finder = self.recorder.cutter.finder
        return {
            "bytes": self.flow.received_bytes,
            "skipped_bytes": finder.skipped_bytes,
            "blocks": finder.blocks(),
            "subframes": finder.pages,
            "valid_subframes": finder.valid_pages,
        }

    def _write(self, data: bytes) -> None:
        finder, (now_s, host_gps_s) = self.recorder.cutter.finder, _clocks()
        framed, pages, valid = finder.offset - finder.skipped_bytes, finder.pages, finder.valid_pages
        others, epochs = finder.other_pages, finder.epochs
        self.recorder.record(data, now_s, host_gps_s)
        self.flow.note(now_s, len(data), finder.offset - finder.skipped_bytes > framed, finder.pages > pages)
        self.flow.note_rest(now_s, finder.other_pages > others, finder.epochs > epochs, finder.protocol == "rtcm3")
        if finder.valid_pages > valid and finder.latest_ms != self.flow.latest_ms:  # a stuck time is not news
            self.flow.valid_s, self.flow.latest_ms = now_s, finder.latest_ms if finder.latest_ms >= 0 else None
        if data:
            self.received = self._count()
        if now_s - self._measured_s >= MEASURE_S:
            self._measured_s = now_s
            with contextlib.suppress(OSError):  # the recorder reports a folder that is gone
                self._free_percent = round(Disk().free_percent(self._folder))
