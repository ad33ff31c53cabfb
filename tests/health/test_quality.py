"""The rules of station quality: what they must find, and that real stations raise nothing."""

import numpy as np
import pytest

from navstream.config.common import Thresholds
from navstream.gnss.gpstime import DAY_S, HOUR_S
from navstream.health.facts import Flow, StationFacts
from navstream.health.quality import USUAL, QualityJudge, Timing
from navstream.health.sky import SATELLITES, SPANS, SatellitePlaces, Tracked
from navstream.receivers._quarters import QuarterFinder
from navstream.service.demo import scenario
from navstream.storage.disk import Disk
from navstream.storage.station_notes import StationNotes
from tests.support import range_days
from tests.support.quality import of_recording, of_station_days
from tests.support.streams import NOON
from tests.support.tools import real


class Stations:
    """A, B and C hear nine satellites each of GPS and Galileo at 48 dB-Hz, until a test changes that."""

    def __init__(self, names="ABC"):
        self.names, self.judge, self.now_s, self.limits = tuple(names), QualityJudge(), NOON, Thresholds()
        self.age_s, self.latency_s = np.zeros(len(names)), np.ones(len(names))
        self.cn0 = np.zeros((len(names), len(SATELLITES)), np.float32)
        self.of("G")[:, :9] = self.of("E")[:, :9] = 48

    def of(self, system):
        return self.cn0[:, SPANS[system]]

    def after(self, span_s, step_s=30):
        count = len(self.names)
        for self.now_s in range(self.now_s + step_s, self.now_s + span_s + 1, step_s):  # noqa: B020
            tracked = Tracked(self.names, np.full(count, self.now_s), self.cn0 > 0, self.cn0, np.zeros(len(SATELLITES)))
            timing, places = Timing(self.now_s, self.age_s, self.latency_s), SatellitePlaces.unknown()
            self.now = self.judge.step(tracked, np.full((count, 6), np.nan), places, timing, step_s, self.limits)
        return {(name, kind) for name, problems in self.now.problems.items() for kind, _ in problems}


def test_one_satellite_is_too_few_once_that_has_lasted_and_until_it_is_over():
    net = Stations()
    net.cn0[0, 1:] = 0
    assert net.after(90) == set()
    assert net.after(30) == {("A", "few_satellites")}
    net.cn0[0] = net.cn0[1]
    assert net.after(30) == set()


def test_only_a_station_that_had_a_system_is_blamed_for_lacking_it():
    net = Stations()
    net.of("E")[0] = 0
    assert net.after(900) == set()
    net.of("E")[1] = 0
    net.of("G")[2, 2:] = 0
    assert net.after(120) == {("B", "system_lost"), ("C", "few_satellites")}
    assert "no Galileo satellite, and usually 9" in net.now.problems["B"][0][1]


@pytest.mark.parametrize(
    ("names", "history_s", "loss_db", "weak"),
    [("A", 0, 20, True), ("A", 0, 10, False), ("ABC", 0, 13, True), ("ABC", 0, 11, False), ("A", 900, 9, True)],
)
def test_a_signal_is_weak_against_a_floor_the_network_or_its_own_history(names, history_s, loss_db, weak):
    net = Stations(names)
    net.after(history_s + 30)
    net.cn0[0] -= loss_db * (net.cn0[0] > 0)
    assert net.after(120) == ({("A", "weak_signal")} if weak else set())


def test_a_signal_that_wavers_about_its_limit_is_found_and_stays_so_until_it_is_clearly_above():
    """The levels are those of the real recording of poor reception, six seconds apart."""
    net, found = Stations("A"), []
    for level_dbhz in [37.9, 37.8, 37.9, 37.4, 37.6, 37.1, 36.6, 36.1] * 6 + [38.1] * 5:
        net.cn0[net.cn0 > 0] = level_dbhz
        found.append(net.after(6, 6) == {("A", "weak_signal")})
    assert found == [False] * 25 + [True] * 27 + [False]


def test_one_system_may_be_weak_alone():
    net = Stations()
    net.after(900)
    net.of("E")[0, :9] = 38
    assert net.after(120) == {("A", "weak_signal")}
    text = net.now.problems["A"][0][1]
    assert "Galileo satellites have 38 dB-Hz (usually 48, in the network 48)" in text
    assert "GPS" not in text


def test_a_fault_is_not_learnt_for_a_week_also_across_a_restart_and_a_reload(tmp_path):
    net, notes = Stations("AB"), StationNotes(tmp_path, Disk())
    net.after(900)
    net.of("G")[0, :9], net.of("E")[1] = 39, 0
    faults = {("A", "weak_signal"), ("B", "system_lost")}
    assert net.after(3 * DAY_S, HOUR_S) == faults
    notes.write_quality(net.judge.names, net.judge.usual)
    net.judge, net.names, net.cn0 = QualityJudge(*notes.read_quality(USUAL)), ("B", "A"), net.cn0[::-1]
    assert net.after(3 * DAY_S, HOUR_S) == faults
    assert net.after(DAY_S + 2 * HOUR_S, HOUR_S) == set()


