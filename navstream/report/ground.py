"""The multiplicity by the place under the satellite, as in Beyerle et al. (2009)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from navstream.gnss import look
from navstream.gnss.ephemerides import Ephemerides
from navstream.gnss.gpstime import DAY_S

LONGITUDE_STEP_DEG = 15
LATITUDE_STEP_DEG = 5
SHAPE = (180 // LATITUDE_STEP_DEG, 360 // LONGITUDE_STEP_DEG)
_STEP_S = 36  # between positions; a satellite moves a third of a degree meanwhile

Bins = tuple[NDArray[np.intp], NDArray[np.intp]]


def bins(orbits: Ephemerides, system: str, prn: int, day: int) -> Bins:
    """The rows and columns under a satellite, at even steps through a day."""
    time_s = day * DAY_S + np.arange(_STEP_S // 2, DAY_S, _STEP_S)
    latitude_deg, longitude_deg = look.ground_points_deg(orbits.position_m(system, prn, time_s))
    row, column = (latitude_deg + 90) // LATITUDE_STEP_DEG, (longitude_deg + 180) // LONGITUDE_STEP_DEG % SHAPE[1]
    return row.clip(max=SHAPE[0] - 1).astype(np.intp), column.astype(np.intp)


class Ground:
    def __init__(self) -> None:
        self._sums, self._slots = np.zeros(SHAPE), np.zeros(SHAPE, np.int64)

    def add(self, place: Bins, multiplicity: NDArray[Any], slots: slice) -> None:
        """`multiplicity` has every slot of one satellite's day, with 0 for those that are missing."""
        steps = len(place[0])
        step = np.arange(len(multiplicity))[slots] * steps // len(multiplicity)
        np.add.at(self._sums, place, np.bincount(step, multiplicity[slots], steps))
        np.add.at(self._slots, place, np.bincount(step, minlength=steps))

    def as_json(self) -> dict[str, Any] | None:
        if not self._slots.any():
            return None
        mean = np.where(
            self._slots > 0, np.round(self._sums / self._slots.clip(min=1), 4).astype(object), np.array(None)
        )
        return {
            "longitude_edges_deg": list(range(-180, 181, LONGITUDE_STEP_DEG)),
            "latitude_edges_deg": list(range(-90, 91, LATITUDE_STEP_DEG)),
            "mean_multiplicity": mean.tolist(),
            "slots": self._slots.tolist(),
        }
