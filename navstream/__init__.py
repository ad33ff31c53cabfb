"""navstream records GNSS navigation bits, lets stations vote on them, and publishes daily files.

The public surface is what `__all__` names, the command line, the config files and the stored formats
(docs/compatibility.md). Every module in this package is private.
"""

import importlib
from typing import Any

# They are imported on first use, since the agent and `--help` must not load NumPy.
_HOMES = {
    "bits": "archive.science",
    "symbols": "archive.wiping",
    "signs": "archive.wiping",
    "open_archive": "archive.lazy",
    "message": "archive.science",
    "position": "archive.science",
    "purify": "ephemeris.api",
    "screen": "ephemeris.screen_api",
    "range_error": "offline.range_error.api",
    "measure_tec": "tec.api",
    "NavstreamError": "errors",
}

__version__ = "0.2.0"
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'navstream' has no attribute {name!r}")
    return getattr(importlib.import_module(f"navstream.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
