"""The daemon's task for one station: an agent's link, or a bare receiver that the daemon records itself."""

import asyncio
import dataclasses
import time
from pathlib import Path
from typing import NamedTuple, NoReturn

import structlog

from navstream.errors import explain, printable
from navstream.health.facts import NEVER, Flow, StationFacts
from navstream.health.owing import UnconfirmedFiles
from navstream.link import messages as m
from navstream.link.names import RawName
from navstream.link.receiver import MAX_OPEN_OFFERS, Receiver
from navstream.link.runs import RunWatch
from navstream.service.links import Link, LinkEndpoint, LinkSetup
from navstream.service.recording import SourceRecorder
from navstream.service.source import SourceSetup
from navstream.service.tasks import CallBatcher, Worker, running
from navstream.storage.rawstore import RawStore

REFUSAL_S = 660  # an agent offers a refused file again within ten minutes
QUICK_BYTES = 16 << 10  # file data up to this goes by the batcher
MAX_QUICK = 16  # such messages may be read ahead; a daemon that is behind then takes them in one trip


class DiskWorkers(NamedTuple):
    """What runs a station's work on the disk. They outlive its task, so that two tasks' calls cannot overlap."""

    worker: Worker
    packer: Worker  # for `pack_ahead` alone
    batcher: CallBatcher


def _is_quick(message: m.Message) -> bool:
    if isinstance(message, m.Offer):
        return not message.sha256  # of an open file
    return isinstance(message, m.Data) and not message.deflated and len(message.payload) <= QUICK_BYTES


def _printable(status: m.Status) -> m.Status:
    if not (status.disk_fault or status.receiver_fault or status.stranded_station):
        return status
    return dataclasses.replace(
        status,
        disk_fault=printable(status.disk_fault),
        receiver_fault=printable(status.receiver_fault, 300),
        stranded_station=printable(status.stranded_station, 40),
    )


class AgentStation:
    def __init__(self, name: str, setup: LinkSetup, store: RawStore, workers: DiskWorkers) -> None:
        self._store, self._workers, self._log = store, workers, structlog.get_logger().bind(station=name)
        self.endpoint = LinkEndpoint(name, setup, self._converse, self._log)
        self._facts = StationFacts(name, Flow(), started_s=time.monotonic())
        self._refusals: dict[str, tuple[str, float]] = {}  # the last one, by file: its reason and time
        self._runs, self.unconfirmed = RunWatch(), UnconfirmedFiles()

    @property
    def fault(self) -> str:
        return self.endpoint.fault

    def facts(self) -> StationFacts:
        reason, refused_s = next(iter(self._refusals.values()), ("", NEVER))
        self._facts.store_fault = reason if time.monotonic() - refused_s < REFUSAL_S else ""
        self._facts.link_fault = self.endpoint.fault
        self._facts.agent_version, self._facts.agent_stopped = self.endpoint.agent_version, self.endpoint.agent_stopped
        self._facts.note_copies(len(self._store.copied[self._facts.name]), time.monotonic())
        return self._facts

    async def run(self, stop: asyncio.Event) -> None:
        async with running(self.endpoint.run()):
            await stop.wait()

    async def _converse(self, link: Link) -> None:
        """All stations end a file at the quarter hour. Each waits its turn to be packed, while live data passes it.

        The agent says no more of a file until its offer is answered, so the order within a file is kept.
        """
        self.unconfirmed.clear()
        workers, receiver = self._workers, Receiver(self._facts.name, self._store)
        arrived, sealed = asyncio.Queue[m.Message](MAX_QUICK), asyncio.Queue[tuple[RawName, m.Offer]](MAX_OPEN_OFFERS)

        def receive(messages: list[m.Message]) -> list[m.Message]:
            return [answer for message in messages for answer in receiver.receive(message)]

        async def answer() -> NoReturn:
            while True:
                messages = [await arrived.get(), *(arrived.get_nowait() for _ in range(arrived.qsize()))]
                if all(map(_is_quick, messages)):
                    answers = await workers.worker.by(workers.batcher, receive, messages)
                else:
                    answers = await workers.worker(receive, messages)
                self._note(answers)
                await link.send(answers)
                for _ in messages:
                    arrived.task_done()

        async def pack() -> NoReturn:
            while True:
                raw, offer = await sealed.get()
                await workers.packer(self._store.pack_ahead, raw, offer.size, offer.sha256)
                await arrived.put(offer)

        try:
            async with running(answer(), pack()):
                while True:
                    message = await link.receive()
                    self._watch_for_rivals(message, link.peer)
                    if isinstance(message, m.Status) and receiver.greeted:
                        self._facts.status, self._facts.source = _printable(message), message.source[:10]
                    elif isinstance(message, m.Offer) and (raw := receiver.would_seal(message)):
                        await arrived.join()
                        await sealed.put((raw, message))
                    else:
                        await arrived.put(message)
                        if not _is_quick(message):
                            await arrived.join()
        finally:
            self._facts.status = m.Status()

    def _watch_for_rivals(self, message: m.Message, peer: str) -> None:
        if (rival := self._runs.rival(message, peer)) is not None:
            self._facts.rivals, self._facts.rivals_s = (min(peer, rival), max(peer, rival)), time.monotonic()
            self._log.error("two agents use one name; stop or rename one", peer=peer, other=rival)

    def _note(self, answers: list[m.Message]) -> None:
        for answer in answers:
            self.unconfirmed.note(answer)
            if isinstance(answer, m.Refused):
                self._log.error("files are refused; the agent keeps them", reason=answer.reason, first=answer.name)
                self._refusals = {answer.name: (answer.reason, time.monotonic())}
            elif isinstance(answer, m.Confirmed | m.Have):
                self._refusals.pop(answer.name, None)


class BareStation:
    def __init__(self, name: str, setup: SourceSetup, data_dir: Path, store: RawStore, worker: Worker) -> None:
        self._store, self._worker, self._log = store, worker, structlog.get_logger().bind(station=name)
        self.recording = SourceRecorder(name, setup, data_dir, store, worker, self._log)
        self._facts = StationFacts(name, Flow(), started_s=time.monotonic())

    @property
    def fault(self) -> str:
        return self.recording.source.fault

    def facts(self) -> StationFacts:
        """Its disk and its clock are the daemon's own, and are judged there."""
        status, self._facts.source = self.recording.status(), self.recording.source.kind
        self._facts.status = m.Status(disk_fault=status.disk_fault, receiver_fault=status.receiver_fault)
        return self._facts

    async def run(self, stop: asyncio.Event) -> None:
        async with running(self._seal_leftovers()):
            await self.recording.run(stop)

    async def _seal_leftovers(self) -> None:
        try:
            for name in await asyncio.to_thread(self._store.leftovers, self._facts.name, self.recording.run_id):
                await self._worker(self._store.seal_as_it_stands, name)
        except OSError as error:
            self._log.error("cannot seal the files of an earlier run; they stay as they are", reason=explain(error))


Station = AgentStation | BareStation
