"""Decoding RTCM 3, beside convbin and pyrtcm on the same real stream. Run it with `make bench`.

Each figure is CPU time, the best of a few runs. Decoding is one scan of the bytes, to tables of all observations and
ephemerides. Reading the file, as the commands do, scans it four times: twice ahead for the date, and once for each
kind of table. convbin also writes RINEX, which it cannot be told not to; pyrtcm only parses the messages' fields.
"""

import tempfile
from pathlib import Path

from bench.decode import best
from navstream.formats import rtcm_file, rtcm_orbits
from navstream.receivers import _rtcm
from navstream.receivers.measurements import Stream
from navstream.receivers.observations import SYSTEMS
from tests.support import rtcm_references as references
from tests.support.tools import on_day, real

ROUNDS = 7
TARGETS = {"convbin": 10, "pyrtcm": 100}


def decode(data):
    stream = Stream(SYSTEMS)
    rtcm = _rtcm.switch_on(stream.scanner, hint := on_day("2018-07-14"))
    rtcm.orbits = {}
    return stream.feed(data, final=True), rtcm_orbits.ephemerides(rtcm.orbits, hint.start_s)


def main():
    path = real("makers/rtcm_msm4_week_end.rtcm3")
    data = path.read_bytes()
    with tempfile.TemporaryDirectory() as folder:
        works = (
            lambda: decode(data),
            lambda: (references.tables(path), rtcm_orbits.ephemerides(*rtcm_file.orbits(path, None))),
            lambda: references.convbin(path, "2018-07-14T23:50:00", Path(folder)),
        )
        rounds = [[best(work, 1)[0] for work in works] for _ in range(ROUNDS)]  # in turns, as the speed varies
    ours_s, file_s, convbin_s = map(min, zip(*rounds, strict=True))
    theirs_s = {"convbin": convbin_s, "pyrtcm": best(lambda: references.messages(data), 1)[0]}
    print(f"{path.name}, {len(data) / 1e6:.1f} MB: decoded in {ours_s * 1000:.0f} ms, read in {file_s * 1000:.0f} ms")
    for name, time_s in theirs_s.items():
        verdict = "met" if time_s / ours_s >= TARGETS[name] else "MISSED"
        ratios = f"{time_s / ours_s:.0f} times our decoding, {time_s / file_s:.0f} times our reading"
        print(f"{name} {time_s:.2f} s: {ratios}; the target of {TARGETS[name]} for decoding is {verdict}")


if __name__ == "__main__":
    main()
