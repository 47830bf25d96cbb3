"""From a table of any format to valid in-situ samples, laid out as `schema` has them."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from co2watch.errors import InputError
from co2watch.formats.base import units
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.base.schema import LAYOUTS, Kind, build
from co2watch.formats.in_situ import sample_units
from co2watch.formats.in_situ.sample_flags import flagged
from co2watch.formats.in_situ.sample_times import sample_times_s
from co2watch.formats.in_situ.sample_tracks import (
    fill_positions,
    is_tower,
    label_codes,
    number_tracks,
)
from co2watch.formats.tabular.roles import load_columns, plain_name
from co2watch.formats.tabular.sample_table import Column, Facts, Table
from co2watch.formats.tabular.screening import Screen
from co2watch.science import atmosphere
from co2watch.science.arrays import Array, Integers
from co2watch.science.times import DAY_S, to_times

_EARLIEST_S = -13 * 365 * DAY_S  # January 1957
_LOWEST_HPA = 0.8  # just under the greatest altitude of the layout
_HIGHEST_HPA = 1100.0
_TIME_ROLES = ("middle", "time", "start", "date", "year", "decimal_year", "hour", "second")
# Campaign merges number level legs 0 or -1; other tables may count profiles from 0.
_COUNTS_FROM_ONE = ("prof_no", "n_prof", "prof", "profilenumber")


def assemble(table: Table, options: ReadOptions, facts: Facts) -> xr.Dataset:
    """Return the table's valid samples in order of time."""
    return _Assembly(load_columns(table, options, facts), options, facts).dataset()


def _limits(name: str) -> tuple[float, float]:
    limits = LAYOUTS[Kind.AIRCRAFT][name].limits
    assert limits is not None
    return limits


