"""Commands that read an archive."""

import click

COMMANDS: tuple[click.Command, ...] = ()
