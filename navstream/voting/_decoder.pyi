from navstream.gnss.gpstime import DateHint
from navstream.receivers._rows import Rows
from navstream.receivers._scanner import Scanner
from navstream.voting._dating import Dater

class Decoder:
    def __init__(
        self,
        station: int,
        hint: DateHint | None,
        convention: int = -1,
        reading: int = -1,
        count_blocks: bool = False,
    ) -> None: ...
    @property
    def scanner(self) -> Scanner: ...
    @property
    def dater(self) -> Dater: ...
    @property
    def reading(self) -> int: ...
    @property
    def better_reading(self) -> int | None: ...
    def feed(self, data: bytes | memoryview, pages: Rows, fixes: Rows) -> None: ...
    def finish(self, pages: Rows, fixes: Rows) -> None: ...
