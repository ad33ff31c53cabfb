"""Columns of numbers as text, a whole column at a time: several times faster than Python's formatting."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Letters = NDArray[np.uint8]  # a row for each value; zeros stand for no letter

_BLANK, _MINUS, _POINT, _ZERO = b" -.0"


def fixed(values: NDArray[Any], decimals: int, width: int = 0) -> Letters:
    """As "%*.*f", but that NaN gives blanks and zero has no sign. Values must be below 1e18 in their last digit."""
    missing = np.isnan(values)
    scaled = np.rint(np.where(missing, 0, values).astype(np.float64) * 10.0**decimals).astype(np.int64)
    rest, unsigned = np.abs(scaled), scaled < 0
    size = max(width, max(len(str(rest.max(initial=0))), decimals + 1) + 2)
    letters = np.zeros((size, len(values)), np.uint8)
    letters[size - width :] = _BLANK
    for place, row in enumerate(letters[::-1]):
        if decimals and place == decimals:
            row[:] = _POINT
            continue
        shown = (rest > 0) | (place <= decimals + (decimals > 0))
        higher = rest // 10
        np.copyto(row, (rest - 10 * higher + _ZERO).astype(np.uint8), where=shown)
        row[unsigned & ~shown] = _MINUS
        rest, unsigned = higher, unsigned & shown
    letters[:, missing] = np.where(np.arange(size) < size - width, 0, _BLANK)[:, None]
    return letters.T


def rows(parts: Sequence[Letters | bytes]) -> Letters:
    """Side by side. Bytes are repeated in every row."""
    count = max(len(part) for part in parts if not isinstance(part, bytes))
    return np.hstack(
        [np.tile(np.frombuffer(part, np.uint8), (count, 1)) if isinstance(part, bytes) else part for part in parts]
    )


def joined(letters: Letters) -> bytes:
    return letters.tobytes().replace(b"\0", b"")
