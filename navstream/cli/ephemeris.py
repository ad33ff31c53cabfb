"""Commands that clean and screen ephemerides."""

import click

COMMANDS: tuple[click.Command, ...] = ()
