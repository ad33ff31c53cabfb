"""A spool as one daemon's link sees it."""

from collections.abc import Container, Mapping

from navstream.link.sender import Listing
from navstream.storage.spool import Spool


class SpoolOutbox:
    def __init__(self, spool: Spool, daemon: str = "") -> None:
        self._spool, self._daemon = spool, daemon

    @property
    def files(self) -> Mapping[str, Listing]:
        return self._spool.files

    @property
    def settled(self) -> Container[str]:
        return self._spool.settled.by(self._daemon)

    @property
    def is_delivered(self) -> bool:
        settled = self.settled
        return all(file.kept or name in settled for name, file in self.files.items())

    def intact(self, name: str) -> bool:
        return self._spool.intact(name)

    def spoilt(self, name: str) -> None:
        self._spool.spoilt(name)

    def confirmed(self, name: str) -> None:
        self._spool.confirmed(name, self._daemon)

    def wanted_again(self, name: str) -> None:
        self._spool.wanted_again(name, self._daemon)

    def noted(self, name: str) -> None:
        self._spool.noted(name, self._daemon)
