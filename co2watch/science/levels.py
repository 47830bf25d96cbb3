"""A granule's level: the whole-atmosphere CO2 that it alone would give. And its limits."""

from __future__ import annotations

from collections.abc import Mapping
from statistics import median
from typing import NamedTuple

import numpy as np

from co2watch.science import boxes
from co2watch.science.arrays import Array, Integers, Times
from co2watch.science.climate import Climate
from co2watch.science.times import YEAR_S

WIDE_DEGREES = 30.0
# The column lags the surface. Real granules lie from 4.5 ppm below NOAA's trend to 1.2 above.
BELOW_TREND_PPM = 1.2
TREND_LIMIT_PPM = 6.0
# Annual growth has been within this of its ten-year mean, over several years.
WIDENING_PPM_PER_YEAR = 0.5
# Real granules differ from the week before by 0.45 ppm rms, and by 1.6 at most.
JUMP_LIMIT_PPM = 2.5
JUMP_MIN_SOUNDINGS = 25
WEEK_DAYS = 7
WEEK_MIN_DAYS = 4


class Expected(NamedTuple):
    ppm: float
    limit_ppm: float


class Weeks(NamedTuple):
    """The median levels around a day. A week with too few days has none."""

    before_ppm: float | None
    after_ppm: float | None


def is_wide(latitude: Array) -> bool:
    """Tell whether soundings span enough latitude to have a level. A stray or two do not count."""
    ordered = np.sort(latitude)
    strays = min(ordered.size // 10, 2)
    return bool(ordered[-1 - strays] - ordered[strays] > WIDE_DEGREES)


def level_ppm(months: Times, box: Integers, xco2_ppm: Array, deviation_ppm: Array) -> float:
    """Return the median of XCO2 - D, plus D's global mean. D is the (12, 18, 6) table."""
    month = months.astype(np.int64) % 12
    weights = np.cos(np.radians(boxes.LATITUDES))
    global_ppm = deviation_ppm.mean(axis=2) @ weights / weights.sum()
    local_ppm = deviation_ppm.reshape(12, -1)[month, box]
    return float(np.median(xco2_ppm - local_ppm + global_ppm[month]))


def expected(climate: Climate, time_s: float) -> Expected:
    """Return the level that NOAA's trend suggests, and how far from it a true one can be."""
    beyond_years = max(1970 + time_s / YEAR_S - float(climate.year[-1]), 0.0)
    return Expected(
        float(climate.troposphere_ppm(time_s)) - BELOW_TREND_PPM,
        TREND_LIMIT_PPM + WIDENING_PPM_PER_YEAR * beyond_years,
    )


def weeks_around(day: int, level_by_day: Mapping[int, float]) -> Weeks:
    def week(direction: int) -> float | None:
        days = (day + direction * step for step in range(1, WEEK_DAYS + 1))
        found = [level_by_day[other] for other in days if other in level_by_day]
        return median(found) if len(found) >= WEEK_MIN_DAYS else None

    return Weeks(week(-1), week(1))


def is_jump(ppm: float, weeks: Weeks) -> bool:
    """Tell whether a level disagrees with each week that there is. One is enough."""
    known = [week for week in weeks if week is not None]
    return bool(known) and all(abs(ppm - week) > JUMP_LIMIT_PPM for week in known)
