"""The best estimate of each month of one product, also where days are missing.

CO2 moves by up to 1.4 ppm within a month, so the plain mean of some of its days is biased. Every
step here fades out as the days fill in, and a month with all its days keeps its plain mean. A
month depends only on itself and on earlier ones.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from co2watch.science.arrays import Array, Mask
from co2watch.science.boxes import LATITUDES, SHAPE

# The usual course of the global mean, fitted to GOSAT's L3 record of 2009 to 2022 (JAXA/NIES/MOE):
# the cosine and sine of one and two cycles a year, and the growth.
_CYCLE_PPM = (0.41, 1.51, 0.06, -0.54)
_GROWTH_PPM_PER_YEAR = 2.4
_USUAL_STEP_YEARS = 3  # how many years of a product's own steps the usual course is worth

_FORECAST_ERROR_PPM = 0.25
_TENDENCY_ERROR_PPM_PER_MONTH = 0.4
_PERSISTENCE = 0.6  # the share of a box's residual that recurs in the next month
# A few boxes can agree by chance, so their scatter is pooled with this many of the usual scatter.
_FEW_BOXES, _POOLED_BOXES, _USUAL_SCATTER_PPM = 20, 4, 1.1

_AREAS = np.repeat(np.cos(np.radians(LATITUDES)), SHAPE[1])


@dataclass(frozen=True, eq=False)
class Observed:
    """A month as NIES's method gives it."""

    month: int  # counted from 1970-01
    co2_ppm: float
    error_ppm: float  # from resampling the boxes
    boxes_ppm: Array  # 18 x 6 means, NaN where a box was not used
    has_day: Mask  # for each day of the month


@dataclass(frozen=True, eq=False)
class Estimate:
    co2_ppm: float
    error_ppm: float
    # Each box's departure from the fitted field, flattened; zero where it was not used.
    residuals_ppm: Array


def estimate(months: Sequence[Observed], deviation_ppm: Array) -> list[Estimate]:
    """Estimate ascending months. `deviation_ppm` is the 12 x 18 x 6 table D."""
    table = deviation_ppm.reshape(12, -1)
    anomaly_ppm = table - np.average(table, axis=1, weights=_AREAS)[:, None]
    found: dict[int, Estimate] = {}
    surprises_ppm: dict[int, list[float]] = defaultdict(list)  # by the month of the year
    for observed in months:
        month, before = observed.month, found.get(observed.month - 1)
        usual_step_ppm = _usual_ppm(month) - _usual_ppm(month - 1)
        earlier_ppm = surprises_ppm[month % 12]
        step_ppm = usual_step_ppm + sum(earlier_ppm) / (len(earlier_ppm) + _USUAL_STEP_YEARS)
        found[month] = _estimate(observed, anomaly_ppm, before, step_ppm)
        if before:
            earlier_ppm.append(found[month].co2_ppm - before.co2_ppm - usual_step_ppm)
    return list(found.values())


@lru_cache(maxsize=4096)
def _usual_ppm(month: float) -> float:
    """Return the usual course, apart from a constant. Whole numbers are the months' middles."""
    angle = 2 * np.pi * (month + 0.5) / 12
    waves = np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)
    return float(np.dot(_CYCLE_PPM, waves) + _GROWTH_PPM_PER_YEAR * month / 12)


def _estimate(
    observed: Observed, anomaly_ppm: Array, before: Estimate | None, step_ppm: float
) -> Estimate:
    month, days, length = observed.month, np.flatnonzero(observed.has_day), observed.has_day.size
    missing = 1 - days.size / length
    used = np.isfinite(observed.boxes_ppm.ravel())
    # From mid-month to the mean of the days seen, in months.
    lead = (int(days.sum()) / days.size + 0.5) / length - 0.5
    levels_ppm = observed.boxes_ppm.ravel() - anomaly_ppm[month % 12]
    if lead:
        levels_ppm -= lead * (anomaly_ppm[(month + 1) % 12] - anomaly_ppm[(month - 1) % 12]) / 2
        levels_ppm -= _usual_ppm(month + lead) - _usual_ppm(month)
    seen_ppm = levels_ppm[used]
    residuals_ppm = np.where(used, levels_ppm - seen_ppm.sum() / seen_ppm.size, 0)
    error_ppm = _box_error_ppm(observed.error_ppm, seen_ppm.size)
    if not missing:
        return Estimate(observed.co2_ppm, error_ppm, residuals_ppm)

    # How far the days seen may lie from the finished month.
    gap_ppm = float(np.hypot(error_ppm * np.sqrt(missing), _TENDENCY_ERROR_PPM_PER_MONTH * lead))
    if before is None:
        co2_ppm = float(levels_ppm[used].mean())
        return Estimate(co2_ppm, float(np.hypot(error_ppm, gap_ppm)), residuals_ppm)

    co2_ppm = float((levels_ppm - _PERSISTENCE * missing * before.residuals_ppm)[used].mean())
    surprise_ppm = before.co2_ppm + step_ppm - co2_ppm
    # A forecast that the data contradict, as after a step, must not hold them back.
    doubt_ppm = max(_FORECAST_ERROR_PPM, before.error_ppm, abs(surprise_ppm) / 3)
    weight = gap_ppm**2 / (gap_ppm**2 + doubt_ppm**2)
    # The two err alike on real granules, so their errors are not averaged down.
    gap_ppm += weight * (doubt_ppm - gap_ppm)
    finished_error_ppm = error_ppm + missing * min(before.error_ppm - error_ppm, 0)
    return Estimate(
        co2_ppm + weight * surprise_ppm, float(np.hypot(finished_error_ppm, gap_ppm)), residuals_ppm
    )


def _box_error_ppm(resampled_ppm: float, n_boxes: int) -> float:
    if n_boxes >= _FEW_BOXES:
        return resampled_ppm
    own_ppm = float(np.nan_to_num(resampled_ppm))
    squares = (n_boxes * own_ppm) ** 2 + _POOLED_BOXES * _USUAL_SCATTER_PPM**2
    return max(own_ppm, float(np.sqrt(squares / (n_boxes - 1 + _POOLED_BOXES) / n_boxes)))
