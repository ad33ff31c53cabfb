import gzip
import json

import numpy as np
import pytest

from navstream.formats import rinex_nav, rtcm_file, rtcm_orbits
from navstream.formats.obs_file import ObservationFile
from navstream.gnss import gpstime, moments
from navstream.gnss.columns import take
from navstream.gnss.ephemerides import Ephemerides
from navstream.inputs.text import InputError
from navstream.offline.range_error.api import range_error
from navstream.receivers._scanner import Scanner
from navstream.receivers._sink import Sink
from navstream.tec.api import measure_tec
from tests.support import range_days, rtcm
from tests.support import rtcm_references as references
from tests.support.streams import NOON
from tests.support.tools import navstream, on_day, real

# A time just before the first epoch, the leap seconds, and how far BeiDou's tags are behind.
FILES = {
    "rtcm_msm4_week_end": ("2018-07-14T23:50:00", 18, 14),
    "rtcm_msm7_2012": ("2012-10-13T23:59:00", 16, 0),
    "rtcm_msm_and_legacy": ("2018-01-04T09:00:00", 18, 14),  # any Thursday since 2017
    "rtcm_trimble": ("2017-12-29T20:11:00", 18, 14),
}
WEEK_END = "makers/rtcm_msm4_week_end.rtcm3"


def dated(name):
    return on_day("2018-01-04") if "legacy" in name else None


def largest_difference(ours, theirs):
    return max(abs(ours[key] - value) for key, value in theirs.items())


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("rtcm_msm4_week_end", slice(660_000, 690_000)),  # the week ends in it
        ("rtcm_msm7_2012", slice(30_000)),
        ("rtcm_msm_and_legacy", slice(None)),
        ("rtcm_trimble", slice(20_000)),
        *(pytest.param(name, slice(None), marks=pytest.mark.soak) for name in FILES if "legacy" not in name),
    ],
)
def test_every_observation_equals_pyrtcms(tmp_path, name, part):
    (path := tmp_path / "part").write_bytes(data := real(f"makers/{name}.rtcm3").read_bytes()[part])
    start, *scales = FILES[name]
    ours = references.values(references.tables(path, date=on_day(start[:10]))[0])
    theirs = references.pyrtcm(references.messages(data), moments.parse_ms(start), *scales)
    assert ours.keys() == theirs.keys()
    assert largest_difference(ours, theirs) < 1e-6
    assert len({time_ms // references.WEEK_MS for time_ms, _, _ in ours}) == 1 + ("T23" in start)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.soak] * ("week_end" in name)) for name in FILES]
)
def test_every_observation_of_convbin_is_among_ours(tmp_path, name):
    path = real(f"makers/{name}.rtcm3")
    ours = references.values(references.tables(path, date=dated(name))[0])
    theirs = references.values(references.tables(references.convbin(path, FILES[name][0], tmp_path)[0])[0])
    if "2012" in name:  # it keeps only BeiDou, and puts that 14 s late
        theirs = {(time_ms - 14_000, *rest): value for (time_ms, *rest), value in theirs.items()}
    assert len(theirs) > 9000
    assert largest_difference(ours, theirs) < 0.001  # RINEX has three decimals, and convbin's Doppler 24 bits


def test_beidou_of_2012_lies_on_the_epochs_whose_clock_noise_it_shares():
    tables = references.tables(real("makers/rtcm_msm7_2012.rtcm3"))[0]

    def noise(table, name):
        assert len(np.unique(table["time_ns"])) == 257
        whole = [own for prn in np.unique(table["prn"]) if len(own := table[name][table["prn"] == prn]) == 257]
        return np.nanmedian(np.diff(whole, 2), axis=0)

    assert np.array_equal(*(np.unique(tables[system]["time_ns"]) for system in "GC"))
    assert np.corrcoef(noise(tables["G"], "L1C"), noise(tables["C"], "L2I"))[0, 1] > 0.9


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("rtcm_msm4_week_end", 150_000),
        ("rtcm_msm7_2012", None),
        pytest.param("rtcm_msm4_week_end", None, marks=pytest.mark.soak),
    ],
)
def test_ephemerides_equal_convbins(tmp_path, name, part):
    (path := tmp_path / "part").write_bytes(real(f"makers/{name}.rtcm3").read_bytes()[:part])
    theirs = rinex_nav.read(references.convbin(path, FILES[name][0], tmp_path)[1], rinex_nav.ALL).ephemerides.parts
    ours = rtcm_orbits.ephemerides(*rtcm_file.orbits(path, None)).parts
    assert ours.keys() == theirs.keys() >= {("G", "LNAV"), ("R", "FDMA")}
    for key, sets in theirs.items():
        own, other = (np.lexsort((each["toe_s"], each["prn"])) for each in (ours[key], sets))
        for column in sets.keys() - {"line", "first_s", "usable_s", "last_s", "ttom_s", "week"}:  # of the reception
            if not np.isnan(sets[column]).all():  # RINEX 3.04 lacks GLONASS's fifth line
                assert ours[key][column][own] == pytest.approx(sets[column][other], rel=1e-11, abs=0), (key, column)


