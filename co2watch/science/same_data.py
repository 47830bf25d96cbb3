"""Tell whether two files hold the same measurements."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from co2watch.science.arrays import Array, Integers

# Two files agree in a period if they share this much of their records in it. The rest allows for
# the last row of a file that was still being written.
AGREEING = 0.99
# Single values recur by chance, as CO2 is given to few decimals. Runs of this many do not.
LONGEST_RUN = 8
_MIXER = np.int64(1_000_003)


class Series(NamedTuple):
    time_ms: Integers
    values: Integers  # in thousandths


class Places(NamedTuple):
    """Soundings, in order of time."""

    time_s: Array
    latitude: Array
    longitude: Array


def series(time_s: Array, values: NDArray[Any]) -> Series:
    """Return records in order of time. A profile, spectrum or field stands as its sum."""
    totals = np.asarray(np.nansum(values.reshape(time_s.size, -1), axis=1, dtype=np.float64))
    order = np.argsort(time_s, kind="stable")
    return Series(*(np.round(1000 * one[order]).astype(np.int64) for one in (time_s, totals)))


def continues(old: Series, new: Series) -> bool:
    """Tell whether `new` starts later and agrees where the two overlap, as a rolling file does."""
    start, end = new.time_ms[0], min(old.time_ms[-1], new.time_ms[-1])
    first, second = (
        (one.time_ms * _MIXER + one.values)[(one.time_ms >= start) & (one.time_ms <= end)]
        for one in (old, new)
    )
    return bool(start > old.time_ms[0]) and _shared(first, second) >= AGREEING


def has_same_values(one: Series, other: Series) -> bool:
    """Tell whether most values are the same and in the same order, whatever their times."""
    length = int(np.clip(min(one.values.size, other.values.size) // 4, 1, LONGEST_RUN))
    weights = _MIXER ** np.arange(length)  # these overflow, which mixes them the better
    first, second = (sliding_window_view(each.values, length) @ weights for each in (one, other))
    return _shared(first, second) > 0.5


def share_a_sounding(one: Places, other: Places, seconds: float, degrees: float) -> bool:
    """Tell whether any two soundings are this near in time, latitude and longitude."""
    first = np.searchsorted(other.time_s, one.time_s - seconds)
    stop = np.searchsorted(other.time_s, one.time_s + seconds, "right")
    rows = np.flatnonzero(first < stop)
    while rows.size:  # each round tries one more of the soundings that are near in time
        north = one.latitude[rows] - other.latitude[first[rows]]
        east = (one.longitude[rows] - other.longitude[first[rows]] + 180) % 360 - 180
        if np.any((np.abs(north) <= degrees) & (np.abs(east) <= degrees)):
            return True
        first[rows] += 1
        rows = rows[first[rows] < stop[rows]]
    return False


def cover_the_same_ground(one: Places, other: Places) -> bool:
    """Tell whether most soundings of each lie within the other's span of time and place."""

    def share_within(inner: Places, outer: Places) -> float:
        inside = [(a >= b.min()) & (a <= b.max()) for a, b in zip(inner, outer, strict=True)]
        return float(np.all(inside, axis=0).mean())

    return min(share_within(one, other), share_within(other, one)) > 0.5


def _shared(one: Integers, other: Integers) -> float:
    """Return the share of the larger set that the smaller has too."""
    first, second = np.unique(one), np.unique(other)
    both = np.intersect1d(first, second, assume_unique=True)
    return float(both.size / max(first.size, second.size, 1))
