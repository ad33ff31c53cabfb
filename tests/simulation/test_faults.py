"""One fault at a time, at every place where it can strike."""

import copy
import errno
import itertools
import json
import os
import random

import pytest
from structlog.testing import capture_logs

from navstream.link import messages as m
from navstream.link.names import RawName
from tests.simulation.disk import Folder, Killed
from tests.simulation.world import DATA, SPOOL, World
from tests.support.streams import DAY, NOON, run

QUARTERS = run(NOON + 882, 5)  # two files
MIDNIGHT = (DAY + 1) * 86_400


def story(world):
    """Two files arrive in pieces and are published; a third revises the day."""
    (station,) = world.stations
    for data in (QUARTERS[:100], QUARTERS[100:250], QUARTERS[250:], b"", run(NOON + 1794, 3)):
        world.revive()
        station.hear(data)
        world.pass_time(1)
        world.exchange()
        if not data:
            world.publish()
    world.publish()


def operations(index):
    world = World()
    story(world)
    return range(world.hosts[index].disk.operations)


def check(world, folder):
    for host in world.hosts:
        host.kill(power_too=True)
    world.heal()
    world.publish()
    world.assert_nothing_lost()
    if any(world.centre.files().values()):
        folder.mkdir()
        world.assert_archive_equals_process(folder) if world.centre.netcdf() else assert_too_little(world)


def assert_too_little(world):
    assert not any(run.owed >= 60 for run in world.stations[0].runs)


@pytest.mark.parametrize("host", [0, 1], ids=["centre", "station"])
@pytest.mark.parametrize(
    ("number", "for_good"),
    [
        pytest.param(errno.EIO, False, id="EIO once"),
        pytest.param(errno.ENOSPC, True, id="ENOSPC for good"),
        pytest.param(errno.EIO, True, id="EIO for good", marks=pytest.mark.soak),
        pytest.param(errno.ENOSPC, False, id="ENOSPC once", marks=pytest.mark.soak),
    ],
)
def test_whichever_disk_operation_fails_nothing_unsynced_is_confirmed(tmp_path, host, number, for_good):
    for failing in operations(host):
        world = World(failing)
        disk, seen = world.hosts[host].disk, itertools.count()

        def fault(operation, path, seen=seen, failing=failing):
            if (count := next(seen)) == failing or (for_good and count > failing):
                raise OSError(number, os.strerror(number))

        disk.fault = fault
        story(world)
        disk.fault = lambda operation, path: None
        world.pass_time(1)
        assert world.stations[0].runs[0].owed == len(QUARTERS) + 180, "what was held in memory must be written"
        check(world, tmp_path / str(failing))


@pytest.mark.parametrize("host", [0, 1], ids=["centre", "station"])
@pytest.mark.parametrize("again", [None, *(pytest.param(n, marks=pytest.mark.soak) for n in (1, 2, 3, 4, 6, 9))])
def test_a_power_cut_at_each_step_and_another_during_recovery_lose_nothing(tmp_path, host, again):
    for fatal in operations(host):
        world = World(fatal)
        seen, deaths = itertools.count(), {fatal, fatal + (again or 0)}

        def fault(operation, path, seen=seen, deaths=deaths):
            if next(seen) in deaths:
                raise Killed

        world.hosts[host].power_follows, world.hosts[host].disk.fault = True, fault
        story(world)
        check(world, tmp_path / str(fatal))


def recorded(**options):
    world = World(**options)
    world.stations[0].hear(QUARTERS)
    world.stations[0].seal()
    return world, world.stations[0]


@pytest.mark.parametrize("old_link_lives", [False, True])
def test_a_cut_after_any_message_or_a_lost_answer_leaves_one_copy(old_link_lives):
    for heard, answered in itertools.product(range(9), repeat=2):
        world, station = recorded()
        station.dial()
        link = station.link
        for turn in range(9):
            station.talk(turn <= answered)
            world.centre.listen(link, turn < heard)
        station.hang_up()
        station.dial()
        for _ in range(10):
            station.talk()
            world.centre.listen(station.link, 1)
            world.centre.listen(link, old_link_lives)
        world.pass_time(10)  # a file that the old link finished first is refused once on the new one
        world.exchange()
        world.assert_nothing_lost()


def held_in_part():
    """The centre has the first 100 bytes of the first of two sealed files."""
    world = World()
    (station,) = world.stations
    station.hear(QUARTERS[:100])
    world.exchange()
    station.hang_up()
    station.hear(QUARTERS[100:])
    station.seal()
    name = RawName.parse(min(station.spool.files))
    at_centre, at_station = world.centre.store.plain_path(name), SPOOL / str(name)
    return world, name, world.centre.disk.node(at_centre).data, station.disk.node(at_station).data


def set_aside(disk, folder):
    return [disk.read(folder / name) for name in disk.names(folder)]


