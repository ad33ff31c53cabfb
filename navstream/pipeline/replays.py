"""What of a file must be read again when its day comes into memory, with or without a snapshot."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from navstream.pipeline.snapshots import Mark


class Replay(NamedTuple):
    """As far as the file's first reading has come."""

    size: int
    reading: int
    finish: bool
    held: Mark | None = None  # what a snapshot has brought of it

    def continues(self, mark: Mark) -> bool:
        """Whether it can begin at this mark, provided that the bytes before that are the same."""
        if mark.stamp is not None or self.reading != mark.reading:
            return False
        return self.finish and self.size == mark.size if mark.presumed else self.size >= mark.size


def since_snapshot(
    saved_lines: Iterable[str],
    present_lines: Iterable[str],
    replay_of: Callable[[str], Replay | None],
    faulty: Collection[str],
) -> tuple[dict[str, Replay], list[str]]:
    """From the marks then and now: the replays of all that the snapshot lacks, and the files that it has wrong."""
    saved, present = set(saved_lines), set(present_lines)
    keys = (line.partition("\t")[0] for line in present - saved)
    replays, wrong = {key: replay for key in keys if (replay := replay_of(key))}, []
    for key, mark in map(Mark.parse, saved - present):
        if key in replays and key not in faulty and replays[key].continues(mark):
            replays[key] = replays[key]._replace(held=mark)
        else:
            wrong.append(key)
    return replays, wrong
