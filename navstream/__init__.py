"""navstream records GNSS navigation bits, lets stations vote on them, and publishes daily files.

The public surface is the command line, the config files and the stored formats (docs/compatibility.md).
Every module in this package is private.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
