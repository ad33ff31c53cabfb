"""Recorded files to an archive, or to alarms: the work of `navstream process` and `navstream alarms`."""

import contextlib
import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from navstream.alarms import timeline
from navstream.alarms.timeline import Alarm
from navstream.archive.tree import Archive
from navstream.config.network import Rules
from navstream.errors import UsageError
from navstream.gnss.signals import GPS_L1CA
from navstream.pipeline.ballots import Ballots, Observer
from navstream.pipeline.feed import Feed
from navstream.pipeline.publish import Outcome, alarms_of, publish
from navstream.pipeline.recordings import RecordedFile
from navstream.pipeline.survey import survey
from navstream.storage.ledger import Ledger

# The stage, its steps done and in all, and the bytes read since the last call.
Progress = Callable[[str, int, int, int], None]


@dataclass
class Report:
    days: list[Outcome] = field(default_factory=list)
    unusable: dict[str, str] = field(default_factory=dict)  # by path: what it holds instead of pages
    unreadable: dict[str, str] = field(default_factory=dict)  # by path: why


class _Run(Observer):
    def __init__(self, files: Sequence[RecordedFile], progress: Progress) -> None:
        self.files = {file.key: file for file in files}
        self.days: set[int] = set()
        self.barren: list[RecordedFile] = []
        self._progress = progress
        self._stage = ("", 0, 0)

    def stage(self, name: str, done: int, total: int) -> None:
        self._stage = name, done, total
        self.progressed(0)

    def progressed(self, size: int) -> None:
        self._progress(*self._stage, size)

    def day_changed(self, day: int, ballots: bool) -> None:
        self.days.add(day)

    def file_ended(self, feed: Feed) -> None:
        file = self.files[feed.recording.key]
        require_date(file, feed)
        if not feed.has_ballots and not feed.fault:
            self.barren.append(file)

    def whole_days(self, rules: Rules, stage: str, report: Report) -> Iterator[tuple[Ballots, int]]:
        """Reads the files, and then brings each day into memory in turn."""
        with contextlib.closing(Ledger()) as ledger:
            ballots = Ballots(self.files.__getitem__, ledger, rules, self)
            for done, key in enumerate(self.files):
                self.stage("reading files", done, len(self.files))
                ballots.read(key)
            ballots.flush()
            # Days already in memory go first, and so make room for the others.
            for done, day in enumerate(sorted(self.days, key=lambda day: (day not in ballots.loaded, day))):
                self.stage(stage, done, len(self.days))
                ballots.load(day)
                while not ballots.is_whole(day):
                    ballots.replay_one(day)
                yield ballots, day
                ballots.unload(day)
        report.unreadable = {self.files[key].label: fault for key, fault in ballots.faults.items()}
        for file in self.barren:
            report.unusable[file.label] = survey(file, rules.decoding(file.station))["note"]


def require_date(file: RecordedFile, feed: Feed) -> None:
    if feed.needs_date and not feed.has_ballots:
        raise UsageError(
            f"{file.label}: its pages give the week only modulo 1024, or not at all. "
            "Say when it was recorded: --date YYYY-MM-DD"
        )


def process(
    files: Sequence[RecordedFile],
    archive: Archive,
    rules: Rules,
    replace: bool = False,
    progress: Progress = lambda stage, done, total, size: None,
) -> Report:
    """With `replace`, a day is written even if the archive's revision came from files not given here."""
    report, keys = Report(), defaultdict(list)
    for file in files:
        keys[file.station, file.name].append(file.key)

    def available(station: str, name: str, size: int) -> bool:
        return replace or any(ballots.size_read(key) >= size for key in keys[station, name])

    for ballots, day in _Run(files, progress).whole_days(rules, "writing days", report):
        outcome = publish(ballots, archive, day, available)
        if outcome.state != "empty":
            report.days.append(outcome)
    report.days.sort(key=lambda outcome: outcome.day)
    return report


def find_alarms(
    files: Sequence[RecordedFile], rules: Rules, progress: Progress = lambda stage, done, total, size: None
) -> tuple[list[Alarm] | None, Report]:
    """As each day would be published, but joined across midnight. None if the files hold no GPS subframe."""
    report, rules = Report(), dataclasses.replace(rules, signals=frozenset([GPS_L1CA]))
    days = []
    for ballots, day in _Run(files, progress).whole_days(rules, "judging days", report):
        if ballots.loaded[day].store.verdicts[:, :-1].any():  # but for those without parity, which do not count
            days.append(alarms_of(ballots, day))
    return timeline.join_days(days) if days else None, report
