"""Medians over neighbours in time and over the satellites of an epoch. NaN counts as absent."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

SIGMA_PER_MAD = 1.4826
_PART = 1 << 14  # rows that fit the processor's cache


def _medians(table: NDArray[Any], least: int) -> NDArray[Any]:
    """Of each row that has so many values."""
    table.sort(axis=1)
    count, rows = table.shape[1] - np.isnan(table).sum(axis=1), np.arange(len(table))
    middle = (table[rows, (count - 1) // 2] + table[rows, count // 2 % table.shape[1]]) / 2
    return np.where(count >= least, middle, np.nan)


def of_neighbours(values: NDArray[Any], starts: NDArray[np.bool_], reach: int, least: int = 1) -> NDArray[Any]:
    """Of up to `reach` rows on either side, without the row itself and without passing a start."""
    places = np.arange(len(values)) + reach * np.cumsum(starts)
    spread = np.full(places.max(initial=0) + 2 * reach + 1, np.nan, np.float32)
    spread[places + reach] = values
    windows, result = sliding_window_view(spread, 2 * reach + 1), np.empty(len(values), np.float32)
    for start in range(0, len(values), _PART):
        table = windows[places[start : start + _PART]]
        table[:, reach] = np.nan
        result[start : start + _PART] = _medians(table, least)
    return result


def of_epochs(values: NDArray[Any], epoch: NDArray[Any], prn: NDArray[Any], least: int) -> NDArray[Any]:
    """One for each epoch. `epoch` numbers the times of the rows from 0."""
    table = np.full((epoch.max(initial=0) + 1, int(prn.max(initial=0)) + 1), np.nan, values.dtype)
    table[epoch, prn] = values
    return _medians(table, least)
