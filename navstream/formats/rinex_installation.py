"""The lines of a RINEX observation header that name the marker and the equipment."""

import re
from collections.abc import Iterable

from navstream.config.installation import Installation

_TEXTS = {  # by label: the fields and their widths
    "MARKER NAME": {"marker": 60},
    "MARKER NUMBER": {"marker_number": 20},
    "OBSERVER / AGENCY": {"observer": 20, "agency": 40},
    "REC # / TYPE / VERS": {"receiver_serial": 20, "receiver": 20, "receiver_firmware": 20},
    "ANT # / TYPE": {"antenna_serial": 20, "antenna": 20},
}
_OFFSETS = ("antenna_height_m", "antenna_east_m", "antenna_north_m")
_OFFSETS_LABEL = "ANTENNA: DELTA H/E/N"


def text_lines(installation: Installation) -> list[tuple[str, str]]:
    """Each line's content and label. A text that is too long is cut."""
    texts = installation._asdict()
    if parts := re.fullmatch(r"(\S{1,15}) +([A-Z0-9]{4})", installation.antenna):
        texts["antenna"] = f"{parts[1]:16}{parts[2]}"  # the IGS keeps the last four columns for the radome
    lines = [
        ("".join(f"{texts[key]:{width}.{width}}" for key, width in widths.items()), label)
        for label, widths in _TEXTS.items()
    ]
    return [(content, label) for content, label in lines if content.strip() or label != "MARKER NUMBER"]


def offsets_line(installation: Installation) -> tuple[str, str]:
    return "".join(f"{getattr(installation, key) or 0:14.4f}" for key in _OFFSETS), _OFFSETS_LABEL


def parse(lines: Iterable[str]) -> Installation:
    """A ValueError says that the offsets are damaged."""
    found = Installation()._asdict()
    for line in lines:
        at, label = 0, line[60:].strip()
        for key, width in _TEXTS.get(label, {}).items():
            found[key], at = line[at : at + width].strip(), at + width
        if label == _OFFSETS_LABEL:
            found |= {key: float(line[14 * n : 14 * n + 14]) for n, key in enumerate(_OFFSETS)}
            if not all(abs(found[key]) <= 1000 for key in _OFFSETS):
                raise ValueError("its antenna's offsets are damaged")
    return Installation(**found)
