"""Which of an agent's daemons has settled which file, while another has yet to.

A daemon settles a file by confirming it, or by noting its loss.
"""

from collections.abc import Collection, Iterable, Set


class Settlements:
    def __init__(self, daemons: Iterable[str]) -> None:
        self._names: dict[str, set[str]] = {daemon: set() for daemon in daemons}

    @property
    def daemons(self) -> Collection[str]:
        return self._names.keys()

    def set_daemons(self, daemons: Iterable[str]) -> None:
        self._names = {daemon: self._names.get(daemon, set()) for daemon in daemons}

    def by(self, daemon: str) -> Set[str]:
        return self._names[daemon]

    def by_any(self) -> set[str]:
        return set().union(*self._names.values())

    def by_all(self) -> set[str]:
        """There are such files only after a daemon has left the config."""
        return set.intersection(*self._names.values())

    def awaited(self, name: str) -> set[str]:
        return {daemon for daemon, names in self._names.items() if name not in names}

    def settlers(self, name: str) -> set[str]:
        return self._names.keys() - self.awaited(name)

    def add(self, name: str, daemons: Iterable[str]) -> None:
        """Daemons that have left the config are passed over."""
        for daemon in self._names.keys() & daemons:
            self._names[daemon].add(name)

    def withdraw(self, name: str, daemon: str) -> None:
        self._names[daemon].discard(name)

    def forget(self, name: str) -> None:
        for names in self._names.values():
            names.discard(name)
