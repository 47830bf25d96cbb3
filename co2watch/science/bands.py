"""Latitude bands and seasons, as the validation papers group their results."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from co2watch.science.arrays import Array, Integers, Mask, Times
from co2watch.science.times import calendar_months

EDGES = (-90, -40, -20, 20, 40, 60, 90)  # Saitoh et al. (2017), and the rest of the globe
LEVEL_FLIGHT_EDGES = (-90, -40, -20, 0, 20, 40, 60, 70, 90)  # Saitoh et al. (2016), likewise
SEASONS = ("DJF", "MAM", "JJA", "SON")
# JF is the winter of Saitoh et al. (2016), whose one year has no December before it.
SEASON_MONTHS = {
    "DJF": (12, 1, 2),
    "MAM": (3, 4, 5),
    "JJA": (6, 7, 8),
    "SON": (9, 10, 11),
    "JF": (1, 2),
}


def band_names(latitude: ArrayLike, edges: Sequence[int] = EDGES) -> NDArray[np.str_]:
    """Name each latitude's band, such as 20S-20N. Lower edges are inclusive."""
    names = np.array([f"{_degrees(low)}-{_degrees(high)}" for low, high in pairwise(edges)])
    return np.asarray(names[np.searchsorted(edges[1:-1], latitude, side="right")])


def seasons(times: Times) -> tuple[Integers, Integers]:
    """Return each time's year and its index in SEASONS. December belongs to the next year's DJF."""
    months = times.astype("datetime64[M]").astype(np.int64) + 1
    return 1970 + months // 12, months % 12 // 3


def is_summer(times: Times, latitude: Array) -> Mask:
    """Tell whether it is JJA in the north, or DJF in the south."""
    months = calendar_months(times)
    northern, southern = (np.isin(months, SEASON_MONTHS[season]) for season in ("JJA", "DJF"))
    return np.where(latitude >= 0, northern, southern)


def _degrees(latitude: int) -> str:
    return f"{abs(latitude)}{'N' if latitude > 0 else 'S' if latitude < 0 else ''}"
