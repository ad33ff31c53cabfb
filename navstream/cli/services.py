"""Commands that run the services."""

import signal
from pathlib import Path
from typing import Any

import click

from navstream.cli import output
from navstream.errors import NavstreamError, UsageError

log_option = click.option("--log-format", type=click.Choice(["text", "json"]), default="text", show_default=True)


def _prepare(log_format: str) -> None:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # a reload during the start must not kill the service
    from navstream.service import logs

    logs.configure(log_format == "json")


@click.command()
@output.config_option
@log_option
def daemon(config: Path, log_format: str) -> None:
    """Collect from the stations, vote, and publish each day."""
    _prepare(log_format)
    from navstream.service.daemon.main import Daemon

    Daemon(config).main()


@click.command()
@output.config_option
@log_option
def agent(config: Path, log_format: str) -> None:
    """Record one receiver, and stream it to the daemon."""
    _prepare(log_format)
    from navstream.service.agent import Agent

    Agent(config).main()


@click.command()
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), help="An empty folder to work in; else a temporary one."
)
@click.option("--serve", is_flag=True, help="Afterwards go on in real time, with the console, until Ctrl-C.")
@output.json_option
def demo(out: Path | None, serve: bool, as_json: bool) -> None:
    """Run a simulated network of seven stations across a midnight."""
    import asyncio
    import tempfile

    from navstream.service.demo.run import Demo

    folder = out.absolute() if out else Path(tempfile.mkdtemp(prefix="navstream-demo-"))
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()):
        raise UsageError(f"{folder} is not empty; give --out a new folder")
    reported = False

    def report(result: dict[str, Any]) -> None:
        nonlocal reported
        reported = True
        if as_json:
            output.print_json(result)
        else:
            _print_demo(result, folder)
        if len(result["whole"]) < 7 or any(day["wrong_subframes"] for day in result["days"]):
            raise NavstreamError(f"the demo lost or spoilt data; see the logs in {folder}/logs")

    try:
        asyncio.run(Demo(folder, output.warn if as_json else click.echo).run(report, serve))
    except (asyncio.CancelledError, KeyboardInterrupt):
        if not reported:
            raise click.Abort from None


def _print_demo(result: dict[str, Any], folder: Path) -> None:
    for day in result["days"]:
        click.echo(
            f"\n{day['date']}, revision {day['revision']}: {day['subframes']:,} subframes of {day['files']} "
            f"satellites, {day['wrong_subframes']} of them wrong; {day['ties']} ties withheld."
        )
        output.print_deliveries(day["stations"])
    click.echo(f"\n{len(result['whole'])} of 7 streams arrived byte for byte ({result['bytes']:,} bytes in all).")
    click.echo("The NetCDF files are in")
    for day in result["days"]:
        click.echo(f"  {day['folder']}/")
    click.echo(f"The configs, logs and raw files are in {folder}.")


COMMANDS = (demo, daemon, agent)
