"""Writes classic NetCDF with SciPy. xarray gives the same bytes, but its import takes up to a second and 100 MB."""

import io
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: NDArray[Any]
    attributes: dict[str, Any]


def encode(variables: Mapping[str, Variable], attributes: Mapping[str, Any], wide_offsets: bool = False) -> bytes:
    """No dimension may be empty, as the format takes a length of 0 for an unlimited one."""
    from scipy.io import netcdf_file  # it would add a sixth to the start of the daemon and of most commands

    content = io.BytesIO()
    with netcdf_file(content, "w", version=2 if wide_offsets else 1) as file:
        _describe(file, attributes)
        for name, (dimensions, values, own) in variables.items():
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            variable = file.createVariable(name, values.dtype, dimensions)
            variable[...] = values
            _describe(variable, own)
        file.flush()
        return content.getvalue()


def _describe(owner: object, attributes: Mapping[str, Any]) -> None:
    for name, value in attributes.items():
        setattr(owner, name, value.encode() if isinstance(value, str) else np.atleast_1d(value))
