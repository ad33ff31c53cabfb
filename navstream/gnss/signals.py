"""The table of signals. The store and the published tree know a signal only through its row.

A page is held as a string of bits in the order of sending, 30 to an integer with the first in bit 29, as in
GFZ's files. The row's place in SIGNALS is the signal's number in the compiled code (_checks.pxd).
"""

from dataclasses import dataclass, replace
from functools import cached_property

# Why a page casts no ballot, in the order of the Verdict codes 1, 2, ... in _parity.pxd.
CHECKS = ("prn", "parity", "preamble", "zero_bits", "subframe_id", "time", "no_week")

# How a receiver may store LNAV words, in the order of the Form codes in _parity.pxd.
WORD_CONVENTIONS = ("A", "B", "C")

WORD_BITS = 30


@dataclass(frozen=True)
class Signal:
    name: str
    system: str  # the RINEX letter
    code: str  # the RINEX 3 observation code
    satellites: int  # the highest number, as in RINEX: S20 is PRN 120, J01 is PRN 193
    bits: int
    period_ms: int  # from one page to the next
    check: str
    layout: str  # what the bits are, for readers of the files
    phase_ms: int = 0  # pages start at this GPS time modulo `grid_ms`
    bit_ms: int = 0  # bit k is on air k times this after the page's start; 0 where bits are stored decoded
    zeroed: tuple[tuple[int, int], ...] = ()  # first and last, from 0, of bits that no check protects

    @property
    def words(self) -> int:
        return -(-self.bits // WORD_BITS)

    @property
    def grid_ms(self) -> int:
        """GLONASS keeps UTC, so each leap second moves its strings to the other GPS seconds."""
        return 1000 if self.system == "R" else self.period_ms

    @cached_property
    def number(self) -> int:
        return SIGNALS.index(self)

    def satellite(self, prn: int) -> str:
        return f"{self.system}{prn:02d}"


_CRC = "CRC-24Q"
_LNAV = "one LNAV subframe as transmitted, with parity and inversion"
_CNAV = "one CNAV message, after convolutional decoding"
_CNAV2 = "one CNAV-2 frame after LDPC decoding: subframes 1 (9 bits), 2 (600) and 3 (274)"
_INAV = "one nominal I/NAV page after convolutional decoding, without sync: the even half, then the odd"
_STRING = "one string, from bit 85 down to bit 1, without relative coding, meander and time mark"
_D = "one {} subframe, de-interleaved: each of words 2-10 has 22 data bits, then 8 of parity"
_SBAS = "one SBAS message, after convolutional decoding"

GPS_L1CA = Signal("GPS-L1CA", "G", "C1C", 32, 300, 6000, "LNAV parity", _LNAV, bit_ms=20)
_L2C = Signal("GPS-L2C", "G", "C2S", 32, 300, 12_000, _CRC, _CNAV)
_L5 = Signal("GPS-L5", "G", "C5I", 32, 300, 6000, _CRC, _CNAV)
_L1C = Signal("GPS-L1C", "G", "C1S", 32, 883, 18_000, _CRC, _CNAV2, zeroed=((0, 8),))
_E1 = Signal("GAL-E1", "E", "C1B", 36, 240, 2000, _CRC, _INAV, phase_ms=1000, zeroed=((114, 119), (226, 239)))
GLO_L1 = Signal("GLO-L1", "R", "C1C", 30, 85, 2000, "Hamming code", _STRING, bit_ms=20)
# BeiDou time is 14 s behind GPS time. The first word's code leaves out bits 0-14; the preamble is checked apart.
_D1 = Signal("BDS-B1I", "C", "C2I", 63, 300, 6000, "BCH(15,11)", _D.format("D1"), phase_ms=2000, zeroed=((11, 14),))
_D2 = replace(_D1, name="BDS-B1I-D2", period_ms=600, layout=_D.format("D2"), phase_ms=200)
_B1C = "one B-CNAV1 frame after LDPC decoding: subframes 1 (14 bits), 2 (600) and 3 (264)"
_SBAS_L1 = Signal("SBAS-L1", "S", "C1C", 58, 250, 1000, _CRC, _SBAS)


def _decoded(message: str) -> str:
    return f"one {message} after decoding, without its sync pattern"


SIGNALS = (
    GPS_L1CA,
    _L2C,
    _L5,
    _L1C,
    *(replace(s, name=s.name.replace("GPS", "QZS"), system="J", satellites=10) for s in (GPS_L1CA, _L2C, _L5, _L1C)),
    _E1,
    replace(_E1, name="GAL-E5B", code="C7I", phase_ms=0),
    Signal("GAL-E5A", "E", "C5I", 36, 244, 10_000, _CRC, _decoded("F/NAV page"), zeroed=((238, 243),)),
    Signal("GAL-E6", "E", "C6B", 36, 492, 1000, _CRC, _decoded("C/NAV page"), zeroed=((486, 491),)),
    GLO_L1,
    replace(GLO_L1, name="GLO-L2", code="C2C"),
    _D1,
    replace(_D1, name="BDS-B2I", code="C7I"),
    replace(_D1, name="BDS-B3I", code="C6I"),
    _D2,
    replace(_D2, name="BDS-B2I-D2", code="C7I"),
    replace(_D2, name="BDS-B3I-D2", code="C6I"),
    Signal("BDS-B1C", "C", "C1D", 63, 878, 18_000, _CRC, _B1C, phase_ms=14_000, zeroed=((0, 13),)),
    Signal("BDS-B2A", "C", "C5D", 63, 288, 3000, _CRC, _decoded("B-CNAV2 message"), phase_ms=2000),
    Signal("BDS-B2B", "C", "C7D", 63, 498, 1000, _CRC, _decoded("B-CNAV3 frame"), zeroed=((0, 11),)),
    Signal("NAVIC-L5", "I", "C5A", 14, 292, 12_000, _CRC, _decoded("subframe"), zeroed=((286, 291),)),
    _SBAS_L1,
    replace(_SBAS_L1, name="SBAS-L5", code="C5I"),
)
BY_NAME = {signal.name: signal for signal in SIGNALS}


def for_satellite(signal: Signal, prn: int) -> Signal:
    """BeiDou's geostationary satellites send D2, ten times as fast, where the others send D1."""
    return BY_NAME.get(signal.name.removesuffix("-D2") + ("-D2" if prn <= 5 or prn >= 59 else ""), signal)
