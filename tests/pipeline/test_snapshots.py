"""Snapshots spare the reading of raw files, and change nothing else."""

import errno
import hashlib
import shutil

import numpy as np
import pytest
from structlog.testing import capture_logs

from bench import mixed
from navstream.config.network import Rules
from navstream.decoding.batch import page_dtype
from navstream.gnss.signals import GLO_L1, GPS_L1CA
from navstream.pipeline import snapshots
from navstream.pipeline.live.saving import EVERY_S, PublisherError
from navstream.service.daemon.publisher import Publisher
from navstream.storage.disk import Disk
from navstream.storage.rawstore import RawStore
from navstream.storage.snapshot_files import SnapshotFiles, UnusableError
from navstream.voting._store import Store, cast
from navstream.voting._tally import tally
from tests.pipeline.test_pipeline import Centre, spoil
from tests.support.streams import DAY, NOON, block_4017, block_5895, raw_name, run, sfrbx, subframe
from tests.support.tools import delivered, netcdf_files, published, summary


@pytest.fixture
def centre(tmp_path):
    centre = Centre(tmp_path, snapshots=True, range_error=False)  # range errors have a cache of their own
    yield centre
    centre.ledger.close()


@pytest.fixture
def opened(monkeypatch):
    """The raw files that were opened."""
    names, original = set(), RawStore.open
    monkeypatch.setattr(RawStore, "open", lambda store, name: names.add(name) or original(store, name))
    return names


def saved(centre):
    """Lets a snapshot fall due while the day is still going on."""
    centre.today = DAY
    centre.after(0, EVERY_S).today = DAY + 1
    assert (centre.folder / "snapshots/2025-001/head").exists()
    return centre


def test_a_late_file_revises_a_day_of_all_constellations_and_no_other_file_is_read(centre, opened):
    for view, station in enumerate("BA"):
        centre.add(raw_name(station), b"".join(mixed.stream(NOON, 8, view * 26 * 31)), seal=True).after(0)
    centre.rest().restart()
    opened.clear()
    centre.add(raw_name("C"), run(NOON, 3), seal=True).rest()
    assert (opened, summary(centre.archive)["revision"]) == ({raw_name("C")}, 2)
    assert len(summary(centre.archive)["signals"]) == 10
    centre.assert_equals_process()


def test_a_restart_reads_only_what_was_open_or_new(centre, opened):
    old, sealed_since, growing, new = raw_name("A"), raw_name("B"), raw_name("C"), raw_name("A", seq=2)
    centre.add(old, run(NOON, 5), seal=True).add(sealed_since, run(NOON, 2)).add(growing, run(NOON, 3)[:-20])
    saved(centre).add(sealed_since, run(NOON + 12, 2), seal=True).add(growing, run(NOON, 4)[160:])
    centre.add(new, run(NOON + 30, 2), seal=True).after(0).restart()
    opened.clear()
    assert not centre.add(growing, run(NOON + 24, 1)).after(0).pipeline.view(DAY).recovering
    assert opened == {sealed_since, growing, new}
    centre.rest().assert_equals_process()
    assert [delivered(centre.archive, station)["pages"] for station in "ABC"] == [7, 4, 5]


def test_a_station_that_was_silent_across_a_restart_goes_on_where_it_stopped(centre, opened):
    saved(centre.add(raw_name("A"), run(NOON, 5), seal=True).add(raw_name("A", seq=2), run(NOON + 30, 2))).restart()
    opened.clear()
    centre.after(0).add(raw_name("A", seq=2), run(NOON + 42, 2)).rest().assert_equals_process()
    assert opened == {raw_name("A", seq=2)}


@pytest.mark.parametrize("fate", ["other bytes", "shorter", "gone", "sealed with other bytes"])
def test_what_a_snapshot_holds_of_a_file_that_has_changed_is_withdrawn(centre, fate):
    good, name = run(NOON, 3), raw_name("A")
    bad = block_4017(1, NOON, subframe(1, NOON, variant=1)) + block_4017(9, NOON) + good[120:]
    saved(centre.add(raw_name("A", seq=2), run(NOON + 18, 2), seal=True).add(name, bad, seal="sealed" in fate))
    for path in (centre.store.plain_path(name), centre.store.sealed_path(name)):
        path.unlink(missing_ok=True)
    centre.restart()
    if fate != "gone":
        centre.add(name, good[:60] if fate == "shorter" else good, seal="sealed" in fate)
    centre.rest().assert_equals_process()
    assert (9, NOON) not in published(centre.archive)


