"""Plays recordings as their receiver would, to one reader at a time. While there is none, the play is paused."""

import contextlib
import fcntl
import functools
import itertools
import os
import select
import socket
import struct
import termios
import time
import tty
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Protocol

from navstream.config.addresses import Address
from navstream.errors import NavstreamError, explain, printable
from navstream.gnss import gpstime
from navstream.offline.recordings import RecordedFile
from navstream.pipeline.feed import UNREADABLE
from navstream.receivers.pacing import HEAD_BYTES, Pacer

Say = Callable[[str], None]

_CHUNK_BYTES = 64 << 10
_SETTLE_S = 0.3  # a serial program clears the port's input just after opening it
_LINGER_S = 5  # at the end, for a reader that has stopped reading
_NOTABLE_GAP_S = 60


class Outlet(Protocol):
    url: str

    def connect(self) -> int:
        """Wait for a reader, and return a descriptor that does not block."""

    def unread(self) -> int:
        """The bytes that the reader would lose if the outlet were closed now."""

    def close(self) -> None: ...


def _queued(descriptor: int, request: int) -> int:
    return int(struct.unpack("i", fcntl.ioctl(descriptor, request, bytes(4)))[0])


class TcpOutlet:
    def __init__(self, address: Address) -> None:
        try:
            family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
            self._server = socket.create_server((address.host, address.port), family=family)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else explain(error)
            raise NavstreamError(f"cannot listen on {address}: {cause}") from None
        self._client: socket.socket | None = None
        self.url = f"tcp://{Address(address.host, self._server.getsockname()[1])}"

    def connect(self) -> int:
        if self._client:
            self._client.close()
        self._client = self._server.accept()[0]
        self._client.setblocking(False)
        self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self._client.fileno()

    def unread(self) -> int:
        return _queued(self._client.fileno(), termios.TIOCOUTQ) if self._client else 0

    def close(self) -> None:
        for each in filter(None, (self._client, self._server)):
            each.close()


class PtyOutlet:
    def __init__(self, link: Path) -> None:
        # Only a link that an earlier replay left behind is replaced.
        if link.is_symlink() and str(link.readlink()).startswith("/dev/pts/") and not link.exists():
            link.unlink()
        self._link, (self._master, slave) = link, os.openpty()
        self._device = os.ttyname(slave)
        tty.setraw(slave)
        os.close(slave)
        os.set_blocking(self._master, False)
        try:
            link.symlink_to(self._device)
        except OSError as error:
            os.close(self._master)
            raise NavstreamError(f"cannot make the link {link}: {error.strerror}; choose another --pty") from None
        self.url = f"serial://{link.absolute()}"

    def connect(self) -> int:
        while _events(self._master, 0, 0) & select.POLLHUP:  # for as long as nobody has the other end open
            time.sleep(0.05)
        time.sleep(_SETTLE_S)
        return self._master

    def unread(self) -> int:
        try:
            slave = os.open(self._device, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        except OSError:  # the reader holds it exclusively, so there is no telling
            return 1
        try:
            return _queued(slave, termios.FIONREAD)
        finally:
            os.close(slave)

    def close(self) -> None:
        self._link.unlink(missing_ok=True)
        os.close(self._master)


def _events(descriptor: int, wanted: int, timeout_s: float) -> int:
    poller = select.poll()
    poller.register(descriptor, wanted)
    return next((events for _, events in poller.poll(timeout_s * 1000)), 0)


class Player:
    def __init__(self, outlet: Outlet, speed: float, say: Say) -> None:
        self._outlet, self._speed, self._say = outlet, speed, say
        self._descriptor: int | None = None
        self._listening = True  # to the reader, which may close its sending half and read on
        self._origin_s = 0.0  # when, on the monotonic clock, the play would have begun had it never paused
        self.bytes = 0
        self.played_s = 0.0

    def play(self, parts: Iterator[tuple[float, bytes]]) -> None:
        for due_s, data in parts:
            if (gap_s := due_s - self.played_s) > _NOTABLE_GAP_S * self._speed:
                self._say(f"A gap in the recording: waiting {gap_s / self._speed:,.0f} s. --max-gap shortens it.")
            self._send(due_s, memoryview(data))
            self.played_s = due_s
        self._linger()

    def _send(self, due_s: float, data: memoryview) -> None:
        while data:
            if self._descriptor is None:
                self._descriptor, self._listening = self._outlet.connect(), True
                self._origin_s = time.monotonic() - self.played_s / self._speed
                self._say("A reader has connected.")
            wait_s = self._origin_s + due_s / self._speed - time.monotonic()
            try:
                if self._wait(self._descriptor, select.POLLOUT * (wait_s <= 0), min(wait_s, 1) if wait_s > 0 else 1):
                    size = os.write(self._descriptor, data)
                    data, self.bytes = data[size:], self.bytes + size
            except BlockingIOError:
                pass
            except OSError:
                self._descriptor = None
                self._say("The reader has gone; waiting for the next.")

    def _wait(self, descriptor: int, wanted: int, timeout_s: float) -> bool:
        """What the reader sends, such as commands, is read and dropped."""
        events = _events(descriptor, wanted | select.POLLIN * self._listening, timeout_s)
        if events & (select.POLLHUP | select.POLLERR):
            raise ConnectionResetError
        if events & select.POLLIN:
            self._listening = bool(os.read(descriptor, _CHUNK_BYTES))
        return bool(events & wanted)

    def _linger(self) -> None:
        """Closing would discard what is still on its way."""
        unread, deadline_s = -1, 0.0
        with contextlib.suppress(OSError):
            while self._descriptor is not None and unread:
                time.sleep(0.05)
                self._wait(self._descriptor, 0, 0)
                if unread != (unread := self._outlet.unread()):
                    deadline_s = time.monotonic() + _LINGER_S
                elif time.monotonic() > deadline_s:
                    break


def in_order(files: Sequence[RecordedFile]) -> list[RecordedFile]:
    """Of one folder. A daemon's raw files must be those of one station."""
    if len(stations := sorted({file.raw.station for file in files if file.raw})) > 1:
        raise NavstreamError(
            f"the folder holds the files of {printable(', '.join(stations))}; name one station's folder"
        )
    return sorted(files, key=lambda file: (file.raw.start_s if file.raw else 0, str(file.path)))


def _chunks(file: RecordedFile) -> Iterator[bytes]:
    try:
        with file.open() as (stream, _):
            yield from iter(functools.partial(getattr(stream, "read1", stream.read), _CHUNK_BYTES), b"")
    except UNREADABLE as error:
        raise NavstreamError(f"{file.label}: cannot be read to its end: {explain(error)}") from None


def parts(
    files: Sequence[RecordedFile], baud: int, max_gap_s: float, loop: bool, say: Say
) -> Iterator[tuple[float, bytes]]:
    """The files' bytes in their order, each part with its seconds from the beginning."""
    pacer = Pacer(gpstime.plausible(gpstime.from_unix(time.time())), baud, max_gap_s)
    for turn in itertools.count() if loop else [0]:
        empty = True
        for file in files:
            chunks, head = _chunks(file), b""
            while len(head) < HEAD_BYTES and (chunk := next(chunks, b"")):
                head += chunk
            timed = pacer.has_times(head)
            if head and not timed and not turn:
                say(f"{file.label}: it has no receiver's time to go by, and is played at {baud:,} baud.")
            empty &= not head
            yield from (pacer.by_times if timed else pacer.by_baud)(itertools.chain([head], chunks))
        if empty:
            raise NavstreamError(f"{files[0].label}: it is empty, so there is nothing to play")
        pacer.rewind()
