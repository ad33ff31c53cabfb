"""Where the GPS satellites were, according to one day's own subframes."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from navstream.gnss import lnav, orbit
from navstream.gnss.lnav import Words

Times = NDArray[np.int64]


def positions_m(prn: NDArray[np.int64], start_s: Times, sent: Words, known: NDArray[np.bool_]) -> NDArray[np.float64]:
    """x, y, z for each row, or NaN. Rows rise in time; only those marked `known` have words."""
    subframe = np.where(known, lnav.subframe_id(start_s), 0).astype(np.int8)

    @functools.cache  # most days need no almanac
    def pages() -> tuple[Words, NDArray[np.int64]]:
        source = lnav.to_source(sent[subframe >= 4])
        return source, lnav.read_integers(source, lnav.PAGE["sv_id"])

    result = np.full((len(prn), 3), np.nan)
    for satellite in np.flatnonzero(np.bincount(prn)):
        rows = np.flatnonzero(prn == satellite)
        sets = _ephemerides(start_s[rows], lnav.to_source(sent[rows]), subframe[rows])
        if not sets:
            source, sv_id = pages()
            sets = _almanacs(source[sv_id == satellite])
        if sets:
            age_s = np.abs(orbit.since_toe_s(start_s[rows, None], sets["toe"]))
            choice = age_s.argmin(axis=1)
            result[rows] = orbit.position_m({k: v[choice] for k, v in sets.items()}, start_s[rows])
    return result


def _ephemerides(start_s: Times, source: Words, subframe: NDArray[np.int8]) -> orbit.Elements:
    """The sets whose three issue numbers agree, each subframe 2 joined with the nearest 1 and 3."""
    first, second, third = (np.flatnonzero(subframe == n) for n in (1, 2, 3))
    if not (len(first) and len(second) and len(third)):
        return {}
    first, third = (rows[_nearest(start_s[rows], start_s[second])] for rows in (first, third))
    two, three = lnav.read(source[second], lnav.SUBFRAME_2), lnav.read(source[third], lnav.SUBFRAME_3)
    iodc = lnav.read_integers(source[first], lnav.SUBFRAME_1["iodc"])
    consistent = (two["iode"] == three["iode"]) & (two["iode"] == iodc % 256)
    return _commonest(two | three, np.hstack([source[second, 2:], source[third, 2:]]), consistent)


def _almanacs(pages: Words) -> orbit.Elements:
    elements = orbit.from_almanac(lnav.read(pages, lnav.ALMANAC))
    return _commonest(elements, pages[:, 2:], np.ones(len(pages), bool))


def _nearest(times: Times, wanted: Times) -> NDArray[np.intp]:
    return np.searchsorted(times[1:] + times[:-1], 2 * wanted)


def _commonest(elements: orbit.Elements, payloads: Words, usable: NDArray[np.bool_]) -> orbit.Elements:
    """One set for each toe. Errors can pass parity, so a set sent once yields to any that was repeated."""
    rows = np.flatnonzero(usable & orbit.is_gps_orbit(elements))
    if not len(rows):
        return {}
    keys: NDArray[Any] = np.ascontiguousarray(payloads[rows]).view(f"V{4 * payloads.shape[1]}").ravel()
    _, first, copies = np.unique(keys, return_index=True, return_counts=True)
    order = np.argsort(-copies, kind="stable")
    rows = rows[first[order][copies[order] >= min(2, copies.max())]]
    _, first = np.unique(elements["toe"][rows], return_index=True)
    return {name: column[rows[first]] for name, column in elements.items()}
