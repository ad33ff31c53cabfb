"""What was read from files, kept for as long as the files stay as they are."""

import threading
import time
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Generic, TypeVar

T = TypeVar("T")

SETTLED_NS = 50_000_000  # file times are coarse, so a second change this soon after the first may not show
COARSE_SETTLED_NS = 2_000_000_000  # where they are whole seconds


class Cache(Generic[T]):
    """Any thread may use it. The values used longest ago leave first."""

    def __init__(self, room: int, weigh: Callable[[T], int]) -> None:
        self._room, self._weigh, self._weight = room, weigh, 0
        self._values: dict[Hashable, T] = {}
        self._lock = threading.Lock()

    def get(self, path: Path, part: Hashable, read: Callable[[], T]) -> T:
        status = path.stat()
        key = (path, part, status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        with self._lock:
            if key in self._values:
                self._values[key] = self._values.pop(key)
                return self._values[key]
        age_ns = abs(time.time_ns() - status.st_ctime_ns)
        value = read()
        if age_ns > (SETTLED_NS if status.st_ctime_ns % 1_000_000 else COARSE_SETTLED_NS):
            with self._lock:
                self._weight += 0 if key in self._values else self._weigh(value)
                self._values[key] = value
                while self._weight > self._room:
                    self._weight -= self._weigh(self._values.pop(next(iter(self._values))))
        return value