@pytest.mark.parametrize("name", ["plain", "GMSD_20260101.rtcm3"])
@pytest.mark.parametrize("source", ["rtcm_msm4_week_end", "rtcm_msm7_2012", "rtcm_trimble"])
def test_a_stream_dates_itself_from_its_first_epoch_on_whatever_the_name_says(tmp_path, source, name):
    (tmp_path / name).write_bytes(real(f"makers/{source}.rtcm3").read_bytes()[:150_000])
    tables, file = references.tables(tmp_path / name)
    first_ms, last_ms = (end(end(each["time_ns"]) for each in tables.values()) // 10**6 for end in (min, max))
    assert 0 < first_ms - moments.parse_ms(FILES[source][0]) < 60_000
    assert last_ms - first_ms < 200_000
    assert not file.problems


@pytest.mark.parametrize(("first", "second"), [("trimble", "msm4_week_end"), ("msm4_week_end", "msm7_2012")])
def test_recordings_that_lie_weeks_apart_give_the_same_joined_as_alone(tmp_path, first, second):
    """The second pair both lie at the end of a week, so the gap looks like a step back of minutes."""
    parts = [real(f"makers/rtcm_{name}.rtcm3").read_bytes() for name in (first, second)]
    (tmp_path / "joined").write_bytes(parts[0][-150_000:] + parts[1][:262_144])
    (tmp_path / "first").write_bytes(parts[0][-150_000:])
    (tmp_path / "second").write_bytes(parts[1][:262_144])
    read = [references.tables(tmp_path / name) for name in ("joined", "first", "second")]
    joined, *alone = (
        {(system, *row) for system, table in tables.items() for row in zip(table["time_ns"], table["prn"], strict=True)}
        for tables, _ in read
    )
    assert joined == alone[0] | alone[1]
    assert not read[0][1].problems


def epochs_at(*times_s):
    return b"".join(rtcm.legacy(1000 * time_s, 5, 2.1e7, 0) for time_s in times_s)


def days_apart(days, first_dated=True):
    later = NOON + days * 86_400
    first = epochs_at(NOON, NOON + 1) + rtcm.date(1000 * NOON) * first_dated
    return first + epochs_at(later + 2, later + 3) + rtcm.date(1000 * later) * 2, [NOON, NOON + 1, later + 2, later + 3]


@pytest.mark.parametrize("first_dated", [True, False])
@pytest.mark.parametrize("days", [1, 4, 10, -5])
def test_epochs_after_a_gap_wait_for_the_streams_date(tmp_path, days, first_dated):
    data, times_s = days_apart(days, first_dated)
    (tmp_path / "joined").write_bytes(data + epochs_at(last_s := times_s[-1] + 7200))  # which no date follows
    tables, file = references.tables(tmp_path / "joined", date=gpstime.DateHint(NOON, 0))
    assert (sorted(tables["G"]["time_ns"] // 10**9), file.problems) == (sorted([*times_s, last_s]), [])


def test_a_gap_of_whole_weeks_cannot_be_seen_and_is_reported(tmp_path):
    (tmp_path / "joined").write_bytes(days_apart(14)[0])
    (problem,) = references.tables(tmp_path / "joined")[1].problems
    assert "in the wrong week" in problem.message


def test_import_refuses_recordings_that_it_could_not_cut_into_the_right_weeks(tmp_path):
    (config := tmp_path / "stations.toml").write_text('[daemon]\ndata_dir = "data"\n[stations.A]\n')
    for days, status in ((4, 1), (1, 0)):
        (tmp_path / "joined").write_bytes(days_apart(days)[0])
        said = navstream("import", f"A={tmp_path / 'joined'}", "--config", config, status=status).stderr
        assert ("three days apart" in said, any(tmp_path.glob("data/raw/A/*/*/*"))) == (status, not status)


@pytest.mark.parametrize(
    "name",
    ["ORIV_20180104.rtcm3", "oriv-2018-01-03_1200.RTCM.gz", "ORIV00FIN_S_20180040900_01H_MO.rtcm3", "oriv004j.18_"],
)
def test_a_name_dates_a_stream_that_has_no_date(tmp_path, name):
    data = real("makers/rtcm_msm_and_legacy.rtcm3").read_bytes()
    (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    assert (
        gpstime.iso(references.tables(tmp_path / name)[0]["R"]["time_ns"].min().item() // 10**9)
        == "2018-01-04T09:03:57"
    )


def test_without_any_date_the_error_names_the_option_which_then_serves(tmp_path):
    path = real("makers/rtcm_msm_and_legacy.rtcm3")
    assert "give that with --date" in navstream("rinex", path, "--out", tmp_path, status=1).stderr
    (day,) = json.loads(navstream("rinex", path, "--out", tmp_path, "--date", "2018-01-04", "--json").stdout)["days"]
    assert (day["date"], day["epochs"]) == ("2018-01-04", 34)


def test_glonass_is_on_the_epochs_of_gps_even_by_a_date_with_other_leap_seconds():
    tables = references.tables(real("makers/rtcm_msm_and_legacy.rtcm3"), date=on_day("2015-08-13"))[0]
    assert np.array_equal(*(np.unique(tables[system]["time_ns"]) for system in "RS"))


def test_position_and_equipment_are_pyrtcms_and_phases_without_a_channel_are_counted():
    tables, file = references.tables(real("makers/rtcm_trimble.rtcm3"))
    assert file.position.xyz_m() == pytest.approx((830573.1625, -4803148.5253, 4100083.9344), abs=1e-3)
    assert file.installation[5:11] == ("TRIMBLE BD970", "5716C02380", "5.11,16/DEC/2015", "", "", 0)
    assert "L1C" not in tables["R"]
    assert rtcm_file.remarks(file.unused) == [
        "of RTCM, these are left out: 1,530 GLONASS phases without a frequency number"
    ]
    known = references.tables(real("makers/rtcm_trimble.rtcm3"), channels=dict.fromkeys(range(25), 1))[0]
    assert np.isfinite(known["R"]["L1C"]).sum() == 765


def test_corrections_among_a_receivers_blocks_change_nothing_even_if_they_come_first(tmp_path):
    own, base = (real(name).read_bytes() for name in ("receivers/ubx_75s_rawx.ubx", "makers/rtcm_trimble.rtcm3"))
    (tmp_path / "alone").write_bytes(own)
    (tmp_path / "mixed").write_bytes(base[:20_000] + own + base[20_000:])
    (alone, first), (mixed, second) = (references.tables(tmp_path / name) for name in ("alone", "mixed"))
    assert references.values(mixed) == references.values(alone)
    assert (second.position, second.installation) == (first.position, first.installation)
    assert second.unused["messages among another format's"] > 600
    with pytest.raises(InputError, match="not read among another format"):
        references.tables(real("receivers/sbf_mixed_nmea_rtcm.bin"))


def test_tec_of_a_real_stream_needs_no_other_file():
    with pytest.warns(UserWarning, match="."):
        data = measure_tec(real(WEEK_END), min_arc_minutes=5, receiver_bias=0)
    assert int(data.vtec.count()) > 5000


def test_range_errors_of_a_real_stream_are_small_by_its_own_ephemerides():
    with pytest.warns(UserWarning, match="one station cannot confirm|P1-C1"):
        data = range_error(real(WEEK_END))
    measured = data.range_error_m.dropna("satellite", how="all")
    assert {name[0] for name in measured.satellite.values} >= set("GREC")
    assert float(abs(measured).median()) < 2
    assert json.loads(data.events) == []


def test_a_stream_of_ephemerides_alone_serves_as_nav(tmp_path):
    sink = Sink()
    sink.frames = {("RTCM", kind): [] for kind in rtcm_orbits.LAYOUTS}
    Scanner(sink).push(data := real(WEEK_END).read_bytes()[:500_000])
    for frame in (frames := {frame for each in sink.frames.values() for frame in each}):
        data = data.replace(frame, b"")
    (observed := tmp_path / "GMSD_20180714.rtcm3").write_bytes(data)
    (nav := tmp_path / "BCEP.rtcm3").write_bytes(b"".join(sorted(frames)))
    with pytest.warns(UserWarning, match="."):
        assert int(measure_tec(observed, nav=nav, min_arc_minutes=2, receiver_bias=0).vtec.count()) > 1000
    with pytest.warns(UserWarning, match="."):
        measured = range_error(observed, nav=nav).range_error_m.dropna("satellite", how="all")
    assert {name[0] for name in measured.satellite.values} >= set("GRC")
    assert float(abs(measured).median()) < 2
    with pytest.raises(InputError, match="RTCM 3 without ephemerides"):
        range_error(observed, nav=observed)


def test_purify_votes_rtcm_with_rinex(tmp_path):
    (part := tmp_path / "part").write_bytes(real(WEEK_END).read_bytes()[:150_000])
    theirs = references.convbin(part, FILES["rtcm_msm4_week_end"][0], tmp_path)[1]
    options = ["--date", "2018-07-14", "--min-stations", 2, "--out", tmp_path / "out", "--json"]
    report = json.loads(navstream("purify", f"AAAA={part}", f"BBBB={theirs}", *options).stdout)
    counts = {
        (system, name): (each["records"], each["discarded"])
        for system, own in report["systems"].items()
        for name, each in own.items()
    }
    both = {("E", "INAV"): 7, ("E", "FNAV"): 7, ("R", "FDMA"): 10, ("C", "D1"): 7, ("C", "D2"): 4}
    assert counts == {key: (count, 0) for key, count in both.items()}
    options[1] = "2018-07-15"
    report = json.loads(navstream("purify", f"AAAA={part}", f"BBBB={theirs}", *options).stdout)
    assert (report["messages"]["toc"], report["discarded"], report["ties"]) == (16, 0, [])


def test_purify_reads_a_stream_of_ephemerides_alone(tmp_path):
    parsed = references.messages(real(WEEK_END).read_bytes()[:25_000])
    (tmp_path / "BCEP.rtcm3").write_bytes(b"".join(each.serialize() for each in parsed if not each.ismsm))
    options = ["--date", "2018-07-14", "--out", tmp_path / "out", "--json"]
    systems = json.loads(navstream("purify", tmp_path / "BCEP.rtcm3", *options).stdout)["systems"]
    assert (systems["R"]["FDMA"]["records"], systems["C"]["D1"]["records"]) == (10, 7)


@pytest.mark.parametrize("relays", [1, 2])
def test_a_wrong_ephemeris_confirms_an_event_only_if_two_stations_relay_it(tmp_path, relays):
    table = rinex_nav.read(real(range_days.NAV)).ephemerides.sound().distinct()
    (sets,) = table.parts.values()
    sets["af0"] = sets["af0"] + 2e-7 * (sets["prn"] == 12)  # 60 m
    for nth, path in enumerate(path for path in range_days.twelve_files() if path.name[:4] in ("ANMG", "BAKO")):
        file = ObservationFile(path)
        early = next(file.tables())[1]
        early = take(early, early["time_ns"] < early["time_ns"].min() + 1200 * 10**9)
        parts = rtcm.stream({"G": early}, table if nth < relays else Ephemerides(), file.position.xyz_m())
        (tmp_path / f"{path.name[:4]}_20200101.rtcm3").write_bytes(b"".join(data for _, data in parts))
    (event,) = json.loads(range_error(tmp_path, bias=real(range_days.BIAS)).events)
    assert (event["satellite"], event["confirmed"]) == ("G12", relays == 2)
    assert event["size_m"] == pytest.approx(60, abs=3)
    if relays == 2:  # as --nav, they may be two files of one station
        with pytest.warns(UserWarning, match="confirm no event"):
            data = range_error(tmp_path, nav=sorted(tmp_path.iterdir()), bias=real(range_days.BIAS))
        assert [(each["satellite"], each["confirmed"]) for each in json.loads(data.events)] == [("G12", False)]
