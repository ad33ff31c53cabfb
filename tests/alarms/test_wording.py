"""Alarms in plain words, and their list."""

from navstream.alarms import timeline, wording
from navstream.pipeline.ranges.tracker import KIND
from navstream.service.daemon.web import alarms_json


def alarm(satellite, start, ongoing, blame, kind="parity", **evidence):
    about = {"satellite": satellite, "kind": kind, "start": start, "stations": ["A", "B"], "evidence": evidence}
    return about | {"ongoing": ongoing, "blame": blame, "confirmed": blame == "satellite"}


def test_every_kind_has_words_and_they_tell_the_size_and_the_blame():
    assert set(wording.TITLES) == {*timeline.KINDS, KIND}
    assert wording.text(alarm("E05", "1", True, "satellite", "clock-jump", jump_m=-12.34, signals=["GAL-E1"])) == (
        "E05 broadcast a clock that does not fit the one before, by 12.3 m (GAL-E1). Confirmed by A, B."
    )
    assert "the fault is at the station" in wording.text(alarm("G01", "1", True, "station"))


def test_the_list_begins_with_what_goes_on_and_can_be_filtered():
    alarms = [
        alarm("G01", "3", False, "satellite"),
        alarm("E02", "2", True, "unknown", "dummy"),
        alarm("G03", "1", True, "satellite"),
        alarm("G04", "4", False, "station"),
    ]

    def listed(offset=0, limit=10, **filters):
        answer = alarms_json.listing(alarms, alarms, filters, offset, limit)
        assert answer["ongoing_confirmed"] == 1
        return answer["total"], [each["satellite"] for each in answer["alarms"]]

    assert listed() == (4, ["G03", "E02", "G04", "G01"])
    assert listed(1, 2) == (4, ["E02", "G04"])
    assert listed(system="g", ongoing="false", confirmed="true", station="a") == (1, ["G01"])
    assert listed(kind="dummy") == listed(satellite="e02") == (1, ["E02"])
    assert listed(station="C") == (0, [])
