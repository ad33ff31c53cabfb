"""Runs a piece of work on every station-day, in parallel. A failure costs only its own day."""

import dataclasses
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

from navstream.errors import NavstreamError, explain
from navstream.formats.text import Problem
from navstream.tec import inputs
from navstream.tec.inputs import Input, Job, Loaded, Span

T = TypeVar("T")


@dataclass
class Outcome(Generic[T]):
    """With neither a result nor an error, the files turned out to hold nothing of this day."""

    job: Job
    result: T | None = None
    error: str | None = None
    problems: list[Problem] = field(default_factory=list)
    spans: dict[Path, tuple[Span, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class Work(Generic[T]):
    function: Callable[[Job, Loaded], T]  # it must survive pickling
    margin_s: int = inputs.MARGIN_S
    systems: str = "G"
    kinds: str = "CLFT"

    def __call__(self, job: Job) -> Outcome[T]:
        outcome: Outcome[T] = Outcome(job)
        try:
            loaded = inputs.load(job, self.margin_s, self.systems, self.kinds)
            outcome.problems, outcome.spans = loaded.problems, loaded.spans
            if any(job.day in Input(path, job.station, loaded.spans[path]).days() for path in loaded.used):
                outcome.result = self.function(job, loaded)
        except (NavstreamError, OSError, MemoryError) as error:
            outcome.error = explain(error)
        except Exception as error:
            if os.environ.get("NAVSTREAM_DEBUG"):
                raise
            outcome.error = f"internal error: {error!r}. Please report it, with the output under NAVSTREAM_DEBUG=1"
        return outcome


def run(
    found: Sequence[Input],
    work: Work[T],
    workers: int = 1,
    progress: Callable[[Outcome[T], int, int], None] = lambda outcome, done, total: None,
) -> list[Outcome[T]]:
    """By station and day.

    Which days a file covers is a guess until it has been read. A day whose files turn out to be more than
    those guessed is done in a further round.
    """
    outcomes: dict[tuple[str, int], Outcome[T]] = {}
    tried: dict[tuple[str, int], set[Path]] = {}
    spans: dict[Path, tuple[Span, ...]] = {}
    done = 0
    while True:
        known = (dataclasses.replace(each, spans=spans.get(each.path, each.spans)) for each in found)
        planned = inputs.plan((each for each in known if each.spans), work.margin_s)
        jobs = [job for job in planned if not {*job.own, *job.neighbours} <= tried.get(job[:2], set())]
        if not jobs:
            return [outcome for _, outcome in sorted(outcomes.items())]
        total = done + len(jobs)
        for outcome in _parallel(jobs, work, workers) if workers > 1 < len(jobs) else map(work, jobs):
            job = outcome.job
            tried.setdefault(job[:2], set()).update(job.own, job.neighbours)
            outcomes[job[:2]], done = outcome, done + 1
            spans |= outcome.spans
            progress(outcome, done, total)


def _parallel(jobs: Sequence[Job], work: Work[T], workers: int) -> Iterator[Outcome[T]]:
    # Not forked: the progress bar has a thread. Ctrl-C ends the workers without a traceback.
    context, quiet = multiprocessing.get_context("spawn"), (signal.SIGINT, signal.SIG_DFL)
    pool = ProcessPoolExecutor(min(workers, len(jobs)), context, signal.signal, quiet)
    left = dict.fromkeys(jobs)
    try:
        for future in as_completed([pool.submit(work, job) for job in jobs]):
            if not isinstance(future.exception(), BrokenProcessPool):
                del left[future.result().job]
                yield future.result()
    except BrokenProcessPool:
        pass
    finally:
        pool.shutdown(cancel_futures=True)
    if len(jobs) == 1 and left:
        yield Outcome(jobs[0], error="its process was killed, perhaps for want of memory; try fewer --jobs")
    elif left:
        # A worker died, and took the pool with it. The jobs that may have been running go again, each alone.
        suspects, rest = list(left)[: workers + 1], list(left)[workers + 1 :]
        for group in filter(None, (*([job] for job in suspects), rest)):
            yield from _parallel(group, work, workers)
