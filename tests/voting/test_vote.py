import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from navstream.decoding.batch import FIX, page_dtype
from navstream.gnss.geodesy import Position
from navstream.gnss.signals import GPS_L1CA
from navstream.voting import _store
from navstream.voting._store import Store
from navstream.voting._tally import count_bins, tally
from navstream.voting.fixes import FixSample
from tests.support import twin
from tests.support.streams import DAY, NOON, WEEK, block_4017, run, source, subframe
from tests.support.tools import delivered, process_streams, published, summary

RIGHT = subframe(7, NOON)


def altered(word, bits, tails=None):
    words = source(7, NOON)
    words[word] ^= bits
    return twin.send(words, tails)


def passing_parity():
    """Four wrong bits on the air that every check lets through."""
    rng = random.Random(4)
    while True:
        wrong = [*RIGHT[:4], RIGHT[4] ^ sum(1 << n for n in rng.sample(range(30), 4)), *RIGHT[5:]]
        if twin.verdict(7, wrong) == "valid":
            return wrong


@pytest.mark.parametrize(
    ("check", "prn", "sent"),
    [
        ("prn", 0, RIGHT),
        ("prn", 33, RIGHT),
        *(("parity", 7, [word ^ (1 << 12) * (n == wrong) for n, word in enumerate(RIGHT)]) for wrong in range(10)),
        ("preamble", 7, altered(0, 1 << 20)),
        ("zero_bits", 7, altered(0, 0, {2: 1})),
        ("zero_bits", 7, altered(0, 0, {10: 2})),
        ("subframe_id", 7, altered(1, 0b011 << 2)),
        ("subframe_id", 7, altered(1, 0b001 << 2)),
        ("subframe_id", 7, altered(1, source(7, NOON)[1] & ~0x7F ^ 100_801 << 7)),
    ],
)
def test_each_check_rejects_alone(tmp_path, check, prn, sent):
    out = process_streams(tmp_path, {"A": block_4017(prn, NOON, sent) + block_4017(8, NOON)})
    assert list(published(out)) == [(8, NOON)]
    assert {name: count for name, count in delivered(out, "A")["rejected"].items() if count} == {check: 1}


def test_an_error_that_passes_parity_loses_the_vote(tmp_path):
    good, bad = block_4017(7, NOON), block_4017(7, NOON, passing_parity())
    out = process_streams(tmp_path, {"A": bad, "B": good, "C": good})
    assert published(out) == {(7, NOON): (RIGHT, 2)}
    assert [delivered(out, name)["outvoted"] for name in "ABC"] == [1, 0, 0]


def test_a_tie_publishes_nothing_and_is_counted(tmp_path):
    out = process_streams(tmp_path, {"A": block_4017(7, NOON, passing_parity()), "B": block_4017(7, NOON)})
    assert published(out) == {}
    assert summary(out)["signals"]["GPS-L1CA"]["ties"] == delivered(out, "A")["tied"] == 1


def test_repeats_add_no_weight(tmp_path):
    good, bad = block_4017(7, NOON), block_4017(7, NOON, passing_parity())
    out = process_streams(tmp_path, {"A": bad * 5, "B": good * 2, "C": good})
    assert published(out) == {(7, NOON): (RIGHT, 2)}
    assert [delivered(out, name)["repeats"] for name in "ABC"] == [4, 1, 0]


def test_a_station_with_two_different_copies_abstains(tmp_path):
    good, bad = block_4017(7, NOON), block_4017(7, NOON, passing_parity())
    out = process_streams(tmp_path, {"A": good + bad + good, "B": good})
    assert published(out) == {(7, NOON): (RIGHT, 1)}
    assert delivered(out, "A")["abstained"] == 1


def test_each_prn_reaches_its_own_file_and_a_mislabelling_station_is_outvoted(tmp_path):
    good = run(NOON, 1, range(1, 33))
    shifted = b"".join(block_4017(prn + 1, NOON, subframe(prn, NOON)) for prn in range(1, 33))
    out = process_streams(tmp_path, {"A": shifted, "B": good, "C": good})
    assert published(out) == {(prn, NOON): (subframe(prn, NOON), 2) for prn in range(1, 33)}


