"""Distances and grid cells on a spherical Earth."""

import numpy as np
from numpy.typing import ArrayLike

from co2watch.science.arrays import Array, Integers

EARTH_RADIUS_KM = 6371.0


def distance_km(lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike) -> Array:
    """Return the great-circle distance between points given in degrees (haversine formula)."""
    phi1, phi2 = np.radians(lat1, dtype=np.float64), np.radians(lat2, dtype=np.float64)
    turn = np.radians(np.subtract(lon1, lon2, dtype=np.float64))
    haversine = np.sin((phi1 - phi2) / 2) ** 2 + np.cos(phi1) * np.cos(phi2) * np.sin(turn / 2) ** 2
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(haversine, 0, 1))))


def longitude_difference(a: ArrayLike, b: ArrayLike) -> Array:
    """Return how many degrees `a` lies east of `b`, from -180 up to 180."""
    difference = np.subtract(a, b, dtype=np.float64)
    # Whole turns are taken off, as a modulo would round differences that need no wrapping.
    return np.asarray(difference - 360 * np.floor((difference + 180) / 360))


def grid_cells(latitude: Array, longitude: Array, degrees: float) -> tuple[Integers, Integers]:
    """Return rows from 90S and columns from 180W. Lower edges are inclusive."""
    rows = np.minimum((latitude.astype(np.float64) + 90) // degrees, 180 / degrees - 1)
    columns = (longitude.astype(np.float64) + 180) // degrees % (360 / degrees)
    return rows.astype(np.int64), columns.astype(np.int64)
