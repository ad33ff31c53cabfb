"""Deletes old raw files, but only those whose every page has had its say in a day that is published and sound."""

from collections.abc import Callable, Iterator

import structlog

from navstream.archive.tree import Archive
from navstream.gnss import gpstime
from navstream.storage.ledger import Ledger
from navstream.storage.rawstore import RawStore

log = structlog.get_logger()


def prune(
    store: RawStore, ledger: Ledger, archive: Archive, before_day: int, is_pending: Callable[[int], bool]
) -> Iterator[int]:
    """Yields after each file, so that live work can go on between them."""
    revisions, deleted = ledger.days(), 0
    built_from: dict[int, set[str]] = {}

    def is_safe(day: int, name: str) -> bool:
        if day >= before_day or is_pending(day) or revisions.get(day) is None:
            return False
        if day not in built_from:
            summary = archive.summary(day)
            sound = summary is not None and not archive.damaged_files(day, summary)
            built_from[day] = (
                {n for names in summary["raw_files"].values() for n in names} if summary and sound else set()
            )
        return name in built_from[day] or revisions[day] == 0  # 0: a day without one valid page

    for raw in store.names(before_day=before_day):
        name, entry = str(raw), ledger.entry(str(raw))
        read_whole = entry is not None and store.is_sealed(raw) and entry.stamp == store.stamp(raw)
        if read_whole and all(is_safe(day, name) for day in ledger.days_of(name)):
            if not deleted:
                store.note_pruning(before_day)
            store.prune(raw)
            ledger.forget(name)
            deleted += 1
        yield 0
    if deleted:
        log.info("old raw files deleted", files=deleted, before=gpstime.date_of(before_day).isoformat())
