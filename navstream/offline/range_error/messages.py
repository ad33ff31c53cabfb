"""What the satellites broadcast: from navigation files, or else from an archive. And their published code biases."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from navstream.archive import navigation, products
from navstream.archive.science import open_folder
from navstream.archive.tree import MEND_ANY, Archive
from navstream.formats import biases, rinex_nav
from navstream.gnss import ranging, systems
from navstream.gnss.ephemerides import Ephemerides
from navstream.gnss.gpstime import DAY_S, HOUR_S
from navstream.gnss.orbit import LIGHT_M_S
from navstream.gnss.signals import SIGNALS
from navstream.inputs.text import Problem, label
from navstream.pipeline.ranges import relayed
from navstream.ranging.links import PRNS, CodeBiases
from navstream.storage.disk import Disk
from navstream.tec import calibration

_TO_P_CODE = {"C1C": "C1W", "C2L": "C2W", "C2X": "C2W", "C2S": "C2W"}  # GPS's clock refers to the P codes


class Messages:
    def __init__(
        self,
        nav: Sequence[Path],
        archive: Path | None,
        wanted: str,
        problems: list[Problem],
        heard: Mapping[int, relayed.Relayed] | None = None,
    ) -> None:
        """What RTCM stations have `heard`, by day, fills in what the others lack."""
        self._relayed = heard or {}
        self._root, self._wanted, self._problems = archive, wanted, problems
        self._reader = open_folder(archive) if archive else None
        self._given = [_without_early_times(self._read(path)) for path in nav]
        self._days: dict[int, Ephemerides] = {}

    def on(self, day: int) -> Ephemerides:
        """The sound sets that may have been on air, each once."""
        if self._root and not self._given:
            self._days = {each: self._days.get(each) or self._published(each) for each in (day - 1, day)}
        table = Ephemerides()
        for each in self._given or self._days.values():
            near = {key: np.abs(sets["toe_s"] - (day + 0.5) * DAY_S) < DAY_S for key, sets in each.parts.items()}
            table |= each.where(near)
        table = table.sound().distinct()
        return relayed.completed(table, self._relayed[day].data_sets()) if day in self._relayed else table

    def alarms(self, day: int) -> list[dict[str, Any]]:
        """The confirmed ones."""
        if not self._root:
            return []
        from navstream.pipeline.live.alerting import published_alarms  # slow to import

        archive = Archive(self._root, Disk())
        found = (published_alarms(archive, day) or {}).get("alarms")
        if found is None and (path := archive.folder(day) / products.ALARMS).is_file():
            self._problems.append(Problem(label(path), None, f"it is damaged. {MEND_ANY}"))
        keys = ("satellite", "kind", "start", "end", "confirmed")
        return [{key: alarm[key] for key in keys} for alarm in found or () if alarm["confirmed"]]

    def _read(self, path: Path) -> Ephemerides:
        file = rinex_nav.read(path, tuple(self._wanted))
        self._problems += file.problems
        return file.ephemerides

    def _published(self, day: int) -> Ephemerides:
        """From the day's navigation file. A tar, or the archive of an older release, has only the bits."""
        assert self._root
        assert self._reader
        if (path := Archive(self._root, Disk()).folder(day) / navigation.file_name(day)).is_file():
            return self._read(path)
        found = navigation.DayNavigation(day)
        for signal in SIGNALS:
            if signal.system in self._wanted and systems.message_on(signal):
                tracks = filter(None, (self._reader.track(signal, prn, day) for prn in self._reader.prns(signal, day)))
                found.add(signal, {track.prn: track.heard(day) for track in tracks})
        return found.data_sets()[0]


def _without_early_times(table: Ephemerides) -> Ephemerides:
    """Some receivers give a set the transmission time of the pass before. Used that early, it is tens of metres off."""
    parts = dict(table.parts)
    for key, sets in table.parts.items():
        if key in ranging.RANGING:
            early = sets["ttom_s"] < sets["toe_s"] + systems.message_named(*key).valid_s[0] - HOUR_S
            parts[key] = sets | {"ttom_s": np.where(early, np.nan, sets["ttom_s"])}
    return Ephemerides(parts)


def channels(table: Ephemerides) -> dict[int, int]:
    """GLONASS's frequency numbers, for observations that do not give them."""
    sets = table.parts.get(("R", "FDMA"), {})
    pairs = zip(sets["prn"].tolist(), sets["channel"].tolist(), strict=True) if "channel" in sets else ()
    return {prn: int(channel) for prn, channel in pairs if abs(channel) <= 7}


def code_biases(files: Sequence[biases.Biases], day: int) -> CodeBiases:
    """From the file nearest the day that has each. A satellite that no file has gets none."""
    ages = [(calibration.age_days(file, day), file) for file in files]
    near = [file for age, file in sorted(ages, key=lambda pair: pair[0]) if age <= calibration.MAX_AGE_DAYS]
    found = {}
    for code, precise in _TO_P_CODE.items():
        bias_m = np.zeros(PRNS)
        for prn in range(PRNS):
            steps_ns = (calibration.chain(_nearest_first(file, prn, day), precise, code) for file in near)
            bias_m[prn] = next((step for step in steps_ns if step is not None), 0) * 1e-9 * LIGHT_M_S
        if bias_m.any():
            found[f"G{code}"] = bias_m
    return found


def _nearest_first(file: biases.Biases, prn: int, day: int) -> list[biases.Bias]:
    noon_s = (day + 0.5) * DAY_S
    return sorted(file.satellites.get(prn, ()), key=lambda bias: max(0, bias.start_s - noon_s, noon_s - bias.end_s))
