"""One station's wrong ephemeris or position in RTCM gets no satellite blamed. The data are a real capture, altered."""

import functools

import numpy as np
import pytest
import xarray as xr

from navstream.archive.tree import Archive
from navstream.config.network import Rules
from navstream.config.say import Say
from navstream.decoding.batch import Collector
from navstream.formats import rinex_nav, rtcm_file
from navstream.formats.obs_file import ObservationFile
from navstream.gnss import ranging
from navstream.gnss.columns import join
from navstream.gnss.ephemerides import Ephemerides
from navstream.gnss.signals import SIGNALS
from navstream.offline import process, recordings
from navstream.pipeline.feed import Feed
from navstream.pipeline.ranges import inbox, relayed
from navstream.pipeline.ranges.monitor import RangeMonitor
from navstream.pipeline.ranges.voted import Voted
from navstream.ranging import broadcast, dataset, links
from navstream.ranging.day import measure
from navstream.ranging.estimator import RangeEstimator
from navstream.receivers import _rtcm
from navstream.storage.disk import Disk
from navstream.voting.day import Day
from navstream.voting.fixes import FixSample
from tests.support import range_days, rtcm
from tests.support.tools import decode, real

PRN, SIZE = 1, 330_000  # five minutes
GPS = ("G", "LNAV")


@functools.cache
def messages():
    """Of GPS and the station."""
    data, at, found = real("makers/rtcm_msm4_week_end.rtcm3").read_bytes()[:SIZE], 0, []
    while (at := data.find(b"\xd3", at)) >= 0:
        end = at + 6 + int.from_bytes(data[at + 1 : at + 3])
        whole = _rtcm.CHECKSUM(data[at : end - 3]).to_bytes(3, "little") == data[end - 3 : end]
        found += [data[at + 3 : end - 3]] * whole
        at = end if whole else at + 1
    return [message for message in found if field(message, 0, 12) in (1006, 1019, 1074)]


def field(message, first, width):
    return int.from_bytes(message) >> (8 * len(message) - first - width) & (1 << width) - 1


def plus(message, first, width, step):
    old = field(message, first, width)
    change = (old ^ (old + step) % (1 << width)) << (8 * len(message) - first - width)
    return (int.from_bytes(message) ^ change).to_bytes(len(message))


def late_clock(message, prns=(PRN,)):
    """By 50 m, in af0."""
    return plus(message, 96, 22, 358) if field(message, 0, 12) == 1019 and field(message, 12, 6) in prns else message


def only_orbits_of(prns):
    return lambda message: b"" if field(message, 0, 12) == 1019 and field(message, 12, 6) not in prns else message


def moved(message):
    """By 80 m."""
    return plus(message, 114, 38, 800_000) if field(message, 0, 12) == 1006 else message


def written(folder, changes):
    for station, change in zip("ABC", changes, strict=True):
        data = b"".join(rtcm.frame(each) for each in map(change, messages()) if each)
        (folder / f"{station}_20181952345_15M_0000abcd_000001.rtcm3").write_bytes(data)
    return recordings.find([str(folder)], None)


