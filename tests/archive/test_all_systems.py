"""The mask, `message`, `position`, `bits` and the report for every constellation, on real captures."""

import json
from collections import Counter

import numpy as np
import pytest

import navstream
from navstream.archive import contents, grading, records
from navstream.archive.bitstream import Observed
from navstream.gnss import cnav, fields, look, systems
from navstream.gnss.datasets import Heard
from navstream.gnss.geodesy import Position
from navstream.gnss.signals import BY_NAME
from navstream.gnss.systems import glonass
from navstream.voting import mask
from tests.support import tools
from tests.support.constellations import capture, heard, hour_046r, table_of
from tests.support.tools import on_day, process_streams, real

F9P = "receivers/ubx_f9p_nmea.ubx"
LONG = "receivers/ubx_82min_multi.ubx"


def archive_of(folder, name, **rules):
    out = process_streams(folder, {"A": real(name).read_bytes()}, on_day("2026-04-18"), **rules)
    (summary,) = (json.loads(path.read_text()) for path in out.glob("[0-9]*/*/summary.json"))
    return out, summary


@pytest.fixture(scope="module")
def f9p(tmp_path_factory):
    out, summary = archive_of(tmp_path_factory.mktemp("f9p"), F9P)
    return out, summary, navstream.message(summary["date"], summary["date"] + "T24:00", out)


def test_message_has_every_system_and_its_older_parts_stay_gps(f9p):
    said = f9p[2]
    counts = Counter(record["system"] + record["message"] for record in said["gnss_ephemerides"])
    assert counts == {"GLNAV": 9, "GCNAV": 8, "JLNAV": 4, "JCNAV": 4, "EINAV": 7, "RFDMA": 9, "CD1": 8}
    lnav = [record["raw"] for record in said["gnss_ephemerides"] if record["system"] + record["message"] == "GLNAV"]
    assert sorted(lnav, key=lambda raw: raw["m0"]) == sorted(
        (r["raw"] for r in said["ephemerides"]), key=lambda raw: raw["m0"]
    )
    assert {record["scales"] for record in said["time_offsets"]} == {"GPUT", "QZUT", "GAUT", "GAGP", "GLUT", "GLGP"}
    assert {record["system"] for record in said["gnss_almanacs"]} == set("GERC")
    assert {record["model"] for record in said["gnss_ionosphere"]} >= {"KLOBUCHAR", "NEQUICK"}
    assert json.loads(json.dumps(said, allow_nan=False)) == said


def test_the_raw_integers_are_the_bits_that_were_sent(f9p):
    record = next(record for record in f9p[2]["gnss_ephemerides"] if record["system"] == "R")
    words = heard(capture(F9P), BY_NAME["GLO-L1"])[int(record["satellite"][1:])].words
    bits = "".join(f"{word:030b}" for word in words[glonass.string_number(words) == 1][0])
    assert record["raw"]["x"] == int(bits[51:77], 2) * (-1 if bits[50] == "1" else 1)
    assert record["x"] == record["raw"]["x"] * 1000 / 2048


def test_systems_and_satellites_choose_the_senders(f9p):
    out, summary, _ = f9p
    span = summary["date"], summary["date"] + "T24:00"
    chosen = json.loads(tools.navstream("message", *span, "--archive", out, "--systems", "e,Glonass", "--json").stdout)
    assert ({record["system"] for record in chosen["gnss_ephemerides"]}, chosen["ephemerides"]) == (set("ER"), [])
    name = chosen["gnss_ephemerides"][0]["satellite"]
    assert {record["satellite"] for record in navstream.message(*span, out, name)["gnss_ephemerides"]} == {name}
    assert "R" in tools.navstream("message", *span, "--archive", out).stdout
    for wrong in ({"systems": "G,X"}, {"satellite": "S20"}, {"satellite": "E05", "systems": "G"}):
        with pytest.raises(ValueError, match="systems"):
            navstream.message(*span, out, **wrong)


def test_a_long_span_gives_only_the_parts_of_gps_unless_it_asks_for_others(f9p):
    out, summary, said = f9p
    span = summary["date"], np.datetime64(summary["date"]) + 40
    assert navstream.message(*span, out, "G05") == navstream.message(*span, out, "G05", list(said)[:6])
    with pytest.raises(ValueError, match="31 days"):
        navstream.message(*span, out, parts="gnss_ephemerides")


def test_position_takes_the_records_of_every_system(f9p):
    table = table_of(capture(F9P))
    for record in f9p[2]["gnss_ephemerides"]:
        time_s = (np.datetime64(record["last"]) - np.datetime64("1980-01-06")).astype(int)
        found = navstream.position(record, record["last"])
        wanted_m = table.position_m(record["system"], int(record["satellite"][1:]), time_s)
        assert np.linalg.norm([found[axis].item() for axis in "xyz"] - wanted_m) < 5
    for record in f9p[2]["gnss_almanacs"]:
        found = navstream.position(record, record["last"])
        radius_m = np.linalg.norm([found[axis].item() for axis in "xyz"])
        assert 23e6 < radius_m < 46e6


