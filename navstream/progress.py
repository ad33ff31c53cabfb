"""How long work says how far it has come."""

from collections.abc import Callable

# The stage, its steps done and in all, and the bytes read since the last call.
Progress = Callable[[str, int, int, int], None]


def quiet(stage: str, done: int, total: int, size: int) -> None:
    """A Progress that shows nothing."""
