"""Fit biases to pairs, and set pairs aside to judge the fit.

The references of one place and day, a visit, share their errors and their soundings. So each visit
has one weight, and stays whole when pairs are set aside.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from co2watch.science import bands
from co2watch.science.arrays import Array, Integers, Mask
from co2watch.science.corrections import MAP_DEGREES
from co2watch.science.global_check import Differences
from co2watch.science.grouping import Groups, group_by
from co2watch.science.pairs import Pairs
from co2watch.science.times import to_times

# TES is most sensitive here, and Kulawik et al. (2013) judge its biases at this level.
MAP_LEVEL_HPA = 511.0
MAP_MIN_SOUNDINGS = 20
MAP_MIN_ROW_SUM = 0.1


class Split(NamedTuple):
    """Pairs that are in neither part would have put one sounding in both."""

    fitted: Mask
    held_out: Mask


class Means(NamedTuple):
    """By group: the mean of the visits' means, its standard error, and the visits."""

    mean_ppm: Array
    standard_error_ppm: Array  # NaN for a single visit
    n_visits: Integers


def table_cells(time_s: Array, latitude: Array) -> tuple[Integers, Integers, Integers]:
    """Return the year, the index in SEASONS and the index of the band (Saitoh et al., 2017)."""
    band = np.searchsorted(bands.EDGES[1:-1], latitude, side="right")
    return *bands.seasons(to_times(time_s)), band


def hold_out(
    pairs: Pairs, sounding: Integers, visit: Integers, cells: Groups, min_references: int
) -> Split:
    """Hold out every third visit of each cell, in order of site and time.

    A visit belongs to the cell with most of its pairs, and a cell gives up none that it needs to
    reach `min_references`. A sounding that both parts share goes to that of the reference nearest
    in time. `sounding` numbers the soundings across granules, and `visit` rises with time.
    """
    visits = group_by(visit)
    parts = group_by(visits, cells)
    part_rows = parts.member()
    cell = cells.of_row[part_rows[visits.restricted(part_rows).first_by(-parts.count())]]
    sites = group_by(pairs["site"]).of_row
    order = np.lexsort((visits.least(sites), cell))
    n_references = visits.restricted(group_by(visits, pairs["reference"]).member()).count()
    held_visits = np.empty(visits.size, bool)
    held_visits[order] = _every_third(cell[order], n_references[order], min_references)
    held = held_visits[visits.of_row]

    soundings = group_by(sounding)
    apart_s = np.abs(pairs["time"] - pairs["reference_time"])
    sounding_held = held[soundings.first_by(apart_s, pairs["reference"])][soundings.of_row]
    return Split(~held & ~sounding_held, held & sounding_held)


def _every_third(cell: Integers, n_references: Integers, min_references: int) -> Mask:
    """Choose among visits, which come in the order of their cells."""
    first = np.searchsorted(cell, cell)
    third = (np.arange(cell.size) - first) % 3 == 1
    taken = np.cumsum(third * n_references)
    size = np.bincount(cell, n_references)[cell]
    spare = np.where(size >= min_references, size - min_references, size)
    return np.asarray(third & (taken - taken[first] <= spare))


def visit_means(values_ppm: Array, visit: Integers, groups: Groups) -> Means:
    """Average within each visit, and then over the visits of each group."""
    parts = group_by(groups, visit)
    part_ppm = parts.sum(values_ppm) / parts.count()
    of_part = groups.restricted(parts.member())
    count = of_part.count()
    mean_ppm = of_part.sum(part_ppm) / count
    squares = of_part.sum((part_ppm - mean_ppm[of_part.of_row]) ** 2)
    return Means(mean_ppm, np.sqrt(squares / np.where(count > 1, count - 1, np.nan) / count), count)


def rms_of_visits(values_ppm: Array, visit: Integers, layer: NDArray[Any]) -> float:
    """Return the root mean square of the means of each visit and layer."""
    parts = group_by(visit, layer)
    return float(np.sqrt(np.mean((parts.sum(values_ppm) / parts.count()) ** 2)))


def fit_polynomial_ppm(
    days: Array, values_ppm: Array, visit: Integers, degree: int
) -> tuple[list[float], float]:
    """Return c0, c1, ... of the least-squares c0 + c1 t + ..., t in days, and its standard error.

    That is the root mean square over the visits, or NaN if they are too few to tell it.
    """
    visits = group_by(visit)
    weights = 1 / np.sqrt(visits.count()[visits.of_row])
    scale = max(float(np.abs(days).max()), 1.0)  # keeps high powers well conditioned
    scaled = np.polynomial.polynomial.polyfit(days / scale, values_ppm, degree, w=weights)
    left_ppm = values_ppm - np.polynomial.polynomial.polyval(days / scale, scaled)
    freedom = visits.size - degree - 1
    share = np.sqrt((degree + 1) / freedom) if freedom > 0 else np.nan
    error_ppm = float(share * rms_of_visits(left_ppm, visit, np.zeros_like(visit)))
    return [float(value) / scale**power for power, value in enumerate(scaled)], error_ppm


class BiasMap:
    """The mean of TES minus a model in 5-degree cells (Kulawik et al., 2013, section 3.6).

    The map acts through the kernel, which passes on only its row sum. So the difference at the
    most sensitive level is divided by that sum, as the paper does for its drift.
    """

    def __init__(self) -> None:
        self._shape = 180 // MAP_DEGREES, 360 // MAP_DEGREES
        self._sums = np.zeros((3, self._shape[0] * self._shape[1]))

    def add(self, month: Differences) -> None:
        distance_hpa = np.nan_to_num(np.abs(month.pressure_hpa - MAP_LEVEL_HPA), nan=np.inf)
        level = np.arange(month.cells.size), distance_hpa.argmin(axis=1)
        terms = [np.ones(month.cells.size), month.corrected_ppm[level], month.row_sums[level]]
        sums = month.n_soundings[level] * np.array(terms)
        valid = np.isfinite(sums).all(axis=0)
        self._sums[:, month.cells[valid]] += sums[:, valid]

    def cells(self) -> list[tuple[int, int, float]]:
        """Return the southern edge, western edge and bias of each cell that has enough data."""
        count, sum_ppm, row_sum = self._sums.reshape(3, *self._shape)
        enough = (count >= MAP_MIN_SOUNDINGS) & (row_sum >= MAP_MIN_ROW_SUM * count)
        return [
            (i * MAP_DEGREES - 90, j * MAP_DEGREES - 180, float(sum_ppm[i, j] / row_sum[i, j]))
            for i, j in np.argwhere(enough).tolist()
        ]
