"""How high the satellites stand at the stations."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from navstream.gnss import lnav, orbit
from navstream.gnss.geodesy import Position

Floats = NDArray[np.float64]


def sites(positions: Mapping[int, Position], stations: int) -> Floats:
    """By station: its place and its up vector, or NaN."""
    result = np.full((stations, 2, 3), np.nan)
    for number, position in positions.items():
        result[number] = position.xyz_m(), position.up()
    return result


class Geometry:
    def __init__(self, orbits: NDArray[np.uint32], times_s: NDArray[np.int64], sites: Floats) -> None:
        """`orbits` has each satellite's subframes 2 and 3 as source words, or zeros. One from hours ago will do."""
        self._sites, self._satellites_m = sites, np.full((len(orbits), len(times_s), 3), np.nan)
        if len(known := np.flatnonzero(orbits.any(axis=(1, 2)))):
            elements = lnav.read(orbits[known, 0], lnav.SUBFRAME_2) | lnav.read(orbits[known, 1], lnav.SUBFRAME_3)
            self._satellites_m[known] = orbit.position_m({k: v[:, None] for k, v in elements.items()}, times_s)

    def elevation_deg(self, satellite: NDArray[np.int64], station: NDArray[np.int64]) -> Floats:
        """By pair and time."""
        return _elevation_deg(self._satellites_m[satellite], self._sites[station, None])

    def midway_deg(self) -> Floats:
        """By satellite and station, at the middle one of the times."""
        return _elevation_deg(self._satellites_m[:, None, self._satellites_m.shape[1] // 2], self._sites)


def _elevation_deg(satellite_m: Floats, sites: Floats) -> Floats:
    line = satellite_m - sites[..., 0, :]
    sine = np.einsum("...i,...i", line, sites[..., 1, :]) / np.sqrt(np.einsum("...i,...i", line, line))
    return np.asarray(np.degrees(np.arcsin(sine.clip(-1, 1))))
