"""The table of signals. The store and the published tree know a signal only through its row."""

from dataclasses import dataclass

# Why a page casts no ballot, in the order of the Verdict codes 1, 2, ... in _parity.pxd.
CHECKS = ("prn", "parity", "preamble", "zero_bits", "subframe_id", "time", "no_week")

# How a receiver may store LNAV words, in the order of the Form codes in _parity.pxd.
WORD_CONVENTIONS = ("A", "B", "C")


@dataclass(frozen=True)
class Signal:
    name: str
    system: str  # the RINEX letter
    satellites: int  # numbered from 1
    words: int  # 32-bit integers that hold one page
    period_ms: int  # divides an hour

    def satellite(self, prn: int) -> str:
        return f"{self.system}{prn:02d}"


GPS_L1CA = Signal("GPS-L1CA", "G", satellites=32, words=10, period_ms=6000)
