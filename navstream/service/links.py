"""Links as WebSockets, dialled or answered. The end that dials shows the token; the other shows a certificate."""

import asyncio
import contextlib
import re
import ssl
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import aiohttp
import structlog
from aiohttp import WSCloseCode, WSMsgType, web
from structlog.typing import FilteringBoundLogger

from navstream.config.addresses import WebSocket
from navstream.errors import printable
from navstream.link import messages as m
from navstream.service.credentials import Token
from navstream.service.faults import describe
from navstream.service.listener import HANDSHAKE_S, Listener
from navstream.service.tasks import Backoff, abort, restarting, running

LONGEST_DELAY_S = 30
USEFUL_S = 10  # a link that held for this long after its greeting resets the backoff
CLOSE_S = 0.5
STOPPED = "the agent was stopped"

log = structlog.get_logger()


class Link:
    def __init__(
        self,
        socket: "web.WebSocketResponse | aiohttp.ClientWebSocketResponse[bool]",
        transport: asyncio.Transport | None,
        timeout_s: float,
        token: Token,
    ) -> None:
        self._socket, self._transport, self._timeout_s = socket, transport, timeout_s
        self.peer = (socket.get_extra_info("peername") or ("unknown",))[0]
        self.token = token  # with which it was opened
        self.greeted_s: float | None = None
        self.agent_version: str | None = None  # until its hello
        self.agent_stopped = False
        self.closed = asyncio.Event()

    @property
    def was_useful(self) -> bool:
        return self.greeted_s is not None and time.monotonic() - self.greeted_s >= USEFUL_S

    async def receive(self) -> m.Message:
        """The first message must come in time; after it, heartbeats watch the link."""
        async with asyncio.timeout(HANDSHAKE_S if self.greeted_s is None else None):
            frame = await self._socket.receive()
        if frame.type in (WSMsgType.TEXT, WSMsgType.BINARY):
            return m.decode(frame.data) if self.greeted_s else self._greeting(frame.data)
        if frame.type == WSMsgType.CLOSE and frame.data == m.STOPPED_CODE:
            self.agent_stopped = True
            raise ConnectionError(STOPPED)
        error = self._socket.exception() or frame.data
        if isinstance(error, aiohttp.WebSocketError):
            too_big = error.code == WSCloseCode.MESSAGE_TOO_BIG
            raise m.LinkError(f"a message is over the limit of {m.MAX_FRAME_BYTES} bytes" if too_big else "bad frame")
        if isinstance(error, TimeoutError):
            raise TimeoutError(f"nothing heard for {self._timeout_s:g} s")
        said = f": {printable(frame.extra)}" if frame.type == WSMsgType.CLOSE and frame.extra else ""
        raise ConnectionError(f"closed by the other end{said}")

    def _greeting(self, frame: str | bytes) -> m.Message:
        self.greeted_s, message = time.monotonic(), m.decode(frame)
        if isinstance(message, m.Hello):
            self.agent_version = re.sub("[^0-9A-Za-z.+!_-]", "?", message.software[:40])
        return message

    async def read_to_the_end(self) -> None:
        """A send can fail while the other end's last words are still unread."""
        with contextlib.suppress(OSError, m.LinkError):
            async with asyncio.timeout(CLOSE_S):
                while not self._socket.closed:
                    await self.receive()

    async def send(self, messages: list[m.Message]) -> None:
        for frame in map(m.encode, messages):
            # Far beyond the heartbeat, for a peer that talks but never reads.
            async with asyncio.timeout(10 * self._timeout_s):
                await (self._socket.send_str(frame) if isinstance(frame, str) else self._socket.send_bytes(frame))

    async def close(self, reason: str, code: int = WSCloseCode.OK) -> None:
        try:
            with contextlib.suppress(OSError):
                async with asyncio.timeout(CLOSE_S):
                    await self._socket.close(code=code, message=reason.encode("ascii", "replace")[:120])
        finally:
            if self._transport is not None:
                abort(self._transport)  # a plain close would wait for a dead peer to take the unsent bytes
            self.closed.set()


def _options(timeout_s: float) -> dict[str, Any]:
    # aiohttp pings after `heartbeat` seconds of silence, and waits half as long again.
    return {"heartbeat": timeout_s / 1.5, "max_msg_size": m.MAX_FRAME_BYTES}


@dataclass(frozen=True)
class LinkSetup:
    """One end of a link, with the files that its config names read."""

    url: WebSocket | None  # None: wait to be dialled
    token: Token
    tls: ssl.SSLContext | None = field(compare=False)  # for dialling
    timeout_s: float = field(compare=False)


