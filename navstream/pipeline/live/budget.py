"""How much slow work one tick may do."""

from collections.abc import Iterator

TICK_BYTES = 16 << 20  # of recovery and replays, between two looks at the live files
FILE_COST_BYTES = 32 << 10  # what merely looking at a file counts for


def spend(work: Iterator[int]) -> bool:
    """Do one tick's share of work that yields the bytes it reads. Returns whether it is finished."""
    spent = 0
    for size in work:
        spent += size + FILE_COST_BYTES
        if spent >= TICK_BYTES:
            return False
    return True
