"""A weather model's temperature, water and ozone on pressure levels, in CF netCDF such as ERA5."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from co2watch.errors import InputError
from co2watch.formats.base import netcdf, schema, units
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.netcdf import Variable, attribute
from co2watch.formats.base.source import Source
from co2watch.formats.base.units import DRY_AIR_KG_PER_MOL, WATER_KG_PER_MOL
from co2watch.formats.fields import cf_grid
from co2watch.formats.fields.cf_grid import Field, Grid

NAME = "cf-meteorology"
VERSION = 2

_TEMPERATURE_NAMES = ("t", "ta", "temp", "temperature", "air", "air_temperature")
_SKIN_NAMES = ("skt", "ts", "tskin", "skin_temperature", "surface_temperature")
# For each gas, best first: its standard name, its other names, and whether it is a share of moist
# air. For ozone that makes no difference worth the name.
_GASES = {
    "h2o": (
        ("specific_humidity", ("q", "hus", "qv", "shum", "specific_humidity"), True),
        ("humidity_mixing_ratio", (), False),
        ("mole_fraction_of_water_vapor_in_air", (), True),
        ("mole_fraction_of_water_vapor_in_dry_air", ("h2o", "water_vapor", "water_vapour"), False),
    ),
    "o3": (
        ("mass_fraction_of_ozone_in_air", (), False),
        ("mole_fraction_of_ozone_in_air", ("o3", "go3", "tro3", "ozone"), False),
    ),
}
_KG_PER_MOL = {"h2o": WATER_KG_PER_MOL, "o3": 47.9982e-3}
_BY_MASS = {"kg/kg": 1.0, "kgkg-1": 1.0, "g/g": 1.0, "g/kg": 1e-3, "gkg-1": 1e-3}
_BY_MOLE = {"mol/mol": 1.0, "molmol-1": 1.0, "ppm": 1e-6, "ppmv": 1e-6, "ppb": 1e-9, "ppbv": 1e-9}
_PACKING_ERROR = 1e-3  # how far below zero packing may leave a gas, as a share of its peak


def recognise(source: Source) -> bool:
    """Tell whether the file has air temperature on time, a level, latitude and longitude."""
    return _temperature(source) is not None


def read(source: Source) -> xr.Dataset:
    """Return the fields on ascending axes, from the surface up."""
    if (file := source.netcdf) is None or (variable := _temperature(source)) is None:
        raise InputError("holds no air temperature on time, level, latitude and longitude")
    source.check_size(variable.name, variable.shape)
    grid = Grid(source, file, variable, "temperature")
    level_hpa = _levels_hpa(grid, variable.name)
    notes: list[str] = []
    volumes = {"temperature": _kelvin(grid, variable)}
    if np.isnan(volumes["temperature"]).all():
        raise InputError("holds no valid temperature value")
    volumes |= {gas: ppm for gas in _GASES if (ppm := _gas_ppm(grid, gas, notes)) is not None}
    skin = [v for v in grid.find("surface_temperature", _SKIN_NAMES) if grid.is_flat(v)]
    maps = {
        "surface_pressure": cf_grid.surface_hpa(grid),
        "surface_temperature": _kelvin(grid, skin[0]) if skin else None,
    }
    shape, order = volumes["temperature"].shape, np.argsort(-level_hpa)
    arrays: dict[str, NDArray[Any]] = {"pressure": level_hpa[order], **grid.coordinates}
    arrays |= {k: np.broadcast_to(cf_grid.take(v, order, 1), shape) for k, v in volumes.items()}
    arrays |= {k: np.broadcast_to(v, shape)[:, 0] for k, v in maps.items() if v is not None}
    if absent := [name for name in (*_GASES, *maps) if name not in arrays]:
        notes.append(f"lacks {', '.join(absent)}")
    identity = schema.Identity(
        format=NAME,
        kind=schema.Kind.METEOROLOGY.value,
        product="meteorology",
        version=attribute(file, "product_version", "version", "model_version"),
        slot=_slot(grid),
        simulated=is_marked(source),
        notes=notes,
    )
    return schema.build(identity, arrays)


def _temperature(source: Source) -> Variable | None:
    if (file := source.netcdf) is None:
        return None
    found = [v for v in file.variables.values() if v.ndim >= 4 and cf_grid.axes(file, v)]
    standard = [v for v in found if attribute(v, "standard_name") == "air_temperature"]
    named = [v for v in found if v.name.lower() in _TEMPERATURE_NAMES]
    return max(standard + named, key=lambda v: int(v.size), default=None)


def _slot(grid: Grid) -> str:
    """Name the region too: downloads of two regions for one period must not replace each other."""
    time, north, east = (grid.coordinates[axis][[0, -1]] for axis in cf_grid.AXES)
    first, last = np.datetime_as_string(time, "s")
    return f"{first}/{last} {north[0]:g}/{north[1]:g} {east[0]:g}/{east[1]:g}"


def _levels_hpa(grid: Grid, name: str) -> NDArray[np.float64]:
    along = [v for v in grid.file.variables.values() if v.dimensions == (grid.level,)]
    pressures = [v for v in along if units.is_pressure(attribute(v, "units"))]
    if not pressures or any(map(cf_grid.is_hybrid, along)):
        raise InputError(f"{name} is not on two or more pressure levels in Pa or hPa")
    coordinate = min(pressures, key=lambda v: v.name != grid.level)
    factor = units.hpa_factor(coordinate.name, attribute(coordinate, "units"))
    level_hpa = factor * netcdf.read_floats(grid.source, coordinate)
    if not (level_hpa > 0).all() or np.unique(level_hpa).size < level_hpa.size:
        raise InputError(f"the levels of {name} lack a pressure, or share one")
    return np.asarray(level_hpa)


def _kelvin(grid: Grid, variable: Variable) -> Field:
    if (terms := units.kelvin_terms(unit := attribute(variable, "units"))) is None:
        raise InputError(f"{variable.name} has the units {unit!r}; temperature can be in K or degC")
    return grid.read(variable, terms[0]) + np.float32(terms[1])


def _gas_ppm(grid: Grid, gas: str, notes: list[str]) -> Field | None:
    """Return a gas as a dry-air mole fraction, or None if the file has none on the levels."""
    found = [
        (variable, standard_name, of_moist_air)
        for standard_name, names, of_moist_air in _GASES[gas]
        for variable in grid.find(standard_name, names)
        if grid.level in variable.dimensions
    ]
    if not found:
        return None
    # What a variable says it is counts for more than what it is called.
    variable, meaning, of_moist_air = max(
        found, key=lambda entry: attribute(entry[0], "standard_name") == entry[1]
    )
    scale, by_mass = _fraction(variable, meaning)
    share = grid.read(variable, scale)
    rounded = (share < 0) & (share > -_PACKING_ERROR * np.fmax.reduce(share, axis=None))
    if rounded.any():
        notes.append(f"{rounded.sum()} slightly negative values of {variable.name} were taken as 0")
        share = np.where(rounded, np.float32(0), share)
    if of_moist_air:
        with np.errstate(divide="ignore"):
            share = share / (1 - share)
    return share * np.float32(1e6 * (DRY_AIR_KG_PER_MOL / _KG_PER_MOL[gas] if by_mass else 1))


def _fraction(variable: Variable, meaning: str) -> tuple[float, bool]:
    """Return what makes a gas a plain fraction, and whether that is by mass."""
    stated = attribute(variable, "units")
    unit = re.sub(r"[\s*^]", "", stated.lower())
    if unit in _BY_MASS or unit in _BY_MOLE:
        return (_BY_MASS | _BY_MOLE)[unit], unit in _BY_MASS
    is_certain = meaning in (attribute(variable, "standard_name"), "specific_humidity")
    if is_certain and re.fullmatch(r"1(\.0)?(e-\d+)?", unit):
        return float(unit), not meaning.startswith("mole_fraction")
    raise InputError(f"{variable.name} has the units {stated!r}; use kg kg-1, mol mol-1 or ppm")
