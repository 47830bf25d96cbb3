"""The shipped tables of sites, coasts and climate, read once. Their `#` lines give the credit."""

import csv
from functools import cache
from importlib import resources

import numpy as np

from co2watch.science.arrays import Array
from co2watch.science.climate import Climate
from co2watch.science.sites import Site


@cache
def climate() -> Climate:
    """Return the tropopause's climatology and the global record of CO2."""
    tropopause, record = _numbers("tropopause_harmonics.csv"), _numbers("global_co2_trend.csv")
    return Climate(tropopause[:, 0], tropopause[:, 1:], record[:, 0], record[:, 1])


def sites() -> list[Site]:
    """Return the published aircraft sites, as a list that the caller may extend."""
    return list(_sites())


@cache
def _sites() -> tuple[Site, ...]:
    return tuple(
        Site(code, float(latitude), float(longitude), float(elevation_m or "nan"))
        for code, _, latitude, longitude, elevation_m, _ in _rows("aircraft_sites.csv")
    )


@cache
def coastlines() -> tuple[Array, ...]:
    """Return each coast as a row of longitudes over a row of latitudes."""
    return tuple(
        np.array([column.split() for column in row], np.float64) for row in _rows("coastlines.csv")
    )


def _numbers(name: str) -> Array:
    table = np.array(_rows(name), np.float64)
    table.flags.writeable = False
    return table


def _rows(name: str) -> list[list[str]]:
    lines = resources.files("co2watch.data").joinpath(name).read_text("utf-8").splitlines()
    return list(csv.reader(line for line in lines if not line.startswith("#")))[1:]
