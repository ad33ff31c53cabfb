"""Every block that holds a page is counted, under a signal or under the reason why it is not used."""

import io
import json
import struct
from collections import Counter
from datetime import datetime, timedelta

import pysbf2
import pytest
import pyubx2

from navstream.gnss.signals import SIGNALS
from tests.support import twin
from tests.support.archives import command, put
from tests.support.streams import NOON, WEEK, rawx, sbf, subframe, ubx
from tests.support.tools import decode, real

SBF = ["clean_12s", "e6_b2b", "many_block_types", "one_of_each", "qzs_l6", "tcp_63s", "tcp_67s", "weak_42s"]
UBX = ["2008_sfrb", "75s_rawx", "f9p_nmea", "m8t_one_prn", "x20p"]
CAPTURES = [
    *(f"receivers/sbf_{name}.sbf" for name in SBF),
    *(f"receivers/ubx_{name}.ubx" for name in UBX),
    *("receivers/sbf_truncated.sbf", "receivers/sbf_mixed_nmea_rtcm.bin", "systems/gal_dummy.sbf"),
    *(pytest.param(name, marks=pytest.mark.soak) for name in ("receivers/ubx_82min_multi.ubx", "cases/lossy_link.ubx")),
    pytest.param("systems/gal_e25_dvs.sbf", marks=pytest.mark.soak),
]


def inspect(path):
    return json.loads(command("inspect", path).stdout)


def pages_by_others(name):
    """pyubx2 and pysbf2 frame the file. Some blocks hold the subframes of a whole frame."""
    stream = io.BytesIO(real(name).read_bytes())
    if name.endswith(".ubx"):
        frames = (raw for raw, _ in pyubx2.UBXReader(stream, protfilter=2, parsing=False, quitonerror=0))
        whole = (raw for raw in frames if pyubx2.isvalid_checksum(raw))
        return sum(pyubx2.UBX_MSGIDS.get(raw[2:4], "").startswith("RXM-SFRB") for raw in whole)
    frames = (raw for raw, _ in pysbf2.SBFReader(stream, protfilter=2, parsing=False, quitonerror=0))
    numbers = Counter(int.from_bytes(raw[4:6], "little") & 0x1FFF for raw in frames)
    names = {4069: ("QZSRawL6",)} | pysbf2.SBF_MSGIDS
    kinds = {names.get(number, ("",))[0]: count for number, count in numbers.items()}
    each = {"GPSRawL1C": 2, "QZSRawL1C": 2, "BDSRawB1C": 3, "LBandRaw": 0}
    return sum(count * each.get(kind, 1) for kind, count in kinds.items() if "Raw" in kind)


@pytest.mark.parametrize("name", CAPTURES)
def test_inspect_accounts_for_every_real_page(name):
    report = inspect(real(name))
    unused = sum(count for kinds in report["unused_pages"].values() for count in kinds.values())
    assert sum(signal["pages"] for signal in report["signals"].values()) + unused == pages_by_others(name)
    assert report["unused_pages"].keys() <= {"not_supported"}


def test_what_is_not_supported_is_named():
    assert inspect(real("receivers/ubx_f9p_nmea.ubx"))["unused_pages"] == {"not_supported": {"QZSS L1S": 148}}
    assert "QZSS L6: not supported" in inspect(real("receivers/sbf_qzs_l6.sbf"))["note"]
    novatel = inspect(real("makers/novatel_oem7_e6.nov"))["unused_pages"]
    assert novatel == {"no_time": {"NovAtel GALCNAVRAWPAGE": 260}}


def test_blocks_that_give_no_page_are_counted_by_reason(tmp_path):
    def sfrbx(system, signal, words):
        return ubx(0x0213, bytes([system, 1, signal, 0, words, 0, 2, 0]) + bytes(4 * words))

    blocks = [sbf(number, NOON, bytes([1, 1, 0, 17]) + bytes(10)) for number in (4017, 4018, 4023, 4047, 5898)]
    blocks += [sfrbx(0, 0, 9), sfrbx(0, 0, 11), sfrbx(0, 99, 10), sfrbx(9, 0, 10), ubx(0x0213, b"\0")]
    assert inspect(put(tmp_path / "odd.sbf", b"".join(blocks)))["unused_pages"] == {
        "not_from_the_air": {"SBF 5898": 1},
        "too_long": {"UBX RXM-SFRBX": 1},
        "too_short": {"SBF 4017": 1, "SBF 4018": 1, "SBF 4023": 1, "UBX RXM-SFRBX": 2},
        "unknown_signal": {"SBF 4047 signal 17": 1, "UBX system 0 signal 99": 1, "UBX system 9": 1},
    }


def test_pages_of_altboc_are_those_of_e5b():
    e5b = inspect(real("systems/gal_dummy.sbf"))["signals"]["GAL-E5B"]
    assert e5b["pages"] == 270 + 180  # of signals 21 and 22
    assert e5b["pages"] - sum(e5b["rejected"].values()) > 440


