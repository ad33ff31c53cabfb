"""An hour of the constellation, and what a receiver at any place puts out for it."""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from navstream.coverage.geometry import Site, Targets
from navstream.gnss import orbit
from navstream.gnss.columns import Floats, Integers, take
from navstream.gnss.geodesy import Position
from navstream.gnss.gpstime import HOUR_S
from navstream.gnss.lnav import SUBFRAME_S
from navstream.gnss.orbit import EARTH_ROTATION_RAD_S, LIGHT_M_S
from navstream.simulate import blocks, faults, observing
from navstream.simulate.faults import Cells, StationHour
from navstream.simulate.message import Message

RECEIVERS = {
    "polarx2": (blocks.polarx2_fixes, blocks.polarx2_measurements, blocks.polarx2_pages),
    "sbf": (blocks.sbf_fixes, blocks.sbf_measurements, blocks.sbf_pages),
    "ubx": (blocks.ubx_fixes, blocks.ubx_measurements, blocks.ubx_pages),
}

NOISE = 1 << 20  # the purpose of its random numbers: past those of all faults
_HORIZON_DBHZ, _ZENITH_DBHZ, _NOISE_DB = 38, 50, 0.3

Observed = tuple[Integers, Integers, blocks.Measurements]  # the epochs, each one's count, and the measurements in order


