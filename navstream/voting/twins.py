"""Finds stations that deliver one receiver's stream. Even two receivers on one antenna differ in their C/N0."""

from collections.abc import Iterable, Sequence

import numpy as np

from navstream.voting.day import Day

SLOTS = 10  # a minute of C/N0 is compared at a time
MIN_VALUES, MIN_LEVELS = 50, 5  # fewer, or more even ones, may be equal by chance
MIN_FILE_BYTES = 32 << 10  # of two equal files that show the same without C/N0


def twins(day: Day, quarters: Iterable[int], names: Sequence[str]) -> set[tuple[str, str]]:
    """Pairs of names, rising."""
    found = set()
    for quarter in quarters:
        grid = day.reception.strengths(quarter, len(names))
        heard = sorted(np.flatnonzero(grid.any(axis=(1, 2))).tolist(), key=names.__getitem__)
        # Moving a satellite's minute as one item is several times as fast as moving its bytes.
        for part in np.ascontiguousarray(grid).view(f"V{SLOTS}").transpose(2, 0, 1) if len(heard) > 1 else ():
            minute, first = np.ascontiguousarray(part), dict[bytes, int]()
            for station in heard:
                levels = minute[station].tobytes()
                other = first.setdefault(levels, station)
                if other != station and len(levels) - levels.count(0) >= MIN_VALUES and len(set(levels)) > MIN_LEVELS:
                    found.add((names[other], names[station]))
    return found


def of_day(day: Day, names: Sequence[str]) -> set[tuple[str, str]]:
    """From a sample of its quarter hours."""
    quarters = np.flatnonzero(day.reception.versions).tolist()
    return twins(day, quarters[:: max(1, len(quarters) // 8)], names)
