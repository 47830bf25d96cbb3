"""NumPy's times as POSIX seconds, months and decimal years."""

import numpy as np
from numpy.typing import ArrayLike

from co2watch.science.arrays import Array, Integers, Times
from co2watch.science.geometry import longitude_difference

HOUR_S = 3600.0
DAY_S = 86400.0
YEAR_S = 365.2425 * DAY_S
TIME_NOISE_S = 1e-3  # a time this close to a limit counts as on it


def to_seconds(times: Times) -> Array:
    return np.asarray(times.astype("datetime64[us]").astype(np.int64) / 1e6)


def to_times(seconds: ArrayLike) -> Times:
    return np.asarray(np.round(np.multiply(seconds, 1e6))).astype(np.int64).astype("datetime64[us]")


def solar_days(time_s: ArrayLike, longitude: ArrayLike) -> Integers:
    """Return the mean solar day at each longitude, counted from 1970."""
    return np.asarray(
        np.floor((np.add(time_s, _ahead_s(longitude)) + TIME_NOISE_S) / DAY_S), np.int64
    )


def solar_midnight_s(time_s: ArrayLike, longitude: ArrayLike) -> Array:
    """Return when that day began."""
    return solar_days(time_s, longitude) * DAY_S - _ahead_s(longitude)


def _ahead_s(longitude: ArrayLike) -> Array:
    return longitude_difference(longitude, 0) * DAY_S / 360


def calendar_months(times: Times) -> Integers:
    """Return each time's month, from 1 to 12."""
    return times.astype("datetime64[M]").astype(np.int64) % 12 + 1


def decimal_years(times: Times) -> Array:
    """Return 2008.0 at the start of 2008, and 2008.5 in its middle."""
    years = times.astype("datetime64[Y]")
    start, end = (year.astype("datetime64[D]") for year in (years, years + np.timedelta64(1, "Y")))
    return np.asarray(1970 + years.astype(np.int64) + (times - start) / (end - start))