def watched(files, rules):
    box, monitor, fixes = inbox.EpochQueue(), RangeMonitor(), FixSample()
    feeds = [Feed(file, number) for number, file in enumerate(files)]
    for part in range(1, 31):
        for feed in feeds:
            box.follow(feed)
            list(feed.read(collector := Collector(), feed.recording.stored_bytes() * part // 30))
            box.advanced(feed)
            fixes.add(collector.take().fixes)
        monitor.add(box.take()[0], rules, part)
        monitor.relay(box.take_messages(), rules)
        monitor.learn(Voted({}, {files[number].station: place for number, place in fixes.medians().items()}))
        monitor.judge(rules)
    return monitor


SAME, NONE, FEW = bytes, only_orbits_of(()), only_orbits_of([PRN])
OTHERS_LATE = functools.partial(late_clock, prns=set(range(33)) - {PRN})


@pytest.mark.parametrize(
    ("changes", "says", "confirmed"),
    [
        ((late_clock, SAME, SAME), {}, []),
        ((moved, SAME, SAME), {}, []),
        pytest.param((late_clock, NONE, NONE), {}, [False], marks=pytest.mark.soak),
        pytest.param((late_clock, late_clock, NONE), {"B": Say(same_as="A")}, [False], marks=pytest.mark.soak),
        ((OTHERS_LATE, FEW, FEW), {}, [False]),  # which moves every receiver's clock
        ((late_clock, late_clock, NONE), {}, [True]),  # as when the satellite itself is wrong
    ],
    ids=["outvoted", "position", "only source", "twins", "all others", "two sources"],
)
def test_it_takes_two_stations_ephemerides_to_blame_a_satellite(tmp_path, changes, says, confirmed):
    files, rules = written(tmp_path, changes), Rules(says=says)
    monitor = watched(files, rules)
    assert monitor.counts["used"] > 1500
    alarms = [(alarm["satellite"], alarm["confirmed"]) for alarm in monitor.tracker.alarms()]
    assert alarms == [(f"G{PRN:02d}", each) for each in confirmed]

    process.process(files, Archive(tmp_path / "out", Disk()), rules)
    with xr.open_dataset(tmp_path / "out/2018/195/range-error-2018-195.nc", engine="scipy") as data:
        witnesses = data.stations_over.where(abs(data.range_error_m) > data.limit_m, 0)
        assert np.sign(int(witnesses.max()) - 1) == {(): -1, (False,): 0, (True,): 1}[tuple(confirmed)]


def test_a_stream_of_ephemerides_alone_serves_stations_that_have_none(tmp_path):
    alone = written(tmp_path, (lambda message: message * (field(message, 0, 12) == 1019), NONE, NONE))[0].path
    alone.rename(alone.with_name(alone.name.replace("2345", "2330")))  # in the day's file, sets count from its end
    files = recordings.find([str(tmp_path)], None)
    assert {each["stations"] for each in watched(files, Rules()).satellites.values()} == {2}
    process.process(files, Archive(tmp_path / "out", Disk()), Rules())
    with xr.open_dataset(tmp_path / "out/2018/195/range-error-2018-195.nc", engine="scipy") as data:
        errors_m = data.range_error_m.where(data.healthy)
        assert (errors_m.count() > 30, abs(errors_m).max() < 5) == (True, True)


def test_a_set_of_the_last_pass_neither_replaces_the_present_one_nor_outlives_its_time():
    present = next(each for each in messages() if field(each, 0, 12) == 1019 and field(each, 288, 16) == 0)
    earlier = plus(plus(present, 288, 16, 37_350), 56, 16, 37_350)  # toe and toc, two hours before the week's end
    toe_s, heard = 2010 * 604_800, relayed.Relayed()
    for station in "AB":
        heard.add(station, [(present, toe_s - 600), (earlier, toe_s - 300)], Rules())
    sets = relayed.completed(Ephemerides(), heard.data_sets()).parts[GPS]
    assert (sets["toe_s"].tolist(), ranging.until_s(GPS, sets).tolist()) == ([toe_s], [toe_s + 7200])


def test_sets_from_pages_and_from_rtcm_serve_side_by_side_in_every_system():
    batch = decode(real("receivers/sbf_tcp_67s.sbf").read_bytes())[0]
    (day := Day(batch.days()[0])).cast(batch)
    pages = Ephemerides()
    for signal in SIGNALS:
        pages |= Ephemerides.from_pages(signal, day.heard(signal))
    heard, pages = relayed.Relayed(), pages.sound().distinct()
    orbits = rtcm_file.orbits(real("makers/rtcm_msm4_week_end.rtcm3"), None).orbits
    heard.add("A", [(message, ms // 1000) for message, (ms, *_) in orbits.items() if ms > 0], Rules())
    alone, both = (relayed.completed(table, heard.data_sets()) for table in (Ephemerides(), pages))
    for table, time_s in ((pages, int(batch.pages["start_ms"].max()) // 1000), (alone, 2010 * 604_800 + 500)):
        wanted, found = (broadcast.status(each, np.array([time_s])) for each in (table, both))
        assert {links.name(n)[0] for n in np.flatnonzero(wanted["healthy"])} >= set("GECR")
        for name, values in wanted.items():
            np.testing.assert_array_equal(found[name], values)


def as_rtcm_carries(file):
    """A station's GPS signals that have both code and phase. RTCM's phase must lie near its code."""
    read = join(part for _, part in file.tables())
    kept = {name: read[name] for name in ("time_ns", "prn")}
    for code in (code for code in rtcm.SIGNALS["G"] if {f"C{code}", f"L{code}"} <= read.keys()):
        cycles = read[f"L{code}"] - read[f"C{code}"] * ranging.CARRIER_MHZ["G"][code[0]] / 299.792458
        kept |= {f"C{code}": read[f"C{code}"], f"L{code}": read[f"L{code}"] - np.round(cycles / 4096) * 4096}
    return kept


@pytest.mark.soak
def test_twelve_real_stations_give_the_same_day_in_rtcm_as_in_rinex(tmp_path):
    table, parts, places = rinex_nav.read(real(range_days.NAV), ("G",)).ephemerides.sound().distinct(), [], {}
    sent = Ephemerides({GPS: table.parts[GPS] | {"first_s": ranging.sent_s(GPS, table.parts[GPS])}})
    for number, path in enumerate(range_days.twelve_files()):
        own = as_rtcm_carries(file := ObservationFile(path, "G", links.COLUMNS))
        parts.append(links.combine("G", own, number))
        places[number], epochs = file.position, rtcm.stream({"G": own}, sent, file.position.xyz_m(), kind=4)
        (tmp_path / f"S{number}_20200010000_15M_0000abcd_000001.rtcm3").write_bytes(b"".join(d for _, d in epochs))
    process.process(recordings.find([str(tmp_path)], None), Archive(tmp_path / "out", Disk()), Rules())
    wanted = dataset.build(measure(RangeEstimator(30), table, places, len(places), join(parts)).errors)
    with xr.open_dataset(tmp_path / "out/2020/001/range-error-2020-001.nc", engine="scipy") as data:
        apart_m = (data.range_error_m - wanted.range_error_m).where(data.healthy)
        assert apart_m.count() > 0.99 * wanted.range_error_m.where(wanted.healthy).count()
        assert np.sqrt((apart_m**2).mean()) < 0.01
        assert data.stations_over.max() == 0
