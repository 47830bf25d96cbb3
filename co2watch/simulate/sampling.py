"""Where and when the simulated instruments measure."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from co2watch.simulate.truth import Array

Place = tuple[float, float]  # latitude and longitude
Times = NDArray[np.datetime64]

EARTH_RADIUS_KM = 6371.0
OVERPASS_HOUR = 13.0  # local solar time

_NEAR_KM = 150.0
_HIGHEST_LATITUDE = 65.0
_LEAPS = np.array(
    "1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01".split(),  # noqa: SIM905
    "datetime64[ms]",
)
# South, north, west and east.
_CONTINENTS = (
    (20, 70, -125, -75),
    (-40, 10, -75, -45),
    (35, 70, -8, 135),
    (10, 35, 40, 118),
    (5, 35, -15, 40),
    (-33, 5, 12, 40),
    (-37, -15, 116, 151),
)


class Soundings(NamedTuple):
    time: Times
    latitude: Array
    longitude: Array
    land: NDArray[np.bool_]

    def columns(self) -> tuple[Times, Array, Array]:
        """Return time and position shaped to broadcast against a vertical axis."""
        return self.time[:, None], self.latitude[:, None], self.longitude[:, None]


def generator(seed: int, *identity: object) -> np.random.Generator:
    """Return random numbers of a file's own, so that no two files share their noise."""
    return np.random.default_rng([seed, zlib.crc32(" ".join(map(str, identity)).encode())])


def label(place: Place) -> str:
    """Return a name for a place, such as "3660N09749W"."""
    north, east = round(100 * place[0]), round(100 * place[1])
    return f"{abs(north):04}{'NS'[north < 0]}{abs(east):05}{'EW'[east < 0]}"


def days_of(month: date | str) -> Times:
    """Return the days of a month, given as "2023-01" or as a day in it."""
    start = np.datetime64(str(month)[:7], "M")
    return np.arange(start, start + np.timedelta64(1, "M"), dtype="datetime64[D]")


def posix_seconds(time: Times) -> Array:
    return np.asarray((time - np.datetime64("1970-01-01")) / np.timedelta64(1, "s"))


def tai93_seconds(time: Times) -> Array:
    """Return the time by TES's clock: seconds since 1993, leap seconds included."""
    seconds = (time - np.datetime64("1993-01-01")) / np.timedelta64(1, "s")
    return np.asarray(seconds + np.searchsorted(_LEAPS, time, "right"))


def local_time(day: Any, longitude: ArrayLike, hour: ArrayLike = OVERPASS_HOUR) -> Times:
    """Return in UTC a solar hour of the local day whose overpass falls on the UTC `day`."""
    hours = (OVERPASS_HOUR - np.divide(longitude, 15)) % 24 + np.subtract(hour, OVERPASS_HOUR)
    return np.asarray(np.asarray(day, "datetime64[D]") + (hours * 3.6e6).astype("timedelta64[ms]"))


def travel(
    latitude: ArrayLike, longitude: ArrayLike, bearing_rad: ArrayLike, distance_km: ArrayLike
) -> tuple[Array, Array]:
    """Return the latitude and longitude that a great circle leads to."""
    start, arc = np.radians(latitude), np.divide(distance_km, EARTH_RADIUS_KM)
    sine = np.sin(start) * np.cos(arc) + np.cos(start) * np.sin(arc) * np.cos(bearing_rad)
    turn = np.arctan2(
        np.sin(bearing_rad) * np.sin(arc),
        np.cos(start) * np.cos(arc) - np.sin(start) * np.sin(arc) * np.cos(bearing_rad),
    )
    return np.degrees(np.arcsin(sine.clip(-1, 1))), (np.degrees(turn) + longitude + 180) % 360 - 180


def soundings(
    random: np.random.Generator,
    days: Times,
    n: int,
    places: Sequence[Place] | None,
    per_place: int,
) -> Soundings:
    """Return `n` soundings spread over `days`, and on every other day some near each place."""
    centres = np.repeat(np.reshape(places or (), (-1, 2)), per_place, axis=0)
    visits = np.repeat(days[::2], len(centres))
    if n + visits.size == 0:
        raise ValueError("a file needs at least one sounding")
    north, east = np.tile(centres, (days[::2].size, 1)).T
    bearing, share = random.uniform(size=(2, visits.size))
    near = travel(north, east, 2 * np.pi * bearing, _NEAR_KM * np.sqrt(share))
    reach = np.sin(np.radians(_HIGHEST_LATITUDE))
    latitude = np.r_[np.degrees(np.arcsin(random.uniform(-reach, reach, n))), near[0]]
    longitude = np.r_[random.uniform(-180, 180, n), near[1]]
    day = np.r_[random.choice(days, n), visits]
    hour = OVERPASS_HOUR + random.uniform(-0.1, 0.1, day.size)
    # A place's own longitude sets the time, which keeps one overpass together at the date line.
    time = local_time(day, np.r_[longitude[:n], east], hour)
    time = time.clip(day, day + np.timedelta64(86_399_999, "ms"))
    land = np.arange(day.size) >= n
    for south, top, west, right in _CONTINENTS:
        land |= (south < latitude) & (latitude < top) & (west < longitude) & (longitude < right)
    order = np.argsort(time, kind="stable")
    return Soundings(time[order], latitude[order], longitude[order], land[order])
