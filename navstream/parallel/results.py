"""Files written by a task that may be killed, or be running twice at once."""

import contextlib
import fcntl
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path

from navstream.storage.disk import Disk

_SUFFIX = ".navstream-tmp"


@contextlib.contextmanager
def holding(path: Path) -> Iterator[None]:
    """Creates the file if need be, and waits for its lock. The kernel drops that when its holder dies."""
    with path.open("ab") as file:
        with contextlib.suppress(OSError):  # some network file systems have no locks
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def is_held(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def write(path: Path, pieces: Iterable[bytes]) -> None:
    """A reader sees the old file or the whole new one."""
    disk, temporary, offset = Disk(), path.with_name(f".{secrets.token_hex(8)}{_SUFFIX}"), 0
    try:
        with holding(temporary):
            for piece in pieces:
                disk.write(temporary, offset, piece)
                offset += len(piece)
            disk.sync(temporary)
            disk.rename(temporary, path)
        disk.sync(path.parent)
    finally:
        disk.remove(temporary)


def remove_unfinished(folder: Path) -> None:
    """What killed tasks have left."""
    for path in folder.glob(f".*{_SUFFIX}"):
        with contextlib.suppress(OSError), path.open("r+b") as file:
            if not is_held(file.fileno()):
                Disk().remove(path)
