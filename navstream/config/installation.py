"""A station's marker and equipment, for the header of its RINEX files."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from navstream.config.table import Table


class Installation(NamedTuple):
    """An empty text or None stands for what is not known. The names are the keys of a station's table."""

    marker: str = ""
    marker_number: str = ""
    country: str = ""
    observer: str = ""
    agency: str = ""
    receiver: str = ""
    receiver_serial: str = ""
    receiver_firmware: str = ""
    antenna: str = ""  # as the IGS names it, with its radome
    antenna_serial: str = ""
    antenna_height_m: float | None = None  # of its reference point, from the marker
    antenna_east_m: float | None = None
    antenna_north_m: float | None = None

    def over(self, other: "Installation") -> "Installation":
        """The other fills the gaps."""
        return other._replace(**{key: value for key, value in self._asdict().items() if value not in ("", None)})


KEYS = Installation._fields
_WIDTHS = {"marker": 60, "agency": 40}  # RINEX gives every other text 20 characters


def read(tables: Mapping[str, Table]) -> dict[str, Installation]:
    """Of the stations that have any of the keys."""
    return {
        name: Installation()._replace(**given)  # type: ignore[arg-type]
        for name, table in tables.items()
        if (given := {key: _value(table, key) for key in KEYS if key in table})
    }


def _value(table: Table, key: str) -> str | float:
    if key.endswith("_m"):
        return table.number(key, 0, -1000, 1000)
    text, width = table.text(key), _WIDTHS.get(key, 20)
    if key == "country":
        if not re.fullmatch("([A-Za-z]{3})?", text):
            raise table.error(key, 'must be the three letters of ISO 3166, as in country = "DEU"')
        return text.upper()
    if len(text) > width or not text.isascii():
        raise table.error(key, f"must be at most {width} ASCII characters, to fit the header of a RINEX file")
    return text
