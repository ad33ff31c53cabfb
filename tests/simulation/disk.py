"""A disk in memory that keeps apart what was written and what was synced."""

import errno
import functools
import io
import os
import posixpath

from navstream.storage.disk import Disk, Stamp


class Killed(BaseException):
    """The process died at a disk operation."""


class File:
    def __init__(self):
        self.data, self.durable, self.dirty, self.modified = bytearray(), bytearray(), [], 0

    def sync(self):
        self.durable += bytes(len(self.data) - len(self.durable))
        for start, end in self.dirty:
            self.durable[start:end] = self.data[start:end]
        self.dirty.clear()

    def lose_power(self, rng):
        """Unsynced bytes are dropped, torn, zeroed or, by luck, kept."""
        tail = self.data[len(self.durable) :]
        self.durable += rng.choice([b"", tail[: rng.randint(0, len(tail))], bytes(len(tail)), tail]) if tail else b""
        self.data, self.dirty = bytearray(self.durable), []


class Folder:
    def __init__(self):
        self.entries, self.durable = {}, {}

    def sync(self):
        self.durable = dict(self.entries)

    def lose_power(self, rng):
        """Each unsynced change of an entry survives or not, on its own."""
        for name in sorted(self.entries.keys() | self.durable.keys()):
            node = self.entries.get(name)
            if node is not self.durable.get(name) and rng.random() < 0.6:
                node = self.durable.get(name)
            self.entries.pop(name, None)
            if node is not None:
                self.entries[name] = node
            if isinstance(node, File | Folder):
                node.lose_power(rng)
        self.sync()


def _error(number, path):
    return OSError(number, os.strerror(number), str(path))


@functools.lru_cache(4096)
def _parts(path):
    return [part for part in path.split("/") if part]


class SimulatedDisk(Disk):
    def __init__(self, top):
        self.root, self.operations, self.dead = Folder(), 0, False
        self.fault = lambda operation, path: None  # may raise OSError or Killed
        self.make_folder(top)
        self.root.sync()

    def lose_power(self, rng):
        self.root.lose_power(rng)

    def after_worst_power_cut(self, path):
        node = self.root
        for part in path.parts[1:]:
            node = node.durable.get(part) if node else None
        return bytes(node.durable) if node else None

    def node(self, path, follow=True):
        """A link is a string."""
        node, parts = self.root, _parts(str(path))
        for depth, part in enumerate(parts, 1):
            node = node.entries.get(part) if type(node) is Folder else None
            if type(node) is str and (follow or depth < len(parts)):
                node = self.node(posixpath.normpath("/".join(["", *parts[: depth - 1], node])))
        return node

    def _existing(self, path):
        if (node := self.node(path)) is None:
            raise _error(errno.ENOENT, path)
        return node

    def _entries(self, path):
        return self._existing(posixpath.dirname(path)).entries

    def _begin(self, operation, path):
        if self.dead:
            raise Killed
        self.operations += 1
        try:
            self.fault(operation, path)
        except Killed:
            self.dead = True
            raise

    def open(self, path):
        return io.BytesIO(self._existing(path).data)

    def stamp(self, path):
        node = self.node(path)
        return Stamp(len(node.data), node.modified) if isinstance(node, File) else node and Stamp(0, 0)

    def names(self, folder):
        node = self.node(folder)
        return sorted(node.entries) if isinstance(node, Folder) else []

    def link_target(self, path):
        node = self.node(path, follow=False)
        return node if isinstance(node, str) else None

    def write(self, path, offset, data):
        try:
            self._begin("write", path)
        except OSError:
            if len(data) > 1:  # a write that fails may have done part of its work
                self._store(path, offset, data[: len(data) // 2])
            raise
        self._store(path, offset, data)

    def _store(self, path, offset, data):
        file = self._entries(path).setdefault(path.name, File())
        file.data += bytes(max(0, offset - len(file.data)))
        file.data[offset : offset + len(data)] = data
        file.dirty.append((offset, offset + len(data)))
        file.modified = self.operations

    def sync(self, path):
        node = self._existing(path)
        try:
            self._begin("sync", path)
        except OSError:
            if isinstance(node, File):
                node.dirty.clear()  # as Linux does: the pages now count as clean, and no later sync writes them
            raise
        node.sync()

    def set_modified(self, path, unix_ns):
        self._existing(path).modified = unix_ns

    def rename(self, old, new):
        self._begin("rename", old)
        if old.name not in self._entries(old):
            raise _error(errno.ENOENT, old)
        self._entries(new)[new.name] = self._entries(old).pop(old.name)

    def remove(self, path):
        if self.node(path, follow=False) is not None:
            self._begin("remove", path)
            del self._entries(path)[path.name]

    remove_tree = remove

    def make_folder(self, folder):
        if self.node(folder) is None:
            self.make_folder(folder.parent)
            self._begin("make_folder", folder)
            self._entries(folder)[folder.name] = Folder()

    def make_link(self, path, target):
        self._begin("make_link", path)
        self._entries(path)[path.name] = target
