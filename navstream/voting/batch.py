"""What decoders put out, as NumPy arrays. One batch may span many files and stations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from navstream.gnss.signals import GPS_L1CA, Signal
from navstream.receivers._rows import Rows

FIX = np.dtype([("time_ms", "i8"), ("station", "i4"), ("xyz_m", "i4", 3)])


def page_dtype(signal: Signal) -> np.dtype[np.void]:
    head = [("start_ms", "i8"), ("station", "i4"), ("prn", "u2"), ("verdict", "u2")]
    return np.dtype([*head, ("words", "u4", signal.words)], align=True)


LNAV_PAGE = page_dtype(GPS_L1CA)


class Batch(NamedTuple):
    pages: NDArray[np.void]
    fixes: NDArray[np.void]

    def by_signal(self) -> Iterator[tuple[Signal, NDArray[np.void]]]:
        yield GPS_L1CA, self.pages


class Collector:
    """The tables that decoders append to."""

    def __init__(self) -> None:
        self.pages = Rows(LNAV_PAGE.itemsize)
        self.fixes = Rows(FIX.itemsize)

    def take(self) -> Batch:
        return Batch(np.frombuffer(self.pages.take(), LNAV_PAGE), np.frombuffer(self.fixes.take(), FIX))
