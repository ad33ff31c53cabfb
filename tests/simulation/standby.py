"""Agents that deliver to two daemons, of which one is destroyed. `python -m tests.simulation.standby FIRST COUNT`."""

import errno
import functools
import sys
import tempfile
from pathlib import Path

from navstream.link.receiver import Receiver
from navstream.link.sender import Sender
from navstream.storage.outbox import SpoolOutbox
from tests.simulation import audit, day
from tests.simulation.world import SPOOL, Centre, Connection, Station, World

DAEMONS = ("wss://a", "wss://b")


class TwoLinkStation(Station):
    daemons = DAEMONS

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.links = {}  # by daemon

    def hang_up(self, centre_notices=True):
        self.links.clear()

    def connect(self, daemon):
        centre = self.world.centres[daemon]
        if self.alive and centre.alive and daemon not in self.links:
            sender = Sender(self.name, SpoolOutbox(self.spool, daemon))
            self.links[daemon] = Connection(sender, Receiver(self.name, centre.store))
        return self.links.get(daemon)


class PairedCentre(Centre):
    def cut_links(self):
        for station in self.world.stations:
            station.links = {name: link for name, link in station.links.items() if self.world.centres[name] is not self}


class TwoDaemons(World):
    """`centre` is the one that faults strike, or that the checks look at."""

    station_kind = TwoLinkStation

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.centres = {daemon: PairedCentre(self) for daemon in DAEMONS}
        self.centre, self.hosts = self.centres[DAEMONS[0]], [*self.centres.values(), *self.stations]
        self.revive()

    def destroy(self, daemon):
        """Its disk goes with it. The empty host in its place runs only once it is started."""
        old = self.centres[daemon]
        old.kill()
        self.hosts = [host for host in self.hosts if host is not old]
        self.centres[daemon] = PairedCentre(self)

    def exchange(self, daemons=DAEMONS):
        for station in self.stations:
            for daemon in daemons:
                station.talk_on(link := station.connect(daemon))
                while station.links.get(daemon) and link.up:
                    self.centres[daemon].listen(link)
                    station.talk_on(link)


def _without_a_full_disk(fault, operation, path):
    """On a full disk an agent gives up what one daemon has confirmed. test_standby.py tries that by itself."""
    try:
        fault(operation, path)
    except OSError:
        raise OSError(errno.EIO, "Input/output error") from None


def strike(world, away, stations_too):
    rng = world.rng
    station, daemon = rng.choice(world.stations), rng.choice(DAEMONS)
    victim = rng.choice([host for host in world.hosts if stations_too or host not in world.stations])
    world.centre = centre = world.centres[daemon]
    match rng.choice(["cut", "half-open", "stall", "outage", "rot", "disk", "disk", "kill"]):
        case "cut":
            station.links.pop(daemon, None)
        case "half-open" if daemon in station.links:
            centre.stale.append(station.links.pop(daemon))
        case "stall":
            away[station, daemon] = rng.choice([2, 10])
        case "outage":
            away |= dict.fromkeys([(each, daemon) for each in world.stations], rng.choice([4, 12, 100]))
        case "rot" if centre.alive:
            day.rot(world)
        case "disk":
            day.disk_fault(world, victim)
            if victim in world.stations:
                victim.disk.fault = functools.partial(_without_a_full_disk, victim.disk.fault)
        case "kill" if victim.alive:
            victim.kill(power_too=rng.random() < 0.7)


def live(world, span, stations_too, returns):
    """Afterwards `world.centre` is the survivor. With `returns`, the other comes back empty some time later."""
    rng, away, (times_s, streams) = world.rng, {}, day.schedule(span)
    (doomed, survivor), end = rng.sample(DAEMONS, 2), rng.randrange(len(times_s))
    back = rng.randint(end, len(times_s) - 1) if returns else None
    for step, world.now_s in enumerate(times_s):
        if rng.random() < 0.5:
            strike(world, away, stations_too)
        if rng.random() < 0.5:
            world.revive()
        for station in world.stations:
            station.hear(streams[station.name][step])
            for daemon in rng.sample(DAEMONS, 2):
                away[station, daemon] = away.get((station, daemon), 0) - 1
                for _ in range(rng.randint(1, 4) * (away[station, daemon] < 0)):
                    station.talk_on(station.connect(daemon), rng.randint(1, 20))
                    if link := station.links.get(daemon):
                        world.centres[daemon].listen(link, rng.randint(1, 20))
        if step == end:
            world.destroy(doomed)
        if step == back:
            world.hosts.append(world.centres[doomed])
        for centre in world.centres.values():
            if centre.stale and rng.random() < 0.3:
                centre.listen(rng.choice(centre.stale), rng.randint(1, 5))
        world.centres[survivor].think()
    world.centre = world.centres[survivor]
    world.heal()
    world.exchange()  # a kept file that one daemon has asked for again needs a fresh word from the other too
    world.publish()
    return survivor


@functools.cache
def undisturbed(span):
    return day.live(World(0, "ABC"), fault_rate=0, span=span).centre.netcdf()


def simulate(seed):
    """A station's own faults lose what its receiver sends meanwhile, so only `process` can say what is right then."""
    span, stations_too, returns = day.MIDNIGHT_HOUR if seed % 7 == 0 else day.HALF_HOUR, seed % 2, seed // 2 % 2
    world = TwoDaemons(seed, "ABC", snapshots=seed // 4 % 2, keep_s=(seed % 3 == 0) * 3 * span.leap_s)
    try:
        survivor = live(world, span, stations_too, returns)
        audit.assert_every_byte_arrived(world)
        for station in world.stations:
            assert SpoolOutbox(station.spool, survivor).is_delivered
            assert not returns or all(file.kept for file in station.spool.files.values()), "a file is never deleted"
            gone = [name for name in map(str, station.synced) if not station.disk.stamp(SPOOL / name)]
            assert all(station.confirmed_by.get(name) == set(DAEMONS) for name in gone), "a file went too early"
        if stations_too:
            with tempfile.TemporaryDirectory() as folder:
                world.assert_archive_equals_process(Path(folder))
        else:
            assert world.centre.netcdf() == undisturbed(span) != {}
    except Exception as error:
        error.add_note(f"seed {seed}: python -m tests.simulation.standby {seed} 1")
        raise


if __name__ == "__main__":
    day.run_seeds(simulate, *map(int, sys.argv[1:]))
