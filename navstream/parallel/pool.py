"""Worker processes on this machine."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from typing import Any

from navstream.parallel import hide_dask

Task = Callable[[], Any]

AHEAD = 2000  # tasks handed out beyond the one whose result is awaited


class Lost:
    """In place of the result of a task that ends whichever process runs it."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory_bytes() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


class Pool:
    def __init__(self) -> None:
        self._executor: ProcessPoolExecutor | None = None
        self.size = 0  # of the running pool
        self._lifeline: list[Connection] = []

    def run(self, tasks: Sequence[Task], workers: int) -> Iterator[Any]:
        """The results, in order."""
        done = 0
        while done < len(tasks):
            try:
                for result in self._run(tasks[done:], workers):
                    done += 1
                    yield result
            except BrokenProcessPool:
                # One death takes the pool with it. The next task goes alone, to tell whether it was the cause.
                self.close()
                try:
                    (result,) = self._run([tasks[done]], 1)
                except BrokenProcessPool:
                    result = Lost()
                self.close()
                done += 1
                yield result

    def _run(self, tasks: Sequence[Task], workers: int) -> Iterator[Any]:
        if self._executor is None or self.size != workers:
            self.close()
            context = multiprocessing.get_context("spawn")  # not forked: the progress bar has a thread
            self._lifeline = list(context.Pipe(duplex=False))
            self._executor = ProcessPoolExecutor(workers, context, _begin, (self._lifeline[0],))
            self.size = workers
        futures: deque[Future[Any]] = deque()
        for task in tasks:
            futures.append(self._executor.submit(task))
            if len(futures) > AHEAD:
                yield futures.popleft().result()
        while futures:
            yield futures.popleft().result()

    def close(self) -> None:
        """Tasks that are still running end at once."""
        for end in self._lifeline:
            end.close()
        if self._executor:
            self._executor.shutdown(cancel_futures=True)
        self._executor, self.size, self._lifeline = None, 0, []


def _begin(lifeline: Connection) -> None:
    """A worker must not outlive the command, even a killed one, or it would write beside the next run."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    hide_dask()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
