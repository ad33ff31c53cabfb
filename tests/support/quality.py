"""Runs the rules of station quality over real recordings and real station-days, in the data's own time."""

import numpy as np

from navstream.config.common import Thresholds
from navstream.formats import rinex_nav
from navstream.formats.obs_file import ObservationFile
from navstream.gnss.gpstime import DAY_S
from navstream.health import sky
from navstream.health.facts import Flow, StationFacts
from navstream.health.quality import QualityJudge, Timing
from navstream.health.sky import LETTERS, SATELLITES, SPANS, KnownOrbits, Tracked
from navstream.pipeline.ranges.voted import Wanted
from navstream.receivers.pacing import Pacer
from tests.pipeline.test_pipeline import Centre
from tests.support.streams import raw_name
from tests.support.tools import real

_STRENGTHS = {"C": ("S2I",), "I": ("S5A",)}


def of_recording(folder, data, start_s, limits, step_s=3, extension="sbf"):
    """The quality after each step of a live pipeline that gets these bytes at their own pace."""
    pacer, parts = Pacer(start_s, 115_200, 60), {}
    assert pacer.has_times(data)
    for time_s, part in pacer.by_times([data]):
        parts.setdefault(int(time_s // step_s), []).append(part)
    centre, judge, orbits, positions = Centre(folder).after(0), QualityJudge(), KnownOrbits(), {}
    centre.today, name, asked_s = start_s // DAY_S, raw_name("A", start_s // 900 * 900, extension=extension), 0
    for step in range(max(parts) + 1):
        pipeline = centre.add(name, b"".join(parts.get(step, ()))).after(step_s).pipeline
        tracked = pipeline.watch.tracked(("A",), pipeline.ballots.files.numbers, centre.now_s)
        if not (time_s := int(tracked.time_s[0])):
            continue
        if time_s - asked_s >= max(15, step * step_s // 4):
            asked_s, voted = time_s, pipeline.voted(Wanted(LETTERS, time_s - 900, time_s, True))
            orbits, positions = orbits.updated(voted.data_sets(), voted.heard, time_s), voted.positions or {}
        facts = StationFacts("A", pipeline.watch.flows().get("A", Flow()), delivers="bytes")
        timing = Timing.of([facts], centre.now_s, start_s + centre.now_s)
        yield judge.step(tracked, sky.horizons(("A",), positions), orbits.at(time_s), timing, step_s, limits)
    centre.ledger.close()


def of_station_days(paths, nav, step_s=60, spoil=lambda time_s, cn0: None, limits=Thresholds()):  # noqa: B008
    """Likewise for RINEX files of one day. `spoil` may change the C/N0, by station and satellite; 0 is not heard."""
    files = [ObservationFile(path, "".join(LETTERS), ".S[125].?") for path in paths]
    cn0, start_s = np.zeros((DAY_S // step_s, len(files), len(SATELLITES)), np.float32), None
    for n, file in enumerate(files):
        for system, table in file.tables():
            column = next((table[k] for k in (*_STRENGTHS.get(system, ()), "S1C", "S1X", "S1") if k in table), None)
            if column is not None:
                time_s, span = (table["time_ns"] + 5 * 10**8) // 10**9, SPANS[system]
                start_s = start_s or int(np.median(time_s)) // DAY_S * DAY_S
                own = (time_s % step_s == 0) & (time_s // DAY_S == start_s // DAY_S)
                own &= table["prn"] <= span.stop - span.start
                at = span.start + table["prn"][own].astype(int) - 1
                cn0[time_s[own] % DAY_S // step_s, n, at] = np.nan_to_num(column[own])
    names, judge = tuple(path.name[:4].upper() for path in paths), QualityJudge()
    horizons = sky.horizons(names, {name: file.position for name, file in zip(names, files, strict=True)})
    orbits = KnownOrbits(rinex_nav.read(real(nav), tuple("GERCJ")).ephemerides.sound().distinct())
    for step, levels in enumerate(cn0):
        spoil(step * step_s, levels)
        time_s = start_s + step * step_s
        tracked = Tracked(names, np.full(len(names), time_s), levels > 0, levels, np.zeros(len(SATELLITES), int))
        timing = Timing(time_s, np.where(levels.any(axis=1), 0, np.inf), np.zeros(len(names)))
        yield judge.step(tracked, horizons, orbits.at(time_s), timing, step_s, limits)
