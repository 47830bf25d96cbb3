"""Sums over the rows of a table that share a key."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.science.arrays import Array, Integers


@dataclass(frozen=True)
class Groups:
    """Groups are numbered from 0, in the order of their keys."""

    of_row: Integers
    size: int

    def sum(self, values: NDArray[Any]) -> Array:
        """Add each group's values, in the order of the rows."""
        return np.bincount(self.of_row, values, self.size).astype(np.float64, copy=False)

    def count(self) -> Integers:
        return np.bincount(self.of_row, minlength=self.size)

    def least(self, values: NDArray[Any]) -> Array:
        """Return each group's smallest value, passing over NaN."""
        least = np.full(self.size, np.nan)
        np.fmin.at(least, self.of_row, values)
        return least

    def most(self, values: NDArray[Any]) -> Array:
        """Return each group's largest value, passing over NaN."""
        return -self.least(-values)

    def first_by(self, *keys: NDArray[Any]) -> Integers:
        """Return the row of each group that comes first by these keys."""
        order = np.lexsort((*keys[::-1], self.of_row))
        return order[np.searchsorted(self.of_row[order], np.arange(self.size))]

    def member(self) -> Integers:
        """Return one row of each group."""
        rows = np.zeros(self.size, np.int64)
        rows[self.of_row] = np.arange(self.of_row.size)
        return rows

    def restricted(self, rows: NDArray[Any]) -> "Groups":
        """Return the same groups for some of the rows, which may leave groups empty."""
        return Groups(self.of_row[rows], self.size)


def group_by(*keys: NDArray[Any] | Groups) -> Groups:
    """Group rows by columns of integers or text, or by earlier groupings."""
    first, *others = (key if isinstance(key, Groups) else _distinct(key) for key in keys)
    code, size = first.of_row, first.size
    for other in others:
        if size * other.size >= 2**62:
            renumbered = _distinct(code)
            code, size = renumbered.of_row, renumbered.size
        code, size = code * other.size + other.of_row, size * other.size
    return _distinct(code) if others else first


def _distinct(key: NDArray[Any]) -> Groups:
    if key.size == 0:
        return Groups(np.zeros(0, np.int64), 0)
    if key.dtype.kind in "bi":
        low, high = int(key.min()), int(key.max())
        if high - low < 8 * key.size:  # a look-up table saves the sort
            offset, present = np.subtract(key, low, dtype=np.int64), np.zeros(high - low + 1, bool)
            present[offset] = True
            rank, taken = np.empty(present.size, np.int32), np.flatnonzero(present)
            rank[taken] = np.arange(taken.size)
            return Groups(rank[offset].astype(np.int64), taken.size)
    elif key.dtype.kind == "S" and key.itemsize <= 8:
        key = key.astype("S8").view(">u8").astype(np.uint64)  # sorts alike, and much faster
    # Keys come in runs, so only the first of each run is sorted.
    starts = np.concatenate([[True], key[1:] != key[:-1]])
    values, inverse = np.unique(key[starts], return_inverse=True)
    return Groups(inverse[np.cumsum(starts) - 1], values.size)
