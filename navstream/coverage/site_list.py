"""A list of candidate sites: a table as a spreadsheet saves it."""

import csv
import io
import re
from pathlib import Path

from navstream.coverage.geometry import Site
from navstream.errors import printable
from navstream.formats import text
from navstream.formats.text import InputError
from navstream.gnss.geodesy import Position

MAX_BYTES = 4 << 20
MAX_SITES = 10_000
_HEADINGS = {
    "name": ("name", "station", "site", "id", "code", "stationname", "sitename"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long", "lng"),
    "height": ("height", "altitude", "alt"),
    "mask": ("minelevation", "mask"),
}
_LIMITS = {"latitude": (-90, 90), "longitude": (-180, 360), "height": (-1000, 100_000), "mask": (-90, 90)}
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
_TITLE_LINES = 30


def read(path: Path, mask_deg: float) -> list[Site]:
    """`mask_deg` is for sites that give none."""
    name, data = text.label(path), text.read(path, MAX_BYTES)
    try:
        content = data.decode()
    except UnicodeDecodeError:
        content = data.decode("cp1252", "replace")
    lines = content.split("\n")
    skipped, delimiter, columns = _heading(lines, name)
    rows = csv.reader(io.StringIO("\n".join(lines[skipped:])), delimiter=delimiter, skipinitialspace=True)
    sites: dict[str, Site] = {}
    try:
        heading = next(rows)
        for row in rows:
            if not "".join(row).strip() or row[0].lstrip().startswith("#") or row == heading:
                continue
            if "".join(row[len(heading) :]).strip():
                raise ValueError(f"it has more cells than the heading; put quotes round any that hold a '{delimiter}'")
            cells = {key: row[at].strip() if at < len(row) else "" for key, at in columns.items()}
            site = _site(cells, mask_deg)
            if sites.setdefault(site.name, site) != site:
                raise ValueError(f"{site.name} is listed twice, at different places")
            if len(sites) > MAX_SITES:
                raise ValueError(f"it has more than the limit of {MAX_SITES:,} sites")
    except (ValueError, csv.Error) as error:
        raise InputError(name, skipped + rows.line_num, str(error)) from None
    if not sites:
        raise InputError(name, None, "it lists no site below its heading")
    return list(sites.values())


def _heading(lines: list[str], name: str) -> tuple[int, str, dict[str, int]]:
    """The number of lines above it, the delimiter, and the columns."""
    for number, line in enumerate(lines[:_TITLE_LINES]):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line[:10_000].replace("\0", "")], delimiter=delimiter), [])
            words = [re.sub(r"[(\[].*|[ _](degrees|deg|m)$|[^a-z]", "", cell.strip().lower()) for cell in cells]
            columns = {key: words.index(w) for key, known in _HEADINGS.items() for w in known[::-1] if w in words}
            if "latitude" in columns and "longitude" in columns:
                return number, delimiter, columns
    raise InputError(name, None, "it has no heading such as: name,latitude_deg,longitude_deg")


def _site(cells: dict[str, str], mask_deg: float) -> Site:
    latitude, longitude = _number(cells, "latitude"), _number(cells, "longitude")
    height, mask = (_number(cells, key) if cells.get(key) else None for key in ("height", "mask"))
    name = printable(" ".join(cells.get("name", "").split()), 60) or f"{latitude:g} {longitude:g}"
    return Site(name, Position(latitude, longitude, height or 0.0), mask_deg if mask is None else mask)


def _number(cells: dict[str, str], key: str) -> float:
    clean = cells[key].upper().replace("\N{MINUS SIGN}", "-").replace(",", ".")
    pattern = rf"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d\d?)?)\s*°?\s*([{_HEMISPHERES.get(key, 'M')}]?)"
    match, (low, high) = re.fullmatch(pattern, clean[:100], re.ASCII), _LIMITS[key]
    if match and not (match[2] in ("S", "W") and clean.startswith("-")):
        value = -float(match[1]) if match[2] in ("S", "W") else float(match[1])
        if low <= value <= high:
            return value
    unit = "metres" if key == "height" else "decimal degrees"
    raise ValueError(f"the {key} is '{printable(cells[key], 40)}'; give {unit} from {low} to {high}")
