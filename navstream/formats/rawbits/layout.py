"""What writer and reader share: which pages a line holds, and in which columns."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from navstream.gnss.signals import SIGNALS, Signal

VERSION = 1
TITLE = "navstream raw-bit records"
DIGITS = b"0123456789ABCDEF "
BLANK = DIGITS.index(b" ")


class Layout(NamedTuple):
    """One kind of line. Its signals share a frame: the subframes of L1C, or of B1C."""

    signals: tuple[Signal, ...]
    pages: int  # of each

    @property
    def frame_ms(self) -> int:
        return self.pages * self.signals[0].period_ms

    @property
    def width(self) -> int:
        return self.pages * sum(map(page_digits, self.signals))

    def column(self, signal: Signal) -> int:
        return sum(map(page_digits, self.signals[: self.signals.index(signal)]))


def page_digits(signal: Signal) -> int:
    return -(-signal.bits // 4)


def _layouts() -> dict[Signal, Layout]:
    sharing = defaultdict(list)
    for signal in SIGNALS:
        sharing[signal.system, signal.code, signal.period_ms].append(signal)
    pages = {"CNAV": 5, "NAVIC": 4}
    return {
        signal: Layout(tuple(group), pages.get(signal.message, 30_000 // signal.period_ms))
        for group in sharing.values()
        for signal in group
    }


LAYOUTS = _layouts()


def regroup(values: NDArray[np.integer], size: int, new_size: int, count: int) -> NDArray[np.uint32]:
    """Rows of integers of `size` bits as `count` integers of `new_size`, cut or padded with zeros at the end."""
    bits = np.unpackbits(values.astype(">u4")[..., None].view(np.uint8), axis=2)[..., 32 - size :]
    bits = bits.reshape(len(values), values.shape[1] * size)[:, : count * new_size]
    wide = np.zeros((len(values), count, 32), np.uint8)
    bits = np.pad(bits, ((0, 0), (0, count * new_size - bits.shape[1])))
    wide[..., 32 - new_size :] = bits.reshape(len(values), count, new_size)
    return np.packbits(wide, axis=2).view(">u4")[..., 0].astype(np.uint32)
