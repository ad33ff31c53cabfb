"""Commands that run or set up the services."""

import os
from pathlib import Path
from typing import Any

import click

from navstream.cli import output
from navstream.errors import NavstreamError, UsageError

config_option = click.option("--config", required=True, type=click.Path(path_type=Path), help="The TOML file.")


@click.command()
@config_option
def daemon(config: Path) -> None:
    """Collect from the stations, vote, and publish each day."""
    import asyncio

    from navstream.config import network

    settings = network.load(config)
    from navstream.service import daemon, logs

    logs.configure()
    asyncio.run(daemon.run(settings))


@click.command()
@config_option
def agent(config: Path) -> None:
    """Record one receiver, and stream it to the daemon."""
    import asyncio

    from navstream.config.agent import load
    from navstream.service import agent, logs

    logs.configure()
    asyncio.run(agent.run(load(config)))


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def token(file: Path) -> None:
    """Write a new token for one station to FILE.

    Only its owner can read the file. Give a copy to the daemon and one to that station's agent.
    """
    import secrets

    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        descriptor = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise NavstreamError(f"{file} exists, and a station may depend on it; delete it first to replace it") from None
    with os.fdopen(descriptor, "w") as out:
        out.write(secrets.token_urlsafe(32) + "\n")
    output.warn(f"Wrote a new token to {file}. Name it as token_file at both ends.")


@click.command()
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), help="An empty folder to work in; else a temporary one."
)
@output.json_option
def demo(out: Path | None, as_json: bool) -> None:
    """Run a simulated network of seven stations across a midnight."""
    import asyncio
    import tempfile

    from navstream.service.demo.run import Demo

    folder = out.absolute() if out else Path(tempfile.mkdtemp(prefix="navstream-demo-"))
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()):
        raise UsageError(f"{folder} is not empty; give --out a new folder")
    try:
        result = asyncio.run(Demo(folder, output.warn if as_json else click.echo).run())
    except asyncio.CancelledError:
        raise click.Abort from None
    if as_json:
        output.print_json(result)
    else:
        _print_demo(result, folder)
    if len(result["whole"]) < 7 or any(day["wrong_subframes"] for day in result["days"]):
        raise NavstreamError(f"the demo lost or spoilt data; see the logs in {folder}/logs")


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


COMMANDS = (demo, daemon, agent, token)
