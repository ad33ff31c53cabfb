"""User range accuracy: the 4-bit index on air, and the ways in which files write it (IS-GPS-200, 20.3.3.3.1.3)."""

import numpy as np
from numpy.typing import NDArray

NO_PREDICTION = 15
NOMINAL_M = np.array([2, 2.8, 4, 5.7, 8, 11.3, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192])
UPPER_M = np.array([2.4, 3.4, 4.85, 6.85, 9.65, 13.65, 24, 48, 96, 192, 384, 768, 1536, 3072, 6144, np.inf])
_LOWER_M = np.array([0, *UPPER_M[:-1]])
_TOLERANCE_M = 0.11  # 2.8 is also written 2.83 and 2.9


def classify(accuracy: NDArray[np.float64]) -> tuple[str, NDArray[np.int64]]:
    """The convention of one file's values, and their indices. The first that fits wins, as in Heng et al. (2010)."""
    values, place = np.unique(accuracy, return_inverse=True)
    for name, table in (("nominal", NOMINAL_M), ("upper", UPPER_M), ("lower", _LOWER_M)):
        distance = np.abs(values[:, None] - table[:NO_PREDICTION])
        beyond = values > table[NO_PREDICTION - 1] + _TOLERANCE_M
        if (beyond | (distance.min(axis=1) <= _TOLERANCE_M)).all():
            return name, np.where(beyond, NO_PREDICTION, distance.argmin(axis=1))[place]
    if np.isin(values, np.arange(16)).all():
        return "index", accuracy.astype(np.int64)
    # The first upper bounds lie midway between nominal values, so "nearest" would be a tie.
    return "unknown", np.searchsorted(UPPER_M, accuracy - 0.06).astype(np.int64)
