"""The formats that every scan looks for. docs/adding-a-receiver-format.md says how to add one."""

from collections.abc import Callable

from navstream.receivers import _novatel, _rtcm, _sbf, _ubx
from navstream.receivers._format import Format

FORMATS: list[Callable[[], Format]] = [
    _sbf.Sbf,
    _ubx.Ubx,
    _novatel.Novatel,
    _rtcm.Rtcm,
]
