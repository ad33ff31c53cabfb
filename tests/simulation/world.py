"""Stations and a centre made of the production recorder, spool, sender, receiver, raw store and pipeline."""

import contextlib
import copy
import gzip
import hashlib
import itertools
import random
from collections import deque
from pathlib import Path

from navstream.archive.tree import Archive
from navstream.config.network import Rules
from navstream.link import messages as m
from navstream.link.names import RawName
from navstream.link.receiver import Receiver
from navstream.link.sender import Sender
from navstream.offline import recordings
from navstream.offline.process import process
from navstream.pipeline.live.changes import Changes
from navstream.pipeline.live.loop import LivePipeline
from navstream.storage import sealed
from navstream.storage.ledger import Ledger
from navstream.storage.outbox import SpoolOutbox
from navstream.storage.rawstore import RawStore
from navstream.storage.recorder import Recorder
from navstream.storage.spool import Spool
from tests.simulation import audit
from tests.simulation.disk import File, Killed, SimulatedDisk
from tests.support.snapshots import with_snapshots
from tests.support.streams import NOON

SPOOL, DATA = Path("/spool"), Path("/data")


class Host:
    """A machine whose one process can die at any disk operation."""

    def __init__(self, world, top):
        self.world, self.disk = world, SimulatedDisk(top)
        self.alive, self.clock_error_s, self.power_follows = False, 0, False

    @property
    def clock_s(self):
        return NOON + int(self.world.now_s) + self.clock_error_s

    @contextlib.contextmanager
    def running(self):
        try:
            yield
        except Killed:
            self.kill(self.power_follows)

    def kill(self, power_too=False):
        self.alive, self.disk.dead = False, False
        if power_too:
            self.disk.lose_power(self.world.rng)


class Run:
    """What one start of a recorder was given, and how much of that it has had the time to sync."""

    def __init__(self, name):
        self.name, self.given, self.owed, self.marks = name, bytearray(), 0, deque()


class WatchedSpool(Spool):
    """Tells its station what was synced, and checks that confirmed files are kept for their time."""

    def __init__(self, station, limit_bytes, keep_s):
        clocks = {"wall_clock": lambda: station.clock_s, "monotonic_clock": lambda: station.world.now_s}
        limits = {"limit_bytes": limit_bytes, "keep_confirmed_s": keep_s}
        super().__init__(SPOOL, station.name, station.disk, daemons=station.daemons, **limits, **clocks)
        self.station, self.keep_s = station, keep_s

    def grew(self, name, size):
        self.station.synced[name] = size
        super().grew(name, size)

    def confirmed(self, name, daemon):
        now_s = self.station.world.now_s
        first_s = self.station.world.confirmed_s.setdefault(name, now_s)
        self.station.confirmed_by.setdefault(name, set()).add(daemon)
        may_go = self.files[name].lost or now_s - first_s >= self.keep_s
        super().confirmed(name, daemon)
        assert name in self.files or may_go, "a confirmed file was not kept for its time"


class Connection:
    def __init__(self, sender, receiver):
        self.sender, self.receiver, self.up, self.down = sender, receiver, deque(), deque()


