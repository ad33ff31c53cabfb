"""A report's numbers as one HTML file that needs no other, and runs no script."""

import base64
import html
import json
from collections import Counter
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import Any

from navstream.report import charts
from navstream.report.numbers import Numbers, is_partial, shown

MAX_NAMED = 10  # stations or days, in one line
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CHECKS = {
    "prn": "no such satellite",
    "parity": "parity or checksum",
    "preamble": "preamble",
    "zero_bits": "words 2 and 10 do not end in 00",
    "subframe_id": "subframe ID does not fit the time",
    "time": "time does not fit the receiver's",
    "no_week": "no week known",
    "no_parity": "delivered without parity",
    "elevation": "below the elevation mask",
}


class _Html(str):
    """Text that is markup already. All other text is escaped on its way into the page."""


def _tag(name: str, *content: Any, **attributes: str) -> _Html:
    pairs = "".join(f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items())
    inner = "".join(part if isinstance(part, _Html) else html.escape(_text(part)) for part in content)
    return _Html(f"<{name}{pairs}>" + ("" if name in ("img", "source") else f"{inner}</{name}>"))


def _text(value: Any) -> str:
    return "\N{EN DASH}" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


def _percent(share: float | None) -> str | None:
    """Rounding must not turn a few into none, or nearly all into all."""
    if share is None:
        return None
    return "< 0.01 %" if 0 < share < 0.0001 else "> 99.99 %" if 0.9999 < share < 1 else f"{100 * share:.2f} %"


def _share(share: float | None) -> _Html:
    bar = _tag("span", _tag("span", style=f"width:{100 * min(share or 0, 1):.1f}%"), class_="bar")
    return _tag("span", bar, _percent(share), class_="share")


def _table(title: str, heading: Sequence[str], rows: Iterable[Sequence[Any]]) -> _Html:
    head = _tag("thead", _tag("tr", *(_tag("th", cell) for cell in heading)))
    labels = [{"data-label": label} for label in heading]  # a phone shows them beside the values
    cells = ([_tag("td", cell, **label) for cell, label in zip(row, labels, strict=True)] for row in rows)
    body = _tag("tbody", *(_tag("tr", *row) for row in cells))
    return _tag("div", _tag("table", head, body), class_="scroll", tabindex="0", role="group", **{"aria-label": title})