def test_qzss_l1cb_is_a_signal_of_its_own_on_which_both_families_agree():
    words = twin.stored(subframe(4, NOON), "C")
    data = b"".join(sbf(4066, NOON + 6, struct.pack("<6B10I", 184, 1, 0, source, 0, 0, *words)) for source in (6, 38))
    data += rawx(NOON + 6)
    data += b"".join(ubx(0x0213, struct.pack("<8B10I", 5, 4, signal, 0, 10, 0, 2, 0, *words)) for signal in (0, 12))
    pages = decode(data + rawx(NOON + 7))[0].pages
    assert [SIGNALS[number].name for number in pages["signal"]] == ["QZS-L1CA", "QZS-L1CB"] * 2
    assert {(p["prn"], p["verdict"], p["start_ms"], *p["words"][:10]) for p in pages} == {
        (4, 0, NOON * 1000, *subframe(4, NOON))
    }


def test_qzss_l1cb_is_observed(tmp_path):
    command("rinex", f"SITE={real('cases/qzss_l1cb.sbf')}", "--out", tmp_path)
    lines = next(tmp_path.glob("*.rnx")).read_text().splitlines()
    types = next(line for line in lines if line.startswith("J ") and "OBS TYPES" in line)[6:60].split()
    rows = [line for line in lines if line.startswith("J04")]
    assert len(rows) == 3
    assert all(float(row[3 + 16 * types.index(name) :][:14]) > 1e7 for row in rows for name in ("C1E", "L1E"))


def time_message(name, time_s, valid=1):
    """Built by pyubx2."""
    week, tow = divmod(time_s, WEEK)
    utc = datetime.fromisoformat("1980-01-06") + timedelta(seconds=time_s - 18)
    moscow = utc + timedelta(hours=3)
    cycle = (moscow.year - 1996) // 4
    flags, fields = {
        "GAL": ("galTowValid galWnoValid leapSValid", {"galTow": tow, "galWno": week - 1024, "leapS": 18}),
        "BDS": ("sowValid weekValid leapSValid", {"SOW": tow - 14, "week": week - 1356, "leapS": 4}),
        "QZSS": ("qzssTowValid qzssWnoValid leapSValid", {"qzssTow": tow, "qzssWno": week, "leapS": 18}),
        "NAVIC": ("NavICTowValid NavICWnoValid leapSValid", {"NavICTow": tow, "NavICWno": week - 1024, "leapS": 18}),
        "UTC": (
            "validTOW validWKN validUTC",
            dict(zip(("year", "month", "day", "hour", "min", "sec"), utc.timetuple(), strict=False)),
        ),
        "GLO": (
            "todValid dateValid",
            {
                "TOD": (time_s - 18 + 10_800) % 86_400,
                "Nt": (moscow - datetime.fromisoformat(f"{1996 + 4 * cycle}-01-01")).days + 1,
                "N4": cycle + 1,
            },
        ),
        "LS": ("validCurrLs", {"srcOfCurrLs": 2, "currLs": 18}),
    }[name]
    fields |= dict.fromkeys(flags.split(), valid)
    return pyubx2.UBXMessage("NAV", f"NAV-TIME{name}", pyubx2.GET, iTOW=1000 * tow, **fields).serialize()


def ubx_frames(name):
    stream = io.BytesIO(real(name).read_bytes())
    return [raw for raw, _ in pyubx2.UBXReader(stream, protfilter=2, parsing=False, quitonerror=0)]


def ballots(frames):
    pages = decode(b"".join(frames))[0].pages
    return {(SIGNALS[p["signal"]].name, p["start_ms"], p["words"].tobytes()) for p in pages[pages["verdict"] == 0]}


@pytest.mark.parametrize("names", ["GAL", "BDS", "QZSS", "NAVIC", "UTC", "LS GLO"])
def test_any_time_message_gives_real_pages_the_slots_that_the_measurements_give(names):
    frames = [raw for raw in ubx_frames("receivers/ubx_75s_rawx.ubx") if raw[2:4] in (b"\x02\x13", b"\x02\x15")]

    def retimed(valid):
        for raw in frames:
            if raw[3] == 0x15:
                tow, week = struct.unpack_from("<dH", raw, 6)
                yield from (time_message(name, week * WEEK + round(tow), valid) for name in names.split())
            else:
                yield raw

    truth = ballots(frames)
    assert sum(name.startswith("GLO") for name, *_ in truth) > 150
    assert ballots(retimed(1)) == truth
    assert not ballots(retimed(0))


def test_real_nav_timegal_dates_as_nav_timegps_does():
    frames = ubx_frames("receivers/ubx_x20p.ubx")
    by_gps, by_galileo = (ballots(f for f in frames if f[2:4] in (b"\x02\x13", bytes([1, n]))) for n in (0x20, 0x25))
    assert by_galileo == by_gps
    assert len(by_gps) > 200
