"""The pressure and the altitude of each sample, checked against each other and against time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.errors import InputError
from co2watch.formats.base import units
from co2watch.formats.base.schema import LAYOUTS, Kind
from co2watch.formats.in_situ import motion, sample_units
from co2watch.formats.in_situ.sample_physics import Flights
from co2watch.formats.in_situ.sample_positions import stand_in
from co2watch.formats.tabular.sample_table import Column, Facts, is_among
from co2watch.formats.tabular.screening import Screen
from co2watch.science import atmosphere
from co2watch.science.arrays import Array, Mask

_ALTITUDE_M = LAYOUTS[Kind.AIRCRAFT]["altitude"].limits or (0, 0)
_PRESSURE_HPA = (0.8, 1100.0)  # from just under the greatest altitude of the layout
# Fills that could also be real, so each is judged by the samples around it.
_DOUBTFUL = (999.0, 999.9, 999.99, 999.999, 99.9, 99.99, 99.999, -99.0, -99.9, -99.99, -9.99)
_NINES = (9999.0, 9999.9, 9999.99, 9999.999, 99999.0, 99999.9, 99999.99, 999999.0)
_OUT_OF_LINE_M, _OFFSET_OUT_OF_LINE_M = 300.0, 150.0
# No weather takes a height this far from the standard atmosphere's.
_GROSS_M, _GROSS_SHARE = 1000.0, 0.08
_REGULATED_M, _CELL_ABOVE_M = 100.0, 9000.0
_CELL_TORR = 300.0


@dataclass
class Heights:
    """Reads the vertical columns, and uses them up."""

    columns: dict[str, Column]
    screen: Screen
    facts: Facts
    flights: Flights

    def arrays(self, no_fix: Mask) -> dict[str, NDArray[Any]]:
        names = {role: column.name for role, column in self.columns.items()}
        given = "altitude" in names or "altitude" in self.facts.site
        pressure, doubtful_pressure = self._pressure_hpa()
        altitude, doubtful_altitude = self._height_m("altitude", pressure)
        altitude[no_fix & (altitude == 0)] = np.nan
        standard_m = _blockwise(atmosphere.altitude_m, pressure, np.float32)
        self._clean(altitude, doubtful_altitude, standard_m, names.get("altitude", ""))
        self._clean(standard_m, doubtful_pressure, altitude, names.get("pressure", ""))
        arrays = self._add_ground(altitude, given)
        self._compare(altitude, standard_m, names)
        pressure[np.isnan(standard_m)] = np.nan
        del standard_m

        lacks_pressure, lacks_altitude = np.isnan(pressure), np.isnan(altitude)
        if (lacks_pressure & self.screen.kept).any():
            level_m = altitude
            if "pressure_altitude" in names:
                level_m, doubtful = self._height_m("pressure_altitude", pressure)
                self._clean(level_m, doubtful, altitude, names["pressure_altitude"])
                np.copyto(level_m, altitude, where=np.isnan(level_m))
            np.copyto(pressure, _blockwise(atmosphere.pressure_hpa, level_m), where=lacks_pressure)
        if np.isnan(pressure).all() and "above_ground" in arrays:
            raise InputError(
                f"{names.get('height_above_ground', 'the inlet')} is above the ground, whose "
                "elevation is not given; add an elevation or a pressure column"
            )
        if lacks_altitude.any():
            from_pressure_m = _blockwise(atmosphere.altitude_m, pressure)
            np.maximum(from_pressure_m, _ALTITUDE_M[0], out=altitude, where=lacks_altitude)
        self.screen.reject("neither pressure nor altitude", np.isnan(altitude) | np.isnan(pressure))
        return arrays | {
            "pressure": pressure,
            "altitude": altitude,
            "pressure_derived": lacks_pressure,
            "altitude_derived": lacks_altitude,
        }

    def _add_ground(self, altitude: Array, given: bool) -> dict[str, NDArray[Any]]:
        """Complete the altitudes from the ground's, and return what is known of the ground."""
        roles = ("height_above_ground", "ground_altitude", "depth")
        if not (self.columns.keys() | self.facts.site.keys()) & set(roles):
            return {}
        above, ground = (
            self._aside_m(role) if given else self._height_m(role, None, of_the_ground=True)[0]
            for role in roles[:2]
        )
        if (depth := self.columns.pop("depth", None)) and depth.is_numeric():
            np.copyto(above, -abs(depth.numbers().values), where=np.isnan(above))
        np.add(ground, above, out=altitude, where=np.isnan(altitude))
        np.subtract(altitude, above, out=ground, where=np.isnan(ground))
        np.subtract(altitude, ground, out=above, where=np.isnan(above))
        known = {"above_ground": above.astype(np.float32)} if np.isfinite(above).any() else {}
        return known | {"ground_altitude": ground}

    def _pressure_hpa(self) -> tuple[Array, Mask]:
        column, height = self.columns.pop("pressure", None), self.columns.get("altitude")
        if column is None:
            return self._nothing()
        height_m = None
        if height and not units.is_pressure(column.unit):
            metres = units.metres_per(height.unit)
            height_m = height.numbers().values * metres if metres else None
        values = self.screen.numbers("pressure", column)
        doubtful = is_among(values, _DOUBTFUL + _NINES)
        if not units.is_pressure(column.unit):  # a fill must not decide the unit
            values[is_among(values, _NINES)] = np.nan
        hpa = sample_units.pressure_hpa(column, values, height_m, self.facts.notes)
        hpa[doubtful & ((hpa < _PRESSURE_HPA[0]) | (hpa > _PRESSURE_HPA[1]))] = np.nan
        if height is None and _is_a_cells(column, values[self.screen.kept]):
            raise InputError(
                f"{column.name} stays near {np.nanmedian(values):g} {column.unit}, as in an "
                "analyser's cell, and there is no altitude; name the outside air's pressure or "
                "the altitude in reading.columns"
            )
        return self.screen.within("pressure", column, hpa, _PRESSURE_HPA), doubtful

    def _height_m(
        self, role: str, pressure: Array | None, *, of_the_ground: bool = False
    ) -> tuple[Array, Mask]:
        if (column := self.columns.pop(role, None)) is None:
            values, doubtful = self._nothing()
        else:
            values = self.screen.numbers(role, column)
            nines = is_among(values, _NINES)
            doubtful = nines | is_among(values, _DOUBTFUL)
            if of_the_ground or np.array_equal(nines, np.isfinite(values)):
                values[nines] = np.nan
            sure = values if units.metres_per(column.unit) else np.where(doubtful, np.nan, values)
            values *= sample_units.metres_per(column, sure, pressure, self.facts.notes)
            values[doubtful & ((values < _ALTITUDE_M[0]) | (values > _ALTITUDE_M[1]))] = np.nan
            values = self.screen.within("altitude", column, values, _ALTITUDE_M)
        stand_in(role, values, self.screen, self.facts)
        return values, doubtful

    def _aside_m(self, role: str) -> Array:
        """Beside an altitude, these heights only tell where the ground is, and cost no row."""
        column = self.columns.pop(role, None)
        metres = units.metres_per(column.unit) if column else None
        if column and metres:
            values = column.numbers().values
            values[is_among(values, (*_NINES, -9.0, -9.9, -9.99, -99.9, -99.99))] = np.nan
            values *= metres
            values[(values < -500) | (values > 40_000)] = np.nan
        else:
            values = self._nothing()[0]
            if column:
                self.facts.notes.append(f"{column.name} was left out, as it has no known unit")
        stand_in(role, values, self.screen, self.facts)
        return values

    def _nothing(self) -> tuple[Array, Mask]:
        return np.full(self.screen.kept.size, np.nan), np.zeros(self.screen.kept.size, bool)

    def _clean(self, height_m: Array, doubtful: Mask, other_m: Array, name: str) -> None:
        """Blank the fills among the doubtful values, then the heights that are out of reach."""
        if not name:
            return
        if (doubtful & self.screen.kept).any():
            offset_m = height_m - other_m
            fills = self._out_of_line(offset_m, doubtful, _OFFSET_OUT_OF_LINE_M)
            fills |= np.isnan(offset_m) & self._out_of_line(height_m, doubtful, _OUT_OF_LINE_M)
            height_m[fills] = np.nan
            if fills.any():
                self.facts.notes.append(f"{fills.sum()} values of {name} like 999.9 were fills")
        if self.facts.kind != Kind.TOWER and not self.facts.fleet:
            strays = self.flights.stray_heights(height_m, name)
            height_m[strays] = np.nan
            if strays.size:
                self.facts.notes.append(
                    f"{strays.size} values of {name} were out of reach, and count as missing"
                )

    def _out_of_line(self, values: Array, doubtful: Mask, margin: float) -> Mask:
        """Tell which doubtful values lie outside the sure ones before and after them."""
        rows = self.flights.in_order(np.isfinite(values))
        sure, asked = np.flatnonzero(~doubtful[rows]), np.flatnonzero(doubtful[rows])
        found = np.zeros(values.size, bool)
        if not (sure.size and asked.size):
            return found
        places = np.searchsorted(sure, asked) + np.arange(-2, 2)[:, None]
        near, asked = rows[sure[places.clip(0, sure.size - 1)]], rows[asked]
        alike = self.flights.flights[near] == self.flights.flights[asked]
        earlier, before, after, later = np.where(
            alike & (places >= 0) & (places < sure.size), values[near], np.nan
        )
        # At a flight's end, its last step may go on twice more, or turn back.
        step = np.where(np.isnan(before), later - after, before - earlier)
        margins = margin + 2 * np.where(np.isnan(before + after), np.nan_to_num(abs(step)), 0)
        low, high = np.fmin(before, after) - margins, np.fmax(before, after) + margins
        found[asked] = (values[asked] < low) | (values[asked] > high)
        return found

    def _compare(self, altitude: Array, standard_m: Array, names: dict[str, str]) -> None:
        """Pressure falls with height. Blank one that is regulated; refuse other disagreement."""
        both = np.isfinite(altitude) & np.isfinite(standard_m) & self.screen.kept
        if not both.any():
            return
        gross, loose = np.zeros((2, both.size), bool)
        for part in motion.blocks(both.size):
            excess_m = abs(altitude[part] - standard_m[part]) - _GROSS_SHARE * abs(standard_m[part])
            gross[part], loose[part] = excess_m > _GROSS_M, excess_m > sample_units.WEATHER_M
        step = 1 + np.count_nonzero(both) // 10_000
        own_m, theirs_m = altitude[both][::step], standard_m[both][::step]
        climbs = np.ptp(own_m) > _GROSS_M
        slope = np.cov(own_m, theirs_m)[0, 1] / np.var(own_m, ddof=1) if climbs else 1.0
        if (
            10 * np.count_nonzero(gross & both) > max(int(np.count_nonzero(both)), 10)
            or slope < 0.5
        ):
            label = names.get("altitude") or names.get("height_above_ground", "the altitude")
            steady = np.ptp(np.quantile(theirs_m, [0.1, 0.9])) < _REGULATED_M
            # On a level leg, a steady pressure may be the right one of the two.
            if not (steady and (climbs or np.median(theirs_m - own_m) > _CELL_ABOVE_M)):
                raise self._disagreement(names["pressure"], label, own_m, theirs_m)
            self.facts.notes.append(
                f"{names['pressure']} does not follow {label}, like an analyser's cell pressure, "
                "and was left out"
            )
            standard_m[:] = np.nan
            return
        self.screen.reject("a pressure that contradicts the altitude", gross)
        if 10 * np.count_nonzero(loose & self.screen.kept) > np.count_nonzero(both):
            self.facts.notes.append("altitudes and pressures disagree; check their units")

    @staticmethod
    def _disagreement(pressure: str, altitude: str, own_m: Array, theirs_m: Array) -> InputError:
        worst = np.argmax(abs(own_m - theirs_m))
        return InputError(
            f"{pressure} and {altitude} disagree: {atmosphere.pressure_hpa(theirs_m[worst]):.0f} "
            f"hPa is the pressure near {theirs_m[worst]:,.0f} m, not {own_m[worst]:,.0f} m. Give "
            "the right unit in reading.units, or leave the wrong column out by setting "
            'pressure = "" or altitude = "" in reading.columns'
        )


def _is_a_cells(column: Column, values: Array) -> bool:
    """Analysers regulate their cell to a low pressure, and give it in torr."""
    known = values[np.isfinite(values)] if column.unit.lower() in ("torr", "mmhg") else values[:0]
    return bool(known.size > 2 and known.max() < _CELL_TORR and np.std(known) < 1)


def _blockwise(function: Callable[[Array], Array], values: Array, dtype: Any = np.float64) -> Array:
    result = np.empty(values.size, dtype)
    for part in motion.blocks(values.size):
        result[part] = function(values[part])
    return result