def gaps(world):
    return [json.loads(world.centre.disk.read(path)) for _, path in world.centre.store.gaps()]


@pytest.mark.parametrize("rotten", ["centre", "station"])
def test_the_copy_with_the_stored_hash_wins_and_the_other_is_set_aside(rotten):
    world, _, at_centre, at_station = held_in_part()
    (at_centre if rotten == "centre" else at_station)[50] ^= 1
    world.exchange()
    world.assert_nothing_lost()
    aside = set_aside(world.centre.disk, DATA / "set-aside/A"), set_aside(world.stations[0].disk, SPOOL / "set-aside")
    assert [len(files) for files in aside] == [rotten == "centre", rotten == "station"]


@pytest.mark.parametrize("damage", ["changed", "cut short", "deleted"])
def test_if_neither_copy_is_good_both_are_kept_and_the_gap_is_recorded(damage):
    world, name, _, at_station = held_in_part()
    station = world.stations[0]
    at_station[150] ^= 1
    if damage == "cut short":
        del at_station[140:]
    elif damage == "deleted":
        station.disk.remove(SPOOL / str(name))
    with capture_logs() as logs:
        world.exchange()
    received = {"changed": 180, "cut short": 140, "deleted": 100}[damage]
    assert [(gap["file"], gap["size"], gap["received"]) for gap in gaps(world)] == [(str(name), 180, received)]
    assert world.centre.files()[name] == at_station[:received]
    assert set_aside(station.disk, SPOOL / "set-aside") == ([] if damage == "deleted" else [at_station])
    assert [log["log_level"] for log in logs] == ["error", "error"]  # one at each end
    assert not station.spool.files


@pytest.mark.parametrize("seal", [b"", b"[1]", b'{"size": 1, "sha256": "%s", "lost": ""}' % (b"0" * 64)])
def test_a_rotten_seal_costs_nothing(seal):
    world, station = recorded()
    station.disk.node(SPOOL / f"{min(station.spool.files)}.seal").data[:] = seal
    world.heal()
    world.assert_nothing_lost()


def test_an_outage_longer_than_the_spool_loses_the_oldest_files_and_names_them():
    world = World(limit_bytes=40_000)
    (station,) = world.stations
    with capture_logs() as logs:
        for quarter in range(30):
            station.hear(run(NOON + 900 * quarter, 50))
            world.pass_time(1)
            assert (
                sum(len(station.disk.read(SPOOL / n)) for n in station.disk.names(SPOOL) if ".seal" not in n) <= 40_000
            )
    station.seal()
    station.kill()  # the losses must outlive the process
    world.heal()
    lost, files = gaps(world), world.centre.files()
    assert [gap["file"] for gap in lost] == [log["file"] for log in logs if log["event"] == "data lost"]
    assert [RawName.parse(gap["file"]).seq for gap in lost] == list(range(1, min(files).seq))
    assert station.runs[0].given[sum(gap["size"] for gap in lost) :] == b"".join(files.values())
    sent = [message.name for message in station.sent if isinstance(message, m.Data)]
    assert sent == sorted(sent)


def test_confirmed_files_go_first_when_the_spool_or_the_disk_is_full():
    world = World(limit_bytes=40_000, keep_s=10**6)
    (station,) = world.stations
    for quarter in range(20):
        station.hear(run(NOON + 900 * quarter, 50))
        world.pass_time(1)
        world.exchange() if quarter < 10 else station.hang_up()
    kept = sum(listing.kept for listing in station.spool.files.values())
    assert 0 < kept < 9

    def full(operation, path):
        if operation == "write":
            raise OSError(errno.ENOSPC, "No space left on device")

    station.disk.fault = full
    for _ in range(20):
        station.hear(b"junk")
    assert [listing.kept for listing in station.spool.files.values()] == [False] * 11
    world.heal()
    world.assert_nothing_lost()


def test_when_disk_and_memory_are_both_full_the_lost_bytes_are_counted_and_reported():
    world = World(max_unsynced_bytes=1000)
    (station,) = world.stations

    def full(operation, path):
        raise OSError(errno.ENOSPC, "No space left on device")

    for step in range(30):
        station.disk.fault = full if 5 <= step < 25 else lambda operation, path: None
        station.hear(run(NOON + 12 * step, 2))
        world.pass_time(1)
        assert station.recorder.unsynced_bytes <= 1000
    world.heal()
    (gap,), (before, after) = gaps(world), world.centre.files().values()
    assert RawName.parse(gap["file"]).seq == 2
    assert station.runs[0].given == before + station.runs[0].given[len(before) :][: gap["size"]] + after


def test_a_centre_restored_from_an_old_backup_gets_the_kept_files_again():
    world, station = recorded(keep_s=3600)
    backup = copy.deepcopy(world.centre.disk.root)
    world.exchange()
    assert len(station.spool.files) == 2
    world.centre.kill()
    world.centre.disk.root = backup
    world.heal()
    world.assert_nothing_lost()


