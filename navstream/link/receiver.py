"""The daemon's half of one connection: a message in, the answers out.

It confirms only what its inbox has synced and read back, and touches only files that bear the name of the
station at the other end. A disk fault refuses one file and leaves the link up.
"""

from typing import Protocol

from navstream.errors import printable
from navstream.link import messages as m
from navstream.link.names import RawName

MAX_OPEN_OFFERS = 64


class Inbox(Protocol):
    def stored_hash(self, name: RawName) -> str | None:
        """The hash of a confirmed file; empty if it is unreadable; None if the file was never confirmed."""

    def intact(self, name: RawName) -> bool: ...
    def held(self, name: RawName) -> int: ...
    def append(self, name: RawName, offset: int, data: bytes) -> bool: ...
    def seal(self, name: RawName, size: int, sha256: str) -> bool: ...
    def set_aside(self, name: RawName) -> None: ...
    def note_gap(self, name: RawName, size: int, reason: str) -> None: ...


class Receiver:
    def __init__(self, station: str, inbox: Inbox) -> None:
        self._station, self._inbox = station, inbox
        self._accepting: dict[str, RawName] = {}
        self._mismatched: dict[str, RawName] = {}
        self._taken_bytes = self._receipted_bytes = 0
        self.greeted = False

    def receive(self, message: m.Message) -> list[m.Message]:
        if not self.greeted:
            return [self._greet(message)]
        if isinstance(message, m.Status):
            return []
        if not isinstance(message, m.Offer | m.Data | m.Restart | m.Lost):
            raise m.LinkError(f"the agent sent an unexpected {type(message).__name__.lower()} message")
        name = self._accepting.get(message.name) or RawName.parse(message.name)
        if name is None or name.station != self._station:
            raise m.LinkError(f"'{printable(message.name, 80)}' is not the name of a file of {self._station}")

        try:
            answers = self._handle(message, name)
        except OSError as error:
            answers = [self._refuse(message.name, f"the daemon's disk failed: {error.strerror or error}")]
        if len(self._accepting) + len(self._mismatched) > MAX_OPEN_OFFERS:
            # An agent may abandon an offer without a word, so the oldest is forgotten rather than the link cut.
            answers.append(self._refuse(next(iter(self._mismatched or self._accepting)), "too many files at once"))
        if isinstance(message, m.Data):
            self._taken_bytes += len(message.payload)
            if self._taken_bytes - self._receipted_bytes >= m.RECEIPT_BYTES:
                self._receipted_bytes = self._taken_bytes
                answers.append(m.Receipt(self._taken_bytes))
        return answers

    def would_seal(self, offer: m.Offer) -> RawName | None:
        """The file, if this is the offer that follows its last bytes. Any thread may ask."""
        return self._accepting.get(offer.name) if offer.sha256 and offer.size <= m.MAX_FILE_BYTES else None

    def _greet(self, message: m.Message) -> m.Welcome:
        if not isinstance(message, m.Hello) or message.version < 1:
            raise m.LinkError("the agent did not begin with a hello")
        if message.station != self._station:
            raise m.LinkError(f"the agent is of station '{printable(message.station, 40)}', not {self._station}")
        self.greeted = True
        return m.Welcome(min(message.version, m.VERSION))

    def _handle(self, message: m.Offer | m.Data | m.Restart | m.Lost, name: RawName) -> list[m.Message]:
        text = message.name
        match message:
            case m.Data(offset=offset):
                data = message.unpack()
                _check_size(offset + len(data))
                # Data may still be on its way for a file that has just been refused.
                if text in self._accepting and not self._inbox.append(name, offset, data):
                    return [self._refuse(text, "the daemon's copy has changed")]
                return []
            case m.Offer():
                _check_size(message.size)
                self._forget(text)
                return [self._answer(message, name)]
            case m.Restart():
                # This may be an old connection's last word, after a newer one has mended the file.
                mended = self._inbox.stored_hash(name) is not None and self._inbox.intact(name)
                if self._mismatched.pop(text, None) is None or mended:
                    return [self._refuse(text, "the daemon's copy is not known to be damaged")]
                self._inbox.set_aside(name)
                self._accepting[text] = name
                return [m.Have(text, 0)]
            case m.Lost(size=size, reason=reason):
                self._forget(text)
                self._inbox.note_gap(name, size, printable(reason))
                return [m.Noted(text)]

    def _answer(self, offer: m.Offer, name: RawName) -> m.Message:
        stored = self._inbox.stored_hash(name)
        if stored is None:
            held = self._inbox.held(name)
            if not offer.sha256 or held < offer.size:
                self._accepting[offer.name] = name
                return m.Have(offer.name, held)
            if self._inbox.seal(name, offer.size, offer.sha256):
                return m.Confirmed(offer.name, offer.sha256)
        elif (offer.kept and stored and stored == offer.sha256) or self._inbox.intact(name):
            if stored == offer.sha256:
                return m.Confirmed(offer.name, stored)
            return m.Refused(offer.name, "the daemon has confirmed other bytes under this name")
        self._mismatched[offer.name] = name
        return m.Mismatch(offer.name)

    def _forget(self, text: str) -> None:
        self._accepting.pop(text, None)
        self._mismatched.pop(text, None)

    def _refuse(self, text: str, reason: str) -> m.Refused:
        self._forget(text)
        return m.Refused(text, reason)


def _check_size(size: int) -> None:
    if size > m.MAX_FILE_BYTES:
        raise m.LinkError(f"a file is larger than the limit of {m.MAX_FILE_BYTES} bytes")
