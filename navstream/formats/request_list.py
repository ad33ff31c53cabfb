"""A table of requests, such as a day's occultations, as a spreadsheet or a script saves it."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from navstream.formats import text
from navstream.gnss import queries
from navstream.gnss.queries import FIELDS, MAX_QUERIES, Query, QueryError

MAX_BYTES = 32 << 20
_MAX_TITLE_LINES = 100
_DELIMITERS = ",;\t|"
_ALIASES = {"sat": "satellite", "prn": "satellite", "sv": "satellite", "begin": "start", "stop": "end"}
_FORM = "satellite,start,end"


def read(path: Path, signal: str | None = None) -> list[Query]:
    """`signal` serves the rows that name none."""
    label = text.label(path)
    found: list[Query] = []
    places, rows = _table(text.read(path, MAX_BYTES).decode("utf-8", "replace"), label)
    for line, cells in rows:
        if len(found) == MAX_QUERIES:
            raise text.InputError(label, line, f"the limit is {MAX_QUERIES:,} requests; split the file")
        satellite, start, end, own = (cells[at] or None if at < len(cells) else None for at in places)
        try:
            found.append(queries.parse(satellite, start, end, own or signal))
        except QueryError as error:
            raise text.InputError(label, line, str(error)) from None
    if not found:
        raise text.InputError(label, None, f"it holds no request; write a line {_FORM}, and one for each request")
    return found


def _name(cell: str) -> str:
    name = re.sub("[ _-]?time$", "", cell.lstrip("# ").lower())
    return _ALIASES.get(name, name)


def _table(content: str, label: str) -> tuple[list[int], Iterator[tuple[int, list[str]]]]:
    """Where each of FIELDS stands, and the rows. Without a heading the columns are FIELDS in their order."""
    lines = content.split("\n", _MAX_TITLE_LINES)
    for number, line in enumerate(lines[:_MAX_TITLE_LINES], 1):
        for delimiter in _DELIMITERS + " ":
            names = [_name(cell) for cell in _split(line[:10_000], delimiter)]
            if set(FIELDS[:3]) <= set(names):
                if twice := [name for name in FIELDS if names.count(name) > 1]:
                    raise text.InputError(label, number, f"there are two columns for {twice[0]}")
                places = [names.index(name) if name in names else MAX_BYTES for name in FIELDS]
                return places, _rows("\n".join(lines[number:]), number, delimiter, names, label)
    first = next((line for line in lines if line.strip() and not line.lstrip().startswith("#")), "")
    delimiter = next((mark for mark in _DELIMITERS[::-1] if mark in first[:200]), " ")
    return list(range(len(FIELDS))), _rows(content, 0, delimiter, [], label)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return _clean(next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), []))
    except csv.Error:
        return []


def _clean(cells: list[str]) -> list[str]:
    return [cell.replace("\N{NO-BREAK SPACE}", " ").strip() for cell in cells]


def _rows(body: str, skipped: int, delimiter: str, heading: list[str], label: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for cells in map(_clean, reader):
            if any(cells) and not cells[0].startswith("#") and list(map(_name, cells)) != heading:
                if any(cells[len(heading) or len(FIELDS) :]):  # a decimal comma or a space may have split a time
                    raise csv.Error(f"it has more cells than the {'heading' if heading else f'form {_FORM},signal'}")
                yield skipped + reader.line_num, cells
    except csv.Error as error:
        raise text.InputError(label, skipped + reader.line_num, str(error)) from None