def test_a_kept_file_is_deleted_only_on_a_fresh_confirmation_which_also_finds_rot():
    world, station = recorded(keep_s=3600)
    world.exchange()
    world.centre.disk.node(world.centre.store.sealed_path(min(world.centre.files()))).data[-20] ^= 1
    station.hang_up()
    world.pass_time(4000)
    assert len(station.spool.files) == 2
    world.exchange()
    world.assert_nothing_lost()
    world.pass_time(4000)
    world.exchange()
    assert station.disk.names(SPOOL) == []


def test_a_wiped_agent_and_a_clock_stepped_back_reuse_no_name():
    world, first, _, _ = held_in_part()
    (station,) = world.stations
    for _ in range(2):
        station.kill()
        station.disk.root, station.clock_error_s = Folder(), -600
        world.revive()
        station.hear(QUARTERS)
        station.seal()
        world.exchange()
    files = world.centre.files()
    assert files.pop(first) == QUARTERS[:100]
    assert sorted(files.values()) == sorted([QUARTERS[:180], QUARTERS[180:]] * 2)


def test_after_a_weeks_outage_live_data_goes_first_and_the_backlog_drains_compressed_at_its_rate():
    world = World(rate=2000)
    (station,) = world.stations
    filler = b"$GPGSV,3,1,11,03,03,111,00,04,15,270,00,06,01,010,00,13,06,292,00*74\r\n" * 500
    for quarter in range(672):
        station.hear(filler + run(NOON + 900 * quarter + 894, 1))
        world.pass_time(1)
    station.seal()
    backlog, start_s = sum(file.size for file in station.spool.files.values()), world.now_s
    while any(file.sha256 for file in station.spool.files.values()):
        station.hear(b"live")
        world.pass_time(1)
        world.exchange()
        live = max(world.centre.store.names())
        assert world.centre.store.held(live) == 4 * (world.now_s - start_s)
    data = [message for message in station.sent if isinstance(message, m.Data)]
    assert data[0].name == str(live)
    wire = sum(len(message.payload) for message in data if message.name != str(live))
    assert wire < backlog / 2
    assert wire / 2000 - 3 <= world.now_s - start_s <= wire / 2000 * 1.1 + 2


def test_on_a_slow_link_the_backlog_does_not_queue_up_ahead_of_live_data():
    world = World()
    (station,) = world.stations
    station.hear(random.Random(1).randbytes(3_000_000))
    station.seal()
    station.dial()
    credit = 0
    for _ in range(60):
        world.pass_time(1)
        station.talk()
        assert sum(map(len, station.link.up)) < 100_000
        credit += 10_000  # bytes a second
        while station.link.up and len(station.link.up[0]) <= credit:
            credit -= len(station.link.up[0])
            world.centre.listen(station.link, 1)
    assert 500_000 < len(*world.centre.files().values()) < 3_000_000


def test_a_refused_file_is_offered_again_on_the_same_link():
    world, _ = recorded()

    def full(operation, path):
        raise OSError(errno.ENOSPC, "No space left on device")

    world.centre.disk.fault = full
    world.exchange()
    world.centre.disk.fault = lambda operation, path: None
    world.pass_time(10)
    world.exchange()
    world.assert_nothing_lost()


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_stations_stalled_across_midnight_and_released_in_any_order_give_one_result(order):
    def archive(releases):
        world = World(names="ABC")
        for offset, station in enumerate(world.stations):
            station.hear(run(MIDNIGHT - 30 + 6 * offset, 10))
            station.seal()
        for group in releases:
            world.exchange([world.stations[index] for index in group])
            world.publish()
        return world.centre.netcdf(), world.centre.archive.revision(DAY)

    assert archive([[index] for index in order]) == (archive([order])[0], 3)


def test_bytes_whose_sync_failed_before_a_kill_are_written_again_by_the_next_run():
    world = World()
    (station,) = world.stations

    def failing(operation, path):
        if operation == "sync":
            raise OSError(errno.EIO, "Input/output error")

    station.hear(QUARTERS[:60])
    station.disk.fault = failing
    station.hear(QUARTERS[60:120])
    world.pass_time(1)
    station.kill()
    world.revive()
    station.disk.fault = lambda operation, path: None
    world.pass_time(60)
    station.kill(power_too=True)
    world.heal()
    world.assert_nothing_lost()
    assert list(world.centre.files().values()) == [QUARTERS[:120]]


def test_the_spool_limit_holds_when_every_write_ends_a_file():
    world = World(limit_bytes=40_000)
    for _ in range(20):
        world.stations[0].hear(bytes(25_000))
        assert world.stations[0].spool.used_bytes <= 40_000
