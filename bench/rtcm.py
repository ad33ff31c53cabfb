"""Decoding RTCM 3, beside convbin and pyrtcm on the same real stream. Run it with `make bench`.

Each figure is CPU time, the best of a few runs. Ours is from the file to tables of all observations and ephemerides.
convbin also writes them as RINEX, which it cannot be told not to; pyrtcm only parses the messages' fields.
"""

import resource
import tempfile
import time
from pathlib import Path

from navstream.formats import rtcm_file, rtcm_orbits
from tests.support import rtcm_references as references
from tests.support.tools import real

TARGETS = {"convbin": 10, "pyrtcm": 100}


def cpu_s():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def best_s(work, runs):
    times_s = []
    for _ in range(runs):
        start_s = cpu_s()
        work()
        times_s.append(cpu_s() - start_s)
    return min(times_s)


def main():
    path = real("makers/rtcm_msm4_week_end.rtcm3")
    ours_s = best_s(lambda: (references.tables(path), rtcm_orbits.ephemerides(*rtcm_file.orbits(path, None))), 5)
    with tempfile.TemporaryDirectory() as folder:
        theirs_s = {
            "convbin": best_s(lambda: references.convbin(path, "2018-07-14T23:50:00", Path(folder)), 3),
            "pyrtcm": best_s(lambda: references.messages(path.read_bytes()), 1),
        }
    print(f"{path.name}, {path.stat().st_size / 1e6:.1f} MB: navstream {ours_s * 1000:.0f} ms")
    for name, time_s in theirs_s.items():
        verdict = "met" if time_s / ours_s >= TARGETS[name] else "MISSED"
        print(f"{name} {time_s:.2f} s: {time_s / ours_s:.0f} times as long; the target of {TARGETS[name]} is {verdict}")


if __name__ == "__main__":
    main()
