"""Sends long answers piece by piece, so that readers who stall cannot fill the daemon's memory."""

import asyncio
import io
import math
import os
import socket
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from email.utils import formatdate
from pathlib import Path

from aiohttp import ETag, web

from navstream.service.daemon.web import replies
from navstream.service.tasks import Worker, abort
from navstream.storage.disk import Disk

PIECE_BYTES = 64 << 10
STALL_S = 1  # without taking a piece; it matters only when another answer needs the room


@dataclass(eq=False)
class _Parcel:
    request: web.Request
    size: int
    moved_s: float


class Outgoing:
    """The answers that are held in memory until they are read. The last one may go beyond the room."""

    def __init__(self, room_bytes: int) -> None:
        self._room_bytes = room_bytes
        self._parcels: set[_Parcel] = set()
        self.cut_off_s = -math.inf  # when a stalled reader last had to give way

    def make_room(self) -> bool:
        """Cuts off as many stalled readers as it takes. False if the room is full of answers that are being read."""
        while sum(parcel.size for parcel in self._parcels) >= self._room_bytes:
            slowest = min(self._parcels, key=lambda parcel: parcel.moved_s)
            if time.monotonic() - slowest.moved_s < STALL_S:
                return False
            self._parcels.remove(slowest)
            self.cut_off_s = time.monotonic()
            _cut_off(slowest.request)
        return True

    async def send(self, request: web.Request, reply: web.Response) -> web.StreamResponse:
        if not isinstance(reply.body, bytes) or len(reply.body) <= PIECE_BYTES:
            return reply
        if not self.make_room():
            return replies.error("too many long answers are being read; try again shortly", 503)
        parcel = _Parcel(request, len(reply.body), time.monotonic())
        with io.BytesIO(reply.body) as body:
            reply.body = None  # a traceback may keep `reply` until the next collection of garbage

            async def read() -> bytes:
                parcel.moved_s = time.monotonic()
                return body.read(PIECE_BYTES)

            self._parcels.add(parcel)
            try:
                return await _stream(request, reply, parcel.size, read)
            finally:
                self._parcels.discard(parcel)


async def send_file(request: web.Request, path: Path, media_type: str, worker: Worker) -> web.StreamResponse:
    """Raises OSError if it cannot be opened. A revision that replaces it meanwhile does not disturb the reader.

    aiohttp's FileResponse would not do: it ignores an ETag in If-Range, and so joins parts of two revisions; it
    takes the ETag before it opens the file; and it reads in the threads that the whole daemon shares.
    """
    with await worker(Disk().open, path) as file:
        status = await worker(os.fstat, file.fileno())
        size, modified_s = status.st_size, status.st_mtime_ns // 10**9
        tag, modified = f"{modified_s:x}-{size:x}", formatdate(modified_s, usegmt=True)  # as nginx makes them
        head = replies.reply(b"", media_type, _precondition(request, tag, modified_s))
        head.headers.update({"ETag": f'"{tag}"', "Last-Modified": modified, "Accept-Ranges": "bytes"})
        if head.status != 200:
            return head
        start, end = 0, size
        if request.headers.get("If-Range", modified) in (modified, f'"{tag}"') and (part := _range(request)):
            start, end, _ = part.indices(size)
            head.set_status(206 if start < end else 416)
            head.headers["Content-Range"] = f"bytes {f'{start}-{end - 1}' if start < end else '*'}/{size}"
            if start >= end:
                return head
        file.seek(start)
        return await _stream(request, head, end - start, lambda: worker(file.read, min(PIECE_BYTES, end - file.tell())))


def _precondition(request: web.Request, tag: str, modified_s: int) -> int:
    """The status, by RFC 9110, section 13.2.2."""

    def matches(tags: tuple[ETag, ...], weak: bool) -> bool:
        return any(each.value in (tag, "*") and (weak or not each.is_weak) for each in tags)

    if request.if_match is not None:
        if not matches(request.if_match, weak=False):
            return 412
    elif request.if_unmodified_since and modified_s > request.if_unmodified_since.timestamp():
        return 412
    if request.if_none_match is not None:
        return 304 if matches(request.if_none_match, weak=True) else 200
    return 304 if request.if_modified_since and modified_s <= request.if_modified_since.timestamp() else 200


def _range(request: web.Request) -> slice | None:
    """Several ranges, or a malformed one, get the whole file, as RFC 9110 allows in section 14.2."""
    try:
        return request.http_range if "Range" in request.headers and request.method == "GET" else None
    except ValueError:
        return None


async def _stream(
    request: web.Request, head: web.Response, size: int, read: Callable[[], Awaitable[bytes]]
) -> web.StreamResponse:
    response = web.StreamResponse(status=head.status, headers=head.headers)
    response.content_length = size
    response.force_close()
    try:
        if request.transport is not None:  # else the kernel takes megabytes for each reader
            request.transport.get_extra_info("socket").setsockopt(
                socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 2 * PIECE_BYTES
            )
        await response.prepare(request)
        while request.method != "HEAD" and (piece := await read()):
            await response.write(piece)
            await asyncio.sleep(0)
    except OSError:  # the reader has left, or the disk failed; an answer shorter than its length shows that
        _cut_off(request)
    return response


def _cut_off(request: web.Request) -> None:
    if request.transport is not None:
        abort(request.transport)
