"""Commands that measure the ionosphere."""

import click

COMMANDS: tuple[click.Command, ...] = ()
