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
UNFINISHED = "." + "[0-9a-f]" * 16 + TEMPORARY  # a glob for what a killed `replacing` leaves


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

    def set_modified(self, path: Path, unix_ns: int) -> None:
        with contextlib.suppress(OSError):  # some network shares refuse it, which must not stop publishing
            os.utime(path, ns=(unix_ns, unix_ns))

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

    def write_pieces(self, path: Path, pieces: Iterable[bytes]) -> None:
        offset = 0
        for piece in pieces:
            self.write(path, offset, piece)
            offset += len(piece)

    def write_new(self, path: Path, pieces: Iterable[bytes]) -> None:
        """Write a whole file afresh and sync it. On failure no part of it takes up space."""
        with self._afresh(path):
            self.write_pieces(path, pieces)
            self.sync(path)

    @contextlib.contextmanager
    def replacing(self, path: Path, *, synced: bool = True, sole_writer: bool = False) -> Iterator[Path]:
        """Gives a temporary file to write, which becomes `path` if the block succeeds and is removed if it fails.

        A reader sees the old file or the whole new one, and if it is `synced`, so does one after a power cut.
        Each writer has a name of its own. A `sole_writer` reuses one, so that kills cannot pile up leftovers.
        """
        temporary = path.with_name((path.name if sole_writer else f".{os.urandom(8).hex()}") + TEMPORARY)
        with self._afresh(temporary):
            yield temporary
            if synced:
                self.sync(temporary)
            self.rename(temporary, path)
        if synced:
            self.sync(path.parent)

    def replace(self, path: Path, data: bytes) -> None:
        """For a file that only this process writes."""
        with self.replacing(path, sole_writer=True) as temporary:
            self.write(temporary, 0, data)

    @contextlib.contextmanager
    def _afresh(self, path: Path) -> Iterator[None]:
        self.remove(path)
        try:
            yield
        except BaseException:
            with contextlib.suppress(OSError):
                self.remove(path)
            raise


def digest(file: BinaryIO, limit: int) -> tuple[int, str]:
    """The count and the SHA-256 of at most `limit` bytes."""
    size, sha256 = 0, hashlib.sha256()
    while data := file.read(min(CHUNK_BYTES, limit - size)):
        size += len(data)
        sha256.update(data)
    return size, sha256.hexdigest()
