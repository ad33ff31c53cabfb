"""Alarms about a message that is not well formed: parity, preamble, constant-bits and default-data."""

from collections.abc import Iterator

import numpy as np

from navstream import _parity
from navstream.alarms.tracking import IN_VIEW_DEG, LOW_DEG
from navstream.alarms.window import NONE, WIDTH, Condition, Evidence, Flags, Pairs, Window, lasting, shifted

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


def conditions(window: Window, filled: dict[str, Flags]) -> Iterator[Condition]:
    """A subframe of filler raises only that alarm, although it may break parity or the preamble too."""
    explained = filled["constant-bits"] | filled["default-data"]
    if window.valid[:-1].all() and not explained.any():
        return
    for kind, rows in filled.items():
        if len(pairs := window.pairs_with(rows)):
            seen = rows[pairs.page] & (pairs.valid | ~_weak(pairs))
            yield Condition(kind, pairs, seen, lambda others: others.valid & ~explained[others.page], pairs.bits)
    yield _parity_failures(window, explained)
    yield _wrong_preambles(window, explained)


def _weak(pairs: Pairs) -> Flags:
    """Fading may begin within a subframe, so the C/N0 at its end counts too."""
    held, fresh = pairs.held_quarter_dbhz, pairs.quarter_dbhz
    weak = np.where(held > 0, held < 4 * WEAK_DBHZ, pairs.elevation_deg < LOW_DEG)
    return np.asarray(weak | shifted((fresh > 0) & (fresh < 4 * WEAK_DBHZ), -1))


def _doubtful(pairs: Pairs) -> Flags:
    held = pairs.held_quarter_dbhz
    return np.asarray(((held > 0) & (held < 4 * GOOD_DBHZ)) | (pairs.elevation_deg < IN_VIEW_DEG))


def _parity_failures(window: Window, explained: Flags) -> Condition:
    failed = np.frombuffer(_parity.failed_words(window.sent), np.bool_).reshape(-1, 10) & ~explained[:, None]
    pairs = window.pairs_with(2 * failed.sum(axis=1) >= FAILED_WORDS)  # five words lie in two subframes at most
    words = failed[pairs.page] & ~_weak(pairs)[..., None]
    seen = lasting(words.reshape(len(pairs), 10 * WIDTH), FAILED_WORDS).reshape(words.shape).sum(axis=2) > 0

    def which(pair: int, slot: int) -> Evidence:
        return pairs.bits(pair, slot) | {"failed_words": (np.flatnonzero(failed[pairs.page[pair, slot]]) + 1).tolist()}

    # Noise can strike two stations at once, but only the satellite gives them the same wrong bits.
    rows = np.flatnonzero(~window.valid)
    keys = np.column_stack([window.sent[rows], window.satellite[rows], window.slot[rows]]).view("V96").ravel()
    _, kind, copies = np.unique(keys, return_inverse=True, return_counts=True)
    twin = np.zeros_like(window.valid)
    twin[rows] = copies[kind] > 1
    firm = seen & (~_doubtful(pairs) | twin[pairs.page])
    return Condition("parity", pairs, seen, lambda others: others.valid, which, firm)


def _wrong_preambles(window: Window, explained: Flags) -> Condition:
    """Where reception is doubtful, noise gives them by the thousand: but with bad parity, and not thrice alike."""
    preamble, sent_so = window.sent[:, 0] >> 22, _passes_upright(window)
    # The inverse of the preamble is a fault only in a word that passes parity as it stands.
    wrong = (preamble != 0x8B) & ((preamble != 0x74) | sent_so) & ~explained
    wrong[-1] = False
    pairs = window.pairs_with(wrong)
    shown = np.where(wrong, preamble.astype(np.int16), NONE)[pairs.page]
    repeated = lasting((shown != NONE) & (shown == shifted(shown, 1, NONE)), 2)
    repeated |= shifted(repeated, -1)
    seen = (shown != NONE) & ~_weak(pairs) & (~_doubtful(pairs) | sent_so[pairs.page] | repeated)
    return Condition("preamble", pairs, seen, lambda others: others.valid, pairs.bits)


def _passes_upright(window: Window) -> Flags:
    """Whether word 1 passes parity after a word that ends in 00."""
    pairs = np.zeros_like(window.sent)
    pairs[:, 1] = window.sent[:, 0]
    return ~np.frombuffer(_parity.failed_words(pairs), np.bool_)[1::10]
