"""The console's JSON, from one real daemon whose stations are good, weak, nearly deaf and stopped."""

import contextlib
import gzip
import json
import time
import urllib.request

import jsonschema
import numpy as np
import pytest

from navstream import __version__
from navstream.gnss import gpstime
from navstream.service.daemon.web import openapi
from navstream.service.demo import run as demo
from navstream.simulate import constellation
from navstream.simulate.station import GFZ_STATIONS, elevation_deg
from tests.support.forks import Fork
from tests.support.network import Network, TcpReceiver
from tests.support.network import until_reviewed as until
from tests.support.skies import sky_stream
from tests.support.streams import NOON, run
from tests.support.tools import real

PATHS = openapi.description()["paths"]
PLACE, END_S = GFZ_STATIONS["POTS"], NOON + 1080
ELEVATIONS = {
    int(prn): float(elevation_deg(PLACE, np.array([prn]), np.array([END_S]))[0]) for prn in constellation.PRNS
}
TOP = max(ELEVATIONS, key=ELEVATIONS.get)
UP = [f"G{prn:02d}" for prn, degrees in ELEVATIONS.items() if degrees > 0]
HIGH = [f"G{prn:02d}" for prn, degrees in ELEVATIONS.items() if degrees > 20]


def get(network, route, query="", **names):
    """Every answer is held against the OpenAPI description."""
    status, body = network.get(f"/api/v1/{route.format(**names)}{query}")
    assert status == 200, body
    answer = json.loads(body, parse_constant=lambda text: pytest.fail(f"{text} is no JSON"))
    schema = PATHS[f"/api/v1/{route}"]["get"]["responses"]["200"]["content"]["application/json"]["schema"]
    jsonschema.Draft202012Validator(schema).validate(answer)
    return answer


def station(network, name):
    return get(network, "stations/{station}", station=name)


def rows(network, key):
    return {row["name"]: row[key] for row in get(network, "overview")["stations"]}


def sees_the_end(network, name):
    """A station's sky is worked out a moment after its data has come."""
    sky = {each["satellite"]: each for each in station(network, name)["sky"]}
    top = sky.get(f"G{TOP:02d}", {})
    return top.get("cn0_dbhz") and top["heard"] and abs((top["elevation_deg"] or 0) - ELEVATIONS[TOP]) < 0.5


@pytest.fixture(scope="module")
def centre(tmp_path_factory):
    with contextlib.closing(Network(tmp_path_factory.mktemp("console"), Fork)) as network:
        spoilt = {"GOOD": {}, "WEAK": {"loss_db": 20}, "ONE": {"prns": [TOP]}}
        receivers = {name: network.keep(TcpReceiver()) for name in spoilt}
        stations = {name: {"source": receivers[name].url} for name in ("WEAK", "ONE")}
        stations |= {"GOOD": {"token_file": network.token("GOOD")}}
        network.centre = network.daemon(stations, {"quality_after_s": 1, "stale_after_s": 900}, publish_after_s=3600)
        network.good = network.agent("GOOD", receivers["GOOD"].url)
        for name, how in spoilt.items():
            receivers[name].send(b"".join(sky_stream(PLACE, NOON, END_S, **how)))
        until(lambda: set(rows(network, "last_data").values()) == {gpstime.iso(END_S - 6)})
        until(lambda: all(sees_the_end(network, name) for name in spoilt))
        until(lambda: rows(network, "expected")["ONE"] == len(HIGH) and rows(network, "kinds")["WEAK"])
        yield network