class _Assembly:
    """Each step adds arrays for all rows, and rejects those that it finds wanting."""

    def __init__(self, columns: dict[str, Column], options: ReadOptions, facts: Facts) -> None:
        self._columns, self._options, self._facts = columns, options, facts
        self._size = columns["co2"].cells.size
        self._screen = Screen(self._size, facts)

    def dataset(self) -> xr.Dataset:
        arrays: dict[str, NDArray[Any]] = {"co2": self._co2_ppm()}
        self._screen.require_some()
        time_s = self._time_s()
        named = [self._columns[r] for r in ("campaign", "flight", "site") if r in self._columns]
        flights = label_codes(named, self._size)
        arrays |= self._position(time_s, flights)
        arrays |= self._vertical()
        arrays |= self._optional()
        self._screen.require_some()
        rows = np.flatnonzero(self._screen.kept)
        rows = rows[np.argsort(time_s[rows], kind="stable")]
        arrays = {name: arrays.pop(name)[rows] for name in list(arrays)}
        arrays["time"] = to_times(time_s[rows])
        kind = self._facts.kind or self._kind(arrays, flights[rows])
        arrays["track"] = number_tracks(flights[rows], arrays if kind == Kind.TOWER else None)
        self._note_derived(arrays)
        return build(self._facts.identity(kind), arrays)

    def _co2_ppm(self) -> Array:
        column, screen = self._columns["co2"], self._screen
        values, unreadable, beyond_detection = column.numbers()
        screen.reject("unreadable CO2", unreadable)
        screen.reject("CO2 beyond the detection limits", beyond_detection)
        screen.reject("no CO2 value", np.isnan(values) | np.isin(values, (-9.99, -99.9, -99.99)))
        if "flag" in self._columns:
            screen.reject(
                "a rejecting flag", flagged(self._columns["flag"], self._options, self._facts)
            )
        values[~screen.kept] = np.nan
        ppm = sample_units.co2_ppm(column, values, self._facts.notes)
        return screen.within("CO2", column, ppm, _limits("co2"))

    def _time_s(self) -> Array:
        time_s = sample_times_s(self._columns, self._options, self._facts)
        column = next(self._columns[role] for role in _TIME_ROLES if role in self._columns)
        time_s = self._screen.within(
            "time", column, time_s, (_EARLIEST_S, time.time() + DAY_S - 60)
        )
        self._screen.reject("no readable time", np.isnan(time_s))
        return time_s

    def _position(self, time_s: Array, flights: Integers) -> dict[str, Array]:
        latitude = self._angle("latitude", (-90, 90))
        longitude = self._angle("longitude", (-180, 360))
        lacking = np.isnan(latitude + longitude) & self._screen.kept
        if lacking.any():
            fill_positions(time_s, latitude, longitude, flights, self._options.max_position_gap_s)
            if n_filled := np.count_nonzero(lacking & np.isfinite(latitude + longitude)):
                self._facts.notes.append(f"{n_filled} missing positions were interpolated in time")
        self._screen.reject("no position", np.isnan(latitude + longitude))
        return {
            "latitude": latitude,
            "longitude": np.where(longitude >= 180, longitude - 360, longitude),
        }

    def _angle(self, role: str, limits: tuple[float, float]) -> Array:
        column = self._columns.get(role)
        if column is None:
            if role not in self._facts.site:
                raise InputError(f"has no {role} column; name it in reading.columns")
            return self._or_the_sites(role, np.full(self._size, np.nan))
        values = sample_units.degrees(column, self._numbers(role, angles=True))
        return self._or_the_sites(role, self._screen.within(role, column, values, limits))

    def _or_the_sites(self, role: str, values: Array) -> Array:
        if role not in self._facts.site or not (np.isnan(values) & self._screen.kept).any():
            return values
        self._facts.notes.append(
            f"the site's {role.replace('_', ' ')} stands in where rows lack it"
        )
        return np.where(np.isnan(values), self._facts.site[role], values)

    def _vertical(self) -> dict[str, NDArray[Any]]:
        pressure = self._pressure_hpa()
        altitude = self._height_m("altitude", pressure)
        above_ground = self._height_m("height_above_ground", None)
        ground = self._or_the_sites("ground_altitude", self._height_m("ground_altitude", None))
        altitude = np.where(np.isnan(altitude), ground + above_ground, altitude)
        ground = np.where(np.isnan(ground), altitude - above_ground, ground)
        if np.isfinite(altitude + pressure).any() and not sample_units.agree(altitude, pressure):
            self._facts.notes.append("altitudes and pressures disagree; check their units")
        pressure_derived, altitude_derived = np.isnan(pressure), np.isnan(altitude)
        if (pressure_derived & self._screen.kept).any():
            standard_m = self._height_m("pressure_altitude", pressure)
            standard_m = np.where(np.isnan(standard_m), altitude, standard_m)
            pressure = np.where(pressure_derived, atmosphere.pressure_hpa(standard_m), pressure)
        if np.isnan(pressure).all() and np.isfinite(above_ground).any():
            raise InputError(
                f"{self._columns['height_above_ground'].name} is above the ground, whose elevation "
                "is not given; add an elevation or a pressure column"
            )
        from_pressure_m = np.maximum(atmosphere.altitude_m(pressure), _limits("altitude")[0])
        altitude = np.where(altitude_derived, from_pressure_m, altitude)
        self._screen.reject("neither pressure nor altitude", np.isnan(altitude + pressure))
        return {
            "pressure": pressure,
            "altitude": altitude,
            "pressure_derived": pressure_derived,
            "altitude_derived": altitude_derived,
            **self._if_any("ground_altitude", ground),
        }

    def _pressure_hpa(self) -> Array:
        column, height = self._columns.get("pressure"), self._columns.get("altitude")
        if column is None:
            return np.full(self._size, np.nan)
        height_m = None
        if (
            height
            and not units.is_pressure(column.unit)
            and (metres := units.metres_per(height.unit))
        ):
            height_m = height.numbers().values * metres
        hpa = sample_units.pressure_hpa(
            column, self._numbers("pressure"), height_m, self._facts.notes
        )
        return self._screen.within("pressure", column, hpa, (_LOWEST_HPA, _HIGHEST_HPA))

    def _height_m(self, role: str, pressure: Array | None) -> Array:
        column = self._columns.get(role)
        if column is None:
            return np.full(self._size, np.nan)
        # Beside an altitude, these two only tell where the ground is.
        if role in ("ground_altitude", "height_above_ground") and "altitude" in self._columns:
            if units.metres_per(column.unit) is None:
                self._facts.notes.append(f"{column.name} was left out, as it has no known unit")
                return np.full(self._size, np.nan)
            values = sample_units.height_m(column, column.numbers().values, None, [])
            return np.where((values < -500) | (values > 40_000), np.nan, values)
        values = sample_units.height_m(column, self._numbers(role), pressure, self._facts.notes)
        return self._screen.within("altitude", column, values, _limits("altitude"))

    def _optional(self) -> dict[str, NDArray[Any]]:
        arrays: dict[str, NDArray[Any]] = {}
        if (column := self._columns.get("temperature")) and column.is_numeric():
            kelvin = sample_units.temperature_k(column, column.numbers().values, self._facts.notes)
            arrays |= self._if_any("temperature", kelvin)
        if column := self._columns.get("profile"):
            numbers = _profile_numbers(column)
            if (numbers[self._screen.kept] >= 0).any():
                arrays["profile_number"] = numbers
        return arrays

    def _if_any(self, name: str, values: Array) -> dict[str, Array]:
        """Return an optional variable without its impossible values, unless none is left."""
        low, high = _limits(name)
        wild = (values < low) | (values > high)
        if count := np.count_nonzero(wild & self._screen.kept):
            self._facts.notes.append(f"{count} impossible values of {name} were left out")
        values = np.where(wild, np.nan, values)
        return {name: values} if np.isfinite(values[self._screen.kept]).any() else {}

    def _numbers(self, role: str, *, angles: bool = False) -> Array:
        values, unreadable, _ = self._columns[role].numbers(angles=angles)
        self._screen.reject(f"unreadable {role.replace('_', ' ')}", unreadable)
        return values

    def _kind(self, arrays: dict[str, NDArray[Any]], flights: Integers) -> Kind:
        if "flight" in self._columns or not is_tower(arrays, flights):
            return Kind.AIRCRAFT
        self._facts.notes.append("the samples stay at one place and were taken for a tower's")
        return Kind.TOWER

    def _note_derived(self, arrays: dict[str, NDArray[Any]]) -> None:
        for name, other in (("pressure", "altitude"), ("altitude", "pressure")):
            if count := np.count_nonzero(arrays[f"{name}_derived"]):
                self._facts.notes.append(
                    f"the {name} of {count} samples comes from their {other}, "
                    "through the standard atmosphere"
                )


def _profile_numbers(column: Column) -> Integers:
    if not column.is_numeric():
        return np.where(column.cells == "", -1, column.labels()[1])
    values = column.numbers().values
    first = 1 if plain_name(column.name) in _COUNTS_FROM_ONE else 0
    # A merge averages the numbers of an interval that spans two legs.
    whole = (values >= first) & (values % 1 == 0) & (values < 2**53)
    return np.where(whole, values, -1).astype(np.int64)
