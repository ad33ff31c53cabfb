"""Logging: one line an event on standard error, with text from outside escaped and lasting faults folded."""

import json
import logging
import os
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
_PRIORITIES = {"info": 6, "warning": 4, "error": 3}
_IDENTITY = ("event", "station", "url", "reason", "file", "date")


class FoldRepeats:
    """Lets the same warning or error through once an hour, with a count of those held back.

    An event that a flapping connection repeats names its own allowance, as `per_hour`.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._seen: dict[tuple[str, ...], tuple[float, int]] = {}

    def __call__(self, logger: Any, level: str, event: EventDict) -> EventDict:
        allowed = event.pop("per_hour", 1 if level in ("warning", "error") else None)
        if allowed is None:
            return event
        key, now = tuple(str(event.get(name)) for name in _IDENTITY), self._clock()
        with self._lock:
            first_s, count = self._seen.pop(key, (now, 0))
            held = 0
            if now - first_s >= REPEAT_S:
                first_s, count, held = now, 0, max(0, count - allowed)
            show = count < allowed
            self._seen[key] = (first_s, count + 1)
            if len(self._seen) > MAX_REMEMBERED:
                del self._seen[next(iter(self._seen))]
        if not show:
            raise structlog.DropEvent
        return {**event, "repeated": held} if held else event


def _as_text(logger: Any, level: str, event: EventDict) -> str:
    return f"{event.pop('timestamp')} {level:7} {_fields(event)}"


def _for_journal(logger: Any, level: str, event: EventDict) -> str:
    """The journal keeps the time itself, and takes the priority from a prefix."""
    del event["timestamp"]
    return f"<{_PRIORITIES[level]}>{_fields(event)}"


def _as_json(logger: Any, level: str, event: EventDict) -> str:
    return json.dumps({"timestamp": event.pop("timestamp"), "level": level, **event}, default=str)


def _fields(event: EventDict) -> str:
    text, values = str(event.pop("event")), ((key, str(value)) for key, value in event.items())
    return text + "".join(f"  {k}={v if re.fullmatch('[!#-~]+', v) else json.dumps(v)}" for k, v in values)


def _goes_to_journal() -> bool:
    try:
        status = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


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


def configure(as_json: bool = False) -> None:
    render = _as_json if as_json else _for_journal if _goes_to_journal() else _as_text
    structlog.configure(
        processors=[FoldRepeats(), structlog.processors.TimeStamper("%Y-%m-%dT%H:%M:%SZ"), render],
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        logger_factory=lambda *names: _Stderr(),
    )
    logging.basicConfig(handlers=[_LibraryLog()], level=logging.WARNING, force=True)
