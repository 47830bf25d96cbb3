"""From a table of any format to valid in-situ samples, laid out as `schema` has them."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from co2watch.formats.base.options import ReadOptions
from co2watch.formats.base.schema import LAYOUTS, Kind, build
from co2watch.formats.in_situ import motion, sample_physics, sample_units
from co2watch.formats.in_situ.sample_flags import flagged
from co2watch.formats.in_situ.sample_heights import Heights
from co2watch.formats.in_situ.sample_positions import positions
from co2watch.formats.in_situ.sample_times import TIME_ROLES, sample_times_s
from co2watch.formats.in_situ.sample_tracks import (
    is_stationary,
    is_tower,
    label_codes,
    number_tracks,
)
from co2watch.formats.tabular.names import plain_name
from co2watch.formats.tabular.roles import Loaded, load_columns
from co2watch.formats.tabular.sample_table import Column, Facts, Table, is_among
from co2watch.formats.tabular.screening import Screen
from co2watch.science.arrays import Array, Integers
from co2watch.science.times import DAY_S, to_times

_EARLIEST_S = -13 * 365 * DAY_S  # January 1957
# A repeated digit, with up to three decimals: 999, 999.99, 9999, -99.9, and detection codes.
_CO2_FILLS = tuple(
    sign * float(f"{digit * whole}.{digit * decimals}")
    for digit, wholes in (("9", range(1, 8)), ("8", range(3, 8)), ("7", range(3, 8)))
    for whole in wholes
    for decimals in range(5)
    for sign in (1, -1)
)
# Campaign merges number level legs 0 or -1; other tables may count profiles from 0.
_COUNTS_FROM_ONE = ("prof_no", "n_prof", "prof", "profilenumber")

Arrays = dict[str, NDArray[Any]]


def assemble(table: Table, options: ReadOptions, facts: Facts) -> xr.Dataset:
    """Return the table's valid samples in order of time."""
    return _Assembly(load_columns(table, options, facts), options, facts).dataset()


def _limits(name: str) -> tuple[float, float]:
    limits = LAYOUTS[Kind.AIRCRAFT][name].limits
    assert limits is not None
    return limits


