"""Alarms about the signal itself: untrackable and power-drop. Both need to know where the satellites are."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from navstream.alarms.window import (
    CORE,
    FRAME,
    NONE,
    SATELLITES,
    WIDTH,
    Condition,
    Evidence,
    Flags,
    Window,
    lasting,
    shifted,
)
from navstream.gnss import lnav, orbit
from navstream.gnss.geodesy import Position

IN_VIEW_DEG = 20  # in real recordings, obstructions cut satellites off as high as 17 degrees
LOW_DEG = 10  # below this, fading is normal
SILENT_SLOTS = 5
ACQUISITION_SLOTS = 20  # that a receiver may take to find a satellite again after its own outage
DROP_DB, SAG_DB = 20, 10
BASELINE_SLOTS = 10
STRONG_DBHZ = 30  # no satellite that has lost 20 dB is heard so well


@dataclass
class Memory:
    """What the day so far has shown: by satellite, and for all but the orbits by station too."""

    orbits: NDArray[np.uint32] = field(default_factory=lambda: np.zeros((SATELLITES, 2, 10), np.uint32))
    tracked: Flags = field(default_factory=lambda: np.zeros((SATELLITES, 0), bool))
    baseline: NDArray[np.int16] = field(default_factory=lambda: np.zeros((SATELLITES, 0), np.int16))  # during a sag
    blame: NDArray[np.int8] = field(default_factory=lambda: np.zeros((SATELLITES, 0), np.int8))

    def widen(self, stations: int) -> None:
        if more := stations - self.tracked.shape[1]:
            for name in ("tracked", "baseline", "blame"):
                setattr(self, name, np.pad(getattr(self, name), ((0, 0), (0, more))))


_SATELLITE, _STATION = 1, 2  # in `blame`, once a sag has become a drop


def elevations_deg(window: Window, positions: Mapping[int, Position], memory: Memory) -> NDArray[np.float32]:
    """NaN where the position or the orbit is unknown. An orbit from hours ago is still good enough."""
    _learn_orbits(window, memory)
    result = np.full(window.shape, np.nan, np.float32)
    known, stations = np.flatnonzero(memory.orbits.any(axis=(1, 2))), sorted(positions)
    if len(known) and stations:
        orbits = memory.orbits[known]
        elements = lnav.read(orbits[:, 0], lnav.SUBFRAME_2) | lnav.read(orbits[:, 1], lnav.SUBFRAME_3)
        frames_s = window.start_s[::FRAME]
        satellite = orbit.position_m({k: v[:, None] for k, v in elements.items()}, frames_s).swapaxes(1, 2)
        site, up = np.array([positions[n].xyz_m() for n in stations]), np.array([positions[n].up() for n in stations])
        squares = (satellite**2).sum(axis=1)[:, None] + (site**2).sum(axis=1)[:, None] - 2 * site @ satellite
        sine = (up @ satellite - (up * site).sum(axis=1)[:, None]) / np.sqrt(squares)
        result[np.ix_(known, np.array(stations))] = np.degrees(np.arcsin(sine.clip(-1, 1))).repeat(FRAME, axis=2)
    return result


def _learn_orbits(window: Window, memory: Memory) -> None:
    """Errors can pass parity, so an orbit counts once it has been sent twice running."""
    rows = np.stack([window.winner[:, 1::FRAME], window.winner[:, 2::FRAME]], axis=2)
    source = window.source[rows]
    two, three = source[:, :, 0].reshape(-1, 10), source[:, :, 1].reshape(-1, 10)
    shape = lnav.read(two, {name: lnav.SUBFRAME_2[name] for name in ("iode", "sqrt_a", "e")})
    sound = (shape["iode"] == lnav.read_integers(three, lnav.SUBFRAME_3["iode"])) & (shape["e"] < 0.1)
    sound = (sound & (np.abs(shape["sqrt_a"] - 5153.7) < 100)).reshape(SATELLITES, -1) & (rows != NONE).all(axis=2)
    sound = sound[:, 1:] & (source[:, 1:, :, 2:] == source[:, :-1, :, 2:]).all(axis=(2, 3))
    found = np.flatnonzero(sound.any(axis=1))
    memory.orbits[found] = source[found, 1 + sound[found].argmax(axis=1)]


def conditions(window: Window, elevation_deg: NDArray[np.float32], memory: Memory) -> Iterator[Condition]:
    memory.widen(window.shape[1])
    yield _silences(window, elevation_deg, memory)
    if window.quarter_dbhz.any():
        yield from _drops(window, elevation_deg < LOW_DEG, memory)
    else:
        memory.baseline[:], memory.blame[:] = 0, 0


def _silences(window: Window, elevation_deg: NDArray[np.float32], memory: Memory) -> Condition:
    """Silence counts only while the station delivers other satellites, and once it has tracked this one."""
    heard, slots = window.heard, np.arange(WIDTH, dtype=np.int16)
    alive = heard.any(axis=0)
    last_heard = np.maximum.accumulate(np.where(heard, slots, NONE), axis=2)
    last_outage = np.maximum.accumulate(np.where(alive, -WIDTH, slots), axis=1)
    searching = (last_heard < last_outage) & (slots - last_outage <= ACQUISITION_SLOTS)
    tracked = memory.tracked[..., None] | (last_heard != NONE)
    silent = ~heard & alive & ~searching & tracked & (elevation_deg >= IN_VIEW_DEG)
    memory.tracked = tracked[..., CORE.stop - 1]

    def elevation(*place: int) -> Evidence:
        return {"elevation_deg": round(float(elevation_deg[place]), 1)}

    # A failed page contradicts nothing: many receivers drop those, and to them a broken message is silence.
    # Filler in subframes 1 to 3 then shows as a short silence in each frame.
    short = lasting(silent, 3)
    seen = lasting(silent, SILENT_SLOTS) | (short & (shifted(short, FRAME) | shifted(short, -FRAME)))
    return Condition("untrackable", seen, window.valid[window.page], elevation)


def _drops(window: Window, low: Flags, memory: Memory) -> Iterator[Condition]:
    """A sag begins 10 dB below the best of the last minute, which stays its baseline until it is over."""
    fresh, now = window.quarter_dbhz, np.where(low, 0, window.held_quarter_dbhz).astype(np.int16)
    best = functools.reduce(np.maximum, (shifted(now, age) for age in range(1, BASELINE_SLOTS + 1)))
    falling = (now <= best - 4 * SAG_DB) & (best > 0)
    pairs = np.nonzero((falling & (now > 0))[..., CORE].any(axis=2) | (memory.baseline > 0))
    if not len(pairs[0]):
        return
    # If most of its other satellites fall or vanish too, it is jamming or the antenna.
    others, fallen = (best > 0).sum(axis=0) - 1, falling.sum(axis=0) - 1
    cause = np.where((others > 0) & (2 * fallen >= others), _STATION, _SATELLITE)[pairs[1]]

    levels, bests, baseline, blame = now[pairs], best[pairs], memory.baseline[pairs], memory.blame[pairs]
    baselines, blames = np.zeros_like(levels), np.zeros_like(levels)
    for slot in range(CORE.start, CORE.stop):
        level, reference = levels[:, slot], np.where(baseline > 0, baseline, bests[:, slot])
        baseline = reference * ((level > 0) & (level <= reference - 4 * SAG_DB))
        blame = np.where(blame > 0, blame, cause[:, slot] * (level <= baseline - 4 * DROP_DB)) * (baseline > 0)
        baselines[:, slot], blames[:, slot] = baseline, blame
    memory.baseline[pairs], memory.blame[pairs] = baseline, blame

    seen, before = np.zeros(window.shape, bool), np.zeros_like(now)
    seen[pairs], before[pairs] = blames == _SATELLITE, baselines

    def strengths(*place: int) -> Evidence:
        return {"cn0_before_dbhz": float(before[place]) / 4, "cn0_dbhz": float(now[place]) / 4}

    yield Condition("power-drop", seen, (fresh >= 4 * STRONG_DBHZ) & (before == 0) & ~low, strengths)
