"""Commands that simulate and plan: simulate, replay and plan."""

import contextlib
import dataclasses
import math
import signal
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

import click

from navstream.cli import output
from navstream.errors import NavstreamError, UsageError, printable
from navstream.gnss import gpstime
from navstream.gnss.gpstime import DAY_S
from navstream.simulate import notation

RECEIVERS = ("sbf", "polarx2", "ubx")
MAX_SITES = 50


def _parsed(parse: Callable[[Any], Any]) -> Callable[[click.Context, click.Parameter, Any], Any]:
    def callback(context: click.Context, option: click.Parameter, value: Any) -> Any:
        try:
            return [parse(each) for each in value] if option.multiple else None if value is None else parse(value)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return callback


def _number(value: float) -> float:
    if math.isnan(value):
        raise ValueError("it must be a number")
    return value


def _station(text: str) -> str:
    from navstream.config.addresses import station_name

    return station_name(text)


def _check_known(option: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise UsageError(f"{option} {name}: there is no such one among {printable(', '.join(known)) or 'none'}")


_FILE = click.Path(path_type=Path)
_FOLDER = click.Path(file_okay=False, path_type=Path)
_MASK: dict[str, Any] = {"type": click.FloatRange(-90, 90), "callback": _parsed(_number), "metavar": "DEG"}
_config = click.option("--config", type=_FILE, help="A stations.toml. Without it, the seven GFZ stations.")
_nav = click.option(
    "--nav", multiple=True, type=_FILE, help="A RINEX navigation file; may be repeated. Without it, built-in orbits."
)
_rates = click.option(
    "--rates",
    type=click.Choice(["broadcast", "j2"], case_sensitive=False),
    default="broadcast",
    help="How orbits are carried to times that --nav does not cover: broadcast.",
)


@click.command()
@click.option("--out", required=True, type=_FOLDER, help="The folder to write.")
@click.option(
    "--format",
    "kind",
    type=click.Choice([*RECEIVERS, "bits", "packed", "rinex2", "rinex3", "rinex4"], case_sensitive=False),
    default="sbf",
    help="Each station's receiver output; each satellite's bits as text or packed; or a navigation file: sbf.",
)
@_config
@_nav
@click.option("--scenario", "scenario_file", type=_FILE, help="A TOML file of faults and outages.")
@click.option("--start", callback=_parsed(notation.time_s), metavar="TIME", help="The day of --nav, or 2025-01-01.")
@click.option("--duration", callback=_parsed(notation.duration_s), metavar="TIME", help="As in 90s, 15m or 2h: 1d.")
@click.option("--seed", type=click.IntRange(0, notation.MAX_SEED), help="For noise and errors: 0.")
@_rates
@click.option("--min-elevation", default=0.0, **_MASK, help="Receivers track satellites above it: 0.")
@click.option("--station", multiple=True, callback=_parsed(_station), help="Only this one; may be repeated.")
@click.option("--satellite", multiple=True, callback=_parsed(notation.prn), help="For bits and RINEX: only this one.")
@output.json_option
def simulate(
    out: Path,
    kind: str,
    config: Path | None,
    nav: tuple[Path, ...],
    scenario_file: Path | None,
    start: int | None,
    duration: int | None,
    seed: int | None,
    rates: str,
    min_elevation: float,
    station: list[str],
    satellite: list[int],
    as_json: bool,
) -> None:
    """Simulate the GPS navigation message, and receivers' output.

    The same options give the same bytes.
    """
    from navstream.simulate import files, scenario, sources
    from navstream.simulate.message import Message
    from navstream.simulate.schedule import Schedule
    from navstream.storage.lock import locked

    if satellite if kind in RECEIVERS else station:
        raise UsageError(f"--{'satellite' if kind in RECEIVERS else 'station'} does not apply to --format {kind}")
    source = sources.read(nav, output.warn)
    script = scenario.Scenario(source.day * DAY_S if start is None else start, DAY_S)
    if scenario_file and start is None:
        script = dataclasses.replace(script, begin_s=scenario.start_s(scenario_file, script.begin_s))
    rules, sites = sources.stations(config, script.begin_s // DAY_S, output.warn)
    names = [site.name for site in sites]
    if scenario_file:
        script = scenario.load(scenario_file, script, set(source.records["prn"].tolist()), names)
    script = dataclasses.replace(
        script, duration_s=duration or script.duration_s, seed=script.seed if seed is None else seed
    )
    source.check_span(script.begin_s, script.begin_s + script.duration_s, output.warn)
    message = Message(Schedule(source.with_orbits(script.orbits), rates == "j2"), source.ionosphere, script.text)
    prns = message.schedule.prns.tolist()
    _check_known("--station", station, names)
    _check_known("--satellite", (f"G{prn:02d}" for prn in satellite), [f"G{prn:02d}" for prn in prns])
    if kind in RECEIVERS and not sites:
        raise NavstreamError(f"{config}: no station has a position; give latitude_deg and longitude_deg")

    with locked(out, "choose another --out"), output.progress() as progress:
        run = files.Run(message, script, out, progress)
        if kind in RECEIVERS:
            chosen = [site._replace(mask_deg=min_elevation) for site in sites if site.name in (station or names)]
            run.stations(chosen, rules, kind)
        elif kind.startswith("rinex"):
            run.rinex(sorted(set(satellite or prns)), int(kind[-1]))
        else:
            run.streams(sorted(set(satellite or prns)), kind)
    _print_simulation(run.report(), as_json)


def _print_simulation(report: dict[str, Any], as_json: bool) -> None:
    for number, fault in enumerate(report["faults"], 1):
        if not fault["subframes"]:
            output.warn(f"Fault {number} ({fault['kind']}) touches nothing in these files.")
    for file in report["files"]:
        if not file.get("station", "A").isalnum():
            output.warn(f"A file's name cannot give this station; pass it on as {file['station']}={file['path']}")
    if as_json:
        return output.print_json(report)
    click.echo(
        f"{len(report['satellites'])} satellites from {report['start']} to {report['end']}, seed {report['seed']}"
    )
    unit = "records" if "records" in report["files"][0] else "subframes"
    rows = [[file["format"], file[unit], file["bytes"], printable(file["path"], 1000)] for file in report["files"]]
    output.print_table([["format", unit, "bytes", "file"], *rows])
    rows = [
        [f["kind"], f["satellite"] or "all", f["start"], f["end"], f["subframes"], ", ".join(f["stations"] or ["all"])]
        for f in report["faults"]
    ]
    if rows:
        click.echo()
        output.print_table([["fault", "satellite", "start", "end", "subframes", "stations"], *rows])


def _listen(text: str) -> Any:
    from navstream.config.addresses import listen_address

    return listen_address(f"127.0.0.1:{text}" if text.isdigit() else text.removeprefix("tcp://"))


@click.command()
@click.argument("paths", nargs=-1, required=True, type=_FILE, metavar="PATH...")
@click.option("--tcp", callback=_parsed(_listen), metavar="[HOST:]PORT", help="Listen here; the host is 127.0.0.1.")
@click.option("--pty", type=_FILE, metavar="LINK", help="Make a serial port, and this link to it.")
@click.option(
    "--speed", type=click.FloatRange(0.001), default=1.0, callback=_parsed(_number), help="Times real time, or inf: 1."
)
@click.option("--max-gap", default="1h", callback=_parsed(notation.offset_s), metavar="TIME", help="Shorten gaps: 1h.")
@click.option("--baud", type=click.IntRange(50, 100_000_000), default=115_200, help="For files without times: 115200.")
@click.option("--loop", is_flag=True, help="Start again at the end.")
@output.json_option
def replay(
    paths: tuple[Path, ...],
    tcp: Any,
    pty: Path | None,
    speed: float,
    max_gap: int,
    baud: int,
    loop: bool,
    as_json: bool,
) -> None:
    """Play recordings to a TCP port or a pty, as a receiver would.

    A PATH is a file, plain or compressed, or a folder. The play begins when a reader connects, and pauses while
    there is none.
    """
    import itertools

    from navstream.pipeline import recordings
    from navstream.service import replay as service

    if (tcp is None) == (pty is None):
        raise UsageError("give either --tcp PORT or --pty LINK")
    files = [file for path in paths for file in service.in_order(recordings.find([f"REPLAY={path}"], None))]
    parts = service.parts(files, baud, max_gap, loop, output.warn)
    parts = itertools.chain([next(parts)], parts)  # an unreadable file is refused before anyone connects
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with contextlib.closing(service.PtyOutlet(pty) if pty else service.TcpOutlet(tcp)) as outlet:
            player, finished = service.Player(outlet, speed, output.warn), False
            with contextlib.suppress(KeyboardInterrupt):
                output.warn(f"Waiting for a reader at {outlet.url}")
                player.play(parts)
                finished = True
    finally:
        signal.signal(signal.SIGTERM, previous)
    if as_json:
        output.print_json({"url": outlet.url, "bytes": player.bytes, "played_s": player.played_s, "finished": finished})
    else:
        click.echo(f"{'Played' if finished else 'Stopped after'} {player.bytes:,} bytes, {player.played_s:,.1f} s.")


@click.command()
@_config
@_nav
@click.option("--date", callback=_parsed(notation.time_s), metavar="YYYY-MM-DD", help="That of --nav, or 2025-01-01.")
@_rates
@click.option("--min-elevation", **_MASK, help="The mask of all stations and sites: that of the config, or 5.")
@click.option("--without", multiple=True, callback=_parsed(_station), metavar="STATION", help="Leave this one out.")
@click.option("--multiplicity", "wanted", type=click.IntRange(1, 10_000), default=2, help="The wanted one: 2.")
@click.option("--add", type=click.IntRange(0, MAX_SITES), default=0, metavar="N", help="Find the best N further sites.")
@click.option("--candidates", type=_FILE, help="A CSV file of sites for --add. Without it, anywhere on land.")
@click.option(
    "--max-latitude",
    type=click.FloatRange(0, 90),
    default=90.0,
    callback=_parsed(_number),
    metavar="DEG",
    help="For --add; 60 keeps out the polar regions.",
)
@click.option("--plots", type=_FOLDER, help="Write the map and the other plots to this folder.")
@click.option("--station", multiple=True, callback=_parsed(_station), help="Whose sky and PDOP to plot: the first.")
@output.json_option
def plan(
    config: Path | None,
    nav: tuple[Path, ...],
    date: int | None,
    rates: str,
    min_elevation: float | None,
    without: list[str],
    wanted: int,
    add: int,
    candidates: Path | None,
    max_latitude: float,
    plots: Path | None,
    station: list[str],
    as_json: bool,
) -> None:
    """Predict a network's yield, and find further sites."""
    from navstream.coverage import plan as planning
    from navstream.simulate import sources
    from navstream.simulate.schedule import Schedule

    if candidates and not add:
        raise UsageError("--candidates needs --add N, the number of sites to choose")
    if station and not plots:
        raise UsageError("--station chooses plots, and needs --plots DIR")
    source = sources.read(nav, output.warn)
    day = source.day if date is None else date // DAY_S
    source.check_span(day * DAY_S, (day + 1) * DAY_S, output.warn)
    rules, sites = sources.stations(config, day, output.warn)
    _check_known("--without", without, [site.name for site in sites])
    sites = [site for site in sites if site.name not in without]
    _check_known("--station", station, [site.name for site in sites])
    choices = sources.candidates(candidates, rules.min_elevation_deg, sites) if add else []
    choices = [site for site in choices if abs(site.position.latitude_deg) <= max_latitude]
    if min_elevation is not None:
        sites, choices = ([site._replace(mask_deg=min_elevation) for site in each] for each in (sites, choices))

    sky = sources.sky(Schedule(source.records, rates == "j2"), day)
    report, added = planning.report(sky, sites, wanted, choices, add)
    if len(added) < add:
        output.warn(f"{len(added)} site(s) chosen, as no other would help towards multiplicity {wanted}.")
    written = []
    if plots:
        from navstream.coverage.plots import pictures
        from navstream.storage.disk import Disk

        Disk().make_folder(plots)
        shown = [site for site in sites if site.name in station] or sites[:1]
        for name, data in pictures(sky, report, sites, added, shown):
            Disk().replace(plots / name, data)
            written.append(str(plots / name))
    _print_plan({"date": gpstime.iso_date(day), **report, "plots": written}, as_json)


def _print_plan(report: dict[str, Any], as_json: bool) -> None:
    if as_json:
        return output.print_json(report)
    level = f"M >= {report['wanted']}"
    click.echo(
        f"{report['date']}, {len(report['stations']):,} station(s), {len(report['satellites'])} satellites: "
        f"yield {report['yield']:.2%}, {level} {report['at_wanted']:.2%}, mean M {report['mean_multiplicity']:.2f}\n"
    )
    shares = report["multiplicity"]
    bars = [[m, f"{share:.2%}", "#" * round(40 * share / max(shares))] for m, share in enumerate(shares) if share]
    output.print_table([["M", "share", ""], *bars])
    losses = sorted(report["stations"].items(), key=lambda item: (-item[1]["yield_lost"], -item[1]["at_wanted_lost"]))
    rows = [[name, f"{each['yield_lost']:.2%}", f"{each['at_wanted_lost']:.2%}", ""] for name, each in losses]
    if rows:
        click.echo()
        output.print_table([["if it fails", "yield lost", f"{level} lost", ""], *rows])
    rows = [
        [
            s["name"],
            f"{s['latitude_deg']:.2f}",
            f"{s['longitude_deg']:.2f}",
            f"{s['yield']:.2%}",
            f"{s['at_wanted']:.2%}",
            "",
        ]
        for s in report["sites"]
    ]
    if rows:
        click.echo()
        output.print_table([["adding in turn", "latitude", "longitude", "yield", level, ""], *rows])
    if report["plots"]:
        click.echo("\n" + "\n".join(printable(path, 1000) for path in report["plots"]))


COMMANDS = (simulate, replay, plan)
