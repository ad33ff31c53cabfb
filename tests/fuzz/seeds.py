"""Each target's first inputs. Real recordings add to them where they are at hand."""

import struct

from navstream.receivers._scanner import Scanner
from navstream.receivers._sink import Sink
from tests.fuzz.compiled import LOGS, SEPARATOR, STEPS_MS
from tests.fuzz.interpreted import ORBIT_BYTES
from tests.support import streams, twin
from tests.support.streams import NOON
from tests.support.tools import DATA

_RAMPS = [bytes([mode, *range(250)]) for mode in range(0, 256, 5)]
_RTCM_KINDS = (1004, 1005, 1006, 1008, 1012, 1013, 1033, *ORBIT_BYTES)
_RTCM_KINDS += tuple(system + msm for system in range(1070, 1140, 10) for msm in (4, 5, 6, 7))
_TABLE = b"STR;POTS00DEU0;Potsdam;RTCM 3.3;1077(1);2;GPS;IGS;DEU;52.38;13.07;0;0;x;none;B;N;9600;\r\nENDSOURCETABLE\r\n"


def _heads(*patterns, size):
    for path in sorted(path for pattern in patterns for path in DATA.glob(pattern)):
        with path.open("rb") as file:
            yield file.read(size)


def _frames(pattern, name, kinds):
    """Of each real file, the first three frames of each kind."""
    for data in _heads(pattern, size=100_000):
        sink = Sink()
        sink.frames = {(name, kind): [] for kind in kinds}
        Scanner(sink).push(data)
        yield {kind: frames[:3] for (_, kind), frames in sink.frames.items() if frames}


def framing():
    for block in (streams.block_4017, streams.block_5895, streams.sfrbx):
        yield b"\1" + streams.rawx(NOON) + streams.run(NOON + 870, 12, block=block)
    yield b"\0" + b"$@\0\0\0\0\xfc\xff\0\0\0\0\xb5\x62\1\1\0\2\xd3\3\xff\x43\x50" * 9 + streams.run(NOON, 2)


def blocks():
    return [bytes([1, kind]) + struct.pack("<IH", 0, 2000) + bytes(range(200)) for kind in range(256)]


def novatel():
    sent, word, steps = streams.subframe(1, NOON - 6), LOGS.index(407), map(STEPS_MS.index, [76] + [600] * 9)
    yield b"\xe1" + SEPARATOR.join(struct.pack("<BBII", word, next(steps), 1, each) for each in sent)
    stripped = b"".join(each.to_bytes(3) for each in twin.source_words(sent))
    for number in range(len(LOGS)):
        yield bytes([4, number, 0]) + struct.pack("<3I", 1, 1, 1) + stripped * 3
    for found in _frames("makers/novatel_*", "NovAtel", LOGS):
        yield from (
            bytes([12, LOGS.index(kind), 0]) + logs[0][28 + 4 * (kind == 140) : -4][:240]
            for kind, logs in found.items()
        )


def rtcm():
    for kind in _RTCM_KINDS:  # in an MSM, one satellite with one signal
        yield b"\1" + (kind << 180 | 1 << 118 | 1 << 53 | 1 << 22).to_bytes(24) + bytes(40)
    for found in _frames("makers/rtcm_*", "RTCM", _RTCM_KINDS):
        yield from (b"\1" + SEPARATOR.join(frame[3:-3] for frame in frames) for frames in found.values())
        yield b"\0" + SEPARATOR.join(frames[0][3:-3] for frames in found.values())


def orbits():
    yield from (bytes([mode, *range(64)]) for mode in range(6))
    for found in _frames("makers/rtcm_*", "RTCM", ORBIT_BYTES):
        for kind, (frame, *_) in found.items():
            yield bytes([list(ORBIT_BYTES).index(kind)]) + (
                int.from_bytes(frame[3:68].ljust(65, b"\0")) << 4 & 2**512 - 1
            ).to_bytes(64)


def vote():
    return _RAMPS


def records():
    return _RAMPS + [b"\3" + data for data in _heads("receivers/*.sbf", "receivers/*.ubx", size=2000)]


def rinex():
    yield b"\x10> 2020 01 01 00 00  0.0000000  0  1\nG01  20000000.000 8\n"
    yield b"\x04 20  1  1  0  0  0.0000000  0  1G01\n  20000000.000 8\n"
    yield b"\0 1 20  1  1  0  0  0.0" + (b" 1.000000000000D+00" * 3 + b"\n   ") * 8


def formats():
    yield b"\0     3.04           OBSERVATION DATA    M                   RINEX VERSION / TYPE\n"
    yield b"\0$GPTXT,a*02\r\n#TIMEA,COM1;1*00000000\r\n\xe2\x7e\x01\x00\x7f\x9c\xae\x05\0\0\xfb\xff"
    yield from (b"\0" + data for data in _heads("makers/javad*", "makers/trimble*", "makers/ashtech_[be]0*", size=1000))


def setup():
    return _RAMPS


def table():
    yield b"\0" + _TABLE
    yield b"\x09SOURCETABLE 200 OK\r\n\r\n" + _TABLE
    yield b"\x09HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n" % (len(_TABLE), _TABLE)