@pytest.mark.parametrize(
    ("first", "rest"),
    [
        (run(NOON, 2, block=block_5895, convention="A"), run(NOON + 12, 9, block=block_5895)),
        (run(NOON, 9, block=block_5895, convention="A"), run(NOON + 54, 19, block=block_5895)),
        (run(NOON, 3, block=sfrbx) + sfrbx(1, NOON + 60), run(NOON + 66, 9, block=sfrbx)),
        (run(NOON, 3, block=sfrbx) + sfrbx(1, NOON + 60), b""),
    ],
    ids=["unsettled", "overturned", "doubtful", "doubtful and sealed"],
)
def test_what_was_presumed_of_a_stalled_file_is_judged_again(centre, first, rest):
    saved(centre.add(raw_name("B"), run(NOON, 3), seal=True).add(raw_name(), first)).restart()
    centre.add(raw_name(), rest, seal=True).rest().assert_equals_process()


def test_any_file_of_a_snapshot_may_be_lost_or_damaged(centre):
    saved(centre.add(raw_name("B"), run(NOON, 5), seal=True).add(raw_name("A"), run(NOON + 12, 5)))
    folder, copy = centre.folder / "snapshots", centre.folder / "copy"
    shutil.copytree(folder, copy)
    files = [path.relative_to(copy) for path in copy.glob("*/*") if path.stat().st_size]
    centre.today = DAY
    for file, fate in [(file, fate) for file in files for fate in ("deleted", "cut short", "one bit")]:
        shutil.copytree(copy, folder, dirs_exist_ok=True)
        content = (copy / file).read_bytes()
        (folder / file).write_bytes(content[:-1] + (bytes([content[-1] ^ 1]) if fate == "one bit" else b""))
        if fate == "deleted":
            (folder / file).unlink()
        centre.restart()
        with capture_logs() as logs:
            track = centre.after(0).pipeline.provisional(GPS_L1CA, 1, DAY, 0, 86_400_000)
        assert track.multiplicity.tolist() == [1, 1, 2, 2, 2, 1, 1]
        assert "day restored from its snapshot" not in [entry["event"] for entry in logs]
    assert len(files) >= 4
    centre.today += 1
    centre.rest().assert_equals_process()


def test_the_next_save_replaces_what_was_deleted_while_the_daemon_ran(centre, opened):
    saved(centre.add(raw_name("A"), run(NOON, 5), seal=True))
    shutil.rmtree(centre.folder / "snapshots")
    saved(centre.add(raw_name("B", NOON + 7200), run(NOON + 7200, 5), seal=True)).restart()
    opened.clear()
    centre.rest().assert_equals_process()
    assert not opened


def test_a_save_that_gives_way_to_publishing_is_made_up_for(centre, monkeypatch):
    centre.today = DAY + 1
    centre.add(raw_name("A", NOON + 86_400), run(NOON + 86_400, 5), seal=True).after(0).now_s += EVERY_S - 60
    centre.add(raw_name("B"), run(NOON, 5), seal=True).after(0, 59).now_s += 1
    monkeypatch.setattr("navstream.pipeline.live.budget.TICK_BYTES", 1)
    centre.today = DAY
    centre.pipeline.tick(centre.now_s, centre.today)
    centre.today = DAY + 1
    centre.after(0, EVERY_S)
    assert sorted(path.parent.name for path in centre.folder.glob("snapshots/*/head")) == ["2025-001", "2025-002"]


@pytest.mark.parametrize("change", ["version", "signals", "convention", "ledger"])
def test_a_snapshot_does_not_outlast_what_it_rests_on(tmp_path, monkeypatch, opened, change):
    conventions, signals = {"A": "A"}, frozenset([GPS_L1CA])
    centre = Centre(tmp_path, snapshots=True, word_conventions=conventions, signals=signals, range_error=False)
    saved(
        centre.add(raw_name("A"), run(NOON, 9, block=block_5895), seal=True).add(raw_name("B"), run(NOON, 2), seal=True)
    )
    if change == "version":
        monkeypatch.setattr(snapshots, "VERSION", snapshots.VERSION + 1)
    elif change == "signals":
        centre.rules = Rules(word_conventions=conventions, range_error=False)
    elif change == "convention":
        centre.rules = Rules(signals=signals, range_error=False)
    centre.restart((tmp_path / "ledger.sqlite").unlink if change == "ledger" else lambda: None)
    opened.clear()
    centre.rest().assert_equals_process()
    assert opened == {raw_name("A"), *[raw_name("B")] * (change != "convention")}


def test_a_day_stays_frozen_while_a_raw_file_is_gone_though_its_snapshot_has_the_ballots(centre):
    before = netcdf_files(centre.add(raw_name("A"), run(NOON, 50), seal=True).rest().archive)
    restore = spoil(centre.store.sealed_path(raw_name("A")), "deleted")
    assert netcdf_files(centre.add(raw_name("B"), run(NOON, 2), seal=True).rest().archive) == before
    centre.restart(restore)
    centre.rest().assert_equals_process()


