"""Runs independent tasks here, on a pool of processes or on a Dask cluster, and remembers those that are done."""

import sys


def hide_dask() -> None:
    """For processes that are ours alone. xarray imports all of Dask if it finds it: a second and 60 MB for nothing."""
    if "xarray" not in sys.modules:  # or it may have found Dask already
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
