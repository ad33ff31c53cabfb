import itertools
import random

import numpy as np
import pytest

from navstream.formats import rtcm_file, rtcm_orbits
from navstream.gnss import moments
from navstream.gnss.gpstime import DateHint
from navstream.receivers import _rtcm, observations
from navstream.receivers._quarters import QuarterFinder
from navstream.receivers._rows import Rows
from navstream.receivers._scanner import Scanner
from navstream.receivers._sink import Sink
from navstream.receivers.measurements import ROW, Stream
from tests.support import rtcm, streams
from tests.support import rtcm_references as references
from tests.support.tools import decode, real

NOON_MS = streams.NOON * 1000
RANGE_M = 21_234_567.891
CELLS = {(5, "1C"): (RANGE_M, RANGE_M / 0.190293672798)}
NEAR = DateHint(streams.NOON, 900)


def scan(data, hint=NEAR, cuts=()):
    sink = Sink(systems=observations.SYSTEMS)
    sink.observations, scanner = Rows(ROW.itemsize), Scanner(sink)
    reader = _rtcm.switch_on(scanner, hint)
    reader.orbits = {}
    for start, end in itertools.pairwise([0, *sorted(cuts), len(data)]):
        scanner.push(data[start:end])
    scanner.finish()
    return np.frombuffer(sink.observations.take(), ROW), reader