class _Assembly:
    """Each step adds arrays for all rows, and rejects those that it finds wanting.

    A step takes its columns out of `_columns`, so that a long record is not held twice.
    """

    def __init__(self, loaded: Loaded, options: ReadOptions, facts: Facts) -> None:
        (self._columns, self._flags), self._options, self._facts = loaded, options, facts
        self._screen = Screen(self._columns["co2"].cells.size, facts)
        self._has_flights = "flight" in self._columns
        facts.fleet &= not self._has_flights

    def dataset(self) -> xr.Dataset:
        arrays = self._all_rows()
        self._screen.require_some()
        rows = np.flatnonzero(self._screen.kept)
        _take(arrays, sample_physics.in_order(rows, arrays["time"]))
        del rows
        screen = Screen(arrays["time"].size, self._facts)
        kind = self._facts.kind or self._kind(arrays)
        self._check_physics(arrays, screen, kind)
        screen.require_some()
        arrays.pop("above_ground", None)
        if not screen.kept.all():
            _take(arrays, screen.kept)
        arrays["time"] = _in_nanoseconds(arrays["time"])
        self._note_derived(arrays)
        return build(self._facts.identity(kind), arrays)

    def _all_rows(self) -> Arrays:
        columns, screen, facts = self._columns, self._screen, self._facts
        arrays: Arrays = {"co2": self._co2_ppm()}
        screen.require_some()
        named = [role for role in ("campaign", "flight", "site") if role in columns]
        arrays["track"] = label_codes([columns.pop(role) for role in named], screen.kept.size)
        arrays["time"] = self._time_s(arrays["track"])
        flights = sample_physics.Flights(arrays["time"], arrays["track"], screen)
        arrays["latitude"], arrays["longitude"], no_fix = positions(
            columns, screen, facts, flights, self._options.max_position_gap_s
        )
        arrays |= Heights(columns, screen, facts, flights).arrays(no_fix)
        if "ground_altitude" in arrays:
            arrays |= self._if_any("ground_altitude", arrays.pop("ground_altitude"))
        return arrays | self._optional()

    def _co2_ppm(self) -> Array:
        column, screen = self._columns.pop("co2"), self._screen
        values, unreadable, beyond_detection = column.numbers()
        screen.reject("unreadable CO2", unreadable)
        screen.reject("CO2 beyond the detection limits", beyond_detection)
        fills = np.multiply(_CO2_FILLS, column.heading.scale).tolist()
        screen.reject("no CO2 value", np.isnan(values) | is_among(values, [*fills, *_CO2_FILLS]))
        while self._flags:
            rows = flagged(self._flags.pop(0), screen.kept, self._options, self._facts)
            screen.reject("a rejecting flag", rows)
        values[~screen.kept] = np.nan
        ppm = sample_units.co2_ppm(column, values, self._facts.notes)
        if not np.allclose(ppm[:1], values[:1]):  # a fill may have been converted with the values
            fill = is_among(ppm.round(3), _CO2_FILLS)
            screen.reject("no CO2 value", fill)
            ppm[fill] = np.nan
        return screen.within("CO2", column, ppm, _limits("co2"))

    def _time_s(self, flights: Integers) -> Array:
        time_s = sample_times_s(self._columns, flights, self._options, self._facts)
        used = [self._columns.pop(role) for role in TIME_ROLES if role in self._columns]
        limits = (_EARLIEST_S, time.time() + DAY_S - 60)
        time_s = self._screen.within("time", used[0], time_s, limits)
        self._screen.reject("no readable time", np.isnan(time_s))
        return time_s

    def _optional(self) -> Arrays:
        arrays: Arrays = {}
        if (column := self._columns.pop("temperature", None)) and column.is_numeric():
            kelvin = sample_units.temperature_k(column, column.numbers().values, self._facts.notes)
            arrays |= self._if_any("temperature", kelvin)
        if column := self._columns.pop("profile", None):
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
        values[wild] = np.nan
        return {name: values} if (np.isfinite(values) & self._screen.kept).any() else {}

    def _kind(self, arrays: Arrays) -> Kind:
        if self._has_flights or not is_tower(arrays, arrays["track"]):
            return Kind.AIRCRAFT
        self._facts.notes.append("the samples stay at one place and were taken for a tower's")
        return Kind.TOWER

    def _check_physics(self, arrays: Arrays, screen: Screen, kind: Kind) -> None:
        flown = kind == Kind.AIRCRAFT
        if "above_ground" in arrays:
            stationary = not flown or is_stationary(arrays, arrays["track"])
            sample_physics.check_ground(arrays["above_ground"], screen, stationary=stationary)
        if flown and self._facts.fleet:
            arrays["track"] = sample_physics.tell_aircraft_apart(arrays, screen)
            if arrays["track"].any():
                self._facts.notes.append(
                    "samples out of each other's reach went to separate tracks"
                )
        else:
            arrays["track"] = number_tracks(arrays["track"], None if flown else arrays)
        sample_physics.check_air(arrays, screen, self._options.spike_ppm, flown=flown)

    def _note_derived(self, arrays: Arrays) -> None:
        for name, other in (("pressure", "altitude"), ("altitude", "pressure")):
            if count := np.count_nonzero(arrays[f"{name}_derived"]):
                self._facts.notes.append(
                    f"the {name} of {count} samples comes from their {other}, "
                    "through the standard atmosphere"
                )
        if spikes := self._facts.rejected["a lone spike"]:
            self._facts.notes.append(
                f"{spikes} lone spikes of CO2 were dropped (reading.spike_ppm)"
            )


def _take(arrays: Arrays, rows: NDArray[Any]) -> None:
    for name in arrays:
        arrays[name] = arrays[name][rows]


def _in_nanoseconds(time_s: Array) -> NDArray[np.datetime64]:
    """Convert in place, to the type that the layout has."""
    times = time_s.view("datetime64[ns]")
    for part in motion.blocks(time_s.size):
        times[part] = to_times(time_s[part])
    return times


def _profile_numbers(column: Column) -> Integers:
    if not column.is_numeric():
        labels, codes = column.labels()
        return np.where(np.equal(labels, "")[codes], -1, codes)
    values = column.numbers().values
    first = 1 if plain_name(column.name) in _COUNTS_FROM_ONE else 0
    # A merge averages the numbers of an interval that spans two legs.
    whole = (values >= first) & (values % 1 == 0) & (values < 2**53)
    return np.where(whole, values, -1).astype(np.int64)
