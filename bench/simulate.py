"""How fast and how right `simulate` and `plan` are, at full size. Part of `make bench`; it needs the real data."""

import json
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from navstream.coverage.geometry import Targets
from navstream.gnss.gpstime import DAY_S
from navstream.simulate import sources
from navstream.simulate.schedule import UploadSchedule
from tests.support.simulated import NAV_2007, propagation_errors_m
from tests.support.tools import ROOT, navstream, published, real

CONFIG = ROOT / "config/stations.toml"
NOISY = 'faults = [{kind = "bit-errors", rate = 0.01}, {kind = "undetected-errors"}]'


def timed(label, *arguments):
    """The whole command as a user runs it. Returns its JSON."""
    began_s, cpu_s = time.perf_counter(), -sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    result = json.loads(navstream(*arguments, "--json", fresh=True).stdout)
    cpu_s += sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    print(f"  {label:<44}{time.perf_counter() - began_s:5.1f} s, {cpu_s:4.1f} s of CPU")
    return result


def agreement(archive, nav):
    """The share of all slots whose published multiplicity is the planned one, and their number."""
    source = sources.read([nav], print)
    sky = sources.sky(UploadSchedule(source.records), source.day)
    planned = Targets(sky.xyz_m).multiplicity(sources.stations(CONFIG, source.day, print)[1])
    found, column = np.zeros_like(planned), {int(name[1:]): n for n, name in enumerate(sky.satellites)}
    for (prn, start_s), (_, count) in published(archive).items():
        found[start_s % DAY_S // 6, column[prn]] = count
    return (found == planned).mean(), (found != planned).sum(), planned.size


def main():
    print("\nMedian error of propagated orbits, in metres (targets 2, 600, 1200 and 150, 1500, 2800)")
    for name, j2 in (("broadcast rates", False), ("J2", True)):
        errors = {hours: propagation_errors_m(hours, j2) for hours in (2, 24, 46)}
        print(f"  {name:<16}", *(f"{hours} h: {np.median(e):7.1f} ({len(e)} pairs)" for hours, e in errors.items()))

    nav = real(NAV_2007)
    network = ("--config", CONFIG, "--nav", nav)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "noisy.toml").write_text(NOISY)
        print("Simulating a day for seven stations (target 10 s)")
        for kind in ("sbf", "polarx2", "ubx", "bits"):
            timed(kind, "simulate", *network, "--format", kind, "--out", folder / kind)
        timed("sbf with errors", "simulate", *network, "--scenario", folder / "noisy.toml", "--out", folder / "noisy")

        print("Planning (target 5 s)")
        seven = timed("seven stations", "plan", *network)
        five = timed("five stations", "plan", *network, "--without", "UNSA", "--without", "WIND")
        timed("and the best 5 sites on land", "plan", *network, "--add", 5)
        timed("and all plots", "plan", *network, "--plots", folder / "plots")
        for label, result, target in (("seven", seven, "98.7 and 79.3"), ("five", five, "79.2 and 56.1")):
            print(f"  {label}: yield {result['yield']:.2%}, {result['at_wanted']:.2%} at M >= 2 (targets {target})")

        print("The simulated day through `process`: slots with the planned multiplicity (target 99.9%)")
        for kind in ("sbf", "polarx2", "ubx"):
            navstream("process", folder / kind, "--config", CONFIG, "--out", folder / f"{kind}-archive")
            share, others, slots = agreement(folder / f"{kind}-archive", nav)
            print(f"  {kind:<8}{share:.4%}: all but {others} of {slots:,}")


if __name__ == "__main__":
    main()