class Station(Host):
    daemons = ("",)

    def __init__(self, world, name, limit_bytes=10**9, keep_s=0, rate=0, **recorder_options):
        super().__init__(world, SPOOL)
        self.name, self.runs, self.link, self.sent = name, [], None, []
        self.synced = {}  # by raw name: a size
        self.confirmed_by = {}  # by a file's name: the daemons
        self.rolled_back = {}  # by raw name: the size that a rollback left of it
        self._options = limit_bytes, keep_s, rate, recorder_options

    def start(self):
        limit_bytes, keep_s, _, recorder_options = self._options
        self.runs.append(Run(f"{next(self.world.run_numbers):08x}"))
        self.spool = WatchedSpool(self, limit_bytes, keep_s)
        self.recorder = Recorder(self.name, self.runs[-1].name, self.spool, self.disk, **recorder_options)
        self.alive = True
        with self.running():
            self.spool.recover()

    def kill(self, power_too=False):
        super().kill(power_too)
        self.hang_up()

    def copy_spool(self):
        """As cp or a disk image does, at this moment."""
        image = copy.deepcopy(self.disk.root)
        for file in (folder := image.entries[SPOOL.name]).entries.values():
            file.sync()
            if isinstance(file, File):
                file.durable = bytearray(file.data)
        folder.sync()
        return image

    def roll_back(self, image):
        self.kill()
        self.disk.root = copy.deepcopy(image)
        for name, size in self.synced.items():
            left = stamp.size if (stamp := self.disk.stamp(SPOOL / str(name))) else 0
            if left < size and not self.world.centre.has_confirmed(name, size):
                self.rolled_back[name] = min(left, self.rolled_back.get(name, left))

    def clone(self, image):
        """Another host under this name, not yet started."""
        *options, recorder_options = self._options
        twin = Station(self.world, self.name, *options, **recorder_options)
        twin.disk.root = copy.deepcopy(image)
        self.world.stations.append(twin)
        self.world.hosts.append(twin)
        return twin

    def hear(self, data):
        if self.alive:
            run, now_s = self.runs[-1], self.world.now_s
            run.given += data
            run.marks.append((now_s, len(run.given)))
            with self.running():
                self.recorder.record(data, now_s, self.clock_s)
                while self.recorder.fault is None and run.marks[0][0] <= now_s - 1:
                    run.owed = run.marks.popleft()[1]

    def seal(self):
        if self.alive:
            with self.running():
                self.recorder.close(self.world.now_s, self.clock_s)
                if self.recorder.fault is None:
                    self.runs[-1].owed = len(self.runs[-1].given)

    def dial(self):
        if self.alive and self.world.centre.alive and self.link is None:
            sender = Sender(self.name, SpoolOutbox(self.spool), self._options[2])
            self.link = Connection(sender, Receiver(self.name, self.world.centre.store))

    def hang_up(self, centre_notices=True):
        if self.link and not centre_notices:
            self.world.centre.stale.append(self.link)
        self.link = None

    def talk(self, count=10**9):
        """Take up to `count` of the centre's answers, and say all there is to say."""
        self.talk_on(self.link, count)

    def talk_on(self, link, count=10**9):
        if link:
            with self.running():
                arrived, read = [m.decode(link.down.popleft()) for _ in range(min(count, len(link.down)))], None
                while True:
                    out, part = link.sender.step(arrived, read, self.world.now_s)
                    self.sent += out
                    link.up += map(m.encode, out)
                    if part is None:
                        break
                    arrived, read = [], (part, self._read(part))

    def _read(self, part):
        try:
            return self.disk.read(self.spool.path(part.name))[part.offset : part.offset + part.size]
        except OSError as error:
            return error


