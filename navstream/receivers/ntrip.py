"""The client's side of NTRIP 1 and 2: a request, and the stream out of the caster's answer.

Version 1 answers "ICY 200 OK", which is not HTTP, and casters answer either request in either way. So one
parser takes both.
"""

import base64
import re

from navstream import __version__
from navstream.config.addresses import Ntrip
from navstream.errors import printable

MAX_HEAD_BYTES = 16 << 10
_ADVICE = {
    401: "the caster refuses the user or password",
    403: "the caster does not let this user read the mount point",
    404: "the caster has no such mount point",
}


def request(url: Ntrip, password: str) -> bytes:
    lines = [f"GET /{url.mount} HTTP/1.{url.version - 1}", f"Host: {url.address}"]
    lines.append(f"User-Agent: NTRIP navstream/{__version__}")
    if url.version == 2:
        lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"]
    if url.user or password:
        lines.append(f"Authorization: Basic {base64.b64encode(f'{url.user}:{password}'.encode()).decode()}")
    return "\r\n".join([*lines, "", ""]).encode()


class Answer:
    """`feed` returns the receiver's bytes. Once `fault` is set the connection is of no more use."""

    def __init__(self, table: bool = False) -> None:
        """With `table`, the source table is wanted in place of a stream."""
        self._table, self._held = table, b""
        self._step = self._status
        self._chunked = False
        self._chunk_left = self._head_bytes = 0
        self._out = bytearray()
        self.fault = ""

    def feed(self, data: bytes) -> bytes:
        self._held += data
        while self._held and not self.fault and self._step():
            pass
        out = bytes(self._out)
        self._out.clear()
        return out

    def _line(self) -> str | None:
        line, end, rest = self._held.partition(b"\n")
        if self._head_bytes + len(line) > MAX_HEAD_BYTES:
            self.fault = "the answer is not from an NTRIP caster"
        if self.fault or not end:
            return None
        self._held, self._head_bytes = rest, self._head_bytes + len(line) + 1
        return line.decode("latin-1").strip()

    def _status(self) -> bool:
        if (line := self._line()) is None:
            return False
        match = re.match(r"(ICY|SOURCETABLE|HTTP/1\.[01]) (\d{3})", line)
        status = 0 if not match else 404 if match[1] == "SOURCETABLE" and not self._table else int(match[2])
        if status != 200:
            self.fault = _ADVICE.get(status, f"the caster answers '{printable(line, 80)}'")
        self._step = self._after_icy if line.startswith("ICY") else self._header
        return True

    def _after_icy(self) -> bool:
        """Some casters send a blank line here, some header lines too, and some neither."""
        starts = (b"\r\n", b"Server:", b"Date:", b"Ntrip-", b"Content-")
        if self._held.startswith(starts):
            self._step = self._header
        elif any(start.startswith(self._held) for start in starts):
            return False
        else:
            self._step = self._plain
        return True

    def _header(self) -> bool:
        if (line := self._line()) is None:
            return False
        name, _, value = line.lower().partition(":")
        self._chunked |= name == "transfer-encoding" and "chunked" in value
        if name == "content-type" and "sourcetable" in value and not self._table:
            self.fault = _ADVICE[404]
        elif name == "content-type" and "html" in value:
            self.fault = f"the answer is a web page, not a {'source table' if self._table else 'stream'}"
        elif not line:
            self._step = self._chunk_size if self._chunked else self._plain
        return True

    def _plain(self) -> bool:
        self._out += self._held
        self._held = b""
        return True

    def _chunk_size(self) -> bool:
        self._head_bytes = 0
        if (line := self._line()) is None:
            return False
        if line:  # else the line end after the last chunk
            match = re.fullmatch("([0-9a-fA-F]{1,8}) *(;.*)?", line)
            self._chunk_left = int(match[1], 16) if match else 0
            if not self._chunk_left:
                self.fault = "the caster ended the stream" if match else "the caster's chunks are malformed"
            self._step = self._chunk
        return True

    def _chunk(self) -> bool:
        data, self._held = self._held[: self._chunk_left], self._held[self._chunk_left :]
        self._out += data
        self._chunk_left -= len(data)
        if not self._chunk_left:
            self._step = self._chunk_size
        return True
