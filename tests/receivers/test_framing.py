import binascii
import hashlib
import random
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyubx2 import GET, UBXMessage

from navstream.gnss.geodesy import Position
from navstream.gnss.signals import GPS_L1CA
from navstream.receivers import _novatel, _sbf
from navstream.receivers._format import Crc
from navstream.receivers._quarters import QuarterFinder
from tests.support import streams, twin
from tests.support.streams import NOON, block_4017, sbf, sfrbx, ubx
from tests.support.tec_tools import novatel
from tests.support.tools import decode, expected, on_day, real, slots

WITH_LNAV = ["sbf_clean_12s.sbf", "sbf_weak_42s.sbf", "sbf_tcp_67s.sbf", "sbf_tcp_63s.sbf", "sbf_one_of_each.sbf"]
WITH_LNAV += ["ubx_82min_multi.ubx", "ubx_75s_rawx.ubx", "ubx_f9p_nmea.ubx", "ubx_x20p.ubx", "ubx_m8t_one_prn.ubx"]
WITHOUT = ["sbf_mixed_nmea_rtcm.bin", "sbf_truncated.sbf", "sbf_many_block_types.sbf", "sbf_e6_b2b.sbf"]
WITHOUT += ["sbf_qzs_l6.sbf", "ubx_2008_sfrb.ubx"]
POTS = Position(52.3793, 13.0661, 144.0)


def found(data, cuts=()):
    scanner = decode(data, cuts=cuts)[1].scanner
    return scanner.blocks(), scanner.skipped_bytes


@pytest.mark.parametrize("name", WITH_LNAV + WITHOUT)
def test_real_captures_have_the_blocks_that_other_decoders_count(name):
    facts = expected("receivers")[name]
    blocks = facts.get("blocks_by_id") or facts["frames_by_class_id"]
    skipped = facts.get("bytes_outside_blocks", facts.get("bytes_outside_frames"))
    if "rtcm" in name:  # pyrtcm finds these two, of 35 bytes
        blocks, skipped = blocks | {"RTCM-1005": 1, "RTCM-1230": 1}, skipped - 35
    assert found(real(f"receivers/{name}").read_bytes()) == (blocks, skipped)


