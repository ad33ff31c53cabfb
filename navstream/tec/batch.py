"""Runs a piece of work on every station-day, in parallel. A failure costs only its own day."""

import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

from navstream.errors import NavstreamError, explain
from navstream.formats.rinex_obs import USUAL_COLUMNS
from navstream.gnss.gpstime import DateHint
from navstream.inputs.text import Problem, label
from navstream.parallel.runner import KILLED, Runner
from navstream.tec import inputs
from navstream.tec.inputs import Job, Loaded, Span, StationFile

T = TypeVar("T")

_DAY_S, _DAY_BYTES = 0.5, 300 << 20  # guesses of what a station-day takes


@dataclass
class JobOutcome(Generic[T]):
    """With neither a result nor an error, the files turned out to hold nothing of this day."""

    job: Job
    result: T | None = None
    error: str | None = None
    problems: list[Problem] = field(default_factory=list)
    spans: dict[Path, tuple[Span, ...]] = field(default_factory=dict)

    def remarks(self) -> list[str]:
        """On navstream's own raw files without observations. They are no fault, as a quarter hour may have none."""
        faulty = {problem.file for problem in self.problems}
        bare = [label(path) for path in self.job.own if self.spans.get(path) == () and label(path) not in faulty]
        more = f" and {len(bare) - 1:,} more raw file(s)" if bare[1:] else ""
        return [f"no observations in {bare[0]}{more}"] if bare else []


@dataclass(frozen=True)
class Work(Generic[T]):
    function: Callable[[Job, Loaded], T]  # it must survive pickling
    margin_s: int = inputs.MARGIN_S
    systems: str = "G"
    kinds: str = "CLFT"
    spill_s: int = inputs.SPILL_S
    columns: str = USUAL_COLUMNS
    date: DateHint | None = None  # for RTCM files that have none

    def __call__(self, job: Job) -> JobOutcome[T]:
        outcome: JobOutcome[T] = JobOutcome(job)
        try:
            loaded = inputs.load(job, self.margin_s, self.systems, self.kinds, self.columns, self.date)
            outcome.problems, outcome.spans = loaded.problems, loaded.spans
            used = (StationFile(path, job.station, loaded.spans[path]) for path in loaded.used)
            if any(job.day in each.days(self.spill_s) for each in used):
                outcome.result = self.function(job, loaded)
        except (NavstreamError, OSError, MemoryError) as error:
            outcome.error = explain(error)
        except Exception as error:
            if os.environ.get("NAVSTREAM_DEBUG"):
                raise
            outcome.error = f"internal error: {error!r}. Please report it, with the output under NAVSTREAM_DEBUG=1"
        return outcome


def _do(work: Work[T], item: tuple[Job, list[Path]]) -> JobOutcome[T]:
    return work(item[0])


def run(
    found: Sequence[StationFile],
    work: Work[T],
    runner: Runner | None = None,
    progress: Callable[[JobOutcome[T], int, int], None] = lambda outcome, done, total: None,
    stands: Callable[[T], bool] = lambda result: True,
    watched: Callable[[Job], list[Path]] = lambda job: [],
) -> list[JobOutcome[T]]:
    """By station and day.

    Which days a file covers is a guess until it has been read. A day whose files turn out to be more than
    those guessed is done in a further round. A day that an interrupted run has done is not done again if its
    result `stands`, and if neither its files nor the `watched` paths have changed.
    """

    def is_done(earlier: JobOutcome[T]) -> bool:
        return not earlier.error and (earlier.result is None or stands(earlier.result))

    def killed(item: tuple[Job, list[Path]]) -> JobOutcome[T]:
        return JobOutcome(item[0], error=KILLED)

    runner, task = runner or Runner(), functools.partial(_do, work)
    outcomes: dict[tuple[str, int], JobOutcome[T]] = {}
    tried: dict[tuple[str, int], set[Path]] = {}
    spans: dict[Path, tuple[Span, ...]] = {}
    done = 0
    while True:
        known = (dataclasses.replace(each, spans=spans.get(each.path, each.spans)) for each in found)
        planned = inputs.plan((each for each in known if each.spans), work.margin_s, work.spill_s)
        jobs = [job for job in planned if not {*job.own, *job.neighbours} <= tried.get(job[:2], set())]
        if not jobs:
            return [outcome for _, outcome in sorted(outcomes.items())]
        total = done + len(jobs)
        items = [(job, watched(job)) for job in jobs]
        for outcome in runner.map(task, items, _DAY_S, _DAY_BYTES, is_done, killed):
            job = outcome.job
            tried.setdefault(job[:2], set()).update(job.own, job.neighbours)
            outcomes[job[:2]], done = outcome, done + 1
            spans |= outcome.spans
            progress(outcome, done, total)
