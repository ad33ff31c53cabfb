"""The daemon's task for one station: an agent's link, or a bare receiver that the daemon records itself."""

import asyncio
import ssl
from concurrent.futures import Executor

import structlog

from navstream.config.addresses import WebSocket
from navstream.config.common import LinkConfig, ReceiverConfig
from navstream.config.network import StationConfig
from navstream.errors import explain
from navstream.link import messages as m
from navstream.link.receiver import Receiver
from navstream.service.credentials import Token
from navstream.service.links import Keeper, Link
from navstream.service.recording import Recording
from navstream.service.tasks import Worker, running
from navstream.storage.rawstore import RawStore


class AgentStation:
    def __init__(
        self, config: StationConfig, link: LinkConfig, tls: ssl.SSLContext | None, store: RawStore, pool: Executor
    ) -> None:
        self._name, self._tls, self._store, self._worker = config.name, tls, store, Worker(pool)
        self.url = config.source if isinstance(config.source, WebSocket) else None
        self._log = structlog.get_logger().bind(station=config.name)
        self.keeper = Keeper(config.name, Token(config.token_file), link.timeout_s, self._converse, self._log)

    @property
    def fault(self) -> str:
        return self.keeper.fault

    async def run(self, stop: asyncio.Event) -> None:
        async with running(self.keeper.dial(self.url, self._tls) if self.url else self.keeper.answer()):
            await stop.wait()

    async def _converse(self, link: Link) -> None:
        receiver = Receiver(self._name, self._store)
        while True:
            answers = await self._worker(receiver.receive, await link.receive())
            for answer in answers:
                if isinstance(answer, m.Refused):
                    self._log.error("files are refused; the agent keeps them", reason=answer.reason, first=answer.name)
            await link.send(answers)


class BareStation:
    def __init__(self, name: str, config: ReceiverConfig, store: RawStore, pool: Executor) -> None:
        self._name, self._store, self._worker = name, store, Worker(pool)
        self._log = structlog.get_logger().bind(station=name)
        self._recording = Recording(name, config, store, self._worker, self._log)

    @property
    def fault(self) -> str:
        return self._recording.source.fault

    async def run(self, stop: asyncio.Event) -> None:
        async with running(self._seal_leftovers()):
            await self._recording.run(stop)

    async def _seal_leftovers(self) -> None:
        try:
            for name in await asyncio.to_thread(self._store.leftovers, self._name, self._recording.run_id):
                await self._worker(self._store.seal_as_it_stands, name)
        except OSError as error:
            self._log.error("cannot seal the files of an earlier run; they stay as they are", reason=explain(error))
