"""Annual means of the joined record, and each one's increase over the year before."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from co2watch.science import trend
from co2watch.science.arrays import Array
from co2watch.science.joining import Joined

MOST_FILLED_MONTHS = 2


@dataclass(frozen=True)
class Year:
    year: int
    co2_ppm: float
    error_ppm: float
    increase_ppm: float  # NaN if the year before has no mean
    increase_error_ppm: float
    n_months: int  # the others are filled from trend and season


def years(record: Joined) -> list[Year]:
    """Return the years that have a mean. Errors that months share do not average down."""
    numbers, counts = np.unique(record.months // 12, return_counts=True)
    numbers = numbers[counts >= 12 - MOST_FILLED_MONTHS]
    missing = np.setdiff1d(12 * numbers[:, None] + np.arange(12), record.months)
    filled_ppm, filled_error_ppm = trend.predict(
        record.months.astype("datetime64[M]"),
        record.co2_ppm,
        np.linalg.norm(record.box_errors_ppm, axis=1),
        missing.astype("datetime64[M]"),
    )
    errors_ppm = record.errors_ppm
    found: dict[int, tuple[Year, Array]] = {}
    for index, number in enumerate(numbers.tolist()):
        seen, filled = record.months // 12 == number, missing // 12 == number
        co2_ppm = float(record.co2_ppm[seen].sum() + filled_ppm[filled].sum()) / 12
        if np.isnan(co2_ppm):
            continue
        filling_ppm = filled_error_ppm[filled].sum() / 12 * (np.arange(numbers.size) == index)
        parts_ppm = np.concatenate([errors_ppm[seen].mean(axis=0), filling_ppm])
        increase_ppm = increase_error_ppm = np.nan
        if before := found.get(number - 1):
            increase_ppm = co2_ppm - before[0].co2_ppm
            increase_error_ppm = float(np.linalg.norm(parts_ppm - before[1]))
        error_ppm, n_months = float(np.linalg.norm(parts_ppm)), int(seen.sum())
        year = Year(1970 + number, co2_ppm, error_ppm, increase_ppm, increase_error_ppm, n_months)
        found[number] = year, parts_ppm
    return [year for year, _ in found.values()]