def _address(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def _section(title: str, note: str, *content: _Html, width: str = "wide") -> _Html:
    return _tag("section", _tag("h2", title), _tag("p", note), *content, class_=width)


def _tabled(title: str, note: str, heading: Sequence[str], rows: Iterable[Sequence[Any]], width: str = "wide") -> _Html:
    content = [_table(title, heading, listed)] if (listed := list(rows)) else []
    return _section(title, note, *content, width=width)


def _hours(day: Numbers) -> str | None:
    if (span := day["covered"]) is None:
        return None
    return f"{span['start'][11:]} to {span['end'][11:] if span['end'].startswith(day['date']) else '24:00:00'}"


def _notes(numbers: Numbers) -> list[_Html]:
    days, notes = numbers["days"], []
    if absent := sum(not day["published"] for day in days):
        notes.append(f"{absent} of {len(days)} days are not published. The totals leave them out.")
    if waiting := [day["date"] for day in days if day["complete"] is False]:
        dates = ", ".join(waiting[:MAX_NAMED]) + (", and later days" if waiting[MAX_NAMED:] else "")
        notes.append(f"More data is expected for {dates}.")
    if is_partial(numbers):
        first, *others = (day for day in days if day["covered"])
        span = f"{_hours(first)} GPS time on {first['date']}"
        if others:
            span = f"{_percent(numbers['covered']['slots'] / numbers['slots'])} of the published days, counted from"
            span += " each day's first page to its last"
        notes.append(f"The data covers only {span}. The map and the multiplicity are of this covered span.")
    return [_tag("p", note, class_="warning") for note in notes]


def _figures(numbers: Numbers) -> _Html:
    yields = {"yield": numbers["yield"]}
    if is_partial(numbers):
        whole = "day" if len(numbers["days"]) == 1 else "days"
        yields = {
            "yield in the covered span": numbers["covered"]["yield"],
            f"yield of the whole {whole}": numbers["yield"],
        }
    figures = {
        **{name: _percent(share) for name, share in yields.items()},
        "pages published": numbers["subframes"],
        "of them confirmed": _percent(sum(numbers["multiplicity"][2:]) / max(numbers["subframes"], 1)),
        "mean multiplicity": f"{shown(numbers)['mean_multiplicity']:.2f}",
        "stations": len(numbers["stations"]) or None,
    }
    return _tag("dl", *(_tag("div", _tag("dt", name), _tag("dd", value)) for name, value in figures.items()))


def _map(numbers: Numbers) -> _Html:
    if shown(numbers)["map"] is None:
        return _section("Coverage", "There is no map: the days' own pages give no orbit for this signal.")
    note = (
        "How many stations delivered a page, on average, by the place under the satellite, in bins of 15° "
        "by 5°. Missing pages count as 0, so warm colours are holes."
    )
    narrow = _tag("source", media="screen and (max-width: 700px)", srcset=_address(charts.world_map(numbers, True)))
    wide = _tag("img", src=_address(charts.world_map(numbers, False)), alt="World map of the mean multiplicity")
    return _section("Coverage", note, _tag("picture", narrow, wide))


def _charts(numbers: Numbers) -> list[_Html]:
    daily = _tag("img", src=_address(charts.daily_yield(numbers)), alt="Bar chart of each day's yield")
    spread = _tag("img", src=_address(charts.histogram(numbers)), alt="Histogram of the multiplicity")
    return [
        _section("Daily yield", "The share of all pages sent that was published.", daily, width="half"),
        _section("Multiplicity", "A page is missing at 0, and confirmed from 2.", spread, width="half"),
    ]


def _stations(numbers: Numbers) -> list[_Html]:
    stations = numbers["stations"]
    if not stations:
        return [_section("Stations", "These files come without summary.json, so nothing is known of the stations.")]
    read = max(1, sum(s["pages"] for s in stations.values()))

    def by_station(check: str) -> _Html:
        counts = sorted(((s["rejected"].get(check, 0), name) for name, s in stations.items()), reverse=True)
        parts = [f"{name}: {count:,}" for count, name in counts if count]
        more = [f"and {len(parts) - MAX_NAMED:,} more in the JSON"] if parts[MAX_NAMED:] else []
        return _tag("span", _CHECKS.get(check, check), _tag("small", ", ".join(parts[:MAX_NAMED] + more)))

    rejected = (+Counter[str](numbers["rejected"])).most_common()
    worst = sorted(stations.items(), key=lambda item: -(item[1]["disagreeing"] or 0))
    return [
        _tabled(
            "Stations",
            "A station's share is the part of all published pages that it delivered. Since several stations deliver "
            "the same page, the shares may add up to more than the whole.",
            ["Station", "Share of published pages", "Accepted", "Rejected", "Read", "Days"],
            (
                [name, _share(s["share"]), s["accepted"], sum(s["rejected"].values()), s["pages"], s["days"]]
                for name, s in stations.items()
            ),
        ),
        _tabled(
            "Rejected pages",
            "Each page counts for the first check that it failed." if rejected else "None was rejected.",
            ["Check", "Rejected", "Of those read"],
            ([by_station(check), count, _percent(count / read)] for check, count in rejected),
            "half",
        ),
        _tabled(
            "Disagreements between stations",
            f"A ballot is one station's copy of a page. These passed every check, and yet differed from other "
            f"stations' or from the station's own. Pages withheld as ties: {numbers['disagreements']['ties']:,}.",
            ["Station", "Outvoted", "Tied", "Abstained", "Of its ballots"],
            ([name, s["outvoted"], s["tied"], s["abstained"], _percent(s["disagreeing"])] for name, s in worst),
            "half",
        ),
    ]


def _prediction(numbers: Numbers) -> list[_Html]:
    if (counts := numbers["prediction"]) is None:
        return []
    fillable = counts["fillable"] / counts["missing"] if counts["missing"] else None
    suspect = counts["suspect"] / max(numbers["subframes"], 1)
    rows = [
        ["Predicted right from the last cycle's copy", counts["right"], counts["tried"], _percent(counts["rate"])],
        ["Missing, and predictable from both sides", counts["fillable"], counts["missing"], _percent(fillable)],
        ["Suspect: one station against two neighbours", counts["suspect"], numbers["subframes"], _percent(suspect)],
    ]
    note = "A prediction is right if all 300 bits are. The first row is the prediction rate."
    if not counts["tried"]:
        rows, note = rows[1:], "A page counts as predictable even if only a part of it is."
    if is_partial(numbers):
        note += " What is missing is counted over whole days."
    return [_tabled("Prediction", note, ["Case", "Pages", "Of", "Share"], rows)]


def _days(numbers: Numbers) -> _Html:
    partial = is_partial(numbers)

    def cells(day: Numbers) -> dict[str, Any]:
        within = (partial and day["covered"]) or day
        covered = {"Covered span": _hours(day), "Yield in the covered span": _percent(within["yield"])}
        return {
            "Satellites": day["satellites"],
            "Pages published": day["subframes"],
            **(covered if partial else {}),
            "Yield of the whole day" if partial else "Yield": _percent(day["yield"]),
            "Mean multiplicity": f"{within['mean_multiplicity']:.2f}",
            "Ties": day["ties"],
        }

    heading = list(cells(numbers["days"][0]))
    absent = [None, "not published", *[None] * (len(heading) - 2)]
    rows = ([_tag("time", d["date"]), *(cells(d).values() if d["published"] else absent)] for d in numbers["days"])
    note = "Satellites count if they were heard that day or, for GPS-L1CA, stand in its almanac."
    return _tabled("Days", note, ["GPS day", *heading], rows)


def render(numbers: Numbers) -> str:
    title = f"{numbers['signal']} navigation bits, {' to '.join(sorted({numbers['first'], numbers['last']}))}"
    data = json.dumps(numbers, separators=(",", ":"))
    link = f"data:application/json;base64,{base64.b64encode(data.encode()).decode()}"
    main = _tag(
        "main",
        _tag("header", _tag("h1", title), _tag("a", "The numbers as JSON", href=link, download="report.json")),
        *_notes(numbers),
        _figures(numbers),
        _map(numbers),
        *_charts(numbers),
        *_stations(numbers),
        *_prediction(numbers),
        _days(numbers),
    )
    style = (resources.files("navstream.report") / "page.css").read_text()
    embedded = _Html(data.replace("<", "\\u003c"))  # so that no name can end the element
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1">{_tag("title", title)}'
        f"<style>{style}</style></head>\n<body>{main}\n"
        f"{_tag('script', embedded, type='application/json', id='numbers')}</body></html>\n"
    )
