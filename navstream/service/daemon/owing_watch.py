"""Keeps each day's status.json up to date with the stations that still owe it data.

A day is looked at from when it has data until it is complete. Only data of that very day makes it incomplete
again, so a station with a wrong date cannot unsettle years of the archive.
"""

import asyncio
import json
import time
from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path
from typing import NoReturn

import structlog

from navstream.archive.day_status import DayStatus
from navstream.archive.tree import Archive
from navstream.config.network import DaemonConfig
from navstream.errors import NavstreamError, explain
from navstream.gnss import gpstime
from navstream.health.owing import Debts, SpoolSeen, owing
from navstream.service.daemon.pipeline_thread import TICK_S, PipelineThread
from navstream.service.daemon.stations import AgentStation, Station
from navstream.storage.disk import Disk, Stamp

PAUSE_S, PAUSE_PER_STATION_S = 2, 0.003
NOTE, NOTE_VERSION = "delivered.json", 1

log = structlog.get_logger()


class StatusKeeper:
    def __init__(self, data_dir: Path, disk: Disk) -> None:
        self._archive, self._path, self._disk = Archive(data_dir / "archive", disk), data_dir / NOTE, disk
        self._saved = self._read_note()
        self._debts = Debts(self._saved)
        self._years: list[Stamp | None] | None = None  # the folders' stamps when the revisions were read
        self._revisions: dict[int, int] = {}
        self._open: set[int] = set()  # the days that are not complete
        self._judged: object = None  # all that the last look at them went by

    def update(
        self, spools: Mapping[str, SpoolSeen], pending: set[int], recovering: bool, config: DaemonConfig, today: int
    ) -> None:
        """`pending` must take in all data that had come when the spools were seen."""
        if self._disk.stamp(self._archive.root) is None:  # writing would hide that it is gone
            return
        self._read_revisions()
        self._debts.update(spools, max(self._revisions, default=-1) + 1, today)
        offered = self._revisions.keys() & {day for spool in spools.values() for day in spool.file_days}
        pending = {day for day in pending if day < today}
        self._open |= pending | offered
        last = max(self._open, default=-1)
        debts = {name: debt for name, debt in self._debts.by_station.items() if debt.first_day <= last}
        state = debts, pending, recovering, config, self._years, set(self._open)
        if state != self._judged:
            for day in sorted(self._open, reverse=True):
                status = DayStatus(self._revisions.get(day, 0), {**owing(debts, day, config)}, day in pending)
                self._write(day, status, recovering)
            self._judged = state
        if (first_days := self._debts.first_days) != self._saved:
            dates = {name: gpstime.iso_date(day) for name, day in first_days.items()}
            self._disk.replace(self._path, json.dumps({"version": NOTE_VERSION, "before": dates}).encode())
            self._saved = first_days

    def _write(self, day: int, status: DayStatus, recovering: bool) -> None:
        if recovering and (status.complete or not (status.revision or status.revision_due)):
            return  # not all raw files have been read
        if status.revision or status.revision_due:
            self._archive.write_status(day, status)
        else:  # its data has come to nothing, or it has been deleted
            self._archive.remove_status(day)
        if status.complete or not (status.revision or status.revision_due):
            self._open.discard(day)

    def _read_revisions(self) -> None:
        """Days that were published before the daemon kept their status stay without one."""
        archive = self._archive
        years = [self._disk.stamp(archive.root / name) for name in self._disk.names(archive.root) if name.isdecimal()]
        if years == self._years:
            return
        revisions = {day: number for day in archive.days() if (number := archive.own_revision(day))}
        if self._years is None:
            for day in archive.begun_days():
                if archive.has_status(day):
                    status = archive.status(day)
                    if not (status and status.complete and status.revision == revisions.get(day)):
                        self._open.add(day)
        else:
            self._open |= {day for day, _ in revisions.items() - self._revisions.items()}
        self._years, self._revisions = years, revisions

    def _read_note(self) -> dict[str, int]:
        """Without it, every station counts as new."""
        try:
            note = json.loads(self._disk.read(self._path))
            dates = note["before"] if note["version"] == NOTE_VERSION else {}
            return {name: gpstime.day_of(date.fromisoformat(text)) for name, text in dates.items()}
        except FileNotFoundError:
            return {}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            log.warning("a note cannot be read; no station counts as owing a published day", path=str(self._path))
            return {}


async def run(voting: PipelineThread, stations: Callable[[], Mapping[str, Station]]) -> NoReturn:
    keeper, fault = await asyncio.to_thread(StatusKeeper, voting.config.data_dir, Disk()), ""
    while True:
        spools = {
            name: SpoolSeen(station.facts().status, list(station.unconfirmed.days.values()))
            for name, station in stations().items()
            if isinstance(station, AgentStation)
        }
        for _ in range(2):  # the second view is of a tick that began after this look at the spools
            view = voting.view
            while voting.view is view:  # noqa: ASYNC110
                await asyncio.sleep(TICK_S)
        view, today = voting.view, gpstime.from_unix(time.time()) // gpstime.DAY_S
        try:
            await asyncio.to_thread(
                keeper.update, spools, set(view.pending_days), view.recovering, voting.config, today
            )
            fault = ""
        except (OSError, NavstreamError) as error:
            if fault != (fault := explain(error)):
                log.error("cannot write which stations owe data; trying again", reason=fault)
        await asyncio.sleep(PAUSE_S + PAUSE_PER_STATION_S * len(spools))
