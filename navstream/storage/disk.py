"""The one place that writes, syncs and renames. Tests replace the primitives with a disk that can fail."""

import contextlib
import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

CHUNK_BYTES = 256 << 10
TEMPORARY = ".tmp"


class Stamp(NamedTuple):
    size: int
    modified_ns: int


class Disk:
    # Primitives

    def open(self, path: Path) -> BinaryIO:
        return path.open("rb")

    def stamp(self, path: Path) -> Stamp | None:
        try:
            status = path.stat()
        except FileNotFoundError:
            return None
        return Stamp(status.st_size, status.st_mtime_ns)

    def names(self, folder: Path) -> list[str]:
        try:
            return sorted(entry.name for entry in folder.iterdir())
        except (FileNotFoundError, NotADirectoryError):
            return []

    def link_target(self, path: Path) -> str | None:
        return str(path.readlink()) if path.is_symlink() else None

    def write(self, path: Path, offset: int, data: bytes | bytearray) -> None:
        """Creates the file if need be, and never truncates it."""
        with self._descriptor(path, os.O_WRONLY | os.O_CREAT) as descriptor:
            done = 0
            while done < len(data):
                done += os.pwrite(descriptor, data[done:], offset + done)

    def sync(self, path: Path) -> None:
        """A file's bytes, or a folder's entries."""
        with self._descriptor(path, os.O_RDONLY) as descriptor:
            os.fsync(descriptor)

    def rename(self, old: Path, new: Path) -> None:
        old.replace(new)

    def remove(self, path: Path) -> None:
        path.unlink(missing_ok=True)

    def remove_tree(self, folder: Path) -> None:
        with contextlib.suppress(FileNotFoundError):
            shutil.rmtree(folder)

    def remove_if_empty(self, folder: Path) -> None:
        with contextlib.suppress(OSError):
            folder.rmdir()

    def free_percent(self, path: Path) -> float:
        """As df counts it: of the space that an ordinary user can fill."""
        usage = shutil.disk_usage(path)
        return 100 * usage.free / max(usage.used + usage.free, 1)

    def make_folder(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)

    def make_link(self, path: Path, target: str) -> None:
        path.symlink_to(target)

    @contextlib.contextmanager
    def _descriptor(self, path: Path, flags: int) -> Iterator[int]:
        descriptor = os.open(path, flags, 0o666)
        try:
            yield descriptor
        except OSError as error:
            error.filename = str(path)
            raise
        finally:
            os.close(descriptor)

    # Built on the primitives

    def read(self, path: Path, limit: int = -1) -> bytes:
        with self.open(path) as file:
            return file.read(limit)

    def sync_folders(self, folder: Path, top: Path) -> None:
        """From `folder` up to `top`. That a folder exists does not show that its entry was ever synced."""
        self.sync(folder)
        while folder != top and folder != folder.parent:
            folder = folder.parent
            self.sync(folder)

    def write_new(self, path: Path, pieces: Iterable[bytes]) -> None:
        """Write a whole file afresh and sync it. On failure no part of it takes up space."""
        self.remove(path)
        try:
            offset = 0
            for piece in pieces:
                self.write(path, offset, piece)
                offset += len(piece)
            self.sync(path)
        except OSError:
            with contextlib.suppress(OSError):
                self.remove(path)
            raise

    def replace(self, path: Path, data: bytes) -> None:
        """After a power cut the file is the old one or the new one."""
        temporary = path.with_name(path.name + TEMPORARY)
        self.write_new(temporary, [data])
        self.rename(temporary, path)
        self.sync(path.parent)


def digest(file: BinaryIO, limit: int) -> tuple[int, str]:
    """The count and the SHA-256 of at most `limit` bytes."""
    size, sha256 = 0, hashlib.sha256()
    while data := file.read(min(CHUNK_BYTES, limit - size)):
        size += len(data)
        sha256.update(data)
    return size, sha256.hexdigest()