def test_a_weak_station_and_one_with_one_satellite_are_not_ok_anywhere(centre):
    until(lambda: rows(centre, "kinds") == {"ONE": ["few_satellites"], "WEAK": ["weak_signal"], "GOOD": []})
    assert {name: each["state"] for name, each in centre.status()["stations"].items()} == {
        "ONE": "few_satellites",
        "WEAK": "weak_signal",
        "GOOD": "ok",
    }
    assert list(rows(centre, "state").items()) == [(name, "delivering") for name in ("ONE", "WEAK", "GOOD")]
    until(lambda: f"1 of the {len(HIGH)} GPS satellites above 20°" in station(centre, "ONE")["findings"][0]["message"])
    metrics = centre.get("/metrics")[1].decode()
    assert 'navstream_finding{kind="weak_signal",station="WEAK"} 1.0' in metrics
    assert 'navstream_station_satellites_heard{station="ONE",system="G"} 1.0' in metrics
    assert f'navstream_station_satellites_missed{{station="ONE",system="G"}} {len(HIGH) - 1}.0' in metrics
    assert 'station="GOOD",system="E"' not in metrics


def test_a_station_shows_its_sky_its_agent_and_its_files(centre):
    good, weak, one = (station(centre, name) for name in ("good", "WEAK", "ONE"))
    assert good["cn0_dbhz"] - weak["cn0_dbhz"] == pytest.approx(20, abs=0.3)
    assert good["position"]["latitude_deg"] == pytest.approx(PLACE.latitude_deg, abs=1e-3)
    assert (good["agent"]["version"], weak["agent"]) == (__version__, None)
    assert {each["satellite"]: each["heard"] for each in one["sky"]} == {name: name == f"G{TOP:02d}" for name in HIGH}
    for each in good["sky"]:
        assert each["elevation_deg"] == pytest.approx(ELEVATIONS[int(each["satellite"][1:])], abs=0.5)
    assert until(lambda: station(centre, "ONE")["signals"] == [{"signal": "GPS-L1CA", "pages": 180, "rejected": {}}])

    def files():
        return get(centre, "stations/{station}/files", station="GOOD")

    until(lambda: files()["counts"]["confirmed"] == 1)
    assert [(row["start"][11:16], row["state"]) for row in files()["files"][-3:]] == [
        ("11:45", "none"),
        ("12:00", "confirmed"),
        ("12:15", "open"),
    ]


def test_satellites_that_are_heard_unheard_and_unknown_differ(centre):
    (gps,) = get(centre, "overview")["systems"]
    assert set(UP) <= set(gps["heard"])
    assert sorted(gps["heard"] + gps["not_heard"]) == [f"G{prn:02d}" for prn in constellation.PRNS]
    assert gps["missing"] == []

    top = get(centre, "satellites/{satellite}", satellite=f"g{TOP:02d}")
    assert (top["stations"], top["healthy"], top["message"]["type"]) == (3, True, "LNAV")
    words = constellation.subframes(np.array([TOP]), np.array([END_S - 6]))[0].tolist()
    sent = f"{int(''.join(f'{word:030b}' for word in words), 2):075X}"
    assert top["pages"][0] == {
        "signal": "GPS-L1CA",
        "start": f"{gpstime.iso(END_S - 6)}.000",
        "hex": sent,
        "stations": 3,
    }
    (record,) = json.loads(centre.get(f"/{top['message_url']}")[1])["ephemerides"][-1:]
    assert top["message"]["fields"]["sqrt_a"] == record["sqrt_a"]
    assert not get(centre, "satellites/{satellite}", satellite="E11")["known"]
    assert len(get(centre, "satellites")["satellites"]) == len(constellation.PRNS)

    def coverage():
        return {row["satellite"]: row for row in get(centre, "coverage")["satellites"]}

    until(lambda: coverage()[f"G{TOP:02d}"]["stations"][-5:] == [0, 3, 3, 3, 3])
    until(lambda: coverage()[f"G{TOP:02d}"]["percent"] == [0] * 144 + [100] * 4)
    assert coverage()[f"G{min(ELEVATIONS, key=ELEVATIONS.get):02d}"]["percent"] == [0] * 148
    assert not any(row["known"] for row in get(centre, "coverage", "?system=e")["satellites"])


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("stations/NONE", 404),
        ("stations/..%2F..%2Fraw/files", 404),
        ("stations/GOOD/files?date=yesterday", 400),
        ("stations/GOOD/files?date=9999-12-31", 400),
        ("stations/GOOD/files?date=1980-01-06", 200),
        ("satellites/G99", 404),
        ("coverage?system=X", 400),
        ("alarm-list?ongoing=maybe", 400),
        ("alarm-list?limit=0", 400),
        ("alarm-list?satelite=G01", 400),
        ("alarm-list?date=2020-01-01", 404),
        ("alarm-list?kind=&ongoing=true", 200),
    ],
)
def test_wrong_requests_are_refused_in_words(centre, path, status):
    answer = centre.get(f"/api/v1/{path}")
    assert (answer[0], "error" in json.loads(answer[1])) == (status, status != 200)


