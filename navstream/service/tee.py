"""Serves a receiver's bytes to other programs over TCP. Nothing waits for a client, and nothing goes back."""

import asyncio
import contextlib
import ipaddress
import time
from collections.abc import AsyncIterator, Sequence
from typing import cast

from structlog.typing import FilteringBoundLogger

from navstream.config.addresses import Address
from navstream.config.agent import Subnet
from navstream.errors import NavstreamError
from navstream.service.faults import describe
from navstream.service.tasks import abort

MAX_CLIENTS = 16
MAX_BEHIND_BYTES = 2 << 20  # for each client, besides what the kernel holds: 17 minutes at 2 kB/s
READ_GAP_S = 0.5  # so that a client that floods costs nothing
LINGER_S = 0.5


class _TeeClient(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, tee: "Tee") -> None:
        self._tee, self.host = tee, ""
        self.has_ended = False  # its sending half; only a write shows whether it still reads

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.host = (transport.get_extra_info("peername") or ("",))[0]
        self._tee.admit(self)

    def data_received(self, data: bytes) -> None:
        self._tee.ignored_bytes += len(data)
        self.transport.pause_reading()
        asyncio.get_running_loop().call_later(READ_GAP_S, self.transport.resume_reading)

    def eof_received(self) -> bool:
        self.has_ended = True
        return True

    def connection_lost(self, error: Exception | None) -> None:
        self._tee.clients.discard(self)


class Tee:
    def __init__(self, address: Address, allowed: Sequence[Subnet], log: FilteringBoundLogger) -> None:
        self._address, self._allowed, self._log = address, allowed, log
        self.clients: set[_TeeClient] = set()
        self.dropped_clients = self.refused_clients = self.ignored_bytes = 0

    def counts(self) -> dict[str, int]:
        return {
            "clients": len(self.clients),
            "dropped_clients": self.dropped_clients,
            "refused_clients": self.refused_clients,
            "ignored_bytes": self.ignored_bytes,
        }

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        loop, address = asyncio.get_running_loop(), self._address
        try:
            server = await loop.create_server(lambda: _TeeClient(self), address.host, address.port)
        except OSError as error:
            raise NavstreamError(
                f"cannot listen on {address}: {describe(error)}. "
                "Stop the program that uses it, or change `tee` in the config"
            ) from None
        try:
            yield
        finally:
            server.close()
            for client in self.clients:
                client.transport.close()  # after what it has yet to get
            deadline_s = time.monotonic() + LINGER_S
            while self.clients and time.monotonic() < deadline_s:  # noqa: ASYNC110
                await asyncio.sleep(0.02)
            for client in list(self.clients):
                self._end(client)

    def allow(self, allowed: Sequence[Subnet]) -> None:
        self._allowed = allowed
        for client in [client for client in self.clients if not self._allows(client.host)]:
            self._refuse(client, "its address is not in tee_allow")

    def admit(self, client: _TeeClient) -> None:
        if not self._allows(client.host):
            self._refuse(client, "its address is not in tee_allow")
            return
        # While the receiver is silent, clients that have left would keep their places.
        if len(self.clients) >= MAX_CLIENTS and (ended := [other for other in self.clients if other.has_ended]):
            self._end(ended[0])
        if len(self.clients) >= MAX_CLIENTS:
            self._refuse(client, f"the limit is {MAX_CLIENTS} clients")
        else:
            self.clients.add(client)
            self._log.info("tee client connected", peer=client.host, per_hour=20)

    def send(self, data: bytes) -> None:
        """A client gets the stream without a hole, or loses its connection."""
        for client in [client for client in self.clients if not client.transport.is_closing()]:
            if client.transport.get_write_buffer_size() + len(data) <= MAX_BEHIND_BYTES:
                client.transport.write(data)
            else:
                self.dropped_clients += 1
                self._log.warning("tee client dropped", reason="it reads too slowly", peer=client.host)
                self._end(client)

    def _allows(self, host: str) -> bool:
        address = ipaddress.ip_address(host) if host else None  # none, if it has left already
        return address is not None and (address.is_loopback or any(address in subnet for subnet in self._allowed))

    def _refuse(self, client: _TeeClient, reason: str) -> None:
        self.refused_clients += 1
        self._log.warning("tee client refused", reason=reason, peer=client.host)
        self._end(client)

    def _end(self, client: _TeeClient) -> None:
        self.clients.discard(client)
        abort(client.transport)
