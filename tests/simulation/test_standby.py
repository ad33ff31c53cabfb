"""One spool and two daemons."""

import errno
import json

import pytest

from navstream.storage import spool
from navstream.storage.outbox import SpoolOutbox
from tests.simulation import standby
from tests.simulation.standby import DAEMONS, PairedCentre, TwoDaemons
from tests.simulation.world import SPOOL
from tests.support.streams import NOON, run

A, B = DAEMONS
PARTS = [run(NOON + 60 + 60 * number, 10) for number in range(8)]
SIZE = len(PARTS[0])


def with_room_for_four():
    world = TwoDaemons()
    world.stations[0].spool.set_limits(4 * SIZE, 0)
    return world


def record(world, parts, to):
    for part in parts:
        world.stations[0].hear(part)
        world.stations[0].seal()
        world.pass_time(1)
        world.exchange(to)
        world.pass_time(1)
    return world.stations[0]


def held(world, daemon):
    return [content for _, content in sorted(world.centres[daemon].files().items())]


def gaps(world, daemon):
    store = world.centres[daemon].store
    return [store.gap_note(name).reason for name, _ in store.gaps()]


def configure(world, daemons, restart):
    station = world.stations[0]
    station.daemons = daemons
    station.hang_up()
    if restart:
        station.kill(power_too=True)
        station.start()
    else:
        station.spool.set_daemons(daemons)


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 75, 713])  # 75: a kept file is wanted again; 713: killed in deleting
def test_when_one_daemon_is_destroyed_the_other_has_every_byte_and_publishes_the_same_files(seed):
    standby.simulate(seed)


def test_the_simulation_loses_bytes_if_one_confirmation_is_enough(monkeypatch):
    monkeypatch.setattr(spool.Spool, "_settle", lambda *arguments: True)
    monkeypatch.setattr(PairedCentre, "think", lambda self: None)
    with pytest.raises(AssertionError, match="lost synced bytes"):
        standby.simulate(2)


@pytest.mark.parametrize("restart", [False, True])
def test_each_daemon_has_its_own_backlog_in_any_order_and_they_need_never_be_up_together(restart):
    world = TwoDaemons()
    station = record(world, PARTS[:3], to=[A])
    configure(world, [B, A], restart)
    assert station.spool.backlogs == {A: 0, B: 3 * SIZE}
    world.now_s += 10 * 86_400
    record(world, PARTS[3:4], to=[B])
    assert (station.spool.backlogs, len(station.spool.files)) == ({A: SIZE, B: 0}, 1)
    world.exchange([A])
    assert held(world, A) == held(world, B) == PARTS[:4]
    assert not station.disk.names(SPOOL)


def test_a_full_spool_drops_what_one_daemon_has_before_older_files_that_none_has():
    world = with_room_for_four()
    station = record(world, PARTS[:3], to=[A])
    oldest = min(station.spool.files)
    station.spool.wanted_again(oldest, A)
    record(world, PARTS[3:6], to=[])
    assert (station.spool.missed, station.spool.losses) == ({B: 2}, 0)
    configure(world, DAEMONS, restart=True)
    world.exchange()
    assert (held(world, A), gaps(world, A)) == (PARTS[:6], [])
    assert (held(world, B), gaps(world, B)) == ([PARTS[0], *PARTS[3:6]], [spool.ELSEWHERE] * 2)
    assert not station.disk.names(SPOOL)


@pytest.mark.parametrize("ending", ["return", "reload", "restart"])
def test_a_daemon_that_stays_away_leaves_few_seals_and_none_once_it_is_back_or_removed(monkeypatch, ending):
    monkeypatch.setattr(spool, "MAX_UNTOLD", 2)
    world = with_room_for_four()
    station = record(world, PARTS, to=[A])
    assert (len(station.disk.names(SPOOL)), station.spool.missed) == (2 * 4 + 2, {B: 4})
    if ending == "return":
        world.exchange([B])
        assert (held(world, B), gaps(world, B)) == (PARTS[4:], [spool.ELSEWHERE] * 2)
    else:
        configure(world, [A], ending == "restart")
        world.exchange([A])
    assert (held(world, A), gaps(world, A)) == (PARTS, [])
    assert not station.disk.names(SPOOL)


def test_a_file_that_neither_got_is_a_gap_at_both_and_is_told_once():
    world = with_room_for_four()
    station = record(world, PARTS[:5], to=[])
    for _ in range(2):
        world.exchange([A])
        configure(world, DAEMONS, restart=True)
    world.exchange()
    assert gaps(world, A) == gaps(world, B) == [spool.OVER_LIMIT]
    assert world.centres[A].store.losses == {"A": 1}
    assert not station.disk.names(SPOOL)


