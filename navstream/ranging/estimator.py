"""Splits what the stations' ranges have in excess of the broadcast into receiver clocks and satellite errors."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from navstream.gnss.columns import Columns, Flags, Floats, Integers, take
from navstream.gnss.ephemerides import Ephemerides
from navstream.ranging import _loops, broadcast, sites
from navstream.ranging.links import PRNS, SATELLITES, clocks

MIN_SATELLITES = 3  # healthy ones for a receiver clock: the median of three withstands one fault
MISFIT = 3.5  # in units of a system's scatter: how far a station's median range may be from its clock
WITNESSES = 2

_LOWEST_SINE = 0.087  # smoothing begins at 5 degrees, so that it has settled at the mask
_YOUNG_S = 90  # until then, a poor antenna's multipath can leave 10 m in an arc, which must show twice the limit
_FLOOR_M, _CODE_M = 0.25, 1.0  # the error of a smoothed range that never averages out, and that of 30 s in the zenith


class RangeErrors(NamedTuple):
    """`time_s` has the epochs. The arrays after it, up to `clock_m`, are by epoch and satellite."""

    time_s: Integers
    error_m: NDArray[np.float32]  # measured minus broadcast range; NaN where no station measured it
    stations: NDArray[np.int16]  # that measured it
    over: NDArray[np.int16]  # of these: with an error of their own beyond the limit, on the side of `error_m`
    under: NDArray[np.int16]  # with one of less than half the limit
    healthy: Flags
    limit_m: NDArray[np.float32]  # NaN without a current message
    clock_m: Floats  # the broadcast one; the measured one is this minus the error
    links: Columns  # that were used: `epoch` (a place in `time_s`), `station`, `satellite`, `error_m`, `over`, `under`
    misfits: Integers  # by station: the links left out because its ranges did not agree with each other

    @property
    def exceeded(self) -> Flags:
        return np.asarray(self.healthy & (np.abs(self.error_m) > self.limit_m) & (self.over > 0))

    @property
    def confirmed(self) -> Flags:
        """At this epoch. An event also has to last."""
        return np.asarray(self.exceeded & (self.over >= WITNESSES) & (self.over > self.under))


class RangeEstimator:
    def __init__(self, step_s: int) -> None:
        """`step_s` is the usual time between epochs. An arc survives a gap of two steps, or of a minute."""
        self._step_s, self._arcs = step_s, np.zeros((0, _loops.ARC_FIELDS))
        self.counts = Counter[str]()  # of links: "used", and those left out by cause

    def step(self, table: Ephemerides, places: Floats, links: Columns) -> RangeErrors:
        """Takes all links of some epochs, in any order. These epochs must follow those of the call before.

        `table` has sound sets, each once. `places` are the sites, with a row for each station's number. Both may
        change between calls. The memory needed is about 500 bytes a link.
        """
        links = take(links, np.lexsort((links["satellite"], links["station"], links["time_s"])))
        time_s, epoch = np.unique(links["time_s"], return_inverse=True)
        links = self._smoothed(table, places, links | {"epoch": epoch})
        links, misfits = self._fitting(links, len(places))
        cell, shape = links["epoch"] * SATELLITES + links["satellite"], (len(time_s), SATELLITES)
        error_m, own_m = _separate(links, cell, len(time_s) * SATELLITES)
        status = broadcast.status(table, time_s)
        limit_m = status["limit_m"].ravel()[cell]
        # A link may rest on another type of message than the status, and that one may have warned already.
        over = links["healthy"] & (own_m * np.sign(error_m[cell]) > limit_m * (1 + links["young"]))
        under = np.abs(own_m) < limit_m / 2
        used = {name: links[name] for name in ("epoch", "station", "satellite")}
        self.counts["used"] += len(cell)
        stations, overs, unders = (
            np.bincount(cell[chosen], minlength=error_m.size).astype(np.int16).reshape(shape)
            for chosen in (slice(None), over, under)
        )
        if links["lone"].any():
            vouched = np.bincount(cell[over & _is_vouched(links)], minlength=error_m.size).reshape(shape)
            overs = np.minimum(overs, vouched.clip(1)).astype(np.int16)
        return RangeErrors(
            time_s,
            error_m.astype(np.float32).reshape(shape),
            stations,
            overs,
            unders,
            **status,
            links=used | {"error_m": own_m, "over": over, "under": under},
            misfits=misfits,
        )

    def _keep(self, links: Columns, kept: Flags, cause: str) -> Columns:
        self.counts[cause] += len(kept) - int(kept.sum())
        return links if kept.all() else take(links, kept)

    def _smoothed(self, table: Ephemerides, places: Floats, links: Columns) -> Columns:
        sources = broadcast.sources(table, links)
        seen = sites.sight(places, links, sources)
        links |= {
            "excess_m": seen["excess_m"],
            "sine": seen["sine"],
            "healthy": sources["healthy"],
            "lone": sources["lone"],
        }
        links = self._keep(links, np.isfinite(sources["clock_m"]), "no_message")
        links = self._keep(links, np.isfinite(links["excess_m"]), "no_position")
        links = self._keep(links, links["sine"] > _LOWEST_SINE, "below_mask")
        if (more := len(places) * SATELLITES - len(self._arcs)) > 0:
            self._arcs = np.pad(self._arcs, ((0, more), (0, 0)))
        signals, offset_m = links["codes"] * 256.0 + links["phases"], links["code_m"] - links["phase_m"]
        weight = links["sine"] ** 2 * min(self._step_s / 30, 1)  # multipath lasts longer than a second
        rows = np.column_stack([links["time_s"], signals, links["lock_s"], links["ionosphere_m"], offset_m, weight])
        arc = links["station"].astype(np.int64) * SATELLITES + links["satellite"]
        correction_m, weight, age_s = _loops.smooth(self._arcs, arc, rows, max(60, 2 * self._step_s))
        links = {
            name: links[name]
            for name in ("time_s", "epoch", "station", "satellite", "codes", "healthy", "lone", "sine")
        } | {
            "excess_m": links["excess_m"] + correction_m,
            "weight": 1 / (_FLOOR_M**2 + _CODE_M**2 / weight),
            "young": age_s < _YOUNG_S,
        }
        links = self._keep(links, links["sine"] >= sites.MASK_SINE, "below_mask")
        return self._keep(links, np.isfinite(links["excess_m"]), "settling")

    def _fitting(self, links: Columns, stations: int) -> tuple[Columns, Integers]:
        """Takes out a first receiver clock, and the links of a clock that has too few or fits them badly."""
        links["clock"], count = clocks(links)
        links["scatter_m"] = sites.SCATTER_M[links["satellite"] // PRNS]
        enough = np.bincount(links["clock"], links["healthy"], count) >= MIN_SATELLITES
        links = self._keep(links, enough[links["clock"]], "too_few_satellites")
        links["excess_m"] = links["excess_m"] - _clock_median(links, links["excess_m"])
        misfit = _clock_median(links, np.abs(links["excess_m"])) > MISFIT * links["scatter_m"]
        return self._keep(links, ~misfit, "misfit"), np.bincount(links["station"][misfit], minlength=stations)


def _clock_median(links: Columns, values: Floats) -> Floats:
    """For each link, over the healthy satellites of its receiver clock."""
    clock = links["clock"]
    low, high = _loops.middles(clock, np.where(links["healthy"], values, np.nan), clock.max(initial=-1) + 1)
    return np.asarray(((low + high) / 2)[clock])


def _is_vouched(links: Columns) -> Flags:
    """Whether neither a link's message nor its receiver clock, a median, rests on one station's word.

    A wrong message moves the ranges of all stations alike, so all links that rest on one count as a single witness.
    """
    lead = np.bincount(links["clock"], np.where(links["lone"], -1, 1) * links["healthy"])
    return np.asarray(~links["lone"] & (lead > 0)[links["clock"]])


def _mean(group: Integers, values: Floats, weight: Floats, count: int) -> Floats:
    """Zero for a group without weight."""
    return np.asarray(np.bincount(group, values * weight, count) / np.bincount(group, weight, count).clip(1e-9))


def _separate(links: Columns, cell: Integers, cells: int) -> tuple[Floats, Floats]:
    """Each cell's error, and each link's. Medians find the outliers, and weighted means of the rest refine them."""
    own_m, near_m, clock = links["excess_m"], 3 * links["scatter_m"], links["clock"]
    measured, cell = np.unique(cell, return_inverse=True)
    apart_m = np.zeros(len(measured))
    apart_m[cell] = near_m
    for _ in range(2):
        low, high = _loops.middles(cell, own_m, len(measured))
        # Where two halves of the stations disagree, the satellite gets the benefit of the doubt.
        error_m = np.where(high - low < apart_m, (low + high) / 2, np.where(np.abs(low) < np.abs(high), low, high))
        own_m = own_m - _clock_median(links, own_m - error_m[cell])
    weight = links["weight"] * (np.abs(own_m - error_m[cell]) < near_m)
    for _ in range(4):
        error_m = error_m + _mean(cell, own_m - error_m[cell], weight, len(measured))
        own_m = own_m - _mean(clock, own_m - error_m[cell], weight * links["healthy"], 0)[clock]
    result = np.full(cells, np.nan)
    result[measured] = error_m
    return result, own_m
