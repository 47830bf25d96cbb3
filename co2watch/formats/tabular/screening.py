"""The rows that are still valid, and a count of the others by their first fault."""

from __future__ import annotations

import numpy as np

from co2watch.errors import InputError, NoValidSampleError
from co2watch.formats.tabular.sample_table import Column, Facts
from co2watch.science.arrays import Array, Mask


class Screen:
    """Narrows a file's rows down, one reason at a time."""

    def __init__(self, n_rows: int, facts: Facts) -> None:
        self.kept = np.ones(n_rows, bool)
        self._facts = facts

    def reject(self, reason: str, rows: Mask) -> None:
        self._facts.rejected[reason] += int(np.count_nonzero(rows & self.kept))
        self.kept &= ~rows

    def numbers(self, role: str, column: Column, *, angles: bool = False) -> Array:
        """Return a column's values, and reject the rows where it holds something else."""
        values, unreadable, _ = column.numbers(angles=angles)
        self.reject(f"unreadable {role.replace('_', ' ')}", unreadable)
        return values

    def within(
        self, what: str, column: Column, values: Array, limits: tuple[float, float]
    ) -> Array:
        """Reject a few impossible values, which become NaN in place, and refuse a file of them.

        In a binary file even one means damage, which may have spoilt others less visibly.
        """
        wild = (values < limits[0]) | (values > limits[1])
        counted = wild & self.kept
        n_wild, n_known = counted.sum(), (np.isfinite(values) & self.kept).sum()
        if 2 * n_wild > n_known or (n_wild and column.lines is None):
            hint = "" if column.lines is None else "; if its unit is wrong, set reading.units"
            raise InputError(
                f"physically impossible: {n_wild} of {n_known} {what} values "
                f"({column.quote(int(counted.argmax()))}{' in ' * bool(column.unit)}{column.unit})"
                + hint
            )
        self.reject(f"impossible {what}", wild)
        values[wild] = np.nan
        return values

    def require_some(self) -> None:
        if not self.kept.any():
            counts = [f"{n} with {reason}" for reason, n in self._facts.rejected.items() if n]
            raise NoValidSampleError(
                f"holds no valid CO2 sample (rows: {', '.join(counts) or 'none'})"
            )