@pytest.mark.parametrize(
    ("latency_s", "late"),
    [([40, 1, 1], "A"), ([40, 1], "A"), ([50, 50, 50], ""), ([-90, 1], ""), ([9e6, 8e6, 8e6], ""), ([np.nan, 1], "")],
)
def test_only_a_station_that_is_behind_both_the_clock_and_the_others_is_late(latency_s, late):
    net = Stations("ABC"[: len(latency_s)])
    net.latency_s = np.array(latency_s, float)
    assert net.after(120) == {(name, "late") for name in late}


def test_a_silent_station_is_not_judged_and_teaches_nothing():
    net = Stations()
    net.after(900)
    net.age_s[0], net.cn0[0, 1:] = 500, 0
    assert net.after(HOUR_S, 600) == set()
    assert net.now.usual_heard[0, 0] == pytest.approx(9)
    assert not net.now.tracked.heard[0].any()


def test_a_station_whose_data_is_held_back_is_not_judged_by_the_little_that_came_before():
    net = Stations("AB")
    net.cn0[:, 1:] = 0
    held, counted = (StationFacts("", Flow(valid_s=100, latest_ms=latest_ms)) for latest_ms in (None, 1000 * NOON))
    net.age_s = Timing.of([held, counted], 101, NOON + 7).age_s
    assert net.after(120) == {("B", "few_satellites")}


def test_limits_of_zero_switch_the_rules_off():
    net = Stations()
    net.limits, net.latency_s[0] = Thresholds(min_satellites=0, weak_signal_db=0, latency_s=0), 100
    net.cn0[0, 0], net.cn0[0, 1:] = 20, 0
    assert net.after(300) == set()


def kinds_of(qualities):
    return {(name, kind) for each in qualities for name, problems in each.problems.items() for kind, _ in problems}


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("sbf_clean_12s.sbf", []),
        ("sbf_e6_b2b.sbf", []),
        ("sbf_tcp_63s.sbf", []),
        ("sbf_tcp_67s.sbf", []),
        ("ubx_2008_sfrb.ubx", []),
        ("ubx_75s_rawx.ubx", []),
        ("ubx_f9p_nmea.ubx", []),
        ("ubx_x20p.ubx", []),
        ("sbf_weak_42s.sbf", ["weak_signal"]),
        ("ubx_m8t_one_prn.ubx", ["few_satellites"]),
        pytest.param("ubx_82min_multi.ubx", [], marks=pytest.mark.soak),
    ],
)
def test_of_the_real_recordings_only_the_weak_one_and_that_of_one_satellite_are_poor(tmp_path, name, kinds):
    """They are short, so a fault need last only 12 s."""
    data = real(f"receivers/{name}").read_bytes()
    start_s = QuarterFinder().times(data, NOON + 700 * DAY_S)[0][1] // 1000
    step_s = 60 if "one_prn" in name or "82min" in name else 30 if "2008" in name else 6
    found = list(of_recording(tmp_path, data, start_s, Thresholds(quality_after_s=12), step_s))
    assert found[-1].tracked.heard.any()
    assert kinds_of(found) == {("A", kind) for kind in kinds}
    assert not (found[-1].expected & ~found[-1].tracked.heard).any()


@pytest.mark.soak
def test_the_demos_stations_are_not_poor(tmp_path):
    for name, epochs in scenario.streams().items():
        (tmp_path / name).mkdir()
        found = list(of_recording(tmp_path / name, b"".join(epochs), scenario.BEGIN_S, Thresholds(), 30))
        assert found[-1].expected.sum() >= 4
        assert kinds_of(found) == set()


@pytest.mark.soak
def test_real_station_days_raise_nothing_and_faults_put_into_them_are_found():
    def spoil(time_s, cn0):
        if time_s >= 12 * HOUR_S:
            cn0[0] -= 10 * (cn0[0] > 0)
            cn0[1, np.flatnonzero(cn0[1])[2:]] = 0
            cn0[-1, SPANS["E"]] = 0

    for folder, name, nav in [
        ("tec-2024-010", "BELE00BRA_R_20240100000_01D_30S_MO.crx.gz", "BRDC00IGS_R_20240100000_01D_MN.rnx.gz"),
        ("tec-2015-074", "cn000740.15o.gz", "brdc0740.15n.gz"),
    ]:
        assert kinds_of(of_station_days([real(f"rinex/{folder}/{name}")], f"rinex/{folder}/{nav}")) == set()
    found = list(of_station_days(range_days.twelve_files(), range_days.NAV, spoil=spoil))
    assert kinds_of(found[:720]) == set()
    faults = {("AGGO", "weak_signal"), ("AIRA", "few_satellites"), ("BRUX", "system_lost")}
    assert kinds_of(found[723:724]) == kinds_of(found[-1:]) == faults
