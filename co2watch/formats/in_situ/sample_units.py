"""Columns of samples in ppm, hPa, metres, kelvin and degrees.

A declared unit is followed. A missing one is inferred only where a single unit can fit, and noted.
"""

from __future__ import annotations

import re

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base import units
from co2watch.formats.tabular.sample_table import Column
from co2watch.science import atmosphere
from co2watch.science.arrays import Array

_NO_UNIT = frozenset({"", "none", "unitless", "n/a", "na", "-", "1", "unknown"})
_REMARK = re.compile(r"(dry|wet|obs\w*|meas\w*|mean|average|corr\w*)( air)?", re.IGNORECASE)
_NAMES_A_FRACTION = re.compile(r"(molar|mole|volume).*(ratio|fraction)", re.IGNORECASE)
_PARTS = re.compile(r"(?<![a-z])pp[mb]v?(?![a-z])", re.IGNORECASE)
_CO2_UNITS = {"ppm": 1.0, "mol/mol": 1e6, "ppb": 1e-3}
_PRESSURE_UNITS = {"hPa": 1.0, "Pa": 0.01, "kPa": 10.0}
_HEIGHT_UNITS = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
# How far real weather takes a height from the standard atmosphere's.
WEATHER_M, _WEATHER_SHARE = 400.0, 0.08


def co2_ppm(column: Column, values: Array, notes: list[str]) -> Array:
    if column.unit.lower() not in _NO_UNIT and not _REMARK.fullmatch(column.unit):
        try:
            return values * units.ppm_factor(column.name, column.unit)
        except InputError as error:
            if len(named := _PARTS.findall(column.unit)) == 1:
                return values * units.ppm_factor(column.name, named[0])
            if not _NAMES_A_FRACTION.search(column.unit):
                raise InputError(f"{error.cause} (reading.units)") from error
    usual = _usual(values)
    for unit, factor in _CO2_UNITS.items():
        if 200 <= usual * factor <= 1000:
            notes.append(f"{column.name} has no unit; its values can only be in {unit}")
            return values * factor
    return _refuse_unless_empty(column, values, "ppm, ppb or mol/mol")


def pressure_hpa(column: Column, values: Array, height_m: Array | None, notes: list[str]) -> Array:
    if units.is_pressure(column.unit):
        return values * units.hpa_factor(column.name, column.unit)
    fits = []
    if column.unit.lower() in _NO_UNIT:
        usual = _usual(values)
        # Up to 110 could be kPa, or a balloon's hPa.
        fits = ["Pa"] if usual > 1200 else ["hPa"] if usual > 110 else []
        if not fits and height_m is not None:
            fits = [u for u, factor in _PRESSURE_UNITS.items() if agree(height_m, values * factor)]
    if len(fits) != 1:
        return _refuse_unless_empty(column, values, "hPa, Pa or kPa")
    notes.append(f"{column.name} has no unit; its values fit only {fits[0]}")
    return values * _PRESSURE_UNITS[fits[0]]


def metres_per(column: Column, values: Array, pressure: Array | None, notes: list[str]) -> float:
    """Return the length of a column's unit of height."""
    if (metres := units.metres_per(column.unit)) is not None:
        return metres
    fits = []
    if re.sub(r"a?msl|asl", "", column.unit.lower()) in _NO_UNIT and pressure is not None:
        fits = [unit for unit, metres in _HEIGHT_UNITS.items() if agree(values * metres, pressure)]
    if len(fits) != 1:
        _refuse_unless_empty(column, values, "m, km or ft")
        return np.nan
    notes.append(f"{column.name} has no unit; only {fits[0]} agrees with the pressure")
    return _HEIGHT_UNITS[fits[0]]


def temperature_k(column: Column, values: Array, notes: list[str]) -> Array:
    """Samples are of use without a temperature, so one of unknown unit is only left out."""
    if terms := units.kelvin_terms(column.unit):
        return values * terms[0] + terms[1]
    if _usual(values) > 150:
        notes.append(f"{column.name} has no known unit; its values can only be in K")
        return values
    notes.append(f"{column.name} was left out, as it has no known unit (reading.units)")
    return np.full(values.shape, np.nan)


def degrees(column: Column, values: Array) -> Array:
    """Return an angle that is positive to the north or the east."""
    if column.unit.lower().startswith("rad"):
        return np.degrees(values)
    label = column.unit if column.unit.lower() not in _NO_UNIT else column.name
    reversed_axis = re.search(r"(^|[\W_]|deg(ree)?)(w|west|s|south)\W*$", label, re.IGNORECASE)
    if not reversed_axis or re.search(r"degs$|degrees$|neg|-\s*[ws]|east|north", label.lower()):
        return values
    if (values < 0).any():
        raise InputError(
            f"{column.name} counts to the west or south, yet has negative values; give its unit "
            "as degrees_east or degrees_north in reading.units if those are meant"
        )
    return -values


def agree(altitude_m: Array, pressure: Array) -> bool:
    """Tell whether nine in ten heights could belong to their pressures."""
    standard_m = atmosphere.altitude_m(pressure)
    excess_m = abs(altitude_m - standard_m) - WEATHER_M - _WEATHER_SHARE * abs(standard_m)
    known = excess_m[np.isfinite(excess_m)]
    return bool(known.size and np.quantile(known, 0.9, method="lower") <= 0)


def _usual(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan


def _refuse_unless_empty(column: Column, values: Array, choices: str) -> Array:
    if np.isnan(values).all():
        return values
    found = f"the unknown unit {column.unit!r}" if column.unit else "no unit"
    raise InputError(
        f"{column.name} has {found}, and values near {_usual(values):g} do not settle it; "
        f"give it as {choices} in reading.units, or in the column's name"
    )
