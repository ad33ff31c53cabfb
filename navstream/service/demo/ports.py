"""The demo's stand-ins for hardware: a receiver's TCP port, and a cable that can be cut."""

import asyncio
import contextlib

from navstream.service.tasks import together

LOOPBACK = "127.0.0.1"


class Port:
    """A loopback server that remembers its connections."""

    def __init__(self) -> None:
        self.number = 0
        self.writers: list[asyncio.StreamWriter] = []

    async def open(self, stack: contextlib.AsyncExitStack) -> None:
        server = await asyncio.start_server(self._serve, LOOPBACK, 0)
        self.number = server.sockets[0].getsockname()[1]
        stack.callback(server.close)
        stack.callback(self.hang_up)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.writers.append(writer)

    def send(self, data: bytes) -> None:
        """As a receiver does: what it sends while nobody is connected is gone."""
        self.writers = [writer for writer in self.writers if not writer.is_closing()]
        if self.writers:
            self.writers[-1].write(data)

    def hang_up(self) -> None:
        while self.writers:
            self.writers.pop().transport.abort()


class Cable(Port):
    def __init__(self, target: int) -> None:
        super().__init__()
        self._target = target
        self.connected = True

    def cut(self) -> None:
        self.connected = False
        self.hang_up()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
            if self.connected:
                far_reader, far_writer = await asyncio.open_connection(LOOPBACK, self._target)
                self.writers += [writer, far_writer]
                await together(_copy(reader, far_writer), _copy(far_reader, writer))


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer):
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()
