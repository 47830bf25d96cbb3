"""Which soundings lie near which references, in space and time.

Every rule returns `(i, j)`: indices into the soundings and the references, sorted by j, then i.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from co2watch.science.arrays import Array, Integers, Mask
from co2watch.science.geometry import EARTH_RADIUS_KM, distance_km, longitude_difference
from co2watch.science.grouping import group_by
from co2watch.science.times import DAY_S, HOUR_S, TIME_NOISE_S, solar_midnight_s

Matches = tuple[Integers, Integers]

_CANDIDATES_AT_ONCE = 200_000  # bounds the memory of the spatial test
_SLACK_DEGREES = 1e-6  # so that rounding in the coarse test never decides a pair


@dataclass(frozen=True)
class Points:
    time_s: Array
    latitude: Array
    longitude: Array


def within_radius(soundings: Points, references: Points, km: float, hours: float) -> Matches:
    """Pair all within a distance and a time, both inclusive (Saitoh et al., 2017)."""

    def near(i: Integers, j: Integers) -> Mask:
        there = references.latitude[j], references.longitude[j]
        return distance_km(soundings.latitude[i], soundings.longitude[i], *there) <= km

    reach = np.degrees(km / EARTH_RADIUS_KM)
    return _search(soundings, references, _around(references, hours * HOUR_S), (reach,), near)


def in_box(
    soundings: Points,
    references: Points,
    half_latitude: ArrayLike,
    half_longitude: ArrayLike,
    start_s: ArrayLike,
    end_s: ArrayLike,
) -> Matches:
    """Pair all within a box, edges included, from `start_s` up to but not including `end_s`.

    Each limit is one number, or one for each reference.
    """
    height, width, start, end = (
        np.broadcast_to(np.asarray(limit, np.float64), references.time_s.shape)
        for limit in (half_latitude, half_longitude, start_s, end_s)
    )

    def near(i: Integers, j: Integers) -> Mask:
        north, east = _offsets(soundings, references, i, j)
        return (np.abs(north) <= height[j]) & (np.abs(east) <= width[j])

    window = start - TIME_NOISE_S, end - TIME_NOISE_S
    return _search(soundings, references, window, (height, width), near)


def in_same_day_box(soundings: Points, references: Points, degrees: float) -> Matches:
    """Pair all within a box on the reference's local solar day."""
    midnight_s = solar_midnight_s(references.time_s, references.longitude)
    return in_box(soundings, references, degrees, degrees, midnight_s, midnight_s + DAY_S)


def same_day_box(
    soundings: Points, references: Points, degrees: float, place: ArrayLike, preferred: ArrayLike
) -> Matches:
    """Give each sounding one partner in a box, on the same day (Inoue et al., 2013).

    It takes the nearest `place`, and there the reference nearest in time. If any `preferred`
    reference is in reach, only those compete. Ties go to the earlier index.
    """
    i, j = in_same_day_box(soundings, references, degrees)
    is_other = ~np.asarray(preferred, bool)[j]
    there = references.latitude[j], references.longitude[j]
    km = distance_km(soundings.latitude[i], soundings.longitude[i], *there)
    places = group_by(i, is_other, np.asarray(place)[j])
    gap = np.round(np.abs(soundings.time_s[i] - references.time_s[j]) / TIME_NOISE_S)
    order = np.lexsort((j, gap, places.least(km)[places.of_row], is_other, i))
    best = np.ones(i.size, bool)
    best[order[1:]] = np.diff(i[order]) != 0
    return i[best], j[best]


def similar_temperature(
    soundings: Points,
    references: Points,
    sounding_k: Array,
    reference_k: Array,
    *,
    days: float,
    latitude_scale: float,
    longitude_scale: float,
    temperature_scale: float,
) -> Matches:
    """Pair all inside an ellipsoid in latitude, longitude and temperature (Kulawik et al., 2013).

    A missing temperature matches nothing.
    """

    def ellipse(i: Integers, j: Integers) -> Array:
        north, east = _offsets(soundings, references, i, j)
        return (north / latitude_scale) ** 2 + (east / longitude_scale) ** 2

    window = _around(references, days * DAY_S)
    i, j = _search(soundings, references, window, (latitude_scale,), lambda i, j: ellipse(i, j) < 1)
    inside = ellipse(i, j) + ((sounding_k[i] - reference_k[j]) / temperature_scale) ** 2 < 1
    return i[inside], j[inside]


