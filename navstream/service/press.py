"""Publishes a day from its snapshot in a process of its own.

In a thread, that minute of work would hold the interpreter's lock against the links, the vote and /healthz.
"""

import contextlib
import dataclasses
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from navstream.config.network import Rules
from navstream.errors import NavstreamError, explain
from navstream.parallel import hide_dask
from navstream.pipeline.publish import Order, Outcome, publish_snapshot
from navstream.pipeline.saving import PressError
from navstream.storage.disk import Disk
from navstream.storage.shelf import UnusableError

LONGEST_S = 3600
NICENESS = 10


class Press:
    def __init__(self, data_dir: Path) -> None:
        self._data_dir, self._thread = data_dir, ThreadPoolExecutor(1, "press")
        self._process: subprocess.Popen[bytes] | None = None

    def __call__(self, day: int, rules: Rules) -> Future[Outcome | None]:
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                process_group=0,  # Ctrl-C is for the daemon
            )
        except OSError as error:
            failed: Future[Outcome | None] = Future()
            failed.set_exception(PressError(f"cannot start a process to write it: {explain(error)}"))
            return failed
        return self._thread.submit(_attend, self._process, Order(self._data_dir, day, rules))

    def stop(self) -> None:
        """The archive takes that as it does a power cut."""
        if self._process is not None:
            self._process.kill()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(2)


def _attend(process: "subprocess.Popen[bytes]", order: Order) -> Outcome | None:
    assert process.stdin
    assert process.stdout
    deadline = threading.Timer(LONGEST_S, process.kill)
    deadline.daemon = True
    deadline.start()
    try:
        answer = b""
        with contextlib.suppress(BrokenPipeError), process:
            process.stdin.write(pickle.dumps(order))
            process.stdin.flush()
            answer = process.stdout.read()
            process.wait()
    finally:
        deadline.cancel()
    if process.returncode:
        raise PressError(f"the process that writes it ended with status {process.returncode}")
    result: Outcome | Exception | None = pickle.loads(answer)
    if isinstance(result, Exception):
        raise result
    return result


def _end_with_the_daemon() -> None:
    """The next daemon must find the archive to itself, even if this one was killed."""
    os.read(0, 1)
    os._exit(1)


def _main() -> None:
    order, answer = pickle.load(sys.stdin.buffer), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    hide_dask()
    threading.Thread(target=_end_with_the_daemon, daemon=True).start()
    with contextlib.suppress(OSError):
        os.nice(NICENESS)
    result: Outcome | Exception | None
    try:
        if result := publish_snapshot(order, Disk()):  # the daemon only logs these of the summary's megabytes
            signals = {name: {"subframes": each["subframes"]} for name, each in result.summary["signals"].items()}
            result = dataclasses.replace(result, summary={"signals": signals})
    except UnusableError as error:
        result = error
    except (OSError, NavstreamError) as error:
        result = NavstreamError(explain(error))
    except Exception as error:
        result = PressError(f"internal error: {error!r}")
    with answer:
        pickle.dump(result, answer)
    os._exit(0)


if __name__ == "__main__":
    _main()
