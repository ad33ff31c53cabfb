"""What a station is judged by, and whether the advice fits the cause."""

import numpy as np
import pytest

from navstream.config.common import Thresholds
from navstream.gnss.signals import BY_NAME, SIGNALS
from navstream.health import causes, findings
from navstream.health.facts import CentreFacts, Flow, StationFacts
from navstream.link.messages import Status
from navstream.receivers import ntrip

NOW, LIMITS = 1000, Thresholds()
BYTES = {"bytes_s": NOW}
FRAMES = BYTES | {"frames_s": NOW}
RTCM = FRAMES | {"observed_s": NOW, "has_rtcm": True}
GPS = FRAMES | {"pages_s": NOW, "valid_s": NOW}


def judged(*stations, **centre):
    return findings.of_daemon(stations, CentreFacts(**centre), LIMITS, NOW, 0)


@pytest.mark.parametrize(
    ("delivers", "flow", "kind"),
    [
        ("auto", BYTES, "no_frames"),
        ("bytes", BYTES, None),
        ("bytes", {}, "receiver_silent"),
        ("auto", RTCM, None),
        ("auto", RTCM | {"observed_s": 0}, "no_observations"),
        ("auto", RTCM | {"pages_s": 0, "valid_s": 0}, "no_pages"),  # someone has switched the receiver over
        ("pages", RTCM, "no_pages"),
        ("auto", FRAMES | {"observed_s": NOW}, "no_pages"),
        ("observations", FRAMES | {"observed_s": NOW}, None),
        ("observations", GPS, "no_observations"),
        ("auto", FRAMES | {"others_s": NOW}, "no_pages"),
        ("pages", FRAMES | {"others_s": NOW}, None),
    ],
)
def test_a_station_is_judged_by_what_it_is_meant_to_deliver(delivers, flow, kind):
    station = StationFacts("A", Flow(**flow), delivers=delivers)
    assert [finding.kind for finding in judged(station)] == (["no_data", kind] if kind else [])
    assert [finding.kind for finding in findings.of_agent(station, 0, "", LIMITS, NOW)] == ([kind] if kind else [])


def test_a_station_is_not_blamed_for_the_time_in_which_the_vote_did_not_look():
    flow = Flow(**dict.fromkeys(GPS, NOW - 200))
    assert judged(StationFacts("A", flow, unread_s=199)) == []
    assert [finding.kind for finding in judged(StationFacts("A", flow, unread_s=50))] == ["no_data", "receiver_silent"]


def test_without_gps_among_the_signals_only_fresh_pages_of_those_count():
    station, verdicts = StationFacts("A", Flow()), np.zeros((len(SIGNALS), 2), int)
    for now_s, signal, delivering in ((0, "GAL-E1", True), (500, "BDS-B1I", False), (900, "GAL-E1", True)):
        verdicts[BY_NAME[signal].number, 0] += 1
        station.flow = Flow(others_s=now_s)
        station.expect("auto", {BY_NAME["GAL-E1"]}, verdicts)
        assert causes.is_delivering(station, LIMITS, now_s) == delivering


@pytest.mark.parametrize(
    ("answer", "advice"),
    [
        (b"HTTP/1.1 401 No\r\n", "password_file"),
        (b"HTTP/1.1 403 No\r\n", "for access"),
        (b"SOURCETABLE 200 OK\r\n", "source table"),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n", "too many connections"),
        (b"HTTP/1.1 503 Busy\r\n", "whether the caster is up"),
    ],
)
@pytest.mark.parametrize("source", ["ntrip", ""])  # an agent of the release does not tell its source
def test_a_casters_refusal_gets_its_own_advice_even_at_the_start(answer, advice, source):
    (reply := ntrip.Answer()).feed(answer)
    station = StationFacts("A", Flow(), status=Status(receiver_fault=reply.fault), source=source, started_s=NOW)
    message = judged(station)[1].message
    assert advice in message
    assert "cable" not in message


def test_a_station_is_starting_until_it_has_had_its_time():
    for started_s, condition, words in ((NOW - 5, "starting", "Starting"), (NOW - 200, "failing", "cable")):
        station = StationFacts("A", Flow(), source="serial", started_s=started_s)
        assert causes.condition(station, LIMITS, NOW) == condition
        assert words in judged(station)[1].message


def test_an_agent_of_the_release_is_named_as_a_cause_of_missing_observations():
    for delivers in ("auto", "observations"):
        stations = [StationFacts("A", Flow(**FRAMES), source=source, delivers=delivers) for source in ("", "tcp")]
        assert ["upgrade its agent" in judged(station)[1].message for station in stations] == [True, False]


def test_a_stopped_agent_is_named_at_once_and_comes_before_a_shared_disk():
    status = Status(disk_free_percent=5)
    good, cut = (StationFacts(name, Flow(**GPS), fault, status) for name, fault in (("A", ""), ("B", "timed out")))
    stopped = StationFacts("C", Flow(**GPS), "the agent was stopped", agent_stopped=True)
    found = judged(good, cut, stopped, disk_free_percent=5.2)
    assert [(each.kind, each.station) for each in found[:2]] == [("link_down", "C"), ("disk_filling", None)]
    assert "systemctl start navstream-agent@C" in found[0].message
    assert [each.kind for each in found if each.station == "B"] == ["disk_filling"]
    states = [findings.state(good, ["disk_filling"], CentreFacts(percent)) for percent in (5.2, 60)]
    assert states == ["ok", "disk_filling"]
