"""The range errors of published days and of the live monitor, from simulated observations."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from navstream.archive.tree import Archive
from navstream.config.network import Rules
from navstream.config.say import Say
from navstream.decoding.batch import Collector
from navstream.gnss.columns import join, take
from navstream.gnss.signals import GPS_L1CA
from navstream.offline import process, recordings
from navstream.pipeline.feed import Feed
from navstream.pipeline.ranges import epochs, inbox, series
from navstream.pipeline.ranges.monitor import RangeMonitor
from navstream.pipeline.ranges.voted import Voted
from navstream.pipeline.rawfile import RawFile
from navstream.ranging import links
from navstream.receivers.measurements import ROW, Stream
from navstream.service.daemon.range_thread import next_step_s
from navstream.storage.disk import Disk
from navstream.storage.rawstore import RawStore
from navstream.voting.day import Day
from tests.support import range_days
from tests.support.observing import BEGIN_S, DAY, PLACES, SATELLITE, drift, output
from tests.support.streams import raw_name
from tests.support.tools import real

NAME = "range-error-2025-001.nc"
STEP = [drift(120, step_m=20, drift_m_s=0)]


def recorded(folder, streams):
    folder.mkdir(exist_ok=True)
    for name, data in streams.items():
        (folder / f"{name}.sbf").write_bytes(data)
    return recordings.find([f"{name}={folder / name}.sbf" for name in streams], None)


def published(folder, streams, **rules):
    archive = Archive(folder / "archive", Disk())
    process.process(recorded(folder, streams), archive, Rules(**rules))
    return {path.name: path.read_bytes() for path in archive.folder(DAY).iterdir()}


def test_a_day_is_published_with_its_range_errors_and_is_otherwise_the_same(tmp_path, monkeypatch):
    streams = {name: output(name, 0, 900, [drift(600, step_m=20, drift_m_s=0)], 6) for name in PLACES}
    files, without = published(tmp_path / "on", streams), published(tmp_path / "off", streams, range_error=False)
    assert {name for name in files if files[name] != without.get(name)} == {NAME, "summary.json"}
    with xr.open_dataset(tmp_path / "on/archive/2025/001" / NAME, engine="scipy") as data:
        assert set(np.diff(data.time.values)) == {np.timedelta64(30, "s")}
        assert float(data.range_error_m.sel(satellite=SATELLITE)[-1]) == pytest.approx(20, abs=0.5)
        assert float(np.sqrt((data.range_error_m.drop_sel(satellite=SATELLITE) ** 2).mean())) < 0.5

    def sort_first(run):
        raise process._ManyDaysError

    monkeypatch.setattr(process._Run, "_weigh", sort_first)
    assert published(tmp_path / "sorted", dict(reversed(streams.items())))[NAME] == files[NAME]


def test_a_large_network_gets_sparser_epochs(tmp_path, monkeypatch):
    assert [series.step_s(n) for n in (1, 32, 33, 64, 65, 256, 257, 9999)] == [30, 30, 60, 60, 120, 240, 480, 480]
    monkeypatch.setattr(series, "DENSE_STATIONS", 2)
    published(tmp_path, {name: output(name, 0, 600, (), 30) for name in PLACES}, says={"CCCC": Say(same_as="AAAA")})
    with xr.open_dataset(tmp_path / "archive/2025/001" / NAME, engine="scipy") as data:
        assert set(np.diff(data.time.values)) == {np.timedelta64(60, "s")}
        assert [each["station"] for each in json.loads(data.station_days)] == ["AAAA", "BBBB"]


def test_without_a_usable_range_there_is_no_file(tmp_path):
    assert NAME not in published(tmp_path, {"AAAA": output("AAAA", 0, 60)})


def test_the_cache_serves_only_what_is_sound_and_current(tmp_path):
    store, cache, data = RawStore(tmp_path, Disk()), epochs.EpochCache(tmp_path, Disk()), output("AAAA", 0, 60)
    store.append(name := raw_name("AAAA", BEGIN_S), 0, data)
    cache.add(file := RawFile(store, name, str(name)), len(data), True)
    assert len(cache.get(file, len(data)).links) > 10
    assert cache.get(file, len(data)).links.tobytes() == epochs.read(file, len(data)).links.tobytes()
    assert cache.get(file, len(data) - 1) is None
    (path,) = tmp_path.glob("epochs/*/*")
    path.write_bytes(path.read_bytes()[:-1])
    assert cache.get(file, len(data)) is None


def watched(folder, streams, **rules):
    """The monitor after these streams have come, 30 s at a time."""
    box, day, monitor, rules = inbox.EpochQueue(), Day(DAY), RangeMonitor(), Rules(**rules)
    for station, file in enumerate(recorded(folder, streams)):
        feed, collector = Feed(file, station), Collector()
        feed.observe(1, box._add)
        list(feed.read(collector))
        day.cast(collector.take())
    tables = {name: np.frombuffer(data, ROW) for name, data in box.take()[0].items()}
    places = {name: PLACES.get(name, PLACES["AAAA"]) for name in streams}
    for part in range(6):
        arrived = {name: t[(t["time_ns"] // 10**9 - BEGIN_S - 1) // 30 == part] for name, t in tables.items()}
        monitor.add({name: bytearray(table.tobytes()) for name, table in arrived.items()}, rules, part)
        monitor.learn(Voted({GPS_L1CA: day.heard(GPS_L1CA)}, places))
        monitor.judge(rules)
    return monitor


@pytest.mark.parametrize(
    ("says", "twin", "confirmed"),
    [
        ({}, False, True),
        ({"BBBB": Say(votes=False)}, False, False),
        ({"BBBB": Say(exclude=((BEGIN_S + 100, BEGIN_S + 900),))}, False, False),
        ({"TWIN": Say(same_as="AAAA")}, True, False),
    ],
)
def test_it_takes_two_stations_with_a_say_to_confirm(tmp_path, monkeypatch, says, twin, confirmed):
    monkeypatch.setattr(inbox, "STATION_BYTES", 1 << 30)
    second = (
        {"TWIN": output("TWIN", 0, 180, STEP, as_station="AAAA")} if twin else {"BBBB": output("BBBB", 0, 180, STEP)}
    )
    (alarm,) = watched(tmp_path, {"AAAA": output("AAAA", 0, 180, STEP), **second}, says=says).tracker.alarms()
    assert (alarm["satellite"], alarm["start"], alarm["confirmed"]) == (SATELLITE, "2025-01-01T12:02:01", confirmed)


@pytest.mark.parametrize("fault", [drift(120, ("BBBB",), step_m=100), replace(STEP[0], end_s=BEGIN_S + 126)])
def test_one_wrong_station_or_six_seconds_raise_nothing(tmp_path, monkeypatch, fault):
    monkeypatch.setattr(inbox, "STATION_BYTES", 1 << 30)
    monitor = watched(tmp_path, {name: output(name, 0, 180, [fault]) for name in PLACES})
    assert monitor.counts["used"] > 1000
    assert monitor.tracker.alarms() == []


def test_two_real_stations_with_heights_above_sea_level_confirm_nothing():
    network, monitor = range_days.nist(), RangeMonitor()
    given = network.positions[0]._replace(height_m=network.positions[0].height_m + 30)
    monitor._numbers = {"AAAA": 0, "BBBB": 1}
    monitor.learn(Voted({}, dict.fromkeys(monitor._numbers, given)))
    for epoch, time_s in enumerate(np.unique(network.links["time_s"])[:19].tolist()):
        own = take(network.links, network.links["time_s"] == time_s)
        monitor._waiting, monitor._present_s = [own, own | {"station": own["station"] + 1}], time_s
        if epoch == 2:  # as at a start, the first positions are fitted before any message is known
            monitor._table = network.table
        monitor.judge(Rules())
    assert monitor.counts["used"] > 300
    assert monitor.tracker.alarms() == []


def test_the_inbox_is_bounded_and_counts_what_it_drops():
    box, rows = inbox.EpochQueue(), np.zeros(10_000, ROW).tobytes()
    for station, hold in (("A", None), ("B", SimpleNamespace(held_days=[DAY]))):
        box._add(SimpleNamespace(has_second_band=True, recording=SimpleNamespace(station=station, hold=hold)), rows)
    arrived, dropped = box.take()
    assert list(arrived) == ["A"]
    assert len(arrived["A"]) < inbox.STATION_BYTES + ROW.itemsize
    assert dropped == {"overflow": 10_000 - len(arrived["A"]) // ROW.itemsize, "held_back": 10_000}


def test_load_thins_the_epochs_and_relief_brings_them_back():
    assert [next_step_s(*each) for each in ((1, 0.2), (1, 0.4), (6, 1), (3, 0.2), (3, 0.1), (1, 0))] == [
        1,
        2,
        6,
        3,
        2,
        1,
    ]


@pytest.mark.parametrize("name", ["sbf_tcp_67s.sbf", "sbf_weak_42s.sbf"])
def test_real_observations_give_the_links_that_the_command_reads(name):
    (file,) = recordings.find([f"REAL={real(f'receivers/{name}')}"], None)
    stream, found = Stream(links.SYSTEMS), epochs.read(file, file.path.stat().st_size).links
    tables = stream.feed(file.path.read_bytes(), final=True)
    wanted = join(links.combine(system, table, 0, stream.channels) for system, table in tables.items())
    wanted = take(wanted, wanted["time_s"] % 30 == 0)
    wanted, found = take(wanted, np.lexsort((wanted["time_s"], wanted["satellite"]))), np.sort(found, order="satellite")
    assert len(set(found["satellite"] // links.PRNS)) > 2
    for column in found.dtype.names:
        assert found[column].tolist() == wanted[column].tolist()
