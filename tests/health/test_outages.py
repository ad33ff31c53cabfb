"""A station's timeline, and how it is stored."""

import functools
import json

import pytest

from navstream.health import outages
from navstream.health.outages import KEEP_S, MAX_SPELLS, Spell, StationPast
from navstream.health.quality import USUAL
from navstream.storage.disk import Disk
from navstream.storage.station_notes import StationNotes

RESTORE = functools.partial(outages.restored, now_s=900)


def test_an_outage_begins_with_the_last_data_and_its_causes_follow_each_other():
    past = StationPast(0).noting([Spell(100, None, "receiver_silent")], 220)
    past = past.noting([Spell(100, None, "link_down")], 300).noting([Spell(400, None, "late", True)], 400)
    assert [spell[:3] for spell in past.spells] == [
        (100, 300, "receiver_silent"),
        (300, 400, "link_down"),
        (400, None, "late"),
    ]


def test_it_is_bounded_keeps_what_goes_on_and_says_since_when_it_is_whole():
    past, weak = StationPast(0), Spell(0, None, "weak_signal", True)
    for now_s in range(0, 10 * (MAX_SPELLS + 50), 10):
        past = past.noting([weak, Spell(now_s, None, "link_down")], now_s).noting([weak], now_s + 5)
    assert (len(past.spells), past.spells[0], past.since_s, past.spells[1].start_s) == (MAX_SPELLS, weak, 505, 510)
    assert [spell.kind for spell in past.noting([], 2 * KEEP_S).spells] == ["weak_signal"]


def test_a_restart_ends_all_but_a_link_that_is_down(tmp_path):
    notes, spells = StationNotes(tmp_path, Disk()), (Spell(10, None, "link_down"), Spell(20, None, "late", True))
    notes.write_timeline(500, {"A": StationPast(1, 7, 9, "1.0", spells)})
    restored = (spells[0], Spell(20, 500, "late", True), Spell(500, 900, "daemon_down"))
    assert notes.read_timeline(RESTORE) == {"A": StationPast(1, 7, 9, "1.0", restored)}


@pytest.mark.parametrize(
    "content",
    [
        "",
        "[]",
        "PK\3\4",
        "[" * 100_000,
        json.dumps({"version": 2, "saved": 1, "stations": {}}),
        json.dumps({"version": 1, "saved": 1, "stations": {"A": [1, 1e99, 1, "", []]}}),
        json.dumps({"version": 1, "saved": 1, "stations": {"A": [1, 1, 1, "", [[1]]]}}),
    ],
    ids=range(7),
)
def test_a_damaged_or_newer_record_is_set_aside_whole(tmp_path, content):
    notes, names = StationNotes(tmp_path, Disk()), ("quality.npz", "timeline.json")
    for name in names:
        (tmp_path / name).write_text(content)
    assert (notes.read_timeline(RESTORE), notes.read_quality(USUAL)) == (None, None)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {f"{n}.unreadable": content for n in names}
