from collections.abc import Mapping

from navstream.receivers._rows import Rows

def gather(
    rows: Rows, limits: Mapping[str, tuple[float, float]], channels: dict[int, int]
) -> tuple[dict[str, dict[str, bytearray]], bool]: ...