def test_the_overview_is_packed_for_a_browser(centre):
    request = urllib.request.Request(
        f"http://127.0.0.1:{centre.http}/api/v1/overview", None, {"Accept-Encoding": "gzip"}
    )
    with urllib.request.urlopen(request) as answer:
        assert len(json.loads(gzip.decompress(answer.read()))["stations"]) == 3


def test_latency_is_from_the_end_of_a_subframe_and_counts_the_leap_seconds(network):
    receiver = network.keep(TcpReceiver())
    network.daemon({"A": {"source": receiver.url}})
    end_s = gpstime.from_unix(time.time()) // 6 * 6
    least_s = gpstime.from_unix(time.time()) + 18 - end_s
    receiver.send(run(end_s - 12, 2))
    latency_s = until(lambda: rows(network, "latency_s")["A"])
    assert least_s <= latency_s <= gpstime.from_unix(time.time()) + 19 - end_s
    assert 'navstream_station_latency_seconds{station="A"}' in network.get("/metrics")[1].decode()


def test_the_demo_plays_by_gps_time_and_so_shows_no_latency_of_18_s():
    before_s = gpstime.from_unix(time.time()) + 18
    assert before_s - 6 < demo._last_subframe_end_s() <= gpstime.from_unix(time.time()) + 18


def test_a_silent_satellite_shows_its_last_pages_after_a_restart_and_from_a_published_day(network):
    def last(name):
        found = get(network, "satellites/{satellite}", satellite=name)
        return found["pages"] and (found["last_page"], [page["start"][:19] for page in found["pages"]])

    def wanted(last_s):
        return gpstime.iso(last_s), [gpstime.iso(last_s - 6 * back) for back in range(5)]

    receiver = network.keep(TcpReceiver())
    daemon = network.daemon({"A": {"source": receiver.url}}, publish_after_s=3600)
    receiver.send(run(NOON, 40, (1, 2)))
    until(lambda: last("G01") == wanted(NOON + 234))
    daemon.stop()
    receiver.hang_up()
    daemon.start()
    until(network.status)
    daemon.logs("raw files checked", 2)
    receiver.send(run(NOON + 600, 5, (2,)))
    until(lambda: last("G01") == wanted(NOON + 234) and last("G02") == wanted(NOON + 624))

    daemon.reload({"daemon": {"publish_after_s": 0.5}})
    receiver.send(run(NOON + 3 * 86_400, 5, (3,)))
    daemon.logs("day published", 2)
    until(lambda: not network.status()["pending_days"])
    assert last("G02") == wanted(NOON + 624)


def test_a_station_is_judged_by_what_was_usual_before_a_restart(network):
    """Alone, and at 40 dB-Hz, only its history can tell against it."""
    receiver = network.keep(TcpReceiver())
    daemon = network.daemon({"A": {"source": receiver.url}}, {"quality_after_s": 0.2}, publish_after_s=3600)
    receiver.send(b"".join(sky_stream(PLACE, NOON, NOON + 30)))
    (usual_dbhz,) = until(lambda: [*filter(None, (row["usual_cn0_dbhz"] for row in station(network, "A")["quality"]))])
    assert rows(network, "kinds") == {"A": []}
    daemon.stop()
    receiver.hang_up()
    daemon.start().logs("raw files checked", 2)
    receiver.send(b"".join(sky_stream(PLACE, NOON + 30, NOON + 60, loss_db=9)))
    (finding,) = until(lambda: station(network, "A")["findings"])
    assert f"have {usual_dbhz - 9:.0f} dB-Hz (usually {usual_dbhz:.0f})" in finding["message"]


