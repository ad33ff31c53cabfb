"""A seeded day of faults. `python -m tests.simulation.day FIRST COUNT` runs many seeds.

Most seeds play an hour or less, with the faults closer together, since that finds more for its cost. Two in seven
cross midnight; publishing a second day nearly doubles the cost.
"""

import errno
import functools
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import structlog

from navstream.simulate import blocks, constellation
from tests.simulation import dates
from tests.simulation.disk import Killed
from tests.simulation.world import World
from tests.support.streams import NOON


class Span(NamedTuple):
    start_s: float  # after noon
    bursts: int
    leap_s: float


WHOLE_DAY, MIDNIGHT_HOUR, HALF_HOUR = Span(0, 80, 1078.5), Span(41_700, 8, 448.5), Span(43_260, 8, 238.5)
WHOLE_DAY_EVERY = 101  # seeds; a prime, so that those days meet every mix of the other choices
PAGE_MAKERS = {
    "A": blocks.sbf_pages,
    "B": functools.partial(blocks.polarx2_pages, convention="A"),
    "C": blocks.ubx_pages,
}


DATES_EVERY = 13  # of so many seeds, four have a station with a wrong date


def burst(leap_s):
    return np.tile([3, 17], 10), np.repeat((NOON + int(leap_s)) // 6 * 6 + np.arange(-30, 30, 6), 2)


@functools.cache
def schedule(span):
    """Bursts a second apart, so that faults strike in mid-exchange, and leaps between them."""
    times_s = span.start_s + np.cumsum(np.tile([0.25, 0.25, 1, span.leap_s], span.bursts))
    streams = {}
    for name in [*PAGE_MAKERS, *dates.ERRORS_S]:
        streams[name] = []
        for prn, start_s in map(burst, times_s[::4]):
            if name in PAGE_MAKERS:
                frames = PAGE_MAKERS[name](prn, start_s + 6, constellation.subframes(prn, start_s))
            else:
                frames = dates.pages(name, prn, start_s)
            data = b"$GPZDA\r\n" + frames.tobytes()
            streams[name] += [data[:333], data[333:500], data[500:901], data[901:]]
    return times_s.tolist(), streams


def disk_fault(world, host):
    """The disk fails, or the process dies, a few operations from now."""
    rng = world.rng
    first = host.disk.operations + rng.randint(1, 25)
    last, number = first + rng.choice([0, 0, 3, 40]), rng.choice([errno.EIO, errno.ENOSPC, None])
    host.power_follows = rng.random() < 0.7

    def fault(operation, path):
        if number is None and host.disk.operations == first:
            raise Killed
        if number is not None and first <= host.disk.operations <= last:
            raise OSError(number, os.strerror(number))

    host.disk.fault = fault


def rot(world):
    """One byte changes in a file that the centre has not yet confirmed."""
    store = world.centre.store
    if names := [n for n in store.names() if store.held(n) and not (store.is_sealed(n) or store.gap_note(n))]:
        world.centre.rotten.add(name := world.rng.choice(names))
        data = world.centre.disk.node(store.plain_path(name)).data
        data[world.rng.randrange(len(data))] ^= 0x10


def strike(world, stalled, stations_too):
    rng, centre = world.rng, world.centre
    station = rng.choice(world.stations)
    victim = rng.choice(world.hosts if stations_too else [centre])
    match rng.choice(["cut", "cut", "half-open", "stall", "stall", "clock", "rot", "disk", "disk", "kill"]):
        case "cut":
            station.hang_up()
        case "half-open":
            station.hang_up(centre_notices=False)
        case "stall":
            stalled[station] = rng.choice([2, 10, 100])
        case "clock":
            rng.choice(world.hosts).clock_error_s = rng.choice([0, -3600, 3 * 86_400, -900 * 86_400])
        case "rot":
            rot(world)
        case "disk":
            disk_fault(world, victim)
        case "kill" if victim.alive:
            victim.kill(power_too=rng.random() < 0.7)


def copy_faults(world, images):
    """The first station's spool is copied; later it is rolled back to a copy, or a clone starts from one."""
    rng, station = world.rng, world.stations[0]
    match rng.choice(["copy", "roll back", "clone"]) if images else "copy":
        case "copy":
            images.append(station.copy_spool())
        case "roll back":
            station.roll_back(rng.choice(images[-2:]))
        case "clone" if sum(other.name == station.name for other in world.stations) == 1:
            return station.clone(rng.choice(images[-2:]))
    return None


def live(world, fault_rate=0.25, stations_too=True, span=WHOLE_DAY, copy_rate=0):
    rng, centre, stalled = world.rng, world.centre, {}
    (times_s, streams), images, clone_ends = schedule(span), [], {}
    for step, world.now_s in enumerate(times_s):
        if rng.random() < fault_rate:
            strike(world, stalled, stations_too)
        if copy_rate and rng.random() < copy_rate and (clone := copy_faults(world, images)):
            clone.start()
            clone_ends[clone] = step + rng.choice([1, 4, 12])
        if rng.random() < 0.5:
            world.revive()
        for station in world.stations:
            if step >= clone_ends.get(station, len(times_s)):  # it is off the air until all is healed
                station.hang_up()
                continue
            station.hear(streams[station.name][step])
            stalled[station] = stalled.get(station, 0) - 1
            if stalled[station] < 0:
                station.dial()
                for _ in range(rng.randint(1, 4)):
                    station.talk(rng.randint(1, 20))
                    if station.link:
                        centre.listen(station.link, rng.randint(1, 20))
        if centre.stale and rng.random() < 0.3:
            centre.listen(rng.choice(centre.stale), rng.randint(1, 5))
        centre.think()
    world.heal()
    world.publish()
    return world


def simulate(seed):
    span, fault_rate, copy_rate = MIDNIGHT_HOUR if seed % 7 < 2 else HALF_HOUR, 0.5, 0.2
    if seed % WHOLE_DAY_EVERY == 0:
        span, fault_rate, copy_rate = WHOLE_DAY, 0.25, 0.05
    names = "ABCAB"[seed // 6 % 3 :][:3]  # each format in turn is the one whose spool is copied
    if wrong := list(dates.ERRORS_S)[seed % DATES_EVERY :][:1]:
        names = [*names[:2], *wrong]
    world = World(seed, names, snapshots=seed % 2, keep_s=seed % 3 * 3 * span.leap_s)
    if wrong == ["WEEK"]:
        dates.give_last_week(world, *np.hstack([burst(leap_s) for leap_s in schedule(span)[0][::4]]))
    try:
        live(world, fault_rate, span=span, copy_rate=copy_rate * (seed % 5 > 0)).assert_nothing_lost()
        if wrong:
            dates.assert_others_published(world)
        with tempfile.TemporaryDirectory() as folder:
            world.assert_archive_equals_process(Path(folder))
    except Exception as error:
        error.add_note(f"seed {seed}: python -m tests.simulation.day {seed} 1")
        raise


def _quiet():
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("critical"))


def run_seeds(simulate, first, count):
    with ProcessPoolExecutor(initializer=_quiet) as pool:
        for done, _ in enumerate(pool.map(simulate, range(first, first + count)), 1):
            if done % 200 == 0 or done == count:
                print(f"{done} of {count} simulated days lost nothing, and published what process does", flush=True)


if __name__ == "__main__":
    run_seeds(simulate, *map(int, sys.argv[1:]))