@pytest.mark.parametrize("signal", ["GPS-L2C", "QZS-L1CA", "GAL-E5B", "GLO-L1", "BDS-B1I"])
def test_bits_have_the_clock_of_their_satellite(f9p, signal):
    out, _, said = f9p
    record = next(
        r for r in said["gnss_ephemerides"] if signal in systems.message_named(r["system"], r["message"]).signals
    )
    found = navstream.bits(record["satellite"], record["first"], record["last"], out, signal)
    assert found.clock_offset[0].item() == pytest.approx(
        navstream.position(record, record["first"]).clock_offset.item(), abs=1e-8
    )
    assert found.gps_time.notnull().all()


def test_the_mask_cuts_the_low_satellites_of_every_system(tmp_path):
    name = "receivers/sbf_tcp_63s.sbf"
    place = Position.from_xyz(*capture(name).fixes["xyz_m"][-1].tolist())
    whole, summary = archive_of(tmp_path / "whole", name, min_elevation_deg=-90)
    said = navstream.message(summary["date"], summary["date"] + "T24:00", whole, parts="gnss_ephemerides")
    _, summary = archive_of(tmp_path / "masked", name, min_elevation_deg=60)
    kept, cut = {file["satellite"] for file in summary["files"].values()}, set()
    for record in said["gnss_ephemerides"]:
        found = navstream.position(record, record["last"])
        elevation_deg = look.elevation_deg(look.horizon(place), np.array([found[axis].item() for axis in "xyz"]))
        if abs(elevation_deg - 60) > 1:
            assert (record["satellite"] in kept) == (elevation_deg > 60)
            cut |= {record["system"]} if elevation_deg < 60 else set()
    assert cut == set("GJERC")


@pytest.mark.parametrize(
    "signal", ["GLO-L1", *(pytest.param(s, marks=pytest.mark.soak) for s in ("GAL-E1", "BDS-B1I"))]
)
def test_the_report_maps_every_system(f9p, signal):
    numbers = json.loads(tools.navstream("report", "--archive", f9p[0], "--signal", signal, "--json").stdout)
    assert np.sum(numbers["map"]["slots"]) >= 7 * 86_400_000 // BY_NAME[signal].period_ms


def suspects(signal, pages):
    return grading.suspect(signal, Observed(*pages, np.zeros(len(pages.words), bool)), np.arange(len(pages.words)))


@pytest.mark.parametrize("name", [LONG, "receivers/sbf_tcp_67s.sbf", "receivers/ubx_75s_rawx.ubx", None])
def test_no_real_page_of_a_sound_recording_is_suspect(name):
    batch = capture(name) if name else hour_046r()
    found = {s.name: sum(suspects(s, p).sum() for p in heard(batch, s).values()) for s, _ in batch.by_signal()}
    assert {name: count for name, count in found.items() if count} == {}


def test_a_glonass_string_that_differs_from_its_neighbours_is_suspect():
    signal = BY_NAME["GLO-L1"]
    thrice = (p for p in heard(capture("receivers/ubx_75s_rawx.ubx"), signal).values() if len(p.words) > 30)
    pages = next(thrice)
    words = np.tile(pages.words[:15], (11, 1))  # a real frame, sent through two superframes
    pages = Heard(pages.start_ms[0] + 2000 * np.arange(len(words)), words, np.ones(len(words)))
    words[75:90, 2] ^= np.uint32(0b1111 << 14)  # in every string of one frame
    assert np.flatnonzero(suspects(signal, pages)).tolist() == list(range(75, 90))


def test_the_mask_takes_no_orbit_from_an_almanac_that_calls_its_satellite_unhealthy():
    signal = BY_NAME["GLO-L1"]
    pages = heard(capture("receivers/ubx_75s_rawx.ubx"), signal)
    pages[2] = Heard(*(column[:0] for column in pages[1]))  # heard, but without a data set
    assert mask.orbits([signal], lambda *_: pages).prns("R") - pages.keys()
    for own in pages.values():
        words = own.words[rows := np.isin(glonass.string_number(own.words), range(6, 15, 2))]
        fields.write(words, glonass.string(6, "cn:1").layout, {"cn": 0})
        own.words[rows] = words
    assert not mask.orbits([signal], lambda *_: pages).prns("R") - pages.keys()


def test_a_set_gets_the_delays_that_came_only_on_the_next_day():
    signal = BY_NAME["GPS-L2C"]
    prn, pages = next(iter(heard(capture(LONG), signal).items()))
    words = pages.words.copy()
    clocks = words[rows := cnav.page_type(words) == 30]
    fields.write(clocks, {"type": tuple(range(14, 20))}, {"type": 32})
    words[rows] = clocks
    before, after = (
        {"sets": [record for _, record in records.decode("G", {signal: {prn: own}}, [records.EPHEMERIDES])]}
        for own in (pages._replace(words=words), pages)
    )
    assert {record["tgd"] for record in before["sets"]} == {None}
    merged = contents.merge([before, after])["sets"]
    assert [(r["tgd"], r["raw"]) for r in merged] == [(r["tgd"], r["raw"]) for r in after["sets"]]