def times_ms(data, hint=NEAR):
    return (scan(data, hint)[0]["time_ns"] // 10**6).tolist()


def epoch(time_ms, systems="GRC", **options):
    cells = {"C": {(5, "2I"): (RANGE_M, np.nan)}}
    return b"".join(rtcm.msm(s, time_ms, cells.get(s, CELLS), more=s != systems[-1], **options) for s in systems)


@pytest.mark.parametrize("kind", [4, 5, 6, 7])
def test_each_msm_is_read_as_pyrtcm_reads_it(kind):
    cells = CELLS | {(5, "2C"): (RANGE_M + 3, np.nan), (9, "2C"): (RANGE_M + 1e6, np.nan)}
    data, stream = rtcm.msm("G", NOON_MS, cells, kind), Stream("G")
    _rtcm.switch_on(stream.scanner, NEAR)
    ours = references.values(stream.feed(data, final=True))
    assert ours == pytest.approx(references.pyrtcm(references.messages(data), NOON_MS, 18), abs=1e-6)
    assert ours[NOON_MS, "G05", "C1C"] == pytest.approx(RANGE_M, abs=0.01)


def test_real_1004_and_1012_alone_equal_pyrtcms():
    parsed = references.messages(real("makers/rtcm_msm_and_legacy.rtcm3").read_bytes()[:15_000])
    parsed, stream = [each for each in parsed if not each.ismsm], Stream(observations.SYSTEMS)
    _rtcm.switch_on(stream.scanner, DateHint(streams.NOON + 86_400, 0))
    ours = references.values(stream.feed(b"".join(each.serialize() for each in parsed), final=True))
    assert ours == pytest.approx(references.pyrtcm(parsed, NOON_MS + 20 * 3_600_000, 18), abs=1e-6)
    assert {"G", "R", "S"} == {satellite[0] for _, satellite, _ in ours}


def test_the_cutting_of_a_real_stream_changes_nothing():
    data = real("makers/rtcm_msm4_week_end.rtcm3").read_bytes()[:100_000]
    (whole, first), (cut, second) = scan(data), scan(data, cuts=random.Random(1).sample(range(len(data)), 3000))
    assert (whole.tobytes(), first.orbits) == (cut.tobytes(), second.orbits)


@pytest.mark.parametrize("systems", ["GRC", "RCG", "R", "C"])
@pytest.mark.parametrize("moment", ["2025-01-05T00:00:00", "2025-01-04T21:00:18", "2017-01-01T00:00:22"])
def test_all_time_scales_meet_across_the_ends_of_their_weeks_and_a_leap_second(systems, moment):
    middle_ms = moments.parse_ms(moment)
    wanted = [middle_ms + 1000 * n for n in range(-20, 20, 2)]  # not the leap second, which has no time of day
    data = b"".join(epoch(time_ms, systems) for time_ms in wanted)
    assert times_ms(data, DateHint(middle_ms // 1000 + 200_000, 0)) == [each for each in wanted for _ in systems]


def test_a_leap_second_that_the_table_lacks_is_learnt_in_three_epochs():
    wanted = range(NOON_MS, NOON_MS + 150_000, 30_000)
    data = b"".join(rtcm.msm("G", ms, CELLS, more=True) + rtcm.msm("R", ms - 1000, CELLS) for ms in wanted)
    assert times_ms(data)[4:] == [each for each in wanted[2:] for _ in "GR"]


def test_the_streams_date_outranks_the_hint_but_one_stale_ephemeris_does_not():
    week_ms = rtcm.WEEK_MS
    data = epoch(NOON_MS, "G") + rtcm.date(NOON_MS - 9 * week_ms) + epoch(NOON_MS + 1000, "G")
    assert times_ms(data) == [NOON_MS, NOON_MS + 1000 - 9 * week_ms]

    def orbit(prn):
        week, toe = NOON_MS // week_ms - 1, NOON_MS % week_ms // 16_000
        return rtcm.packed((1019, 12), (prn, 6), (week, 10), (0, 260), (toe, 16), (0, 184))

    for prns, moved_ms in (([1] * 9, 0), ([1, 2], week_ms)):
        data = epoch(NOON_MS, "G") + b"".join(map(orbit, prns)) + epoch(NOON_MS + 1000, "G")
        assert times_ms(data)[-1] == NOON_MS + 1000 - moved_ms


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_an_epoch_in_three_forms_stands_once_in_the_finest(order):
    def forms(time_ms):
        three = rtcm.legacy(time_ms, 5, RANGE_M, 1), rtcm.msm("G", time_ms, CELLS, 4), rtcm.msm("G", time_ms, CELLS, 7)
        return b"".join(three[n] for n in order)

    rows = scan(forms(NOON_MS) + forms(NOON_MS + 1000) + forms(NOON_MS + 2000) + forms(NOON_MS + 1000))[0]
    first, second = (rows[rows["code"] == int.from_bytes(code)] for code in (b"G1C", b"G2W"))
    assert first["C"] == pytest.approx([RANGE_M] * 3, abs=0.0003)
    assert len(second) == 3  # which only 1004 has


def test_a_legacy_phase_runs_on_through_its_rollover():
    ahead_m = [260, 261, 262 - 1500 * 0.190293672798, 263 - 1500 * 0.190293672798]
    rows = scan(b"".join(rtcm.legacy(NOON_MS + 1000 * n, 5, RANGE_M, m) for n, m in enumerate(ahead_m)))[0]
    assert np.diff(rows["L"][::2]) * 0.190293672798 == pytest.approx([1, 1, 1], abs=0.001)


def test_lock_times_are_the_standards_and_slips_are_flagged():
    tables = {7: {0: 0, 63: 0.063, 64: 0.064, 96: 0.128, 191: 1.008, 704: 67108.864}, 4: {0: 0, 1: 0.032, 15: 524.288}}
    for kind, table in tables.items():
        rows = scan(b"".join(rtcm.msm("G", NOON_MS + n, CELLS, kind, lock=n) for n in table))[0]
        assert rows["T"] == pytest.approx(list(table.values()))
    table = {23: 23, 24: 24, 47: 70, 48: 72, 72: 168, 96: 360, 120: 744, 126: 936, 127: 937}
    rows = scan(b"".join(rtcm.legacy(NOON_MS + n, 5, RANGE_M, 0, n) for n in table))[0]
    assert rows["T"][::2].tolist() == list(table.values())

    stream, states = Stream("G"), [(14, 0), (14, 0), (6, 0), (7, 0), (7, 1), (8, 1)]
    _rtcm.switch_on(stream.scanner, NEAR)
    data = b"".join(rtcm.msm("G", NOON_MS + 1000 * n, CELLS, 4, lock=a, half=b) for n, (a, b) in enumerate(states))
    assert observations.settle(stream.feed(data, final=True)["G"])["F1C"].tolist() == [0, 0, 1, 0, 3, 2]


def test_what_is_not_used_is_counted():
    short = rtcm.frame(rtcm.msm("G", NOON_MS, CELLS)[3:-5])
    others = b"".join(rtcm.packed((kind, 12), (0, 500)) for kind in (1041, 1057, 1073))
    rows, reader = scan(epoch(NOON_MS, "G") + short + epoch(NOON_MS, "R", station=7) + others + rtcm.frame(b""))
    assert len(rows) == 1
    assert reader.unused == {f"messages {kind}": 1 for kind in (1041, 1057, 1073)} | {
        "messages whose length does not fit their content": 1,
        "messages of a second station": 1,
    }
    assert "1 messages 1073" in rtcm_file.remarks(reader.unused)[0]
    assert "1057" not in rtcm_file.remarks(reader.unused)[0]


def test_a_base_stations_messages_give_a_receivers_file_no_fix_name_or_time():
    base = epoch(NOON_MS + 900_000) + rtcm.position((4444030.8, 3085671.2, 3366658.3))
    assert not len(decode(base + streams.run(streams.NOON, 2) + base, NEAR)[0].fixes)
    finder = QuarterFinder()
    finder.feed(streams.run(streams.NOON, 2) + base * 5, streams.NOON, False)
    assert (finder.protocol, finder.quarter) == ("sbf", streams.NOON // 900)


def test_a_recorder_cuts_after_the_whole_first_epoch_of_a_quarter():
    parts = [epoch(NOON_MS + 1000 * n) for n in range(-2, 2)]
    finder = QuarterFinder()
    cuts = finder.feed(b"".join(parts), streams.NOON - 18, False)
    assert (finder.protocol, cuts[-1]) == ("rtcm3", (len(b"".join(parts[:3])), streams.NOON // 900))


def test_any_content_under_a_good_checksum_is_survived():
    generator, data = random.Random(2), real("makers/rtcm_msm4_week_end.rtcm3").read_bytes()[:20_000]
    frames = []
    for message in references.messages(data) * 30:
        payload = bytearray(message.payload[: generator.choice([None, None, generator.randrange(2, 99)])])
        for _ in range(3):
            payload[generator.randrange(1, len(payload))] = generator.randrange(256)
        frames.append(rtcm.frame(bytes(payload)))
    rows, reader = scan(b"".join(frames))
    assert len(rows)
    assert rtcm_orbits.ephemerides(reader.orbits, streams.NOON).sound().parts