class Centre(Host):
    def __init__(self, world):
        super().__init__(world, DATA)
        self.stale, self.ledger, self.audits_confirmations = [], None, True
        self.archive = Archive(DATA / "archive", self.disk)
        self.offered = {}  # by name: the greatest size that this process has agreed to take
        self.rotten = set()

    def start(self):
        """The ledger stays outside the simulation: every start is one without it."""
        changes = Changes()
        self.store = RawStore(DATA, self.disk, changes.add)
        self.ledger = Ledger()
        more = with_snapshots(DATA, self.disk, Rules()) if self.world.snapshots else {}
        self.pipeline = LivePipeline(self.store, changes, self.ledger, self.archive, Rules(), 60, **more)
        self.alive = True

    def kill(self, power_too=False):
        super().kill(power_too)
        self.ledger.close()
        self.stale.clear()
        self.offered.clear()
        self.cut_links()
        for day in self.archive.days():
            summary = self.archive.summary(day)
            assert summary is not None, "a published day lost its summary"
            assert not self.archive.damaged_files(day, summary), "a published day is a mix of revisions"

    def cut_links(self):
        for station in self.world.stations:
            station.hang_up()

    def listen(self, link, count=10**9):
        with self.running():
            for _ in range(min(count, len(link.up)) if self.alive else 0):
                for answer in link.receiver.receive(message := m.decode(link.up.popleft())):
                    if isinstance(answer, m.Confirmed) and self.audits_confirmations:
                        self._audit(message)
                    elif isinstance(answer, m.Have) and isinstance(message, m.Offer):
                        self.offered[message.name] = max(message.size, self.offered.get(message.name, 0))
                    link.down.append(m.encode(answer))

    def _audit(self, offer):
        name = RawName.parse(offer.name)
        for content in self._safe_copies(name, name.for_other_bytes(offer.sha256)):
            if hashlib.sha256(content[: offer.size]).hexdigest() == offer.sha256:
                return
        raise AssertionError("confirmed, but not on disk")

    def _safe_copies(self, *names):
        for name in names:
            if packed := self.disk.after_worst_power_cut(self.store.sealed_path(name)):
                yield gzip.decompress(packed)
            if self.store.gap_note(name):  # only with that record may a plain file be confirmed
                yield self.disk.after_worst_power_cut(self.store.plain_path(name)) or b""

    def has_confirmed(self, name, size):
        return str(name) in self.world.confirmed_s and self.store.sealed_size(name) >= size

    def think(self):
        with self.running():
            while self.alive and self.pipeline.tick(self.world.now_s, self.clock_s // 86_400):
                pass

    def files(self, station=None):
        contents = {}
        for name in self.store.names(station):
            contents[name] = b""
            with contextlib.suppress(*sealed.DAMAGE), self.store.open(name) as (file, _):
                contents[name] = file.read()
        return contents

    def netcdf(self):
        return netcdf_in(self.archive, self.disk)


def netcdf_in(archive, disk, but=()):
    folders = [archive.folder(day) for day in archive.days() if day not in but]
    return {name: disk.read(folder / name) for folder in folders for name in disk.names(folder) if ".nc" in name}


class World:
    station_kind = Station

    def __init__(self, seed=0, names="A", snapshots=False, **station_options):
        self.rng, self.now_s, self.snapshots = random.Random(seed), 0.0, snapshots
        self.run_numbers, self.confirmed_s = itertools.count(), {}
        self.centre = Centre(self)
        self.stations = [self.station_kind(self, name, **station_options) for name in names]
        self.hosts = [self.centre, *self.stations]
        self.revive()

    def revive(self):
        for host in self.hosts:
            if not host.alive:
                host.start()

    def exchange(self, stations=None):
        """Let the links run, in no time, until nobody has more to say."""
        for station in self.stations if stations is None else stations:
            station.dial()
            station.talk()
            while station.link and station.link.up:
                self.centre.listen(station.link)
                station.talk()

    def pass_time(self, seconds):
        self.now_s += seconds
        for station in self.stations:
            station.hear(b"")

    def heal(self):
        """No more faults. Everything must be delivered at once, without a single retry timer."""
        for host in self.hosts:
            host.disk.fault, host.clock_error_s = lambda operation, path: None, 0
        for station in self.stations:
            station.seal()
            if not station.alive or any(station.disk.names(SPOOL)):
                station.kill()  # a file that a failing disk would not let it read or delete waits for a start
        self.revive()
        self.exchange()
        for name in self.centre.rotten & self.rolled_back:
            # No agent can mend it. The centre may have read it before it rotted, and `process` cannot.
            if file := self.centre.disk.node(self.centre.store.plain_path(name)):
                file.modified += 1
                self.centre.kill()
                self.centre.start()

    @property
    def rolled_back(self):
        return {name for station in self.stations for name in station.rolled_back}

    def publish(self):
        self.centre.clock_error_s = 400 * 86_400
        for step_s in (0, 60, 60, 3600):
            self.now_s += step_s
            self.centre.think()

    def assert_nothing_lost(self):
        """But for what a rollback has destroyed, which must then be reported."""
        audit.assert_nothing_lost(self)

    def assert_archive_equals_process(self, folder):
        for name, content in self.centre.files().items():
            (path := folder / self.centre.store.plain_path(name).relative_to(DATA)).parent.mkdir(0o777, True, True)
            path.write_bytes(content)
        for name, _ in (notes := self.centre.store.holds):
            (path := folder / notes.path(name).relative_to(DATA)).parent.mkdir(0o777, True, True)
            path.write_bytes(self.centre.disk.read(notes.path(name)))
        disk = SimulatedDisk(DATA)
        process(recordings.find([str(folder)], None), Archive(DATA, disk), Rules())
        live, offline = self.centre.archive, Archive(DATA, disk)
        assert netcdf_in(offline, disk)
        frozen = self.frozen_days()
        assert netcdf_in(live, self.centre.disk, frozen) == netcdf_in(offline, disk, frozen)

    def frozen_days(self):
        """Those published from bytes of which a rollback has taken one copy, and the centre's disk the other."""
        archive, files = self.centre.archive, self.centre.files()
        return {
            day
            for day, name in itertools.product(archive.days(), self.rolled_back)
            if archive.summary(day)["raw_files"].get(name.station, {}).get(str(name), 0) > len(files.get(name, b""))
        }
