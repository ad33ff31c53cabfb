"""Commands that simulate and plan."""

import click

COMMANDS: tuple[click.Command, ...] = ()
