"""An operator's work on a data folder: that of `navstream held` and `navstream retention`."""

import contextlib
import sqlite3
import time
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from navstream.archive.tree import Archive
from navstream.decoding._weeks import ERA_DAYS, moved_to_era
from navstream.errors import NavstreamError, UsageError, printable
from navstream.gnss import gpstime
from navstream.gnss.gpstime import DAY_S, DateHint
from navstream.link.names import RawName
from navstream.offline.recordings import RecordedFile
from navstream.pipeline.live.retention import Pruning
from navstream.storage.disk import Disk
from navstream.storage.holds import ERA, RELEASED, Hold, HoldNotes
from navstream.storage.ledger import Ledger
from navstream.storage.rawstore import RawStore


def held_files(data_dir: Path, names: Sequence[str]) -> dict[RawName, Hold]:
    """Of the stations and files named, or all. A file that was released can be named, to take that back."""
    notes, found = dict(HoldNotes(data_dir, Disk())), dict[RawName, Hold]()
    for text in names:
        file = RawName.parse(Path(text).name.removesuffix(".gz").removesuffix(".json"))
        its = {n: hold for n, hold in notes.items() if n == file or (n.station == text.upper() and hold.held_days)}
        if not its:
            raise UsageError(f"{printable(text)}: no such file is held back; `navstream held` alone lists them")
        found |= its
    return found if names else {name: hold for name, hold in notes.items() if hold.held_days}


def decide(data_dir: Path, files: Mapping[RawName, Hold], state: str, date: DateHint | None) -> dict[RawName, Hold]:
    for name, hold in files.items():
        if date and moved_to_era(name.hint, date) == name.hint:
            raise UsageError(
                f"{name}: --date moves a file only by 1024 weeks, and {gpstime.iso_date(hold.days[0])} is not so far "
                f"from {gpstime.iso_date(date.start_s // DAY_S)}. Name the files that it is meant for"
            )
    era_day = date.start_s // DAY_S if date and state == RELEASED else None
    decided = {name: hold._replace(state=state, era_day=era_day) for name, hold in files.items()}
    store = RawStore(data_dir, Disk())
    try:
        for name, hold in decided.items():
            store.holds.write(name, hold)
    finally:
        store.announce(list(decided))
    return decided


@contextlib.contextmanager
def noting_import(data_dir: Path, files: Sequence[RecordedFile], date: DateHint | None) -> Iterator[None]:
    """Around an import: a backup's files bring their notes along, and those that `date` moves by an era get one."""
    store, day = RawStore(data_dir, Disk()), date.start_s // DAY_S if date else 0

    def moved() -> set[RawName]:
        stations = {file.station for file in files} if date else ()
        names = (name for station in stations for name in store.names(station, before_day=day - ERA_DAYS // 2))
        return {name for name in names if date and moved_to_era(name.hint, date) != name.hint}

    for file in files:
        if file.raw and file.hold and store.holds.read(file.raw) is None:
            store.holds.write(file.raw, file.hold)
    before = moved()
    try:
        yield
    finally:
        if new := moved() - before:
            decide(data_dir, {n: Hold(RELEASED, ERA, (n.start_s // DAY_S,), day) for n in sorted(new)}, RELEASED, date)


@dataclass
class RetentionPlan:
    keep_raw_days: int
    files: list[str] = field(default_factory=list)
    bytes: int = 0
    kept: int = 0  # files that are old enough, but still needed


def plan_retention(data_dir: Path, keep_days: int, pageless: Container[str] = ()) -> RetentionPlan:
    store, plan, path = RawStore(data_dir, Disk()), RetentionPlan(keep_days), data_dir / "ledger.sqlite"
    try:
        with contextlib.closing(Ledger(path, read_only=True)) as ledger:
            pruning = Pruning.without_pipeline(store, ledger, Archive(data_dir / "archive", Disk()), pageless)
            for name, before_day in pruning.survey(keep_days, gpstime.from_unix(time.time()) // DAY_S, None):
                if before_day is None:
                    plan.kept += 1
                elif stamp := store.stamp(name):
                    plan.files.append(str(store.sealed_path(name)))
                    plan.bytes += stamp.size
    except sqlite3.Error as error:
        raise NavstreamError(f"{path}: cannot be read ({error}); start the daemon, which builds it") from None
    return plan
