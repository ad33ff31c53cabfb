import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from navstream.gnss import gpstime
from navstream.link.names import RawName
from navstream.storage.cutter import Cutter
from tests.support import twin
from tests.support.streams import DAY, NOON, block_4017, raw_name, run, sbf, sfrbx
from tests.support.tools import real, slots

HOST = NOON + 700 * 86_400 + 3 * 3600  # a wrong host clock
MIDNIGHT = (DAY + 1) * 86_400


def cut(timed_chunks, limit=64 << 20, close=True):
    """{name: bytes} of the files that have ended."""
    cutter, pieces = Cutter("POTS", "0000abcd", limit), []
    for now_s, data in timed_chunks:
        pieces += cutter.take(data, now_s, HOST + int(now_s))
    pieces += cutter.close(HOST) if close else []
    names = [piece.name for piece in pieces if piece.last]
    assert [name.seq for name in names] == list(range(1, len(names) + 1))
    return {name: b"".join(piece.data for piece in pieces if piece.name == name) for name in names}


def starts(files):
    return [name.start_s for name in files]


STREAM = b"$R: ok\r\n" + run(MIDNIGHT - 18, 2, (1, 2)) + run(MIDNIGHT - 6, 3, (1, 2))


@given(st.lists(st.integers(0, len(STREAM)), max_size=12))
def test_the_cut_follows_the_first_block_of_a_new_quarter_in_any_chunking(edges):
    files = cut((0, STREAM[a:b]) for a, b in itertools.pairwise([0, *sorted(edges), len(STREAM)]))
    assert [str(name) for name in files] == [
        "POTS_20250012345_15M_0000abcd_000001.sbf",
        "POTS_20250020000_15M_0000abcd_000002.sbf",
    ]
    assert list(files.values()) == [STREAM[: 8 + 5 * 60], STREAM[8 + 5 * 60 :]]


def test_stragglers_wild_times_and_unknown_times_cut_nothing():
    odd = [sbf(4000, NOON - 5), sbf(4000, 86_400 * 8), sbf(4000, NOON * 2), sbf(4000, 0, week=0xFFFF, tow_ms=2**32 - 1)]
    data = b"".join(block + odd[n % 4] for n in range(40) for block in [block_4017(1, NOON + 6 * n)])
    assert starts(cut([(0, data + run(NOON + 894, 2))])) == [NOON, NOON + 900]


def test_a_real_jump_in_time_is_followed_either_way():
    assert starts(cut([(0, run(NOON, 5) + run(NOON + 7200, 5) + run(NOON - 7200, 5))])) == [
        NOON,
        NOON + 7200,
        NOON - 7200,
    ]


def test_a_receiver_whose_time_runs_wild_makes_few_files():
    data = b"".join(sbf(4000, NOON + 900 * n) for n in range(10_000))
    files = cut([(0, data)])
    assert len(files) < 220
    assert b"".join(files.values()) == data


def test_a_stream_without_a_date_is_named_by_the_host_and_cut_by_age():
    files = cut((now_s, b"$GPGGA\r\n") for now_s in range(2000))
    assert starts(files) == [HOST, HOST + 900, HOST + 1800]
    assert {name.extension for name in files} == {"raw"}


def test_a_stuck_receiver_clock_cuts_by_age_between_blocks():
    block = block_4017(1, NOON)
    files = cut([(0, block[:30]), *((now_s / 10, block[30:] + block[:30]) for now_s in range(1, 20_000, 7))])
    assert starts(files) == [NOON] * 3
    assert [twin.frames(data)[1] for data in files.values()] == [0, 0, 30]


@pytest.mark.parametrize(("tail", "sealed_s"), [(b"", 60), (b"$@12", 940)])
def test_a_silent_source_has_its_file_sealed_and_no_more_made(tail, sealed_s):
    def files_until(end_s):
        return cut([(0, run(NOON, 2) + tail), *((now_s, b"") for now_s in range(1, end_s + 1))], close=False)

    assert [len(files_until(end_s)) for end_s in (sealed_s - 1, sealed_s, 86_400)] == [0, 1, 1]


@pytest.mark.parametrize("data", [block_4017(1, NOON) * 3000, bytes(180_000)], ids=["blocks", "junk"])
def test_no_file_passes_the_size_limit(data):
    files = cut([(0, data)], limit=50_000)
    assert max(map(len, files.values())) <= 50_000
    assert b"".join(files.values()) == data
    assert sum(len(slots(content)[0]) for content in files.values()) == len(slots(data)[0])


def test_a_real_stream_with_no_time_but_its_subframes_is_cut_into_files_that_decode_alone():
    data = real("receivers/ubx_82min_multi.ubx").read_bytes()
    files = cut((at / 1000, data[at : at + 600]) for at in range(0, len(data), 600))
    assert b"".join(files.values()) == data
    assert starts(files)[1:] == [2414 * 604_800 + second for second in range(594_900, 600_300, 900)]
    assert sum(len(slots(content, name.hint)[0]) for name, content in files.items()) == 5232


def test_a_corrupt_how_cuts_nothing():
    data = run(NOON, 12, block=sfrbx) + sfrbx(1, NOON + 50_004) + run(NOON + 72, 3, block=sfrbx)
    assert starts(cut([(0, data)])) == [NOON]


@pytest.mark.parametrize(
    "text",
    [
        "../POTS_20250011200_15M_0000abcd_000001.sbf",
        "POTS_20250011200_15M_0000abcd_000001.sbf/..",
        "POTS_20250011200_15M_0000abcd_000001.sbf\n",
        "POTS_20250011200_15M_0000abcd_000001.gz",
        "POTS_20250011200_15M_0000abcd_0000001.sbf",
        "POTS_20253661200_15M_0000abcd_000001.sbf",
        "POTS_99999991200_15M_0000abcd_000001.sbf",
        "POTS_00000011200_15M_0000abcd_000001.sbf",
        "POTS_20250012400_15M_0000abcd_000001.sbf",
        "POTS_2025001120\N{ARABIC-INDIC DIGIT ZERO}_15M_0000abcd_000001.sbf",
    ],
)
def test_only_canonical_names_parse(text):
    assert RawName.parse(text) is None
    assert RawName.parse("POTS_20250011200_15M_0000abcd_000001.sbf") == raw_name()


def test_real_ephemeris_blocks_stamped_hours_ago_cut_nothing():
    for name in ("sbf_clean_12s.sbf", "sbf_many_block_types.sbf"):
        assert len(cut([(0, real(f"receivers/{name}").read_bytes())])) == 1


def test_a_host_that_wakes_up_in_1970_still_finds_the_era_of_a_ten_bit_week():
    data, host_s = real("receivers/ubx_m8t_one_prn.ubx").read_bytes(), gpstime.plausible(gpstime.from_unix(0))
    assert {piece.name.start_s // 604_800 for piece in Cutter("POTS", "0000abcd", 1 << 20).take(data, 0, host_s)} == {
        2117
    }


@pytest.mark.parametrize("size", [7, 50, 200, 1000])
def test_rtcm_that_begins_within_a_frame_leaves_its_raw_file_at_once(size):
    data = real("makers/rtcm_msm4_week_end.rtcm3").read_bytes()[5020:12_000]
    files = cut([(0, data[:10]), (1, b""), *((2, data[at : at + size]) for at in range(10, len(data), size))])
    (first, head), *rest = files.items()
    assert (first.extension, {name.extension for name, _ in rest}) == ("raw", {"rtcm3"})
    assert (b"".join(files.values()), len(head) < 500, rest[0][1][0]) == (data, True, 0xD3)
