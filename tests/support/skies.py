"""A simulated station's SBF, with C/N0, whose reception a test can spoil."""

import numpy as np

from navstream.simulate import blocks, reception
from navstream.simulate.station import Received, elevation_deg


def sky_stream(position, begin_s, end_s, loss_db=0, prns=None):
    """Six seconds to an item. It hears all of GPS above the horizon, or those of `prns`."""
    seen = Received.at(position, begin_s, end_s)
    if prns is not None:
        kept = np.isin(seen.prn, prns)
        seen = Received(position, seen.prn[kept], seen.start_s[kept], seen.sent[kept])
    dbhz = 36 + 15 * np.sin(np.radians(elevation_deg(position, seen.prn, seen.start_s))) - loss_db
    items = []
    for start_s, pages in zip(np.unique(seen.start_s), seen.epochs("sbf"), strict=True):
        own = seen.start_s == start_s
        ones = np.ones((1, own.sum()))
        measured = blocks.Measurements(seen.prn[own][None], 2.2e7 * ones, 0 * ones, dbhz[own][None])
        items.append(reception.RECEIVERS["sbf"][1](np.array([start_s + 6]), measured).tobytes() + pages)
    return items