def test_the_files_of_an_opaque_station_go_by_the_hosts_clock(network):
    receivers = {name: network.keep(TcpReceiver()) for name in "AB"}
    network.daemon({"A": {"source": receivers["A"].url}, "B": {"source": receivers["B"].url, "delivers": "bytes"}})
    receivers["A"].send(run(NOON, 5))
    receivers["B"].send(bytes(100_000))
    until(lambda: get(network, "overview")["data_time"])
    until(lambda: get(network, "stations/{station}/files", station="B")["counts"]["open"])


def test_a_network_of_rtcm_alone_has_a_sky(network):
    receiver = network.keep(TcpReceiver())
    network.daemon({"A": {"source": receiver.url}}, publish_after_s=600)
    receiver.send(real("makers/rtcm_msm4_week_end.rtcm3").read_bytes())
    sky = until(lambda: [each for each in station(network, "A")["sky"] if each["expected"]])
    assert all(each["heard"] for each in sky)
    assert until(lambda: rows(network, "last_data")["A"].startswith("2018-07-"))
    assert min(each["elevation_deg"] or 0 for each in station(network, "A")["sky"]) > -1


def test_every_route_answers_for_every_satellite_of_a_real_receiver_with_six_systems(network):
    receiver = network.keep(TcpReceiver())
    network.daemon({"A": {"source": receiver.url}}, publish_after_s=600)
    receiver.send(real("receivers/sbf_tcp_67s.sbf").read_bytes())
    until(lambda: get(network, "overview")["data_time"] == "2020-11-02T12:15:18")
    until(lambda: get(network, "satellites/{satellite}", satellite="G27")["message"])
    until(lambda: [row["percent"][-2:] for row in get(network, "coverage")["satellites"]][26] == [14, 100])
    systems = get(network, "overview")["systems"]
    assert [each["system"] for each in systems if each["heard"] and not each["missing"]] == list("GERCJI")
    described = set()
    maps = {letter: get(network, "coverage", f"?system={letter}")["satellites"] for letter in "GERCJI"}
    for name in (name for each in systems for name in each["heard"]):
        satellite = get(network, "satellites/{satellite}", satellite=name)
        assert satellite["pages"]
        described |= {name[0]} if satellite["message"] else set()
        percent = maps[name[0]][int(name[1:]) - 1]["percent"]
        assert percent[-1] == (0 if name in ("G03", "R12") else 100)  # those two are heard only on a second signal
    assert described >= set("GECJ")


def test_a_stopped_agent_shows_at_once_and_its_past_survives_a_kill_of_the_daemon(centre):
    """It ends the shared network's good state, and so comes last."""
    centre.good.stop()
    until(lambda: rows(centre, "state")["GOOD"] == "disconnected")
    assert "Start it" in get(centre, "overview")["findings"][0]["message"]
    until(lambda: json.loads((centre.data / "timeline.json").read_text())["stations"]["GOOD"][-1][1:])
    (before,) = until(lambda: station(centre, "GOOD")["timeline"]["outages"][1:])
    centre.centre.kill()
    centre.centre.start()
    until(centre.status)
    assert rows(centre, "state") == {"GOOD": "disconnected", "WEAK": "starting", "ONE": "starting"}
    assert [(each["kind"], each["stations"]) for each in get(centre, "overview")["findings"]] == [
        ("link_down", ["GOOD"])
    ]
    good = station(centre, "GOOD")
    assert (good["last_data"], good["version"]) == (gpstime.iso(END_S - 6), __version__)
    assert before["end"] is None
    assert before in good["timeline"]["outages"]
    past = station(centre, "WEAK")["timeline"]["outages"]
    assert [each["kind"] for each in past if each["end"]] == ["starting", "weak_signal", "daemon_down"]
