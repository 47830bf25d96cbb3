"""The areas of the level-flight rule, and what a cruise adds to each."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from co2watch.data import tables
from co2watch.science.arrays import Array, Mask
from co2watch.science.bands import LEVEL_FLIGHT_EDGES, band_names
from co2watch.science.samples import Samples
from co2watch.settings.validation import Area, ValidationSettings

GRID_DEGREES = 20


@dataclass(frozen=True)
class CruisePart:
    """The means of a cruise's samples in one area, on one side of the tropopause."""

    area: str  # "" outside every area
    side: str  # UT or LS
    n: int
    time_s: float
    latitude: float
    altitude_m: float
    pressure_hpa: float
    co2_ppm: float


def areas_of(settings: ValidationSettings) -> list[Area]:
    return settings.areas or _grid()


def inside(area: Area, latitude: Array, longitude: Array) -> Mask:
    width = (area.east - area.west) % 360 or 360
    east_of_edge = (np.asarray(longitude, np.float64) - area.west) % 360
    below_top = (latitude < area.north) | (area.north == 90)
    return np.asarray((latitude >= area.south) & below_top & (east_of_edge < width))


def cruise_parts(samples: Samples, settings: ValidationSettings) -> list[CruisePart]:
    high = samples.pressure_hpa < tables.climate().tropopause_hpa(samples.time_s, samples.latitude)
    south, north = samples.latitude.min(), samples.latitude.max()
    masks = {
        area.name: inside(area, samples.latitude, samples.longitude)
        for area in areas_of(settings)
        if area.south <= north and area.north >= south
    }
    masks[""] = ~np.any([np.zeros_like(high), *masks.values()], axis=0)
    columns = (samples.time_s, samples.latitude, samples.altitude_m, samples.pressure_hpa)
    return [
        CruisePart(
            name,
            side,
            int(part.sum()),
            *(float(c[part].mean()) for c in (*columns, samples.co2_ppm)),
        )
        for name, mask in masks.items()
        if mask.any()
        for side, part in (("UT", mask & ~high), ("LS", mask & high))
        if part.any()
    ]


@cache
def _grid() -> list[Area]:
    return [
        Area(
            name=f"{band_names(south, LEVEL_FLIGHT_EDGES)} {abs(west)}{'W' if west < 0 else 'E'}",
            south=south,
            north=north,
            west=west,
            east=west + GRID_DEGREES,
        )
        for south, north in pairwise(LEVEL_FLIGHT_EDGES)
        for west in range(-180, 180, GRID_DEGREES)
    ]
