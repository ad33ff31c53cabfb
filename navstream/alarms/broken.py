"""Alarms about a message that is not well formed: parity, preamble, constant-bits and default-data."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from navstream import _parity
from navstream.alarms.tracking import IN_VIEW_DEG, LOW_DEG
from navstream.alarms.window import NONE, Condition, Evidence, Flags, Window, lasting, shifted

WEAK_DBHZ = 33  # the failed pages of the real captures all came in below this
GOOD_DBHZ = 40
FAILED_WORDS = 5


def fillers(window: Window) -> dict[str, Flags]:
    """By row: subframes 1 to 3 whose words 3-10 hold nothing but a pattern. Inversion only swaps its two forms."""
    data = window.source[:, 2:] >> np.uint32(2)  # without the two bits that word 10 spends on its parity
    result = {}
    for kind, pattern in (("constant-bits", 0), ("default-data", 0x155555)):
        result[kind] = ((data == pattern) | (data == pattern ^ 0x3FFFFF)).all(axis=1) & (window.subframe <= 3)
        result[kind][-1] = False
    return result


def conditions(window: Window, filled: dict[str, Flags], elevation_deg: NDArray[np.float32]) -> Iterator[Condition]:
    """A subframe of filler raises only that alarm, although it may break parity or the preamble too."""
    page, explained = window.page, filled["constant-bits"] | filled["default-data"]
    if window.valid[:-1].all() and not explained.any():
        return
    held = window.held_quarter_dbhz
    # Fading may begin within the subframe, so the C/N0 at its end counts too.
    weak = ((held > 0) & (held < 4 * WEAK_DBHZ)) | ((held == 0) & (elevation_deg < LOW_DEG))
    weak |= shifted((window.quarter_dbhz > 0) & (window.quarter_dbhz < 4 * WEAK_DBHZ), -1)
    doubtful = ((held > 0) & (held < 4 * GOOD_DBHZ)) | (elevation_deg < IN_VIEW_DEG)
    sound = (window.valid & ~explained)[page]
    for kind, rows in filled.items():
        yield Condition(kind, rows[page] & (window.valid[page] | ~weak), sound, window.bits)

    failed = np.frombuffer(_parity.failed_words(window.sent), np.bool_).reshape(-1, 10) & ~explained[:, None]
    suspects = np.nonzero(((failed.sum(axis=1) > 0)[page] & ~weak).any(axis=2))
    words = failed[page[suspects]] & ~weak[suspects][..., None]
    seen = np.zeros(window.shape, bool)
    seen[suspects] = lasting(words.reshape(len(words), 10 * window.shape[2]), FAILED_WORDS).reshape(words.shape).any(2)

    def failed_words(*place: int) -> Evidence:
        return window.bits(*place) | {"failed_words": (np.flatnonzero(failed[page[place]]) + 1).tolist()}

    yield Condition("parity", seen, window.valid[page], failed_words)

    yield Condition("preamble", _wrong_preambles(window, explained, doubtful) & ~weak, window.valid[page], window.bits)


def _wrong_preambles(window: Window, explained: Flags, doubtful: Flags) -> Flags:
    """Where reception is doubtful, noise gives them by the thousand: but with bad parity, and not thrice alike."""
    preamble, sent_so = window.sent[:, 0] >> 22, _passes_upright(window)
    # The inverse of the preamble is a fault only in a word that passes parity as it stands.
    wrong = (preamble != 0x8B) & ((preamble != 0x74) | sent_so) & ~explained
    wrong[-1] = False
    shown = np.where(wrong, preamble.astype(np.int16), NONE)[window.page]
    repeated = lasting((shown != NONE) & (shown == shifted(shown, 1, NONE)), 2)
    return np.where(shown == NONE, False, ~doubtful | sent_so[window.page] | repeated | shifted(repeated, -1))


def _passes_upright(window: Window) -> Flags:
    """Whether word 1 passes parity after a word that ends in 00."""
    pairs = np.zeros_like(window.sent)
    pairs[:, 1] = window.sent[:, 0]
    return ~np.frombuffer(_parity.failed_words(pairs), np.bool_)[1::10]
