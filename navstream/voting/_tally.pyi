import numpy as np
from numpy.typing import NDArray

from navstream.voting._store import Store

OUTCOMES: tuple[str, ...]

def tally(
    store: Store,
    satellites_m: NDArray[np.float64] | None = None,
    horizons: NDArray[np.float64] | None = None,
    begin_ms: int = ...,
    end_ms: int = ...,
    prn: int = 0,
) -> tuple[NDArray[np.uint32], NDArray[np.int32], NDArray[np.int64]]: ...
def count_bins(store: Store, begin_ms: int, bin_ms: int, bins: int) -> NDArray[np.int64]: ...