@pytest.mark.parametrize(
    ("midnight_s", "days"),
    [
        ((DAY + 1) * 86_400, ["2025/001", "2025/002"]),
        (2348 * WEEK, ["2025/004", "2025/005"]),
        (1930 * WEEK, ["2016/366", "2017/001"]),  # a leap second in UTC, and none in GPS time
    ],
)
def test_the_subframe_tagged_midnight_belongs_to_the_day_that_ends(tmp_path, midnight_s, days):
    out = process_streams(tmp_path, {"A": run(midnight_s - 12, 5)})
    assert published(out) == {(1, t): (subframe(1, t), 1) for t in range(midnight_s - 12, midnight_s + 18, 6)}
    assert [delivered(out, "A", day)["accepted"] for day in days] == [2, 3]


def cast(store, signal, ballots):
    pages = np.zeros(len(ballots), page_dtype(signal))
    for page, ((prn, slot), station, pattern) in zip(pages, ballots, strict=True):
        page["start_ms"], page["prn"], page["station"] = store.start_ms + slot * signal.period_ms, prn, station
        page["words"][-1] = pattern
    return _store.cast([store], pages)


def winners(store, signal):
    words, multiplicity, _ = tally(store)
    cells = [(cell % signal.satellites + 1, cell // signal.satellites) for cell in store.cells().tolist()]
    return {cell: (w[-1], m) for cell, w, m in zip(cells, words.tolist(), multiplicity.tolist(), strict=True) if m > 0}


CELLS = st.sampled_from([(1, 0), (32, 599), (1, 600), (32, 14_399)])
STATIONS = st.sampled_from([0, 1, 2, 63, 64, 200])
BALLOTS = st.lists(st.tuples(CELLS, STATIONS, st.integers(0, 3)), max_size=60)


@pytest.mark.parametrize("signal", [GPS_L1CA, replace(GPS_L1CA, satellites=36, bits=85, period_ms=2000)])
@given(ballots=BALLOTS, gone=STATIONS, rng=st.randoms())
def test_the_tally_equals_the_twin_in_any_order_fed_twice_and_after_a_withdrawal(signal, ballots, gone, rng):
    store = Store(DAY, signal)
    cast(store, signal, rng.sample(ballots, len(ballots)))
    assert cast(store, signal, ballots) == 0
    assert winners(store, signal) == twin.vote(ballots)
    store.withdraw(gone)
    assert winners(store, signal) == twin.vote([ballot for ballot in ballots if ballot[1] != gone])
    cast(store, signal, ballots)
    assert winners(store, signal) == twin.vote(ballots)


@pytest.mark.parametrize("signal", [GPS_L1CA, replace(GPS_L1CA, satellites=36, bits=85, period_ms=2000)])
@given(ballots=BALLOTS, gone=STATIONS)
def test_the_count_by_bins_equals_the_twin(signal, ballots, gone):
    store, wanted = Store(DAY, signal), np.zeros((3, 288, signal.satellites), int)
    cast(store, signal, ballots)
    store.withdraw(gone)
    for (prn, slot), (_, votes) in twin.vote([ballot for ballot in ballots if ballot[1] != gone]).items():
        wanted[:, slot * signal.period_ms // 300_000, prn - 1] += votes, 1, votes >= 2
    assert np.array_equal(count_bins(store, 0, 300_000, 288), wanted)
    assert np.array_equal(count_bins(store, 900_000, 300_000, 10), wanted[:, 3:13])


def test_a_corrupt_station_that_always_comes_first_fills_the_side_table_and_loses():
    store = Store(DAY, GPS_L1CA)
    cells = [(prn, slot) for slot in range(600) for prn in range(1, 33)]
    for station, pattern in enumerate([1, 2, 2]):
        cast(store, GPS_L1CA, [(cell, station, pattern) for cell in cells])
    assert winners(store, GPS_L1CA) == dict.fromkeys(cells, (2, 2))


def test_the_median_position_ignores_outliers_order_and_repeats():
    rng, place = np.random.default_rng(1), Position(52.3793, 13.0661)
    fixes = np.zeros(86_400, FIX)
    fixes["time_ms"], fixes["xyz_m"] = np.arange(86_400) * 1000, place.xyz_m() + rng.normal(0, 30, (86_400, 3))
    fixes["xyz_m"][:20_000] = Position(-30, 100).xyz_m()
    ordered, shuffled = FixSample(), FixSample()
    ordered.add(fixes)
    for part in np.array_split(rng.permutation(np.concatenate([fixes, fixes[:50_000]])), 9):
        shuffled.add(part)
        shuffled.medians()  # an earlier answer must not stay
    assert ordered.medians() == shuffled.medians()
    assert ordered.medians()[0][:2] == pytest.approx(place[:2], abs=1e-3)
