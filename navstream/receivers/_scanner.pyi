from collections.abc import Callable, Sequence

from navstream.receivers._format import Format
from navstream.receivers._sink import Sink

class Scanner:
    skipped_bytes: int
    offset: int
    formats: list[Format]
    fix_days: list[int]
    receiver: str
    epochs: int
    rtcm_frames: int
    other_frames: int
    def __init__(
        self, sink: Sink, count_blocks: bool = False, formats: Sequence[Callable[[], Format]] | None = None
    ) -> None: ...
    def push(self, data: bytes) -> None: ...
    def finish(self) -> None: ...
    def blocks(self) -> dict[str, int]: ...
    def unused_pages(self) -> dict[str, dict[str, int]]: ...
    def formats_seen(self) -> list[Format]: ...