def test_ballots_that_come_between_the_steps_of_saving_and_restoring_count_once(centre, monkeypatch):
    monkeypatch.setattr("navstream.pipeline.live.budget.TICK_BYTES", 1)
    centre.today = DAY
    for hour in range(5):
        centre.add(raw_name("A", NOON + hour * 3600, hour + 1), run(NOON + hour * 3600, 2), seal=True)
    centre.after(0).now_s += EVERY_S
    for step in range(60):
        if step == 25:
            assert (centre.folder / "snapshots/2025-001/head").exists()
            centre.restart()
        centre.add(raw_name("B"), run(NOON + 6 * step, 1)).pipeline.tick(centre.now_s, DAY)
    centre.today += 1
    centre.rest().assert_equals_process()


def test_ballots_that_come_while_a_day_is_written_give_the_next_revision(centre):
    late = [raw_name("B")]
    centre.meanwhile = lambda: late and centre.add(late.pop(), run(NOON, 5), seal=True)
    centre.add(raw_name("A"), run(NOON, 5), seal=True).after(0, 60)
    assert (list(summary(centre.archive)["raw_files"]), centre.pipeline.pending_days) == (["A"], [DAY])
    centre.rest().assert_equals_process()
    assert (summary(centre.archive)["revision"], centre.pipeline.loaded_days) == (2, [])


@pytest.mark.parametrize("fault", ["no room", "vanishes"])
def test_a_day_is_published_even_if_no_snapshot_of_it_can_be_had(centre, monkeypatch, fault):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    if fault == "no room":
        monkeypatch.setattr(SnapshotFiles, "add_part", refuse)
    centre.meanwhile = lambda: shutil.rmtree(centre.folder / "snapshots")
    centre.add(raw_name("A"), run(NOON, 5), seal=True).rest().after(10, 10).assert_equals_process()


def test_a_small_day_gets_no_snapshot_and_only_the_last_days_keep_theirs(centre, monkeypatch):
    monkeypatch.setattr(snapshots, "KEPT_DAYS", 2)
    centre.pipeline._ballots._snapshots.min_raw_bytes = 180
    for n, pages in enumerate([3, 3, 3, 2]):
        centre.add(raw_name("A", NOON + n * 86_400, n + 1), run(NOON + n * 86_400, pages), seal=True).rest()
    assert sorted(path.name for path in centre.folder.glob("snapshots/*")) == ["2025-002", "2025-003"]


def test_the_publisher_is_a_process_that_writes_the_same_day_and_can_be_stopped(centre):
    saved(centre.add(raw_name("A"), run(NOON, 5), seal=True))
    publisher = Publisher(centre.folder)
    job = publisher(DAY, centre.rules)
    publisher.stop()
    with pytest.raises(PublisherError):
        job.result(60)
    assert publisher(DAY, centre.rules).result(60).state == "published"
    centre.assert_equals_process()
    with pytest.raises(UnusableError):
        publisher(DAY + 1, centre.rules).result(60)


@pytest.mark.parametrize("signal", [GPS_L1CA, GLO_L1], ids=["GPS", "GLONASS"])
def test_a_restored_store_tallies_the_same_and_refuses_what_is_not_its_own(signal):
    rng, store, copy = np.random.default_rng(1), Store(DAY, signal), Store(DAY, signal)
    pages = np.zeros(3000, page_dtype(signal))
    pages["start_ms"] = NOON * 1000 + rng.integers(0, 9, 3000) * signal.grid_ms
    pages["prn"], pages["words"][:, 0] = rng.integers(1, 4, 3000), rng.integers(0, 3, 3000)
    pages["station"] = np.sort(rng.integers(0, 200, 3000))
    cast([store], pages[:500])
    narrow = store.dump_hour(12)
    cast([store], pages[500:])
    copy.restore_totals(store.dump_totals())
    for wrong in (narrow[:-1], b"", narrow.replace(np.int32(-1).tobytes(), np.int32(1 << 20).tobytes())):
        with pytest.raises(ValueError, match=r"hour|buffer"):
            Store(DAY, signal).restore_hour(12, wrong)
    copy.restore_hour(12, narrow)
    cast([copy], pages[500:])
    assert len(store.cells()) == 27
    for ours, theirs in zip(tally(store), tally(copy), strict=True):
        assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("offered", ["right", "wrong hash", "another file"])
def test_packing_ahead_confirms_nothing_by_itself_and_leaves_nothing_behind(tmp_path, offered):
    store, data = RawStore(tmp_path, Disk()), run(NOON, 3)
    name, other, sha256 = raw_name("A"), raw_name("A", seq=2), hashlib.sha256(data).hexdigest()
    store.append(name, 0, data)
    store.append(other, 0, data[::-1])
    for _ in range(2):
        store.pack_ahead(name, len(data), "0" * 64 if offered == "wrong hash" else sha256)
    assert (store.stored_hash(name), len(list(tmp_path.glob("tmp/packed/*")))) == (None, offered != "wrong hash")
    if offered == "another file":
        assert not store.seal(other, len(data), sha256)
    elif offered == "wrong hash":
        assert not store.seal(name, len(data), "0" * 64)
    assert store.seal(name, len(data), sha256)
    assert store.intact(name)
    assert not list(tmp_path.glob("tmp/**/*.gz"))
