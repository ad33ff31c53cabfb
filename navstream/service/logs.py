"""Logging: one line an event on standard error, with text from outside escaped and lasting faults folded."""

import json
import logging
import re
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import structlog
from structlog.typing import EventDict

from navstream.errors import explain

REPEAT_S = 3600
MAX_REMEMBERED = 20_000
_IDENTITY = ("event", "station", "reason", "file", "date")


class FoldRepeats:
    """Lets the same warning or error through once an hour, with a count of those held back."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._seen: dict[tuple[str, ...], tuple[float, int]] = {}

    def __call__(self, logger: Any, level: str, event: EventDict) -> EventDict:
        if level not in ("warning", "error"):
            return event
        key, now = tuple(str(event.get(name)) for name in _IDENTITY), self._clock()
        with self._lock:
            shown_s, held = self._seen.pop(key, (now - REPEAT_S, 0))
            show = now - shown_s >= REPEAT_S
            self._seen[key] = (now, 0) if show else (shown_s, held + 1)
            if len(self._seen) > MAX_REMEMBERED:
                del self._seen[next(iter(self._seen))]
        if not show:
            raise structlog.DropEvent
        return {**event, "repeated": held} if held else event


def _render(logger: Any, level: str, event: EventDict) -> str:
    head = f"{event.pop('timestamp')} {level:7} {event.pop('event')}"
    values = ((key, str(value)) for key, value in event.items())
    return head + "".join(f"  {k}={v if re.fullmatch('[!#-~]+', v) else json.dumps(v)}" for k, v in values)


class _Stderr:
    """A full disk under the log must not stop the recording."""

    def msg(self, line: str) -> None:
        try:
            sys.stderr.write(line + "\n")
            sys.stderr.flush()
        except (OSError, ValueError):
            pass

    info = warning = error = msg


class _LibraryLog(logging.Handler):
    """asyncio and aiohttp log tracebacks, even for a stranger's bad request. Keep only the kind of fault."""

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        reason = type(error).__name__ if error else str(record.msg).partition("\n")[0][:100]
        detail = {"detail": explain(error)} if isinstance(error, OSError) else {}
        structlog.get_logger().warning(f"{record.name} reports a fault", reason=reason, **detail)


def configure() -> None:
    structlog.configure(
        processors=[FoldRepeats(), structlog.processors.TimeStamper("%Y-%m-%dT%H:%M:%SZ"), _render],
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        logger_factory=lambda *names: _Stderr(),
    )
    logging.basicConfig(handlers=[_LibraryLog()], level=logging.WARNING, force=True)