class LinkEndpoint:
    """Holds one station's link, by dialling or by answering, and runs a conversation on it."""

    def __init__(
        self, station: str, setup: LinkSetup, converse: Callable[[Link], Awaitable[None]], log: FilteringBoundLogger
    ) -> None:
        self.station, self.setup, self._converse, self._log = station, setup, converse, log
        self.calls: asyncio.Queue[Link] = asyncio.Queue(1)
        self.fault = "not yet connected"  # empty while the link is up
        self.down_since_s = time.monotonic()
        self.agent_stopped = False  # at the daemon: it said so as it left, and has not been heard of since
        self.stopping = False  # at the agent: the link's end is the agent's own
        self._link: Link | None = None  # while one is up
        self._agent_version = ""
        self._changed = asyncio.Event()

    @property
    def agent_version(self) -> str:
        """As the latest hello gave it. Empty before the first, and for an agent that does not tell."""
        told = self._link.agent_version if self._link else None
        return self._agent_version if told is None else told

    @property
    def uses_current_token(self) -> bool:
        return self._link is not None and self._link.token == self.setup.token

    def reconfigure(self, setup: LinkSetup) -> None:
        """A working link is kept unless its address or token has changed. The rest applies to the next one."""
        if setup != self.setup or (self.fault and setup.url):
            self._changed.set()
        self.setup = setup

    async def run(self) -> NoReturn:
        await restarting(lambda: self._dial(self.setup.url) if self.setup.url else self._answer(), self._changed)

    async def _answer(self) -> NoReturn:
        """A new call replaces the link before it, which is most likely half-open."""
        link = await self.calls.get()
        while True:
            async with running(self._hold(link)):
                newer = await self.calls.get()
            link.closed.set()
            link = newer

    async def _dial(self, url: WebSocket) -> NoReturn:
        backoff = Backoff(LONGEST_DELAY_S)
        while True:
            useful = False
            try:
                async with aiohttp.ClientSession(middlewares=[_no_redirects]) as session:
                    link = await self._call(session, url)
                    await self._hold(link)
                    useful = link.was_useful
            except (OSError, aiohttp.ClientError) as error:
                self.fault = _explain_refusal(error)
                self.agent_stopped &= not _is_running(error)
                self._log.warning("cannot connect; trying again", url=str(url), reason=self.fault)
            await asyncio.sleep(backoff.next_s(useful))

    async def _call(self, session: aiohttp.ClientSession, url: WebSocket) -> Link:
        """While a token is being replaced, the other end may know only the old one."""
        token = self.setup.token
        try:
            return await self._call_with(token, session, url)
        except aiohttp.WSServerHandshakeError as error:
            if error.status != 401 or token.old is None:
                raise
            return await self._call_with(token.old, session, url)

    async def _call_with(self, token: Token, session: aiohttp.ClientSession, url: WebSocket) -> Link:
        setup = self.setup
        async with asyncio.timeout(min(3 * HANDSHAKE_S, max(setup.timeout_s, 2))):
            socket = await session.ws_connect(
                f"{url}/link/{self.station}",
                headers=token.headers(),
                ssl=setup.tls or True,
                **_options(setup.timeout_s),
            )
        connection = socket._response.connection  # aiohttp has no public way to abort a client's socket
        return Link(socket, connection.transport if connection else None, setup.timeout_s, token)

    async def _hold(self, link: Link) -> None:
        self.fault, farewell = "", "stopped, reloaded or replaced"
        self._link, self.agent_stopped = link, False
        self._log.info("link up", peer=link.peer, per_hour=5)
        try:
            await self._converse(link)
        except m.LinkError as error:
            farewell = str(error)
            self._log.warning("link refused", reason=farewell, peer=link.peer)
        except (OSError, aiohttp.ClientError) as error:
            if isinstance(error, ConnectionError):
                await link.read_to_the_end()
            farewell = STOPPED if link.agent_stopped else describe(error)
            self._log.warning("link down", reason=farewell, peer=link.peer)
        except Exception as error:  # a fault in one station's conversation must not end the others
            farewell = "internal error"
            self._log.error("link failed by an internal error", reason=printable(repr(error)))
        finally:
            self.fault, self.agent_stopped = farewell, link.agent_stopped
            self._agent_version, self._link = self.agent_version, None
            if link.was_useful:  # one that is accepted and dropped at once never counts as up
                self.down_since_s = time.monotonic()
            await (link.close(STOPPED, m.STOPPED_CODE) if self.stopping else link.close(farewell))


async def _no_redirects(request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
    """A redirect could lead to a host that the config never named, or out of TLS."""
    response = await send(request)
    if 300 <= response.status < 400:
        response.close()
        raise ConnectionError("it answers with a redirect; put the final address in the config")
    return response


def _is_running(error: Exception) -> bool:
    """Whether a failed call still shows that the other end is there."""
    return isinstance(error, aiohttp.ClientSSLError) or getattr(error, "status", 0) == 401


def _explain_refusal(error: Exception) -> str:
    if isinstance(error, aiohttp.WSServerHandshakeError):
        if error.status == 401:
            return "refused: the station's name and token must be the same at both ends"
        return f"it answers HTTP {error.status}; check that this is the link's port, not the status port"
    if isinstance(error, aiohttp.ServerDisconnectedError):
        return "it hangs up without an answer; check whether it expects wss://"
    return describe(error)


def accept_links(listener: Listener, find: Callable[[str], LinkEndpoint | None]) -> None:
    """Pass each call that shows its station's token to that station's endpoint."""

    async def handle(request: web.Request) -> web.StreamResponse:
        name = request.match_info["station"]
        endpoint = find(name)
        token = endpoint.setup.token.shown_by(request.headers.get("Authorization", "")) if endpoint else None
        if endpoint is None or endpoint.setup.url:
            log.warning("link refused", reason="unknown station", name=printable(name, 40), peer=request.remote)
        elif "Origin" in request.headers or token is None:
            # Only browsers send an origin, and a web page must not reach a loopback port that has no token.
            reason = "a call from a web page" if "Origin" in request.headers else "wrong token"
            log.warning("link refused", station=name, reason=reason, peer=request.remote)
            endpoint.fault = endpoint.fault and f"a call was refused: {reason}"
            endpoint.agent_stopped = False
        else:
            socket = web.WebSocketResponse(compress=False, **_options(endpoint.setup.timeout_s))
            await socket.prepare(request)
            link = Link(socket, request.transport, endpoint.setup.timeout_s, token)
            if endpoint.calls.full():
                await link.close("too many calls of this station at once")
            else:
                listener.admit(request)
                endpoint.calls.put_nowait(link)
                await link.closed.wait()
            return socket
        refusal = web.Response(status=401, text="unknown station or wrong token\n")
        refusal.force_close()
        return refusal

    listener.app.router.add_get("/link/{station}", handle)
