"""Satellites as seen from the ground. Positions are Earth-fixed, with x, y, z in metres along the last axis."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from navstream.gnss.geodesy import Position

Floats = NDArray[np.float64]


class Site(NamedTuple):
    name: str
    position: Position
    mask_deg: float


class Targets:
    """Satellite positions, made ready to be looked at from many places."""

    def __init__(self, xyz_m: Floats) -> None:
        self.shape = xyz_m.shape[:-1]
        self._xyz_m = np.ascontiguousarray(xyz_m.reshape(-1, 3).T)
        self._squares = np.einsum("ij,ij->j", self._xyz_m, self._xyz_m)

    def sine_of_elevation(self, position: Position) -> Floats:
        place, up = np.array(position.xyz_m()), np.array(position.up())
        distance_m = np.sqrt(self._squares + place @ place - 2 * place @ self._xyz_m)
        return np.asarray((up @ self._xyz_m - up @ place) / distance_m).reshape(self.shape)

    def seen_from(self, site: Site) -> NDArray[np.bool_]:
        return self.sine_of_elevation(site.position) > math.sin(math.radians(site.mask_deg))

    def multiplicity(self, sites: Sequence[Site]) -> NDArray[np.int32]:
        count = np.zeros(self.shape, np.int32)
        for site in sites:
            count += self.seen_from(site)
        return count


def directions(position: Position, xyz_m: Floats) -> Floats:
    """Unit vectors towards the satellites: east, north, up."""
    line = (xyz_m - position.xyz_m()) @ np.array(position.east_north_up()).T
    return np.asarray(line / np.linalg.norm(line, axis=-1, keepdims=True))


def azimuth_and_elevation_deg(position: Position, xyz_m: Floats) -> tuple[Floats, Floats]:
    east, north, up = np.moveaxis(directions(position, xyz_m), -1, 0)
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arctan2(up, np.hypot(east, north)))


def ground_points_deg(xyz_m: Floats) -> tuple[Floats, Floats]:
    """Geocentric latitude, and longitude."""
    x, y, z = np.moveaxis(xyz_m, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def pdop(position: Position, xyz_m: Floats, used: NDArray[np.bool_]) -> Floats:
    """For each time, from positions by time and satellite. NaN where the satellites give no fix."""
    design = np.concatenate([directions(position, xyz_m), np.ones((*used.shape, 1))], axis=-1) * used[..., None]
    normal = design.swapaxes(1, 2) @ design
    solvable = (used.sum(axis=1) >= 4) & (np.linalg.det(normal) > 1e-12)
    result = np.full(len(used), np.nan)
    result[solvable] = np.sqrt(np.einsum("tii->t", np.linalg.inv(normal[solvable])[:, :3, :3]))
    return result
