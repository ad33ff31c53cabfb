"""The daemon and the commands that read files use the same RTCM."""

import pytest

from navstream.formats import rtcm_file
from navstream.gnss import gpstime
from navstream.link.names import RawName
from navstream.offline.recordings import RecordedFile
from navstream.pipeline import feed as feeds
from navstream.pipeline.ranges import epochs
from navstream.storage.cutter import MIXED_BYTES
from tests.support.streams import run
from tests.support.tools import on_day, real

START_S = on_day("2018-07-14").start_s + gpstime.DAY_S - gpstime.QUARTER_S


@pytest.mark.parametrize(
    ("extension", "rtcm_bytes", "is_used"),
    [("rtcm3", MIXED_BYTES - 2000, False), ("rtcm3", MIXED_BYTES, True), ("sbf", MIXED_BYTES, False)],
)
def test_rtcm_before_another_format_is_used_by_all_or_by_none(tmp_path, monkeypatch, extension, rtcm_bytes, is_used):
    monkeypatch.setattr(feeds, "CHUNK_BYTES", 20_000)  # as it comes live
    data = real("makers/rtcm_msm4_week_end.rtcm3").read_bytes()[:rtcm_bytes] + bytes(1100) + run(START_S, 3)
    (path := tmp_path / str(RawName("GMSD", START_S, "0000abcd", 1, extension))).write_bytes(data)
    file = RecordedFile.at(path, None, None)
    for feed in feeds.Feed(file, 0).readings():
        fixes = sum(len(batch.fixes) for _, batch in feed.batches())
    ranges, offline = epochs.read(file, len(data)), rtcm_file.look_ahead(iter([data]), path, None)[0]
    assert {bool(each) for each in (fixes, len(ranges.links), len(ranges.messages), offline)} == {is_used}
    assert feed.counts.valid == 3
    assert not feeds.is_wary(feed.reading)
    assert bool(feeds.Feed(file, 0, reading=feed.reading).rtcm) == is_used  # as after a restart
