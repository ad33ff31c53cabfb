"""Two files in data_dir that only the console and health read: timeline.json and quality.npz.

Nothing else depends on them, so one that cannot be understood is set aside and begun anew.
"""

import contextlib
import io
import json
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import structlog
from numpy.typing import NDArray

from navstream.errors import explain
from navstream.storage.disk import Disk

TIMELINE, QUALITY, VERSION = "timeline.json", "quality.npz", 1
MAX_BYTES = 128 << 20  # the most stations, with full timelines

T = TypeVar("T")

log = structlog.get_logger()


class StationNotes:
    def __init__(self, data_dir: Path, disk: Disk) -> None:
        self._root, self._disk = data_dir, disk

    def read_timeline(self, parse: Callable[[Any, Any], T]) -> T | None:
        """`parse` gets the time of saving and the stations, and raises ValueError or TypeError if they are damaged."""

        def read(content: bytes) -> T:
            stored = json.loads(content)
            _check(stored["version"])
            return parse(stored["saved"], stored["stations"])

        return self._read(TIMELINE, read)

    def write_timeline(self, saved_s: int, stations: Mapping[str, Any]) -> None:
        """A line for each station, which also lets other threads run between two."""
        lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(past)}" for name, past in stations.items())
        text = f'{{"version": {VERSION}, "saved": {saved_s}, "stations": {{\n{lines}\n}}}}\n'
        self._disk.replace(self._root / TIMELINE, text.encode())

    def read_quality(self, dtype: np.dtype[np.void]) -> tuple[tuple[str, ...], NDArray[np.void]] | None:
        def read(content: bytes) -> tuple[tuple[str, ...], NDArray[np.void]]:
            with np.load(io.BytesIO(content)) as stored:
                _check(stored["version"].tolist())
                names, usual = tuple(stored["stations"].tolist()), stored["usual"]
            if usual.dtype != dtype or usual.shape != (len(names),):
                raise ValueError("its table has another shape")
            return names, usual

        return self._read(QUALITY, read)

    def write_quality(self, names: Sequence[str], usual: NDArray[np.void]) -> None:
        content = io.BytesIO()
        np.savez(content, version=VERSION, stations=np.array(names, str), usual=usual)
        self._disk.replace(self._root / QUALITY, content.getvalue())

    def _read(self, name: str, parse: Callable[[bytes], T]) -> T | None:
        path = self._root / name
        try:
            return parse(self._disk.read(path, MAX_BYTES))
        except FileNotFoundError:
            return None
        except (OSError, ValueError, LookupError, TypeError, EOFError, RecursionError, zipfile.BadZipFile) as error:
            text = "a record of the stations' past is unreadable; it is set aside and begun anew"
            log.warning(text, path=str(path), reason=explain(error))
            with contextlib.suppress(OSError):
                self._disk.rename(path, path.with_name(f"{name}.unreadable"))
            return None


def _check(version: object) -> None:
    if version != VERSION:
        raise ValueError("it is of another version")
