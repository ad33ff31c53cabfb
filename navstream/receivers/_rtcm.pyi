from collections.abc import Mapping

from navstream.config.installation import Installation
from navstream.gnss.gpstime import DateHint
from navstream.receivers._format import Format
from navstream.receivers._rtcm_clock import EpochClock
from navstream.receivers._scanner import Scanner

class Rtcm(Format):
    clock: EpochClock
    orbits: dict[bytes, list[int]] | None
    installation: Installation
    used: int
    misdated: int
    leaps: int
    channels: dict[int, int]
    unused: dict[str, int]

def switch_on(
    scanner: Scanner, hint: DateHint | None, channels: Mapping[int, int] | None = None, waits: bool = False
) -> Rtcm: ...
