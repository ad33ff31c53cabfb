"""Commands that read an archive: bits, message and report."""

import functools
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from navstream.cli import output
from navstream.cli.parameters import FILE
from navstream.errors import UsageError, printable
from navstream.gnss import gpstime

if TYPE_CHECKING:
    from navstream.archive.bit_files import Answer

_FORMATS = ("csv", "csv-full", "json", "netcdf", "packed", "gpsbit")
_BY_ENDING = {".json": "json", ".nc": "netcdf", ".bin": "packed"}
_PACKED_ENDINGS = (".gz", ".bz2", ".xz", ".zip")
_DATE = click.DateTime(["%Y-%m-%d", "%Y-%j"])

archive_option = click.option(
    "--archive", required=True, metavar="DIR_OR_URL", help="A folder, a daily tar, a NAVBIT file or a daemon's address."
)


def request_options(formats: tuple[str, ...], default: str) -> Callable[[Any], Any]:
    """Those that `bits` and `symbols` share, and pass on to `answer`."""
    options = (
        click.argument("satellite", required=False, metavar="SAT"),
        click.argument("start", required=False, metavar="START"),
        click.argument("end", required=False, metavar="END"),
        archive_option,
        click.option("--signal", help="By default the system's first: GPS-L1CA, GAL-E1, GLO-L1, BDS-B1I and so on."),
        click.option("--fill", is_flag=True, help="Predict missing pages where the copies on both sides agree."),
        click.option("--format", "form", type=click.Choice(formats, False), help=default),
        click.option("--requests", type=FILE, help="A table of satellite, start and end, for many at once."),
        click.option("--out", type=FILE, help="The file to write; with --requests, a folder."),
        output.json_option,
    )
    return lambda command: functools.reduce(lambda inner, option: option(inner), reversed(options), command)


@click.command()
@request_options(_FORMATS, "csv, unless --out ends in .nc, .bin or .json.")
def bits(**given: Any) -> None:
    """Give one satellite's bits from START up to END.

    Times are GPS time, like 2025-01-01T12:00:00; one with Z or an offset is UTC, and is converted. SAT is like G17.
    A bit that nobody delivered has an empty value and the quality `missing`.
    """
    answer(encoded=False, **given)


