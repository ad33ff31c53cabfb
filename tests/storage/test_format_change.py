import itertools
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from navstream.formats import rtcm_file
from tests.storage.test_cutter import HOST, cut
from tests.support import rtcm, twin
from tests.support.streams import NOON, block_4017, rawx, run, sfrbx

SBF, UBX = run(NOON, 5), rawx(NOON + 30) + run(NOON + 30, 5, block=sfrbx)


def by_extension(chunks):
    return [(name.extension, data) for name, data in cut((0, chunk) for chunk in chunks).items()]


def test_another_format_begins_another_file():
    for chunks in ([SBF + UBX], [SBF, UBX], [SBF[:70], SBF[70:] + UBX[:40], UBX[40:]]):
        assert by_extension(chunks) == [("sbf", SBF), ("ubx", UBX)]
    assert by_extension([UBX, SBF, UBX]) == [("ubx", UBX), ("sbf", SBF), ("ubx", UBX)]


@given(st.lists(st.integers(0, len(SBF + UBX)), max_size=5))
def test_no_chunking_splits_a_frame_at_the_change(edges):
    files = by_extension((SBF + UBX)[a:b] for a, b in itertools.pairwise([0, *sorted(edges), len(SBF + UBX)]))
    assert b"".join(data for _, data in files) == SBF + UBX
    assert files[0][0] == "sbf"
    assert not any(twin.frames(data)[1] for _, data in files)


def test_a_stream_that_mixes_formats_makes_few_files():
    chunks = [block(1, NOON + 6 * n) for n in range(140) for block in (block_4017, sfrbx)]
    assert len(by_extension(chunks)) == 3


def test_corrections_that_open_a_recording_are_never_read_as_the_stations_own():
    base = b"".join(rtcm.legacy(1000 * (NOON + n), 5, 2.1e7, 0) for n in range(3))
    for chunks in ([base + SBF], [rtcm.position((6.4e6, 0, 0)), SBF], [base, SBF, base + run(NOON + 30, 5)]):
        files = by_extension(chunks)
        assert b"".join(data for _, data in files) == b"".join(chunks)
        assert not any(rtcm_file.look_ahead(iter([data]), Path("part"), None)[0] for _, data in files)
        assert [extension for extension, _ in files].count("rtcm3") == (chunks[0] == base)  # named before SBF came
        assert files[-1][0] == "sbf"
    assert by_extension([base * 900, SBF])[0] == ("rtcm3", base * 900)  # another receiver


def test_rtcm_that_returns_after_days_is_named_for_its_own_week():
    def heard(after_s):
        return [(after_s + n, rtcm.legacy(1000 * (HOST + after_s + n), 5, 2.1e7, 0)) for n in range(1, 6)]

    for days in (1, 5, 14):
        files = cut([*heard(0), (100, b""), *heard(away_s := days * 86_400)])
        assert [name.start_s for name in files] == [HOST, HOST + away_s]
