"""Places on the WGS 84 ellipsoid."""

import math
from typing import NamedTuple

RADIUS_M = 6_378_137.0
_ECCENTRICITY2 = 6.69437999014e-3

Vector = tuple[float, float, float]


def _normal_radius_m(latitude_rad: float) -> float:
    return RADIUS_M / math.sqrt(1 - _ECCENTRICITY2 * math.sin(latitude_rad) ** 2)


class Position(NamedTuple):
    latitude_deg: float
    longitude_deg: float
    height_m: float = 0.0

    @classmethod
    def from_xyz(cls, x: float, y: float, z: float) -> "Position":
        axis = math.hypot(x, y)
        latitude = math.atan2(z, axis)
        for _ in range(6):
            latitude = math.atan2(z + _ECCENTRICITY2 * _normal_radius_m(latitude) * math.sin(latitude), axis)
        height = axis * math.cos(latitude) + z * math.sin(latitude) - RADIUS_M**2 / _normal_radius_m(latitude)
        return cls(math.degrees(latitude), math.degrees(math.atan2(y, x)), height)

    def up(self) -> Vector:
        latitude, longitude = math.radians(self.latitude_deg), math.radians(self.longitude_deg)
        level = math.cos(latitude)
        return level * math.cos(longitude), level * math.sin(longitude), math.sin(latitude)

    def east_north_up(self) -> tuple[Vector, Vector, Vector]:
        latitude, longitude = math.radians(self.latitude_deg), math.radians(self.longitude_deg)
        cos, sin, lift = math.cos(longitude), math.sin(longitude), math.sin(latitude)
        return (-sin, cos, 0), (-lift * cos, -lift * sin, math.cos(latitude)), self.up()

    def xyz_m(self) -> Vector:
        normal = _normal_radius_m(math.radians(self.latitude_deg))
        x, y, z = self.up()
        outer = normal + self.height_m
        return outer * x, outer * y, (outer - normal * _ECCENTRICITY2) * z