def answer(
    encoded: bool,
    satellite: str | None,
    start: str | None,
    end: str | None,
    archive: str,
    signal: str | None,
    fill: bool,
    form: str | None,
    requests: Path | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """With symbols if `encoded`, or else with bits."""
    from navstream.archive import queries, request_list, symbols
    from navstream.archive.bit_files import FORMATS, SYMBOL_FORMATS
    from navstream.archive.science import open_source, unfilled

    if (satellite if requests else end is None) or (as_json and form not in (None, "json")):
        raise UsageError("give either SAT START END or --requests FILE, and either --format or --json")
    form = "json" if as_json else form or _BY_ENDING.get(out.suffix.lower() if out and not requests else "", "csv")
    if out and not requests and out.suffix.lower() in _PACKED_ENDINGS:
        raise UsageError(f"--out ends in {out.suffix}, but the file would not be compressed; pack it afterwards")
    if encoded and form not in SYMBOL_FORMATS:
        raise UsageError(f"symbols have no {form} format; choose from {', '.join(SYMBOL_FORMATS)}")
    binary = form in ("netcdf", "packed")
    if out is None and (binary or form == "gpsbit" if requests else binary and sys.stdout.isatty()):
        raise UsageError(f"--format {form} needs --out{' DIR, for a file each' if requests else ' FILE, or a pipe'}")
    wanted = request_list.read(requests, signal) if requests else [queries.parse(satellite, start, end, signal)]
    if fill and (warning := unfilled(wanted)):
        output.warn(warning)

    for query in wanted:
        FORMATS[form].check(query.signal)
    if not encoded and (warning := symbols.not_on_air(wanted)):
        output.warn(warning)

    counts: Counter[str] = Counter()
    source = open_source(archive).pages
    answers = _counted(symbols.answers(source, wanted, fill) if encoded else source(wanted, fill), len(wanted), counts)
    if requests is None:
        _write(FORMATS[form].write(next(answers)), out)
    elif out is None:
        _write(_one_table(answers, form), None)
    else:
        for number, pages in enumerate(answers, 1):
            when = gpstime.iso(pages.query.start_ms // 1000).replace("-", "").replace(":", "")
            name = f"{number:06d}_{pages.query.satellite}_{when}.{FORMATS[form].extension}"
            _write(FORMATS[form].write(pages), out / name)
    if doubts := [f"{counts[k]:,} {k}" for k in ("missing", "predicted", "suspect", "provisional") if counts[k]]:
        output.warn(f"Of {counts['all']:,} {'symbols' if encoded else 'subframes'}: {', '.join(doubts)}.")


def _counted(answers: Iterable["Answer"], total: int, counts: Counter[str]) -> Iterator["Answer"]:
    from navstream.archive.bitstream import QUALITIES, Pages

    with output.progress() as progress:
        for done, pages in enumerate(answers):
            rows = pages if isinstance(pages, Pages) else pages.rows
            progress("requests", done, total, pages.words.nbytes if isinstance(pages, Pages) else 0)
            counts.update({name: int((rows.quality == code).sum()) for code, name in enumerate(QUALITIES)})
            counts.update(all=len(rows.quality), provisional=int(rows.provisional.sum()))
            yield pages


def _one_table(answers: Iterable["Answer"], form: str) -> Iterator[bytes]:
    from navstream.archive import bit_files

    names = bit_files.CSV_COLUMNS if form == "csv" else bit_files.FULL_CSV_COLUMNS
    for number, pages in enumerate(answers, 1):
        if form == "json":
            yield b"[" if number == 1 else b","
            yield from bit_files.json_columns(pages)
        else:
            yield f"request,satellite,{','.join(bit_files.heading(pages, names))}\n".encode() if number == 1 else b""
            yield from bit_files.csv_rows(pages, names, f"{number},{pages.query.satellite},".encode())
    yield b"]\n" if form == "json" else b""


def _write(pieces: Iterable[bytes], path: Path | None) -> None:
    """A file appears whole or not at all."""
    from navstream.parallel import results

    if path is None:
        sys.stdout.buffer.writelines(pieces)
        sys.stdout.buffer.flush()
    elif path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        with path.open("wb") as file:
            file.writelines(pieces)
    else:
        path.resolve().parent.mkdir(parents=True, exist_ok=True)
        results.write(path.resolve(), pieces)


@click.command()
@click.argument("start")
@click.argument("end")
@archive_option
@click.option("--satellite", multiple=True, metavar="SAT", help="Only what these sent; by default all.")
@click.option(
    "--parts",
    metavar="LIST",
    help="Some of ephemerides,almanacs,ionosphere,utc,health,special_messages, which are of GPS, and "
    "gnss_ephemerides,gnss_almanacs,gnss_ionosphere,time_offsets; by default all.",
)
@click.option("--systems", metavar="LIST", help="Some of G,E,C,R,J; by default all.")
@output.json_option
def message(
    start: str,
    end: str,
    archive: str,
    satellite: tuple[str, ...],
    parts: str | None,
    systems: str | None,
    as_json: bool,
) -> None:
    """Decode what the satellites said from START up to END.

    Each distinct content is listed once, with the first and last time that it was sent. --json gives every field.
    """
    from navstream.archive.science import message_senders, read_message

    with output.progress() as progress:
        found = read_message(
            start,
            end,
            archive,
            message_senders(",".join(satellite) or None, systems),
            parts,
            lambda done, total: progress("days", done, total, 0),
        )
    if as_json:
        output.print_json(found)
        return
    for part, records in found.items():
        click.echo(f"{part}: {len(records):,}")
        if records:
            rows = [[record["first"], record["last"], record["copies"], _gist(part, record)] for record in records]
            output.print_table([["first", "last", "copies", "content"], *rows])


def _gist(part: str, record: dict[str, Any]) -> str:
    if part == "health":
        names = list(record["health"])
        unwell = ", ".join(f"{name} ({code})" for name, code in record["health"].items() if code)
        return f"{names[0]} to {names[-1]}, not healthy: {unwell or 'none'}"
    forms = {
        "ephemerides": "{satellite}, IODC {iodc}, toe {toe_time}, health {health}, URA index {ura}",
        "almanacs": "{satellite}, toa {toa} s, health {health}",
        "ionosphere": "alpha {alpha0:.4g} {alpha1:.4g} {alpha2:.4g} {alpha3:.4g}, beta {beta0} {beta1} {beta2} {beta3}",
        "utc": "GPS - UTC {delta_t_ls} s, A0 {a0:.4g} s, A1 {a1:.4g}, tot {tot} s",
        "special_messages": "{text}",
        "gnss_ephemerides": "{satellite} {message}, toe {toe_time}, health {health}",
        "gnss_almanacs": "{satellite} {message}, toa {toe_time}",
        "gnss_ionosphere": "{system} {message}, {model}",
        "time_offsets": "{system} {message}, {scales}, A0 {a0:.4g} s",
    }
    return printable(forms[part].format_map(record))


@click.command()
@click.argument("first", type=_DATE, required=False, metavar="[FIRST_DATE")
@click.argument("last", type=_DATE, required=False, metavar="[LAST_DATE]]")
@click.option("--archive", required=True, metavar="DIR", help="A folder of ours, or GFZ's files or tars.")
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="The HTML file; report.html.")
@click.option("--signal", default="GPS-L1CA", show_default=True, help="The signal to report on.")
@click.option("--json", "as_json", is_flag=True, help="Print the numbers as JSON, and write a page only with --out.")
def report(
    first: datetime | None, last: datetime | None, archive: str, out: Path | None, signal: str, as_json: bool
) -> None:
    """Write one self-contained HTML page on a span of days.

    It shows the yield, the stations' shares and faults, the multiplicity and a world map. Both dates are included.
    One date is that day alone, and none is the whole archive, or its last 366 days.
    """
    from navstream.archive import queries
    from navstream.archive.science import open_folder
    from navstream.report import numbers

    if "://" in archive:
        raise UsageError("a report needs the archive's folder; run it on the daemon's host, or on a copy")
    chosen, days = queries.signal_named(signal), [gpstime.day_of(when.date()) for when in (first, last) if when]
    with output.progress() as progress:
        found = numbers.gather(open_folder(archive), chosen, days, lambda *step: progress("days", *step))
    if out or not as_json:
        from navstream.report import page

        _write([page.render(found).encode()], out := out or Path("report.html"))
    if as_json:
        output.print_json(found)
    else:
        span = f"{found['first']} to {found['last']}"
        totals = f"{found['subframes']:,} pages, yield {found['yield']:.1%}"
        within = f" ({found['covered']['yield']:.1%} within the covered span)" if numbers.is_partial(found) else ""
        click.echo(f"{printable(str(out), 1000)}: {span}, {totals}{within}")


COMMANDS = (bits, message, report)
