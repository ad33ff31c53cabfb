import numpy as np
from numpy.typing import NDArray

# A row for each record (its line, PRN, six parts of toc, 31 numbers); the first faults (line, kind, text); their count.
def scan(
    data: bytes, start: int, stop: int, line: int, version: int, max_faults: int
) -> tuple[NDArray[np.float64], list[tuple[int, str, bytes]], int]: ...
