"""The archive's index pages: plain HTML without a script.

Their links are relative, and none leads to the console, so a mirror gets the archive and nothing else.
They have no Last-Modified, so a mirror always asks for them again.
"""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from aiohttp import web

from navstream.archive import daily_tar
from navstream.gnss import gpstime
from navstream.service.daemon.web import replies

_REASONS = {
    "backlog": "still sending a backlog",
    "unconfirmed": "a file of this day is not yet confirmed",
    "unheard": "not heard since before the day ended",
}

Status = Mapping[str, Any]  # as day_status.as_json gives it


def _link(target: str, text: str = "") -> str:
    return f'<a href="{escape(target)}">{escape(text or target)}</a>'


def _quiet(text: str) -> str:
    return f'<span class="quiet">{escape(text)}</span>'


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _section(title: str, rows: Iterable[Sequence[str]], empty: str = "") -> str:
    items = "".join(f"<li>{' '.join(row)}</li>\n" for row in rows)
    content = f'<ul class="listing">\n{items}</ul>' if items else f"<p>{empty}</p>"
    return f"<section><h2>{escape(title)}</h2>{content}</section>\n" if items or empty else ""


def _html(title: str, head: str, body: str) -> web.Response:
    text = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<title>{escape(title)}</title>{head}</head>\n<body class="archive">{body}</body></html>\n'
    )
    return replies.reply(text.encode(errors="replace"), "text/html; charset=utf-8")


def _page(title: str, above: Sequence[str], *content: str) -> web.Response:
    """`above` names the pages above this one, from the top."""
    top = "../" * (len(above) + 1)
    trail = " / ".join(_link("../" * (len(above) - depth), name) for depth, name in enumerate(above))
    nav = f'<nav aria-label="Folders above">{trail}</nav>' if above else ""
    head = f'<link rel="stylesheet" href="{top}page.css"><link rel="icon" href="{top}icon.svg">'
    return _html(title, head, f"<header><h1>{escape(title)}</h1>{nav}</header>\n<main>{''.join(content)}</main>")


def _verdict(status: Status) -> str:
    if (owing := len(status["owing"])) > 0:
        return f"Incomplete: {_count(owing, 'station')} still {'owes' if owing == 1 else 'owe'} data"
    if status["revision_due"]:
        return "Incomplete: a revision is due"
    return "Complete" if status["complete"] else "Just revised" if status["complete"] is False else ""


def _pill(status: Status) -> str:
    tone, text = "ok" if status["complete"] else "warning", _verdict(status)
    return f'<span class="pill {tone}">{text}</span>' if text else ""


def years(days_by_year: Mapping[int, int], has_tars: bool) -> web.Response:
    rows = ([_link(f"{year}/", str(year)), _quiet(_count(days, "day"))] for year, days in days_by_year.items())
    tars = [[_link(f"{daily_tar.FOLDER}/", "GPS L1 C/A, one tar a day"), _quiet("in GFZ's layout")]] * has_tars
    published = _section("Years", rows, "No day has been published yet.")
    return _page("Archive of navigation bits", [], published, _section("Daily tars", tars))


def days(year: int, statuses: Mapping[int, Status]) -> web.Response:
    months: dict[str, list[list[str]]] = {}
    for day, status in statuses.items():
        doy = f"{gpstime.year_and_doy(day)[1]:03d}"
        row = [_link(f"{doy}/", f"{gpstime.iso_date(day)}, day {doy}"), _pill(status)]
        months.setdefault(f"{gpstime.date_of(day):%B}", []).append(row)
    return _page(f"GPS days of {year}", ["Archive"], *(_section(month, rows) for month, rows in months.items()))


def files(
    day: int, described: Mapping[str, Any], status: Status, sizes: Mapping[str, int | None], damage: str
) -> web.Response:
    """`described` is as in /api/v1/days, or empty without a summary. A file that is missing has no size."""
    groups: dict[str, list[list[str]]] = {"Summary and products": []}
    for name, size in sizes.items():
        facts = "missing" if size is None else _count(size, "byte")
        if file := described.get("files", {}).get(name):
            facts = f"{file['satellite']}, {_count(file['subframes'], 'page')}, {facts}"
        groups.setdefault(file["signal"] if file else "Summary and products", []).append([_link(name), _quiet(facts)])
    parts = [f'<p class="finding critical">{escape(damage)}</p>'] if damage else []
    if status["complete"] is False:
        parts.append(f'<p class="finding warning">{_verdict(status)}. These files may yet be replaced.</p>')
    if described:
        pages = sum(file["subframes"] for file in described["files"].values() if file["signal"] == "GPS-L1CA")
        totals = f"{_count(pages, 'page')} of GPS-L1CA, and {_count(described['stations'], 'station')}"
        complete = " No station owes data." if status["complete"] else ""
        parts.append(f"<p>Revision {described['revision']} has {totals}.{complete}</p>")
    owing = ([f"<b>{escape(o['station'])}</b>", _quiet(_REASONS.get(o["reason"], ""))] for o in status["owing"])
    parts += [_section("Stations that owe data", owing), *(_section(title, rows) for title, rows in groups.items())]
    year, doy = gpstime.year_and_doy(day)
    return _page(f"{gpstime.iso_date(day)}, day {doy:03d}", ["Archive", str(year)], *parts)


def tars(year: str, links: Sequence[str]) -> web.Response:
    """Downloaders written for GFZ's server follow every href, so there is no other, not even for a style."""
    title = f"Daily tars of {year[1:]}" if year else "Daily tars"
    lines = "".join(f"<p>{_link(link)}</p>\n" for link in links)
    return _html(title, "", f"<main><h1>{title}</h1>\n{lines}</main>")
