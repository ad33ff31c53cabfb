"""The command that measures the ionosphere."""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import click

from navstream.cli import output, station_days
from navstream.cli.parameters import FILE, FOLDER, date_option
from navstream.errors import UsageError
from navstream.gnss.signals import SYSTEMS
from navstream.tec.settings import FORMATS, GPS_FORMATS, Settings, Sources, chosen_systems


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="[STATION=]OBS...")
@station_days.out_option
@date_option
@click.option("--nav", multiple=True, type=FILE, help="A navigation file in RINEX or RTCM 3, or a folder of RINEX.")
@click.option("--archive", type=FILE, help="Take the orbits from this archive of navigation bits.")
@click.option("--bias", multiple=True, type=FILE, help="A CODE DCB, Bias-SINEX or IONEX file, or a folder of them.")
@click.option(
    "--receiver-bias",
    default="auto",
    metavar="auto|estimate|map|NS",
    help="auto takes the published bias if there is one, and else estimates it. map fits it to an IONEX map.",
)
@click.option("--systems", metavar="LIST", help="Some of G,E,C,R,J; by default all.")
@click.option("--overview", is_flag=True, help="Also write a map of pierce points, IONEX, and a plot across days.")
@click.option("--height", default=350.0, metavar="KM", help="Of the thin shell: 350.")
@click.option("--min-elevation", default=10.0, metavar="DEG", help="The mask: 10.")
@click.option("--min-arc", default=10.0, metavar="MINUTES", help="Arcs with less time above 20 degrees go: 10.")
@click.option("--interval", default=0.0, metavar="S", help="Write only the epochs at multiples of this.")
@click.option(
    "--format",
    "formats",
    multiple=True,
    type=click.Choice(FORMATS, case_sensitive=False),
    help="Write only these files. Repeat it for several.",
)
@click.option("--download", is_flag=True, help="Fetch missing orbits and biases.")
@click.option("--nav-url", multiple=True, metavar="TEMPLATE", help="Where --download finds orbits.")
@click.option("--bias-url", multiple=True, metavar="TEMPLATE", help="Where --download finds biases.")
@click.option("--cache", type=FOLDER, metavar="DIR", help="Where downloads are kept.")
@output.jobs_option
@output.scheduler_option
@output.json_option
def tec(
    inputs: tuple[str, ...], out: Path, jobs: int | None, scheduler: str | None, as_json: bool, **options: Any
) -> None:
    """Measure the ionosphere's total electron content.

    OBS is a file or a folder: RINEX observations, plain, compressed or Hatanaka, or SBF, UBX, RTCM 3, NovAtel, Leica
    MDB or Ashtech. Each station's day gives .Cmn, .Std and .Bias files as those of GPS-TEC, and NetCDF, all of GPS; and
    a plot and NetCDF of all systems. Orbits and biases that are not given are looked for beside the observations.
    """
    from navstream.tec import auxiliary, summary
    from navstream.tec.jobs import work, write_tec

    try:
        receiver_bias = float(options["receiver_bias"])
    except ValueError:
        receiver_bias = options["receiver_bias"].lower()
    formats = [name for name in FORMATS if name in options["formats"]]
    only_gps = formats and set(formats) <= set(GPS_FORMATS) and not options["overview"]
    systems = chosen_systems(options["systems"] or ("G" if only_gps else "all"))
    if "G" not in systems and not set(formats).isdisjoint(GPS_FORMATS):
        raise UsageError(f"--format {', '.join(GPS_FORMATS)} hold GPS, which --systems leaves out")
    settings = Settings(
        options["height"], options["min_elevation"], options["min_arc"], options["interval"], receiver_bias, systems
    )
    urls = options["nav_url"], options["bias_url"]
    sources = Sources(options["nav"], options["bias"], options["archive"], options["download"], *urls, options["cache"])
    # A cluster's workers have another environment.
    sources = dataclasses.replace(sources, nav_urls=sources.templates("nav"), bias_urls=sources.templates("bias"))
    auxiliary.check(sources, systems)
    task = work(functools.partial(write_tec, sources, settings, out, formats, options["overview"]), systems)
    task = dataclasses.replace(task, date=options["date"])
    with output.runner("tec", out, jobs, scheduler) as runner:
        report = station_days.run(inputs, out, task, runner, sources)
    for day in report["days"]:
        others = [text for own in day["systems"].values() for text in own["warnings"] if text not in day["warnings"]]
        for text in dict.fromkeys(others + summary.left_out(day["left_out"])):
            output.warn(f"{day['station']} {day['date']}: {text}")
    if options["overview"]:
        from navstream.tec import overview

        digests = [day.pop("digest") for day in report["days"] if "digest" in day]
        if report["days"] and not digests:
            output.warn("--overview writes nothing, as no day has orbits")
        report["files"] = list(map(str, overview.write(digests, settings, out)))
    if not as_json and report["days"]:
        _print_days(report["days"])
    station_days.finish(report, inputs, as_json)


def _print_days(days: list[dict[str, Any]]) -> None:
    rows: list[list[object]] = [
        ["station", "date", "system", "codes", "arcs", "rows", "TECU", "satellites", "receiver bias"]
    ]
    for day in days:
        for system, own in day["systems"].items():
            low, high, source = own["vtec_min_tecu"], own["vtec_max_tecu"], own["receiver_bias_source"]
            spread = f" +/- {own['receiver_bias_uncertainty_ns']:.2f}" if source == "estimated" else ""
            row = [day["station"], day["date"], SYSTEMS[system].name, own["codes"], own["arcs"], own["observations"]]
            row += ["-" if low is None else f"{low:.1f} to {high:.1f}", own["satellite_bias_source"]]
            rows.append([*row, f"{own['receiver_bias_ns']:.2f}{spread} ns, {source}"])
    output.print_table(rows)


COMMANDS = (tec,)