def test_a_daemon_that_is_down_cannot_fill_the_agents_disk_against_the_other():
    world = TwoDaemons()
    station = record(world, PARTS[:2], to=[A])
    first = min(station.spool.files)

    def full(operation, path):
        if operation == "write" and not station.spool.files[first].lost:
            raise OSError(errno.ENOSPC, "No space left on device")

    station.disk.fault = full
    record(world, PARTS[2:3], to=DAEMONS)
    assert (held(world, A), held(world, B), gaps(world, B)) == (PARTS[:3], PARTS[1:3], [spool.ELSEWHERE])


@pytest.mark.parametrize("both_had_them", [False, True])
def test_a_daemon_that_comes_back_empty_gets_what_the_spool_still_holds(both_had_them):
    world = TwoDaemons(keep_s=1000 * both_had_them)
    station = record(world, PARTS[:3], to=DAEMONS if both_had_them else [A])
    world.destroy(A)
    world.centres[A].start()
    world.exchange()
    assert held(world, A) == held(world, B) == PARTS[:3]
    world.pass_time(1001)
    world.exchange([A])
    assert len(station.spool.files) == 3 * both_had_them
    world.exchange([B])
    assert not station.disk.names(SPOOL)


@pytest.mark.parametrize("restart", [False, True])
def test_without_the_second_daemon_files_go_only_once_the_first_has_confirmed_them_again(restart):
    world = with_room_for_four()
    station = record(world, PARTS[:5], to=[A])
    configure(world, [A], restart)
    assert len(station.spool.files) == 4
    world.destroy(A)
    world.centres[A].start()
    world.exchange([A])
    assert held(world, A) == PARTS[1:5]
    assert not station.disk.names(SPOOL)


@pytest.mark.parametrize("restart", [False, True])
def test_a_renamed_daemon_inherits_no_confirmation_and_is_sent_nothing_twice(restart):
    world = TwoDaemons()
    station = record(world, PARTS[:3], to=[A])
    world.centres["wss://c"] = world.centres[A]
    configure(world, ["wss://c", B], restart)
    world.exchange([B])
    assert not SpoolOutbox(station.spool, "wss://c").is_delivered
    station.sent.clear()
    world.exchange(["wss://c"])
    assert {type(message).__name__ for message in station.sent} == {"Hello", "Offer"}
    assert not station.disk.names(SPOOL)


def test_both_daemons_get_a_spool_of_the_first_release_with_its_kept_files():
    world = TwoDaemons(keep_s=1000)
    configure(world, [A], restart=True)
    record(world, PARTS[:1], to=[A])
    station = record(world, PARTS[1:2], to=[])
    for name in station.spool.files:
        seal = json.loads(station.disk.read(path := SPOOL / f"{name}.seal"))
        del seal["settled_with"]
        station.disk.replace(path, json.dumps(seal | {"version": 1}).encode())
    configure(world, DAEMONS, restart=True)
    world.exchange()
    assert held(world, A) == held(world, B) == PARTS[:2]


@pytest.mark.parametrize("seed", range(6))
def test_a_small_spool_under_changing_configs_accounts_for_every_file_at_each_daemon(seed):
    world = TwoDaemons(seed, limit_bytes=10 * SIZE, keep_s=seed % 2 * 5)
    rng, (station,), parts = world.rng, world.stations, [run(NOON + 60 * number, 10) for number in range(30)]
    changes = [[A, B], [B, A], *[[A], [B]] * (seed % 3 == 0)]
    for part in parts:
        record(world, [part], to=[])
        if rng.random() < 0.2:
            configure(world, rng.choice(changes), restart=rng.random() < 0.5)
        for daemon in rng.choices(station.daemons, k=rng.choice([0, 0, 1, 9])):
            station.talk_on(link := station.connect(daemon), rng.randint(1, 5))
            world.centres[daemon].listen(link, rng.randint(1, 5))
    configure(world, DAEMONS, restart=False)
    for _ in range(3):
        world.exchange()
        world.pass_time(6)
    assert not station.disk.names(SPOOL)

    files = {daemon: centre.files() for daemon, centre in world.centres.items()}
    stores = {daemon: centre.store for daemon, centre in world.centres.items()}
    notes = {d: {name: store.gap_note(name).reason for name, _ in store.gaps()} for d, store in stores.items()}
    assert sum(station.synced.values()) == sum(map(len, parts))
    for name, size in station.synced.items():
        has = {daemon for daemon in DAEMONS if len(files[daemon].get(name, b"")) == size}
        told = {daemon: notes[daemon][name] for daemon in DAEMONS if name in notes[daemon]}
        assert has or set(told.values()) == {spool.OVER_LIMIT}
        assert not has & told.keys()
        assert len(changes) > 2 or has | told.keys() == set(DAEMONS)