@pytest.mark.parametrize("name", WITH_LNAV)
def test_real_captures_give_the_expected_subframes_in_any_chunking(name):
    facts, data = expected("receivers")[name]["gps_lnav"], real(f"receivers/{name}").read_bytes()
    whole = decode(data, on_day("2024-01-01"))[0]
    valid = whole.of(GPS_L1CA)[whole.of(GPS_L1CA)["verdict"] == 0]
    listed = b"".join(struct.pack(">B10I", page["prn"], *page["words"]) for page in valid)
    assert (len(whole.of(GPS_L1CA)), len(valid)) == (facts["subframes"], facts["valid"])
    assert hashlib.sha256(listed).hexdigest() == facts["valid_sha256"]
    ends = (valid["start_ms"] // 1000 + 6) % streams.WEEK
    assert (ends.min(), ends.max()) == (facts["how_min_s"], facts["how_max_s"])

    pieces = decode(data, on_day("2024-01-01"), np.random.default_rng(1).integers(0, len(data), len(data) // 40))[0]
    assert (pieces.pages.tobytes(), pieces.fixes.tobytes()) == (whole.pages.tobytes(), whole.fixes.tobytes())


@pytest.mark.parametrize("name", [*WITH_LNAV[:4], *WITHOUT[:2]])
def test_real_fixes_equal_those_of_another_decoder(name):
    latitude, longitude, height = expected("receivers")[name]["last_pvt_lat_rad_lon_rad_height_m"]
    fixes = decode(real(f"receivers/{name}").read_bytes())[0].fixes
    for xyz in fixes["xyz_m"][fixes["time_ms"] == fixes["time_ms"][-1]]:  # of blocks 4006 and 4007
        place = Position.from_xyz(*xyz.tolist())
        assert np.radians(place[:2]) == pytest.approx([latitude, longitude], abs=2e-7)
        assert place.height_m == pytest.approx(height, abs=1)


def test_ublox_time_and_position_as_another_library_encodes_them():
    when = {"iTOW": NOON % streams.WEEK * 1000, "gnssFixOk": 1, "validDate": 1, "validTime": 1, "fixType": 3}
    pvt = UBXMessage("NAV", "NAV-PVT", GET, year=2025, month=1, day=1, lat=52.3793, lon=13.0661, height=144_000, **when)
    x, y, z = (round(100 * value) for value in POTS.xyz_m())
    flags = {"gpsFix": 3, "gpsfixOK": 1, "wknSet": 1, "towSet": 1}
    sol = UBXMessage("NAV", "NAV-SOL", GET, iTOW=when["iTOW"], week=2347, ecefX=x, ecefY=y, ecefZ=z, **flags)
    for message in (pvt, sol):
        batch = decode(message.serialize() + sfrbx(1, NOON))[0]
        assert batch.fixes["time_ms"].tolist() == batch.of(GPS_L1CA)["start_ms"].tolist() == [NOON * 1000]
        assert batch.fixes["xyz_m"][0] == pytest.approx(POTS.xyz_m(), abs=1)


def test_polarx2_fixes_are_read_unless_flagged_or_absurd():
    def block(number, error, *values):
        return sbf(number, NOON, struct.pack("<6B3d", 8, error, 1, 0, 0, 0, *values) + bytes(32))

    angles = (*np.radians(POTS[:2]), POTS.height_m)
    good = block(5903, 0, *POTS.xyz_m()) + block(5904, 0, *angles)
    bad = block(5903, 1, *POTS.xyz_m()) + block(5903, 0, 0, 0, 0) + block(5904, 0, -2e10, -2e10, -2e10)
    fixes = decode(good + bad + block(5904, 0, np.nan, 0, 0))[0].fixes
    assert fixes["xyz_m"].tolist() == [np.rint(POTS.xyz_m()).tolist()] * 2


def test_replies_false_syncs_and_other_protocols_split_at_every_offset_hide_no_block():
    inner = sbf(4000, NOON)
    parts = [b"$R: setSBFOutput, Stream1\r\nCOM1>$", block_4017(1, NOON), b"$$@", b"$@" + bytes(6), block_4017(2, NOON)]
    parts += [b"$GPGGA,1*7F\r\n\xd3\x00\x03$@\xb5abc", sbf(4001, NOON, b"\0\0" + inner), b"\xb5", sfrbx(3, NOON), b"$"]
    data = b"".join(parts)
    outside = sum(len(parts[n]) for n in (0, 2, 3, 5, 7, 9))
    for cut in range(len(data)):
        assert found(data, [cut]) == ({"4017": 2, "4001": 1, "02-13": 1}, outside)


@pytest.mark.parametrize("step", [37, pytest.param(1, marks=pytest.mark.soak)])
def test_whatever_length_a_damaged_block_claims_the_next_blocks_are_found(step):
    damaged, rest = bytearray(block_4017(1, NOON)), streams.run(NOON, 3)
    for length in {*range(300), *range(0, 65_536, step), *range(65_500, 65_536)} - {60}:
        damaged[6:8] = struct.pack("<H", length)
        assert len(decode(bytes(damaged) + rest, count_blocks=False)[0].of(GPS_L1CA)) == 3


LONGEST = [b"$@\0\0\0\0\xfc\xff\0\0\0\0", b"\xb5\x62\x02\x13\x00\x20", b"\xaa\x44\x12\x1c\0\0\0\0\0\x80"]
LONGEST += [b"\xd3\x03\xff\x43\x50"]


@pytest.mark.parametrize("claim", LONGEST)
def test_a_flood_of_the_longest_false_claims_is_not_held_and_hides_nothing(claim):
    flood = claim * (3_000_000 // len(claim))
    long_frames = sbf(4000, NOON, bytes(range(256)) * 255) + ubx(0x0A04, bytes(range(256)) * 32)
    data = flood + streams.run(NOON, 2) + novatel(7, 0, bytes(range(256)) * 9) + long_frames + bytes(70_000)
    blocks = {"4017": 2, "4000": 1, "0A-04": 1, "NovAtel-7": 1}
    assert found(data, range(0, len(data), 1000)) == (blocks, len(flood) + 70_000)


PIECES = st.one_of(
    st.binary(max_size=20),
    st.builds(lambda body: sbf(4000, NOON, body), st.binary(max_size=300)),
    st.builds(ubx, st.sampled_from([0x0213, 0x0215, 0x0107, 0x0106, 0x0120]), st.binary(max_size=300)),
    st.builds(
        lambda number, body: sbf(number, NOON, body), st.sampled_from([4017, 5895, 4007]), st.binary(max_size=70)
    ),
    st.builds(lambda words: b"$@\0\0\0\0" + struct.pack("<H", 4 * words), st.integers(0, 300)),
    st.builds(lambda length: b"\xb5\x62\1\1" + struct.pack("<H", length), st.integers(0, 1200)),
)


@given(st.lists(PIECES, max_size=30), st.lists(st.integers(0, 5000), max_size=20))
def test_any_mixture_in_any_chunking_frames_as_the_twin_does(pieces, cuts):
    data = b"".join(pieces)
    assert found(data, [cut for cut in cuts if cut < len(data)]) == twin.frames(data)


def test_other_signals_in_sfrbx_are_not_taken_for_lnav():
    payload = sfrbx(1, NOON)[6:-2]
    others = [ubx(0x0213, payload[:n] + bytes([value]) + payload[n + 1 :]) for n, value in ((0, 5), (2, 4), (4, 9))]
    assert slots(streams.rawx(NOON) + b"".join(others)) == ([], [])


def test_each_way_of_computing_a_crc_equals_the_standard_librarys():
    tables = Crc(0x1021, 16)
    for length in [*range(200), 4092, 65_528]:
        data = random.Random(length).randbytes(length)
        for crc in (tables, _sbf.CHECKSUM):
            assert crc(data).to_bytes(2, "little") == binascii.crc_hqx(data, 0).to_bytes(2, "big")
        assert _novatel.CHECKSUM(data) == ~binascii.crc32(data, 0xFFFFFFFF) & 0xFFFFFFFF
    assert Crc(0x864CFB, 24)(b"123456789").to_bytes(3, "little").hex() == "cde703"  # CRC-24Q's check value


def test_a_recorder_counts_what_inspect_counts_and_leaves_novatel_raw():
    for name, protocol in (("sbf_tcp_63s.sbf", "sbf"), ("ubx_x20p.ubx", "ubx"), ("novatel_oemv_2009.gps", None)):
        data, finder = real(f"receivers/{name}").read_bytes(), QuarterFinder()
        finder.feed(data, NOON, False)
        assert (finder.blocks(), finder.protocol) == (found(data)[0], protocol)