class Hour:
    """Arrays run by subframe and satellite."""

    def __init__(self, message: Message, begin_s: int) -> None:
        self.start_s = np.arange(begin_s, begin_s + HOUR_S, SUBFRAME_S)
        self.prns, self._schedule = message.schedule.prns, message.schedule
        prn, start_s = np.meshgrid(self.prns, self.start_s)
        self._sent = message.subframes(prn.ravel(), start_s.ravel()).reshape(*prn.shape, 10)
        self._sets = take(*message.schedule.on_air(prn, start_s))

    def signal(self) -> StationHour:
        """As it leaves the satellites."""
        shape = self._sent.shape[:2]
        return StationHour(
            self.start_s, self.prns, self._sent.copy(), np.zeros(shape), np.ones(shape, bool), np.zeros(shape)
        )

    def view(self, site: Site, seed: int) -> StationHour:
        """A subframe is received if its satellite is above the site's mask at its start."""
        sine = self._targets.sine_of_elevation(site.position).clip(-1, 1)
        noise = faults.generator(seed, site.name, int(self.start_s[0]), 0).normal(0, _NOISE_DB, sine.shape)
        strength = _HORIZON_DBHZ + (_ZENITH_DBHZ - _HORIZON_DBHZ) * sine + noise
        tracked = sine > math.sin(math.radians(site.mask_deg))
        return StationHour(self.start_s, self.prns, self._sent.copy(), np.degrees(np.arcsin(sine)), tracked, strength)

    @functools.cached_property
    def _first_m(self) -> Floats:
        return orbit.position_m(self._sets, self.start_s[:, None])

    @functools.cached_property
    def _targets(self) -> Targets:
        return Targets(self._first_m)

    @functools.cached_property
    def _states(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Position, velocity, and the L1 clock with its rate in metres, at each subframe's end."""
        end_s = self.start_s[:, None] + SUBFRAME_S
        velocity = (orbit.position_m(self._sets, end_s + SUBFRAME_S) - self._first_m) / (2 * SUBFRAME_S)
        clock_m = (orbit.clock_s(self._sets, end_s) - self._sets["tgd"]) * LIGHT_M_S
        return orbit.position_m(self._sets, end_s), velocity, clock_m, self._sets["af1"] * LIGHT_M_S

    def measure(self, position: Position, view: StationHour) -> blocks.Measurements:
        """Of the tracked cells in order, by a perfect clock in a vacuum."""
        cells = view.tracked
        xyz_m, velocity, clock_m, clock_m_s = (state[cells] for state in self._states)
        place = np.array(position.xyz_m())
        travel_s = np.linalg.norm(xyz_m - place, axis=1, keepdims=True) / LIGHT_M_S
        xyz_m -= velocity * travel_s
        line = xyz_m - place
        distance_m = np.linalg.norm(line, axis=1)
        sagnac_m = EARTH_ROTATION_RAD_S / LIGHT_M_S * (xyz_m[:, 0] * place[1] - xyz_m[:, 1] * place[0])
        rate_m_s = np.einsum("ij,ij->i", line, velocity) / distance_m - clock_m_s + view.range_error_m_s[cells]
        return blocks.Measurements(
            self.prns[np.nonzero(cells)[1]],
            distance_m + sagnac_m - clock_m + view.range_error_m[cells],
            -rate_m_s / blocks.WAVELENGTHS_M[0],
            view.strength_dbhz[cells],
        )

    def observe(
        self, position: Position, view: StationHour, settings: observing.Observing, rng: np.random.Generator
    ) -> Observed:
        """On two frequencies. An epoch belongs to the subframe that it ends or lies in."""
        time_s = np.arange(0, HOUR_S, settings.interval_s) + settings.interval_s + self.start_s[0]
        rows = (time_s - 1 - self.start_s[0]) // SUBFRAME_S
        epoch, column = np.nonzero(view.tracked[rows])
        cells = rows[epoch], column
        early_s = self.start_s[rows[epoch]] + SUBFRAME_S - time_s[epoch]
        seen = observing.measure(
            self._schedule,
            {name: values[cells] for name, values in self._sets.items()},
            self.prns[column],
            time_s[epoch],
            view.range_error_m[cells] - view.range_error_m_s[cells] * early_s,
            view.strength_dbhz[cells],
            position,
            settings,
            rng.standard_normal((len(rows), len(self.prns), 4))[epoch, column],
        )
        seen = seen._replace(doppler_hz=seen.doppler_hz - view.range_error_m_s[cells] / blocks.WAVELENGTHS_M[0])
        running = view.running[rows]
        return time_s[running], np.bincount(epoch, minlength=len(rows))[running], seen


def delivered(view: StationHour, receiver: str) -> Cells:
    """Only a modern Septentrio receiver passes on a subframe that it could not verify."""
    cells = view.tracked.copy()
    if receiver != "sbf":
        cells[view.tracked] = ~np.isin(blocks.failed_check(view.sent[view.tracked]), ("parity", "preamble"))
    return cells


def output(
    hour: Hour,
    view: StationHour,
    pages: Cells,
    position: Position,
    receiver: str,
    convention: str = "C",
    observed: Observed | None = None,
) -> bytes:
    """Every six seconds a position, the measurements, and the subframes that have just ended.

    With `observed`, those are the measurements.
    """
    make_fixes, make_measurements, make_pages = RECEIVERS[receiver]
    tag_s = view.start_s + SUBFRAME_S
    row, column = np.nonzero(pages)
    options = {"convention": convention} if receiver == "polarx2" else {}
    frames = make_pages(view.prns[column], tag_s[row], view.sent[pages], **options)
    running = np.flatnonzero(view.running)
    parts = [(tag_s[running], make_fixes(tag_s[running], position))]

    time_s, counts, seen = observed or (tag_s[running], view.tracked.sum(axis=1)[running], hour.measure(position, view))
    firsts = np.cumsum(counts) - counts
    for count in np.unique(counts):  # a block's length depends on its number of satellites
        rows = np.flatnonzero(counts == count)
        cells = firsts[rows, None] + np.arange(count)
        parts.append((time_s[rows], make_measurements(time_s[rows], seen.at(cells))))
    return _interleaved([*parts, (tag_s[row], frames)])


def _interleaved(parts: Sequence[tuple[Integers, blocks.Frames]]) -> bytes:
    """Each part has frames with their rising epochs. Within an epoch the parts keep their order."""
    pieces: dict[int, list[memoryview]] = defaultdict(list)
    for rows, frames in parts:
        data = frames.reshape(-1).data
        present, firsts = np.unique(rows, return_index=True)
        edges = [*(firsts * frames.shape[1]).tolist(), frames.size]
        for epoch, first, end in zip(present.tolist(), edges, edges[1:], strict=False):
            pieces[epoch].append(data[first:end])
    return b"".join(piece for epoch in sorted(pieces) for piece in pieces[epoch])
