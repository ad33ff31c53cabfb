from navstream.receivers._rtcm import Rtcm
from navstream.receivers._scanner import Scanner

class QuarterFinder(Scanner):
    quarter: int
    rtcm: Rtcm
    dated_frames: int
    protocol: str | None
    latest_ms: int
    pages: int
    valid_pages: int
    other_pages: int
    def __init__(self, week_ms: int = -1) -> None: ...
    def feed(self, data: bytes, host_gps_s: int, cut_wanted: bool) -> list[tuple[int, int]]: ...
    def resume(self, silence_s: float) -> None: ...
    def times(self, data: bytes, host_gps_s: int) -> list[tuple[int, int]]: ...
