"""The latitude-longitude grid of a variable in CF netCDF, and other variables brought onto it."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.errors import InputError
from co2watch.formats.base import netcdf, units
from co2watch.formats.base.netcdf import Group, Variable, attribute
from co2watch.formats.base.source import Source
from co2watch.science.arrays import Array, Integers

# Always (time, level, latitude, longitude), with length 1 along any that it does not vary on.
Field = NDArray[np.float32]

AXES = ("time", "latitude", "longitude")
_SURFACE_NAMES = (
    *("ps", "sp", "psurf", "psfc", "aps", "surface_pressure", "surface_air_pressure"),
    *("met_ps1wet", "met_psc2wet"),
)
_ROUNDING_DEGREES = 1e-3
# ERA5 from the old Climate Data Store has final and recent data along this axis, each step in one.
_RELEASES = "expver"
# A field that covers less than this is regional.
_GLOBAL_DEGREES = (120.0, 350.0)


def axes(file: Group, variable: Variable) -> list[Variable]:
    """Return time, latitude and longitude, or nothing unless each has a dimension of its own."""
    found = [netcdf.find_axis(file, variable.dimensions, axis) for axis in AXES]
    known = [axis for axis in found if axis is not None]
    return known if len({axis.dimensions for axis in known}) == len(AXES) else []


class Grid:
    """The axes of the main variable, and how to bring any variable on them into order."""

    def __init__(self, source: Source, file: Group, variable: Variable, quantity: str) -> None:
        self.source, self.file, self.quantity = source, file, quantity
        time, latitude, longitude = axes(file, variable)
        self.dimensions = [axis.dimensions[0] for axis in (time, latitude, longitude)]
        sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
        if not all(sizes.values()):
            raise InputError(f"holds no valid {quantity} value")
        others = [d for d in sizes if d not in (*self.dimensions, _RELEASES) and sizes[d] > 1]
        if len(others) > 1:
            raise InputError(
                f"{variable.name} varies along {' and '.join(others)}; beside time, latitude and "
                "longitude it can have only a vertical axis"
            )
        self.level = others[0] if others else None
        self.n_levels = sizes[others[0]] if others else 1

        north = netcdf.read_floats(source, latitude)
        north = np.where(np.abs(north) < 90 + _ROUNDING_DEGREES, north.clip(-90, 90), north)
        self.coordinates: dict[str, NDArray[Any]] = {}
        self._orders: list[Integers] = []
        self._only: dict[str, slice] = {}
        # Models often stamp a monthly mean with the first instant of the next month.
        self._add_axis("time", netcdf.read_times(source, time, centred=True))
        self._add_axis("latitude", north)
        self._add_axis("longitude", _one_turn(netcdf.read_floats(source, longitude)))

    def _add_axis(self, name: str, values: NDArray[Any]) -> None:
        if np.isnan(values).any():
            raise InputError(f"its {name} axis has missing values")
        order = np.argsort(values)
        self.coordinates[name] = ascending = values[order]
        if (repeats := ascending[1:][ascending[1:] == ascending[:-1]]).size:
            raise InputError(f"its {name} axis holds {repeats[0]} more than once")
        self._orders.append(order)

    def at(self, step: int) -> Grid:
        """Return the grid of one time step, which reads no other. Steps count in order of time."""
        piece, stored = copy.copy(self), int(self._orders[0][step])
        piece._only = {self.dimensions[0]: slice(stored, stored + 1)}
        piece._orders = [np.zeros(1, np.int64), *self._orders[1:]]
        return piece

    def region(self) -> str:
        """Return the bounds of a regional grid as "south/north west/east"; "" for a global one."""
        north, east = (self.coordinates[axis] for axis in AXES[1:])
        gaps = np.diff(east, append=east[0] + 360)
        covered = np.ptp(north) + np.diff(north).max(initial=0), 360 - gaps.max() + gaps.min()
        if east.size > 1 and np.greater_equal(covered, _GLOBAL_DEGREES).all():
            return ""
        west = (gaps.argmax() + 1) % east.size
        return f"{north[0]:g}/{north[-1]:g} {east[west]:g}/{east[west - 1]:g}"

    def read(self, variable: Variable, factor: float = 1.0) -> Field:
        """Return a variable as a Field; its levels stay in the file's order."""
        values = netcdf.read_floats(self.source, variable, np.float32, self._only)
        if _RELEASES in variable.dimensions:
            final, *recent = np.split(
                values, values.shape[axis := variable.dimensions.index(_RELEASES)], axis
            )
            for later in recent:
                final = np.where(np.isnan(final), later, final)
            values = final
        return self.arrange(variable, values, factor)

    def arrange(self, variable: Variable, values: Field, factor: float) -> Field:
        """Order values that lie along the variable's leading dimensions, scaling them in place."""
        names = variable.dimensions[: values.ndim]
        sizes = dict(zip(names, values.shape, strict=True))
        vertical = [d for d in names if d not in self.dimensions and sizes[d] > 1]
        if len(vertical) > 1 or len(sizes) < len(names):
            raise InputError(f"{variable.name} is not on the grid of the {self.quantity} field")
        time, latitude, longitude = self.dimensions
        wanted = [time, vertical[0] if vertical else "", latitude, longitude]
        present = [names.index(d) for d in wanted if d in sizes]
        with np.errstate(over="ignore"):
            values *= np.float32(factor)
        values = np.moveaxis(values, present, range(len(present)))
        values = values.reshape([sizes.get(d, 1) for d in wanted])
        for axis, dimension, order in zip((0, 2, 3), self.dimensions, self._orders, strict=True):
            if dimension in sizes:
                values = take(values, order, axis)
        return values

    def is_flat(self, variable: Variable) -> bool:
        return self.level not in variable.dimensions

    def find(self, standard_name: str, names: tuple[str, ...]) -> list[Variable]:
        """Return the variables of this standard name, then those of these names, on this map."""
        on_map = [
            v for v in self.file.variables.values() if {*self.dimensions[1:]} <= {*v.dimensions}
        ]
        standard = [v for v in on_map if attribute(v, "standard_name") == standard_name]
        return standard + [v for v in on_map if v.name.lower() in names]


def _one_turn(east: Array) -> Array:
    """Return longitudes from -180 up to 180, without a last one that repeats the first."""
    if abs(abs(east[-1] - east[0]) - 360) < _ROUNDING_DEGREES:
        east = east[:-1]
    east = np.fmod(east, 360.0)
    return np.select([east >= 180, east < -180], [east - 360, east + 360], east)


def take(values: Field, order: Integers, axis: int) -> Field:
    """Like `np.take`, but without a copy where the order is ascending or descending."""
    leading = values[(*[slice(None)] * axis, slice(order.size))]
    if np.all(np.diff(order) > 0):
        return leading
    return np.flip(leading, axis) if np.all(np.diff(order) < 0) else values.take(order, axis)


def read_hpa(grid: Grid, variable: Variable) -> Field:
    return grid.read(variable, units.hpa_factor(variable.name, attribute(variable, "units")))


def surface_variables(grid: Grid) -> list[Variable]:
    return grid.find("surface_air_pressure", _SURFACE_NAMES)


def surface_hpa(grid: Grid) -> Field | None:
    found = surface_variables(grid)
    return read_hpa(grid, found[0]) if found else None


def is_hybrid(coordinate: Variable) -> bool:
    return "hybrid" in attribute(coordinate, "standard_name", "long_name").lower()