def _offsets(
    soundings: Points, references: Points, i: Integers, j: Integers
) -> tuple[Array, Array]:
    """Return how many degrees north and east of their references the soundings lie."""
    north = np.subtract(soundings.latitude[i], references.latitude[j], dtype=np.float64)
    return north, longitude_difference(soundings.longitude[i], references.longitude[j])


def _around(references: Points, seconds: float) -> tuple[Array, Array]:
    reach_s = seconds + TIME_NOISE_S
    return references.time_s - reach_s, references.time_s + reach_s


def _search(
    soundings: Points,
    references: Points,
    window: tuple[Array, Array],
    extent: tuple[ArrayLike, ...],
    near: Callable[[Integers, Integers], Mask],
) -> Matches:
    """Pair the soundings in each reference's window of time that pass the spatial test `near`.

    `extent` holds the reach in latitude, then whatever else `near` takes from a reference besides
    its position. References that agree in all of these are one place, which is tested once.
    """
    start_s, end_s = window
    earliest_s = np.fmin.reduce(soundings.time_s, initial=np.inf)
    latest_s = np.fmax.reduce(soundings.time_s, initial=-np.inf)
    live = np.flatnonzero((start_s <= latest_s) & (end_s > earliest_s))
    if live.size == 0:
        return live, live.copy()

    traits = np.empty((live.size, 2 + len(extent)))
    for column, trait in enumerate((references.latitude, references.longitude, *extent)):
        traits[:, column] = np.asarray(trait)[live] if np.ndim(trait) else trait
    keys = traits.view(f"V{traits[0].nbytes}")[:, 0]
    _, first, place_of = np.unique(keys, return_index=True, return_inverse=True)
    i, place = _near_places(soundings, live[first], traits[first, 0], traits[first, 2], near)

    # Ordered by place and then by time, the soundings of each reference are one run.
    by_time = np.argsort(soundings.time_s[i])
    i, times_s = i[by_time], soundings.time_s[i[by_time]]
    stride = i.size + 1
    ranked = np.sort(place[by_time] * stride + np.arange(i.size))
    low, high = (
        np.searchsorted(ranked, place_of * stride + np.searchsorted(times_s, limit_s[live]))
        for limit_s in window
    )
    position, owner = _runs(low, high)
    pairs = np.sort(live[owner] * soundings.time_s.size + i[ranked[position] % stride])
    j, i = np.divmod(pairs, soundings.time_s.size)
    return i, j


def _near_places(
    soundings: Points,
    j: Integers,
    latitude: Array,
    reach: Array,
    near: Callable[[Integers, Integers], Mask],
) -> Matches:
    """Return the soundings near the references `j`, each with its reference's position in `j`."""
    by_latitude = np.argsort(soundings.latitude)
    ascending = soundings.latitude[by_latitude]
    low = np.searchsorted(ascending, latitude - reach - _SLACK_DEGREES)
    high = np.searchsorted(ascending, latitude + reach + _SLACK_DEGREES)
    batch = np.cumsum(high - low) // _CANDIDATES_AT_ONCE
    found, places = [], []
    for some in np.split(np.arange(j.size), np.flatnonzero(np.diff(batch)) + 1):
        position, owner = _runs(low[some], high[some])
        i, place = by_latitude[position], some[owner]
        passed = near(i, j[place])
        found.append(i[passed])
        places.append(place[passed])
    return np.concatenate(found), np.concatenate(places)


def _runs(low: Integers, high: Integers) -> Matches:
    """Return all the integers of the ranges from `low` up to `high`, and the range of each."""
    lengths = np.maximum(high - low, 0)
    owner = np.repeat(np.arange(low.size), lengths)
    return np.arange(owner.size) + (low + lengths - np.cumsum(lengths))[owner], owner
