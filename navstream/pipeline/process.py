"""Recorded files to an archive: the work of `navstream process`."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from navstream.archive.tree import Archive
from navstream.config.network import Rules
from navstream.errors import UsageError
from navstream.pipeline.ballots import Ballots, Observer
from navstream.pipeline.feed import Feed
from navstream.pipeline.publish import Outcome, publish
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
        if feed.needs_date and not feed.has_ballots:
            raise UsageError(
                f"{file.label}: its pages give the week only modulo 1024, or not at all. "
                "Say when it was recorded: --date YYYY-MM-DD"
            )
        if not feed.has_ballots and not feed.fault:
            self.barren.append(file)


def process(
    files: Sequence[RecordedFile],
    archive: Archive,
    rules: Rules,
    replace: bool = False,
    progress: Progress = lambda stage, done, total, size: None,
) -> Report:
    """With `replace`, a day is written even if the archive's revision came from files not given here."""
    run, ledger, report = _Run(files, progress), Ledger(), Report()
    try:
        ballots = Ballots(run.files.__getitem__, ledger, rules, run)
        for done, file in enumerate(files):
            run.stage("reading files", done, len(files))
            ballots.read(file.key)
        ballots.flush()

        keys = defaultdict(list)
        for file in files:
            keys[file.station, file.name].append(file.key)

        def available(station: str, name: str, size: int) -> bool:
            return replace or any(ballots.size_read(key) >= size for key in keys[station, name])

        # Days already in memory go first, and so make room for the others.
        for done, day in enumerate(sorted(run.days, key=lambda day: (day not in ballots.loaded, day))):
            run.stage("writing days", done, len(run.days))
            ballots.load(day)
            while not ballots.is_whole(day):
                ballots.replay_one(day)
            outcome = publish(ballots, archive, day, available)
            if outcome.state != "empty":
                report.days.append(outcome)
    finally:
        ledger.close()
    report.days.sort(key=lambda outcome: outcome.day)
    report.unreadable = {run.files[key].label: fault for key, fault in ballots.faults.items()}
    for file in run.barren:
        report.unusable[file.label] = survey(file, rules.decoding(file.station))["note"]
    return report
